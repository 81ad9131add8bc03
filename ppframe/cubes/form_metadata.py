"""How a cube says which form it is in. Members, percentiles and probabilities follow IMPROVER."""

import json
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord, CellMethod, Coord, DimCoord
from iris.cube import Cube

from ppframe.cubes.axes import Axes, Placed, as_dimension
from ppframe.cubes.known_quantities import VICINITY
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.units import UNREAD, linear_conversion, parse_units
from ppframe.errors import InputError
from ppframe.forms import Distribution, Form, Members, Percentiles, Probabilities
from ppframe.forms.base import NO_LIMITS, as_stored, shortest
from ppframe.forms.knots import RELATIONS

MEMBER_NAME = "member_name"
PARAMETER_NAME = "parameter_name"
#: IMPROVER's attribute that says on which side of its thresholds a probability is.
RELATION = "spp__relative_to_threshold"
SYSTEM = "system"
# These hold for the input's numbers only. On a result they would mask it, or round it, when it is saved and read.
_ABOUT_STORAGE = (
    *("valid_range", "valid_min", "valid_max", "actual_range", "missing_value", "_FillValue"),
    *("least_significant_digit", "significant_digits", "scale_factor", "add_offset"),
)
_PROBABILITY_NAME = re.compile(r"probability_of_(.+)_(above|below|between)_thresholds?")
_DISTRIBUTION_PREFIX = "distribution_of_"
_STEP_IN_HISTORY = re.compile(r"^ppframe \S+\(", re.MULTILINE)
_PROCESSED = "Post-Processed"
UNTITLED = "unknown"
_MANDATORY = {"title": UNTITLED, "source": "ppframe", "institution": "unknown"}


class Reading(NamedTuple):
    form: Form
    quantity: Quantity
    #: The members of the ensemble that the forecast is, or was made from.
    ensemble: Members | None
    #: The coordinate of the form, and the order in which to take the values along it.
    coord: Coord | None
    order: np.ndarray


def read_form(cube: Cube) -> Reading:
    attributes = cube.attributes.copy()
    for name in _ABOUT_STORAGE:
        attributes.pop(name, None)
    quantity = Quantity(cube.name(), cube.units, cube.long_name, cube.var_name, cube.cell_methods, attributes)
    ensemble = _pop_ensemble(attributes)
    probability_name = _PROBABILITY_NAME.fullmatch(cube.name())
    percentile_coords = [coord for coord in cube.coords() if "percentile" in coord.name()]
    if "distribution" in attributes and cube.coords(PARAMETER_NAME):
        reading = _read_distribution(cube, quantity)
    elif probability_name:
        reading = _read_probabilities(cube, quantity, *probability_name.groups())
    elif percentile_coords:
        reading = _read_percentiles(percentile_coords[0], quantity)
    else:
        reading = _read_members(cube, quantity)
    if reading.form.kind != "members" and any(len(coord.points) > 1 for coord in cube.coords("realization")):
        raise InputError(f"it has {reading.form.kind} for each of several members; a forecast is in one form only")
    return reading._replace(quantity=_pop_limits(reading.quantity), ensemble=reading.ensemble or ensemble)


def _read_members(cube: Cube, quantity: Quantity) -> Reading:
    if not cube.coords("realization"):
        return Reading(Members.counted(1), quantity, Members.counted(1), None, np.arange(1))
    coord = cube.coord("realization")
    if coord.ndim > 1 or coord.dtype.kind not in "iuf":
        raise InputError("its realization coordinate must be one list of numbers")
    numbers = tuple(int(number) for number in coord.points)
    if len(set(numbers)) < len(numbers):
        raise InputError(f"the member {max(numbers, key=numbers.count)} appears twice")
    names = tuple(map(str, cube.coord(MEMBER_NAME).points)) if cube.coords(MEMBER_NAME) else None
    if names is None and cube.coords(SYSTEM):
        systems = np.resize(cube.coord(SYSTEM).points, len(numbers))
        names = tuple(f"{system}_{number:02d}" for system, number in zip(systems, numbers, strict=True))
    if names and len(set(names)) < len(names):
        raise InputError(f"the member {max(names, key=names.count)!r} appears twice")
    return Reading(Members(numbers, names), quantity, Members(numbers, names), coord, np.arange(len(numbers)))


