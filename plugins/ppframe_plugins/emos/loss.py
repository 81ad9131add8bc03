"""The mean loss of a sample, with its gradient and Hessian in the coefficients, for any family."""

import math
from typing import NamedTuple

import numpy as np

from ppframe.distributions import Shape, Slopes, call_link, call_slopes, call_value
from ppframe.numerics import kernel, summing_kernel

#: Pairs that are worked on at once, and the rows of scratch space for them beyond one for each coefficient.
TILE, SCRATCH_ROWS = 256, 12
#: The step of finite differences.
H = 1e-4


class Setup(NamedTuple):
    """The family's functions by address (0 for none), and the layout of the coefficients."""

    slopes: int
    #: The CRPS, or else the log density.
    value: int
    link: int
    cdf: int
    by_crps: bool
    censored: bool
    #: How many terms there are of each kind; see `design`.
    locations: int
    spreads: int
    logs: int
    #: How many location terms after the first have weights that may not be negative.
    weights: int
    power: float
    has_shape: bool
    shape: Shape


@kernel
def _value(setup: Setup, z: float, shape: float, lower: float, upper: float, centre: float, spread: float) -> float:
    """The loss at a centre and a spread that are near 0 and 1."""
    z, lower, upper = (z - centre) / spread, (lower - centre) / spread, (upper - centre) / spread
    shape = shape / spread if setup.shape.in_units else shape
    if setup.link:
        location, scale, shape = call_link(setup.link, 0.0, shape, lower, upper)
        z, lower, upper, spread = (
            (z - location) / scale,
            (lower - location) / scale,
            (upper - location) / scale,
            spread * scale,
        )
    if setup.by_crps:
        return spread * call_value(setup.value, z, shape, lower, upper)
    if setup.censored and not lower < z < upper:
        below = call_value(setup.cdf, z, shape, lower, upper)
        return -math.log(below if z <= lower else 1 - below)
    return math.log(spread) - call_value(setup.value, z, shape, lower, upper)


@kernel
def _by_differences(setup: Setup, z: float, shape: float, lower: float, upper: float, full: bool) -> Slopes:
    """Unless `full`, only the value and rough first derivatives, which serve for the mixed ones in the shape."""
    at = _value(setup, z, shape, lower, upper, 0.0, 1.0)
    right, wider = _value(setup, z, shape, lower, upper, H, 1.0), _value(setup, z, shape, lower, upper, 0.0, 1 + H)
    if not full:
        return at, (right - at) / H, (wider - at) / H, 0.0, 0.0, 0.0
    left, narrower = _value(setup, z, shape, lower, upper, -H, 1.0), _value(setup, z, shape, lower, upper, 0.0, 1 - H)
    both = _value(setup, z, shape, lower, upper, H, 1 + H)
    mm, ms, ss = (right - 2 * at + left) / H**2, (both - right - wider + at) / H**2, (wider - 2 * at + narrower) / H**2
    return at, (right - left) / (2 * H), (wider - narrower) / (2 * H), mm, ms, ss


@kernel
def _with_shape(setup: Setup, z: float, shapes: tuple[float, float, float], lower: float, upper: float) -> tuple:
    """The slopes at the middle one of three shapes, and then Lθ, Lθθ, Lμθ and Lσθ."""
    if setup.slopes:
        less = call_slopes(setup.slopes, z, shapes[0], lower, upper)[0]
        at, more = (
            call_slopes(setup.slopes, z, shapes[1], lower, upper),
            call_slopes(setup.slopes, z, shapes[2], lower, upper),
        )
        by_centre, by_spread = more[1] - at[1], more[2] - at[2]
    else:
        less = _value(setup, z, shapes[0], lower, upper, 0.0, 1.0)
        at, more = (
            _by_differences(setup, z, shapes[1], lower, upper, True),
            _by_differences(setup, z, shapes[2], lower, upper, False),
        )
        by_centre, by_spread = more[1] - at[1] - at[3] * H / 2, more[2] - at[2] - at[5] * H / 2
    return at, ((more[0] - less) / (2 * H), (more[0] - 2 * at[0] + less) / H**2, by_centre / H, by_spread / H)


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
    shapes = (theta - H, theta, theta + H)
    if setup.shape.logarithmic:
        shapes = (math.exp(shapes[0]), math.exp(shapes[1]), math.exp(shapes[2]))
    for i in range(size):
        centre, spread = scratch[CENTRE, i], scratch[SPREAD, i]
        per = 1 / spread
        z, low, high = (sample[-1, start + i] - centre) * per, (lower - centre) * per, (upper - centre) * per
        # From the standard form: a CRPS grows with the spread, and a density falls with it.
        unit = spread if setup.by_crps else 1.0
        if setup.has_shape:
            own = (shapes[0] * per, shapes[1] * per, shapes[2] * per) if setup.shape.in_units else shapes
            (loss, m, s, mm, ms, ss), (t, tt, mt, st) = _with_shape(setup, z, own, low, high)
            scratch[T, i], scratch[TT, i], scratch[MT, i], scratch[RT, i] = (
                t * unit,
                tt * unit,
                mt * unit * per,
                st * unit,
            )
        else:
            loss = m = s = mm = ms = ss = math.nan
            if setup.slopes:
                loss, m, s, mm, ms, ss = call_slopes(setup.slopes, z, 0.0, low, high)
            if loss != loss and setup.value:
                loss, m, s, mm, ms, ss = _by_differences(setup, z, 0.0, low, high, True)
        if not setup.by_crps and (low < z < high or not setup.censored):
            loss += math.log(spread)
        scratch[LOSS, i], scratch[M, i], scratch[R, i] = loss * unit, m * unit * per, s * unit
        scratch[MM, i], scratch[MR, i], scratch[RR, i] = mm * unit * per * per, ms * unit * per, (ss + s) * unit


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
        differentiate(setup, sample, start, size, at[-1] if setup.has_shape else 0.0, limits[0], limits[1], scratch)
        loss += _accumulate(setup, size, scratch, gradient, hessian)
    # At the edge of a family's range the loss can be finite where its differences are not.
    for j in range(gradient.size):
        loss += 0 * hessian[j, j]
    return loss
