"""The mean CRPS of a mixture of normal regressions (Allen et al. 2019, equation 18), with its derivatives."""

import math
from typing import NamedTuple

import numpy as np

from ppframe.numerics import kernel


class Sample(NamedTuple):
    """Standardised. The parameters are a, b, c and d of each regime in turn."""

    mean: np.ndarray
    variance: np.ndarray
    #: (pair, regime)
    shares: np.ndarray
    truth: np.ndarray
    #: The parameters are drawn towards `prior` as if by this many pairs.
    prior: np.ndarray
    strength: float


@kernel
def _distance(centre: float, variance: float) -> tuple[float, float, float, float, float, float]:
    """E|X| for a normal X, and its derivatives in the centre and the variance: A, Ac, Av, Acc, Acv, Avv."""
    signed = math.erf(centre / math.sqrt(2 * variance))
    density = math.exp(-centre * centre / (2 * variance)) / math.sqrt(2 * math.pi * variance)
    ratio = centre / variance
    return (
        centre * signed + 2 * variance * density,
        signed,
        density,
        2 * density,
        -ratio * density,
        (ratio**2 - 1 / variance) * density / 2,
    )


@kernel
def objective(sample: Sample, at: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> float:
    pairs, regimes = sample.shares.shape
    total = 0.0
    for i in range(pairs):
        x, v = sample.mean[i], sample.variance[i]
        for j in range(regimes):
            share = sample.shares[i, j]
            if not share:
                continue
            centre, variance = at[4 * j] + at[4 * j + 1] * x, at[4 * j + 2] + at[4 * j + 3] * v
            total += _add(
                _distance(centre - sample.truth[i], variance), share / pairs, j, j, 1.0, 1.0, x, v, gradient, hessian
            )
            total += _add(
                _distance(0.0, 2 * variance), -share * share / (2 * pairs), j, j, 0.0, 2.0, x, v, gradient, hessian
            )
            for k in range(j):
                weight = -share * sample.shares[i, k] / pairs
                if weight:
                    apart = _distance(
                        centre - at[4 * k] - at[4 * k + 1] * x, variance + at[4 * k + 2] + at[4 * k + 3] * v
                    )
                    total += _add(apart, weight, j, k, 1.0, 1.0, x, v, gradient, hessian)
    for j in range(at.size):
        pull = sample.strength * (0.56 if j % 4 < 2 else 0.07) / pairs  # about what one pair says of the parameter
        total += pull * (at[j] - sample.prior[j]) ** 2 / 2
        gradient[j] += pull * (at[j] - sample.prior[j])
        hessian[j, j] += pull
    return total


@kernel
def _add(
    slopes: tuple,
    weight: float,
    j: int,
    k: int,
    centre: float,
    variance: float,
    x: float,
    v: float,
    gradient: np.ndarray,
    hessian: np.ndarray,
) -> float:
    """Add a term whose centre and variance are those multiples of regime j's; less and plus regime k's, if another."""
    factors = (centre, centre * x, variance, variance * v, -1.0, -x, 1.0, v)
    for p in range(4 if j == k else 8):
        row = 4 * (j if p < 4 else k) + p % 4
        gradient[row] += weight * factors[p] * slopes[1 + p % 4 // 2]
        for q in range(4 if j == k else 8):
            column = 4 * (j if q < 4 else k) + q % 4
            if column <= row:
                hessian[row, column] += weight * factors[p] * factors[q] * slopes[3 + p % 4 // 2 + q % 4 // 2]
    return weight * slopes[0]
