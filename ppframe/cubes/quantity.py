"""What is being forecast: its name, units, limits and other metadata."""

import itertools
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from cf_units import Unit
from iris.coords import CellMethod, Coord
from iris.std_names import STD_NAMES
from iris.util import guess_coord_axis

from ppframe.cubes.axes import Axes
from ppframe.cubes.known_quantities import KnownQuantity, implied_height, is_difference, known_as, usual_meaning
from ppframe.cubes.units import UNREAD, are_energy_and_flux, is_energy, linear_conversion, of_differences, parse_units
from ppframe.errors import InputError
from ppframe.forms.base import NO_LIMITS, Limits, as_stored

log = logging.getLogger("ppframe")

UNNAMED = "unknown"
OTHER_QUANTITY = "to forecast one quantity from another, give a fit or a backtest --predictand NAME"

#: How far below its lower limit a value in unknown units is believed. Codes for a gap are −99 or lower.
_FURTHEST_BELOW = 50
_WATER = re.compile(r"precipitation|rainfall|^(?!.*thickness).*snowfall|^lwe_")
_ADDS_UP = re.compile(r"_amount$|^integral_|^duration_of_")
_LEVEL = re.compile(r"^(height|depth|pressure|air_pressure|plev)$|level|^isobaric")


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

    @cached_property
    def known(self) -> KnownQuantity | None:
        """Its entry in the table of quantities: by its name, or by its variable's if the name is free text."""
        is_free_text = self.name not in STD_NAMES and not is_difference(self.name)
        return known_as(self.name) or (known_as(self.var_name) if is_free_text else None)

    @cached_property
    def natural_limits(self) -> Limits:
        """The limits in the table of quantities, in its own units."""
        if not self.known:
            return NO_LIMITS
        limits = self.in_own_units(self.known.limits)
        if limits is None:  # a lower limit of zero holds in any units
            limits = (0.0 if self.known.limits[0] == 0 else -np.inf, np.inf)
        lowest, highest = limits
        return as_stored(lowest)[0], as_stored(highest)[0]

    @cached_property
    def believable(self) -> Limits:
        """The range of believable values. If its units are unknown, that spans the ranges in all the usual ones."""
        known = self.known
        if not known:
            return NO_LIMITS
        readings = [self]
        if self.units.is_unknown():
            readings = [replace(self, units=parse_units(each)) for each in (known.units, *known.other_units)]
        fallback = (self.natural_limits[0] - _FURTHEST_BELOW, np.inf)
        ranges = np.array([each.in_own_units(known.believable) or fallback for each in readings])
        return float(ranges.min()), float(ranges.max())

    @property
    def is_water(self) -> bool:
        return self.name == UNNAMED or bool(_WATER.search(self.name) or (self.known and self.known.water))

    @property
    def accumulates(self) -> bool:
        """Whether it is an amount that builds up over time. Snow that lies on the ground is not."""
        if self.known:
            return self.known.accumulates
        return bool(_ADDS_UP.search(self.name)) or (is_energy(self.units) and not self.standard_name)

    @cached_property
    def circle(self) -> float | None:
        """For a direction, a whole turn in its units."""
        if not (self.known and self.known.circular):
            return None
        (turn,) = self.in_own_units((360,), "degrees") or (360,)
        return float(f"{turn:.12g}")

    @property
    def unread_units(self) -> str | None:
        """The text of units that could not be read."""
        return self.attributes.get(UNREAD) if self.units.is_unknown() else None

    @property
    def units_text(self) -> str:
        return repr(self.unread_units) if self.unread_units else str(self.units)

    def conversion_from(self, units: Unit) -> tuple[float, float] | None:
        """The factor and offset that bring values of this quantity from other units into its own."""
        if is_difference(self.name) or self.name.endswith("_depression"):
            return linear_conversion(of_differences(units), of_differences(self.units), water=self.is_water)
        return linear_conversion(units, self.units, water=self.is_water)

    def in_own_units(self, values: Sequence[float], units: str | None = None) -> tuple[float, ...] | None:
        """Convert values from `units`, by default those of its entry in the table; None if that cannot be done."""
        if not units:
            units = self.known.units if self.known else "unknown"
        conversion = self.conversion_from(parse_units(units))
        if conversion is None:
            return None
        factor, offset = conversion
        return tuple(value * factor + offset for value in values)

    def limited_to(self, limits: Limits | None) -> Self:
        if limits is None:
            return self
        lowest, highest = as_stored(limits)
        if not lowest < highest:
            raise InputError(f"its lower limit, {lowest:g}, is not below its upper limit, {highest:g}")
        return replace(self, stated_limits=(lowest, highest))

    def conversion_to(self, other: "Quantity", roles: tuple[str, str]) -> tuple[float, float]:
        """The factor and offset that turn this quantity into the other. If they are not one thing, it is refused."""
        hint = f"; {OTHER_QUANTITY}" if roles == ("truth", "forecast") else ""
        if are_energy_and_flux(self.units, other.units):
            statistic = "mean" if is_energy(self.units) else "sum"
            raise InputError(
                f"the {roles[0]} is in {self.units}, but the {roles[1]} is in {other.units}; "
                f"[ periods --forecast FILE --hours N --statistic {statistic} ] converts the first"
            )
        if UNNAMED not in (self.name, other.name) and self._names.isdisjoint(other._names):
            raise InputError(f"the {roles[0]} is of {self.name}, but the {roles[1]} is of {other.name}{hint}")
        self._check_same_statistics(other, roles)
        self._check_same_level(other, roles)
        stated = {each.units_text for each in (self, other) if each.unread_units or not each.units.is_unknown()}
        unread = self.unread_units or other.unread_units
        if unread and len(stated) > 1:
            raise InputError(
                f"the {roles[0]} is in {self.units_text}, and the {roles[1]} in {other.units_text}; {unread!r} cannot "
                f"be read as units, so say what it means with --units '{unread}=UNITS'"
            )
        if self.units.is_unknown() != other.units.is_unknown():
            silent = roles[0] if self.units.is_unknown() else roles[1]
            assumed = other.units if self.units.is_unknown() else self.units
            log.warning("the %s does not state its units; they are taken to be %s", silent, assumed)
            return 1.0, 0.0
        # The name decides whether a conversion is of water or of differences, so use the one that there is.
        target = replace(self, units=other.units) if other.name == UNNAMED else other
        conversion = target.conversion_from(self.units)
        if conversion is None:
            raise InputError(f"the {roles[0]} is in {self.units}, but the {roles[1]} is in {other.units}{hint}")
        return conversion

    @cached_property
    def standard_name(self) -> str | None:
        """Its own, or else the one that its usual name stands for, if its units bear that out."""
        if self.name in STD_NAMES:
            return self.name
        if self.name == UNNAMED:
            meant = usual_meaning(self.name)
        else:
            meant = usual_meaning(self.name) or usual_meaning(self.var_name)
        has_fitting_units = self.known and (self.units.is_unknown() or self.in_own_units((0,)))
        return meant if has_fitting_units else None

    @property
    def _names(self) -> set[str]:
        return {_as_amount(name.lower()) for name in (self.name, self.standard_name) if name}

    @property
    def _place(self) -> str | None:
        """The pressure level, or else the height that only its name gives."""
        for coord, _, _ in self.level.coords:
            if coord.units.is_convertible("Pa") or coord.name() == "level":
                return "a level aloft"
        height = implied_height(self.var_name) or implied_height(self.name)
        return f"{height} m" if height else None

    def _check_same_statistics(self, other: "Quantity", roles: tuple[str, str]) -> None:
        """Refuse cell methods over time that differ, and warn if only one quantity has any."""
        own = self._statistics_over_time
        theirs = other._statistics_over_time
        if bool(own) != bool(theirs):
            method = (own or theirs)[0].method
            known = self.known or other.known
            is_implied = method == "sum" and known and known.accumulates  # an amount is a sum by its nature
            if not is_implied:
                log.warning("only the %s says that it is a %s over time", roles[0] if own else roles[1], method)
        elif len(own) != len(theirs) or not all(map(_same_statistic, own, theirs)):
            first = " and then ".join(map(str, own))
            second = " and then ".join(map(str, theirs))
            raise InputError(f"the {roles[0]} has the cell method {first}, but the {roles[1]} has {second}")

    def _check_same_level(self, other: "Quantity", roles: tuple[str, str]) -> None:
        """Refuse levels that differ, where both quantities state them."""
        if self._place and other._place and self._place != other._place:
            raise InputError(f"the {roles[0]} is at {self._place}, but the {roles[1]} is at {other._place}")
        for coord, _, _ in self.level.coords:
            found = other.level.find(coord.name())
            if is_level(coord) and found and not _same_level(coord, found.coord):
                here = f"{coord.points[0]:g} {coord.units}"
                there = f"{found.coord.points[0]:g} {found.coord.units}"
                raise InputError(f"the {roles[0]} has the {coord.name()} {here}, but the {roles[1]} has {there}")

    @property
    def _statistics_over_time(self) -> list[CellMethod]:
        """Its cell methods over time. A repeated one counts once, since a mean of means is a mean."""
        methods = [each for each in self.cell_methods if "time" in each.coord_names and each.method != "point"]
        return [next(alike) for _, alike in itertools.groupby(methods, lambda each: each.method.split()[0])]

    def check_possible(self, values: np.ndarray, role: str) -> None:
        """Refuse values far outside the limits. Stray ones were left out on reading, so these show wrong units."""
        natural = self.natural_limits
        if natural == NO_LIMITS:
            return
        stated = self.limits
        lowest = min(stated[0], self.believable[0])
        if natural[1] == np.inf:
            lowest = min(lowest, natural[0] - _FURTHEST_BELOW)
        highest = max(stated[1], natural[1], self.believable[1])
        # Allow for rounding.
        lowest -= 1e-6 * abs(lowest)
        highest += 1e-6 * abs(highest)
        if np.fmin.reduce(values, axis=None) < lowest or np.fmax.reduce(values, axis=None) > highest:
            wrong = (values < lowest) | (values > highest)
            raise InputError(
                f"the {role} has the value {values[wrong][0]:g}, but {self.name} lies from {stated[0]:g} to "
                f"{stated[1]:g}; check its units, mark gaps as missing, or set the option limits"
            )

    def warn_of_other_scale(self, thresholds: tuple[float, ...]) -> None:
        """Thresholds in Celsius for a forecast in kelvin, or in mm for one in m, give probabilities of only 0 or 1."""
        usual = self.known and self.in_own_units(self.known.usual)
        # A threshold of 0 shows nothing about the units, so it counts only if there is no other.
        telling = [each for each in thresholds if each != 0] or thresholds
        if usual and not any(usual[0] <= each <= usual[1] for each in telling):
            log.warning(
                "the thresholds are taken to be in %s, as the forecast is, and so are far from any weather", self.units
            )

    def check_straight(self, what: str) -> None:
        """Refuse a direction, for `what` cannot handle values on a circle."""
        if self.circle:
            raise InputError(
                f"{self.name} is a direction, and {what} is not made for values on a circle; work with the eastward "
                "and northward components instead"
            )

    def with_history(self, line: str) -> Self:
        attributes = self.attributes.copy()
        attributes["history"] = "\n".join(filter(None, [str(attributes.get("history", "")), line]))
        return replace(self, attributes=attributes)