def _read_percentiles(coord: Coord, quantity: Quantity) -> Reading:
    levels, order = _rising(coord)
    if levels[0] < 0 or levels[-1] > 100:
        raise InputError(f"percentiles lie from 0 to 100, but these go from {levels[0]:g} to {levels[-1]:g}")
    return Reading(Percentiles(levels), quantity, None, coord, order)


def _read_probabilities(cube: Cube, quantity: Quantity, name: str, side: str) -> Reading:
    plain_name = VICINITY.sub("", name)
    coord = _threshold_coord(cube, plain_name)
    relation = coord.attributes.get(RELATION, side)
    relation = {"above": "greater_than", "below": "less_than"}.get(relation, relation)
    if relation not in RELATIONS:
        raise InputError(f"its probabilities are {relation!r}; only those above or below a threshold can be used")
    if not (cube.units == "1" or cube.units.is_unknown()):
        raise InputError(f"its probabilities are in {cube.units}; they must have the units 1")
    thresholds, order = _rising(coord)
    form = Probabilities(thresholds, relation)
    if form.side != side:
        raise InputError(f"it is named {cube.name()}, but its {RELATION} is {relation}")
    # A comment says that a cell method is of the quantity and not of its probability. Writing adds it again.
    methods = []
    for method in cube.cell_methods:
        comments = [each for each in method.comments if each not in (f"of {name}", f"of {plain_name}")]
        methods.append(_commented(method, comments))
    if UNREAD in coord.attributes:
        quantity.attributes[UNREAD] = coord.attributes[UNREAD]
    quantity = Quantity(name, coord.units, cell_methods=tuple(methods), attributes=quantity.attributes)
    return Reading(form, quantity, None, coord, order)


def _threshold_coord(cube: Cube, name: str) -> Coord:
    coords = (
        cube.coords(var_name="threshold")
        or [coord for coord in cube.coords() if RELATION in coord.attributes]
        or cube.coords(name)
    )
    if not coords:
        raise InputError(f"it is named {cube.name()} but has no threshold coordinate")
    return coords[0]


def _read_distribution(cube: Cube, quantity: Quantity) -> Reading:
    description = str(quantity.attributes.pop("distribution"))
    form = Distribution.described(tuple(description.split(",")))
    units = parse_units(quantity.attributes.pop("parameter_units", str(cube.units)))
    if units != cube.units:
        raise InputError(
            f"its parameters were made in {units} and then converted to {cube.units}, which corrupts a distribution; "
            "convert the units of the raw forecast, or of members or percentiles"
        )
    coord = cube.coord(PARAMETER_NAME)
    names = list(map(str, coord.points))
    if sorted(names) != sorted(form.parameters):
        raise InputError(f"{form} has the parameters {', '.join(form.parameters)}, not {', '.join(names)}")
    quantity = replace(quantity, name=cube.name().removeprefix(_DISTRIBUTION_PREFIX), long_name=None, var_name=None)
    return Reading(form, quantity, None, coord, np.array([names.index(name) for name in form.parameters]))


def _rising(coord: Coord) -> tuple[tuple[float, ...], np.ndarray]:
    """The coordinate's values in rising order, and the indices that sort them."""
    order = np.argsort(coord.points)
    values = as_stored(coord.points[order])
    if coord.ndim > 1 or not (np.diff(values) > 0).all():
        raise InputError(f"the values of its {coord.name()} coordinate must be distinct")
    return values, order


def _pop_ensemble(attributes: Any) -> Members | None:
    numbers = attributes.pop("ensemble_members", None)
    names = attributes.pop("ensemble_member_names", None)
    if numbers is None:
        return None
    return Members(tuple(np.atleast_1d(numbers).tolist()), tuple(json.loads(names)) if names else None)


