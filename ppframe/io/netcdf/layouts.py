"""General rules for the ways in which archives lay a field out."""

import logging
from collections.abc import Iterator

import dask.array as da
import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord
from iris.cube import Cube

from ppframe.cubes.form_metadata import read_form
from ppframe.cubes.points import is_about_place
from ppframe.cubes.time_units import EPOCH, since_epoch
from ppframe.cubes.times import LEAD, RUN, VALID, is_about_time, seconds_at
from ppframe.errors import InputError

#: AI models keep all their quantities in one array, along a dimension of this name.
_STACKED = ("variable", "channel")


def by_variable(cube: Cube) -> Iterator[Cube]:
    """A field for each quantity in the array."""
    stacked = [coord for name in _STACKED for coord in cube.coords(var_name=name) if coord.dtype.kind == "U"]
    if not stacked:
        yield cube
        return
    for field in cube.slices_over(stacked[0]):
        field.rename(name := str(field.coord(stacked[0].name()).points[0]))
        field.var_name = name if name.isidentifier() else None
        field.remove_coord(stacked[0].name())
        yield field


def without_spare_dimensions(cube: Cube) -> Cube:
    """A dimension of length one becomes a scalar, unless it is one of time, place or form."""
    form = read_form(cube).coord

    def is_spare(dim: int) -> bool:
        coords = cube.coords(dimensions=dim)
        return cube.shape[dim] == 1 and not any(c is form or is_about_time(c) or is_about_place(c) for c in coords)

    spare = [is_spare(dim) for dim in range(cube.ndim)]
    return cube[tuple(0 if each else slice(None) for each in spare)] if any(spare) else cube


def with_versions_merged(cube: Cube) -> Cube:
    """ERA5 may have its final and its preliminary values along `expver`, each with gaps where the other is."""
    for coord in cube.coords(var_name="expver"):
        dims = cube.coord_dims(coord)
        if len(dims) == 1 and len(cube.coords(contains_dimension=dims[0])) == 1:
            merged, *later = (cube[(slice(None),) * dims[0] + (index,)] for index in np.argsort(coord.points))
            for version in later:
                values = da.ma.masked_invalid(merged.lazy_data())
                merged.data = da.ma.where(da.ma.getmaskarray(values), version.lazy_data(), values)
            cube = merged
        cube.remove_coord(coord.name())
    return cube


def in_degrees(cube: Cube) -> Cube:
    """ICON has its positions in radians, and files from AI models give theirs no units."""
    for coord in (coord for name in ("latitude", "longitude") for coord in cube.coords(name)):
        if coord.units.is_unknown() and coord.dtype.kind in "iuf":
            coord.units = "degrees"
        elif str(coord.units).startswith("rad"):
            coord.convert_units("degrees")
    return cube


def with_fixed_positions(cube: Cube) -> Cube:
    """Joining files along time may repeat the latitudes and the longitudes at each time."""
    time_dims = {dim for name in (RUN, LEAD, VALID) for coord in cube.coords(name) for dim in cube.coord_dims(coord)}
    for coord in (*cube.coords("latitude"), *cube.coords("longitude")):
        dims = cube.coord_dims(coord)
        own_dims = [dim for dim in dims if dim not in time_dims]
        if not own_dims or len(own_dims) == len(dims):
            continue
        first = tuple(slice(1) if dim in time_dims else slice(None) for dim in dims)
        if np.ma.allclose(np.ma.masked_invalid(coord.points), coord.points[first], rtol=0, atol=1e-4):
            cube.remove_coord(coord)
            cube.add_aux_coord(coord[tuple(0 if dim in time_dims else slice(None) for dim in dims)], own_dims)
        elif not all(cube.coords(dimensions=dim) for dim in own_dims):
            raise InputError(f"its {coord.name()} changes with time; interpolate it to points that stay in place")
    return cube


def with_run(cube: Cube, run: str, source: object) -> Cube:
    """The run that the user states fills in for none at all."""
    times = [coord for name in (RUN, VALID) for coord in cube.coords(name) if coord.units.is_time_reference()]
    calendar = times[0].units.calendar if times else "standard"
    start = seconds_at(run, calendar)
    if cube.coords(RUN) or (cube.coords(VALID) and cube.coords(LEAD)):
        if not cube.coords(RUN) or (np.rint(since_epoch(times[0].points.astype(float), times[0].units)) != start).any():
            logging.getLogger("ppframe").warning("%s states its own runs, so they are not taken to be %s", source, run)
        return cube
    if times and since_epoch(times[0].points.astype(float), times[0].units).min() < start - 0.5:
        raise InputError(f"it has times before {run}, so that cannot be its run")
    cube.add_aux_coord(AuxCoord(np.int64(start), RUN, units=Unit(EPOCH, calendar)))
    return cube
