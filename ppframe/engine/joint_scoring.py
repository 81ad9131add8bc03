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
    forecast, truth = forecasts[0], truths[0]
    match method.over:
        case "quantity":
            forecast, truth = _across_quantities(forecasts, truths)
        case "point":
            values, truth = (a.transpose(0, 2, 1).reshape(len(a), -1, 1) for a in (forecast.values, truth))
            forecast = replace(forecast, values=values, points=Points(Axes()))
        case over:
            table, times = times_of_vectors(forecast.times, over)
            values, truth = (gathered(a, table).reshape(len(table), -1, a.shape[2]) for a in (forecast.values, truth))
            forecast = replace(forecast, values=values, times=times)
    if truth.shape[1] < 2:
        wanted = "runs valid at one time" if method.over == "run" else f"values of {method.over}"
        raise InputError(f"{method.name} takes several {wanted} together, but this forecast has only one")
    method.check_size(forecast.form.size, truth.shape[1])
    return replace(forecast, status=None, layout=Layout()), truth


def _mean_of(forecast: Cases) -> Cases:
    values = map_cases(lambda block: {"mean": block.mean()}, forecast)["mean"]
    return replace(forecast, values=values, form=Members.counted(1))


def _across_quantities(forecasts: Sequence[Cases], truths: Sequence[Array]) -> tuple[Cases, Array]:
    """Each quantity is standardised by its truth, so that none counts for more by its units (Schefzik et al. 2013)."""
    ensemble, members, observed = forecasts[0].form, [], []
    for forecast, truth in zip(forecasts, map(by_times, stage(*truths)), strict=True):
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
