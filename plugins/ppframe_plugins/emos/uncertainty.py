"""Allowing for the errors of the coefficients, by the predictive distribution of a linear regression.

From n pairs and p coefficients, that is Student's t with n − p degrees of freedom, and with a squared scale that is
n/(n − p)·(1 + leverage) times the fitted variance. The family stays as it is, and takes the width of that 90% interval.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri, stdtrit

from ppframe_plugins.emos.problem import Problem
from ppframe_plugins.emos.shrinkage import CURVATURES


def estimate(problem: Problem, mean: np.ndarray, pooled: Mapping[str, np.ndarray] | None) -> dict[str, np.ndarray]:
    """`pooled` is the fit that the points are shrunk to. A coefficient counts as far as a point decides it."""
    design, pairs = problem.design, np.isfinite(problem.truth).sum(axis=0)
    if pooled is not None and "penalty" not in pooled:
        return {name: np.broadcast_to(pooled[name], pairs.shape) for name in ("widening", "usual_mean", "leverage")}
    locations, centre, squares = design.layout[0], np.nanmean(mean, axis=0), pairs * np.nanvar(mean, axis=0)
    offset = slope = size = np.ones(len(pairs))
    if pooled is not None:
        penalty, (in_centre, in_spread) = pooled["penalty"], CURVATURES[design.options.loss]
        offset, slope = pairs / (pairs + penalty[0] / in_centre), squares / (squares + penalty[1] / in_centre)
        size = pairs / (pairs + penalty[locations] / (in_spread * design.power**2))
    fitted = offset + slope * (locations - 1)
    # A coefficient of the spread cannot be negative, and so is free only about half of the time.
    used = np.minimum(fitted + slope * (design.size - locations - 1) / 2, 0.75 * pairs)
    student = stdtrit(np.maximum((pairs - used) / size**2, 2), 0.95) / ndtri(0.95)
    widening = student * np.sqrt((1 + (fitted - slope) / pairs) / (1 - size * used / pairs))
    return {
        "widening": widening if pooled is None else np.maximum(widening, pooled["widening"]),
        "usual_mean": centre,
        "leverage": np.where(squares > 0, slope / squares, 0.0),
    }


def widening(mean: np.ndarray, known: Mapping[str, np.ndarray]) -> np.ndarray:
    """The factor on each case's spread. That for its leverage is 2 at most, since the centre is held back too."""
    return known["widening"] * np.sqrt(1 + np.minimum(known["leverage"] * (mean - known["usual_mean"]) ** 2, 3))
