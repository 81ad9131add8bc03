"""Leaving out of the training those truths that their forecasts show to be mistakes, but not real extremes."""

import functools
import logging
from dataclasses import replace

import numpy as np

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.errors import counted
from ppframe.execution.blocks import map_over_time
from ppframe.execution.kernels import kernel
from ppframe.execution.staging import by_points, by_times, stage
from ppframe.training.selection import strata

#: An error is gross from this many times the upper quartile of their sizes: 8 standard deviations, if they are normal.
_GROSS = 7.0
_FEWEST_PAIRS = 8
#: The weather that a forecast misses lasts: a large error this near in time, on the same side, bears a truth out.
_LASTING = 6 * 3600


def without_gross_errors(forecast: Cases, truth: Cases, known: np.ndarray) -> Cases:
    """The truth of each case. Only the `known` times say what errors are usual, so that no fit sees the future."""

    def on_block(block: Block, truth: np.ndarray) -> dict[str, np.ndarray]:
        mean, variance = block.moments()
        return {"rows": np.stack([truth[0] - mean, np.sqrt(variance), truth[0]])}

    quantity, times = forecast.quantity, forecast.times
    entry = quantity.known
    least = (entry and quantity.in_own_units((0, entry.gross_error))) or (0, 0)
    rows = by_points(*stage(map_cases(on_block, forecast, truth=truth.values)["rows"]))
    order = np.lexsort((times.valid, times.run))
    before = np.full(len(times), -1)
    near = (np.diff(times.run[order]) == 0) & (np.diff(times.valid[order]) <= _LASTING)
    before[order[1:][near]] = order[:-1][near]
    judge = functools.partial(
        _judged, strata(times)[1], np.isin(np.arange(len(times)), known), before, least[1] - least[0]
    )
    judged = map_over_time(judge, rows)
    values, gross = (by_times(each, truth.values) for each in stage(judged["truth"], judged["gross"]))
    if (counts := np.asarray(gross.sum(axis=(1, 2)))).any():
        logging.getLogger("ppframe").warning(
            "left %s out of the training, for gross errors in the truth; the first is at %s",
            *(counted(int(counts.sum()), "pair"), times.text(times.valid[counts > 0].min())),
        )
    return replace(truth, values=values)


def _judged(
    stratum: np.ndarray, known: np.ndarray, before: np.ndarray, least: float, rows: np.ndarray
) -> dict[str, np.ndarray]:
    rows = np.ascontiguousarray(rows)
    size = np.zeros(rows.shape[::2], np.float32)
    for each in np.unique(stratum):
        _measure(rows, np.flatnonzero(stratum == each), np.flatnonzero((stratum == each) & known), least, size)
    # A truth that is the start of a real change is borne out only by the next, which a known time alone may be.
    after = np.full(len(before), -1)
    after[before[(before >= 0) & known]] = np.flatnonzero((before >= 0) & known)
    gross = np.abs(size) > 1
    for neighbour in (before, after):
        gross &= ~((neighbour >= 0)[:, None] & (size[neighbour] * np.sign(size) > 0.5))
    return {"truth": np.where(gross, np.nan, rows[:, 2])[:, None], "gross": gross[:, None]}


@kernel
def _measure(rows: np.ndarray, times: np.ndarray, known: np.ndarray, least: float, size: np.ndarray) -> None:
    """Each error's departure from the usual one, as a share of what would be gross."""
    errors = np.empty(len(known))
    for point in range(rows.shape[2]):
        count, zeros, largest, second = 0, 0, 0.0, 0.0
        for time in known:
            if np.isfinite(rows[time, 0, point]):
                errors[count], truth = rows[time, 0, point], rows[time, 2, point]
                count, zeros = count + 1, zeros + (truth == 0)
                largest, second = max(largest, truth), max(second, min(largest, truth))
        if count >= _FEWEST_PAIRS:
            usual = np.sort(errors[:count])[count // 2]
            limit = max(_GROSS * np.sort(np.abs(errors[:count] - usual))[3 * count // 4], least)
            # What is mostly 0 has small errors, and yet a long tail.
            limit = max(limit, _GROSS * second) if zeros > 0.1 * count and least == 0 else limit
            for time in times:
                size[time, point] = (rows[time, 0, point] - usual) / max(limit, _GROSS * rows[time, 1, point])
        elif least > 0:  # as in the few days of an update
            for time in times:
                size[time, point] = rows[time, 0, point] / max(3 * least, _GROSS * rows[time, 1, point])
