"""The normal distribution."""

import math

from ppframe.distributions.definition import Family, Slopes
from ppframe.distributions.slopes import density_term, mirrored, plain_term, plus, scaled_term
from ppframe.distributions.truncation import Tail
from ppframe.execution.kernels import kernel
from ppframe.numerics.special import (
    log_normal_cdf,
    normal_quantile,
    normal_quantile_of_log,
    scaled_erfc,
    signed_share_and_slope,
)

ROOT_2, ROOT_PI = math.sqrt(2), math.sqrt(math.pi)
#: Beyond this there is no probability to speak of.
FAR = 9.0


@kernel
def phi(z: float) -> float:
    return math.exp(-z * z / 2) / (ROOT_2 * ROOT_PI)


@kernel
def big_phi(z: float) -> float:
    return math.erfc(-z / ROOT_2) / 2


@kernel
def cdf(z: float, shape: float, lower: float, upper: float) -> float:
    return big_phi(z)


@kernel
def survival(z: float, shape: float, lower: float, upper: float) -> float:
    return big_phi(-z)


@kernel
def log_cdf(z: float, shape: float, lower: float, upper: float) -> float:
    return log_normal_cdf(z)


@kernel
def log_survival(z: float, shape: float, lower: float, upper: float) -> float:
    return log_normal_cdf(-z)


@kernel
def quantile(level: float, shape: float, lower: float, upper: float) -> float:
    return normal_quantile(level)


@kernel
def log_density(z: float, shape: float, lower: float, upper: float) -> float:
    return -z * z / 2 - math.log(ROOT_2 * ROOT_PI)


@kernel
def mean(z: float, shape: float, lower: float, upper: float) -> float:
    return 0.0


@kernel
def _area(z: float) -> Slopes:
    """∫ Φ² from −∞ to z."""
    z = max(z, -40.0)
    below, density = big_phi(z), phi(z)
    area = z * below**2 + 2 * density * below - big_phi(ROOT_2 * z) / ROOT_PI
    return scaled_term(z, area, below**2, 2 * below * density)


@kernel
def crps(z: float, shape: float, lower: float, upper: float) -> float:
    return (_area(z)[0] - _area(lower)[0]) + (_area(-z)[0] - _area(-upper)[0])


@kernel
def crps_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
    """CRPS = z·(2Φ(z) − 1) + 2φ(z) − 1/√π (Gneiting et al. 2005), less what lies beyond the limits."""
    signed, bend = signed_share_and_slope(z)
    slopes = scaled_term(z, z * signed + bend - 1 / ROOT_PI, signed, bend)
    if lower > -FAR:
        slopes = plus(slopes, _area(lower), -1.0)
    return plus(slopes, mirrored(_area(-upper)), -1.0) if upper < FAR else slopes


@kernel
def log_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
    if lower < z < upper:
        return density_term(z, -log_density(z, shape, lower, upper), z, 1.0)
    beyond = z if z >= upper else -z
    hazard = _hazard(beyond)
    slopes = plain_term(beyond, -log_tail(beyond), hazard, hazard * (hazard - beyond))
    return slopes if z >= upper else mirrored(slopes)


@kernel
def _hazard(x: float) -> float:
    return ROOT_2 / (ROOT_PI * scaled_erfc(x / ROOT_2))


@kernel
def log_tail(x: float) -> float:
    return log_normal_cdf(-x)


@kernel
def tail_quantile(log_share: float) -> float:
    return -normal_quantile_of_log(log_share)


@kernel
def tail(x: float) -> Tail:
    if x < 8:  # quicker, and exact enough until S² becomes tiny
        above = big_phi(-x)
        hazard = phi(x) / above
        return math.log(above), hazard, hazard - x, 2 * hazard - x - big_phi(-ROOT_2 * x) / (ROOT_PI * above**2)
    hazard = _hazard(x)
    return log_tail(x), hazard, hazard - x, 2 * hazard - x - ROOT_PI * scaled_erfc(x) * hazard**2


@kernel
def score(x: float) -> tuple[float, float]:
    """The first two derivatives of minus the log density."""
    return x, 1.0


FAMILY = Family(
    name="normal",
    cdf=cdf,
    survival=survival,
    log_cdf=log_cdf,
    log_survival=log_survival,
    quantile=quantile,
    log_density=log_density,
    mean=mean,
    crps=crps,
    crps_slopes=crps_slopes,
    log_slopes=log_slopes,
)
