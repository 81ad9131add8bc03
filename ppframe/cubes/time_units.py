"""The units of times and leads, read alike in every calendar."""

import re

import cftime
import numpy as np
from cf_units import Unit

EPOCH = "seconds since 1970-01-01 00:00:00"
_MONTHS_IN = {"month": 1, "mon": 1, "year": 12, "yr": 12}
# The reference time is parsed here because cftime drops an hour that has no minutes, and UDUNITS knows one calendar.
_REFERENCE = re.compile(
    r"(?P<year>\d{1,4})-(?P<month>\d\d?)(?:-(?P<day>\d\d?))?"
    r"(?:(?:T| +)(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r" *(?:Z|UTC|GMT)? *(?:(?P<sign>[-+])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>\d\d))?)?"
)


def months_in(units: Unit) -> int:
    """How many calendar months the unit is; 0 if it has a fixed length. To UDUNITS a month is 30.44 days."""
    first_word = re.split(r"\s", str(units).strip().lower())[0]
    return _MONTHS_IN.get(first_word.removesuffix("s"), 0)


def since_epoch(numbers: np.ndarray, units: Unit) -> np.ndarray:
    """Times as seconds since 1970 in their own calendar."""
    step, reference = re.split(r"(?i)\s(?:since|after|from|ref|@)\s", str(units), maxsplit=1)
    match = _REFERENCE.fullmatch(reference.strip())
    months = months_in(units)
    if not match:
        if units.calendar != "standard" or months:
            raise ValueError("write its start like 2024-01-01 06:00")
        return units.convert(numbers, Unit(EPOCH))

    parts = match.groupdict(default="0")
    year = int(parts["year"])
    day = int(parts["day"]) or 1
    has_year_zero = True if year == 0 else None
    date = cftime.datetime(year, int(parts["month"]), day, calendar=units.calendar, has_year_zero=has_year_zero)
    midnight = float(cftime.date2num(date, EPOCH, units.calendar))
    start = midnight + 3600 * float(parts["hour"]) + 60 * float(parts["minute"]) + float(parts["second"])
    offset = 3600 * int(parts["zone_hours"]) + 60 * int(parts["zone_minutes"])
    if parts["sign"] == "-":
        offset = -offset
    if months:
        return months_later(np.asarray(start), numbers * months, units.calendar) - offset
    seconds_in_step = Unit(step.strip().lower()).convert(1.0, "s")
    return start - offset + numbers * seconds_in_step


def months_later(seconds: np.ndarray, months: np.ndarray, calendar: str) -> np.ndarray:
    """Add calendar months. A fraction is of the month that it falls in; a day that a month lacks becomes its last."""

    def later(start: float, whole: float) -> float:
        date = cftime.num2date(start, EPOCH, calendar)
        year, month = divmod(12 * date.year + date.month - 1 + int(whole), 12)
        first = date.replace(year=year, month=month + 1, day=1)
        return cftime.date2num(first.replace(day=min(date.day, first.daysinmonth)), EPOCH, calendar)

    whole = np.floor(months)
    each_later = np.vectorize(later, [float])
    before = each_later(seconds, whole)
    after = each_later(seconds, np.ceil(months))
    return before + (months - whole) * (after - before)
