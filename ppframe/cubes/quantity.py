"""What is being forecast: its name, units, limits and other metadata."""

import logging
import re
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from cf_units import Unit
from iris.coords import CellMethod

from ppframe.cubes.axes import Axes
from ppframe.cubes.units import linear_conversion
from ppframe.errors import InputError
from ppframe.forms.base import NO_LIMITS, Limits, as_stored

log = logging.getLogger("ppframe")

UNNAMED = "unknown"

_WATER = re.compile(r"precipitation|rainfall|snowfall|^lwe_|^unknown$")
_FRACTION = re.compile(r"^relative_humidity$|area_fraction$")
_NOT_NEGATIVE = re.compile(
    r"(precipitation|rainfall|snowfall|graupel_fall|hail_fall|snow)_(amount|rate|flux|thickness)$"
    r"|^wind_speed(_of_gust)?$|^visibility_in_air$|^specific_humidity$|^humidity_mixing_ratio$"
    r"|^surface_downwelling_shortwave_flux_in_air$|wave_significant_height$|^duration_of_sunshine$"
    r"|^(mass|mole|number)_concentration_of_|^water_volume_transport_in_river_channel$"
)
_NOT_THE_QUANTITY_ITSELF = re.compile(r"^(tendency|change|difference|forecast_error)_|anomaly")


@dataclass(frozen=True, eq=False)
class Quantity:
    name: str
    units: Unit
    long_name: str | None = None
    var_name: str | None = None
    cell_methods: tuple[CellMethod, ...] = ()
    attributes: Any = field(default_factory=dict)
    #: Scalar coordinates, such as a height.
    level: Axes = field(default_factory=Axes)
    stated_limits: Limits | None = None

    @property
    def limits(self) -> Limits:
        if self.stated_limits:
            return self.stated_limits
        if _NOT_THE_QUANTITY_ITSELF.search(self.name):
            return NO_LIMITS
        if _FRACTION.search(self.name):
            whole = Unit("1").convert(1.0, self.units) if self.units.is_convertible("1") else np.inf
            return (0.0, as_stored(whole)[0])
        return (0.0, np.inf) if _NOT_NEGATIVE.search(self.name) else NO_LIMITS

    @property
    def is_water(self) -> bool:
        return bool(_WATER.search(self.name))

    def limited_to(self, limits: Limits | None) -> Self:
        if limits is None:
            return self
        lowest, highest = as_stored(limits)
        return replace(self, stated_limits=(lowest, highest))

    def conversion_to(self, other: "Quantity", roles: tuple[str, str]) -> tuple[float, float]:
        """The factor and offset that turn this quantity into the other. If they are not one thing, it is refused."""
        if UNNAMED not in (self.name, other.name) and _as_amount(self.name) != _as_amount(other.name):
            raise InputError(f"the {roles[0]} is of {self.name}, but the {roles[1]} is of {other.name}")
        for (name, own), (_, theirs) in zip(self._details(other), other._details(self), strict=True):
            if own != theirs:
                raise InputError(f"the {roles[0]} has the {name} {own}, but the {roles[1]} has {theirs}")
        if self.units.is_unknown() != other.units.is_unknown():
            silent, known = (roles[0], other.units) if self.units.is_unknown() else (roles[1], self.units)
            log.warning("the %s does not state its units; they are taken to be %s", silent, known)
            return 1.0, 0.0
        conversion = linear_conversion(self.units, other.units, water=self.is_water)
        if conversion is None:
            raise InputError(f"the {roles[0]} is in {self.units}, but the {roles[1]} is in {other.units}")
        return conversion

    def _details(self, other: "Quantity") -> list[tuple[str, str]]:
        """What else must agree, where both quantities state it."""
        details = []
        if self._over_time and other._over_time:
            details.append(("cell method", f"time: {self._over_time}"))
        # Screen level is 1.5 m in some countries and 2 m in others, so heights are compared in whole metres.
        for name, units in (("height", "m"), ("air_pressure", "hPa"), ("pressure", "hPa")):
            found = self.level.find(name), other.level.find(name)
            if found[0] and all(each and each.coord.units.is_convertible(units) for each in found):
                coord = found[0].coord
                details.append((name, f"{coord.units.convert(float(coord.points[0]), units):.0f} {units}"))
        return details

    @property
    def _over_time(self) -> str:
        return ", ".join(m.method for m in self.cell_methods if "time" in m.coord_names and m.method != "point")

    def with_history(self, line: str) -> Self:
        attributes = self.attributes.copy()
        attributes["history"] = "\n".join(filter(None, [str(attributes.get("history", "")), line]))
        return replace(self, attributes=attributes)


def _as_amount(name: str) -> str:
    """One name for water as a depth and as a mass."""
    name = name.removeprefix("lwe_").removeprefix("thickness_of_") if _WATER.search(name) else name
    return name.replace("_flux", "_rate") if _WATER.search(name) else name
