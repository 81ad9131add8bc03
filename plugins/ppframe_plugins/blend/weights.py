"""Fitting a blend to forecasts that were made out of fold: the weights with the least CRPS, and then its stretch."""

import math

import numpy as np

from ppframe import Block, Pairs
from ppframe.numerics import kernel, minimiser

#: An absolute error is rounded off over this share of the mean error, so that it has a curvature.
ROUNDING = 0.05
#: The penalty on weights that do not add up to 1.
SUM_PENALTY = 1e4
#: A slight penalty on unequal weights, which decides between equal chains.
RIDGE_PENALTY = 1e-4
#: With this many pairs, a pair's own spread and the mean spread count equally in what its errors are divided by.
FEW_PAIRS = 50

#: In training, a forecast is kept as its quantiles at these levels: the middles of 20 equal shares, and the far tails.
LEVELS = np.array([0.01, *(np.arange(20) + 0.5) / 20, 0.99])
EQUAL_SHARES = slice(1, -1)
#: The rows that each inner stretch factor is fitted to: the lower tail and middle, and then the upper ones.
STRETCH_ROWS = ([1, 2], [4, 5, 6], [15, 16, 17], [19, 20])
STRETCH_BOUNDS = (0.6, 1.8)
#: An inner factor of 1 is worth this many pairs.
STRETCH_PRIOR = 100
#: Real errors have longer tails than the usual families. That a far tail's factor is this much more than its
#: neighbour's is worth this many pairs.
FAR_TAIL_EXCESS = 1.1
FAR_TAIL_PRIOR = 1000
#: Weather lasts, so this many days of training are worth one independent sample of it.
DAYS_OF_ONE_SAMPLE = 4


def quantiles_of_chains(chains: list[Block]) -> np.ndarray:
    """Every chain's quantiles, end to end. A chain without a forecast counts as the mean of the others."""
    quantiles = np.stack([chain.quantiles(LEVELS) for chain in chains])
    is_known = np.isfinite(quantiles)
    mean = np.nansum(quantiles, axis=0) / is_known.sum(axis=0)
    return np.concatenate(np.where(is_known, quantiles, mean))


def best_weights(quantiles: np.ndarray, truth: np.ndarray, *, for_pool: bool) -> np.ndarray:
    """From quantiles of (chain, level, pair, point), to weights of (chain, point) that add up to 1."""
    errors = (quantiles - truth) / _size_of_each_pair(quantiles, truth)
    errors /= np.maximum(np.nanmean(np.abs(errors), axis=(0, 1, 2)), 1e-30)
    errors = np.ascontiguousarray(errors.transpose(3, 2, 1, 0))
    weights = _fit_pools(errors) if for_pool else _fit_averages(errors)
    return weights / weights.sum(axis=0)


