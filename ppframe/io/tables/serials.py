"""Times that are written as one number: 2024011312, Unix time, or a spreadsheet's count of days."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta

NUMBER = re.compile(r"(\d+)(?:[.,](\d+))?")
#: 1982 to 2050. Below are days since 1970, and above are modified Julian dates.
_SPREADSHEET_DAYS = range(30_000, 55_000)
_YEARS = range(1800, 2200)


def is_spreadsheet_day(text: str) -> bool:
    match = NUMBER.fullmatch(text)
    return match is not None and len(match[1]) == 5 and int(match[1]) in _SPREADSHEET_DAYS


def unix_times(texts: Iterable[str]) -> set[str]:
    """The texts that count seconds or milliseconds from 1970."""
    unix = set()
    # Ten digits may also be a date: YYMMDDhhmm if low, and YYYYMMDDhh if high. Each group is judged together.
    low = {}
    high = {}
    for text in texts:
        match = NUMBER.fullmatch(text)
        digits = match[1] if match else ""
        is_milliseconds = len(digits) == 13 and digits[0] == "1"
        # Nine digits may also be a year, a day of the year and an hour.
        is_before_2001 = len(digits) == 9 and digits > "21" and int(digits) % 60 == 0
        if is_milliseconds or is_before_2001:
            unix.add(text)
        elif len(digits) == 10 and int(digits[:4]) < _YEARS.start:
            low[text] = digits
        elif len(digits) == 10:
            high[text] = digits

    if _are_round(low.values()) or not all(_is_like("%y%m%d%H%M", digits) for digits in low.values()):
        unix.update(low)
    # One mistyped date must not turn them all into seconds.
    dates = sum(_is_like("%Y%m%d%H", digits) for digits in high.values())
    few_are_dates = 2 * dates < len(high)
    if few_are_dates and _are_round(high.values()) and (len(high) > 2 or max(high.values()) < "19"):
        unix.update(high)
    return unix


def time_of_number(text: str, *, is_unix: bool) -> datetime:
    digits, _, fraction = text.replace(",", ".").partition(".")
    number = float(f"{digits}.{fraction}")
    if is_unix:
        seconds = number / 1000 if len(digits) == 13 else number
        return datetime(1970, 1, 1) + timedelta(seconds=seconds)
    if is_spreadsheet_day(text):
        minutes = round(number * 1440)
        if abs(number * 1440 - minutes) > 0.1:  # too few decimals were saved
            raise ValueError(text)
        return datetime(1899, 12, 30) + timedelta(minutes=minutes)
    if fraction.strip("0") or len(digits) not in (8, 10, 12, 14):
        raise ValueError(text)
    if len(digits) > 8 and int(digits[:4]) not in _YEARS:
        raise ValueError(text)
    return datetime.fromisoformat(f"{digits[:8]}T{digits[8:] or '00'}")


def could_be_either(texts: Iterable[str]) -> bool:
    """From 2027 to 2030, whole hours of Unix time can spell dates of the 1800s."""
    ten = [text for text in texts if len(text) == 10 and text.isdigit()]
    return bool(ten) and all(each[:2] == "18" and not int(each) % 3600 and _is_like("%Y%m%d%H", each) for each in ten)


def _are_round(numbers: Iterable[str]) -> bool:
    """Whether, as seconds, they are all multiples of five minutes."""
    return not any(int(each) % 300 for each in numbers)


def _is_like(pattern: str, digits: str) -> bool:
    try:
        return datetime.strptime(digits, pattern).strftime(pattern) == digits
    except ValueError:
        return False
