"""The cases of a joint scorer.

A vector is laid out as one case whose values are (component × member), so blocks, means and intervals need nothing new.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from cf_units import Unit

from ppframe.contract.statistics import JointScorer
from ppframe.cubes.axes import Axes
from ppframe.cubes.cases import Cases, Layout
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.points import Points
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.vectors import gathered, times_of_vectors
from ppframe.errors import InputError
from ppframe.execution.blocks import Array, take
from ppframe.execution.staging import by_times, stage
from ppframe.forms import Members


def as_vectors(method: JointScorer, forecasts: Sequence[Cases], truths: Sequence[Array]) -> tuple[Cases, Array]:
    """The forecast and the truth of each vector, from those of each quantity."""
    if method.of_mean:
        forecasts = [_mean_of(forecast) for forecast in forecasts]
    if method.over == "quantity":
        forecast, truth = _across_quantities(forecasts, truths)
    elif method.over == "point":
        forecast, truth = _across_points(forecasts[0], truths[0])
    elif method.over == "lead-and-point":
        forecast, truth = _across_points(*_across_times(forecasts[0], truths[0], "lead"))
    else:
        forecast, truth = _across_times(forecasts[0], truths[0], method.over)
    if truth.shape[1] < 2:
        wanted = "runs valid at one time" if method.over == "run" else f"values of {method.over}"
        raise InputError(f"{method.name} takes several {wanted} together, but this forecast has only one")
    method.check_size(forecast.form.size, truth.shape[1])
    return replace(forecast, status=None, layout=Layout()), truth


def _mean_of(forecast: Cases) -> Cases:
    values = map_cases(lambda block: {"mean": block.mean()}, forecast)["mean"]
    return replace(forecast, values=values, form=Members.counted(1))


def _across_points(forecast: Cases, truth: Array) -> tuple[Cases, Array]:
    def as_one_point(array: Array) -> Array:
        return array.transpose(0, 2, 1).reshape(len(array), -1, 1)

    return replace(forecast, values=as_one_point(forecast.values), points=Points(Axes())), as_one_point(truth)


def _across_times(forecast: Cases, truth: Array, over: str) -> tuple[Cases, Array]:
    """A vector is the leads of one run, or the runs that are valid at one time."""
    table, times = times_of_vectors(forecast.times, over)

    def as_one_time(array: Array) -> Array:
        return gathered(array, table).reshape(len(table), -1, array.shape[2])

    return replace(forecast, values=as_one_time(forecast.values), times=times), as_one_time(truth)


def _across_quantities(forecasts: Sequence[Cases], truths: Sequence[Array]) -> tuple[Cases, Array]:
    """Each quantity is standardised by its truth, so that none counts for more by its units (Schefzik et al. 2013)."""
    first = forecasts[0]
    members = []
    observed = []
    for forecast, truth in zip(forecasts, map(by_times, stage(*truths)), strict=True):
        assert isinstance(forecast.form, Members) and isinstance(first.form, Members)
        if sorted(forecast.form.labels) != sorted(first.form.labels):
            raise InputError(f"{forecast.quantity.name} and {first.quantity.name} have different members")
        mean, deviation = _mean_and_deviation(truth)
        if not deviation:
            raise InputError(f"the truth of {forecast.quantity.name} does not vary, so it cannot be standardised")
        in_order = take(forecast.values, forecast.form.locate(first.form), 1)
        members.append((in_order - mean) / deviation)
        observed.append((truth - mean) / deviation)
    name = "_and_".join(each.quantity.name for each in forecasts) + "_standardised"
    forecast = replace(first, values=np.concatenate(members, axis=1), quantity=Quantity(name, Unit("1")))
    return forecast, np.concatenate(observed, axis=1)


def _mean_and_deviation(truth: Array) -> tuple[np.float64, float]:
    is_known = np.isfinite(truth)
    count = max(int(is_known.sum()), 1)
    mean = np.float64(float(np.where(is_known, truth, 0).sum(dtype=np.float64)) / count)
    squares = np.where(is_known, truth - mean, 0) ** 2
    return mean, (float(squares.sum()) / count) ** 0.5
