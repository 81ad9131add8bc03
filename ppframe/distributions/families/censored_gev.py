"""The GEV distribution censored at zero, for rain (Scheuerer 2014). It is regressed on its mean before censoring."""

from dataclasses import replace

from ppframe.distributions.definition import Slopes
from ppframe.distributions.families import gev
from ppframe.execution.kernels import kernel


@kernel
def link(z: float, shape: float, lower: float, upper: float) -> tuple[float, float, float]:
    return -gev.mean(z, shape, lower, upper), 1.0, shape


@kernel
def crps_slopes(z: float, shape: float, lower: float, upper: float) -> Slopes:
    return gev.shifted_crps_slopes(z, shape, lower, gev.mean(z, shape, lower, upper))


FAMILY = replace(gev.FAMILY, name="censored-gev", at_limits="censored-below", link=link, crps_slopes=crps_slopes)
