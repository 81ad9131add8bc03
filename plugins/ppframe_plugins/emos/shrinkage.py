"""How strongly each point's coefficients are drawn towards the pooled fit.

A strength is the number of a point's own pairs that the pooled fit is worth. There is one for the offset, one for the
size of the spread, and one for all else. They are chosen by cross-validation, leaving out one stretch of time after
another: errors persist for days, and what a point has in common with itself only from day to day is not to be learnt.
"""

import itertools

import numpy as np

from ppframe_plugins.emos.problem import Problem

STRENGTHS = np.array([0.5, 2.0, 8.0, 32.0, 128.0, 1024.0])
START = (3.0, 30.0, 100.0)
FOLDS = 4
#: The second derivatives of a normal's loss in its mean and in the log of its spread.
CURVATURES = {"crps": (0.56, 0.28), "log": (1.0, 2.0)}


def best_penalty(sample: Problem, pooled: np.ndarray) -> np.ndarray:
    """The penalty on each coefficient, for `Problem.solve`."""
    kinds, weights = _kinds_and_weights(sample)
    length, points = sample.truth.shape
    edges = np.unique(np.linspace(0, length, FOLDS + 1).round().astype(int))
    folds = [slice(start, stop) for start, stop in itertools.pairwise(edges)]
    # A pooled fit that had seen the pairs left out would look better than it is.
    together = sample.pooled()
    priors = [together.solve(held_out=slice(fold.start * points, fold.stop * points)).coefficients for fold in folds]
    usable = np.array([(prior if np.isfinite(prior).all() else pooled).ravel() for prior in priors])

    strengths = np.array(START)
    for kind in range(len(strengths)):
        penalties = weights * np.where(kinds == kind, STRENGTHS[:, None], strengths[kinds])
        strengths[kind] = _likely_strength(sample.cross_validate(usable, penalties, edges), START[kind])
    return weights * strengths[kinds]


def _likely_strength(losses: np.ndarray, start: float) -> float:
    """A mean of the strengths, each weighted by how well it may be the best. `losses` is (strength, time)."""
    excess = losses - losses[losses.sum(axis=1).argmin()]
    noise = np.sqrt(losses.shape[1]) * excess.std(axis=1) + 1e-300
    weights = np.exp(
        -0.5 * np.minimum(excess.sum(axis=1) / noise, 30) ** 2 - 0.5 * (np.log(STRENGTHS / start) / 2.5) ** 2
    )
    return float(np.exp(np.average(np.log(STRENGTHS), weights=weights)))


def _kinds_and_weights(sample: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Which strength holds for each coefficient, and about how much one pair says of that coefficient."""
    design, paired = sample.design, ~np.isnan(sample.truth)
    locations, spreads, _ = design.layout
    kinds, weights = np.full(design.size, 2), np.ones(design.size)
    kinds[0], kinds[locations] = 0, 1
    # A slope is learnt from how its term varies at one point; or, for a term that does not, from point to point.
    terms = np.where(paired, sample.terms, np.nan)
    within, overall = np.nanmean(np.nanvar(terms, axis=1), axis=1), np.nanvar(terms, axis=(1, 2))
    weights[: len(terms)] = np.where(within > 1e-12 * overall, within, np.where(overall > 0, overall, 1.0))
    weights[[0, locations]] = 1.0
    weights[locations : locations + spreads] *= design.power**2
    in_centre, in_spread = CURVATURES[design.options.loss]
    return kinds, weights * np.where(np.arange(design.size) < locations, in_centre, in_spread)
