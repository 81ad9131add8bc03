"""Where periods start and end: on the clocks of UTC, or of a zone that may have summer time."""

import re
from collections.abc import Sequence
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ppframe.cubes.times import DAY, Times
from ppframe.derive.stated_periods import months_around
from ppframe.errors import InputError

_OFFSET = re.compile(r"(?:utc)?([-+])(0?\d|1[0-4])(?::([0-5]\d))?", re.IGNORECASE)


def candidate_periods(
    times: Times, length: int | None, ending_at: Sequence[float] | None, zone: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each time, when a period that ends then would start, and whether it is wanted. No length means months."""
    clocks = UTC if zone is None else _zone_named(zone, times.calendar)
    local = times.valid + _offsets(times.valid, clocks)
    if length:
        local_starts = local - length
        wanted = np.full(len(times), True)
    else:
        local_starts = months_around(local - 1, times.calendar)[0]
        wanted = months_around(local, times.calendar)[0] == local
    if ending_at is not None:
        times_of_day = np.rint(3600 * np.atleast_1d(ending_at)) % DAY
        wanted &= np.isin(local % DAY, times_of_day)
    elif zone is not None and length:
        wanted &= local % DAY % length == 0
    if zone is not None and not wanted.any():
        raise InputError(f"none of its times ends such a period on the clocks of {zone}; --ending-at can name others")
    if length and length % DAY:  # only whole days follow the clocks when those change
        return times.valid - length, wanted
    # The offset is that at the start, which is found from a first guess.
    guess = local_starts - _offsets(local_starts, clocks)
    return local_starts - _offsets(guess, clocks), wanted


def _zone_named(name: str, calendar: str) -> tzinfo:
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    if name.upper() == "UTC":
        return UTC
    advice = f"the zone {name!r} is not known; give one like Europe/Berlin, or an offset like UTC+01:00"
    if "/" not in name:  # people write CET in summer too, and CST on three continents
        raise InputError(advice)
    if calendar not in ("standard", "proleptic_gregorian"):
        raise InputError(f"the {calendar} calendar has no summer time; give an offset like UTC+01:00")
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(advice) from None


def _offsets(seconds: np.ndarray, zone: tzinfo) -> np.ndarray:
    """How many seconds the zone's clocks are ahead of UTC at each moment."""
    if isinstance(zone, timezone):
        return np.full(len(seconds), int(zone.utcoffset(None).total_seconds()))
    moments = pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz=UTC)
    return moments.tz_convert(zone).tz_localize(None).as_unit("s").asi8 - seconds
