"""The errors that a forecast has made before each of its leads."""

import functools
import logging

import numpy as np

from ppframe.contract.learners import Adjuster
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.times import Times
from ppframe.errors import InputError
from ppframe.execution.blocks import Array, block_size, map_over_time, run_blocks, spans
from ppframe.execution.kernels import kernel
from ppframe.execution.labels import position
from ppframe.execution.staging import by_points, by_times, stage


def errors_of(method: Adjuster, forecast: Cases, truth: Array) -> Array:
    """The method's errors of every case, as (time, error, point)."""

    def on_block(block: Block, truth: np.ndarray) -> dict[str, np.ndarray]:
        return {"errors": method.errors(block, truth[0])}

    return map_cases(on_block, forecast, context=method.needs.context, truth=truth)["errors"]


def previous_run(method: Adjuster) -> int:
    """How many seconds before a run the one starts whose errors the method also uses."""
    return round(3600 * method.needs.previous_run)


def lags_of(method: Adjuster, times: Times) -> np.ndarray:
    """Every gap between two leads, in seconds, that the method looks back over."""
    leads = np.unique(times.lead)
    if len(leads) < 2:
        raise InputError(f"{method.name} needs forecasts of several leads")
    # The previous run serves for the times before this run's first lead.
    offset = previous_run(method)
    leads_of_previous = leads[leads < leads[0] + offset] - offset
    gaps = np.unique(leads[:, None] - np.concatenate([leads, leads_of_previous]))
    gaps = gaps[gaps > 0]

    if method.look_back:
        longest = round(3600 * min(method.look_back, 1e9))  # the option may be infinite
    else:
        longest = method.needs.lags * np.median(np.diff(leads))
    if longest < gaps[0]:
        logging.getLogger("ppframe").warning(
            "look_back = %g is less than the shortest lag, so that is used: %g h", method.look_back, gaps[0] / 3600
        )
    return gaps[gaps <= max(longest, gaps[0])]


def earlier_times(method: Adjuster, times: Times, lags: np.ndarray) -> np.ndarray:
    """For each time, the one that is valid earlier by each lag, or -1.

    It is of the same run; or, before that run's first lead, of the previous run.
    """
    runs, run_of_time = np.unique(times.run, return_inverse=True)
    leads, lead_of_time = np.unique(times.lead, return_inverse=True)
    # The extra row and column are for the index -1, of a run or a lead that is not found.
    time_at = np.full((len(runs) + 1, len(leads) + 1), -1)
    time_at[run_of_time, lead_of_time] = np.arange(len(times))

    lagged_lead = times.lead[:, None] - lags
    offset = np.where(lagged_lead < leads[0], previous_run(method), 0)
    earlier_run = position(runs, times.run[:, None] - offset)
    earlier_lead = position(leads, lagged_lead + offset)
    return time_at[earlier_run, earlier_lead]


def absent_times(method: Adjuster, times: Times, lags: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """Where `earlier_times` is -1 only because it lacks the previous run, which would have had those `leads`."""
    lagged_lead = times.lead[:, None] - lags
    is_before_run = lagged_lead < times.lead.min()
    is_in_previous_run = np.isin(lagged_lead + previous_run(method), leads)
    is_lacking = earlier_times(method, times, lags) < 0
    return is_before_run & is_in_previous_run & is_lacking


def known_errors(errors: Array, earlier: np.ndarray) -> dict[str, Array]:
    """The arrays of `Errors` for every case, as (time, error, point)."""
    series = by_points(*stage(errors))
    known = map_over_time(functools.partial(_known_errors, earlier), series)
    staged = stage(*known.values())
    return {name: by_times(each, errors) for name, each in zip(known, staged, strict=True)}


def _known_errors(earlier: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
    errors = np.require(errors, requirements=["C", "W"])
    latest = np.empty_like(errors)
    mean = np.empty_like(errors)
    lag = np.empty((len(errors), 1, errors.shape[2]), np.int16)
    any_known = np.isfinite(errors).any(axis=(1, 2))
    earlier = np.where(any_known[earlier], earlier, -1)

    def summarise(when: slice) -> None:
        _summarise_earlier(errors, earlier[when], latest[when], mean[when], lag[when])

    run_blocks(summarise, spans(len(errors), block_size() // errors[0].size // 4))
    return {"latest": latest, "mean": mean, "lag": lag}


@kernel
def _summarise_earlier(
    errors: np.ndarray, earlier: np.ndarray, latest: np.ndarray, mean: np.ndarray, lag: np.ndarray
) -> None:
    """Fill in, for each time, the latest of its earlier errors, their mean, and the index of the latest one's lag."""
    _, size, points = errors.shape
    count = np.empty((size, points), np.int32)
    total = np.empty((size, points))
    for time in range(len(earlier)):
        count[:] = 0
        total[:] = 0.0
        lag[time] = -1
        # From the longest lag to the shortest, so that the latest error is the last to be noted.
        for back in range(earlier.shape[1] - 1, -1, -1):
            source = earlier[time, back]
            if source >= 0:
                for row in range(size):
                    for point in range(points):
                        error = errors[source, row, point]
                        is_known = not np.isnan(error)
                        count[row, point] += is_known
                        total[row, point] += error if is_known else 0.0
                        lag[time, 0, point] = back if is_known else lag[time, 0, point]
        for row in range(size):
            for point in range(points):
                back = lag[time, 0, point]
                latest[time, row, point] = errors[earlier[time, back], row, point] if back >= 0 else np.nan
                mean[time, row, point] = total[row, point] / count[row, point]
