"""The chance of no rain, by logistic regression on each member (Sloughter et al. 2007)."""

import math

import numpy as np

from ppframe.numerics import kernel, minimiser

# A slight pull towards 0 keeps the coefficients finite where it never rained, or always did.
RIDGE = 1e-4


@kernel
def _objective(
    sample: tuple[np.ndarray, np.ndarray], at: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
) -> float:
    """Minus the mean log likelihood. The sample is the members' standardised cube roots, and whether it stayed dry."""
    roots, dry = sample
    count = max(roots.size, 1)
    loss = 0.0
    for i in range(roots.size):
        terms = (1.0, roots[i], 1.0 * (roots[i] == 0))
        logit = at[0] + at[1] * terms[1] + at[2] * terms[2]
        chance = 1 / (1 + math.exp(-logit))
        softplus = max(logit, 0.0) + math.log1p(math.exp(-abs(logit)))
        loss += (softplus - dry[i] * logit) / count
        for j in range(3):
            gradient[j] += (chance - dry[i]) * terms[j] / count
            for k in range(j + 1):
                hessian[j, k] += chance * (1 - chance) * terms[j] * terms[k] / count
    for j in range(3):
        loss += RIDGE * at[j] ** 2 / (2 * count)
        gradient[j] += RIDGE * at[j] / count
        hessian[j, j] += RIDGE / count
    return loss


_minimise = minimiser(_objective)


@kernel
def fit_dry_chance(roots: np.ndarray, line_of: np.ndarray, lines: int, truth: np.ndarray) -> np.ndarray:
    """dry_a, dry_b and dry_c as (3, line, point), each line fitted to all the members that have it.

    `roots` and `line_of` are (member, pair, point), and the truth is (pair, point).
    """
    members, pairs, points = roots.shape
    result = np.empty((3, lines, points))
    sample_roots = np.empty(members * pairs)
    stayed_dry = np.empty(members * pairs)
    # The signs are bounded so that a forecast of more rain never makes a dry outcome likelier.
    bounds = np.array([[-np.inf, -np.inf, 0.0], [np.inf, 0.0, np.inf]])
    for point in range(points):
        for line in range(lines):
            count = 0
            for k in range(members):
                for i in range(pairs):
                    if line_of[k, i, point] == line and not math.isnan(roots[k, i, point]):
                        sample_roots[count] = roots[k, i, point]
                        stayed_dry[count] = truth[i, point] == 0
                        count += 1
            mean_root = sample_roots[:count].mean() if count else 0.0
            unit = mean_root or 1.0
            coefficients = np.zeros(3)
            _minimise((sample_roots[:count] / unit, stayed_dry[:count]), coefficients, bounds)
            result[0, line, point] = coefficients[0]
            result[1, line, point] = coefficients[1] / unit
            result[2, line, point] = coefficients[2]
    return result
