"""The gamma distribution. It is regressed on its mean and variance."""

import math

from ppframe.distributions.definition import Family, Slopes
from ppframe.distributions.slopes import SPREAD, plus, positive_mean, positive_ratio, through, times
from ppframe.execution.kernels import kernel
from ppframe.numerics.special import digamma, gamma_cdf, gamma_quantile, gamma_survival, trigamma


@kernel
def cdf(z: float, shape: float, lower: float, upper: float) -> float:
    return gamma_cdf(shape, max(z, 0.0))


@kernel
def survival(z: float, shape: float, lower: float, upper: float) -> float:
    return gamma_survival(shape, max(z, 0.0))


@kernel
def quantile(level: float, shape: float, lower: float, upper: float) -> float:
    return gamma_quantile(shape, level)


@kernel
def log_density(z: float, shape: float, lower: float, upper: float) -> float:
    if z < 0:
        return -math.inf
    return ((shape - 1) * math.log(z) if shape != 1 else 0.0) - z - math.lgamma(shape)


@kernel
def mean(z: float, shape: float, lower: float, upper: float) -> float:
    return shape


@kernel
def crps(z: float, shape: float, lower: float, upper: float) -> float:
    """(z − k)(2F − 1) + 2z·f − Γ(k + ½)/(√π·Γ(k)), less ∫F² up to the lower limit (Scheuerer and Hamill 2015)."""
    if upper < math.inf:
        return math.nan
    log_gamma = math.lgamma(shape)
    spread = math.exp(math.lgamma(shape + 0.5) - log_gamma) / math.sqrt(math.pi)
    below, z_density = (gamma_cdf(shape, z), math.exp(shape * math.log(z) - z - log_gamma)) if z > 0 else (0.0, 0.0)
    whole = (z - shape) * (2 * below - 1) + 2 * z_density - spread
    if lower <= 0:
        return whole
    if lower != z:
        below, z_density = gamma_cdf(shape, lower), math.exp(shape * math.log(lower) - lower - log_gamma)
    next_below = below - z_density / shape
    return whole - (lower * below**2 - shape * next_below**2 - spread * gamma_cdf(2 * shape + 1, 2 * lower))


@kernel
def link(z: float, shape: float, lower: float, upper: float) -> tuple[float, float, float]:
    """The shape that a fit gives, if it has one, shifts the distribution downwards."""
    centre = positive_mean(-lower)
    return lower - shape, 1 / centre, centre**2


@kernel
def log_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
    """log Γ(k) − k·log(rate·y) + rate·y + log y, with k = (mean/spread)² and rate = mean/spread²."""
    y, ratio = z - lower, positive_ratio(-lower)
    k, scaled = times(ratio, ratio), times(ratio, through(SPREAD, y, -y, 2 * y))
    logarithm = through(scaled, math.log(scaled[0]), 1 / scaled[0], -1 / scaled[0] ** 2)
    log_gamma = through(k, math.lgamma(k[0]) + math.log(y), digamma(k[0]), trigamma(k[0]))
    return plus(plus(log_gamma, times(k, logarithm), -1.0), scaled, 1.0)


FAMILY = Family(
    name="gamma",
    cdf=cdf,
    survival=survival,
    quantile=quantile,
    log_density=log_density,
    mean=mean,
    crps=crps,
    log_slopes=log_slopes,
    link=link,
    positive=True,
)
