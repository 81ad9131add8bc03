"""Leaving out of the training those truths that their forecasts show to be mistakes, but not real extremes."""

import functools
import logging
from dataclasses import replace

import numpy as np

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import Times
from ppframe.errors import counted
from ppframe.execution.blocks import map_over_time
from ppframe.execution.kernels import kernel
from ppframe.execution.staging import by_points, by_times, stage
from ppframe.training.selection import strata

#: An error is gross from this many times the upper quartile of their sizes: 8 standard deviations, if they are normal.
_GROSS = 7.0
_FEWEST_PAIRS = 8
#: Weather that a forecast misses lasts a while. So a large error of the same sign, within this time, confirms a truth.
_LASTING = 6 * 3600
#: The values that each case is judged by.
_ERROR, _SPREAD, _TRUTH = range(3)


def without_gross_errors(forecast: Cases, truth: Cases, known: np.ndarray) -> Cases:
    """The truth of each case. Only the `known` times say what errors are usual, so that no fit sees the future."""

    def on_block(block: Block, truth: np.ndarray) -> dict[str, np.ndarray]:
        mean, variance = block.moments()
        return {"cases": np.stack([truth[0] - mean, np.sqrt(variance), truth[0]])}

    times = forecast.times
    cases = by_points(*stage(map_cases(on_block, forecast, truth=truth.values)["cases"]))
    _, stratum = strata(times)
    is_known = np.isin(np.arange(len(times)), known)
    screen = functools.partial(_screened, stratum, is_known, _previous_times(times), _least_gross(forecast.quantity))
    screened = map_over_time(screen, cases)
    values, is_gross = stage(screened["truth"], screened["is_gross"])

    counts = np.asarray(by_times(is_gross, truth.values).sum(axis=(1, 2)))
    if counts.any():
        logging.getLogger("ppframe").warning(
            "left %s out of the training, for gross errors in the truth; the first is at %s",
            counted(int(counts.sum()), "pair"),
            times.text(times.valid[counts > 0].min()),
        )
    return replace(truth, values=by_times(values, truth.values))


def _least_gross(quantity: Quantity) -> float:
    """The smallest error that can be gross, in the quantity's units; 0 if that is not known."""
    if not quantity.known:
        return 0
    ends = quantity.in_own_units((0, quantity.known.gross_error))
    return ends[1] - ends[0] if ends else 0


def _previous_times(times: Times) -> np.ndarray:
    """For each time, the one before it in its run if that is within `_LASTING`, or -1."""
    order = np.lexsort((times.valid, times.run))
    is_same_run = np.diff(times.run[order]) == 0
    is_near = is_same_run & (np.diff(times.valid[order]) <= _LASTING)
    previous = np.full(len(times), -1)
    previous[order[1:][is_near]] = order[:-1][is_near]
    return previous


def _screened(
    stratum: np.ndarray, is_known: np.ndarray, previous: np.ndarray, least: float, cases: np.ndarray
) -> dict[str, np.ndarray]:
    """The truth without its gross errors, and where those were."""
    cases = np.ascontiguousarray(cases)
    size = np.zeros((cases.shape[0], cases.shape[2]), np.float32)
    for each in np.unique(stratum):
        in_stratum = stratum == each
        _measure(cases, np.flatnonzero(in_stratum), np.flatnonzero(in_stratum & is_known), least, size)

    # Only the next time can confirm the start of a real change, and it may do so only if it is known.
    can_confirm = np.flatnonzero((previous >= 0) & is_known)
    following = np.full(len(previous), -1)
    following[previous[can_confirm]] = can_confirm
    is_gross = np.abs(size) > 1
    for neighbour in (previous, following):
        is_confirmed = (neighbour >= 0)[:, None] & (size[neighbour] * np.sign(size) > 0.5)
        is_gross &= ~is_confirmed
    truth = np.where(is_gross, np.nan, cases[:, _TRUTH])
    return {"truth": truth[:, None], "is_gross": is_gross[:, None]}


@kernel
def _measure(cases: np.ndarray, times: np.ndarray, known: np.ndarray, least: float, size: np.ndarray) -> None:
    """Fill in `size`: each error's departure from the usual one, as a share of what would be gross."""
    errors = np.empty(len(known))
    for point in range(cases.shape[2]):
        count = 0
        zeros = 0
        largest = 0.0
        second_largest = 0.0
        for time in known:
            if np.isfinite(cases[time, _ERROR, point]):
                errors[count] = cases[time, _ERROR, point]
                count += 1
                truth = cases[time, _TRUTH, point]
                if truth == 0:
                    zeros += 1
                second_largest = max(second_largest, min(largest, truth))
                largest = max(largest, truth)

        if count >= _FEWEST_PAIRS:
            median = np.sort(errors[:count])[count // 2]
            upper_quartile = np.sort(np.abs(errors[:count] - median))[3 * count // 4]
            limit = max(_GROSS * upper_quartile, least)
            if zeros > 0.1 * count and least == 0:  # what is often 0 has small errors, and yet a long tail
                limit = max(limit, _GROSS * second_largest)
        elif least > 0:  # as in the few days of an update
            median = 0.0
            limit = 3 * least
        else:
            continue
        for time in times:
            departure = cases[time, _ERROR, point] - median
            size[time, point] = departure / max(limit, _GROSS * cases[time, _SPREAD, point])
