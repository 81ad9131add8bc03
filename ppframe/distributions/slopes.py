"""Pieces from which families put together the derivatives of their losses.

Each function gives the `Slopes` of what its docstring names: the value, with its derivatives in centre and spread.
`plus`, `times` and `through` are the sum, product and chain rules. A `bend` is a second derivative.
"""

import math

from ppframe.distributions.definition import Slopes
from ppframe.execution.kernels import kernel

#: The slopes of the constant 0.
NOTHING = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
#: The slopes of σ itself.
SPREAD = (1.0, 0.0, 1.0, 0.0, 0.0, 0.0)
#: What a family gives where it has no closed form, so that differences are taken.
UNKNOWN = (math.nan, math.nan, math.nan, math.nan, math.nan, math.nan)


@kernel
def scaled_term(z: float, value: float, slope: float, bend: float) -> Slopes:
    """Of σ·f((y − μ)/σ), as the terms of a CRPS are, given f, f′ and f″ at z."""
    return value, -slope, value - z * slope, bend, z * bend, z * z * bend


@kernel
def plain_term(z: float, value: float, slope: float, bend: float) -> Slopes:
    """Of f((y − μ)/σ), as the terms of a log score are."""
    return value, -slope, -z * slope, bend, z * bend + slope, z * (z * bend + 2 * slope)


@kernel
def density_term(z: float, value: float, slope: float, bend: float) -> Slopes:
    """Of log σ + f((y − μ)/σ), where f is minus the log of the standard density."""
    return plus(plain_term(z, value, slope, bend), (0.0, 0.0, 1.0, 0.0, 0.0, -1.0), 1.0)


@kernel
def mirrored(a: Slopes) -> Slopes:
    """Of the same loss for −y and −μ."""
    return a[0], -a[1], a[2], a[3], -a[4], a[5]


@kernel
def plus(a: Slopes, b: Slopes, factor: float) -> Slopes:
    """Of a + factor·b."""
    f = factor
    return a[0] + f * b[0], a[1] + f * b[1], a[2] + f * b[2], a[3] + f * b[3], a[4] + f * b[4], a[5] + f * b[5]


@kernel
def times(a: Slopes, b: Slopes) -> Slopes:
    return (
        a[0] * b[0],
        a[1] * b[0] + a[0] * b[1],
        a[2] * b[0] + a[0] * b[2],
        a[3] * b[0] + 2 * a[1] * b[1] + a[0] * b[3],
        a[4] * b[0] + a[1] * b[2] + a[2] * b[1] + a[0] * b[4],
        a[5] * b[0] + 2 * a[2] * b[2] + a[0] * b[5],
    )


@kernel
def through(a: Slopes, value: float, slope: float, bend: float) -> Slopes:
    """Of f(a), given f, f′ and f″ there."""
    return (
        value,
        slope * a[1],
        slope * a[2],
        slope * a[3] + bend * a[1] * a[1],
        slope * a[4] + bend * a[1] * a[2],
        slope * a[5] + bend * a[2] * a[2],
    )


#: A regression can give a mean at or below zero. It is bent upwards within this many spreads of zero.
BEND = 0.01


@kernel
def positive_mean(mean: float) -> float:
    """In spreads. Above one spread it changes by less than 3 parts in 100,000."""
    root = math.hypot(mean, BEND)
    return (mean + root) / 2 if mean > 0 else BEND**2 / (2 * (root - mean))


@kernel
def positive_ratio(mean: float) -> Slopes:
    """Of the bent mean over the spread."""
    ratio, root = positive_mean(mean), math.hypot(mean, BEND)
    return through(plain_term(-mean, mean, -1.0, 0.0), ratio, ratio / root, BEND**2 / (2 * root**3))
