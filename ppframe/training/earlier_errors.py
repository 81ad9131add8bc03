"""The errors that a forecast has made before each of its leads."""

import functools
import logging

import numpy as np

from ppframe.contract.learners import Adjuster
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.times import Times
from ppframe.errors import InputError
from ppframe.execution.blocks import Array, block_size, map_over_time, run_blocks, spans
from ppframe.execution.kernels import kernel
from ppframe.execution.labels import position
from ppframe.execution.staging import by_points, by_times, stage


def errors_of(method: Adjuster, forecast: Cases, truth: Array) -> Array:
    """As (time, error, point)."""
    return map_cases(
        lambda block, truth: {"errors": method.errors(block, truth[0])},
        forecast,
        context=method.needs.context,
        truth=truth,
    )["errors"]


def previous_run(method: Adjuster) -> int:
    """In seconds before a run."""
    return round(3600 * method.needs.previous_run)


def lags_of(method: Adjuster, times: Times) -> np.ndarray:
    """Every gap between two leads, in seconds, that the method looks back over."""
    leads, older = np.unique(times.lead), previous_run(method)
    if len(leads) < 2:
        raise InputError(f"{method.name} needs forecasts of several leads")
    gaps = np.unique(
        np.concatenate(
            [(leads[:, None] - leads).ravel(), (leads[:, None] - leads[leads < leads[0] + older] + older).ravel()]
        )
    )
    gaps = gaps[gaps > 0]
    reach = (
        round(3600 * min(method.look_back, 1e9)) if method.look_back else method.needs.lags * np.median(np.diff(leads))
    )
    if reach < gaps[0]:
        logging.getLogger("ppframe").warning(
            "look_back = %g is less than the shortest lag, so that is used: %g h", method.look_back, gaps[0] / 3600
        )
    return gaps[gaps <= max(reach, gaps[0])]


def earlier_times(method: Adjuster, times: Times, lags: np.ndarray) -> np.ndarray:
    """For each time, the one that is valid earlier by each lag, or -1.

    It is of the same run; or, before that run's first lead, of the previous run.
    """
    lead = times.lead[:, None] - lags
    before = previous_run(method) * (lead < times.lead.min())
    runs, run = np.unique(times.run, return_inverse=True)
    leads, own = np.unique(times.lead, return_inverse=True)
    table = np.full((len(runs) + 1, len(leads) + 1), -1)
    table[run, own] = np.arange(len(times))
    return table[position(runs, times.run[:, None] - before), position(leads, lead + before)]


def absent_times(method: Adjuster, times: Times, lags: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """Where `earlier_times` is -1 only because it lacks the previous run, which would have had those `leads`."""
    lead = times.lead[:, None] - lags
    return (
        (lead < times.lead.min())
        & np.isin(lead + previous_run(method), leads)
        & (earlier_times(method, times, lags) < 0)
    )


def known_errors(errors: Array, earlier: np.ndarray) -> dict[str, Array]:
    """The arrays of `Errors` for every case, as (time, error, point)."""
    known = map_over_time(functools.partial(_known_errors, earlier), by_points(*stage(errors)))
    return {name: by_times(held, errors) for name, held in zip(known, stage(*known.values()), strict=True)}


def _known_errors(earlier: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
    errors = np.require(errors, requirements=["C", "W"])
    latest, mean = np.empty_like(errors), np.empty_like(errors)
    lag = np.empty((len(errors), 1, errors.shape[2]), np.int16)
    any_known = np.isfinite(errors).any(axis=(1, 2))
    earlier = np.where(any_known[earlier], earlier, -1)
    blocks = spans(len(errors), block_size() // errors[0].size // 4)
    run_blocks(lambda when: _scan(errors, earlier[when], latest[when], mean[when], lag[when]), blocks)
    return {"latest": latest, "mean": mean, "lag": lag}


@kernel
def _scan(errors: np.ndarray, earlier: np.ndarray, latest: np.ndarray, mean: np.ndarray, lag: np.ndarray) -> None:
    _, size, points = errors.shape
    count, total = np.empty((size, points), np.int32), np.empty((size, points))
    for time in range(len(earlier)):
        count[:], total[:], lag[time] = 0, 0.0, -1
        for back in range(earlier.shape[1] - 1, -1, -1):
            source = earlier[time, back]
            if source >= 0:
                for row in range(size):
                    for point in range(points):
                        error = errors[source, row, point]
                        count[row, point] += error == error
                        total[row, point] += error if error == error else 0.0
                        lag[time, 0, point] = back if error == error else lag[time, 0, point]
        for row in range(size):
            for point in range(points):
                back = lag[time, 0, point]
                latest[time, row, point] = errors[earlier[time, back], row, point] if back >= 0 else np.nan
                mean[time, row, point] = total[row, point] / count[row, point]
