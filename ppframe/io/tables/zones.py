"""Time zones that a table states apart from its times: in a heading, or in a column of their own."""

import itertools
import re
from collections.abc import Sequence
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ppframe.errors import InputError, listing
from ppframe.io.tables.cells import Cells
from ppframe.io.tables.columns import ZONE

_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+]?)(0?\d|1[0-4])(?:(?::|(?<=\d\d))([0-5]\d))?", re.IGNORECASE)
_IN_A_HEADING = re.compile(
    r"(?i:utc|gmt) ?[-+−] ?[\d:.]+|(?<=[(\[])[-+][\d:]+(?=[)\]])"
    r"|(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)/[\w/-]+"
    r"|(?<![A-Za-z])(?i:local|lokal|ortszeit|l[sd]?t|[cew]es?t|mes?z|msk|[bijk]st|(?:[ecmp]|a[ecwk]|nz)[sd]t)(?![A-Za-z])"
    r"|(?<=[(\[])(?!GMT|UT)[A-Z]{1,4}T(?=[)\]])"
)
_ZONE_KEY = re.compile(r"(?i)time[ _-]?zone|tz|zeitzone|(utc|gmt|time)[ _-]?offset[ _(\[]*(sec|min|h)?\w*[)\]]?")
_AFTER_A_TIME = re.compile(
    r"(?<=[\dMm]) ?[(\[]?(?!GMT)((?<=[ (\[])(?:[A-Z]{1,4}T|MES?Z|MSK|local)|[A-Z][A-Za-z]+/[A-Z][\w/-]+)[)\]]?$"
)
_UTC_WORDS = ("", "UTC", "GMT", "UT", "Z", "ETC/UTC")


class RowZones(NamedTuple):
    #: Each row's index among the words.
    codes: np.ndarray
    words: list[str]
    #: Where they are stated, for a message.
    source: str


def zone_word(heading: str) -> str | None:
    """The part of a heading that names a zone other than UTC."""
    return match[0] if (match := _IN_A_HEADING.search(heading)) else None


def split_zone_name(text: str) -> tuple[str, str]:
    """A cell's time, and the name of the zone that follows it, if any."""
    match = _AFTER_A_TIME.search(text)
    return (text[: match.start()], match[1]) if match else (text, "")


def in_utc(cells: Cells, seconds: np.ndarray, headings: Sequence[str], on_the_wall: np.ndarray) -> np.ndarray:
    """Times from the columns `headings`. Those `on_the_wall` state no offset themselves, and were read as UTC."""
    zones = _zones_of_rows(cells, headings) if on_the_wall.any() else None
    return seconds if zones is None else from_zones(cells, seconds, zones, headings[0], on_the_wall)


def from_zones(cells: Cells, seconds: np.ndarray, zones: RowZones, heading: str, wanted: np.ndarray) -> np.ndarray:
    """Convert the `wanted` rows of the column `heading` to UTC."""
    seconds = seconds.copy()
    for index in np.unique(zones.codes[wanted]):
        zone = _zone(cells, zones.words[index], zones.source)
        if zone == UTC:
            continue
        rows = np.flatnonzero(wanted & (zones.codes == index))
        times = pd.DatetimeIndex(seconds[rows].astype("datetime64[s]"))
        times = times.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        if times.hasnans:
            raise InputError(
                f"{cells.place(rows[times.isna().argmax()], heading)}: the clocks of {zone} skip or repeat this "
                "time; write its offset, as in 2021-10-31T02:00+01:00"
            )
        seconds[rows] = times.as_unit("s").asi8
    return seconds


def _zones_of_rows(cells: Cells, headings: Sequence[str]) -> RowZones | None:
    """From the headings, or else a column of zones, or else the lines above the header."""
    for heading in headings:
        if word := zone_word(heading):
            return RowZones(np.zeros(len(cells), np.intp), [word], f"the column {heading!r}")
    if re.search("utc|gmt", " ".join(headings), re.IGNORECASE):
        return None
    return _zones_in_column(cells) if ZONE in cells else _zones_of_places(cells)


def _zones_in_column(cells: Cells) -> RowZones | None:
    heading = cells[ZONE]
    codes, words = cells.distinct(heading)
    if all(word.upper() in _UTC_WORDS or not word.strip("+-0:.") for word in words):
        return None
    if ZONE not in cells.headings.told:  # a station's zone often stands beside times in UTC
        raise InputError(
            f"if its times are in the zones of the column {heading!r}, say --column {ZONE}={heading}, "
            f"and if they are in UTC, --column ignore={heading}"
        )
    cells.names(heading, "time zone")
    return RowZones(codes, [_zone_text(heading, word) for word in words], f"the column {heading!r}")


