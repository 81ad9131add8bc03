"""The type I generalised logistic distribution, F(z)^λ (Allen et al. 2021). A shape λ below 1 skews it to the left."""

import math

import numpy as np

from ppframe.distributions.definition import Family, Shape, Slopes
from ppframe.distributions.families.logistic import log_tail, parts, tail_quantile
from ppframe.distributions.slopes import UNKNOWN, density_term, scaled_term
from ppframe.execution.kernels import kernel
from ppframe.numerics.special import digamma

EULER = float(np.euler_gamma)


@kernel
def log_cdf(z: float, shape: float, lower: float, upper: float) -> float:
    return shape * log_tail(-z)


@kernel
def cdf(z: float, shape: float, lower: float, upper: float) -> float:
    return math.exp(shape * log_tail(-z))


@kernel
def survival(z: float, shape: float, lower: float, upper: float) -> float:
    return -math.expm1(shape * log_tail(-z))


@kernel
def quantile(level: float, shape: float, lower: float, upper: float) -> float:
    return -tail_quantile(math.log(level) / shape)


@kernel
def log_density(z: float, shape: float, lower: float, upper: float) -> float:
    return math.log(shape) + shape * log_tail(-z) + log_tail(z)


@kernel
def mean(z: float, shape: float, lower: float, upper: float) -> float:
    return digamma(shape) + EULER


@kernel
def _integral(z: float, power: float) -> float:
    """∫ F^power from −∞ to z, by a series in F or in 1 − F, whichever is quicker and does not cancel."""
    above, below, minus_log_below = parts(-z)
    total, k = 0.0, 0
    if above > min(0.5, 4 / power):
        term = 1.0
        while term > 1e-16:
            total, term, k = total + term / (power + k), term * below, k + 1
        return total * math.exp(-power * minus_log_below)
    term = 1.0
    while abs(term) > 1e-16:
        k += 1
        term *= above * (k - power) / k
        total += term / k
    return z + minus_log_below - EULER - digamma(power) - total


@kernel
def crps_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
    """CRPS = −z + 2∫F^λ up to z + 2ψ(λ) − ψ(2λ) − ψ(1), which equals the three series of Allen et al.'s (13)."""
    if lower > -math.inf or upper < math.inf:
        return UNKNOWN
    above, _, minus_log_below = parts(-z)
    level = math.exp(-shape * minus_log_below)
    value = 2 * _integral(z, shape) - z + 2 * digamma(shape) - digamma(2 * shape) + EULER
    return scaled_term(z, value, 2 * level - 1, 2 * shape * level * above)


@kernel
def crps(z: float, shape: float, lower: float, upper: float) -> float:
    return crps_slopes(z, shape, lower, upper)[0]


@kernel
def log_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
    below, above, integral = parts(z)
    value = (shape + 1) * integral - shape * z - math.log(shape)
    return density_term(z, value, below - shape * above, (shape + 1) * below * above)


FAMILY = Family(
    name="skew-logistic",
    cdf=cdf,
    survival=survival,
    log_cdf=log_cdf,
    quantile=quantile,
    log_density=log_density,
    mean=mean,
    crps=crps,
    crps_slopes=crps_slopes,
    log_slopes=log_slopes,
    # The skewness is then −1.98 to 1.08, of the −2 to 1.14 that is possible.
    shape=Shape(start=1.0, lowest=0.05, highest=20.0, logarithmic=True),
)
