"""Minimising the mean loss at each point, by Newton's method on standardised data."""

import math

import numpy as np

from ppframe import Status
from ppframe.distributions import call_slopes
from ppframe.numerics import kernel
from ppframe.numerics.newton import bounded_step

#: A fit is done when Newton's method promises to lower the standardised loss by less than this.
TOLERANCE = 1e-9
MOST_STEPS = 100
#: The least variance, as a share of that of the least-squares residuals.
FLOOR = 1e-10
#: The shares of the variance that the ensemble's spread is given at the start of each search.
STARTS = (0.5, 0.0, 0.999)
SAME_VALLEY = 0.1
#: A second minimum comes of chance in a small sample; with this many pairs, one search is enough.
MANY_PAIRS = 1000

CALIBRATED, NOT_CONVERGED, DEGENERATE = (
    Status.CALIBRATED.value,
    Status.NOT_CONVERGED.value,
    Status.DEGENERATE_TRAINING.value,
)


@kernel
def fit_points(slopes: int, mean: np.ndarray, variance: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients a, b, c and d of each point, and its status. The arrays are (pair, point)."""
    pairs, points = truth.shape
    coefficients, status = np.empty((4, points)), np.empty(points, np.int8)
    sample, work = np.empty((3, pairs)), np.empty((20, 4))
    for point in range(points):
        count = 0
        for pair in range(pairs):
            if not math.isnan(truth[pair, point]):
                sample[0, count], sample[1, count] = mean[pair, point], variance[pair, point]
                sample[2, count] = truth[pair, point]
                count += 1
        status[point] = _fit(
            slopes, sample[0, :count], sample[1, :count], sample[2, :count], coefficients[:, point], work
        )
    return coefficients, status


@kernel
def _fit(slopes: int, x: np.ndarray, v: np.ndarray, y: np.ndarray, result: np.ndarray, work: np.ndarray) -> int:
    """Standardises the sample in place, so that the search starts from least squares, at 0, whatever the units."""
    x_centre, y_centre, v_size = x.mean(), y.mean(), v.mean()
    xx = xy = 0.0
    for i in range(y.size):
        xx, xy = xx + (x[i] - x_centre) ** 2, xy + (x[i] - x_centre) * (y[i] - y_centre)
    x_size = math.sqrt(xx / y.size)
    varies = x_size > 1e-7 * abs(x_centre)
    slope, residual = xy / xx if varies else 0.0, 0.0
    for i in range(y.size):
        y[i] -= y_centre + slope * (x[i] - x_centre)
        residual += y[i] ** 2 / y.size
    if residual <= (1e-7 * y_centre) ** 2:
        result[0], result[1], result[2], result[3] = y_centre - slope * x_centre, slope, 0.0, 0.0
        return DEGENERATE
    y_size = math.sqrt(residual)
    for i in range(y.size):
        x[i], v[i], y[i] = (
            (x[i] - x_centre) / x_size if varies else 0.0,
            v[i] / v_size if v_size else 0.0,
            y[i] / y_size,
        )

    # The loss is convex for a given share of the variance, but can have a second minimum at another share.
    best, position, least, converged = work[0], work[1], np.inf, False
    best[0], best[1], best[2], best[3], known = 0.0, 0.0, 1.0, 0.0, np.nan
    for share in STARTS:
        if abs(share - known) < SAME_VALLEY or (least < np.inf and (y.size > MANY_PAIRS or not v_size)):
            continue
        size = best[2] + best[3]
        position[0], position[1], position[2], position[3] = best[0], best[1], size * (1 - share), size * share
        loss, done = _descend(slopes, x, v, y, position, known, least, work[2:])
        if loss < least - TOLERANCE:
            least, converged, known = loss, done, position[3] / (position[2] + position[3])
            for i in range(4):
                best[i] = position[i]
    result[1] = slope + best[1] * y_size / x_size if varies else 0.0
    result[0] = y_centre + best[0] * y_size - result[1] * x_centre
    result[2], result[3] = best[2] * residual, best[3] * residual / v_size if v_size else 0.0
    return (CALIBRATED if varies else DEGENERATE) if converged else NOT_CONVERGED


@kernel
def _descend(
    slopes: int,
    x: np.ndarray,
    v: np.ndarray,
    y: np.ndarray,
    position: np.ndarray,
    known: float,
    least: float,
    work: np.ndarray,
) -> tuple[float, bool]:
    """Move `position` to a minimum. Returns the loss there, and whether it was reached.

    It gives up on entering the valley of a minimum that is already known: at the share `known`, with the loss `least`.
    """
    gradient, step, trial, bounds, hessian, scratch = work[0], work[1], work[2], work[3:5], work[5:9], work[9:15]
    bounds[0], bounds[1] = -np.inf, np.inf
    bounds[0, 2], bounds[0, 3] = FLOOR, 0.0
    loss = _loss(slopes, x, v, y, position, gradient, hessian)
    for _ in range(MOST_STEPS):
        fall = bounded_step(gradient, hessian, position, bounds, step, scratch)
        if not fall > TOLERANCE:
            return loss, fall > -TOLERANCE
        share = 1.0
        while True:
            for i in range(4):
                trial[i] = max(position[i] + share * step[i], bounds[0, i])
            new_loss = _loss(slopes, x, v, y, trial, gradient, hessian)
            if new_loss <= loss - 1e-4 * share * fall:
                break
            share *= 0.3
            if share * fall < 1e-15:
                return loss, False
        loss = new_loss
        if loss > least and abs(trial[3] / (trial[2] + trial[3]) - known) < SAME_VALLEY:
            break
        for i in range(4):
            position[i] = trial[i]
    return loss, False


@kernel
def _loss(
    slopes: int, x: np.ndarray, v: np.ndarray, y: np.ndarray, at: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
) -> float:
    """The mean loss, with its gradient and the lower triangle of its Hessian."""
    a, b, c, d = at[0], at[1], at[2], at[3]
    total, weight = 0.0, 1 / y.size
    gradient[:], hessian[:] = 0.0, 0.0
    for i in range(y.size):
        scale = math.sqrt(c + d * v[i])
        per = 1 / scale
        loss, m, s, mm, ms, ss = call_slopes(slopes, (y[i] - a - b * x[i]) * per, 0.0, -np.inf, np.inf)
        # From the standard form to this scale, and from the scale to the variance.
        total += loss * scale
        m, s = m * weight, s * per / 2 * weight
        mm, ms, ss = mm * per * weight, ms * per * per / 2 * weight, (ss * per * weight / 4 - s / 2) * per * per
        gradient[0] += m
        gradient[1] += m * x[i]
        gradient[2] += s
        gradient[3] += s * v[i]
        hessian[0, 0] += mm
        hessian[1, 0] += mm * x[i]
        hessian[1, 1] += mm * x[i] * x[i]
        hessian[2, 0] += ms
        hessian[2, 1] += ms * x[i]
        hessian[3, 0] += ms * v[i]
        hessian[3, 1] += ms * v[i] * x[i]
        hessian[2, 2] += ss
        hessian[3, 2] += ss * v[i]
        hessian[3, 3] += ss * v[i] * v[i]
    return total * weight
