"""Features that a fit takes only if its pairs support them: wind from its components, the sun, and the weekday."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from ppframe.cubes.block import PREDICTOR, Context
from ppframe.cubes.times import DAY
from ppframe.numerics.sun import sun_height

#: The name of each feature starts with that of its kind.
WIND = "wind"
SUN = "sun"
WEEKDAY = "weekday"
KINDS = (WIND, SUN, WEEKDAY)

#: With fewer pairs, more features cost more than they give.
_PAIRS_FOR_MORE_FEATURES = 5000
#: With fewer times of day, their harmonics say all that the sun's height would.
_HOURS_FOR_THE_SUN = 8
#: The weekday counts if the errors of this many days differ by weekday with at least this F ratio. By chance they
#: do so about once in 2,000 fits.
_DAYS_FOR_A_WEEK = 28
_WEEKLY_F_RATIO = 4.5
#: From the name of an eastward component to that of the northward one.
_COMPONENTS = (
    (r"eastward", "northward"),
    (r"\bx_wind", "y_wind"),
    (r"(?<![A-Za-z])u(?![A-Za-z])|\bu(?=as?\b|wnd|grd)", "v"),
    (r"(?<![A-Za-z])U(?![A-Za-z])|\bU(?=GRD)", "V"),
)


def kinds_supported(context: Context, errors: np.ndarray, without: Collection[str]) -> list[str]:
    """For the training pairs, with the error of each one's ensemble mean."""
    kinds = []
    has_many_pairs = len(errors) >= _PAIRS_FOR_MORE_FEATURES
    if has_many_pairs:
        kinds.append(WIND)
    if "time" in without:
        return kinds
    if has_many_pairs and "place" not in without and len(np.unique(context.valid % DAY)) >= _HOURS_FOR_THE_SUN:
        kinds.append(SUN)
    if _has_weekly_cycle(context.valid, errors):
        kinds.append(WEEKDAY)
    return kinds


def kinds_among(feature_names: Collection[str]) -> list[str]:
    return [kind for kind in KINDS if any(name.startswith(kind) for name in feature_names)]


def features(kinds: Collection[str], inputs: Mapping[str, np.ndarray], context: Context) -> dict[str, np.ndarray]:
    result: dict[str, np.ndarray] = {}
    if WIND in kinds:
        result |= _winds(inputs)
    if SUN in kinds:
        height = sun_height(context.valid, context.year, context.latitude, context.longitude)
        result[f"{SUN}'s height"] = np.maximum(height, 0)
    if WEEKDAY in kinds:
        weekday = _weekday(context.valid // DAY)
        result |= {f"{WEEKDAY} {day + 1}": (weekday == day).astype(float) for day in range(7)}
    return result


def _winds(inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The speed and the direction of each pair of predictors that are named as components."""
    predictors = {name.removeprefix(PREDICTOR): row for name, row in inputs.items() if name.startswith(PREDICTOR)}
    result = {}
    for name, eastward in predictors.items():
        partners = [re.sub(pattern, replacement, name, count=1) for pattern, replacement in _COMPONENTS]
        partner = next((each for each in partners if each != name and each in predictors), None)
        if partner is None or name.endswith(" spread"):
            continue
        northward = predictors[partner]
        speed = np.hypot(eastward, northward)
        divisor = np.where(speed == 0, 1, speed)
        result[f"{WIND} speed from {name}"] = speed
        result[f"{WIND} sine from {name}"] = eastward / divisor
        result[f"{WIND} cosine from {name}"] = northward / divisor
    return result


def _weekday(day: np.ndarray) -> np.ndarray:
    """From 0 for a Monday. The days count from 1970, which began on a Thursday."""
    return (day.astype(np.int64) + 3) % 7


def _has_weekly_cycle(valid: np.ndarray, errors: np.ndarray) -> bool:
    """An analysis of variance of the mean error's change from day to day, which a slow drift does not disturb."""
    days, day_of_pair = np.unique(valid // DAY, return_inverse=True)
    daily_error = np.bincount(day_of_pair, errors) / np.bincount(day_of_pair)
    change = np.diff(daily_error)
    weekday = _weekday(days[1:])
    count = np.bincount(weekday, minlength=7)
    weekdays = np.count_nonzero(count)
    if len(change) < _DAYS_FOR_A_WEEK or weekdays < 5:
        return False
    usual_change = (np.bincount(weekday, change, 7) / np.maximum(count, 1))[weekday]
    between = ((usual_change - change.mean()) ** 2).sum() / (weekdays - 1)
    within = ((change - usual_change) ** 2).sum() / (len(change) - weekdays)
    return bool(between > _WEEKLY_F_RATIO * within)
