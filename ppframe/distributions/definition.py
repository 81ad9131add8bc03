"""What a family of distributions consists of."""

from collections.abc import Callable
from dataclasses import dataclass

#: A loss, then its derivatives in location μ and scale σ at μ = 0 and σ = 1: L, Lμ, Lσ, Lμμ, Lμσ, Lσσ.
Slopes = tuple[float, float, float, float, float, float]

Function = Callable[[float, float, float, float], float]
SlopesFunction = Callable[[float, float, float, float], Slopes]


@dataclass(frozen=True, kw_only=True)
class Family:
    """A family in standard form: a forecast is location + scale · Z, censored at the quantity's limits.

    Every function is a kernel of (z, shape, lower, upper), where the last two are the limits on the scale of Z.
    """

    name: str
    cdf: Function
    survival: Function
    #: Takes a level from 0 to 1 in place of z.
    quantile: Function
    #: Of Z censored at the limits, for z within them.
    crps: Function
    crps_slopes: SlopesFunction
