"""The one field of a NetCDF file or an xarray object that is wanted, put into CF's terms if its writer had others."""

import json
import logging
from collections.abc import Iterable

import cftime
import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord
from iris.cube import Cube
from iris.std_names import STD_NAMES

from ppframe.cubes.aliases import with_standard_names
from ppframe.cubes.form_metadata import read_form
from ppframe.cubes.grid_axes import with_sound_axes
from ppframe.cubes.known_quantities import implied_height, known_as, usual_meaning
from ppframe.cubes.quantity import UNNAMED, is_level
from ppframe.cubes.reading import MODEL_MARK, Role, with_one_run
from ppframe.cubes.time_units import EPOCH, months_later, since_epoch
from ppframe.cubes.times import DAY, LEAD, RUN, VALID
from ppframe.cubes.units import with_units_read
from ppframe.errors import InputError, MisplacedModelError
from ppframe.io.fields import GRID_ID
from ppframe.io.foreign_formats import format_of
from ppframe.io.grib import names as grib_names
from ppframe.io.netcdf.cells import with_healpix
from ppframe.io.netcdf.coordinates import BARE_DIMENSIONS, FILE_DESCRIPTION, HEALPIX
from ppframe.io.netcdf.layouts import (
    by_variable,
    in_degrees,
    with_fixed_positions,
    with_run,
    with_versions_merged,
    without_spare_dimensions,
)
from ppframe.io.netcdf.naming import (
    at_labels,
    check_layout,
    with_dates_read,
    with_named_coordinates,
    without_ignored_time,
)
from ppframe.io.picking import Choice, Label, NotHeld, full_choice, is_same, level_word, several
from ppframe.io.request import Request, readers

_NOT_A_TIME = -9e18  # xarray writes NaT as the least 64-bit integer
#: Usual marks for a gap, which a file may use without declaring them.
_CODES = (-999, -9999, -99999, -32767)


def read_fields(cubes: list[Cube], source: object, request: Request) -> dict[str, Cube]:
    """The one that is asked for; or all of them, with each level apart, by the words that would pick each."""
    role, choice = request.role, request.choice
    if role == "template" and [cube.name() for cube in cubes] == ["correlation"]:
        cubes[0].attributes.pop(BARE_DIMENSIONS, None)
        return {"": cubes[0]}
    cubes = _fields_among(cubes, request)
    if not choice.takes_all:
        picked = cubes[0] if role == "sites" else _pick(cubes, role, choice)
        return {"": _tidied(_at_level(picked, choice), source, request)}
    cubes = [each for cube in cubes for each in _each_level(cube)]
    labels = [_label(cube) for cube in cubes]
    fields = {}
    for label, cube in zip(labels, cubes, strict=True):
        words = str(full_choice(label, labels))
        fields[words] = _tidied(cube, source, request)
    return fields


def _each_level(cube: Cube) -> Iterable[Cube]:
    dims = sorted({dim for coord in _levels(cube) for dim in cube.coord_dims(coord)})
    return cube.slices_over(dims) if dims else [cube]


def _fields_among(cubes: list[Cube], request: Request) -> list[Cube]:
    """The cubes that are fields, as the reader plugins adapt them, with CF's names and units."""
    role = "predictors" if request.choice.takes_all else request.role
    if any(MODEL_MARK in cube.attributes for cube in cubes) or format_of(cubes):
        raise MisplacedModelError(f"it is a model, but was given as the {role}")
    if not cubes:
        raise InputError("it holds no field")
    types = [str(cube.attributes.get("GRIB_dataType")) for cube in cubes]
    cubes = [cube for cube, kind in zip(cubes, types, strict=True) if kind not in grib_names.ABOUT_ERRORS]
    if not cubes:
        raise InputError(f"it holds errors, increments or a spread (GRIB_dataType {types[0]}), not the quantity itself")
    for reader in readers():
        cubes = reader.adapted(cubes, request.role, request.columns)
    for cube in cubes:
        for name in FILE_DESCRIPTION.values():
            cube.attributes.pop(name, None)
    cubes = [each for cube in cubes for each in by_variable(cube)]
    cubes = [with_named_coordinates(cube, request.columns, request.role) for cube in cubes]
    return [with_standard_names(_named_as_in_grib(with_units_read(cube))) for cube in cubes]


