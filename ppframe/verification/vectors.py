"""Gathering cases into vectors, for the scorers that take several at once.

A vector is laid out as one case whose values are (component × member), so blocks, means and intervals need nothing new.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from cf_units import Unit

from ppframe.cubes.axes import Axes
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases, Layout
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.points import Points
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import Times
from ppframe.errors import InputError
from ppframe.forms import Members
from ppframe.numerics.blocks import Array, take
from ppframe.numerics.holding import by_times, hold
from ppframe.verification.kinds import JointScorer, Vectors


def as_vectors(method: JointScorer, forecasts: Sequence[Cases], truths: Sequence[Array]) -> tuple[Cases, Array]:
    """The forecast and the truth of each vector, from those of each quantity."""
    if method.of_mean:
        forecasts = [_mean_of(forecast) for forecast in forecasts]
    forecast, truth = forecasts[0], truths[0]
    match method.over:
        case "quantity":
            forecast, truth = _across_quantities(forecasts, truths)
        case "point":
            values, truth = (a.transpose(0, 2, 1).reshape(len(a), -1, 1) for a in (forecast.values, truth))
            forecast = replace(forecast, values=values, points=Points(Axes()))
        case over:
            index, times = (_leads_of_each_run if over == "lead" else _runs_for_each_time)(forecast.times)
            values, truth = _gathered(forecast.values, index), _gathered(truth, index)
            forecast = replace(forecast, values=values, times=times)
    if truth.shape[1] < 2:
        wanted = "runs valid at one time" if method.over == "run" else f"values of {method.over}"
        raise InputError(f"{method.name} takes several {wanted} together, but this forecast has only one")
    method.check_size(forecast.form.size, truth.shape[1])
    return replace(forecast, status=None, layout=Layout()), truth


def without_gaps(compare: Callable[[Vectors], np.ndarray], forecast: Block, truth: np.ndarray) -> np.ndarray:
    """`compare` of the vectors that share each pattern of gaps, with those gaps closed."""
    size, (components, count) = forecast.form.size, truth.shape
    members, truth = np.ascontiguousarray(forecast.values.T).reshape(count, components, size), truth.T.copy()
    if not (np.isnan(members.min()) or np.isnan(truth.min())):
        return compare(Vectors(members, truth, np.arange(components), size, forecast.random))

    def random(chosen: np.ndarray, seed: int, rows: int) -> np.ndarray:
        return replace(forecast, identity=forecast.identity[chosen]).random(seed, rows)

    missing = np.isnan(members)
    known = ~np.isnan(truth) & ~missing.all(axis=2)
    whole = ~(missing & known[:, :, None]).any(axis=1)
    patterns = np.packbits(np.hstack([known, whole]), axis=1)
    order = np.lexsort(patterns.T)
    result = np.full(count, np.nan)
    for chosen in np.split(order, 1 + np.flatnonzero((patterns[order[1:]] != patterns[order[:-1]]).any(axis=1))):
        rows, columns = np.flatnonzero(known[chosen[0]]), np.flatnonzero(whole[chosen[0]])
        if rows.size > 1 and columns.size:
            kept = members[np.ix_(chosen, rows, columns)], truth[np.ix_(chosen, rows)]
            result[chosen] = compare(Vectors(*kept, rows, size, functools.partial(random, chosen)))
    return result


def _gathered(array: Array, index: np.ndarray) -> Array:
    """Each row of times, end to end on the axis of values. Dask cannot split one axis and join two in one step."""
    _, values, points = array.shape
    return take(array, index.ravel(), 0).reshape(*index.shape, values, points).reshape(len(index), -1, points)


def _mean_of(forecast: Cases) -> Cases:
    values = map_cases(lambda block: {"mean": block.mean()}, forecast)["mean"]
    return replace(forecast, values=values, form=Members.counted(1))


def _leads_of_each_run(times: Times) -> tuple[np.ndarray, Times]:
    """The times as (run, lead), and for each run the period that its leads span."""
    (runs, row), (leads, column) = (np.unique(each, return_inverse=True) for each in (times.run, times.lead))
    index = np.full((len(runs), len(leads)), -1)
    index[row, column] = np.arange(len(times))
    span = leads[-1] - (times.lead - np.maximum(times.period, 0)).min()
    return index, Times(runs, runs + leads[-1], np.full(len(runs), span), times.calendar)


def _runs_for_each_time(times: Times) -> tuple[np.ndarray, Times]:
    """The times as (validity time, run), oldest run first, and for each validity time its latest run."""
    order = np.lexsort((times.run, times.valid))
    _, first, counts = np.unique(times.valid[order], return_index=True, return_counts=True)
    slots = np.arange(counts.max())
    index = np.where(slots < counts[:, None], order[np.minimum(first[:, None] + slots, len(order) - 1)], -1)
    return index, times.take(order[first + counts - 1])


def _across_quantities(forecasts: Sequence[Cases], truths: Sequence[Array]) -> tuple[Cases, Array]:
    """Each quantity is standardised by its truth, so that none counts for more by its units (Schefzik et al. 2013)."""
    ensemble, members, observed = forecasts[0].form, [], []
    for forecast, truth in zip(forecasts, map(by_times, hold(*truths)), strict=True):
        assert isinstance(forecast.form, Members) and isinstance(ensemble, Members)
        if sorted(forecast.form.labels) != sorted(ensemble.labels):
            raise InputError(f"{forecast.quantity.name} and {forecasts[0].quantity.name} have different members")
        known = np.isfinite(truth)
        count = max(int(known.sum()), 1)
        mean = float(np.where(known, truth, 0).sum(dtype=np.float64)) / count
        if not (spread := (float((np.where(known, truth - np.float64(mean), 0) ** 2).sum()) / count) ** 0.5):
            raise InputError(f"the truth of {forecast.quantity.name} does not vary, so it cannot be standardised")
        members.append((take(forecast.values, forecast.form.locate(ensemble), 1) - np.float64(mean)) / spread)
        observed.append((truth - np.float64(mean)) / spread)
    together = Quantity("_and_".join(each.quantity.name for each in forecasts) + "_standardised", Unit("1"))
    return replace(forecasts[0], values=np.concatenate(members, axis=1), quantity=together), np.concatenate(
        observed, axis=1
    )
