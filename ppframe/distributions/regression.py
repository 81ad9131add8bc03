"""Distributional regression: a centre and a log spread that are linear in some terms, fitted at each of many points."""

import math
from typing import Any

import numpy as np

from ppframe.distributions.loss import Loss, loss_slopes
from ppframe.execution.kernels import kernel
from ppframe.numerics.minimising import minimiser

#: No spread is less than e to this power, so that a perfect fit has a minimum.
_NARROWEST = -10.0


def regress(
    loss: Loss,
    centre_terms: list[Any],
    spread_terms: list[Any],
    truth: np.ndarray,
    limits: tuple[Any, Any] = (-np.inf, np.inf),
    start: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Fit, at each point, a centre and a log spread that are linear in some terms.

    The terms and the truth should be of a size near 1.

    Parameters
    ----------
    loss
        The family, and the score whose mean is to be least.
    centre_terms, spread_terms
        Each term broadcasts to the truth. Each list should start with the term 1.
    truth
        As (pair, point), with NaN for a pair to leave out.
    limits
        The lowest and the highest value, which broadcast to the truth.
    start
        The first guess at the coefficients; 0 if unset. A slight ridge, worth a tenth of a pair, holds a coefficient
        there if the pairs say nothing of it.

    Returns
    -------
    The coefficients as (coefficient, point), and whether each point's search converged. Those of the centre come first,
    then those of the log spread, and last any shape, or its log if the family is searched so.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.distributions import Loss, family, regress
    >>> x, noise = np.random.default_rng(0).standard_normal((2, 5000, 1))
    >>> coefficients, converged = regress(Loss.of(family("normal"), "crps"), [1, x], [1], 1 + 2 * x + 0.5 * noise)
    >>> coefficients.round(1).ravel().tolist(), converged.tolist()
    ([1.0, 2.0, -0.7], [True])
    """
    rows = (*centre_terms, *spread_terms, *limits, truth)
    sample = np.empty((truth.shape[1], len(truth), len(rows)))
    for row, values in enumerate(rows):
        sample[..., row] = np.broadcast_to(values, truth.shape).T
    shapes = 1 if loss.has_shape else 0
    first = np.zeros(len(centre_terms) + len(spread_terms) + shapes)
    bounds = np.full((2, len(first)), [[-np.inf], [np.inf]])
    bounds[0, len(centre_terms)] = _NARROWEST
    if start is not None:
        first[: len(start)] = start
    if loss.has_shape:
        searched = np.array([loss.shape.start, loss.shape.lowest, loss.shape.highest])
        if loss.shape.logarithmic:
            searched = np.log(searched)
        first[-1] = searched[0]
        bounds[:, -1] = searched[1:]
    return _fit_points(loss, sample, len(centre_terms), first, bounds)


# The mean loss at one point, with a slight ridge towards the start. A row of the sample has the terms of the centre,
# those of the log spread, the two limits and the truth. A `kind` is 0, 1 or 2 for centre, spread or shape.
@kernel
def _objective(data: tuple, at: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> float:
    loss, sample, centres, start = data
    terms, total = sample.shape[1] - 3, 0.0
    for pair in sample:
        centre, log_spread = 0.0, 0.0
        for j in range(centres):
            centre += at[j] * pair[j]
        for j in range(centres, terms):
            log_spread += at[j] * pair[j]
        slopes = loss_slopes(loss, pair[-1], centre, math.exp(log_spread), at[-1], (pair[-3], pair[-2]))
        total += slopes[0]
        # Each pair's curvature is made positive, so that a step leads downhill however far off the start is.
        mm, rr = max(slopes[4], 0.0), max(slopes[6], 0.0)
        mr = min(max(slopes[5], -0.5 * math.sqrt(mm * rr)), 0.5 * math.sqrt(mm * rr))
        curvatures = (mm, mr, rr, slopes[7], slopes[8], slopes[9])
        for j in range(at.size):
            kind, own = (j >= centres) + (j >= terms), pair[j] if j < terms else 1.0
            gradient[j] += slopes[1 + kind] * own
            for k in range(j + 1):
                second = curvatures[kind * (kind + 1) // 2 + (k >= centres) + (k >= terms)]
                hessian[j, k] += second * own * (pair[k] if k < terms else 1.0)
    for j in range(at.size):
        total += 0.05 * (at[j] - start[j]) ** 2 + 0 * hessian[j, j]
        gradient[j] = (gradient[j] + 0.1 * (at[j] - start[j])) / len(sample)
        for k in range(j + 1):
            hessian[j, k] = (hessian[j, k] + 0.1 * (j == k)) / len(sample)
    return total / len(sample)


_minimise = minimiser(_objective)


@kernel
def _fit_points(loss: Loss, sample: np.ndarray, centres: int, start: np.ndarray, bounds: np.ndarray) -> tuple:
    coefficients, converged = np.empty((len(start), len(sample))), np.zeros(len(sample), np.bool_)
    for point in range(len(sample)):
        own, pairs, at = sample[point], 0, start.copy()
        for pair in range(len(own)):
            if not math.isnan(own[pair, -1]):
                for row in range(own.shape[1]):
                    own[pairs, row] = own[pair, row]
                pairs += 1
        converged[point] = _minimise((loss, own[:pairs], centres, start), at, bounds)
        for j in range(len(at)):
            coefficients[j, point] = at[j]
    return coefficients, converged