def _zones_of_places(cells: Cells) -> RowZones | None:
    """The lines above the header may list places, each with its zone. A column that the table shares joins them."""
    stated = zones_above_header(cells)
    source = "the text above the header"
    if not stated:
        return None
    words = list(dict.fromkeys(word for word, _ in stated))
    if len(words) == 1:
        return RowZones(np.zeros(len(cells), np.intp), words, source)
    for heading in cells.frame:
        name = cells.options.meaning(heading) or heading
        by_place = {
            label: word
            for word, place in stated
            for key, label in place.items()
            if (cells.options.meaning(key) or key) == name
        }
        if len(by_place) == len(stated):
            codes, labels = cells.distinct(heading)
            if by_place.keys() >= set(labels):
                return RowZones(codes, [by_place[label] for label in labels], source)
    raise InputError(
        f"{source} has the time zones {listing(words)}, and does not say which is that of every row; "
        f"give the table a column of zones, and name it with --column {ZONE}=HEADING"
    )


def zones_above_header(cells: Cells) -> list[tuple[str, dict[str, str]]]:
    """Each zone that is stated there, with what its line says of the place. An offset is surer than a name."""
    rows = [_split(line) for line in cells.preamble if line.strip()]
    for number, names in enumerate(rows):
        keys = sorted(filter(_ZONE_KEY.fullmatch, names), key=lambda key: "offset" not in key.lower())
        if not keys or len(names) < 2 or (len(names) == 2 and keys[0] == names[0]):
            continue
        places = [dict(zip(names, row, strict=False)) for row in rows[number + 1 :] if len(row) <= len(names)]
        stated = [(_zone_text(keys[0], place[keys[0]]), place) for place in places if place.get(keys[0])]
        if stated and not _looks_like_zone(names[(names.index(keys[0]) + 1) % len(names)]):
            # A row of units may follow the only place.
            return stated[:1] + [each for each in stated[1:] if _looks_like_zone(each[0])]
    pairs = [pair for row in rows for pair in itertools.pairwise(row) if not _ZONE_KEY.fullmatch(pair[1])]
    pairs += [(row[0], cell) for row in rows for cell in row[2:] if _looks_like_zone(cell)]
    pairs += [(match[1], match[2]) for row in rows for cell in row if (match := re.match(r"(.*?) *[:=] *(.+)", cell))]
    pairs = [(key, value) for key, value in pairs if value and _ZONE_KEY.fullmatch(key)]
    offsets = [(key, value) for key, value in pairs if "offset" in key.lower()]
    if pairs:
        return [(_zone_text(key, value), {}) for key, value in offsets or pairs]
    for line in (" ".join(row) for row in rows):
        if re.search(r"(?i)\b(times|timestamps|zeiten|(local|standard) time)\b", line) and (word := zone_word(line)):
            return [(_offset_in(line) or word, {})]
    return []


def _split(line: str) -> list[str]:
    """Commas within quotes, as in "Paris, TX", part nothing."""
    cells = re.split(r'[,;\t|](?=[^"]*(?:"[^"]*"[^"]*)*$)', line[:2000].rstrip(",;\t| "))
    return [cell.strip(' "#') for cell in cells]


def _looks_like_zone(text: str) -> bool:
    return bool(text) and bool(text.upper() in _UTC_WORDS or _OFFSET.fullmatch(text) or zone_word(text))


def _zone_text(key: str, value: str) -> str:
    """A number is in the units that its key names, or else in hours. It may also be packed, as -0500 is."""
    if not re.fullmatch(r"[-+]?\d+([.,]\d+)?", value):
        return _offset_in(value) or value
    number = float(value.replace(",", "."))
    if re.search(r"sec|[ _(\[]s\b", key, re.IGNORECASE):
        minutes = round(number / 60)
    elif "min" in key.lower():
        minutes = round(number)
    elif abs(number) <= 14:
        minutes = round(number * 60)
    else:
        return value
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02d}:{abs(minutes) % 60:02d}"


def _offset_in(text: str) -> str | None:
    return match[0] if (match := re.search(r"(?i:utc|gmt) ?[-+−] ?\d[\d:]*", text)) else None


def _zone(cells: Cells, word: str, source: str) -> tzinfo:
    text = cells.options.zones.get(word.casefold(), word).replace("−", "-")
    if text.upper() in _UTC_WORDS:
        return UTC
    if match := _OFFSET.fullmatch(text):
        return timezone(timedelta(hours=int(match[2]), minutes=int(match[3] or 0)) * (-1 if match[1] == "-" else 1))
    try:
        if "/" in text:  # people write CET in summer too, and CST on three continents
            return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        pass
    raise InputError(
        f"{source} has the time zone {text[:60]!r}, which does not settle the offset from UTC; "
        f"say what it is, as in --column {ZONE}={word[:60]}:+01:00 or, with summer time, "
        f"{ZONE}={word[:60]}:Europe/Berlin"
    )
