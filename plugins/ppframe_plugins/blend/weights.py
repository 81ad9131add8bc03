"""The weights with the least CRPS. They are not negative, and add up to 1."""

import math

import numpy as np

from ppframe import Block
from ppframe.numerics import kernel, minimiser

#: An absolute error is rounded off over this share of the mean error, so that it has a curvature.
ROUNDED = 0.05
#: The penalty on a sum other than 1; and a slight one on unequal weights, which decides between equal chains.
ON_THE_SUM, ON_UNEQUAL = 1e4, 1e-4
#: With this many pairs, a pair's own spread and the mean spread count equally in its size.
FEW_PAIRS = 50


def stand_ins(chains: list[Block], count: int) -> np.ndarray:
    """Every chain's quantiles, end to end. A chain without a forecast counts as the mean of the others."""
    quantiles = np.stack([chain.stand_ins(count) for chain in chains])
    known = np.isfinite(quantiles)
    return np.concatenate(np.where(known, quantiles, np.nansum(quantiles, axis=0) / known.sum(axis=0)))


def best_weights(quantiles: np.ndarray, truth: np.ndarray, pool: bool) -> np.ndarray:
    """From quantiles of (chain, level, pair, point), to weights of (chain, point)."""
    errors = (quantiles - truth) / _sizes(quantiles, truth)
    errors /= np.maximum(np.nanmean(np.abs(errors), axis=(0, 1, 2)), 1e-30)
    weights = (_fit_pools if pool else _fit_averages)(np.ascontiguousarray(errors.transpose(3, 2, 1, 0)))
    return weights / weights.sum(axis=0)


def _sizes(quantiles: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """What each pair's errors are divided by, lest one or two storms decide a short record.

    It comes from the forecasts alone, so the score stays proper. With many pairs it is the same for all.
    """
    spread = np.where(np.isfinite(truth), quantiles.std(axis=(0, 1)), np.nan)
    size = spread + np.nansum(spread, axis=0) / FEW_PAIRS
    return np.where(size > 0, size, 1)


def mean_crps(quantiles: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """At each point, from quantiles of (level, pair, point) in the middle of equal shares."""
    tilts = 1 - (2 * np.arange(len(quantiles)) + 1) / len(quantiles)
    scores = (
        np.nanmean(np.abs(own - truth) + tilt * (own - truth), axis=0)
        for own, tilt in zip(quantiles, tilts, strict=True)
    )
    return np.mean(list(scores), axis=0)


@kernel
def _penalty(weights: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> float:
    excess = weights.sum() - 1
    for j in range(len(weights)):
        gradient[j] += ON_THE_SUM * excess + ON_UNEQUAL * weights[j]
        for k in range(j + 1):
            hessian[j, k] += ON_THE_SUM + ON_UNEQUAL * (j == k)
    return (ON_THE_SUM * excess**2 + ON_UNEQUAL * (weights**2).sum()) / 2


@kernel
def _crps_of_average(errors: np.ndarray, weights: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> float:
    """Twice the mean quantile score, of errors given as (pair, level, chain)."""
    (pairs, levels, chains), total = errors.shape, 0.0
    share = 1 / (pairs * levels)
    for pair in range(pairs):
        for level in range(levels):
            tilt, error = 1 - (2 * level + 1) / levels, 0.0
            for j in range(chains):
                error += weights[j] * errors[pair, level, j]
            size = math.sqrt(error**2 + ROUNDED**2)
            total += share * (size + tilt * error)
            slope, curvature = share * (error / size + tilt), share * ROUNDED**2 / size**3
            for j in range(chains):
                gradient[j] += slope * errors[pair, level, j]
                for k in range(j + 1):
                    hessian[j, k] += curvature * errors[pair, level, j] * errors[pair, level, k]
    return total + _penalty(weights, gradient, hessian)


@kernel
def _crps_of_pool(products: np.ndarray, weights: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> float:
    """It is wᵀPw, where P is the mean of ∫(Fⱼ − 1{truth ≤ x})(Fₖ − 1{truth ≤ x}) dx."""
    total = 0.0
    for j in range(len(weights)):
        for k in range(len(weights)):
            total += weights[j] * products[j, k] * weights[k]
            gradient[j] += 2 * products[j, k] * weights[k]
            hessian[j, k] += 2 * products[j, k]
    return total + _penalty(weights, gradient, hessian)


_minimise_average, _minimise_pool = minimiser(_crps_of_average), minimiser(_crps_of_pool)


@kernel
def _start(points: int, chains: int) -> tuple[np.ndarray, np.ndarray]:
    bounds = np.zeros((2, chains))
    bounds[1] = np.inf
    return np.full((points, chains), 1 / chains), bounds


@kernel
def _fit_averages(errors: np.ndarray) -> np.ndarray:
    weights, bounds = _start(len(errors), errors.shape[-1])
    for point in range(len(errors)):
        _minimise_average(errors[point][np.isfinite(errors[point, :, 0, 0])], weights[point], bounds)
    return weights.T


@kernel
def _fit_pools(errors: np.ndarray) -> np.ndarray:
    points, _, levels, chains = errors.shape
    weights, bounds = _start(points, chains)
    for point in range(points):
        own, products = errors[point][np.isfinite(errors[point, :, 0, 0])], np.zeros((chains, chains))
        for j in range(chains):
            for k in range(j + 1):
                total = 0.0
                for pair in own:
                    for a in range(levels):
                        for b in range(levels):
                            total += abs(pair[a, j]) + abs(pair[b, k]) - abs(pair[a, j] - pair[b, k])
                products[j, k] = products[k, j] = total / (2 * len(own) * levels**2)
        _minimise_pool(products, weights[point], bounds)
    return weights.T
