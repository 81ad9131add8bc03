"""The coordinates that Iris does not give a field, because its file does not tie them to it as CF asks."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from iris.coords import AuxCoord, DimCoord
from iris.cube import Cube
from iris.util import broadcast_to_shape

from ppframe.cubes.aliases import LEAD_ALIASES, MEMBER_ALIASES, RUN_ALIASES
from ppframe.cubes.points import IDENTIFIERS
from ppframe.cubes.reading import MODEL_MARK
from ppframe.cubes.times import LEAD, VALID
from ppframe.cubes.units import UNREAD
from ppframe.io.netcdf.naming import COORDINATE_KEYS, note_own_name
from ppframe.io.netcdf.time_series import as_arrays

#: Until its cells are placed, a field has the description of its grid in this attribute.
HEALPIX = "ppframe_healpix"
#: Until its layout is checked, a field has the name and the length of each dimension that has no variable in this one.
BARE_DIMENSIONS = "ppframe_bare_dimensions"
#: Iris drops these global attributes. Until the readers have seen a field, it has them under these other names.
FILE_DESCRIPTION = {"standard_name": "file_standard_name", "long_name": "file_long_name", "units": "file_units"}
#: A DataArray cannot hold bounds, so this coordinate says how long before its time each value's period starts.
PERIOD = "length_of_period"
_PLACES = ("latitude", "longitude", "lat", "lon")
_POSITIONS = {"latitude": ("degrees_north", "degree_north"), "longitude": ("degrees_east", "degree_east")}
_OF_SITES = ("altitude", "alt", "elevation", "surface_altitude", "station_altitude", "station_names")


class Variable(NamedTuple):
    dims: tuple[str, ...]
    attributes: Mapping[str, Any]
    #: Its values, if they are text.
    texts: np.ndarray | None = None


def file_description(attributes: Mapping[str, Any]) -> dict[str, str]:
    return {kept: str(attributes[name]) for name, kept in FILE_DESCRIPTION.items() if name in attributes}


def with_every_coordinate(
    cubes: list[Cube], variables: Mapping[str, Variable], columns: Mapping[str, str]
) -> list[Cube]:
    """The fields among a file's cubes. Each coordinate is marked with its name in the file."""
    fields, loose = [cube for cube in cubes if variables[cube.var_name].texts is None], {}
    if any(MODEL_MARK in cube.attributes for cube in cubes):
        return cubes
    named = {columns[key]: standard for key, standard in COORDINATE_KEYS.items() if key in columns}
    positions = _positions_by_units(variables)
    placing = {name for name in variables if _places_a_case(name, variables)} | named.keys() | positions.keys()
    for name, variable in variables.items():
        is_own = variable.dims == (name,) or "_Encoding" in variable.attributes
        if variable.texts is not None and (is_own or name in placing):
            role = {key: value for key, value in variable.attributes.items() if key == "cf_role"}
            loose[name] = AuxCoord(np.atleast_1d(variable.texts), var_name=name, attributes=role)
    stray = [cube for cube in fields if cube.var_name in placing]
    if len(stray) < len(fields):
        fields = [cube for cube in fields if not any(cube is each for each in stray)]
        loose |= {cube.var_name: _as_coordinate(cube) for cube in stray}
        for name in positions.keys() & loose.keys():
            loose[name].standard_name = positions[name]
    mappings = {name: each.attributes for name, each in variables.items() if _is_healpix(each.attributes)}
    fields = [cube for cube in fields if cube.var_name not in mappings]
    for cube in fields:
        dims = variables[cube.var_name].dims
        for mapping in mappings.values():
            cube.attributes[HEALPIX] = dict(mapping)
        for name, coord in loose.items():
            is_new = not (cube.coords(var_name=name) or cube.coords(coord.name()))
            if is_new and set(own := variables[name].dims) <= set(dims):
                cube.add_aux_coord(coord.copy(), [dims.index(dim) for dim in own])
        for dim, name in enumerate(dims):
            is_member = name.lower() in MEMBER_ALIASES or named.get(name) == "realization"
            if is_member and name not in variables and not cube.coords(dimensions=dim):
                numbers = DimCoord(np.arange(cube.shape[dim], dtype=np.int32), "realization", units="1")
                note_own_name(numbers, name, (name,))
                cube.add_dim_coord(numbers, dim)
        bare = {name: cube.shape[dim] for dim, name in enumerate(dims) if name not in variables}
        if bare:
            cube.attributes[BARE_DIMENSIONS] = json.dumps(bare)
        _restore_bounds(cube)
        for coord in (coord for coord in cube.coords() if coord.var_name in variables):
            note_own_name(coord, coord.var_name, variables[coord.var_name].dims)
            if coord.var_name == VALID and _is_vague(variables, has_lead=LEAD in map(named.get, variables)):
                coord.standard_name = None
    described = {name: (each.dims, each.attributes) for name, each in variables.items()}
    return as_arrays(fields, described, [*loose.values(), *(coord for cube in cubes for coord in cube.coords())])


