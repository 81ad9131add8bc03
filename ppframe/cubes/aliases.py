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
    cube = _with_duration_as_lead(cube)
    cube = _with_quantiles_as_percentiles(cube)
    renames = _renames(cube)
    if renames:
        cube = cube.copy(cube.core_data())
        # Find them all first, since one may take the name that another gives up.
        coords = [cube.coord(name) for name in renames]
        for coord, standard in zip(coords, renames.values(), strict=True):
            coord.rename(standard)
    return _with_numbered_members(cube)


def _with_duration_as_lead(cube: Cube) -> Cube:
    """GraphCast calls its lead "time"."""
    for coord in cube.coords(VALID):
        if coord.units.is_convertible("s") and not coord.standard_name and not cube.coords(LEAD):
            cube = cube.copy(cube.core_data())
            cube.coord(VALID).rename(LEAD)
    return cube


def _with_quantiles_as_percentiles(cube: Cube) -> Cube:
    """xarray has a coordinate "quantile", from 0 to 1."""
    for coord in cube.coords("quantile"):
        if coord.dtype.kind == "f" and 0 <= coord.points.min() <= coord.points.max() <= 1:
            cube = cube.copy(cube.core_data())
            levels = cube.coord("quantile")
            levels.points = (100 * levels.points).round(5)
            levels.units = "%"
            levels.rename("percentile")
    return cube


def _renames(cube: Cube) -> dict[str, str]:
    """The standard name for each coordinate that is to be renamed, by its present name."""
    coords = {coord.name(): coord for coord in cube.coords()}
    alias_of = {}  # by standard name
    time = VALID if VALID in coords else None
    for name, coord in coords.items():
        if coord.standard_name:
            continue
        for label in (coord.var_name, coord.long_name):
            word = str(label).lower()
            if word in _STANDARD and _STANDARD[word] != name:
                alias_of[_STANDARD[word]] = name
            if word == VALID and not time:
                time = name

    renames = {}
    if time and time not in alias_of.values():
        # As cfgrib and xarray have it: beside a valid time, or a step, "time" is the start of the run.
        has_run = RUN in alias_of or RUN in coords
        lead = coords.get(alias_of.get(LEAD, LEAD))
        if not has_run and (VALID in alias_of or _is_run_start(cube, coords[time], lead)):
            renames[time] = RUN
        elif time != VALID:
            alias_of.setdefault(VALID, time)
    free_names = {standard for standard in alias_of if standard not in coords or standard in renames}
    return renames | {name: standard for standard, name in alias_of.items() if standard in free_names}


def _is_run_start(cube: Cube, time: Coord, lead: Coord | None) -> bool:
    """Whether a coordinate called "time" is the start of the run, and not the validity time."""
    if lead is None or time.standard_name:
        return False
    lead_dims = set(cube.coord_dims(lead))
    if lead_dims & set(cube.coord_dims(time)):  # only a validity time changes along the leads
        return False
    if not lead_dims and "step" not in (lead.name(), lead.var_name):  # a single lead, not as cfgrib names it
        return False
    logging.getLogger("ppframe").warning(
        "a time without a standard name, beside a %s, is taken for the start of the run", lead.name()
    )
    return True


def _with_numbered_members(cube: Cube) -> Cube:
    """Number the members that are labelled with text, and keep the text as their names."""
    for coord in cube.coords("realization"):
        if coord.dtype.kind == "U" and coord.ndim == 1 and not cube.coords(MEMBER_NAME):
            dims = cube.coord_dims(coord)
            numbers = Members.named(coord.points.tolist()).numbers
            cube = cube.copy(cube.core_data())
            cube.coord("realization").rename(MEMBER_NAME)
            cube.add_aux_coord(AuxCoord(np.array(numbers, np.int32), "realization", units="1"), dims)
        elif coord.dtype.kind in "iuf":
            has_number = np.abs(coord.points.astype(float)) < _FILL
            if not np.ma.filled(has_number, False).all():
                raise InputError("some of its members have no number; number them, or cut them out")
    return cube
