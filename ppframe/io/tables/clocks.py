"""Columns that hold times of day. Only their cells can tell them from dates: `run_time` may be either."""

import logging
import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ppframe.cubes.times import RUN, VALID
from ppframe.errors import InputError, listing
from ppframe.io.tables.cells import Cells
from ppframe.io.tables.columns import (
    DATE,
    DATE_PARTS,
    HOUR,
    RUN_HOUR,
    VALID_HOUR,
    spelling,
    unnumbered_headings,
    words_of,
)
from ppframe.io.tables.dates import lacks_clock
from ppframe.io.tables.headings import best_of
from ppframe.io.tables.labels import is_observed, quantity_in
from ppframe.io.tables.zones import zone_word

log = logging.getLogger("ppframe")

OWN_HOUR = {RUN: RUN_HOUR, VALID: VALID_HOUR}
_COULD_BE_A_CLOCK = re.compile(r"\d{1,4}(\.0)? ?(z|utc|h)?|\d\d?:.*|\d\d? ?[ap]m", re.IGNORECASE)
_SURELY_A_CLOCK = re.compile(r"\d\d?:\d\d.*|\d\d? ?[ap]m|\d{1,4} ?(z|utc)", re.IGNORECASE)
_DATE_AND_CLOCK = re.compile(r"\d+[-/.]\d+[-/.]\d+[ T]\d\d?:\d\d.*")
_DATE = re.compile(r"(\d{8}|\d+[-/.]\d+[-/.]).*")
_VERSION = re.compile(r"(cy)?\d\d[rth]\d", re.IGNORECASE)
_CLOCK_WORDS = {
    *("time", "hour", "hr", "hh", "hhmm", "clock", "utc", "gmt"),
    *("uhrzeit", "zeit", "stunde", "heure", "hora", "ora", "tijd", "uur", "tid", "klokkeslett"),
}
_OWNERS = {
    **dict.fromkeys(("run", "init", "issue", "base", "reference", "cycle"), RUN_HOUR),
    **dict.fromkeys(("valid", "validity", "obs", "ob", "observation", "observed", "report"), VALID_HOUR),
}


def names_a_clock(heading: str) -> bool:
    """As `obs_time` and `Time of day` do, and `time_of_maximum` does not."""
    words = set(words_of(heading)) - {"of", "day", *_OWNERS, (zone_word(heading) or "").casefold()}
    return bool(words) and words <= _CLOCK_WORDS


def with_clocks(cells: Cells) -> Cells:
    """The same cells, with each column of clocks known as the hour that it is, or else set apart."""
    headings = cells.headings
    known, told, hours, loose = dict(headings.known), dict(headings.told), [], []
    if RUN_HOUR in cells and RUN_HOUR not in told and not _all_like(_COULD_BE_A_CLOCK, cells, cells[RUN_HOUR]):
        # A cycle may be the whole run, as 2024011312 is, or a model's version, as 47r3 is.
        if RUN not in cells and _all_like(_DATE, cells, cells[RUN_HOUR]):
            known[RUN] = known.pop(RUN_HOUR)
        elif _all_like(_VERSION, cells, cells[RUN_HOUR]):
            del known[RUN_HOUR]
    for name in (name for name in OWN_HOUR if name in cells):
        rivals = [cells[name], *headings.spare_times.get(name, ())]
        clocks = [heading for heading in rivals if _all_like(_COULD_BE_A_CLOCK, cells, heading)]
        if dates := [heading for heading in rivals if heading not in clocks]:
            known[name] = dates[0] if name in told else _fullest(cells, name, dates)
        elif DATE in cells or DATE_PARTS[0] in cells or (name == VALID and RUN in known):
            del known[name]
            told.pop(name, None)
        else:
            continue
        hours += [(RUN_HOUR if name == RUN else _owner(heading), heading) for heading in clocks]
    for heading in headings.others:
        if names_a_clock(heading) and _all_like(_COULD_BE_A_CLOCK, cells, heading):
            hours.append((_owner(heading), heading))
        elif cells.frame[heading].dtype.kind not in "fiu" and _all_like(_SURELY_A_CLOCK, cells, heading):
            loose.append(heading)
    for name in dict(hours).keys() - told.keys():
        found = [heading for owner, heading in hours if owner == name]
        if first := next((heading for heading in found if spelling(heading) == VALID), None):
            known[name] = first  # it has the minutes that `hour` lacks
        elif len(found) == 1 and name not in known:
            known[name] = found[0]
        else:
            loose += found
    others = [heading for heading in headings.others if heading not in (*loose, *(each for _, each in hours))]
    return replace(cells, headings=replace(headings, known=known, told=told, others=others, loose_clocks=loose))


def check_no_clock_is_lost(cells: Cells, values: Collection[str], spare_hours: list[str]) -> None:
    """For a table whose dates are about to be taken for midnight. `values` are the columns that are put to use."""
    remedy = "if so, say --column hour={0}, and if not, --column ignore={0}"
    if loose := [*cells.headings.loose_clocks, *spare_hours]:
        raise InputError(f"its dates have no time of day, and {listing(loose)} may give it; {remedy.format(loose[0])}")
    for heading in (heading for heading in unnumbered_headings(cells.headings.others) if heading not in values):
        if cells.frame[heading].dtype.kind not in "fiu" and _all_like(_DATE_AND_CLOCK, cells, heading):
            log.warning(
                "dates are taken for midnight, though %r has times; --column time=%s or run=%s reads those",
                *[heading] * 3,
            )
        elif names_a_clock(heading) or _could_be_hours(cells, heading):
            log.warning("dates are taken for midnight, but %r may be their hour; %s", heading, remedy.format(heading))


def _all_like(pattern: re.Pattern[str], cells: Cells, heading: str) -> bool:
    first = cells.cell(0, heading)
    if len(first) > len("#N/A") and not pattern.fullmatch(first):  # spares a pass over the column
        return False
    return bool(texts := cells.stated(heading)) and all(map(pattern.fullmatch, texts))


def _owner(heading: str) -> str:
    return next((_OWNERS[word] for word in words_of(heading) if word in _OWNERS), HOUR)


def _fullest(cells: Cells, name: str, dates: list[str]) -> str:
    """Of rivals, one with clocks comes first, so that the advice to choose it loses nothing."""
    if len(dates) == 1:
        return dates[0]
    return best_of(name, sorted(dates, key=lambda heading: all(map(lacks_clock, cells.distinct(heading)[1]))))[0]


def _could_be_hours(cells: Cells, heading: str) -> bool:
    """Synoptic hours, one hour of the day or most of them. Small numbers are more often flags."""
    if cells.frame[heading].dtype.kind not in "iu" or quantity_in(heading) or is_observed(heading):
        return False
    found = np.unique(cells.frame[heading])
    is_regular = len(found) == 1 or len(found) >= 20 or not (found % 3).any()
    return bool(is_regular and found[0] >= 0 and 5 < found[-1] <= 24)
