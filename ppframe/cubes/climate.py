"""The climate of each case: the truth at its point and time of day, on other days (Flowerdew 2014, section 4.1)."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import in_units_of
from ppframe.cubes.times import DAY, Times
from ppframe.errors import InputError, unknown
from ppframe.execution.blocks import Array, block_size, lazily, map_blocks, spans, take
from ppframe.execution.labels import position
from ppframe.execution.staging import by_times, stage
from ppframe.forms import Members

#: A case's climate is from the days within this time of its date, in any year.
WINDOW = 15 * DAY
#: Days this close share the case's weather. A threshold made from them would follow its truth, and make even an ideal
#: forecast look overconfident.
GAP = 3 * DAY
#: A climate needs at least this many values.
FEWEST = 5
#: A longer record is thinned to this many quantiles when it serves as a forecast.
MOST_MEMBERS = 100


#: For each of a forecast's times, the times of the truth that make its climate; -1 for one that is lacking.
Samples = Sequence[np.ndarray]


def climatology(
    forecast: Cases, truth: Cases, samples: Samples, fewest: int = FEWEST, most: float = MOST_MEMBERS
) -> Cases:
    """The ensemble that knows nothing but the climate. Its members are the samples, unless those are too long."""
    longest = max(map(len, samples))

    def as_members(climate: Block) -> np.ndarray:
        if longest > most:
            return climate.stand_ins(int(most))
        return np.pad(climate.values, ((0, longest - len(climate.values)), (0, 0)), constant_values=np.nan)

    values = climate_of(forecast, truth, samples, as_members, fewest)
    form = Members.counted(values.shape[1])
    return replace(forecast, values=values, form=form, ensemble=form, status=None, member_axes=None)


def nearby_days(wanted: Times, record: Times, rule: str) -> Samples:
    """The sample of each wanted time, by the rule that a scorer's option `climate` names."""
    rules = ("nearby-days", "other-years", "all")
    if rule not in rules:
        raise unknown("climate", rule, rules)
    year = DAY * record.days_in_year
    gap = year / 2 if rule == "other-years" else GAP
    times_of_day = np.unique(wanted.valid % DAY).tolist()
    rows_at = {clock: np.flatnonzero(record.valid % DAY == clock) for clock in times_of_day}
    samples = {}
    for valid in np.unique(wanted.valid).tolist():
        rows = rows_at[valid % DAY]
        apart = np.abs(record.valid[rows] - valid)
        chosen = apart > gap
        if rule != "all":
            apart_in_season = np.abs(apart - year * np.rint(apart / year))
            chosen &= apart_in_season <= WINDOW + DAY / 2
        samples[valid] = rows[chosen]
    longest = max(map(len, samples.values()))
    if longest < FEWEST:
        raise InputError(
            f"the truth, from {record.span()}, is too short for the climate {rule!r}: "
            f"it gives a case {longest} other days at most, and {FEWEST} are needed"
        )
    return [samples[valid] for valid in wanted.valid.tolist()]


def _first_with_same_sample(samples: Samples, year: np.ndarray) -> np.ndarray:
    """For each time, the first with the same validity time and sample, so that each sample is reduced once."""
    first: dict[tuple[float, bytes], int] = {}
    result = []
    for time, sample in enumerate(samples):
        key = (year[time], sample.tobytes())
        result.append(first.setdefault(key, time))
    return np.array(result)


def climate_of(
    forecast: Cases, truth: Cases, samples: Samples, reduce: Callable[[Block], np.ndarray], fewest: int = FEWEST
) -> Array:
    """`reduce` of each case's climate, as a lazy (time, value, point); NaN where it has too few values."""
    record = in_units_of(truth, forecast.quantity, ("truth", "forecast")).values
    where = truth.points.locate(forecast.points)
    (record,) = stage(take(record, where, 2))
    limits = forecast.quantity.limits
    keys = forecast.points.keys[None, None]
    year = forecast.times.year
    first_alike = _first_with_same_sample(samples, year)

    def reduce_sample(values: np.ndarray, identity: np.ndarray, moment: float) -> np.ndarray:
        values = values.astype(np.float64) if len(values) else np.full((1, len(identity)), np.nan)
        values[np.isinf(values)] = np.nan
        block = Block(values, Members.counted(len(values)), limits, identity, np.full(len(identity), moment))
        with np.errstate(invalid="ignore", divide="ignore"):
            result = reduce(block)
        count = (~np.isnan(values)).sum(axis=0)
        return np.where(count >= fewest, result, np.nan)

    def climate_at(when: slice) -> Array:
        """Only the days that these times draw on are read; they stand on the axis of values."""
        distinct, which = np.unique(first_alike[when], return_inverse=True)
        days = np.concatenate([[0], *(samples[each] for each in distinct)])  # day 0 keeps it from being empty
        days = np.setdiff1d(days, [-1]).astype(int)
        plan = [(position(days, samples[each]), year[each]) for each in distinct]

        def on_block(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
            values = arrays["record"][0]
            identity = arrays["keys"][0, 0]
            results = [reduce_sample(take(values, rows, 0), identity, moment) for rows, moment in plan]
            return {"climate": np.concatenate(results)[None]}

        days_as_values = lazy_record[days].transpose(1, 0, 2)
        climate = map_blocks(on_block, {"record": days_as_values, "keys": keys})["climate"]
        return take(climate[0].reshape(len(distinct), size, -1), which, 0)

    # A trial on one point shows how many values `reduce` gives for a case.
    longest = max(map(len, samples))
    size = len(reduce_sample(np.zeros((longest, 1)), keys[0, 0, :1], 0.0))
    lazy_record = lazily(record, (-1, 1, "auto")) if isinstance(record, np.ndarray) else by_times(record)
    times_at_once = max(8 * block_size() // (size * keys.size), 1)
    return np.concatenate([climate_at(when) for when in spans(len(year), times_at_once)])
