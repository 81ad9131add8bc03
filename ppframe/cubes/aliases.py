"""Coordinates that go by their usual names, and not by CF's."""

import logging

import numpy as np
from iris.coords import AuxCoord, Coord
from iris.cube import Cube

from ppframe.cubes.form_metadata import MEMBER_NAME
from ppframe.cubes.times import LEAD, RUN, VALID
from ppframe.errors import InputError
from ppframe.forms import Members

MEMBER_ALIASES = (
    *("realization", "realisation", "number", "member", "members", "member_id"),
    *("ensemble_member", "ensemble", "ens", "ens_member", "member_number", "perturbation_number", "mbr", "sample"),
)
LEAD_ALIASES = (LEAD, "step", "lead", "lead_time", "leadtime", "prediction_timedelta", "forecast_hour")
RUN_ALIASES = (
    *(RUN, "reference_time", "reftime", "init", "init_time", "initial_time"),
    *("initialization_time", "initialisation_time", "run_time", "base_time", "issue_time"),
)
_ALIASES = {
    "realization": MEMBER_ALIASES,
    LEAD: LEAD_ALIASES,
    RUN: RUN_ALIASES,
    VALID: ("valid_time", "validity_time", "datetime"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
}
#: NetCDF's default fill values are this large, or larger.
_FILL = 2**31 - 1
_STANDARD = {alias: standard for standard, aliases in _ALIASES.items() for alias in aliases}


def with_standard_names(cube: Cube) -> Cube:
    """The cube itself if it needs no renaming, and otherwise a copy that shares its data."""
    for coord in cube.coords(VALID):
        if coord.units.is_convertible("s") and not coord.standard_name and not cube.coords(LEAD):  # as in GraphCast
            cube = cube.copy(cube.core_data())
            cube.coord(VALID).rename(LEAD)
    for coord in cube.coords("quantile"):  # as xarray names it
        if coord.dtype.kind == "f" and 0 <= coord.points.min() <= coord.points.max() <= 1:
            cube = cube.copy(cube.core_data())
            levels = cube.coord("quantile")
            levels.points, levels.units = (100 * levels.points).round(5), "%"
            levels.rename("percentile")
    coords = {coord.name(): coord for coord in cube.coords()}
    names, time = {}, VALID if VALID in coords else None
    for name, coord in coords.items():
        for word in (str(each).lower() for each in (coord.var_name, coord.long_name) if not coord.standard_name):
            if word in _STANDARD and _STANDARD[word] != name:
                names[_STANDARD[word]] = name
            time = time or (name if word == VALID else None)
    renames = {}
    if time and time not in names.values():
        # As cfgrib and xarray have it: beside a valid time, or a step, "time" is the start of the run.
        has_run = RUN in names or RUN in coords
        lead = coords.get(names.get(LEAD, LEAD))
        if not has_run and (VALID in names or (lead is not None and _is_start(cube, coords[time], lead))):
            renames[time] = RUN
        elif time != VALID:
            names.setdefault(VALID, time)
    renames |= {name: standard for standard, name in names.items() if standard in renames or standard not in coords}
    if renames:
        cube = cube.copy(cube.core_data())
        for coord, standard in [(cube.coord(name), standard) for name, standard in renames.items()]:
            coord.rename(standard)
    return _with_numbered_members(cube)


def _is_start(cube: Cube, time: Coord, lead: Coord) -> bool:
    """A time that changes along the leads is a validity time. So is one beside a single lead, unless that is a step."""
    leads = set(cube.coord_dims(lead))
    if (
        time.standard_name
        or leads & set(cube.coord_dims(time))
        or not (leads or "step" in (lead.name(), lead.var_name))
    ):
        return False
    logging.getLogger("ppframe").warning(
        "a time without a standard name, beside a %s, is taken for the start of the run", lead.name()
    )
    return True


def _with_numbered_members(cube: Cube) -> Cube:
    """Members that have words for numbers keep those as their names."""
    for coord in cube.coords("realization"):
        if coord.dtype.kind == "U" and coord.ndim == 1 and not cube.coords(MEMBER_NAME):
            dims, numbers = cube.coord_dims(coord), Members.named(coord.points.tolist()).numbers
            cube = cube.copy(cube.core_data())
            cube.coord("realization").rename(MEMBER_NAME)
            cube.add_aux_coord(AuxCoord(np.array(numbers, np.int32), "realization", units="1"), dims)
        elif coord.dtype.kind in "iuf" and not np.ma.filled(np.abs(coord.points.astype(float)) < _FILL, False).all():
            raise InputError("some of its members have no number; number them, or cut them out")
    return cube