def _places_a_case(name: str, variables: Mapping[str, Variable]) -> bool:
    """Whether the variable says when or where, and so is no field."""
    dims, attributes, texts = variables[name]
    names = {name.lower(), str(attributes.get("standard_name"))}
    if names & {*RUN_ALIASES, *LEAD_ALIASES, VALID, "valid_time"}:
        return "units" in attributes or len(dims) <= 1
    if name.lower() in ("times", "date") and texts is not None:
        return True
    if " since " in str(attributes.get("units")) and len(dims) <= 1 and not variables.keys() & {VALID, "valid_time"}:
        return True
    is_site = "cf_role" in attributes or bool(names & {*IDENTIFIERS, *_OF_SITES})
    return bool(names & {*_PLACES}) or (is_site and len(dims) <= 1 and VALID not in dims)


def _positions_by_units(variables: Mapping[str, Variable]) -> dict[str, str]:
    """The variables that only their units show to be the latitude and the longitude, and which each is."""
    names = {
        each
        for name, variable in variables.items()
        for each in (name.lower(), variable.attributes.get("standard_name"))
    }
    found = {}
    for position, units in _POSITIONS.items():
        alike = [name for name, variable in variables.items() if str(variable.attributes.get("units")) in units]
        if len(alike) == 1 and names.isdisjoint(_PLACES):
            found[alike[0]] = position
    return found


def _is_healpix(attributes: Mapping[str, Any]) -> bool:
    has_size = "healpix_nside" in attributes or "refinement_level" in attributes
    return has_size and str(attributes.get("grid_mapping_name", "healpix")) == "healpix"


def _as_coordinate(cube: Cube) -> AuxCoord:
    kept = {name: value for name, value in cube.attributes.locals.items() if name in ("cf_role", UNREAD)}
    points = cube.core_data().reshape(cube.shape or 1)
    return AuxCoord(points, cube.standard_name, cube.long_name, cube.var_name, cube.units, attributes=kept)


def _is_vague(variables: Mapping[str, Variable], *, has_lead: bool) -> bool:
    """Whether `time` is a lead, or stands beside one with no standard name. Iris would give it one all the same."""
    attributes = variables[VALID].attributes
    names = {each for name, variable in variables.items() for each in (name, variable.attributes.get("standard_name"))}
    return "standard_name" not in attributes and bool(
        has_lead or names & set(LEAD_ALIASES) or " since " not in str(attributes.get("units"))
    )


def _restore_bounds(cube: Cube) -> None:
    for period in cube.coords(var_name=PERIOD):
        seconds, dims = period.units.convert(period.points.astype(float), "s"), cube.coord_dims(period)
        for coord in cube.coords(VALID) or cube.coords(LEAD):
            own = cube.coord_dims(coord)
            spread = broadcast_to_shape(seconds, coord.shape, tuple(map(own.index, dims))) if dims else seconds
            step = type(coord.units)(str(coord.units).partition(" since ")[0]).convert(1.0, "s")
            coord.bounds = np.stack([coord.points - spread / step, coord.points], axis=-1)
        cube.remove_coord(period)
