"""What is done with each excerpt of an archive, wherever it lies."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ppframe.interfaces import Learner
from ppframe.numerics.holding import as_slice
from ppframe.status import Status
from ppframe.training.excerpts import Excerpt, Sets
from ppframe.training.pairs import Pairs
from ppframe.training.selection import TrainingSet

Estimate = Mapping[str, np.ndarray]


class Fitted(NamedTuple):
    """For some rows and columns of the fits, in step with each other: the pairs found, or what was estimated."""

    rows: np.ndarray
    columns: np.ndarray
    pairs: np.ndarray | None = None
    estimate: Estimate | None = None


class Census(NamedTuple):
    """What the points of an excerpt have to train on."""

    #: (time, point that was read)
    paired: np.ndarray
    #: For each of its own points.
    pairs: np.ndarray
    enough: np.ndarray


@dataclass(frozen=True, eq=False)
class Trainer:
    method: Learner
    pairs_needed: int
    runs_needed: int
    #: What every `Pairs` is told.
    about: Mapping[str, Any]

    def fit_each_point(self, sets: Sets, pooled: Mapping[int, Estimate], excerpt: Excerpt) -> list[Fitted]:
        together, columns = self.about["dimensions"], excerpt.scope.points
        counts, gathered = [], []
        for row, training in sets.items():
            census = self.census(training, excerpt)
            counts.append(census.pairs)
            # The dimensions of a joint forecast stay together; those without enough are left empty.
            points = np.flatnonzero(census.enough.reshape(-1, together).any(axis=1).repeat(together))
            if points.size:
                paired = census.paired & census.enough if together > 1 else census.paired
                gathered.append((row, points, census.enough[points], *self.gather(training, excerpt, points, paired)))
        results = [Fitted(np.repeat(list(sets), len(columns)), np.tile(columns, len(sets)), np.concatenate(counts))]

        # Sets of one length are fitted in one call, side by side, unless each has a pooled fit of its own to draw on.
        for _, alike in itertools.groupby(gathered, lambda each: each[0] if pooled else len(each[-1])):
            rows, points, enough, predictors, truth = zip(*alike, strict=True)
            estimate = dict(self.estimate(predictors, truth, pooled.get(rows[0])))
            estimate["status"] = np.where(np.concatenate(enough), estimate.get("status", 0), Status.TOO_FEW_PAIRS)
            results.append(
                Fitted(np.repeat(rows, list(map(len, points))), columns[np.concatenate(points)], None, estimate)
            )
        return results

    def census(self, training: TrainingSet, excerpt: Excerpt) -> Census:
        paired, near = excerpt.paired(training), excerpt.scope.near
        pairs = runs = paired.sum(axis=0, dtype=np.int32)
        if self.method.pool_leads:
            starts = excerpt.scope.runs[excerpt.find(training.times)]
            runs = np.sum([paired[starts == start].any(axis=0) for start in np.unique(starts)], axis=0)
        if near is not None:
            pairs, runs = (pairs[near] * (near >= 0)).sum(axis=1), (runs[near] * (near >= 0)).max(axis=1)
        # Drawn towards the pooled fit, a point can do with very little.
        needed = self.method.min_pairs or 1 if self.method.shrinks else self.pairs_needed
        return Census(paired, pairs, (pairs >= needed) & (runs >= self.runs_needed))

    def gather(
        self, training: TrainingSet, excerpt: Excerpt, points: np.ndarray, paired: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The predictors and the truth of some of its own points, as `Pairs` has them."""
        sources = points if (near := excerpt.scope.near) is None else near[points].T.ravel()
        predictors, truth = excerpt.take(training, index := as_slice(sources))
        if not (usable := paired[:, index] & (sources >= 0)).all():
            predictors, truth = np.where(usable, predictors, np.nan), np.where(usable, truth, np.nan)
        return predictors.reshape(len(predictors), -1, len(points)), truth.reshape(-1, len(points))

    def estimate(
        self, predictors: Sequence[np.ndarray], truth: Sequence[np.ndarray], pooled: Estimate | None
    ) -> Estimate:
        estimate = self.method.estimate(pairs := self.pairs(predictors, truth, pooled))
        for name, values in estimate.items():
            if name != "status" and (shape := np.shape(values))[-1:] != pairs.truth.shape[-1:]:
                raise TypeError(f"the coefficient {name} must end in an axis of points, not have the shape {shape}")
        return estimate

    def pairs(self, predictors: Sequence[np.ndarray], truth: Sequence[np.ndarray], pooled: Estimate | None) -> Pairs:
        """The points of several gatherings side by side, in arrays of their own."""
        pooled = pooled if self.method.borrows else None
        return Pairs(_side_by_side(predictors), _side_by_side(truth), pooled=pooled, **self.about)


def _side_by_side(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate(arrays, -1, np.empty((*arrays[0].shape[:-1], sum(each.shape[-1] for each in arrays))))
