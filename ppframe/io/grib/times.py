"""When a GRIB field's run started, and what it is valid for."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from dateutil.relativedelta import relativedelta

from ppframe.errors import InputError
from ppframe.io.grib.keys import Keys
from ppframe.io.grib.names import AMOUNTS

_MONTH = 3  # in the code tables of both editions
#: GRIB 2's code table 4.4.
_SECONDS_IN = {0: 60, 1: 3600, 2: 86_400, 10: 3 * 3600, 11: 6 * 3600, 12: 12 * 3600, 13: 1}
_SIGN_BIT = 2**31
_WITHIN_A_RANGE = 2  # GRIB 1's code for any statistic that it has no other for
_STATISTICS = {0: "avg", 1: "accum", 2: "max", 3: "min", 6: "sd"}
#: ECMWF's streams of monthly means: of whole days, and of one hour of the day.
_MEANS_OF_DAYS, _MEANS_OF_AN_HOUR = ("moda", "edmo", "ewmo"), ("mnth", "edmm", "wamo", "ewmm")
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_MONTHLY = {"fcmean": "avg", "fcmax": "max", "fcmin": "min", "fcstdev": "sd"}


class Timing(NamedTuple):
    start: int
    run: int
    valid: int
    period: int
    step_type: str


def timing(keys: Keys, extreme: str | None) -> Timing:
    """`extreme` is the step type that the parameter implies, if any."""
    try:
        start = _start(keys)
        # A seasonal centre files the members of several days under one date.
        filed = keys.optional("indexingDate")
        run = max(start, _moment(filed, keys.optional("indexingTime") or 0)) if filed else start
        first, last, step_type = _period(keys, start, extreme)
    except (ValueError, OverflowError) as error:
        raise InputError(f"a GRIB message has an impossible time: {error}") from None
    if last < first:
        raise InputError("a GRIB message has a period that ends before it starts")
    started, filed_under, begins, ends = (int(each.timestamp()) for each in (start, run, first, last))
    return Timing(started, filed_under, ends, ends - begins, step_type)


def _start(keys: Keys) -> datetime:
    """From its parts: asked for a whole date that is impossible, ecCodes writes straight to standard error."""
    if keys.whole("edition") == 1:
        year = 100 * (keys.whole("centuryOfReferenceTimeOfData") - 1) + keys.whole("yearOfCentury")
    else:
        year = keys.whole("year")
    month, day, hour, minute, second = map(keys.whole, ("month", "day", "hour", "minute", "second"))
    return datetime(year, month, day, hour, minute, second, tzinfo=UTC)


def _period(keys: Keys, start: datetime, extreme: str | None) -> tuple[datetime, datetime, str]:
    def of_extremes(outer: str) -> str:
        return f"{extreme},{outer}" if extreme not in (None, outer) else outer

    # ECMWF's monthly values pass for instants, or for averages of no length; only its local keys name the month.
    if (data_type := keys.text("dataType")) in _MONTHLY and (month := keys.optional("verifyingMonth")):
        begins = _moment(100 * month + 1, 0)
        return begins, begins + relativedelta(months=1), of_extremes(_MONTHLY[data_type])
    if keys.text("stream") in _MEANS_OF_DAYS:
        return start, start + relativedelta(months=1), of_extremes("avg")
    step_type = keys.text("stepType")
    if backwards := _negative_length(keys):
        # ECCC's analyses count back from the stated end of the period.
        ends = _stated_end(keys)
        return ends - backwards, ends, of_extremes(step_type)
    units = [keys.optional(key) for key in ("indicatorOfUnitOfTimeRange", "indicatorOfUnitForTimeRange")]
    keys.set("stepUnits", "s")
    first, last = keys.whole("startStep"), keys.whole("endStep")
    if keys.text("stream") in _MEANS_OF_AN_HOUR:
        begins = start + timedelta(seconds=last)
        return begins, begins + relativedelta(months=1), of_extremes("avg")
    if (keys.optional("numberOfTimeRanges") or 0) > 1 and "yearOfEndOfOverallTimeInterval" in keys:
        # ecCodes goes by the inner statistic alone. The outermost is stated first.
        codes = keys.array("typeOfStatisticalProcessing").astype(int)[::-1]
        nested = ",".join(_STATISTICS.get(code, f"statistic_{code}") for code in codes)
        return _after(start, first, units[0]), _stated_end(keys), nested
    by_nature = extreme or keys.text("stepTypeForConversion")
    if step_type == "instant" and by_nature == "accum":
        first, step_type = 0, "accum"  # GRIB 1 from ECMWF marks its totals since the start as instants
    elif keys.whole("edition") == 1 and keys.whole("timeRangeIndicator") == _WITHIN_A_RANGE:
        by_nature = "accum" if keys.text("shortName") in AMOUNTS else by_nature
        step_type = by_nature if by_nature in _STATISTICS.values() else step_type
    elif extreme:
        step_type = f"{extreme},instant" if step_type == "instant" else of_extremes(step_type)
    begins = _after(start, first, units[0])
    return begins, _after(begins, last - first, units[0] if units[1] is None else units[1]), step_type


def _stated_end(keys: Keys) -> datetime:
    year, month, day, hour, minute, second = (keys.whole(f"{part}OfEndOfOverallTimeInterval") for part in _PARTS)
    return datetime(year, month, day, hour, minute, second, tzinfo=UTC)


def _negative_length(keys: Keys) -> timedelta | None:
    """The size of a period whose length is below zero. GRIB 2 has no sign for it, so it reads as a huge number."""
    if keys.optional("numberOfTimeRanges") != 1:
        return None
    coded = (keys.optional("lengthOfTimeRange") or 0) % (2 * _SIGN_BIT)
    unit = keys.optional("indicatorOfUnitForTimeRange")
    if coded <= _SIGN_BIT or unit not in _SECONDS_IN:
        return None
    with_sign_bit = coded - _SIGN_BIT
    twos_complement = 2 * _SIGN_BIT - coded
    return timedelta(seconds=min(with_sign_bit, twos_complement) * _SECONDS_IN[unit])


def _after(start: datetime, seconds: int, unit: int | None) -> datetime:
    """ecCodes counts 30 days to any month."""
    if unit == _MONTH:
        return start + relativedelta(months=round(seconds / (30 * 86_400)))
    return start + timedelta(seconds=seconds)


def _moment(date: int, time: int) -> datetime:
    return datetime(date // 10_000, date // 100 % 100, date % 100, time // 100, time % 100, tzinfo=UTC)