def is_level(coord: Coord) -> bool:
    return coord.dtype.kind in "iuf" and (guess_coord_axis(coord) == "Z" or bool(_LEVEL.search(coord.name())))


def _same_statistic(first: CellMethod, second: CellMethod) -> bool:
    """The intervals count only if both cell methods state them."""
    if first.method.split()[0] != second.method.split()[0]:
        return False
    own = [_interval(text) for text in first.intervals]
    theirs = [_interval(text) for text in second.intervals]
    return not own or not theirs or own == theirs


def _interval(text: str) -> float | str:
    """In seconds, if it is a time."""
    try:
        return round(parse_units(text).convert(1.0, "s"), 3)
    except ValueError:
        return text


def _same_level(first: Coord, second: Coord) -> bool:
    own = float(first.points[0])
    theirs = float(second.points[0])
    if second.units.is_convertible(first.units):
        theirs = second.units.convert(theirs, first.units)
    # Screen level is 1.25 m in some countries and 2 m in others.
    at_screen = first.name() == "height" and first.units == "m" and 1.2 <= min(own, theirs) <= max(own, theirs) <= 2
    return at_screen or bool(np.isclose(own, theirs, rtol=1e-3))


def _as_amount(name: str) -> str:
    """One name for water as a depth and as a mass."""
    if not _WATER.search(name):
        return name
    return name.removeprefix("lwe_").removeprefix("thickness_of_").replace("_flux", "_rate")
