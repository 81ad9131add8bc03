"""Dates, times of day and durations as tables spell them. One that could be read two ways is refused."""

import logging
import re
from collections.abc import Callable
from datetime import UTC, date, datetime

import numpy as np

from ppframe.cubes.time_text import DOUBTFUL_OFFSET, doubtful_offset, parse_time, why_not_a_time, with_iso_date
from ppframe.errors import InputError
from ppframe.io.tables.columns import SECONDS_IN
from ppframe.io.tables.headings import DATE_ORDERS
from ppframe.io.tables.serials import NUMBER, could_be_either, is_spreadsheet_day, time_of_number, unix_times

_YEAR_LAST = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d\d)(?!\d)(.*)")
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?$")
_BARE_DATE = re.compile(r"(\d+[-/.]W?\d+[-/.]\d+|\d{4}[-/]\d\d|(\d{5}|\d{8})([.,]0+)?) ?(Z|UTC|GMT)?", re.IGNORECASE)
_OWN_ZONE = re.compile(r"(Z|UTC|GMT)[)\]]?$|[ T_:]\d.*[-+]\d\d(:?\d\d)?$", re.IGNORECASE)
_UNIX_TIME = re.compile(r"(\d{9}|1[0-8]\d{8}|\d{13})(\.\d+)?")
_CLOCK = re.compile(r"(\d{1,2})(?::([0-5]\d)(?::([0-5]\d)(?:\.0+)?)?)? ?([ap]m)? ?(?:z|utc|h)?")
_HOURS_AND_MINUTES = re.compile(r"(\d\d[0-5]\d|\d[03]0) ?(?:z|utc)?")
_AMOUNT = re.compile(r"(\d+(?:[.,]\d+)?) ?([a-z]*)")
_DAYS_AND_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d))?")
_ISO_DURATION = re.compile(r"p(?=.*\d)(?:(\d+)d)?(?:t(?:(\d+)h)?(?:(\d+)m)?(?:(\d+)s)?)?")
_LONGEST_TEXT = 60
_LONGEST_DURATION = 200 * 366 * 86_400
_CLOCK_ADVICE = "write one clock, like 06:00, with any zone in the heading, like time (UTC+1)"
_ADVICE = "write times like 2021-01-31T12:00:00Z"


def seconds_of(texts: list[str], place: Callable[[int], str], order: str | None = None) -> np.ndarray:
    """Seconds since 1970 for each text; UTC unless it names a zone. `place` says where a text stands.

    `order`, such as "dmy", settles dates that do not show theirs.
    """
    order = _order_of_dates(texts, place, order)
    numbers = dict.fromkeys(text for text in texts if len(text) <= _LONGEST_TEXT and NUMBER.fullmatch(text))
    unix = unix_times(numbers)
    if could_be_either(numbers):
        first = next(iter(numbers))
        raise InputError(f"{place(texts.index(first))}: {first!r} could be Unix time or a date and hour; {_ADVICE}")
    seconds = np.empty(len(texts), np.int64)
    for index, text in enumerate(texts):
        try:
            time = time_of_number(text, is_unix=text in unix) if text in numbers else _parse(text, order)
            seconds[index] = round(time.replace(tzinfo=time.tzinfo or UTC).timestamp())
        except (ValueError, ArithmeticError):
            raise InputError(f"{place(index)}: {text[:_LONGEST_TEXT]!r} {why_not_a_time(text[:200])}") from None
    if doubtful := doubtful_offset(texts):
        raise InputError(f"{place(texts.index(doubtful))}: {doubtful!r} {DOUBTFUL_OFFSET}")
    if day := next(filter(is_spreadsheet_day, numbers), None):
        logging.getLogger("ppframe").warning(
            "times are taken for a spreadsheet's count of days, so %s is %s", day, time_of_number(day, is_unix=False)
        )
    return seconds


def full_year(two_digits: int) -> int:
    return 1950 + (two_digits - 50) % 100


def is_month(text: str) -> bool:
    return bool(re.fullmatch(r"\d{4}[-/]\d\d", text))


def is_bare_date(text: str) -> bool:
    return bool(_BARE_DATE.fullmatch(with_iso_date(text)))


def lacks_clock(text: str) -> bool:
    """Spreadsheets and pandas write a bare date as its midnight."""
    return is_bare_date(text) or bool(_MIDNIGHT.search(text))


def states_zone(text: str) -> bool:
    return bool(_OWN_ZONE.search(with_iso_date(text)) or _UNIX_TIME.fullmatch(text))


