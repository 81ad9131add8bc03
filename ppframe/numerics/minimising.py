"""Newton's method with a line search, for any objective that is a kernel."""

from typing import Any

import numpy as np

from ppframe.execution.kernels import kernel
from ppframe.numerics.newton import bounded_step

#: A search is done when it can lower the objective, a mean over standardised data, by less than this.
TOLERANCE = 1e-9
#: If rounding stops it sooner, it has still converged when the promise is less than this.
ROUNDING = 1e-6
MOST_STEPS = 200


def minimiser(objective: Any) -> Any:
    """A kernel `(data, position, bounds) -> converged` that moves `position` to a minimum of the objective.

    That is a kernel `objective(data, position, gradient, hessian)`, which adds to the gradient and to the Hessian's
    lower triangle, and returns the value.
    """

    def minimise(data: Any, position: np.ndarray, bounds: np.ndarray) -> bool:
        size = position.size
        gradient, hessian, work = np.zeros(size), np.zeros((size, size)), np.empty((size + 2, size))
        step, trial = np.empty(size), np.empty(size)
        loss = objective(data, position, gradient, hessian)
        for _ in range(MOST_STEPS):
            fall = bounded_step(gradient, hessian, position, bounds, step, work)
            if not fall > TOLERANCE:
                return fall > -TOLERANCE and np.isfinite(loss)
            share = first_share(position, step)
            while True:
                for j in range(size):
                    trial[j] = min(max(position[j] + share * step[j], bounds[0, j]), bounds[1, j])
                gradient[:], hessian[:] = 0.0, 0.0
                new_loss = objective(data, trial, gradient, hessian)
                if new_loss <= loss - 1e-4 * share * fall:
                    break
                share *= 0.3
                if share * fall < 1e-13:
                    return fall < ROUNDING
            loss = new_loss
            for j in range(size):
                position[j] = trial[j]
        return False

    return kernel(minimise)


@kernel
def first_share(position: np.ndarray, step: np.ndarray) -> float:
    """Where the objective is nearly flat, Newton's step is far too long. The first parameter is an intercept."""
    share = 1.0
    for j in range(position.size):
        share = min(share, (2 + abs(position[j] if j else 0.0)) / abs(step[j]))
    return share
