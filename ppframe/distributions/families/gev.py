"""The generalised extreme value distribution. A positive shape ξ gives a heavy upper tail; 0 is Gumbel's."""

import math

from ppframe.distributions.definition import Family, Shape, Slopes
from ppframe.distributions.slopes import plus, scaled_term
from ppframe.execution.kernels import kernel
from ppframe.numerics.special import gamma_cdf, gamma_survival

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
def _area(z: float, shape: float, power: float) -> float:
    """∫ F^power up to z, plus the constant power^ξ·Γ(1 − ξ)/ξ."""
    rate = power * math.exp(_log_rate(z, shape))
    # SciPy is several times quicker with whichever incomplete gamma function is the smaller.
    lower = gamma_cdf(1 - shape, rate) if rate < 1 else 1 - gamma_survival(1 - shape, rate)
    return (z + 1 / shape) * math.exp(-rate) + power**shape * math.gamma(1 - shape) * lower / shape


@kernel
def _crps(z: float, shape: float, lower: float) -> float:
    """Friederichs and Thorarinsdottir (2012), less ∫F² up to the lower limit (Scheuerer 2014)."""
    beyond = _area(lower, shape, 2.0) if lower > -math.inf else 2**shape * math.gamma(1 - shape) / shape
    return 2 * _area(z, shape, 1.0) - z - 1 / shape - beyond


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


@kernel
def shifted_crps_slopes(z: float, shape: float, lower: float, shift: float) -> Slopes:
    """For a centre that lies `shift` scales above the location."""
    level, density = cdf(z + shift, shape, 0.0, 0.0), math.exp(log_density(z + shift, shape, 0.0, 0.0))
    slopes = scaled_term(z, crps(z + shift, shape, lower + shift, math.inf), 2 * level - 1, 2 * density)
    if lower == -math.inf:
        return slopes
    level, density = cdf(lower + shift, shape, 0.0, 0.0), math.exp(log_density(lower + shift, shape, 0.0, 0.0))
    return plus(slopes, scaled_term(lower, 0.0, level**2, 2 * level * density), -1.0)


@kernel
def crps_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
    return shifted_crps_slopes(z, shape, lower, 0.0)


FAMILY = Family(
    name="gev",
    cdf=cdf,
    survival=survival,
    log_cdf=log_cdf,
    quantile=quantile,
    log_density=log_density,
    mean=mean,
    crps=crps,
    crps_slopes=crps_slopes,
    # Below −0.5 maximum likelihood is irregular; from 0.5 the variance is infinite.
    shape=Shape(start=0.01, lowest=-0.5, highest=0.49),
)
