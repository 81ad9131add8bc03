"""Fits of many points together. Each excerpt gives its share of the pairs, and those are then fitted in one place."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ppframe.numerics import kernel
from ppframe.numerics.random import mix
from ppframe.training.excerpts import Excerpt, Sets
from ppframe.training.selection import TrainingSet
from ppframe.training.trainer import Estimate, Fitted, Trainer

#: The column of the fit of all points.
ALL = -1
# The sample that `Learner.shared_coefficients` gets has this many pairs, and no fewer than this many points.
_SHARED_PAIRS, _SHARED_POINTS = 20_000, 30


class Pool(NamedTuple):
    """An excerpt's part in one fit."""

    pairs: int
    runs: np.ndarray
    #: Of the pairs that were drawn, in order of time: how many are from each time, (predictor, pair) and (pair,).
    at_each_time: np.ndarray
    predictors: np.ndarray
    truth: np.ndarray
    #: In their place, if the method's fits add up.
    estimate: Estimate | None = None


class Sample(NamedTuple):
    """Points with their own pairs, in the order of their keys."""

    keys: np.ndarray
    pairs: np.ndarray
    predictors: np.ndarray
    truth: np.ndarray

    def enough(self) -> "Sample":
        order = np.argsort(self.keys)
        return Sample(*(each[..., order[: _how_many(self.pairs[order])]] for each in self))


Drawn = dict[int, tuple[dict[int, Pool], Sample | None]]


def draw(trainer: Trainer, sets: Sets, shares: Mapping[int, np.ndarray], excerpt: Excerpt) -> Drawn:
    """For each row, the pool of each column, and a sample. `shares` says how much of each column's pairs to draw."""
    drawn, scope = {}, excerpt.scope
    for row, training in sets.items():
        paired, times = excerpt.paired(training)[:, scope.own], excerpt.find(training.times)
        predictors, truth = excerpt.take(training, scope.own)
        pools, groups = {}, excerpt.groups
        for column in [ALL, *(() if groups is None else np.setdiff1d(groups, [ALL]).tolist())]:
            own = slice(None) if column == ALL else np.flatnonzero(groups == column)
            among = (predictors[..., own], truth[:, own], paired[:, own], scope.point_keys[own])
            pools[column] = _pool(trainer, *among, scope.time_keys[times], scope.runs[times], shares[row][column])
        wants_sample = trainer.method.borrows and trainer.method.pooling not in ("global", "groups")
        drawn[row] = pools, _sample(trainer, training, excerpt) if wants_sample else None
    return drawn


def fit_pools(trainer: Trainer, *parts: Drawn) -> tuple[list[Fitted], dict[int, Estimate]]:
    """The fits; and for each row that has one of all points, what its single points may draw on."""
    results: list[Fitted] = []
    borrowed: dict[int, Estimate] = {}
    for row in parts[0]:
        pools, samples = zip(*(part[row] for part in parts), strict=True)
        for column in sorted({column for each in pools for column in each}):
            own = [each[column] for each in pools if column in each]
            estimate = _fit(trainer, own, borrowed.get(row))
            results.append(Fitted(np.array([row]), np.array([column]), np.array([sum(p.pairs for p in own)]), estimate))
            if column == ALL:
                if estimate is None:
                    break
                borrowed[row] = estimate
        if row in borrowed and (found := [each for each in samples if each]):
            sample = Sample(*(np.concatenate(each, axis=-1) for each in zip(*found, strict=True))).enough()
            with np.errstate(invalid="ignore", divide="ignore"):
                shared = trainer.method.shared_coefficients(
                    trainer.pairs([sample.predictors], [sample.truth], borrowed[row])
                )
            borrowed[row] = {**borrowed[row], **shared}
    return results, borrowed


def _pool(
    trainer: Trainer,
    predictors: np.ndarray,
    truth: np.ndarray,
    paired: np.ndarray,
    point_keys: np.ndarray,
    time_keys: np.ndarray,
    runs: np.ndarray,
    share: float,
) -> Pool:
    counts = paired.sum(axis=1)
    pairs, runs = int(counts.sum()), runs[counts > 0]
    if share < 1:
        paired = _thinned(paired.copy(), time_keys, point_keys, np.uint64(share * 2.0**64))
        counts = paired.sum(axis=1)
    keep = slice(None) if counts.sum() == paired.size else paired.ravel()
    predictors, truth = predictors.reshape(len(predictors), -1)[:, keep], truth.ravel()[keep]
    if trainer.method.adds_up and pairs:
        estimate = trainer.estimate([predictors[..., None]], [truth[:, None]], None)
        return Pool(pairs, runs, counts[:0], np.empty(0), np.empty(0), estimate)
    return Pool(pairs, runs, counts, predictors, truth)


@kernel
def _thinned(paired: np.ndarray, time_keys: np.ndarray, point_keys: np.ndarray, below: np.uint64) -> np.ndarray:
    """Each case draws its lot by its own identity, so the choice depends on neither blocks nor order."""
    for time in range(paired.shape[0]):
        for point in range(paired.shape[1]):
            paired[time, point] &= mix(time_keys[time] ^ point_keys[point]) < below
    return paired


def _fit(trainer: Trainer, pools: Sequence[Pool], pooled: Estimate | None) -> Estimate | None:
    runs = np.unique(np.concatenate([pool.runs for pool in pools]))
    if sum(pool.pairs for pool in pools) < trainer.pairs_needed or len(runs) < trainer.runs_needed:
        return None
    if estimates := [pool.estimate for pool in pools if pool.estimate]:
        stacks = {name: np.array([each[name] for each in estimates]) for name in estimates[0]}
        return {name: stack.max(axis=0) if name == "status" else stack.sum(axis=0) for name, stack in stacks.items()}
    predictors, truth = pools[0].predictors, pools[0].truth
    if len(pools) > 1:
        time = np.concatenate(
            [np.repeat(np.arange(len(p.at_each_time), dtype=np.int32), p.at_each_time) for p in pools]
        )
        order = np.argsort(time, kind="stable")
        predictors = np.concatenate([pool.predictors for pool in pools], axis=1)[:, order]
        truth = np.concatenate([pool.truth for pool in pools])[order]
    with np.errstate(invalid="ignore", divide="ignore"):
        return trainer.estimate([predictors[..., None]], [truth[:, None]], pooled)


def _sample(trainer: Trainer, training: TrainingSet, excerpt: Excerpt) -> Sample | None:
    """The excerpt's points that could be in the sample."""
    census, keys = trainer.census(training, excerpt), excerpt.scope.point_keys
    if not (points := np.flatnonzero(census.enough)).size:
        return None
    points = points[np.argsort(keys[points])]
    points = points[: _how_many(census.pairs[points])]
    return Sample(keys[points], census.pairs[points], *trainer.gather(training, excerpt, points, census.paired))


def _how_many(pairs: np.ndarray) -> int:
    return max(_SHARED_POINTS, int(np.searchsorted(np.cumsum(pairs), _SHARED_PAIRS, side="right")))
