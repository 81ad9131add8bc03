"""Stretching quantiles about their median, by a factor for the middle and one for the tail on each side."""

import numpy as np
from scipy.special import ndtri

#: Among 20 quantiles, those that each factor is fitted to; and where it holds, in a normal's standard deviations.
FITTED, PLACES = ((0, 1), (3, 4, 5), (14, 15, 16), (18, 19)), (-1.7, -0.76, 0.76, 1.7)
#: A factor of 1 is worth this many pairs, and no factor goes beyond these.
PRIOR, BOUNDS = 100, (0.6, 1.8)


def stretches(quantiles: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The factors with the least quantile score, as (4, point), from quantiles of (level, pair, point).

    For one level, that is the same quantile of error / distance, weighted by the distance from the median.
    """
    count, pairs = len(quantiles), np.isfinite(truth).sum(axis=0)
    median, factors = quantiles[count // 2 - 1 : count // 2 + 1].mean(axis=0), []
    for rows in map(np.array, FITTED):
        distance = quantiles[rows] - median
        weight = np.where(np.isfinite(truth), np.abs(distance), 0)
        wanted = np.einsum("l,lnp->p", np.maximum(rows + 0.5, count - rows - 0.5) / count, weight)
        ratio = np.where(weight > 0, (truth - median) / distance, np.inf).reshape(-1, truth.shape[1])
        order = np.argsort(ratio, axis=0)
        below = (np.take_along_axis(weight.reshape(ratio.shape), order, 0).cumsum(axis=0) < wanted).sum(axis=0)
        best = np.take_along_axis(ratio, np.take_along_axis(order, below[None], 0), 0)[0]
        factors.append(1 + (np.clip(np.where(wanted > 0, best, 1), *BOUNDS) - 1) * pairs / (pairs + PRIOR))
    return np.stack(factors)


def stretched(quantiles: np.ndarray, levels: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """For quantiles of (level, case) whose middle row is the median."""
    shares, median = np.array([np.interp(ndtri(levels), PLACES, own) for own in np.eye(4)]), quantiles[len(levels) // 2]
    return np.sort(median + (shares.T @ factors) * (quantiles - median), axis=0)
