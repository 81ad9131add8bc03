"""The coefficients with the least mean CRPS of the calibrated members.

Those members have the mean difference s = γ₁·δ + γ₂, so their CRPS is mean|x′ − y| − s/2. That is convex in the
coefficients, but has corners. Newton's method follows a rounded version, which is made sharper step by step.
"""

import math

import numpy as np

from ppframe import Status
from ppframe.numerics import in_order, kernel, mean_and_count, minimiser, summing_kernel

#: How far the corners are rounded at each step, in spreads of the least-squares residuals.
ROUNDINGS = (0.5, 0.1, 0.02, 0.004)
#: Terms as (pair, 2), the mean and δ; shapes as (pair, member); the truth; and the rounding.
Sample = tuple[np.ndarray, np.ndarray, np.ndarray, float]


def summary(members: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean m and the mean difference δ of members given as (member, case), and their shape (x − m) / δ."""
    mean, count = mean_and_count(members)
    weights = 2 * np.arange(len(members))[:, None] + 1 - count
    difference = 2 * np.nansum(weights * (in_order(members) - mean), axis=0) / count**2
    alike = difference <= 1e-12 * np.abs(mean)
    return mean, np.where(alike, 0.0, difference), (members - mean) / np.where(alike, np.inf, difference)


def estimate(members: np.ndarray, truth: np.ndarray, nudge: bool) -> dict[str, np.ndarray]:
    """From members of (member, pair, point)."""
    mean, difference, shape = summary(members.reshape(len(members), -1))
    mean, difference = mean.reshape(truth.shape), difference.reshape(truth.shape)
    (alpha, beta, gamma_1, gamma_2), status = _fit_points(mean, difference, shape.reshape(members.shape), truth, nudge)
    ranges = {"mean": mean, "truth": truth}
    return {
        **{"alpha": alpha, "beta": beta, "gamma_1": gamma_1, "gamma_2": gamma_2, "status": status},
        **{f"lowest_{name}": np.nanmin(values, axis=0) for name, values in ranges.items()},
        **{f"highest_{name}": np.nanmax(values, axis=0) for name, values in ranges.items()},
    }


@summing_kernel
def _rounded_crps(sample: Sample, at: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> float:
    terms, shapes, truth, rounding = sample
    loss = 0.0
    for pair in range(len(truth)):
        mean, difference = terms[pair, 0], terms[pair, 1]
        error, spread = at[0] + at[1] * mean - truth[pair], (at[2] * difference + at[3]) * (difference > 0)
        # Over the members: the distance, its derivatives in the error and the spread, and the second ones.
        count = distance = by_error = by_spread = ee = es = ss = 0.0
        for shape in shapes[pair]:
            if shape == shape:
                miss = error + spread * shape
                size = math.sqrt(miss * miss + rounding * rounding)
                slope, bend = miss / size, rounding * rounding / size**3
                count, distance, by_error, by_spread = (
                    count + 1,
                    distance + size,
                    by_error + slope,
                    by_spread + slope * shape,
                )
                ee, es, ss = ee + bend, es + bend * shape, ss + bend * shape * shape
        weight = 1 / (count * len(truth))
        loss += weight * (distance - count * spread / 2)
        effects = (1.0, mean, difference, 1.0 * (difference > 0))
        for j in range(4):
            gradient[j] += weight * effects[j] * (by_error if j < 2 else by_spread - count / 2)
            for k in range(j + 1):
                hessian[j, k] += weight * effects[j] * effects[k] * (ee if j < 2 else es if k < 2 else ss)
    return loss


_minimise = minimiser(_rounded_crps)
CALIBRATED, NOT_CONVERGED = Status.CALIBRATED.value, Status.NOT_CONVERGED.value
DEGENERATE = Status.DEGENERATE_TRAINING.value


@kernel
def _fit_points(
    mean: np.ndarray, difference: np.ndarray, shape: np.ndarray, truth: np.ndarray, nudge: bool
) -> tuple[np.ndarray, np.ndarray]:
    coefficients, status = np.zeros((4, truth.shape[1])), np.full(truth.shape[1], DEGENERATE)
    at, bounds = np.empty(4), np.empty((2, 4))
    for j in range(4):
        bounds[0, j], bounds[1, j] = -np.inf if j < 2 else 0.0, np.inf if j < 3 or nudge else 0.0
    for point in range(truth.shape[1]):
        pairs = np.flatnonzero(truth[:, point] == truth[:, point])
        x, y, delta = mean[:, point][pairs], truth[:, point][pairs], difference[:, point][pairs]
        x_centre, y_centre, x_size, delta_size = x.mean(), y.mean(), x.std(), delta.mean()
        varies = x_size > 1e-7 * abs(x_centre)
        slope = ((x - x_centre) * (y - y_centre)).mean() / x_size**2 if varies else 0.0
        unit = (y - y_centre - slope * (x - x_centre)).std()
        coefficients[0, point], coefficients[1, point] = y_centre - slope * x_centre, slope
        if unit <= 1e-7 * abs(y_centre):
            continue

        # On scales near 1, the search behaves alike in any units.
        x_size, delta_size = x_size if varies else np.inf, delta_size if delta_size else np.inf
        terms, shapes = np.empty((len(pairs), 2)), np.empty((len(pairs), len(shape)))
        for row, pair in enumerate(pairs):
            terms[row, 0], terms[row, 1] = (x[row] - x_centre) / x_size, delta[row] / delta_size
            for member in range(len(shape)):
                shapes[row, member] = shape[member, pair, point]
        at[0], at[1], at[2], at[3] = 0.0, slope * x_size / unit if varies else 0.0, 1 - 0.5 * nudge, 0.5 * nudge
        for rounding in ROUNDINGS:
            converged = _minimise((terms, shapes, (y - y_centre) / unit, rounding), at, bounds)

        slope = at[1] * unit / x_size
        coefficients[0, point], coefficients[1, point] = y_centre + at[0] * unit - slope * x_centre, slope
        coefficients[2, point], coefficients[3, point] = at[2] * unit / delta_size, at[3] * unit
        status[point] = (CALIBRATED if converged else NOT_CONVERGED) if varies and delta_size < np.inf else DEGENERATE
    return coefficients, status
