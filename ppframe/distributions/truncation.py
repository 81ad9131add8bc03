"""Truncating a symmetric family at the limits, accurately however far out they are."""

import math
from types import ModuleType

import numpy as np

from ppframe.distributions.definition import Family, Slopes
from ppframe.distributions.slopes import UNKNOWN, density_term, plain_term, plus
from ppframe.execution.kernels import kernel

# Limits that keep less than this share of the tail are so close that the closed forms cancel, and G is nearly straight.
_NARROW = 0.25
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def truncated(name: str, base: ModuleType) -> Family:
    """The family of a module that also has `FAR`, `log_tail`, `tail`, `tail_quantile` and `score`, as `normal` does.

    All is worked out from the survival function S as a share of S(lower), which neither underflows nor cancels when
    the limits lie in the upper tail. Limits in the lower tail are mirrored into it.
    """

    @kernel
    def cdf(z: float, shape: float, lower: float, upper: float) -> float:
        flip, z, lower, upper = _in_upper_tail(z, lower, upper)
        return _shares(base.log_tail(z), base.log_tail(lower), base.log_tail(upper))[flip]

    @kernel
    def survival(z: float, shape: float, lower: float, upper: float) -> float:
        flip, z, lower, upper = _in_upper_tail(z, lower, upper)
        return _shares(base.log_tail(z), base.log_tail(lower), base.log_tail(upper))[1 - flip]

    @kernel
    def quantile(level: float, shape: float, lower: float, upper: float) -> float:
        flip, _, lower, upper = _in_upper_tail(0.0, lower, upper)
        below, above = (1 - level, level) if flip else (level, 1 - level)
        start = base.log_tail(lower)
        mass = -math.expm1(base.log_tail(upper) - start)
        share = (
            math.log1p(-below * mass)
            if below < 0.5
            else math.log(math.exp(base.log_tail(upper) - start) + above * mass)
        )
        return (1 - 2 * flip) * min(max(base.tail_quantile(start + share), lower), upper)

    @kernel
    def log_density(z: float, shape: float, lower: float, upper: float) -> float:
        if not lower <= z <= upper:
            return -math.inf
        _, z, lower, upper = _in_upper_tail(z, lower, upper)
        start = base.log_tail(lower)
        return base.log_density(z, shape, lower, upper) - start - math.log(-math.expm1(base.log_tail(upper) - start))

    @kernel
    def mean(z: float, shape: float, lower: float, upper: float) -> float:
        flip, _, lower, upper = _in_upper_tail(0.0, lower, upper)
        lower = max(lower, -base.FAR)
        mass, _, area, _ = _between(base.tail(lower), base.tail(upper), upper - lower)
        if mass < _NARROW:
            area = mass * _integral([base.log_tail(x) for x in _nodes(lower, upper, lower, upper)], 1, 1, upper - lower)
        return (1 - 2 * flip) * (lower + area / mass)

    @kernel
    def crps(z: float, shape: float, lower: float, upper: float) -> float:
        """With G the truncated distribution function: (z − lower) − 2∫(1 − G) up to z + ∫(1 − G)² throughout."""
        _, z, lower, upper = _in_upper_tail(z, lower, upper)
        lower = max(lower, -base.FAR)
        start, within = base.tail(lower), max(z, lower)
        mass, left, _, squared = _between(start, base.tail(upper), upper - lower)
        if mass < _NARROW:
            below = _integral([base.log_tail(x) for x in _nodes(lower, z, lower, upper)], 0, 2, z - lower)
            return below + _integral([base.log_tail(x) for x in _nodes(z, upper, lower, upper)], 1, 2, upper - z)
        at = base.tail(within)
        area = start[2] - math.exp(at[0] - start[0]) * at[2] - left * (within - lower)
        return abs(z - lower) - 2 * area / mass + squared / mass**2

    @kernel
    def crps_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
        if upper < math.inf or z < -base.FAR:
            return UNKNOWN
        lower = max(lower, -base.FAR)
        return _crps_slopes(z, lower, base.tail(z), base.tail(lower), base.score(lower)[0])

    @kernel
    def log_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
        if upper < math.inf:
            return UNKNOWN
        lower = max(lower, -base.FAR)
        (slope, bend), (log_tail, hazard, _, _) = base.score(z), base.tail(lower)
        kept = plain_term(lower, log_tail, -hazard, -hazard * (hazard - base.score(lower)[0]))
        return plus(density_term(z, -base.log_density(z, shape, lower, upper), slope, bend), kept, 1.0)

    return Family(
        name=name,
        cdf=cdf,
        survival=survival,
        quantile=quantile,
        log_density=log_density,
        mean=mean,
        crps=crps,
        crps_slopes=crps_slopes,
        log_slopes=log_slopes,
        at_limits="truncated",
    )


#: At a point x: log S, the hazard f/S, and the integrals from x upwards of S and of S², each over its value at x.
Tail = tuple[float, float, float, float]


@kernel
def _in_upper_tail(z: float, lower: float, upper: float) -> tuple[int, float, float, float]:
    z = min(max(z, lower), upper)
    return (1, -z, -upper, -lower) if lower < -upper else (0, z, lower, upper)


@kernel
def _shares(at: float, start: float, end: float) -> tuple[float, float]:
    """The probability below and above a point, from log S there and at the limits."""
    if at == -math.inf:
        return 1.0, 0.0
    mass = math.expm1(end - start)
    return math.expm1(at - start) / mass, math.exp(at - start) * math.expm1(end - at) / mass


@kernel
def _nodes(start: float, stop: float, lower: float, upper: float) -> list[float]:
    """Gauss-Legendre nodes from start to stop, and then the limits."""
    nodes: list[float] = [start + (stop - start) * (1 + node) / 2 for node in _NODES]
    nodes.extend((lower, upper))
    return nodes


@kernel
def _integral(log_tails: list[float], side: int, power: int, width: float) -> float:
    """Of a power of G (side 0) or of 1 − G (side 1), from log S at the `_nodes`."""
    total = 0.0
    for node, weight in enumerate(_WEIGHTS):
        total += weight * _shares(log_tails[node], log_tails[-2], log_tails[-1])[side] ** power
    return total * width / 2


@kernel
def _between(start: Tail, end: Tail, width: float) -> tuple[float, float, float, float]:
    """With R = S/S(lower) and r = R(upper): 1 − r, r, and the integrals between the limits of R − r and its square."""
    left = math.exp(end[0] - start[0])
    if not left > 0:
        return 1.0, 0.0, start[2], start[3]
    area = start[2] - left * end[2]
    squared = start[3] - left**2 * end[3] - 2 * left * area + left**2 * width
    return -math.expm1(end[0] - start[0]), left, area - left * width, squared


@kernel
def _crps_slopes(z: float, lower: float, at: Tail, start: Tail, score: float) -> Slopes:
    """The derivatives of C(z, lower) in both arguments, carried over to μ and σ."""
    above, hazard = math.exp(at[0] - start[0]), start[1]
    area = start[2] - above * at[2]
    crps, excess = z - lower - 2 * area + start[3], start[3] - area
    by_z, by_l = 1 - 2 * above, 2 * hazard * excess
    zz, zl = 2 * above * at[1], -2 * hazard * above
    ll = 2 * hazard * ((hazard - score) * excess + by_l + hazard * area)
    return (
        crps,
        -by_z - by_l,
        crps - z * by_z - lower * by_l,
        zz + 2 * zl + ll,
        z * zz + (z + lower) * zl + lower * ll,
        z * z * zz + 2 * z * lower * zl + lower * lower * ll,
    )
