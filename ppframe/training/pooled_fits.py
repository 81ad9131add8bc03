"""Fits of many points together. Each partition runs `draw_pairs`, and `fit_draws` then fits all that they drew."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ppframe.execution.kernels import kernel
from ppframe.models.fits import GLOBAL, PAIRS
from ppframe.models.sums import Minimum, sum_of_estimates
from ppframe.numerics.random import mix
from ppframe.training.estimating import Estimate, Estimator, Sample
from ppframe.training.fit_store import Entries
from ppframe.training.partitions import Partition, Sets
from ppframe.training.selection import TrainingSet

#: The sample of points that `Learner.shared_coefficients` gets has about this many pairs.
_SHARED_PAIRS = 20_000
#: It has no fewer points than this.
_SHARED_POINTS = 30


class Draw(NamedTuple):
    """What a partition gives to one pooled fit."""

    #: The pairs that were drawn, in order of time: as (value, pair) and as (pair,).
    predictors: np.ndarray
    truth: np.ndarray
    #: How many of them are from each time.
    pairs_at_time: np.ndarray
    #: How many pairs there were to draw from, and from which runs.
    available_pairs: int
    runs: np.ndarray
    #: In place of the pairs, if the partition has fitted them itself.
    estimate: Estimate | None = None


class Candidates(NamedTuple):
    """A partition's points that could be in the sample for the shared coefficients."""

    sample: Sample
    #: For each point: its hash, which gives an order that does not depend on the partitions; and its number of pairs.
    keys: np.ndarray
    pairs: np.ndarray


class RowDraws(NamedTuple):
    """All that a partition gives for one training set."""

    by_column: dict[int, Draw]
    candidates: Candidates | None
    #: Whether the set is a window, which may be fitted beside others.
    is_window: bool


class PooledFits(NamedTuple):
    entries: list[Entries]
    #: For each row that has a global fit: what its single points may borrow.
    global_fits: dict[int, Estimate]


# Drawing, in each partition


def draw_pairs(
    estimator: Estimator, sets: Sets, shares: Mapping[int, np.ndarray], partition: Partition
) -> dict[int, RowDraws]:
    """`shares` says for each row how much of each column's pairs to draw."""
    wants_sample = estimator.method.needs.borrows and estimator.fits_each_point
    draws = {}
    for row, training in sets.items():
        usable = partition.usable(training)
        by_column = _draw_for_each_column(estimator, training, shares[row], partition, usable)
        is_window = training.common is not None
        candidates = None
        if wants_sample and not is_window:  # a window's shared coefficients come from its common part
            candidates = _candidates_for_sample(estimator, training, partition, usable)
        draws[row] = RowDraws(by_column, candidates, is_window)
    return draws


def _draw_for_each_column(
    estimator: Estimator, training: TrainingSet, shares: np.ndarray, partition: Partition, usable: np.ndarray
) -> dict[int, Draw]:
    times = partition.find(training.times)
    predictors, truth = partition.take(training, partition.own)
    gathers_pairs = estimator.rules.gathers_pairs
    draws = {}
    for column, points in partition.pooled_columns():
        chosen = usable[:, partition.own][:, points]
        available_pairs = chosen.sum()
        runs = partition.runs[times][chosen.any(axis=1)]
        if shares[column] < 1:
            threshold = np.uint64(shares[column] * 2.0**64)
            chosen = _thinned(chosen.copy(), partition.time_keys[times], partition.point_keys[points], threshold)
        kept = slice(None) if chosen.all() else chosen.ravel()  # a slice makes no copy
        draw = Draw(
            predictors=predictors[..., points].reshape(len(predictors), -1)[:, kept],
            truth=truth[:, points].ravel()[kept],
            pairs_at_time=chosen.sum(axis=1),
            available_pairs=available_pairs,
            runs=runs,
        )
        if available_pairs and not gathers_pairs:
            estimate = estimator.estimate([_as_one_point(draw.predictors, draw.truth)])
            draw = draw._replace(predictors=np.empty(0), truth=np.empty(0), estimate=estimate)
        draws[column] = draw
    return draws


@kernel
def _thinned(paired: np.ndarray, time_keys: np.ndarray, point_keys: np.ndarray, below: np.uint64) -> np.ndarray:
    """A case is kept by the hash of its time and point, so the choice depends on neither blocks nor order."""
    for time in range(paired.shape[0]):
        for point in range(paired.shape[1]):
            paired[time, point] &= mix(time_keys[time] ^ point_keys[point]) < below
    return paired


def _candidates_for_sample(
    estimator: Estimator, training: TrainingSet, partition: Partition, usable: np.ndarray
) -> Candidates | None:
    pairs, runs = partition.count(training, usable)
    minimum = estimator.minimum_at_a_point
    points = np.flatnonzero((pairs >= minimum.pairs) & (runs >= minimum.runs))
    if not points.size:
        return None
    points = points[_first_points(partition.point_keys[points], pairs[points])]
    return Candidates(partition.gather(training, points, usable), partition.point_keys[points], pairs[points])


