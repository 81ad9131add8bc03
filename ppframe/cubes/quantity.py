"""What is being forecast: its name, units, limits and other metadata."""

import logging
import re
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from cf_units import Unit
from iris.coords import CellMethod, Coord
from iris.util import guess_coord_axis

from ppframe.cubes.axes import Axes
from ppframe.cubes.units import linear_conversion
from ppframe.errors import InputError
from ppframe.forms.base import NO_LIMITS, Limits, as_stored

log = logging.getLogger("ppframe")

UNNAMED = "unknown"

_FURTHEST_BELOW = 50  # in any units: codes for a gap are −99 or lower
_WEATHER_IN_KELVIN = 125  # either side of 275
_LEVEL = re.compile(r"^(height|depth|pressure|air_pressure)$|level")
_WATER = re.compile(r"precipitation|rainfall|^(?!.*thickness).*snowfall|^lwe_|^unknown$")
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
        return self.stated_limits or self.natural_limits

    @property
    def natural_limits(self) -> Limits:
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
        if not lowest < highest:
            raise InputError(f"its lower limit, {lowest:g}, is not below its upper limit, {highest:g}")
        return replace(self, stated_limits=(lowest, highest))

    def conversion_to(self, other: "Quantity", roles: tuple[str, str]) -> tuple[float, float]:
        """The factor and offset that turn this quantity into the other. If they are not one thing, it is refused."""
        if UNNAMED not in (self.name, other.name) and _as_amount(self.name.lower()) != _as_amount(other.name.lower()):
            raise InputError(f"the {roles[0]} is of {self.name}, but the {roles[1]} is of {other.name}")
        self._check_details(other, roles)
        if self.units.is_unknown() != other.units.is_unknown():
            silent, known = (roles[0], other.units) if self.units.is_unknown() else (roles[1], self.units)
            log.warning("the %s does not state its units; they are taken to be %s", silent, known)
            return 1.0, 0.0
        conversion = linear_conversion(self.units, other.units, water=self.is_water)
        if conversion is None:
            raise InputError(f"the {roles[0]} is in {self.units}, but the {roles[1]} is in {other.units}")
        return conversion

    def _check_details(self, other: "Quantity", roles: tuple[str, str]) -> None:
        """Levels and cell methods must agree, where both quantities state them."""
        own, theirs = (
            [m for m in each.cell_methods if "time" in m.coord_names and m.method != "point"] for each in (self, other)
        )
        if bool(own) != bool(theirs):
            log.warning("only the %s says that it is a %s over time", roles[bool(theirs)], (own or theirs)[0].method)
        for first, second in zip(own, theirs, strict=False):
            if first.method != second.method or (
                first.intervals and second.intervals and first.intervals != second.intervals
            ):
                raise InputError(f"the {roles[0]} has the cell method {first}, but the {roles[1]} has {second}")
        for coord in (placed.coord for placed in self.level.coords if is_level(placed.coord)):
            if (found := other.level.find(coord.name())) and not _same_level(coord, found.coord):
                here, there = (f"{each.points[0]:g} {each.units}" for each in (coord, found.coord))
                raise InputError(f"the {roles[0]} has the {coord.name()} {here}, but the {roles[1]} has {there}")

    def check_possible(self, values: np.ndarray, role: str) -> None:
        """Refuse values far outside the limits that the name implies: the mark of a code for a gap, or of wrong units.

        A little outside is real: humidity of 102%, or a trace of rain written as −0.1.
        """
        lowest, highest = min(self.natural_limits[0], self.limits[0]), max(self.natural_limits[1], self.limits[1])
        if (lowest, highest) != NO_LIMITS:
            slack = 0.25 * (highest - lowest) if highest < np.inf else _FURTHEST_BELOW
            if (wrong := (values < lowest - slack) | (values > highest + slack)).any():
                raise InputError(
                    f"the {role} has the value {values[wrong][0]:g}, but {self.name} lies from {lowest:g} to "
                    f"{highest:g}; check its units, mark gaps as missing, or set the option limits"
                )

    def warn_of_other_scale(self, thresholds: tuple[float, ...]) -> None:
        """Thresholds in Celsius for a forecast in kelvin, or the reverse, would give probabilities of only 0 or 1."""
        if self.name.endswith("_temperature") and self.units.is_convertible("K"):
            kelvin = self.units.convert(np.array(thresholds), "K")
            if not _NOT_THE_QUANTITY_ITSELF.search(self.name) and (np.abs(kelvin - 275) > _WEATHER_IN_KELVIN).all():
                log.warning(
                    "the thresholds are taken to be in %s, as the forecast is, and so are far from any weather",
                    self.units,
                )

    def with_history(self, line: str) -> Self:
        attributes = self.attributes.copy()
        attributes["history"] = "\n".join(filter(None, [str(attributes.get("history", "")), line]))
        return replace(self, attributes=attributes)


def is_level(coord: Coord) -> bool:
    return coord.dtype.kind in "iuf" and (guess_coord_axis(coord) == "Z" or bool(_LEVEL.search(coord.name())))


def _same_level(first: Coord, second: Coord) -> bool:
    own, theirs = float(first.points[0]), float(second.points[0])
    theirs = second.units.convert(theirs, first.units) if second.units.is_convertible(first.units) else theirs
    # Screen level is 1.25 m in some countries and 2 m in others.
    at_screen = first.name() == "height" and first.units == "m" and 1.2 <= min(own, theirs) <= max(own, theirs) <= 2
    return at_screen or bool(np.isclose(own, theirs, rtol=1e-3))


def _as_amount(name: str) -> str:
    """One name for water as a depth and as a mass."""
    return (
        name.removeprefix("lwe_").removeprefix("thickness_of_").replace("_flux", "_rate")
        if _WATER.search(name)
        else name
    )
