"""Regressing the normal score at a lead on those before it, by maximum likelihood, as some are only bounded.

    score ~ N(α + β · latest + γ · running, σ² + (β + γ)² · v)

`latest` and `running` are made of expected scores, and v is the variance that its truth leaves the latest with.
"""

import math

import numpy as np
from scipy.special import stdtrit

from ppframe.numerics import kernel, newton_search

#: The precisions of weak normal priors on α, β, γ and log σ. They keep a fit finite when nearly every pair is dry.
PRIOR = np.array([4.0, 1.0, 1.0, 4.0])


def estimate(scores: np.ndarray, levels: np.ndarray, within: np.ndarray, running: bool, fewest: int) -> np.ndarray:
    """From scores of (lag, row, pair, point), the lead's own first, to α, β, γ and σ as (lag, term, point).

    The lags end before the first whose β is not significant at its level, or that is not `within` the period.
    """
    freedom = np.maximum(np.isfinite(scores[0, 0]).sum(axis=0) - 2, 1)
    critical = np.where(within[:, None], stdtrit(freedom, 1 - levels[:, None] / 2), np.inf)
    return _lines(np.ascontiguousarray(scores), critical, running, fewest)


@kernel
def _lines(scores: np.ndarray, critical: np.ndarray, running: bool, fewest: int) -> np.ndarray:
    lags, (_, pairs, points) = len(scores) - 1, scores.shape[1:]
    result, sample, means = np.full((lags, 4, points), np.nan), np.empty((pairs, 5)), np.empty((lags, pairs))
    for point in range(points):
        _running_means(scores, point, means)
        for lag in range(lags):
            if critical[lag, point] == np.inf:
                break
            known = _gather(scores, lag, point, means, sample)
            if len(known) >= fewest:
                line = _line(known, critical[lag, point], running)
                if np.isnan(line[0]):
                    break
                for term in range(4):
                    result[lag, term, point] = line[term]
    return result


@kernel
def _running_means(scores: np.ndarray, point: int, means: np.ndarray) -> None:
    for pair in range(means.shape[1]):
        total, count = 0.0, 0
        for lag in range(len(means) - 1, -1, -1):
            x = scores[1 + lag, 0, pair, point]
            if x == x:
                total, count = total + x, count + 1
            means[lag, pair] = total / max(count, 1)


@kernel
def _gather(scores: np.ndarray, lag: int, point: int, means: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """The pairs with both scores, as latest, running, v, the score or its bound, and the side that it lies on."""
    count = 0
    for pair in range(len(sample)):
        x, y, bound = scores[1 + lag, 0, pair, point], scores[0, 0, pair, point], scores[0, 2, pair, point]
        if x == x and y == y:
            sample[count, 0], sample[count, 1] = x, means[lag, pair]
            sample[count, 2], sample[count, 3] = scores[1 + lag, 1, pair, point], bound
            sample[count, 4] = np.sign(y - bound) if scores[0, 1, pair, point] > 0 else 0.0
            count += 1
    return sample[:count]


@kernel
def _line(sample: np.ndarray, critical: float, running: bool) -> np.ndarray:
    line = np.zeros(4)
    variances = _maximise(sample, line, 0.0)
    if not abs(line[1]) >= critical * math.sqrt(variances[1]):
        return np.full(4, np.nan)
    if running:
        # The running score gets a weight only for what it adds, shrunk by how surely it does.
        both = line.copy()
        share = 1 - _maximise(sample, both, 1.0)[2] / both[2] ** 2
        for term in range(4 if share > 0 else 0):
            line[term] += share * (both[term] - line[term])
    # The estimates' own errors add to that of the forecast.
    line[3] = math.sqrt(math.exp(2 * line[3]) + variances[0] + variances[1])
    return line


@kernel
def _loss(data: tuple, line: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> float:
    """Minus the log posterior. Fisher's information stands for its Hessian, and is left in `data` too."""
    sample, running, information = data
    loss, weight, residual = 0.0, line[1] + line[2], math.exp(2 * line[3])
    information[:] = 0.0
    for i in range(4):
        loss, gradient[i], information[i, i] = loss + PRIOR[i] * line[i] ** 2 / 2, PRIOR[i] * line[i], PRIOR[i]
    for pair in range(len(sample)):
        x, r, v, bound, side = sample[pair, 0], sample[pair, 1], sample[pair, 2], sample[pair, 3], sample[pair, 4]
        variance = residual + weight**2 * v
        deviation = math.sqrt(variance)
        t = (bound - line[0] - line[1] * x - line[2] * r) / deviation
        # The derivatives of the mean, in deviations, and of the logarithm of the deviation.
        of_mean = (1 / deviation, x / deviation, running * r / deviation, 0.0)
        of_spread = (0.0, weight * v / variance, running * weight * v / variance, residual / variance)
        if side == 0:
            loss += t * t / 2 + math.log(deviation)
            by_mean, by_spread, mean_mean, mean_spread, spread_spread = -t, 1 - t * t, 1.0, 0.0, 2.0
        else:
            u = max(-side * t, -30.0)
            chance = math.erfc(-u / math.sqrt(2)) / 2
            hazard = math.exp(-u * u / 2) / math.sqrt(2 * math.pi) / chance
            loss, curvature = loss - math.log(chance), hazard * (hazard + u)
            by_mean, by_spread = -side * hazard, u * hazard
            mean_mean, mean_spread, spread_spread = curvature, curvature * t, curvature * t * t
        for i in range(4):
            gradient[i] += by_mean * of_mean[i] + by_spread * of_spread[i]
            first = mean_mean * of_mean[i] + mean_spread * of_spread[i]
            second = mean_spread * of_mean[i] + spread_spread * of_spread[i]
            for j in range(4):
                information[i, j] += first * of_mean[j] + second * of_spread[j]
    for i in range(4):
        for j in range(4):
            hessian[i, j] = information[i, j]
    return loss


_search = newton_search(_loss)


@kernel
def _maximise(sample: np.ndarray, line: np.ndarray, running: float) -> np.ndarray:
    """Fisher scoring from `line`, which it overwrites; γ is held if `running` is 0. Returns the variances."""
    information, bounds = np.empty((4, 4)), np.full((2, 4), np.inf)
    bounds[0] = -np.inf
    _search((sample, running, information), line, bounds, 1e-4, 0.0)
    _invert(information)
    return np.array([information[i, i] for i in range(4)])


@kernel
def _invert(matrix: np.ndarray) -> None:
    """Gauss-Jordan elimination in place, for a positive definite matrix."""
    for k in range(len(matrix)):
        pivot, matrix[k, k] = matrix[k, k], 1.0
        for j in range(len(matrix)):
            matrix[k, j] /= pivot
        for i in range(len(matrix)):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(len(matrix)):
                    matrix[i, j] -= factor * matrix[k, j]
