"""The mean loss of a sample, with its gradient and Hessian in the coefficients, for any family."""

import math
from typing import NamedTuple

import numpy as np

from ppframe.distributions import Loss, loss_slopes
from ppframe.numerics import kernel, summing_kernel

#: Pairs that are worked on at once, and the rows of scratch space for them beyond one for each coefficient.
TILE, SCRATCH_ROWS = 256, 12


class Setup(NamedTuple):
    """The family's loss, and the layout of the coefficients."""

    loss: Loss
    #: How many terms there are of each kind; see `design`.
    locations: int
    spreads: int
    logs: int
    #: How many location terms after the first have weights that may not be negative.
    weights: int
    power: float


# Rows of the scratch space. M, R and T are derivatives in the centre, the log of the spread and the shape.
CENTRE, SPREAD, LOSS, M, R, T, MM, MR, RR, MT, RT, TT = range(SCRATCH_ROWS)


@summing_kernel
def regress(setup: Setup, sample: np.ndarray, start: int, size: int, at: np.ndarray, scratch: np.ndarray) -> None:
    """Centre and spread of some pairs, and in the later rows what each coefficient does to centre or log spread."""
    first_spread, first_log = setup.locations, setup.locations + setup.spreads
    for i in range(size):
        scratch[CENTRE, i], scratch[SPREAD, i] = 0.0, 0.0
    for term in range(first_log + setup.logs):
        coefficient, row = at[term], SCRATCH_ROWS + term
        for i in range(size):
            scratch[row, i] = sample[term, np.uintp(start + i)]
        if not first_spread <= term < first_log:
            total = CENTRE if term < first_spread else SPREAD
            for i in range(size):
                scratch[total, i] += coefficient * scratch[row, i]
    for i in range(size):
        scratch[SPREAD, i] = math.exp(scratch[SPREAD, i]) if setup.logs else 1.0
    if setup.spreads:
        c, d, row = at[first_spread], at[first_spread + 1], SCRATCH_ROWS + first_spread
        for i in range(size):
            base = c + d * scratch[row + 1, i]
            scratch[SPREAD, i] *= math.sqrt(base) if setup.power == 0.5 else base
            scratch[row, i] = setup.power / base
            scratch[row + 1, i] *= setup.power / base


@kernel
def differentiate(
    setup: Setup,
    sample: np.ndarray,
    start: int,
    size: int,
    theta: float,
    lower: float,
    upper: float,
    scratch: np.ndarray,
) -> None:
    """Each pair's loss and its derivatives, once `regress` has run. The truth is the sample's last row."""
    for i in range(size):
        slopes = loss_slopes(
            setup.loss, sample[-1, start + i], scratch[CENTRE, i], scratch[SPREAD, i], theta, (lower, upper)
        )
        scratch[LOSS, i], scratch[M, i], scratch[R, i] = slopes[:3]
        scratch[MM, i], scratch[MR, i], scratch[RR, i] = slopes[4:7]
        if setup.loss.has_shape:
            scratch[T, i], scratch[MT, i], scratch[RT, i], scratch[TT, i] = slopes[3], slopes[7], slopes[8], slopes[9]


@summing_kernel
def _accumulate(setup: Setup, size: int, scratch: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> float:
    first_spread, first_log = setup.locations, setup.locations + setup.spreads
    terms, loss = first_log + setup.logs, 0.0
    for i in range(size):
        loss += scratch[LOSS, i]
    for j in range(gradient.size):
        # The shape acts on every pair alike.
        own, total = SCRATCH_ROWS + (j if j < terms else 0), 0.0
        first = M if j < first_spread else R if j < terms else T
        for i in range(size):
            total += scratch[first, i] * scratch[own, i]
        gradient[j] += total
        for k in range(j + 1):
            other, total = SCRATCH_ROWS + (k if k < terms else 0), 0.0
            if j < terms:
                second = MM if j < first_spread else MR if k < first_spread else RR
            else:
                second = MT if k < first_spread else RT if k < terms else TT
            # The log of the spread is itself curved in c and d.
            curvature = 1 / setup.power if first_spread <= k and j < first_log else 0.0
            for i in range(size):
                total += (scratch[second, i] - curvature * scratch[first, i]) * scratch[own, i] * scratch[other, i]
            hessian[j, k] += total
    return loss


@kernel
def summed_loss(
    setup: Setup,
    sample: np.ndarray,
    pairs: int,
    limits: tuple[float, float],
    at: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
    scratch: np.ndarray,
) -> float:
    """Over the first pairs of a sample of (term, pair). It also fills the gradient and the Hessian's lower triangle."""
    for j in range(gradient.size):
        gradient[j] = 0.0
        for k in range(j + 1):
            hessian[j, k] = 0.0
    loss = 0.0
    for start in range(0, pairs, TILE):
        size = min(TILE, pairs - start)
        regress(setup, sample, start, size, at, scratch)
        differentiate(
            setup, sample, start, size, at[-1] if setup.loss.has_shape else 0.0, limits[0], limits[1], scratch
        )
        loss += _accumulate(setup, size, scratch, gradient, hessian)
    # At the edge of a family's range the loss can be finite where its differences are not.
    for j in range(gradient.size):
        loss += 0 * hessian[j, j]
    return loss
