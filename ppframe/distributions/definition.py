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
    """A third parameter that a fit estimates, the same for all of its cases."""

    start: float
    lowest: float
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
    """

    name: str
    cdf: Function
    #: Takes a level from 0 to 1 in place of z.
    quantile: Function
    log_density: Function

    #: These keep their accuracy where 1 − cdf and log(cdf) would not.
    survival: Function | None = None
    log_cdf: Function | None = None
    log_survival: Function | None = None
    #: Of Z uncensored; z is ignored.
    mean: Function | None = None
    #: Of Z censored at the limits, for z within them.
    crps: Function | None = None
    crps_slopes: SlopesFunction | None = None
    log_slopes: SlopesFunction | None = None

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
        return self.shape is not None or self.link is not None

    def parameters(self, centre: np.ndarray, spread: np.ndarray, shape: Any, lowest: Any) -> list[np.ndarray]:
        """The location, the scale and any shape, from what a regression gives and the quantity's lower limit."""
        if self.link is None:
            return [centre, spread, shape] if self.has_shape else [centre, spread]
        # With no spread at all, the link has nothing to count in; the forecast is then the centre itself.
        certain = spread <= 1e-30
        unit, zero = np.where(certain, 1.0, spread), np.where(np.isfinite(lowest), lowest, 0.0)
        shape = 0.0 if self.shape is None else shape / unit if self.shape.in_units else shape
        location, scale, shape = evaluate_link(self.link, shape, (zero - centre) / unit)
        return [np.where(certain, centre, centre + spread * location), np.where(certain, 0.0, spread * scale), shape]

    def fitted_limits(self, lowest: Any, highest: Any) -> tuple[Any, Any]:
        """Of a quantity's limits, those that a fit of this family heeds."""
        lowest = np.where(np.isfinite(lowest), lowest, 0.0) if self.link else lowest
        heeds_lowest, heeds_highest = (
            self.at_limits != "ignored" or self.link,
            self.at_limits in ("censored", "truncated"),
        )
        return lowest if heeds_lowest else -np.inf, highest if heeds_highest else np.inf
