"""The log-normal distribution: exp(shape · N), with N standard normal. It is regressed on its mean and variance."""

import math

from ppframe.distributions.definition import Family, Slopes
from ppframe.distributions.families import normal
from ppframe.distributions.families.normal import ROOT_2, big_phi, phi
from ppframe.distributions.slopes import NOTHING, SPREAD, plus, positive_mean, positive_ratio, through, times
from ppframe.execution.kernels import kernel
from ppframe.numerics.special import normal_quantile


@kernel
def _normalised(z: float, shape: float) -> float:
    return math.log(z) / shape if z > 0 else -math.inf


@kernel
def cdf(z: float, shape: float, lower: float, upper: float) -> float:
    return big_phi(_normalised(z, shape))


@kernel
def survival(z: float, shape: float, lower: float, upper: float) -> float:
    return big_phi(-_normalised(z, shape))


@kernel
def quantile(level: float, shape: float, lower: float, upper: float) -> float:
    return math.exp(shape * normal_quantile(level))


@kernel
def log_density(z: float, shape: float, lower: float, upper: float) -> float:
    return normal.log_density(_normalised(z, shape), 0.0, lower, upper) - math.log(z * shape) if z > 0 else -math.inf


@kernel
def mean(z: float, shape: float, lower: float, upper: float) -> float:
    return math.exp(shape**2 / 2)


@kernel
def crps(z: float, shape: float, lower: float, upper: float) -> float:
    """z·(2Φ(w) − 1) − 2·mean·(Φ(w − shape) − Φ(−shape/√2)), with w = log(z)/shape (Baran and Lerch 2015)."""
    if lower > 0 or upper < math.inf:
        return math.nan
    w = _normalised(z, shape)
    return z * math.erf(w / ROOT_2) - 2 * math.exp(shape**2 / 2) * (big_phi(w - shape) - big_phi(-shape / ROOT_2))


@kernel
def link(z: float, shape: float, lower: float, upper: float) -> tuple[float, float, float]:
    centre = positive_mean(-lower)
    return lower, centre**2 / math.hypot(centre, 1), math.sqrt(math.log1p(centre**-2))


@kernel
def _terms(y: float, lower: float) -> tuple[Slopes, Slopes, Slopes]:
    """The mean, the shape and w for the value y above zero, each with its derivatives."""
    ratio = positive_ratio(-lower)
    r, centre = ratio[0], times(ratio, SPREAD)
    cubic = r * (1 + r * r)
    variance = through(ratio, math.log1p(1 / (r * r)), -2 / cubic, (2 + 6 * r * r) / cubic**2)
    k = math.sqrt(variance[0])
    shape = through(variance, k, 0.5 / k, -0.25 / k**3)
    w = plus(
        times(through(centre, math.log(y / r), -1 / r, 1 / (r * r)), through(shape, 1 / k, -1 / k**2, 2 / k**3)),
        shape,
        0.5,
    )
    return centre, shape, w


@kernel
def _big_phi_of(a: Slopes) -> Slopes:
    density = phi(a[0])
    return through(a, big_phi(a[0]), density, -a[0] * density)


@kernel
def crps_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
    y = max(z - lower, 1e-300)
    centre, sigma, w = _terms(y, lower)
    share = plus(_big_phi_of(plus(w, sigma, -1.0)), _big_phi_of(plus(NOTHING, sigma, -1 / ROOT_2)), -1.0)
    return plus(plus((-y, 0.0, 0.0, 0.0, 0.0, 0.0), _big_phi_of(w), 2 * y), times(centre, share), -2.0)


@kernel
def log_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
    _, sigma, w = _terms(z - lower, lower)
    constant = math.log(sigma[0] * (z - lower) * math.sqrt(2 * math.pi))
    return plus(through(sigma, constant, 1 / sigma[0], -1 / sigma[0] ** 2), times(w, w), 0.5)


FAMILY = Family(
    name="log-normal",
    cdf=cdf,
    survival=survival,
    quantile=quantile,
    log_density=log_density,
    mean=mean,
    crps=crps,
    crps_slopes=crps_slopes,
    log_slopes=log_slopes,
    link=link,
    positive=True,
)
