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
    """Those that count from 1970. Ten digits may also be a date and an hour, so they are judged together."""
    digits = {text: match[1] for text in texts if (match := NUMBER.fullmatch(text))}
    unix = {text for text, each in digits.items() if len(each) == 13 and each[0] == "1"}
    # Nine may be a year, a day of the year and an hour.
    unix |= {text for text, each in digits.items() if len(each) == 9 and each > "21" and not int(each) % 60}
    ten = {text: each for text, each in digits.items() if len(each) == 10}
    early = {text: each for text, each in ten.items() if int(each[:4]) < _YEARS.start}
    if _are_round(early.values()) or not all(_is_like("%y%m%d%H%M", each) for each in early.values()):
        unix |= early.keys()
    late = {text: each for text, each in ten.items() if text not in early}
    dates = sum(_is_like("%Y%m%d%H", each) for each in late.values())
    # One mistyped date must not turn them all into seconds.
    if _are_round(late.values()) and 2 * dates < len(late) and (len(late) > 2 or max(late.values()) < "19"):
        unix |= late.keys()
    return unix


def time_of_number(text: str, *, is_unix: bool) -> datetime:
    digits, _, fraction = text.replace(",", ".").partition(".")
    number = float(f"{digits}.{fraction}")
    if is_unix:
        return datetime(1970, 1, 1) + timedelta(seconds=number / (1000 if len(digits) == 13 else 1))
    if is_spreadsheet_day(text):
        if abs(number * 1440 - (minutes := round(number * 1440))) > 0.1:  # too few decimals were saved
            raise ValueError(text)
        return datetime(1899, 12, 30) + timedelta(minutes=minutes)
    if fraction.strip("0") or len(digits) not in (8, 10, 12, 14) or (len(digits) > 8 and int(digits[:4]) not in _YEARS):
        raise ValueError(text)
    return datetime.fromisoformat(f"{digits[:8]}T{digits[8:] or '00'}")


def could_be_either(texts: Iterable[str]) -> bool:
    """From 2027 to 2030, whole hours of Unix time can spell dates of the 1800s."""
    ten = [text for text in texts if len(text) == 10 and text.isdigit()]
    return bool(ten) and all(each[:2] == "18" and not int(each) % 3600 and _is_like("%Y%m%d%H", each) for each in ten)


def _are_round(numbers: Iterable[str]) -> bool:
    return not any(int(each) % 300 for each in numbers)


def _is_like(pattern: str, digits: str) -> bool:
    try:
        return datetime.strptime(digits, pattern).strftime(pattern) == digits
    except ValueError:
        return False
