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
    """Make a kernel that minimises an objective within bounds, by Newton's method with a line search.

    Parameters
    ----------
    objective
        A kernel `(data, position, gradient, hessian)`, which adds to the gradient and to the Hessian's lower triangle,
        and returns the value.

    Returns
    -------
    A kernel `(data, position, bounds) -> converged` that moves `position` to a minimum. `bounds` is (2, parameter).

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import kernel, minimiser
    >>> @kernel
    ... def objective(target, at, gradient, hessian):
    ...     gradient[0], hessian[0, 0] = 2 * (at[0] - target), 2.0
    ...     return (at[0] - target) ** 2
    >>> minimiser(objective)(1.5, at := np.zeros(1), np.array([[-9.0], [9.0]])), at.round(3).tolist()
    (True, [1.5])
    """
    search = newton_search(objective)

    def minimise(data: Any, position: np.ndarray, bounds: np.ndarray) -> bool:
        return search(data, position, bounds, TOLERANCE, 0.0)[1]

    return kernel(minimise)


def newton_search(objective: Any, gives_up: Any = None) -> Any:
    """Make a kernel as `minimiser` does, with more control over when it stops.

    Parameters
    ----------
    objective
        As for `minimiser`.
    gives_up
        A kernel `(data, position, loss)`. The search ends after any step for which it is true.

    Returns
    -------
    A kernel `(data, position, bounds, tolerance, sure) -> (loss, converged)`. It is done when a step promises a fall of
    no more than `tolerance`. A short step that promises less than `sure` is taken unchecked, and ends the search.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import kernel, newton_search
    >>> @kernel
    ... def objective(target, at, gradient, hessian):
    ...     gradient[0], hessian[0, 0] = 2 * (at[0] - target), 2.0
    ...     return (at[0] - target) ** 2
    >>> newton_search(objective)(1.5, np.zeros(1), np.array([[-1.0], [1.0]]), 1e-9, 0.0)
    (0.25, True)
    """
    stops = gives_up or _never

    def search(data: Any, position: np.ndarray, bounds: np.ndarray, tolerance: float, sure: float) -> tuple:
        size = position.size
        space = np.zeros((2 * size + 5, size))
        gradient, step, trial, hessian, work = space[0], space[1], space[2], space[3 : 3 + size], space[3 + size :]
        loss = objective(data, position, gradient, hessian)
        for _ in range(MOST_STEPS):
            fall = bounded_step(gradient, hessian, position, bounds, step, work)
            if not fall > tolerance:
                return loss, fall > -TOLERANCE and np.isfinite(loss)
            if fall < sure and np.abs(step).max() < sure**0.25:
                _move(position, step, 1.0, bounds, position)
                return loss - fall / 2, True
            share = first_share(position, step)
            while True:
                _move(position, step, share, bounds, trial)
                for j in range(size):
                    gradient[j] = 0.0
                    for k in range(size):
                        hessian[j, k] = 0.0
                new_loss = objective(data, trial, gradient, hessian)
                if new_loss <= loss - 1e-4 * share * fall:
                    break
                share *= 0.3
                if share * fall < 1e-13:
                    return loss, fall < ROUNDING
            loss = new_loss
            for j in range(size):
                position[j] = trial[j]
            if stops(data, position, loss):
                break
        return loss, False

    return kernel(search)


@kernel
def first_share(position: np.ndarray, step: np.ndarray) -> float:
    """A kernel: say how much of Newton's step to try first. Where the objective is nearly flat, it is far too long.

    Parameters
    ----------
    position, step
        The parameters, of which the first is an intercept, and the whole step.

    Returns
    -------
    The largest share, up to 1, that moves the intercept by at most 2, and any other by at most 2 plus its own size.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import first_share
    >>> first_share(np.zeros(2), np.array([8.0, 1.0]))
    0.25
    """
    share = 1.0
    for j in range(position.size):
        share = min(share, (2 + abs(position[j] if j else 0.0)) / abs(step[j]))
    return share


@kernel
def _move(position: np.ndarray, step: np.ndarray, share: float, bounds: np.ndarray, result: np.ndarray) -> None:
    for j in range(position.size):
        result[j] = min(max(position[j] + share * step[j], bounds[0, j]), bounds[1, j])


@kernel
def _never(data: Any, position: np.ndarray, loss: float) -> bool:
    return False
