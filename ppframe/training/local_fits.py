"""Handing pairs to a method, and fitting each point of a partition by itself."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ppframe.contract.learners import Learner
from ppframe.contract.pairs import Pairs
from ppframe.cubes.block import Context
from ppframe.models.fits import COEFFICIENT_NAME, MEAN_RANGE, PAIRS, STATUS
from ppframe.models.training_range import range_of, records_range
from ppframe.status import Status
from ppframe.training.partitions import Partition, Sets

#: Coefficients by name, with the points last.
Estimate = Mapping[str, np.ndarray]
#: Rows and columns of the fits, in step with each other; and their counts of pairs, or their status and coefficients.
Entries = tuple[np.ndarray, np.ndarray, Estimate]


def least_needed(method: Learner, blank: Pairs) -> tuple[int, int]:
    """Pairs and runs. Fits that add up may each be of a single day; whether the sum is enough shows when it is used."""
    return (1, 1) if method.needs.adds_up else (method.min_pairs or method.pairs_needed(blank.form), method.min_runs)


def least_of_a_point(method: Learner, blank: Pairs) -> tuple[int, int]:
    """The same for a point's own fit. Drawn towards the global fit, it can do with very little."""
    pairs, runs = least_needed(method, blank)
    return method.min_pairs or 1 if method.needs.shrinks else pairs, runs


def fit_each_point(
    method: Learner, blank: Pairs, sets: Sets, pooled: Mapping[int, Estimate], partition: Partition
) -> list[Entries]:
    """`blank` has no pairs, and all else that `Pairs` tell a method."""
    together, columns = blank.dimensions, partition.points
    counts, gathered, least = [], [], least_of_a_point(method, blank)
    for row, training in sets.items():
        usable = partition.usable(training)
        pairs, runs = partition.count(training, usable)
        enough = (pairs >= least[0]) & (runs >= least[1])
        counts.append(pairs)
        # The dimensions of a joint forecast stay together; those without enough are left empty.
        if (points := np.flatnonzero(enough.reshape(-1, together).any(axis=1).repeat(together))).size:
            usable = usable & enough if together > 1 else usable
            gathered.append((row, points, enough[points], *partition.gather(training, points, usable)))
    entries: list[Entries] = [
        (np.repeat(list(sets), len(columns)), np.tile(columns, len(sets)), {PAIRS: np.concatenate(counts)})
    ]

    def kind(row: int, truth: np.ndarray) -> object:
        """Sets of a kind are fitted in one call. One with a global fit to draw on is alone, unless it is a window."""
        return len(truth), pooled and (common.key if (common := sets[row].common) else row)

    for _, alike in itertools.groupby(gathered, lambda each: kind(each[0], each[-1])):
        rows, fitted, has_pairs, predictors, truth = zip(*alike, strict=True)
        borrowed = _at_each_point([pooled[row] for row in rows], list(map(len, fitted))) if pooled else None
        result = estimate(method, blank, predictors, truth, borrowed)
        result[STATUS] = np.where(np.concatenate(has_pairs), result[STATUS], Status.TOO_FEW_PAIRS)
        entries.append((np.repeat(rows, list(map(len, fitted))), columns[np.concatenate(fitted)], result))
    return entries


def _at_each_point(fits: Sequence[Estimate], points: Sequence[int]) -> Estimate:
    """The global fits of windows, each for so many points. The coefficients that they share stay as they are."""
    return {
        name: own if own is fits[-1][name] else np.concatenate([each[name] for each in fits], -1).repeat(points, -1)
        for name, own in fits[0].items()
    }


def as_pairs(
    method: Learner,
    blank: Pairs,
    predictors: Sequence[np.ndarray],
    truth: Sequence[np.ndarray],
    pooled: Estimate | None,
) -> Pairs:
    """The points of several gatherings side by side, in arrays of their own."""
    needs = method.needs
    if records_range(method, blank.form):
        predictors = [each[1:] for each in predictors]
    values = _side_by_side(predictors)
    if needs.context:
        values, context = np.split(values, [-len(Context._fields)])
        blank = replace(blank, context=Context(*context))
    if pooled is not None:
        pooled = {"status" if name == STATUS else name: each for name, each in pooled.items() if name != MEAN_RANGE}
    pooled = pooled if needs.borrows else None
    return replace(blank, predictors=values, truth=_side_by_side(truth), pooled=pooled)


def estimate(
    method: Learner,
    blank: Pairs,
    predictors: Sequence[np.ndarray],
    truth: Sequence[np.ndarray],
    pooled: Estimate | None,
) -> dict[str, np.ndarray]:
    """The method's estimate, checked, with every list as an array of objects, and each point's status and range."""
    pairs = as_pairs(method, blank, predictors, truth, pooled)
    with np.errstate(invalid="ignore", divide="ignore"):
        given, points = dict(method.estimate(pairs)), pairs.truth.shape[1]
    status = np.broadcast_to(given.pop("status", Status.CALIBRATED), points)
    result = {name: _listed(name, each) if isinstance(each, list) else each for name, each in given.items()}
    for name, values in result.items():
        if not COEFFICIENT_NAME.fullmatch(name):
            raise TypeError(f"{name!r} cannot name a coefficient: it must be a plain word that model files do not use")
        if (shape := np.shape(values))[-1:] != (points,):
            raise TypeError(f"the coefficient {name} must end in an axis of points, not have the shape {shape}")
    if records_range(method, blank.form):
        result[MEAN_RANGE] = _mean_range(predictors, pooled if method.needs.shrinks else None)
    return result | {STATUS: status}


def _mean_range(predictors: Sequence[np.ndarray], pooled: Estimate | None) -> np.ndarray:
    """The first row of the predictors is the raw mean. A fit that is shrunk towards `pooled` has that fit's range."""
    own = np.concatenate([range_of(each[0]) for each in predictors], axis=-1)
    return own if pooled is None else np.broadcast_to(pooled[MEAN_RANGE], own.shape)


def _listed(name: str, arrays: list[Any]) -> np.ndarray:
    result = np.empty(len(arrays), object)
    for point, array in enumerate(arrays):
        result[point] = array = np.asarray(array)
        if array.dtype.kind not in "biufU":
            raise TypeError(f"the coefficient {name} must hold numbers, booleans or text, not {array.dtype}")
    return result


def _side_by_side(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate(arrays, -1, np.empty((*arrays[0].shape[:-1], sum(each.shape[-1] for each in arrays))))
