"""What a method may know of the quantity when it settles the options that were left open."""

from dataclasses import dataclass

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.cubes.known_quantities import KnownQuantity
from ppframe.cubes.units import parse_units
from ppframe.execution.blocks import take
from ppframe.forms.base import Limits

_SAMPLED_VALUES, _FEWEST_TIMES = 2**22, 32


@dataclass(frozen=True, eq=False)
class Climate:
    #: The truth of each case of the forecast, and which of those times may be looked at.
    _truth: Cases
    _known: np.ndarray

    @property
    def name(self) -> str:
        return self._truth.quantity.name

    @property
    def known(self) -> KnownQuantity | None:
        """Its entry in the table of quantities."""
        return self._truth.quantity.known

    @property
    def year(self) -> np.ndarray:
        """The validity times that have a truth, in years since 1970: the fraction is the time of year."""
        return np.unique(self._truth.times.year[self._known])

    @property
    def limits(self) -> Limits:
        return self._truth.quantity.limits

    def in_own_units(self, values: np.ndarray, units: str) -> np.ndarray | None:
        """Values in the forecast's units, or None if they cannot be."""
        conversion = self._truth.quantity.conversion_from(parse_units(units))
        return None if conversion is None else values * conversion[0] + conversion[1]

    def sample(self) -> np.ndarray:
        """Values of the truth, from times spread evenly over the training period."""
        known = self._known[np.argsort(self._truth.times.valid[self._known], kind="stable")]
        points = self._truth.points.some(_SAMPLED_VALUES // _FEWEST_TIMES)
        step = max(len(known) * len(points) // _SAMPLED_VALUES, 1)
        values = np.asarray(take(self._truth.values[known[::step]], points, 2))
        return values[np.isfinite(values)].astype(np.float64)
