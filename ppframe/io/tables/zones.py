"""Time zones that a table states apart from its times: in a heading, or in a column of their own."""

import itertools
import re
from collections.abc import Sequence
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ppframe.errors import InputError
from ppframe.io.tables.cells import Cells
from ppframe.io.tables.columns import ZONE

_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+]?)(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)
_IN_A_HEADING = re.compile(
    r"(?i:utc|gmt) ?[-+−] ?[\d:.]+|(?<=[(\[])[-+][\d:]+(?=[)\]])"
    r"|(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)/[\w/-]+"
    r"|(?<![A-Za-z])(?i:local|lokal|ortszeit|l[sd]?t|[cew]es?t|mes?z|msk|[bijk]st|(?:[ecmp]|a[ecwk]|nz)[sd]t)(?![A-Za-z])"
    r"|(?<=[(\[])(?!GMT|UT)[A-Z]{1,4}T(?=[)\]])"
)
_ZONE_KEY = re.compile(r"(?i)time[ _-]?zone|tz|zeitzone|(utc|gmt|time)[ _-]?offset[ _(\[]*(sec|min|h)?\w*[)\]]?")


def zone_word(heading: str) -> str | None:
    """The part of a heading that names a zone other than UTC."""
    return match[0] if (match := _IN_A_HEADING.search(heading)) else None


def in_utc(cells: Cells, seconds: np.ndarray, headings: Sequence[str], on_the_wall: np.ndarray) -> np.ndarray:
    """Times from the columns `headings`. Those `on_the_wall` state no offset themselves, and were read as UTC."""
    stated = [(word, heading) for heading in headings if (word := zone_word(heading))]
    if stated:
        codes, words, heading = np.zeros(len(cells), np.intp), [stated[0][0]], stated[0][1]
    elif ZONE in cells and not re.search("utc|gmt", " ".join(headings), re.IGNORECASE):
        codes, words = cells.distinct(heading := cells[ZONE])
    elif not re.search("utc|gmt", " ".join(headings), re.IGNORECASE) and (above := zone_above_header(cells)):
        codes, words, heading, stated = np.zeros(len(cells), np.intp), [above], headings[0], [(above, headings[0])]
    else:
        return seconds
    seconds = seconds.copy()
    for index in np.unique(codes[on_the_wall]):
        if (zone := _zone(cells, words[index], heading)) == UTC:
            continue
        if not stated and ZONE not in cells.headings.told:  # a station's zone often stands beside times in UTC
            raise InputError(
                f"if its times are in the zones of the column {heading!r}, say --column {ZONE}={heading}, "
                f"and if they are in UTC, --column ignore={heading}"
            )
        rows = np.flatnonzero(on_the_wall & (codes == index))
        times = pd.DatetimeIndex(seconds[rows].astype("datetime64[s]"))
        times = times.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        if times.hasnans:
            raise InputError(
                f"{cells.place(rows[times.isna().argmax()], headings[0])}: the clocks of {zone} skip or repeat this "
                "time; write its offset, as in 2021-10-31T02:00+01:00"
            )
        seconds[rows] = times.as_unit("s").asi8
    return seconds


def zone_above_header(cells: Cells) -> str | None:
    """The zone in lines such as "Time zone: UTC+1", or in a row of values under a row of names. An offset is surest."""
    rows = [
        [cell.strip(' "#') for cell in re.split(r"[,;\t|]", line[:2000])] for line in cells.preamble if line.strip()
    ]
    pairs = [pair for row in rows for pair in itertools.pairwise(row) if not any(map(_ZONE_KEY.fullmatch, pair[1:]))]
    below = [pair for a, b in itertools.pairwise(rows) if len(a) == len(b) > 2 for pair in zip(a, b, strict=True)]
    pairs = [pair for pair in below if _ZONE_KEY.fullmatch(pair[0])] or pairs
    pairs += [(match[1], match[2]) for row in rows for cell in row if (match := re.match(r"(.*?) *[:=] *(.+)", cell))]
    found = [(key.lower(), value) for key, value in pairs if value and _ZONE_KEY.fullmatch(key)]
    for key, value in sorted(found, key=lambda pair: "offset" not in pair[0]):
        if re.fullmatch(r"[-+]?\d+(\.\d+)?", value) and not re.fullmatch(r"[-+]0\d{3}", value):
            minutes = round(float(value) * (1 / 60 if "sec" in key else 1 if "min" in key else 60))
            return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02d}:{abs(minutes) % 60:02d}"
        return _offset_in(value) or value
    for line in (" ".join(row) for row in rows):
        if re.search(r"(?i)\b(times|timestamps|zeiten|(local|standard) time)\b", line) and (word := zone_word(line)):
            return _offset_in(line) or word
    return None


def _offset_in(text: str) -> str | None:
    return match[0] if (match := re.search(r"(?i:utc|gmt) ?[-+−] ?\d[\d:]*", text)) else None


def _zone(cells: Cells, word: str, heading: str) -> tzinfo:
    text = cells.advice.zones.get(word.casefold(), word).replace("−", "-")
    if text.upper() in ("", "UTC", "GMT", "Z", "ETC/UTC"):
        return UTC
    if match := _OFFSET.fullmatch(text):
        return timezone(timedelta(hours=int(match[2]), minutes=int(match[3] or 0)) * (-1 if match[1] == "-" else 1))
    try:
        if "/" in text:  # people write CET in summer too, and CST on three continents
            return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        pass
    raise InputError(
        f"the column {heading!r} has the time zone {text[:60]!r}, which does not settle the offset from UTC; "
        f"say what it is, as in --column {ZONE}={word[:60]}:+01:00 or, with summer time, "
        f"{ZONE}={word[:60]}:Europe/Berlin"
    )
