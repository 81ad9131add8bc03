"""The CRPS with weights on thresholds or on quantiles.

Both are one integral along the quantity. With a weight w on the levels, x adds 2 ∫ τ w(τ) dτ from 0 to F(x) if it
lies below the truth, and 2 ∫ (1 − τ) w(τ) dτ from F(x) to 1 if above. For w = 1 those are F² and (1 − F)².
"""

import numpy as np
from numpy.polynomial import Polynomial, legendre

import ppframe
from ppframe.forms import Members, Percentiles, Probabilities
from ppframe.numerics import in_order, kernel, mean_and_count

# Panels end at these quantiles, so F is smooth and changes little within each.
_TAIL = np.array([1e-12, 1e-9, 1e-7, 1e-5, 1e-4, 1e-3, 0.005, 0.02])
_LEVELS = np.concatenate([_TAIL, np.linspace(0.05, 0.95, 19), 1 - _TAIL[::-1]])
_NODES, _WEIGHTS = legendre.leggauss(5)


def weighted_crps(
    forecast: ppframe.Block, truth: np.ndarray, weight: tuple[float, float, float], lower: float, upper: float
) -> np.ndarray:
    """`weight` holds the coefficients of w. Only x from `lower` to `upper` counts."""
    level = Polynomial([0, 1])
    w = Polynomial(weight)
    below = (2 * level * w).integ()
    # This takes 1 − F, which keeps its precision far into the upper tail.
    above = (2 * level * w(1 - level)).integ()
    if isinstance(forecast.form, Members):
        return _of_members(forecast.stored, np.clip(truth, lower, upper), (float(lower), float(upper)), below, above)

    ends = [truth[None], forecast.quantiles(_LEVELS)]
    if isinstance(forecast.form, Percentiles | Probabilities):
        ends.append(forecast.form.curve(forecast.values).values)
    edges = np.sort(np.clip(np.vstack(ends), lower, upper), axis=0)
    middle = (edges[1:] + edges[:-1]) / 2
    half = np.diff(edges, axis=0) / 2
    total = np.zeros(half.shape)
    for node, share in zip(_NODES, _WEIGHTS, strict=True):
        cdf = forecast.cdf(middle + node * half)
        total += share * np.where(middle < truth, below(cdf), above(1 - cdf))
    # Missing knots leave empty panels at the end.
    return np.where(np.isnan(total[0]), np.nan, np.nansum(total * half, axis=0))


def _of_members(
    members: np.ndarray, truth: np.ndarray, ends: tuple[float, float], below: Polynomial, above: Polynomial
) -> np.ndarray:
    """Exact, as each member is the quantile throughout its own share of the levels."""
    ranks = np.arange(len(members) + 1)
    # There is a row for each number of members that a case may have.
    levels = ranks / ranks.clip(1)[:, None]
    weight_below = np.diff(below(levels))
    weight_above = -np.diff(above(1 - levels))
    _, count = mean_and_count(members)
    return _weighted_distances(in_order(members), count, truth, *ends, weight_below, weight_above)


@kernel
def _weighted_distances(
    ordered: np.ndarray,
    count: np.ndarray,
    truth: np.ndarray,
    lower: float,
    upper: float,
    below: np.ndarray,
    above: np.ndarray,
) -> np.ndarray:
    """The weights are by the number of members and by rank."""
    total = np.zeros(len(truth))
    for case in range(len(truth)):
        size = int(count[case])
        for rank in range(size):
            distance = min(max(ordered[rank, case], lower), upper) - truth[case]
            total[case] += above[size, rank] * max(distance, 0.0) - below[size, rank] * min(distance, 0.0)
    return total
