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

WINDOW = 15 * DAY
#: Days this close share the case's weather. A threshold made from them would follow its truth, and make even an ideal
#: forecast look overconfident.
GAP = 3 * DAY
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
    """The samples by a scorer's option `climate`."""
    if rule not in (rules := ("nearby-days", "other-years", "all")):
        raise unknown("climate", rule, rules)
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
    return [samples[valid] for valid in wanted.valid.tolist()]


def climate_of(
    forecast: Cases, truth: Cases, samples: Samples, reduce: Callable[[Block], np.ndarray], fewest: int = FEWEST
) -> Array:
    """`reduce` of each case's climate, as a lazy (time, value, point); NaN where it has too few values."""
    record = in_units_of(truth, forecast.quantity, ("truth", "forecast")).values
    (record,) = stage(take(record, truth.points.locate(forecast.points), 2))
    limits, keys, year = forecast.quantity.limits, forecast.points.keys[None, None], forecast.times.year
    # Runs that forecast the same time mostly share its sample, which is then reduced once.
    first: dict[tuple[float, bytes], int] = {}
    source = np.array([first.setdefault((year[time], each.tobytes()), time) for time, each in enumerate(samples)])

    def of_sample(values: np.ndarray, identity: np.ndarray, moment: float) -> np.ndarray:
        values = values.astype(np.float64) if len(values) else np.full((1, len(identity)), np.nan)
        values[np.isinf(values)] = np.nan
        with np.errstate(invalid="ignore", divide="ignore"):
            result = reduce(
                Block(values, Members.counted(len(values)), limits, identity, np.full(len(identity), moment))
            )
        return np.where((~np.isnan(values)).sum(axis=0) >= fewest, result, np.nan)

    def at(when: slice) -> Array:
        """Only the days that these times draw on are read; they stand on the axis of values."""
        distinct, which = np.unique(source[when], return_inverse=True)
        days = np.setdiff1d(np.concatenate([[0], *(samples[each] for each in distinct)]), [-1]).astype(int)
        plan = [(position(days, samples[each]), year[each]) for each in distinct]

        def on_block(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
            values, identity = arrays["record"][0], arrays["keys"][0, 0]
            results = [of_sample(take(values, rows, 0), identity, moment) for rows, moment in plan]
            return {"climate": np.concatenate(results)[None]}

        climate = map_blocks(on_block, {"record": days_of[days].transpose(1, 0, 2), "keys": keys})["climate"]
        return take(climate[0].reshape(len(distinct), size, -1), which, 0)

    size = len(of_sample(np.zeros((max(map(len, samples)), 1)), keys[0, 0, :1], 0.0))
    days_of = lazily(record, (-1, 1, "auto")) if isinstance(record, np.ndarray) else by_times(record)
    return np.concatenate([at(when) for when in spans(len(year), max(8 * block_size() // (size * keys.size), 1))])
