"""The logistic distribution. Its standard deviation is π/√3 times its scale."""

import math

from ppframe.distributions.definition import Family, Slopes
from ppframe.distributions.families.normal import mean
from ppframe.distributions.slopes import NOTHING, density_term, mirrored, plain_term, plus, scaled_term
from ppframe.distributions.truncation import Tail
from ppframe.execution.kernels import kernel

#: Beyond this there is no probability to speak of.
FAR = 40.0


@kernel
def parts(z: float) -> tuple[float, float, float]:
    """F(z), 1 − F(z) and −log(1 − F(z)), which is also ∫F up to z."""
    small = math.exp(-abs(z))
    more = 1 / (1 + small)
    return (more, small * more, z + math.log1p(small)) if z > 0 else (small * more, more, math.log1p(small))


@kernel
def cdf(z: float, shape: float, lower: float, upper: float) -> float:
    return 1 / (1 + math.exp(-z))


@kernel
def survival(z: float, shape: float, lower: float, upper: float) -> float:
    return 1 / (1 + math.exp(z))


@kernel
def log_cdf(z: float, shape: float, lower: float, upper: float) -> float:
    return log_tail(-z)


@kernel
def log_survival(z: float, shape: float, lower: float, upper: float) -> float:
    return log_tail(z)


@kernel
def quantile(level: float, shape: float, lower: float, upper: float) -> float:
    return math.log(level) - math.log1p(-level)


@kernel
def log_density(z: float, shape: float, lower: float, upper: float) -> float:
    return -abs(z) - 2 * math.log1p(math.exp(-abs(z)))


@kernel
def _excess(share: float, integral: float) -> float:
    """(integral − share) / share², where integral is −log(1 − share)."""
    if share > 1e-3:
        return (integral - share) / share**2
    return 1 / 2 + share * (1 / 3 + share * (1 / 4 + share * (1 / 5 + share / 6)))


@kernel
def _area(z: float) -> Slopes:
    """∫ F² from −∞ to z."""
    if z < -FAR:
        return NOTHING
    below, above, integral = parts(z)
    return scaled_term(z, _excess(below, integral) * below**2, below**2, 2 * below**2 * above)


@kernel
def crps(z: float, shape: float, lower: float, upper: float) -> float:
    return (_area(z)[0] - _area(lower)[0]) + (_area(-z)[0] - _area(-upper)[0])


@kernel
def crps_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
    """CRPS = z − 2·log F(z) − 1, less what lies beyond the limits."""
    if z == lower:  # as on every dry day: all of it lies above, which halves the work
        return mirrored(plus(_area(-z), _area(-upper), -1.0))
    below, above, integral = parts(z)
    whole = scaled_term(z, 2 * integral - z - 1, below - above, 2 * below * above)
    return plus(plus(whole, _area(lower), -1.0), mirrored(_area(-upper)), -1.0)


@kernel
def log_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
    below, above, integral = parts(z)
    if lower < z < upper:
        return density_term(z, 2 * integral - z, below - above, 2 * below * above)
    return (
        plain_term(z, integral, below, below * above)
        if z >= upper
        else plain_term(z, integral - z, -above, below * above)
    )


@kernel
def log_tail(x: float) -> float:
    return -parts(x)[2]


@kernel
def tail_quantile(log_share: float) -> float:
    return math.log(-math.expm1(log_share)) - log_share


@kernel
def tail(x: float) -> Tail:
    above, below, integral = parts(-x)
    excess = _excess(above, integral)
    return -(x + integral), below, 1 + above * excess, excess


@kernel
def score(x: float) -> tuple[float, float]:
    """The first two derivatives of minus the log density."""
    slope = math.tanh(x / 2)
    return slope, (1 - slope**2) / 2


FAMILY = Family(
    name="logistic",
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