def seconds_of_day(texts: list[str], place: Callable[[int], str]) -> np.ndarray:
    """Seconds after midnight, from 6, 06:00, 0600 or 6 PM."""
    texts = [re.sub(r"[.,]0$", "", text.lower()) for text in texts]
    packed = [_HOURS_AND_MINUTES.fullmatch(text) for text in texts]
    any_packed = any(packed)
    seconds = np.empty(len(texts), np.int64)
    for index, (text, digits) in enumerate(zip(texts, packed, strict=True)):
        match = _CLOCK.fullmatch(f"{digits[1][:-2]}:{digits[1][-2:]}" if digits else text)
        if match:
            hour, minute, second = (int(part or 0) for part in match.groups()[:3])
            half_of_day = match[4]
            if half_of_day and hour <= 12:
                hour = hour % 12 + (12 if half_of_day == "pm" else 0)
            seconds[index] = 3600 * hour + 60 * minute + second
        # Beside 1200, a 10 may be ten o'clock or ten past midnight.
        if not match or seconds[index] > 86_400 or (any_packed and not digits and text.isdigit() and int(text) > 0):
            raise InputError(f"{place(index)}: {text[:_LONGEST_TEXT]!r} is not a time of day; {_CLOCK_ADVICE}")
    return seconds


def duration_of(text: str, unit: int | None) -> int | None:
    """Seconds, from 30h, 1 days 06:00:00 or PT30H. A bare number is in the given unit; without one it gives None."""
    text = text.lower().removeprefix("t+").removeprefix("+")
    if match := _AMOUNT.fullmatch(text):
        number, word = match.groups()
        size = SECONDS_IN.get(word, np.nan) if word else unit
        if size is None:
            return None
        seconds = float(number.replace(",", ".")) * size
    elif match := _DAYS_AND_CLOCK.fullmatch(text) or _ISO_DURATION.fullmatch(text):
        seconds = sum(float(part or 0) * size for part, size in zip(match.groups(), (86_400, 3600, 60, 1), strict=True))
    if not match or not seconds <= _LONGEST_DURATION:
        raise ValueError(text)
    return round(seconds)


def _order_of_dates(texts: list[str], place: Callable[[int], str], told: str | None) -> str:
    """The one order of day, month and year in which all the dates like 13/01/24 make sense."""
    # For each such text that is a date in some order, its date in each. Any other is refused later, by its line.
    readings = {}
    has_points = False
    for index, text in enumerate(texts):
        if match := _YEAR_LAST.fullmatch(text):
            has_points |= match[2] == "."
            date_in = {order: _date(match, order) for order in DATE_ORDERS}
            if any(date_in.values()):
                readings[index] = date_in
    possible = [order for order in DATE_ORDERS if all(date_in[order] for date_in in readings.values())]
    if told in possible:
        return str(told)
    if "dmy" in possible and has_points:
        return "dmy"
    rivals = possible or DATE_ORDERS
    for index, date_in in readings.items():
        if len({date_in[order] for order in rivals}) > 1:
            doubt = "the day or the year first" if possible == ["dmy", "ymd"] else "the day or the month first"
            remedy = f"say which with --column dates={' or dates='.join(possible)}" if possible else _ADVICE
            raise InputError(f"{place(index)}: {texts[index]!r} could have {doubt}; {remedy}")
    return rivals[0]


def _date(match: re.Match[str], order: str) -> date | None:
    parts = dict(zip(order, (match[1], match[3], match[4]), strict=True))
    if len(parts["y"]) < 2 or len(parts["d"]) > 2:
        return None
    year = int(parts["y"])
    try:
        return date(year if len(parts["y"]) == 4 else full_year(year), int(parts["m"]), int(parts["d"]))
    except ValueError:
        return None


def _parse(text: str, order: str) -> datetime:
    if len(text) > _LONGEST_TEXT:
        raise ValueError(text)
    if is_month(text):
        return parse_time(f"{text}-01")
    if match := _YEAR_LAST.fullmatch(text):
        day = _date(match, order)
        if day is None:
            raise ValueError(text)
        rest = match[5]
        # The date's own separator may join its hour too, as in 13/06/2024/06.
        if re.fullmatch(rf"[{match[2]}]\d\d(:?\d\d)?", rest):
            rest = f" {rest[1:]}"
        text = f"{day}{rest}"
    return parse_time(text)
