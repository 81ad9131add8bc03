"""How strongly each point's coefficients are drawn towards the pooled fit.

A strength is the number of a point's own pairs that the pooled fit is worth. There is one for the offset, one for the
size of the spread, and one for all else. They are chosen by cross-validation, leaving out one stretch of time after
another: errors persist for days, so leaving out single days would favour fits that only follow the recent weather.
"""

import itertools

import numpy as np

from ppframe_plugins.emos.problem import Problem

STRENGTHS = np.array([0.5, 2.0, 8.0, 32.0, 128.0, 1024.0])
#: Which strength holds for a coefficient, and the first guess at each.
OFFSET, SPREAD, OTHER = range(3)
START = (3.0, 30.0, 100.0)
FOLDS = 4
#: The second derivatives of a normal's loss in its mean and in the log of its spread.
CURVATURES = {"crps": (0.56, 0.28), "log": (1.0, 2.0)}


def best_penalty(sample: Problem, pooled: np.ndarray) -> np.ndarray:
    """The penalty on each coefficient, for `Problem.solve`."""
    kinds, weights = _kinds_and_weights(sample)
    length, points = sample.truth.shape
    edges = np.unique(np.linspace(0, length, FOLDS + 1).round().astype(int))
    # A pooled fit that had seen the pairs left out would look better than it is.
    together = sample.pooled()
    priors = []
    for start, stop in itertools.pairwise(edges):
        prior = together.solve(held_out=slice(start * points, stop * points)).coefficients
        if not np.isfinite(prior).all():
            prior = pooled
        priors.append(prior.ravel())

    strengths = np.array(START)
    for kind in range(len(strengths)):
        penalties = weights * np.where(kinds == kind, STRENGTHS[:, None], strengths[kinds])
        losses = sample.cross_validate(np.array(priors), penalties, edges)
        strengths[kind] = _likely_strength(losses, START[kind])
    return weights * strengths[kinds]


def _likely_strength(losses: np.ndarray, start: float) -> float:
    """A mean of the strengths, each weighted by how well it may be the best. `losses` is (strength, time)."""
    best = losses.sum(axis=1).argmin()
    excess = losses - losses[best]
    standard_error = np.sqrt(losses.shape[1]) * excess.std(axis=1) + 1e-300
    evidence_against = np.minimum(excess.sum(axis=1) / standard_error, 30)
    distance_from_start = np.log(STRENGTHS / start) / 2.5
    weights = np.exp(-0.5 * evidence_against**2 - 0.5 * distance_from_start**2)
    return float(np.exp(np.average(np.log(STRENGTHS), weights=weights)))


def _kinds_and_weights(sample: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Which strength holds for each coefficient, and about how much one pair says of that coefficient."""
    design = sample.design
    locations, spreads, _ = design.term_counts
    kinds = np.full(design.size, OTHER)
    kinds[0] = OFFSET
    kinds[locations] = SPREAD

    # A slope is learnt from how its term varies at one point; or, for a term that does not, from point to point.
    terms = np.where(np.isnan(sample.truth), np.nan, sample.terms)
    variance_at_a_point = np.nanmean(np.nanvar(terms, axis=1), axis=1)
    overall_variance = np.nanvar(terms, axis=(1, 2))
    varies_at_a_point = variance_at_a_point > 1e-12 * overall_variance
    fallback = np.where(overall_variance > 0, overall_variance, 1.0)
    weights = np.ones(design.size)
    weights[: len(terms)] = np.where(varies_at_a_point, variance_at_a_point, fallback)
    weights[[0, locations]] = 1.0
    weights[locations : locations + spreads] *= design.power**2
    in_centre, in_spread = CURVATURES[design.options.loss]
    return kinds, weights * np.where(np.arange(design.size) < locations, in_centre, in_spread)
