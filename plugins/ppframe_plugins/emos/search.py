"""The search for a minimum, on one point's standardised sample."""

from typing import NamedTuple

import numpy as np

from ppframe.numerics import kernel, newton_search
from ppframe_plugins.emos.loss import SCRATCH_ROWS, TILE, Setup, summed_loss

#: The tolerance for a fit that is only to be tried on pairs that were held out.
ROUGH = 1e-5
#: A short step that promises less than this leaves about its square. With very many pairs, it is not checked.
SURE, VERY_MANY = 1e-6, 80_000
#: Two searches whose shares of the spread differ by less are in the same valley.
SAME_VALLEY = 0.1


class Space(NamedTuple):
    """Arrays that one point after another makes use of."""

    #: The terms and then the truth, as (row, pair).
    sample: np.ndarray
    bounds: np.ndarray
    #: The centre of the penalty, and the lower triangle of its Hessian.
    prior: np.ndarray
    penalty: np.ndarray
    #: For the least-squares line that a search starts from.
    gradient: np.ndarray
    hessian: np.ndarray
    step: np.ndarray
    for_steps: np.ndarray
    for_loss: np.ndarray
    tolerance: float


@kernel
def make_space(terms: int, size: int, pairs: int, tolerance: float) -> Space:
    vectors, squares = np.zeros((3, size)), np.zeros((2, size, size))
    sample, bounds = np.empty((terms + 1, pairs)), np.empty((2, size))
    scratch = np.empty((size + 2, size)), np.zeros((SCRATCH_ROWS + terms, TILE))
    return Space(sample, bounds, vectors[0], squares[0], vectors[1], squares[1], vectors[2], *scratch, tolerance)


@kernel
def spread_share(setup: Setup, at: np.ndarray) -> float:
    """How much of the spread, on average, is owed to the ensemble's."""
    return at[setup.locations + 1] / (at[setup.locations] + at[setup.locations + 1]) if setup.spreads else np.nan


@kernel
def _objective(data: tuple, at: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> float:
    setup, sample, scratch, prior, penalty, pairs, limits, _, _ = data
    total = summed_loss(setup, sample, pairs, limits, at, gradient, hessian, scratch)
    for j in range(at.size):
        for k in range(at.size):
            pull = penalty[max(j, k), min(j, k)] * (at[k] - prior[k])
            gradient[j] += pull
            total += pull * (at[j] - prior[j]) / 2
        gradient[j] /= pairs
        for k in range(j + 1):
            hessian[j, k] = (hessian[j, k] + penalty[j, k]) / pairs
    return total / pairs


@kernel
def _in_known_valley(data: tuple, at: np.ndarray, loss: float) -> bool:
    return loss > data[-1] and abs(spread_share(data[0], at) - data[-2]) < SAME_VALLEY


_search = newton_search(_objective, _in_known_valley)


@kernel
def descend(
    setup: Setup,
    space: Space,
    pairs: int,
    limits: tuple[float, float],
    position: np.ndarray,
    known: float,
    least: float,
) -> tuple[float, bool]:
    """Move `position` to a minimum. Returns the loss there, and whether it was reached.

    It gives up on entering the valley of a minimum that is already known: at the share `known`, with the loss `least`.
    """
    data = setup, space.sample, space.for_loss, space.prior, space.penalty, pairs, limits, known, least
    sure = SURE if pairs > VERY_MANY else 0.0
    return _search(data, position, space.bounds, space.tolerance, sure)
