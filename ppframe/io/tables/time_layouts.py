"""Why a table gives no time for each row, and what would give one."""

import logging
import re
from collections.abc import Sequence

from ppframe.cubes.time_text import with_iso_date
from ppframe.cubes.times import RUN, VALID
from ppframe.errors import InputError, listing
from ppframe.io.tables.cells import Cells
from ppframe.io.tables.columns import DATE_PARTS, LEAD
from ppframe.io.tables.labels import without_units

_DATE = re.compile(r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})(\D.*)?")
_LEAD = re.compile(
    r"(?:.*[ _])?(?:(?:lead|leadtime|lead[ _]time|step|fhr|horizon|day|[td]?\+)[ _]?(\d+) ?[hd]?|(\d+) ?(?:h|hr|hours))"
)
#: Members may be numbered like this too, but not in steps of several hours.
_SHORT_LEAD = re.compile(r"(?:f|h|fh)(\d+)")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?|(hour|hr)[ _]?\d\d?")
_MONTH = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?")


def times_in_headings(headings: Sequence[str]) -> str | None:
    """The message for a table that has a column for each time, and not a row."""
    words = {heading: with_iso_date(without_units(heading)).lower() for heading in headings}
    kinds = {
        "lead": _leads(words),
        "date": [heading for heading, word in words.items() if _DATE.fullmatch(word)],
        "hour": [heading for heading, word in words.items() if _CLOCK.fullmatch(word)],
        "month": [heading for heading, word in words.items() if _MONTH.fullmatch(word)],
    }
    for kind, found in kinds.items():
        if len(found) > 1:
            column = {"lead": "lead_hours", "month": "time, written like 2021-01"}.get(kind, kind)
            return (
                f"it has a column for each {kind} ({listing(found, 3)}), and needs a row for each; "
                f"stack those columns, as pandas.melt does, with the {kind} in a column {column}"
            )
    return None


def check_values_are_not_times(cells: Cells, columns: Sequence[str]) -> None:
    """For columns that are about to be taken for members."""
    if layout := times_in_headings(columns):
        message = f"{layout}; or, if they are members, name them with --column members=A,B"
        # With a run and a lead for each row, they may be the members of a lagged ensemble.
        if sum(name in cells for name in (RUN, VALID, LEAD)) < 2:
            raise InputError(message)
        logging.getLogger("ppframe").warning("its columns are taken for members, but it seems that %s", message)
    if dates := _columns_of_dates(cells, columns):
        raise InputError(
            f"the column {dates[-1]!r} holds times; say what they are with --column time={dates[-1]} or "
            f"run={dates[-1]}, or pass over them with ignore={dates[-1]}; a period goes by its end"
        )


def why_no_time(cells: Cells) -> str:
    others = cells.headings.others
    if layout := times_in_headings(others):
        return layout
    needs = f"it needs the column {VALID}, or a run and a lead"
    if dates := _columns_of_dates(cells, others):
        return f"{needs}; if {dates[-1]!r} is the validity time, say --column time={dates[-1]}"
    if parts := [part for part in DATE_PARTS if part in cells]:
        lacking = [part for part in DATE_PARTS if part not in cells]
        return (
            f"its dates have a {' and a '.join(parts)}, but no {' or '.join(lacking)}; name each part, as in --column "
            f"{lacking[0]}=HEADING, or write a column {VALID} with dates like 2021-01-31, or months like 2021-01"
        )
    if RUN in cells and LEAD not in cells:
        return (
            f"{needs}; name one with --column time=HEADING or lead_hours=HEADING; "
            f"for leads in months, write the month in a column {VALID}, like 2021-01"
        )
    return f"{needs}; name it with --column time=HEADING"


def _leads(words: dict[str, str]) -> list[str]:
    """m1_24h and m2_24h are members, as their number is the same."""
    leads = {each: int(match[1] or match[2]) for each, word in words.items() if (match := _LEAD.fullmatch(word))}
    hours = {each: int(match[1]) for each, word in words.items() if (match := _SHORT_LEAD.fullmatch(word))}
    if all(hour % 3 == 0 for hour in hours.values()):
        leads |= hours
    return list(leads) if len(set(leads.values())) > 1 else []


def _columns_of_dates(cells: Cells, headings: Sequence[str]) -> list[str]:
    texts = [heading for heading in headings if cells.frame[heading].dtype.kind not in "fiu"]
    return [heading for heading in texts if _DATE.fullmatch(with_iso_date(cells.cell(0, heading)))]
