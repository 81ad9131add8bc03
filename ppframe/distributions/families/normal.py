"""The normal distribution."""

import math

from ppframe.distributions.definition import Family, Slopes
from ppframe.numerics.kernels import kernel
from ppframe.numerics.special import normal_quantile

ROOT_2, ROOT_PI = math.sqrt(2), math.sqrt(math.pi)


@kernel
def phi(z: float) -> float:
    return math.exp(-z * z / 2) / (ROOT_2 * ROOT_PI)


@kernel
def big_phi(z: float) -> float:
    return math.erfc(-z / ROOT_2) / 2


@kernel
def area(z: float) -> float:
    """∫ Φ² from −∞ to z."""
    if z < -30:
        return 0.0
    below = big_phi(z)
    return z * below**2 + 2 * phi(z) * below - big_phi(ROOT_2 * z) / ROOT_PI


@kernel
def cdf(z: float, shape: float, lower: float, upper: float) -> float:
    return big_phi(z)


@kernel
def survival(z: float, shape: float, lower: float, upper: float) -> float:
    return big_phi(-z)


@kernel
def quantile(level: float, shape: float, lower: float, upper: float) -> float:
    return normal_quantile(level)


@kernel
def crps(z: float, shape: float, lower: float, upper: float) -> float:
    return (area(z) - area(lower)) + (area(-z) - area(-upper))


@kernel
def crps_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
    """From CRPS = z·(2Φ(z) − 1) + 2φ(z) − 1/√π (Gneiting et al. 2005)."""
    signed, bend = math.erf(z / ROOT_2), 2 * phi(z)
    return z * signed + bend - 1 / ROOT_PI, -signed, bend - 1 / ROOT_PI, bend, z * bend, z * z * bend


FAMILY = Family(name="normal", cdf=cdf, survival=survival, quantile=quantile, crps=crps, crps_slopes=crps_slopes)
