"""The climate of each case: the truth at its point and time of day, on other days (Flowerdew 2014, section 4.1)."""

from collections.abc import Callable
from dataclasses import replace
from typing import get_args

import numpy as np

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import in_units_of
from ppframe.cubes.times import DAY, Times
from ppframe.errors import InputError, unknown
from ppframe.forms import Members
from ppframe.forms.base import Limits
from ppframe.numerics.blocks import Array, block_size, lazily, map_blocks, spans, take
from ppframe.numerics.holding import by_times, hold
from ppframe.verification.kinds import ClimateRule

WINDOW = 15 * DAY
#: Days this close share the case's weather. A threshold made from them would follow its truth, and make even an ideal
#: forecast look overconfident.
GAP = 3 * DAY
FEWEST = 5
#: A longer record is thinned to this many quantiles when it serves as a forecast.
MOST_MEMBERS = 100


def climate_of(forecast: Cases, truth: Cases, rule: ClimateRule, reduce: Callable[[Block], np.ndarray]) -> Array:
    """`reduce` of each case's climate, as a lazy (time, value, point); NaN where the climate is too small."""
    return _reduced(forecast, truth, _samples(forecast.times, truth.times, rule), reduce)


def climatology(forecast: Cases, truth: Cases, rule: ClimateRule) -> Cases:
    """The ensemble that knows nothing but the climate."""
    samples = _samples(forecast.times, truth.times, rule)
    longest = max(map(len, samples.values()))

    def as_members(climate: Block) -> np.ndarray:
        if longest > MOST_MEMBERS:
            return climate.stand_ins(MOST_MEMBERS)
        return np.pad(climate.values, ((0, longest - len(climate.values)), (0, 0)), constant_values=np.nan)

    values = _reduced(forecast, truth, samples, as_members)
    form = Members.counted(values.shape[1])
    return replace(forecast, values=values, form=form, ensemble=form, status=None, member_axes=None)


def _samples(wanted: Times, record: Times, rule: ClimateRule) -> dict[int, np.ndarray]:
    """For each validity time, the times of the record that make its climate."""
    if rule not in get_args(ClimateRule):
        raise unknown("climate", rule, get_args(ClimateRule))
    year = DAY * record.days_in_year
    days = {hour: np.flatnonzero(record.valid % DAY == hour) for hour in np.unique(wanted.valid % DAY).tolist()}
    samples = {}
    for valid in np.unique(wanted.valid).tolist():
        rows = days[valid % DAY]
        apart = np.abs(record.valid[rows] - valid)
        chosen = apart > (year / 2 if rule == "other-years" else GAP)
        if rule != "all":
            chosen &= np.abs(apart - year * np.rint(apart / year)) <= WINDOW + DAY / 2
        samples[valid] = rows[chosen]
    if (longest := max(map(len, samples.values()))) < FEWEST:
        raise InputError(
            f"the truth, from {record.span()}, is too short for the climate {rule!r}: "
            f"it gives a case {longest} other days at most, and {FEWEST} are needed"
        )
    return samples


def _reduced(
    forecast: Cases, truth: Cases, samples: dict[int, np.ndarray], reduce: Callable[[Block], np.ndarray]
) -> Array:
    record = in_units_of(truth, forecast.quantity, ("truth", "forecast")).values
    (record,) = hold(take(record, truth.points.locate(forecast.points), 2))
    limits, keys, valid = forecast.quantity.limits, forecast.points.keys[None, None], forecast.times.valid
    year = dict(zip(valid.tolist(), forecast.times.year.tolist(), strict=True))
    longest = max(map(len, samples.values()))
    size = len(_of_sample(np.zeros((longest, 1)), keys[0, 0, :1], 0.0, limits, reduce))

    def at(when: slice) -> Array:
        """Only the days that these times draw on are read; they stand on the axis of values."""
        distinct, which = np.unique(valid[when], return_inverse=True)
        days = np.unique(np.concatenate([[0], *(samples[each] for each in distinct.tolist())]))
        plan = [(np.searchsorted(days, samples[each]), year[each]) for each in distinct.tolist()]

        def on_block(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
            values, identity = arrays["record"][0], arrays["keys"][0, 0]
            results = [_of_sample(values[rows], identity, moment, limits, reduce) for rows, moment in plan]
            return {"climate": np.concatenate(results)[None]}

        climate = map_blocks(on_block, {"record": days_of[days].transpose(1, 0, 2), "keys": keys})["climate"]
        return take(climate[0].reshape(len(distinct), size, -1), which, 0)

    days_of = lazily(record, (-1, 1, "auto")) if isinstance(record, np.ndarray) else by_times(record)
    return np.concatenate([at(when) for when in spans(len(valid), max(8 * block_size() // (size * keys.size), 1))])


def _of_sample(
    values: np.ndarray, keys: np.ndarray, year: float, limits: Limits, reduce: Callable[[Block], np.ndarray]
) -> np.ndarray:
    values = values.astype(np.float64) if len(values) else np.full((1, len(keys)), np.nan)
    values[np.isinf(values)] = np.nan
    with np.errstate(invalid="ignore", divide="ignore"):
        result = reduce(Block(values, Members.counted(len(values)), limits, keys, np.full(len(keys), year)))
    return np.where((~np.isnan(values)).sum(axis=0) >= FEWEST, result, np.nan)
