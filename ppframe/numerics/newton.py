"""One step of Newton's method for a few parameters within bounds."""

import math

import numpy as np

from ppframe.execution.kernels import kernel


@kernel
def bounded_step(
    gradient: np.ndarray,
    hessian: np.ndarray,
    position: np.ndarray,
    bounds: np.ndarray,
    step: np.ndarray,
    work: np.ndarray,
) -> float:
    """A kernel: find a move that lowers a quadratic model and respects bounds.

    Parameters
    ----------
    gradient, hessian
        The model at `position`. Only the lower triangle of the Hessian is read.
    position
        The parameters now.
    bounds
        Their lowest and highest values, as (2, parameter).
    step
        The move is written into this.
    work
        Scratch space of (size + 2, size), for so many parameters.

    Returns
    -------
    The fall that the gradient promises along the step, which is 0 at a minimum and NaN if there is no usable step.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import bounded_step
    >>> bounds, step = np.array([[-1.0, -1.0], [1.0, 1.0]]), np.zeros(2)
    >>> fall = bounded_step(np.array([-3.0, 0.5]), np.eye(2), np.zeros(2), bounds, step, np.zeros((4, 2)))
    >>> step.round(2).tolist(), round(fall, 2)
    ([1.0, -0.5], 3.25)
    """
    size = gradient.size
    free, move = work[size], work[size + 1]
    for i in range(size):
        held_low = position[i] <= bounds[0, i] and gradient[i] >= 0
        held_high = position[i] >= bounds[1, i] and gradient[i] <= 0
        free[i], step[i] = not (held_low or held_high), 0.0

    # Move towards the model's minimum; hold a parameter at the bound that it meets, and go on with the others.
    for _ in range(size):
        for i in range(size):
            move[i] = -gradient[i]
            for j in range(size):
                move[i] -= hessian[max(i, j), min(i, j)] * step[j]
        _solve(hessian, free, move, work)
        share, blocked = 1.0, -1
        for i in range(size):
            room = bounds[int(move[i] > 0), i] - position[i] - step[i]
            if move[i] != 0 and room / move[i] < share:
                share, blocked = max(room / move[i], 0.0), i
        for i in range(size):
            step[i] += share * move[i]
        if blocked < 0:
            break
        free[blocked] = False
        # A little too far, so that clipping lands exactly on the bound.
        step[blocked] = (bounds[int(move[blocked] > 0), blocked] - position[blocked]) * (1 + 1e-12)

    fall = 0.0
    for i in range(size):
        fall -= gradient[i] * step[i]
    return fall


@kernel
def _solve(hessian: np.ndarray, free: np.ndarray, vector: np.ndarray, factor: np.ndarray) -> None:
    """Solve for the free parameters in place, by Cholesky.

    A pivot that is not positive is replaced by its size, so the answer leads downhill where the loss is not convex.
    """
    size = vector.size
    for i in range(size):
        for j in range(i + 1):
            total = hessian[i, j] if free[i] and free[j] else 1.0 * (i == j)
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = total / factor[j, j]
            else:
                factor[i, i] = math.sqrt(max(abs(total), 1e-10 * abs(hessian[i, i]), 1e-12))
    for i in range(size):
        total = vector[i] if free[i] else 0.0
        for k in range(i):
            total -= factor[i, k] * vector[k]
        vector[i] = total / factor[i, i]
    for i in range(size - 1, -1, -1):
        total = vector[i]
        for k in range(i + 1, size):
            total -= factor[k, i] * vector[k]
        vector[i] = total / factor[i, i]
