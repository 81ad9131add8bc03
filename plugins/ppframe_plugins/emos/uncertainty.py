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
    design = problem.design
    pairs = np.isfinite(problem.truth).sum(axis=0)
    if pooled is not None and "penalty" not in pooled:
        return {name: np.broadcast_to(pooled[name], pairs.shape) for name in ("widening", "usual_mean", "leverage")}
    locations = design.term_counts.location
    sum_of_squares = pairs * np.nanvar(mean, axis=0)

    # The share of the offset, of each slope and of the spread that the point's own pairs decide.
    own_offset = own_slope = own_spread = np.ones(len(pairs))
    if pooled is not None:
        penalty = pooled["penalty"]
        in_centre, in_spread = CURVATURES[design.options.loss]
        own_offset = pairs / (pairs + penalty[0] / in_centre)
        own_slope = sum_of_squares / (sum_of_squares + penalty[1] / in_centre)
        own_spread = pairs / (pairs + penalty[locations] / (in_spread * design.power**2))

    # The effective number of coefficients. One of the spread cannot be negative, and so is free about half of the time.
    free_in_centre = own_offset + own_slope * (locations - 1)
    free_in_spread = own_slope * (design.size - locations - 1) / 2
    free = np.minimum(free_in_centre + free_in_spread, 0.75 * pairs)

    degrees_of_freedom = np.maximum((pairs - free) / own_spread**2, 2)
    t_over_normal = stdtrit(degrees_of_freedom, 0.95) / ndtri(0.95)
    # The slope on the ensemble mean is allowed for case by case, in `widening`.
    mean_leverage = (free_in_centre - own_slope) / pairs
    factor = t_over_normal * np.sqrt((1 + mean_leverage) / (1 - own_spread * free / pairs))
    if pooled is not None:
        factor = np.maximum(factor, pooled["widening"])
    return {
        "widening": factor,
        "usual_mean": np.nanmean(mean, axis=0),
        "leverage": np.where(sum_of_squares > 0, own_slope / sum_of_squares, 0.0),
    }


def widening(mean: np.ndarray, coefficients: Mapping[str, np.ndarray]) -> np.ndarray:
    """The factor on each case's spread. That for its leverage is 2 at most, since the centre is held back too."""
    leverage = coefficients["leverage"] * (mean - coefficients["usual_mean"]) ** 2
    return coefficients["widening"] * np.sqrt(1 + np.minimum(leverage, 3))