def _first_points(keys: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """As many as the sample takes, in the order of their keys."""
    order = np.argsort(keys)
    within_budget = int(np.searchsorted(np.cumsum(pairs[order]), _SHARED_PAIRS, side="right"))
    return order[: max(_SHARED_POINTS, within_budget)]


# Fitting, in one place


def fit_draws(estimator: Estimator, *partitions: dict[int, RowDraws]) -> PooledFits:
    """For each row: the global fit, the fit of each group, and the shared coefficients."""
    rows = {row: [each[row] for each in partitions] for row in partitions[0]}
    fits_of_windows = _fit_windows(estimator, rows)
    result = PooledFits([], {})
    for row, parts in rows.items():
        draws = _draws_for(GLOBAL, parts)
        global_fit = fits_of_windows.get(row) or _fit_column(estimator, draws, None)
        result.entries.append(_entries(row, GLOBAL, draws, global_fit))
        if global_fit is None:
            continue
        groups = {column for part in parts for column in part.by_column} - {GLOBAL}
        for group in sorted(groups):
            draws = _draws_for(group, parts)
            result.entries.append(_entries(row, group, draws, _fit_column(estimator, draws, global_fit)))
        if candidates := [part.candidates for part in parts if part.candidates]:
            shared = estimator.shared_coefficients(_sample_of(candidates), global_fit)
            global_fit = {**global_fit, **shared}
        result.global_fits[row] = global_fit
    return result


def _fit_column(estimator: Estimator, draws: Sequence[Draw], global_fit: Estimate | None) -> Estimate | None:
    """None if there are too few pairs."""
    if not _is_enough(draws, estimator.minimum):
        return None
    if estimates := [each.estimate for each in draws if each.estimate]:
        return sum_of_estimates(estimates)
    predictors, truth = _joined(draws)
    return estimator.estimate([_as_one_point(predictors, truth)], global_fit)


def _fit_windows(estimator: Estimator, rows: Mapping[int, list[RowDraws]]) -> dict[int, Estimate]:
    """The global fits of many small windows in one call, each as a point. The shorter are filled up with gaps."""
    if not estimator.rules.gathers_pairs:
        return {}
    minimum = estimator.minimum
    windows = {}
    for row, parts in rows.items():
        draws = _draws_for(GLOBAL, parts)
        if parts[0].is_window and _is_enough(draws, minimum):
            windows[row] = _joined(draws)
    if len(windows) < 2:
        return {}

    width = max(len(predictors) for predictors, _ in windows.values())
    length = max(len(truth) for _, truth in windows.values())
    padded = Sample(np.full((width, length, len(windows)), np.nan), np.full((length, len(windows)), np.nan))
    for point, (predictors, truth) in enumerate(windows.values()):
        padded.predictors[:, : len(truth), point] = predictors
        padded.truth[: len(truth), point] = truth
    estimate = estimator.estimate([padded])
    fits: dict[int, Estimate] = {}
    for point, row in enumerate(windows):
        fits[row] = {name: values[..., point : point + 1] for name, values in estimate.items()}
    return fits


def _draws_for(column: int, parts: Sequence[RowDraws]) -> list[Draw]:
    return [part.by_column[column] for part in parts if column in part.by_column]


def _is_enough(draws: Sequence[Draw], minimum: Minimum) -> bool:
    pairs = sum(each.available_pairs for each in draws)
    runs = {run for each in draws for run in each.runs.tolist()}
    return bool(pairs >= minimum.pairs and len(runs) >= minimum.runs)


def _joined(draws: Sequence[Draw]) -> tuple[np.ndarray, np.ndarray]:
    """The predictors and the truth of all the draws in order of time, which does not depend on the partitions."""
    if len(draws) == 1:
        return draws[0].predictors, draws[0].truth
    times = np.arange(len(draws[0].pairs_at_time), dtype=np.int32)
    time_of_pair = np.concatenate([np.repeat(times, each.pairs_at_time) for each in draws])
    order = np.argsort(time_of_pair, kind="stable")
    predictors = np.concatenate([each.predictors for each in draws], axis=1)[:, order]
    truth = np.concatenate([each.truth for each in draws])[order]
    return predictors, truth


def _as_one_point(predictors: np.ndarray, truth: np.ndarray) -> Sample:
    return Sample(predictors[..., None], truth[:, None])


def _sample_of(candidates: Sequence[Candidates]) -> Sample:
    keys = np.concatenate([each.keys for each in candidates])
    pairs = np.concatenate([each.pairs for each in candidates])
    chosen = _first_points(keys, pairs)
    predictors = np.concatenate([each.sample.predictors for each in candidates], axis=-1)
    truth = np.concatenate([each.sample.truth for each in candidates], axis=-1)
    return Sample(predictors[..., chosen], truth[:, chosen])


def _entries(row: int, column: int, draws: Sequence[Draw], fit: Estimate | None) -> Entries:
    arrays = {PAIRS: np.array([sum(each.available_pairs for each in draws)])}
    arrays.update(fit or {})
    return Entries(np.array([row]), np.array([column]), arrays)
