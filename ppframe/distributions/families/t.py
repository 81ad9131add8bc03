"""Student's t distribution. Its shape is the degrees of freedom."""

import math

from ppframe.distributions.definition import Family, Shape, Slopes
from ppframe.distributions.families.normal import mean
from ppframe.distributions.slopes import UNKNOWN, density_term, scaled_term
from ppframe.execution.kernels import kernel
from ppframe.numerics.special import t_cdf, t_quantile


@kernel
def cdf(z: float, shape: float, lower: float, upper: float) -> float:
    return t_cdf(shape, z)


@kernel
def survival(z: float, shape: float, lower: float, upper: float) -> float:
    return t_cdf(shape, -z)


@kernel
def quantile(level: float, shape: float, lower: float, upper: float) -> float:
    return t_quantile(shape, level) if 0 < level < 1 else math.copysign(math.inf, level - 0.5)


@kernel
def _log_peak(degrees: float) -> float:
    return math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2) - math.log(degrees * math.pi) / 2


@kernel
def log_density(z: float, shape: float, lower: float, upper: float) -> float:
    return _log_peak(shape) - (shape + 1) / 2 * math.log1p(z * z / shape)


@kernel
def crps_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
    """CRPS = z·(2F − 1) + 2f·(ν + z²)/(ν − 1) − 2√ν·B(½, ν − ½) / ((ν − 1)·B(½, ν/2)²) (Jordan et al. 2019)."""
    if lower > -math.inf or upper < math.inf:
        return UNKNOWN
    peak = _log_peak(shape)
    signed, density = 2 * t_cdf(shape, z) - 1, math.exp(peak - (shape + 1) / 2 * math.log1p(z * z / shape))
    spread = shape * math.sqrt(shape * math.pi) * math.exp(2 * peak + math.lgamma(shape - 0.5) - math.lgamma(shape))
    return scaled_term(z, z * signed + 2 * (density * (shape + z * z) - spread) / (shape - 1), signed, 2 * density)


@kernel
def crps(z: float, shape: float, lower: float, upper: float) -> float:
    return crps_slopes(z, shape, lower, upper)[0]


@kernel
def log_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
    weight = (shape + 1) / (shape + z * z)
    return density_term(z, -log_density(z, shape, lower, upper), weight * z, weight * (shape - z * z) / (shape + z * z))


FAMILY = Family(
    name="t",
    cdf=cdf,
    survival=survival,
    quantile=quantile,
    log_density=log_density,
    mean=mean,
    crps=crps,
    crps_slopes=crps_slopes,
    log_slopes=log_slopes,
    # Above 2, the variance is finite; at 200, it is as good as normal.
    shape=Shape(start=10.0, lowest=2.1, highest=200.0, logarithmic=True),
)
