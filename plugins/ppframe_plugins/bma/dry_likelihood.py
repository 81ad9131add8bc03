"""Minus the mean log likelihood of a logistic regression, with its gradient and Hessian."""

import math

import numpy as np

from ppframe.numerics import kernel

# A slight pull towards 0 keeps the coefficients finite where it never rained, or always did.
RIDGE = 1e-4


@kernel
def objective(
    sample: tuple[np.ndarray, np.ndarray], at: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
) -> float:
    """The sample is the standardised cube roots of the members, and whether it stayed dry."""
    (roots, dry), loss = sample, 0.0
    count = max(roots.size, 1)
    for i in range(roots.size):
        terms = (1.0, roots[i], 1.0 * (roots[i] == 0))
        logit = at[0] + at[1] * terms[1] + at[2] * terms[2]
        chance = 1 / (1 + math.exp(-logit))
        loss += (max(logit, 0.0) + math.log1p(math.exp(-abs(logit))) - dry[i] * logit) / count
        for j in range(3):
            gradient[j] += (chance - dry[i]) * terms[j] / count
            for k in range(j + 1):
                hessian[j, k] += chance * (1 - chance) * terms[j] * terms[k] / count
    for j in range(3):
        loss += RIDGE * at[j] ** 2 / (2 * count)
        gradient[j] += RIDGE * at[j] / count
        hessian[j, j] += RIDGE / count
    return loss
