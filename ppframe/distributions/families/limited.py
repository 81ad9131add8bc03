"""The families that heed a quantity's limits. Each is another family, censored or truncated.

Censoring puts the probability beyond a limit on that limit. Truncation cuts it off, and scales up the rest.
"""

from dataclasses import replace

from ppframe.distributions.definition import Shape, Slopes
from ppframe.distributions.families import gamma, gev, logistic, normal
from ppframe.distributions.truncation import truncated
from ppframe.execution.kernels import kernel

_CENSORED_NORMAL = replace(normal.FAMILY, name="censored-normal", at_limits="censored")
_CENSORED_LOGISTIC = replace(logistic.FAMILY, name="censored-logistic", at_limits="censored")
_TRUNCATED_NORMAL = truncated("truncated-normal", normal)
_TRUNCATED_LOGISTIC = truncated("truncated-logistic", logistic)


@kernel
def _gev_link(z: float, shape: float, lower: float, upper: float) -> tuple[float, float, float]:
    return -gev.mean(z, shape, lower, upper), 1.0, shape


@kernel
def _gev_crps_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
    return gev.shifted_crps_slopes(z, shape, lower, gev.mean(z, shape, lower, upper))


#: The GEV distribution censored at zero, for rain (Scheuerer 2014). It is regressed on its mean before censoring.
_CENSORED_GEV = replace(
    gev.FAMILY, name="censored-gev", at_limits="censored-below", link=_gev_link, crps_slopes=_gev_crps_slopes
)

#: A gamma distribution shifted below zero, where its probability means no rain (Scheuerer and Hamill 2015).
#: The regression gives the mean and variance before the shift. The shape that a fit estimates is the shift.
_CENSORED_SHIFTED_GAMMA = replace(
    gamma.FAMILY,
    name="censored-shifted-gamma",
    shape=Shape(start=0.1, lowest=1e-4, highest=10.0, logarithmic=True, in_units=True),
    at_limits="censored-below",
    log_slopes=None,
    positive=False,
)

FAMILIES = (
    _CENSORED_NORMAL,
    _CENSORED_LOGISTIC,
    _TRUNCATED_NORMAL,
    _TRUNCATED_LOGISTIC,
    _CENSORED_GEV,
    _CENSORED_SHIFTED_GAMMA,
)
