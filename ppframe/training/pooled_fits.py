"""Fits of many points together. Each partition gives its share of the pairs, and those are then fitted in one place."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ppframe.contract.learners import Learner
from ppframe.contract.pairs import Pairs
from ppframe.execution.kernels import kernel
from ppframe.models.fits import GLOBAL, PAIRS, STATUS
from ppframe.numerics.random import mix
from ppframe.training.local_fits import Entries, Estimate, as_pairs, estimate, least_needed, least_of_a_point
from ppframe.training.partitions import Partition, Sets
from ppframe.training.selection import TrainingSet

#: Beside the columns of the fits: the sample of points that `Learner.shared_coefficients` gets.
_SAMPLE = -2
# It has this many pairs, and no fewer than this many points.
_SHARED_PAIRS, _SHARED_POINTS = 20_000, 30


class Draw(NamedTuple):
    """The pairs that a partition gives to one fit, as (value, pair); or to the sample, as (value, pair, point)."""

    predictors: np.ndarray
    truth: np.ndarray
    #: What puts the last axis in an order that does not depend on the partitions.
    keys: np.ndarray
    #: How many pairs there were to draw from, in all or for each point; and from which runs.
    pairs: np.ndarray
    runs: np.ndarray
    #: In place of the pairs, if the method's fits add up.
    estimate: Estimate | None = None
    #: Whether it is a window that may be fitted beside others.
    is_window: bool = False


#: By row and column.
Draws = dict[int, dict[int, Draw]]


def draw(method: Learner, blank: Pairs, sets: Sets, shares: Mapping[int, np.ndarray], partition: Partition) -> Draws:
    """`shares` says how much of each column's pairs to draw."""
    draws: Draws = {row: {} for row in sets}
    needs = method.needs
    for row, training in sets.items():
        usable, times = partition.usable(training), partition.find(training.times)
        predictors, truth = partition.take(training, partition.own)
        for column in [
            GLOBAL,
            *(() if partition.groups is None else np.setdiff1d(partition.groups, [GLOBAL]).tolist()),
        ]:
            own = slice(None) if column == GLOBAL else np.flatnonzero(partition.groups == column)
            chosen = usable[:, partition.own][:, own]
            pairs, runs = chosen.sum(), partition.runs[times][chosen.any(axis=1)]
            if (share := shares[row][column]) < 1:
                keys = partition.time_keys[times], partition.point_keys[own]
                chosen = _thinned(chosen.copy(), *keys, np.uint64(share * 2.0**64))
            keep = slice(None) if chosen.all() else chosen.ravel()
            x, y = predictors[..., own].reshape(len(predictors), -1)[:, keep], truth[:, own].ravel()[keep]
            drawn = Draw(x, y, chosen.sum(axis=1), pairs, runs, is_window=training.common is not None)
            if needs.adds_up and pairs:
                result = estimate(method, blank, [x[..., None]], [y[:, None]], None)
                drawn = drawn._replace(predictors=np.empty(0), truth=np.empty(0), estimate=result)
            draws[row][column] = drawn
        if needs.borrows and method.pooling not in ("global", "groups") and training.common is None:
            draws[row] |= _sample(method, blank, training, partition, usable)
    return draws


def fit_together(method: Learner, blank: Pairs, *parts: Draws) -> tuple[list[Entries], dict[int, Estimate]]:
    """The fits; and for each row that has a global one, what its single points may draw on."""
    entries: list[Entries] = []
    pooled: dict[int, Estimate] = {}
    windows = _fit_windows(method, blank, parts)
    for row in parts[0]:
        for column in sorted({column for part in parts for column in part[row]} - {_SAMPLE}):
            draws = [part[row][column] for part in parts if column in part[row]]
            result = (column == GLOBAL and windows.get(row)) or _fit(method, blank, draws, pooled.get(row))
            count = {PAIRS: np.array([sum(each.pairs for each in draws)])}
            entries.append((np.array([row]), np.array([column]), {**count, **(result or {})}))
            if column == GLOBAL:
                if result is None:
                    break
                pooled[row] = result
        if row in pooled and (samples := [part[row][_SAMPLE] for part in parts if _SAMPLE in part[row]]):
            predictors, truth, keys, pairs = (np.concatenate([each[i] for each in samples], axis=-1) for i in range(4))
            chosen = _first_points(keys, pairs)
            sample = as_pairs(method, blank, [predictors[..., chosen]], [truth[:, chosen]], pooled[row])
            with np.errstate(invalid="ignore", divide="ignore"):
                pooled[row] = {**pooled[row], **method.shared_coefficients(sample)}
    return entries, pooled


