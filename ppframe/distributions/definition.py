"""What a family of distributions consists of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ppframe.distributions.pointers import evaluate_link

#: A loss, then its derivatives in centre μ and spread σ at μ = 0 and σ = 1: L, Lμ, Lσ, Lμμ, Lμσ, Lσσ.
Slopes = tuple[float, float, float, float, float, float]

Function = Callable[[float, float, float, float], float]
SlopesFunction = Callable[[float, float, float, float], Slopes]
Link = Callable[[float, float, float, float], tuple[float, float, float]]


class Shape(NamedTuple):
    """A third parameter that a fit estimates, the same for all of its cases.

    Examples
    --------
    >>> from ppframe.distributions import family
    >>> family("t").shape  # its degrees of freedom
    Shape(start=10.0, lowest=2.1, highest=200.0, logarithmic=True, in_units=False)
    """

    #: Where the search starts.
    start: float
    #: The lowest value that it may take.
    lowest: float
    #: The highest value that it may take.
    highest: float
    #: Whether to search on its logarithm.
    logarithmic: bool = False
    #: Whether it is in the quantity's units. If so, the numbers above, and the link's argument, count in spreads.
    in_units: bool = False


@dataclass(frozen=True, kw_only=True)
class Family:
    """A family in standard form: a forecast is location + scale · Z, censored at the quantity's limits.

    Every function is a kernel of (z, shape, lower, upper), where the last two are the limits on the scale of Z. Only
    the first three are needed. One of the others may return NaN where it has no closed form, or be left out: values
    are then found by quadrature, and derivatives by differences. A fit by minimum CRPS needs `crps`.

    Examples
    --------
    >>> from ppframe.distributions import Family, family
    >>> normal = family("normal")
    >>> floored = Family(name="floored", cdf=normal.cdf, quantile=normal.quantile, log_density=normal.log_density,
    ...                  at_limits="censored-below")
    >>> floored.fitted_limits(0.0, 100.0)
    (0.0, inf)
    """

    #: What the option `distribution` calls it.
    name: str
    #: P(Z ≤ z).
    cdf: Function
    #: The inverse of `cdf`. It takes a level from 0 to 1 in place of z.
    quantile: Function
    #: The log of the density at z.
    log_density: Function

    #: P(Z > z), which keeps its accuracy where 1 − cdf would not.
    survival: Function | None = None
    #: The log of `cdf`, which keeps its accuracy far into the lower tail.
    log_cdf: Function | None = None
    #: The log of `survival`, likewise for the upper tail.
    log_survival: Function | None = None
    #: The mean of Z uncensored; z is ignored.
    mean: Function | None = None
    #: The CRPS of Z censored at the limits, for z within them.
    crps: Function | None = None
    #: The CRPS with its derivatives, as `Slopes`.
    crps_slopes: SlopesFunction | None = None
    #: The log score with its derivatives, as `Slopes`.
    log_slopes: SlopesFunction | None = None

    #: The third parameter, if a fit is to estimate one.
    shape: Shape | None = None
    #: What a fit does about the limits. The functions of a truncated family describe it within them.
    at_limits: Literal["ignored", "censored", "censored-below", "truncated"] = "ignored"
    #: For a family that is regressed on something other than its location and scale, such as its mean and standard
    #: deviation: its location, scale and shape when those are 0 and 1. The link's `lower` is then the lower limit, or
    #: the quantity's zero if it has none.
    link: Link | None = None
    #: Whether Z is never negative, so that the quantity must not be either.
    positive: bool = False

    @property
    def has_shape(self) -> bool:
        """Whether its forecasts have a third parameter, from `shape` or from `link`."""
        return self.shape is not None or self.link is not None

    def parameters(self, centre: np.ndarray, spread: np.ndarray, shape: Any, lowest: Any) -> list[np.ndarray]:
        """Turn what a regression gives into the family's parameters.

        Parameters
        ----------
        centre, spread, shape
            What the regression gives for each case. The shape is ignored if the family estimates none.
        lowest
            The quantity's lower limit.

        Returns
        -------
        The location, the scale and any shape.
        """
        if self.link is None:
            return [centre, spread, shape] if self.has_shape else [centre, spread]
        # The link works in units of the spread. With no spread, the forecast is the centre itself.
        certain = spread <= 1e-30
        unit = np.where(certain, 1.0, spread)
        zero = np.where(np.isfinite(lowest), lowest, 0.0)
        if self.shape is None:
            shape = 0.0
        elif self.shape.in_units:
            shape = shape / unit
        standard_location, standard_scale, shape = evaluate_link(self.link, shape, (zero - centre) / unit)
        location = np.where(certain, centre, centre + spread * standard_location)
        scale = np.where(certain, 0.0, spread * standard_scale)
        return [location, scale, shape]

    def fitted_limits(self, lowest: Any, highest: Any) -> tuple[Any, Any]:
        """Say which of a quantity's limits a fit of this family heeds.

        Parameters
        ----------
        lowest, highest
            The quantity's limits.

        Returns
        -------
        The same, but infinite where one is ignored. A family with a link takes 0 for a lower limit that is lacking.
        """
        if self.link:
            lowest = np.where(np.isfinite(lowest), lowest, 0.0)
        elif self.at_limits == "ignored":
            lowest = -np.inf
        if self.at_limits not in ("censored", "truncated"):
            highest = np.inf
        return lowest, highest