def _pop_limits(quantity: Quantity) -> Quantity:
    if "limits" not in quantity.attributes or "limits_units" not in quantity.attributes:
        return quantity
    limits = quantity.attributes.pop("limits")
    units = parse_units(quantity.attributes.pop("limits_units"))
    factor, offset = linear_conversion(units, quantity.units) or (1.0, 0.0)
    return quantity.limited_to(np.asarray(limits, float) * factor + offset)


def form_axes(form: Form, quantity: Quantity) -> Axes:
    """The dimension of a form's values, with its coordinates."""
    match form:
        case Members():
            coords = _member_coords(form)
        case Percentiles():
            levels = DimCoord(np.array(form.levels, np.float32), long_name="percentile", units="%")
            coords = [Placed(levels, (0,), True)]
        case Probabilities():
            thresholds = np.array(form.thresholds, np.float32)
            coord = DimCoord(thresholds, units=quantity.units, attributes={RELATION: form.relation})
            coord.rename(VICINITY.sub("", quantity.name))
            coord.var_name = "threshold"
            coords = [Placed(coord, (0,), True)]
        case Distribution():
            index = DimCoord(np.arange(form.size, dtype=np.int32), long_name="parameter", units="1")
            names = AuxCoord(form.parameters, long_name=PARAMETER_NAME)
            coords = [Placed(index, (0,), True), Placed(names, (0,))]
    return Axes((form.size,), tuple(coords))


def _member_coords(form: Members) -> list[Placed]:
    numbers = AuxCoord(np.array(form.numbers, np.int32), "realization", units="1")
    coords = [as_dimension(numbers, 0)]
    if form.names:
        coords.append(Placed(AuxCoord(form.names, long_name=MEMBER_NAME), (0,)))
    if len(form.systems) > 1:
        system_of = {row: name for name, rows in form.systems.items() for row in rows}
        systems = [system_of[row] for row in range(form.size)]
        coords.append(Placed(AuxCoord(systems, long_name=SYSTEM), (0,)))
    return coords


def write_metadata(cube: Cube, form: Form | None, quantity: Quantity, ensemble: Members | None) -> None:
    cube.rename(quantity.name)
    cube.units = quantity.units
    cube.cell_methods = quantity.cell_methods
    cube.attributes = quantity.attributes.copy()
    if isinstance(form, Probabilities):
        cube.rename(f"probability_of_{quantity.name}_{form.side}_threshold")
        cube.units = Unit("1")
        comment = f"of {VICINITY.sub('', quantity.name)}"
        cube.cell_methods = [_commented(method, [*method.comments, comment]) for method in quantity.cell_methods]
    elif isinstance(form, Distribution):
        cube.rename(_DISTRIBUTION_PREFIX + quantity.name)
        cube.attributes.update(distribution=str(form).partition(":")[2], parameter_units=str(quantity.units))
    else:
        cube.long_name = quantity.long_name or cube.long_name
        cube.var_name = quantity.var_name
    # A distribution means nothing without its limits, so it states even those that its name implies.
    if quantity.stated_limits or (isinstance(form, Distribution) and quantity.limits != NO_LIMITS):
        limits = np.array([float(shortest(limit)) for limit in quantity.limits])
        cube.attributes.update(limits=limits, limits_units=str(quantity.units))
    if ensemble and form and not isinstance(form, Members):
        cube.attributes["ensemble_members"] = np.array(ensemble.numbers, np.int32)
        if ensemble.names:
            cube.attributes["ensemble_member_names"] = json.dumps(ensemble.names)
    if form and _STEP_IN_HISTORY.search(str(cube.attributes.get("history", ""))):
        _mark_as_processed(cube.attributes)


def _mark_as_processed(attributes: Any) -> None:
    """IMPROVER demands three attributes, and tells a processed forecast from a raw one by its title."""
    attributes.globals.update({name: value for name, value in _MANDATORY.items() if name not in attributes})
    title = str(attributes["title"])
    if title != UNTITLED and _PROCESSED not in title:
        attributes["title"] = f"{_PROCESSED} {title}"


def _commented(method: CellMethod, comments: list[str]) -> CellMethod:
    return CellMethod(method.method, method.coord_names, method.intervals, comments)
