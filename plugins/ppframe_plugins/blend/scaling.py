"""Stretching quantiles about their median, by one factor for the middle and one for the tails."""

import numpy as np
from scipy.special import ndtri

#: Among 20 quantiles, the lower ones that each factor is fitted to, with their mirror images; and its distance from
#: the median, in a normal's standard deviations.
FITTED, DISTANCES = ((3, 4, 5), (0, 1)), (0.76, 1.7)
#: A factor of 1 is worth this many pairs, and no factor goes beyond these.
PRIOR, BOUNDS = 50, (0.6, 1.8)


def stretches(quantiles: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The factors with the least quantile score, as (2, point), from quantiles of (level, pair, point).

    For one level, that is the same quantile of error / distance, weighted by the distance from the median.
    """
    count, pairs = len(quantiles), np.isfinite(truth).sum(axis=0)
    median, factors = quantiles[count // 2 - 1 : count // 2 + 1].mean(axis=0), []
    for lower in FITTED:
        rows = np.array([*lower, *(count - 1 - row for row in lower)])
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
    share, median = np.interp(np.abs(ndtri(levels)), DISTANCES, (0, 1))[:, None], quantiles[len(levels) // 2]
    return np.sort(median + (factors[0] + share * (factors[1] - factors[0])) * (quantiles - median), axis=0)