def _tidied(cube: Cube, source: object, request: Request) -> Cube:
    if mapping := cube.attributes.pop(HEALPIX, None):
        cube = with_healpix(cube, mapping)
    bare = json.loads(cube.attributes.pop(BARE_DIMENSIONS, "{}"))
    cube = at_labels(cube, request.columns)
    cube = with_versions_merged(in_degrees(cube))
    cube = without_ignored_time(with_dates_read(cube), request.columns)
    cube = _without_undated(cube, source)
    cube = with_fixed_positions(_with_periods(cube))
    cube = without_spare_dimensions(with_one_run(cube))
    if request.run:
        cube = with_run(cube, request.run, source)
    if not (request.grid_file or GRID_ID in cube.attributes):  # ICON's cells are placed later
        check_layout(cube, request.role, bare)
    return cube if request.role == "sites" else with_sound_axes(cube)


def _pick(cubes: list[Cube], role: Role, choice: Choice) -> Cube:
    """The one field that is wanted. Several are refused."""
    if choice.name or choice.details:
        cubes = _matching(cubes, choice)
    if len(cubes) > 1 and len({cube.name() for cube in cubes}) == 1:
        # A forecast may be stored with its truth, which has one value for each case.
        wants_one_value = role == "truth"
        fitting = [cube for cube in cubes if (read_form(cube).form.size == 1) == wants_one_value]
        cubes = fitting or cubes
    if len(cubes) > 1:
        raise several(map(_label, cubes))
    return cubes[0]


def _matching(cubes: list[Cube], choice: Choice) -> list[Cube]:
    """The fields that answer to the choice: by their own names, by a synonym, or as the only one, if it is unnamed."""
    name = choice.name
    labels = [_label(cube) for cube in cubes]
    if name and not any(map(choice.names, labels)):
        synonymous = _meant_by(name, cubes)
        if synonymous:
            cubes = synonymous
            labels = [Label((*label.names, name), label.details) for label in map(_label, cubes)]
    if name and len(cubes) == 1 and not choice.names(labels[0]) and _could_be(cubes[0], name):
        (only,) = cubes
        only.rename(only.name().replace(labels[0].names[0], name))
        labels = [_label(only)]

    found = choice.among(labels)
    by_name_alone = Choice(name, ()).among(labels)
    # Details that pick a forecast from GRIB need not be stated by its truth, but a level must not be contradicted.
    if not found and len(by_name_alone) == 1:
        has_other_level = choice.has_level and labels[by_name_alone[0]].details
        if not has_other_level:
            found = by_name_alone
    if not found:
        raise NotHeld(labels, choice)
    return [cubes[number] for number in found]


def _meant_by(name: str, cubes: list[Cube]) -> list[Cube]:
    """Those that have another of the usual names for the quantity. One at the surface comes before one with levels."""
    standard = usual_meaning(name) or name
    height = implied_height(name)
    found = [cube for cube in cubes if read_form(cube).quantity.standard_name == standard]
    found = [cube for cube in found if not height or implied_height(cube.var_name) == height]
    for cube in found:
        if not cube.standard_name and read_form(cube).quantity.name == cube.name() and standard in STD_NAMES:
            cube.standard_name = standard
    return [cube for cube in found if implied_height(cube.var_name)] or found


def _label(cube: Cube) -> Label:
    names = (read_form(cube).quantity.name, cube.var_name, cube.long_name, cube.attributes.get("GRIB_shortName"))
    levels = (level_word(value, coord) for coord in _levels(cube) for value in coord.points)
    return Label(tuple(map(str, filter(None, names))), tuple(levels))


def _levels(cube: Cube) -> list[AuxCoord]:
    return [c for c in cube.coords() if c.ndim == 1 and c.name() not in ("altitude", "surface") and is_level(c)]


def _at_level(cube: Cube, choice: Choice) -> Cube:
    """The level that the choice names, if the cube has it among several."""
    if not choice.details:
        return cube
    for coord in _levels(cube):
        if not cube.coord_dims(coord):
            continue
        for index, value in enumerate(coord.points):
            if any(is_same(word, level_word(value, coord)) for word in choice.details):
                return _indexed_along(cube, coord, index)
    return cube


