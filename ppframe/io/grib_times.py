"""When a GRIB field's run started, and what it is valid for."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from dateutil.relativedelta import relativedelta

from ppframe.errors import InputError
from ppframe.io.grib_keys import Keys

_MONTH = 3  # in the code tables of both editions
_MONTHLY = {"fcmean": "avg", "fcmax": "max", "fcmin": "min", "fcstdev": "sd"}


class Timing(NamedTuple):
    start: int
    run: int
    valid: int
    period: int
    step_type: str


def timing(keys: Keys) -> Timing:
    try:
        start = _start(keys)
        # A seasonal centre files the members of several days under one date.
        filed = keys.optional("indexingDate")
        run = max(start, _moment(filed, keys.optional("indexingTime") or 0)) if filed else start
        first, last, step_type = _period(keys, start)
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


def _period(keys: Keys, start: datetime) -> tuple[datetime, datetime, str]:
    step_type = keys.text("stepType")
    # ECMWF's monthly values pass for instants, or for averages of no length; only its local keys name the month.
    if (data_type := keys.text("dataType")) in _MONTHLY and (month := keys.optional("verifyingMonth")):
        begins = _moment(100 * month + 1, 0)
        return begins, begins + relativedelta(months=1), _MONTHLY[data_type]
    if keys.text("stream") in ("moda", "edmo"):
        return start, start + relativedelta(months=1), "avg"

    units = [keys.optional(key) for key in ("indicatorOfUnitOfTimeRange", "indicatorOfUnitForTimeRange")]
    keys.set("stepUnits", "s")
    first, last = keys.whole("startStep"), keys.whole("endStep")
    if step_type == "instant" and keys.text("stepTypeForConversion") == "accum":
        first, step_type = 0, "accum"  # GRIB 1 from ECMWF marks its totals since the start as instants
    begins = _after(start, first, units[0])
    return begins, _after(begins, last - first, units[0] if units[1] is None else units[1]), step_type


def _after(start: datetime, seconds: int, unit: int | None) -> datetime:
    """ecCodes counts 30 days to any month."""
    if unit == _MONTH:
        return start + relativedelta(months=round(seconds / (30 * 86_400)))
    return start + timedelta(seconds=seconds)


def _moment(date: int, time: int) -> datetime:
    return datetime(date // 10_000, date // 100 % 100, date % 100, time // 100, time % 100, tzinfo=UTC)
