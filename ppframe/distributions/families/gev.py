"""The generalised extreme value distribution. A positive shape ξ gives a heavy upper tail; 0 is Gumbel's."""

import math

from ppframe.distributions.definition import Family, Shape
from ppframe.numerics.kernels import kernel
from ppframe.numerics.special import gamma_survival

# The closed forms divide by ξ. Nearer to 0 than this they are interpolated, from two shapes on either side.
NEAR_ZERO = 2e-3


@kernel
def _log_rate(z: float, shape: float) -> float:
    """log(−log F)"""
    if shape == 0:
        return -z
    return -math.log1p(shape * z) / shape if shape * z > -1 else math.copysign(math.inf, shape)


@kernel
def log_cdf(z: float, shape: float, lower: float, upper: float) -> float:
    return -math.exp(_log_rate(z, shape))


@kernel
def cdf(z: float, shape: float, lower: float, upper: float) -> float:
    return math.exp(log_cdf(z, shape, lower, upper))


@kernel
def survival(z: float, shape: float, lower: float, upper: float) -> float:
    return -math.expm1(log_cdf(z, shape, lower, upper))


@kernel
def quantile(level: float, shape: float, lower: float, upper: float) -> float:
    gumbel = -math.log(-math.log(level))
    return math.expm1(shape * gumbel) / shape if shape else gumbel


@kernel
def log_density(z: float, shape: float, lower: float, upper: float) -> float:
    log_rate = _log_rate(z, shape)
    return (shape + 1) * log_rate - math.exp(log_rate) if math.isfinite(log_rate) else -math.inf


@kernel
def mean(z: float, shape: float, lower: float, upper: float) -> float:
    """(Γ(1 − ξ) − 1) / ξ"""
    if abs(shape) > 1e-4:
        return math.expm1(math.lgamma(1 - shape)) / shape
    return 0.5772156649015329 + shape * (0.9890559953279726 + shape * 0.9074790760808863)


@kernel
def _crps(z: float, shape: float, lower: float) -> float:
    """Friederichs and Thorarinsdottir (2012), less ∫F² up to the lower limit (Scheuerer 2014)."""
    rate, gamma = math.exp(_log_rate(z, shape)), math.gamma(1 - shape) / shape
    whole = (z + 1 / shape) * (2 * math.exp(-rate) - 1) + gamma * (2 - 2**shape - 2 * gamma_survival(1 - shape, rate))
    if lower == -math.inf:
        return whole
    rate = 2 * math.exp(_log_rate(lower, shape))
    return whole - (lower + 1 / shape) * math.exp(-rate) + 2**shape * gamma * gamma_survival(1 - shape, rate)


@kernel
def crps(z: float, shape: float, lower: float, upper: float) -> float:
    if upper < math.inf:
        return math.nan
    if abs(shape) >= NEAR_ZERO:
        return _crps(z, shape, lower)
    total, nodes = 0.0, (-2.0, -1.0, 1.0, 2.0)
    for node in nodes:
        weight = 1.0
        for other in nodes:
            weight *= (shape / NEAR_ZERO - other) / (node - other) if other != node else 1.0
        total += weight * _crps(z, node * NEAR_ZERO, lower)
    return total


FAMILY = Family(
    name="gev",
    cdf=cdf,
    survival=survival,
    log_cdf=log_cdf,
    quantile=quantile,
    log_density=log_density,
    mean=mean,
    crps=crps,
    # Below −0.5 maximum likelihood is irregular; from 0.5 the variance is infinite.
    shape=Shape(start=0.01, lowest=-0.5, highest=0.49),
)