@kernel
def _thinned(paired: np.ndarray, time_keys: np.ndarray, point_keys: np.ndarray, below: np.uint64) -> np.ndarray:
    """Each case draws its lot by its own identity, so the choice depends on neither blocks nor order."""
    for time in range(paired.shape[0]):
        for point in range(paired.shape[1]):
            paired[time, point] &= mix(time_keys[time] ^ point_keys[point]) < below
    return paired


def _fit_windows(method: Learner, blank: Pairs, parts: Sequence[Draws]) -> dict[int, Estimate]:
    """The global fits of many small windows in one call, each as a point. The shorter are filled up with gaps."""
    draws = {row: [part[row][GLOBAL] for part in parts] for row, own in parts[0].items() if own[GLOBAL].is_window}
    least = least_needed(method, blank)
    pairs = {row: _joined(each) for row, each in draws.items() if _is_enough(each, *least)}
    if len(pairs) < 2 or method.needs.adds_up:
        return {}
    length = max(len(truth) for _, truth in pairs.values())
    values = np.full((len(next(iter(pairs.values()))[0]) + 1, length, len(pairs)), np.nan)
    for place, (predictors, truth) in enumerate(pairs.values()):
        values[:-1, : len(truth), place], values[-1, : len(truth), place] = predictors, truth
    result = estimate(method, blank, [values[:-1]], [values[-1]], None)
    return {row: {name: each[..., at : at + 1] for name, each in result.items()} for at, row in enumerate(pairs)}


def _fit(method: Learner, blank: Pairs, draws: Sequence[Draw], pooled: Estimate | None) -> Estimate | None:
    if not _is_enough(draws, *least_needed(method, blank)):
        return None
    if estimates := [each.estimate for each in draws if each.estimate]:
        stacks = {name: np.array([each[name] for each in estimates]) for name in estimates[0]}
        return {name: stack.max(axis=0) if name == STATUS else stack.sum(axis=0) for name, stack in stacks.items()}
    predictors, truth = _joined(draws)
    return estimate(method, blank, [predictors[..., None]], [truth[:, None]], pooled)


def _is_enough(draws: Sequence[Draw], least_pairs: int, least_runs: int) -> bool:
    runs = {run for each in draws for run in each.runs.tolist()}
    return bool(sum(each.pairs for each in draws) >= least_pairs) and len(runs) >= least_runs


def _joined(draws: Sequence[Draw]) -> tuple[np.ndarray, np.ndarray]:
    if len(draws) == 1:
        return draws[0].predictors, draws[0].truth
    # The keys count the pairs at each time.
    times = np.concatenate([np.repeat(np.arange(len(each.keys), dtype=np.int32), each.keys) for each in draws])
    order = np.argsort(times, kind="stable")
    predictors = np.concatenate([each.predictors for each in draws], axis=1)[:, order]
    return predictors, np.concatenate([each.truth for each in draws])[order]


def _sample(
    method: Learner, blank: Pairs, training: TrainingSet, partition: Partition, usable: np.ndarray
) -> dict[int, Draw]:
    """The partition's points that could be in the sample."""
    (pairs, runs), least = partition.count(training, usable), least_of_a_point(method, blank)
    if not (points := np.flatnonzero((pairs >= least[0]) & (runs >= least[1]))).size:
        return {}
    points = points[_first_points(partition.point_keys[points], pairs[points])]
    predictors, truth = partition.gather(training, points, usable)
    return {_SAMPLE: Draw(predictors, truth, partition.point_keys[points], pairs[points], runs[:0])}


def _first_points(keys: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """As many as the sample takes, in the order of their keys."""
    order = np.argsort(keys)
    return order[: max(_SHARED_POINTS, int(np.searchsorted(np.cumsum(pairs[order]), _SHARED_PAIRS, side="right")))]
