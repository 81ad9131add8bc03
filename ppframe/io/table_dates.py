"""Dates, times of day and durations as tables spell them. One that could be read two ways is refused."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
from dateutil import parser

from ppframe.errors import InputError
from ppframe.io.table_columns import SECONDS_IN

_YEAR_LAST = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4})(?!\d)(.*)")
_YEAR_FIRST = re.compile(r"(\d{4})[./-](\d{1,2})[./-](\d{1,2})(?!\d)(.*)")
_COMPACT = re.compile(r"(\d{8})(\d{2}|\d{4}|\d{6})")
_NAMED_MONTH = re.compile(r"(?=.*[A-Za-z]{3})(?=.*\b\d{4}\b)")
# Parsers disagree on the sign of "UTC+1", and on whether "06.30" has minutes or a fraction.
_MISREAD = re.compile(r"(UTC|GMT|Z)\s*[-+]|[ T]\d{1,2}[.,]\d")
_CLOCK = re.compile(r"(\d{1,2})(?::([0-5]\d)(?::([0-5]\d))?)? ?([ap]m)? ?(?:z|utc|h)?")
_HOURS_AND_MINUTES = re.compile(r"(\d\d[0-5]\d|\d[03]0) ?(?:z|utc)?")
_AMOUNT = re.compile(r"(\d+(?:[.,]\d+)?) ?([a-z]*)")
_DAYS_AND_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d))?")
_ISO_DURATION = re.compile(r"p(?=.*\d)(?:(\d+)d)?(?:t(?:(\d+)h)?(?:(\d+)m)?(?:(\d+)s)?)?")
_LONGEST_TEXT = 60
_LONGEST_DURATION = 200 * 366 * 86_400
_ADVICE = "write times like 2021-01-31T12:00:00Z"


def seconds_of(texts: list[str], place: Callable[[int], str]) -> np.ndarray:
    """Seconds since 1970 for each text; UTC unless it names a zone. `place` says where a text stands."""
    day_first = _day_comes_first(texts, place)
    seconds = np.empty(len(texts), np.int64)
    for index, text in enumerate(texts):
        try:
            time = _parse(text, day_first)
            seconds[index] = round(time.replace(tzinfo=time.tzinfo or UTC).timestamp())
        except (ValueError, ArithmeticError):
            raise InputError(f"{place(index)}: {text[:_LONGEST_TEXT]!r} is not a time; {_ADVICE}") from None
    return seconds


def is_bare_date(text: str) -> bool:
    return not re.search(r":|\d{10}|\dT\d|[ap]m$|[-/.]\d+ \d\d?Z?$", text, re.IGNORECASE)


def seconds_of_day(texts: list[str], place: Callable[[int], str]) -> np.ndarray:
    """Seconds after midnight, from 6, 06:00, 0600 or 6 PM."""
    texts = [re.sub(r"[.,]0$", "", text.lower()) for text in texts]
    packed = [_HOURS_AND_MINUTES.fullmatch(text) for text in texts]
    seconds, any_packed = np.empty(len(texts), np.int64), any(packed)
    for index, (text, digits) in enumerate(zip(texts, packed, strict=True)):
        match = _CLOCK.fullmatch(f"{digits[1][:-2]}:{digits[1][-2:]}" if digits else text)
        if match:
            hour, minute, second = (int(part or 0) for part in match.groups()[:3])
            hour = hour % 12 + 12 * (match[4] == "pm") if match[4] and hour <= 12 else hour
            seconds[index] = 3600 * hour + 60 * minute + second
        # Beside 1200, a 10 may be ten o'clock or ten past midnight.
        if not match or seconds[index] > 86_400 or (any_packed and not digits and text.isdigit() and int(text)):
            raise InputError(f"{place(index)}: {text[:_LONGEST_TEXT]!r} is not a time of day; write it like 06:00")
    return seconds


def duration_of(text: str, unit: int | None) -> int | None:
    """Seconds, from 30h, 1 days 06:00:00 or PT30H. A bare number is in the given unit; without one it gives None."""
    text = text.lower().removeprefix("t+").removeprefix("+")
    if match := _AMOUNT.fullmatch(text):
        if not match[2] and unit is None:
            return None
        seconds = float(match[1].replace(",", ".")) * (SECONDS_IN.get(match[2], np.nan) if match[2] else unit or 0)
    elif match := _DAYS_AND_CLOCK.fullmatch(text) or _ISO_DURATION.fullmatch(text):
        seconds = sum(float(part or 0) * size for part, size in zip(match.groups(), (86_400, 3600, 60, 1), strict=True))
    if not match or not seconds <= _LONGEST_DURATION:
        raise ValueError(text)
    return round(seconds)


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
    if len(text) > _LONGEST_TEXT or _MISREAD.search(text):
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
