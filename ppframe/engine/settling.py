"""Trying a reorderer on a sample of past runs, so that it can settle its options."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from iris.coords import AuxCoord

from ppframe.contract.plugins import Reorderer
from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.cases import Cases, Layout, calibrated_only
from ppframe.cubes.converting import in_form
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.points import STATION, Points
from ppframe.cubes.vectors import as_scenarios
from ppframe.engine.past_dates import past_for
from ppframe.engine.reordering import arrange, template_or_blank
from ppframe.engine.templates import members_wanted
from ppframe.errors import MissingError
from ppframe.execution.blocks import take
from ppframe.execution.findings import without_warnings
from ppframe.models.model import History

#: The first runs are not tried, as they have too few dates before them.
_RUN_UP = 10
_FEWEST_RUNS = 15
_MOST_RUNS = 120
_MOST_CASES = 25_000
_MOST_MEMBERS = 50
#: The points that are tried are so many clusters of so many neighbours.
_CLUSTERS = 4
_NEIGHBOURS = 4


def settled_options(
    method: Reorderer, history: History, forecast: Cases, truth: Cases, raw: Cases | None
) -> Mapping[str, Any]:
    """Each run that is tried sees only the dates before it. With too short a past, the options stay unset."""
    if len(np.unique(history.past.times.run)) < _RUN_UP + _FEWEST_RUNS:
        return method.options
    where = _some_points(history.past)
    if not where.size:
        return method.options
    tried = _some_runs(history.past, len(where))
    numbers = AuxCoord(np.arange(len(where)), long_name=STATION)
    points = Points(Axes((len(where),), (Placed(numbers, (0,)),)))

    def sampled(cases: Cases) -> Cases:
        values = take(cases.values, where, 2)
        return replace(cases, values=values, points=points, status=None, used=None, layout=Layout()).in_memory()

    with without_warnings():  # the whole past has given them
        forecast = calibrated_only(forecast.at_times(np.flatnonzero(np.isin(forecast.times.run, tried))))
        size = min(members_wanted(method.members, forecast, raw).size, _MOST_MEMBERS)
        members = members_wanted(size, forecast, raw)
        observed = take(truth_for(forecast, truth).values, where, 2)
        template = template_or_blank(method, forecast, raw, members)
        if template.values.shape[2] > 1:
            template = sampled(template)
        forecast = in_form(sampled(forecast), members)
    # Truth that came after the past was cut must have no say.
    is_known = history.past.times.locate(forecast.times, by_run=True) >= 0
    observed = np.where(is_known[:, None, None], np.asarray(observed), np.nan)
    try:
        extras = past_for(method, replace(history, past=sampled(history.past)), forecast, size, None)
    except MissingError:
        return method.options

    def scenarios_of(candidate: Reorderer) -> np.ndarray:
        return as_scenarios(arrange(candidate, forecast, template, extras).values, forecast.times)

    return method.settled(scenarios_of, as_scenarios(observed, forecast.times)[..., 0]).options


def _some_points(past: Cases) -> np.ndarray:
    """Clusters of observed neighbours, since points that are far apart would show nothing of the structure in space."""
    candidates = past.points.some(20_000)
    some_times = np.linspace(0, len(past.times) - 1, 50).astype(int)
    sample = take(take(past.values, np.unique(some_times), 0), candidates, 2)
    candidates = candidates[np.asarray(np.isfinite(sample).any(axis=(0, 1)))]
    candidates = candidates[np.argsort(past.points.keys[candidates])]  # whatever the order of the input
    positions = np.nan_to_num(past.points.on_sphere()[candidates])
    chosen: list[int] = []
    for _ in range(_CLUSTERS):
        if not candidates.size:
            break
        distances = np.linalg.norm(positions - positions[0], axis=1)
        nearest = np.argsort(distances.round(9), kind="stable")[:_NEIGHBOURS]
        chosen.extend(candidates[nearest])
        candidates = np.delete(candidates, nearest)
        positions = np.delete(positions, nearest, axis=0)
    return np.array(chosen, int)


def _some_runs(past: Cases, points: int) -> np.ndarray:
    """The starts of runs that are spread evenly over the later two thirds of the past."""
    runs = np.unique(past.times.run)
    cases_in_run = points * len(past.times) // len(runs)
    runs = runs[max(_RUN_UP, len(runs) // 3) :]
    most = np.clip(_MOST_CASES // cases_in_run, _FEWEST_RUNS, _MOST_RUNS)
    return runs[np.unique(np.linspace(0, len(runs) - 1, most).astype(int))]
