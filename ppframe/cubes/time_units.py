"""The units of times and leads, read alike in every calendar."""

import re

import cftime
import numpy as np
from cf_units import Unit

EPOCH = "seconds since 1970-01-01 00:00:00"
_MONTHS_IN = {"month": 1, "mon": 1, "year": 12, "yr": 12}
# cftime drops an hour that has no minutes, and UDUNITS knows one calendar.
_REFERENCE = re.compile(
    r"(\d{1,4})-(\d\d?)(?:-(\d\d?))?"
    r"(?:(?:T| +)(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
    r" *(?:Z|UTC|GMT)? *(?:([-+])(\d\d?)(?::?(\d\d))?)?"
)


def months_in(units: Unit) -> int:
    """How many calendar months the unit is; 0 if it has a fixed length. To UDUNITS a month is 30.44 days."""
    return _MONTHS_IN.get(re.split(r"\s", str(units).strip().lower())[0].removesuffix("s"), 0)


def since_epoch(numbers: np.ndarray, units: Unit) -> np.ndarray:
    """Times as seconds since 1970 in their own calendar."""
    step, reference = (part.strip() for part in re.split(r"(?i)\s(?:since|after|from|ref|@)\s", str(units), maxsplit=1))
    if not (match := _REFERENCE.fullmatch(reference)):
        if units.calendar != "standard" or months_in(units):
            raise ValueError("write its start like 2024-01-01 06:00")
        return units.convert(numbers, Unit(EPOCH))
    year, month, day, hour, minute, second = (float(part or 0) for part in match.groups()[:6])
    date = cftime.datetime(
        int(year), int(month), int(day or 1), calendar=units.calendar, has_year_zero=not year or None
    )
    offset = (3600 * int(match[8] or 0) + 60 * int(match[9] or 0)) * (-1 if match[7] == "-" else 1)
    start = float(cftime.date2num(date, EPOCH, units.calendar)) + 3600 * hour + 60 * minute + second
    if months := months_in(units):
        return months_later(np.asarray(start), numbers * months, units.calendar) - offset
    return start - offset + numbers * Unit(step.lower()).convert(1.0, "s")


def months_later(seconds: np.ndarray, months: np.ndarray, calendar: str) -> np.ndarray:
    """By the calendar. A fraction is of the month that it falls in, and a day that a month lacks is its last."""

    def later(start: float, whole: float) -> float:
        date = cftime.num2date(start, EPOCH, calendar)
        year, month = divmod(12 * date.year + date.month - 1 + int(whole), 12)
        first = date.replace(year=year, month=month + 1, day=1)
        return cftime.date2num(first.replace(day=min(date.day, first.daysinmonth)), EPOCH, calendar)

    whole = np.floor(months)
    before, after = (np.vectorize(later, [float])(seconds, each) for each in (whole, np.ceil(months)))
    return before + (months - whole) * (after - before)