def _indexed_along(cube: Cube, coord: AuxCoord, index: int | np.ndarray) -> Cube:
    dims_before = (slice(None),) * cube.coord_dims(coord)[0]
    return cube[*dims_before, index]


def _could_be(cube: Cube, name: str) -> bool:
    """Whether the user's name may be given to a field, since it has none that says otherwise."""
    own = read_form(cube).quantity
    if own.standard_name and known_as(name) and known_as(name) != own.known:
        return False
    return own.name == UNNAMED or (not cube.standard_name and own.name == cube.name())


def _named_as_in_grib(cube: Cube) -> Cube:
    """Name a field from cfgrib as our GRIB reader would, so that the two can be used together."""
    attributes = cube.attributes
    if "GRIB_paramId" in attributes and cube.long_name in (None, attributes.get("GRIB_name")):
        name = grib_names.standard_name(attributes.get("GRIB_shortName", ""), cube.standard_name, cube.units)
        if not cube.standard_name or name != cube.standard_name:
            attributes.pop("invalid_standard_name", None)
            cube.standard_name = name
            if not name:
                cube.long_name = cube.var_name
        step_type = attributes.get("GRIB_stepType", "")
        if extreme := grib_names.extreme_of(attributes.get("GRIB_shortName", ""), str(cube.units)):
            step_type = f"{extreme},avg" if step_type.startswith("avg") else extreme
        cube.cell_methods = cube.cell_methods or grib_names.cell_methods(step_type)
        del attributes["GRIB_paramId"]  # so that nothing made from this field is named after it again
    if str(attributes.get("GRIB_uvRelativeToGrid")) == "1" and cube.standard_name:
        cube.standard_name = grib_names.along_grid(cube.standard_name, str(attributes.get("GRIB_gridType", "regular")))
    return cube


def _without_undated(cube: Cube, path: object) -> Cube:
    """Leave out the entries whose time, run or lead is a gap."""
    for name in (VALID, RUN, LEAD):
        for coord in cube.coords(name):
            if coord.shape == (1,) or coord.ndim > 1 or coord.dtype.kind not in "iuf":
                continue
            dated = np.ma.filled(coord.points > _NOT_A_TIME, False)
            if name == LEAD:
                dated &= ~np.isin(coord.points, _CODES)
            if dated.any() and not dated.all():
                logging.getLogger("ppframe").warning(
                    "%s: %d entries have no %s, and are left out", path, (~dated).sum(), name
                )
                cube = _indexed_along(cube, coord, np.flatnonzero(dated))
                cube.coord(name).points = np.ma.getdata(cube.coord(name).points)
    return cube


def _with_periods(cube: Cube) -> Cube:
    """Bounds, from the ways that two archives of long-range forecasts have of stating them."""
    if cube.coords(VALID):
        return cube
    for lead in cube.coords(LEAD):
        width = lead.attributes.pop("pointwidth", 0)  # as the IRI Data Library states it
        if width and not lead.has_bounds():
            lead.bounds = lead.points[..., None] + np.array([-0.5, 0.5]) * width
    months = cube.coords(var_name="forecastMonth")  # as Copernicus does
    if months and cube.coords(RUN) and not cube.coords(LEAD):
        _add_months(cube, months[0])
    return cube


def _add_months(cube: Cube, month: AuxCoord) -> None:
    """Add a validity time whose bounds are calendar months. Month 1 is that in which the run starts."""
    run = cube.coord(RUN)
    calendar = run.units.calendar
    starts = np.rint(since_epoch(run.points.astype(float), run.units))
    day_of_month = np.array([date.day for date in cftime.num2date(starts, EPOCH, calendar)])
    midnights = starts - starts % DAY
    first_of_month = midnights - (day_of_month - 1) * DAY
    months_to_bounds = month.points.astype(int)[:, None] - [1, 0]
    edges = months_later(first_of_month[:, None, None], months_to_bounds, calendar)
    dims = (*cube.coord_dims(run), *cube.coord_dims(month))
    shape = [cube.shape[dim] for dim in dims] or [1]
    bounds = edges.astype(np.int64).reshape(*shape, 2)
    cube.add_aux_coord(AuxCoord(bounds[..., 1], VALID, units=Unit(EPOCH, calendar), bounds=bounds), dims)
