"""Dates as tables spell them. One that could be read two ways is refused."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
from dateutil import parser

from ppframe.errors import InputError

_YEAR_LAST = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4})(?!\d)(.*)")
_YEAR_FIRST = re.compile(r"(\d{4})[./-](\d{1,2})[./-](\d{1,2})(?!\d)(.*)")
_COMPACT = re.compile(r"(\d{8})(\d{2}|\d{4}|\d{6})")
_NAMED_MONTH = re.compile(r"(?=.*[A-Za-z]{3})(?=.*\b\d{4}\b)")
# Parsers disagree on the sign of "UTC+1", and on whether "06.30" has minutes or a fraction.
_MISREAD = re.compile(r"(UTC|GMT|Z)\s*[-+]|[ T]\d{1,2}[.,]\d")
_ADVICE = "write times like 2021-01-31T12:00:00Z"


def seconds_of(texts: list[str], place: Callable[[int], str]) -> np.ndarray:
    """Seconds since 1970 for each text; UTC unless it names a zone. `place` says where a text stands."""
    day_first = _day_comes_first(texts, place)
    seconds = np.empty(len(texts), np.int64)
    for index, text in enumerate(texts):
        try:
            time = _parse(text, day_first)
            seconds[index] = round(time.replace(tzinfo=time.tzinfo or UTC).timestamp())
        except (ValueError, OverflowError):
            raise InputError(f"{place(index)}: {text!r} is not a time; {_ADVICE}") from None
    return seconds


def _day_comes_first(texts: list[str], place: Callable[[int], str]) -> bool:
    matches = {index: match for index, text in enumerate(texts) if (match := _YEAR_LAST.fullmatch(text))}
    day_first = any(int(match[1]) > 12 or match[2] == "." for match in matches.values())
    month_first = any(int(match[3]) > 12 for match in matches.values())
    doubtful = [index for index, match in matches.items() if int(match[1]) != int(match[3])]
    if doubtful and day_first == month_first:
        raise InputError(
            f"{place(doubtful[0])}: {texts[doubtful[0]]!r} could have the day or the month first; {_ADVICE}"
        )
    return day_first


def _parse(text: str, day_first: bool) -> datetime:
    if _MISREAD.search(text):
        raise ValueError(text)
    if match := _COMPACT.fullmatch(text):
        text = f"{match[1]}T{match[2]}"
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    if match := _YEAR_LAST.fullmatch(text):
        first, _, second, year, clock = match.groups()
        text = f"{year}-{second}-{first}{clock}" if day_first else f"{year}-{first}-{second}{clock}"
    if not (_YEAR_FIRST.fullmatch(text) or _NAMED_MONTH.match(text)):
        raise ValueError(text)
    # Two defaults give two answers if the text leaves out part of the date.
    one, other = (parser.parse(text, default=datetime(*day), tzinfos=_zone) for day in ((2000, 1, 1), (2004, 3, 3)))
    if one != other:
        raise ValueError(text)
    return one


def _zone(name: str | None, offset: int | None) -> timezone:
    """Names such as CST stand for several zones."""
    if name not in (None, "UTC", "GMT", "Z"):
        raise ValueError(name)
    return timezone(timedelta(seconds=offset or 0))