def mean_crps(quantiles: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """At each point, from quantiles of (level, pair, point) in the middle of equal shares."""
    scores = []
    for rank, quantile in enumerate(quantiles):
        tilt = 1 - (2 * rank + 1) / len(quantiles)
        error = quantile - truth
        scores.append(np.nanmean(np.abs(error) + tilt * error, axis=0))
    return np.mean(scores, axis=0)


def best_stretch(quantiles: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The factors at `STRETCH_PLACES`, as (6, point), from the quantiles at `LEVELS`, as (level, pair, point).

    The inner ones have the least quantile score. Those of the far tails give the right share of truths beyond.
    """
    median = quantiles[len(LEVELS) // 2 - 1 : len(LEVELS) // 2 + 1].mean(axis=0)
    distances = quantiles - median
    error = truth - median
    pairs = np.isfinite(truth).sum(axis=0)

    def shrunk(rows: list[int], weight: np.ndarray, prior: np.ndarray | float, prior_pairs: int) -> np.ndarray:
        best = _best_factor(distances[rows], error, weight, LEVELS[rows])
        best = np.where(np.isnan(best), prior, np.clip(best, *STRETCH_BOUNDS))
        return prior + (best - prior) * pairs / (pairs + prior_pairs)

    inner = [shrunk(rows, np.abs(distances[rows]), 1.0, STRETCH_PRIOR) for rows in STRETCH_ROWS]
    lower = shrunk([0], distances[[0]] < 0, FAR_TAIL_EXCESS * inner[0], FAR_TAIL_PRIOR)
    upper = shrunk([-1], distances[[-1]] > 0, FAR_TAIL_EXCESS * inner[-1], FAR_TAIL_PRIOR)
    return np.stack([lower, *inner, upper])


def allowance_for_short_archive(pairs: Pairs) -> np.ndarray:
    """The factor √(1 + 1/n) on the spread at each point, for n independent samples of the weather.

    However many sites they have, the folds of a few weeks share their weather, and so understate the errors to come.
    """
    day = np.where(np.isfinite(pairs.truth), pairs.context.run // 86_400, np.nan)
    is_new_day = np.diff(np.sort(day, axis=0), axis=0) > 0
    days = 1 + is_new_day.sum(axis=0)
    return np.sqrt(1 + DAYS_OF_ONE_SAMPLE / days)


def _best_factor(distance: np.ndarray, error: np.ndarray, weight: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """A weighted quantile of error / distance from the median, at each point; NaN where nothing has any weight."""
    points = error.shape[1]
    weight = np.where(np.isfinite(error), weight, 0.0)
    # This share of the truths should be nearer to the median than each quantile, or on its other side.
    wanted_share = np.maximum(levels, 1 - levels)
    wanted_weight = np.einsum("l,lnp->p", wanted_share, weight)
    ratio = np.where(weight > 0, error / distance, np.inf).reshape(-1, points)
    order = np.argsort(ratio, axis=0)
    cumulative = np.take_along_axis(weight.reshape(-1, points), order, 0).cumsum(axis=0)
    rank = (cumulative < wanted_weight).sum(axis=0)
    best = np.take_along_axis(ratio, np.take_along_axis(order, rank[None], 0), 0)[0]
    return np.where(wanted_weight > 0, best, np.nan)


def _size_of_each_pair(quantiles: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """What each pair's errors are divided by, so that one or two storms do not decide a short record.

    It comes from the forecasts alone, so the score stays proper. With many pairs it is the same for all.
    """
    spread = np.where(np.isfinite(truth), quantiles.std(axis=(0, 1)), np.nan)
    size = spread + np.nansum(spread, axis=0) / FEW_PAIRS
    return np.where(size > 0, size, 1)


@kernel
def _penalty(weights: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> float:
    excess = weights.sum() - 1
    for j in range(len(weights)):
        gradient[j] += SUM_PENALTY * excess + RIDGE_PENALTY * weights[j]
        for k in range(j):
            hessian[j, k] += SUM_PENALTY
        hessian[j, j] += SUM_PENALTY + RIDGE_PENALTY
    return (SUM_PENALTY * excess**2 + RIDGE_PENALTY * (weights**2).sum()) / 2


@kernel
def _crps_of_average(errors: np.ndarray, weights: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> float:
    """Twice the mean quantile score, of errors given as (pair, level, chain)."""
    pairs, levels, chains = errors.shape
    share = 1 / (pairs * levels)
    total = 0.0
    for pair in range(pairs):
        for level in range(levels):
            tilt = 1 - (2 * level + 1) / levels
            error = 0.0
            for j in range(chains):
                error += weights[j] * errors[pair, level, j]
            size = math.sqrt(error**2 + ROUNDING**2)
            total += share * (size + tilt * error)
            slope = share * (error / size + tilt)
            curvature = share * ROUNDING**2 / size**3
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


_minimise_average = minimiser(_crps_of_average)
_minimise_pool = minimiser(_crps_of_pool)


@kernel
def _equal_weights_and_bounds(points: int, chains: int) -> tuple[np.ndarray, np.ndarray]:
    bounds = np.zeros((2, chains))
    bounds[1] = np.inf
    return np.full((points, chains), 1 / chains), bounds


@kernel
def _fit_averages(errors: np.ndarray) -> np.ndarray:
    """From errors of (point, pair, level, chain)."""
    weights, bounds = _equal_weights_and_bounds(len(errors), errors.shape[-1])
    for point in range(len(errors)):
        is_paired = np.isfinite(errors[point, :, 0, 0])
        _minimise_average(errors[point][is_paired], weights[point], bounds)
    return weights.T


@kernel
def _fit_pools(errors: np.ndarray) -> np.ndarray:
    """From errors of (point, pair, level, chain)."""
    points, _, levels, chains = errors.shape
    weights, bounds = _equal_weights_and_bounds(points, chains)
    for point in range(points):
        pairs = errors[point][np.isfinite(errors[point, :, 0, 0])]
        products = np.zeros((chains, chains))
        for j in range(chains):
            for k in range(j + 1):
                total = 0.0
                for pair in pairs:
                    for a in range(levels):
                        for b in range(levels):
                            total += abs(pair[a, j]) + abs(pair[b, k]) - abs(pair[a, j] - pair[b, k])
                products[j, k] = total / (2 * len(pairs) * levels**2)
                products[k, j] = products[j, k]
        _minimise_pool(products, weights[point], bounds)
    return weights.T
