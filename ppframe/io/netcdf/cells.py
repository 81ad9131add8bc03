"""Positions for the cells of grids whose files do not list them: HEALPix, and ICON's triangles."""

from pathlib import Path
from typing import Any

import numpy as np
from iris.coords import AuxCoord
from iris.cube import Cube

from ppframe.errors import InputError, error_context
from ppframe.io.fields import GRID_ID
from ppframe.io.netcdf.cubes import is_netcdf, reading_netcdf
from ppframe.io.netcdf.lock import opened

# For each of HEALPix's twelve faces: the ring of its southern corner in sides, and its longitude in eighths of a turn.
_RING = np.repeat([2, 3, 4], 4)
_MERIDIAN = np.array([1, 3, 5, 7, 0, 2, 4, 6, 1, 3, 5, 7])


def with_grid_file(cube: Cube, grid: Path | None) -> Cube:
    """A field that is on ICON's cells gets their positions from its grid file. Any other stays as it is."""
    bare_dims = [dim for dim, size in enumerate(cube.shape) if size > 1 and not cube.coords(contains_dimension=dim)]
    if not bare_dims or cube.coords("latitude") or not (grid or GRID_ID in cube.attributes):
        return cube
    if grid is None:
        raise InputError("the positions of its cells are in ICON's grid file; give that with --grid-file")
    dim = bare_dims[-1]
    with error_context(grid):
        latitude, longitude, id_in_grid_file = _read_grid_file(grid)
        if cube.shape[dim] != len(latitude):
            raise InputError(f"it has {len(latitude):,} cells, but the field has {cube.shape[dim]:,}")
        id_in_field = _plain_id(cube.attributes.get(GRID_ID))
        if id_in_field and id_in_grid_file and id_in_field != id_in_grid_file:
            raise InputError(f"it is the grid {id_in_grid_file}, but the field is on {id_in_field}")
    return _with_positions(cube, dim, latitude, longitude)


def _read_grid_file(path: Path) -> tuple[np.ndarray, np.ndarray, str]:
    """The latitudes and longitudes of the cells in degrees, and the grid's identifier."""
    if not is_netcdf(path):
        raise InputError("ICON's grid file is NetCDF, and this is not")
    with reading_netcdf(), opened(path) as dataset:
        if not {"clat", "clon"} <= dataset.variables.keys():
            raise InputError("it has no clat and clon, so it is not ICON's grid file")
        latitude = np.ma.filled(dataset["clat"][:], np.nan)
        longitude = np.ma.filled(dataset["clon"][:], np.nan)
        units = str(getattr(dataset["clat"], "units", ""))
        identifier = _plain_id(dataset.__dict__.get(GRID_ID))
    if units.startswith("deg"):
        return latitude, longitude, identifier
    return np.degrees(latitude), np.degrees(longitude), identifier


def with_healpix(cube: Cube, mapping: dict[str, Any]) -> Cube:
    """`mapping` has the attributes of the variable that describes the grid, in CF's terms or those of nextGEMS."""
    side = int(mapping["healpix_nside"]) if "healpix_nside" in mapping else 2 ** int(mapping["refinement_level"])
    order = str(mapping.get("healpix_order") or mapping.get("indexing_scheme"))
    if not order.startswith(("nest", "ring")):
        raise InputError(f"its HEALPix cells are in the order {order!r}; only ring and nested can be read")
    count = 12 * side**2
    listed = [coord for coord in cube.coords() if coord.name() in ("healpix_index", "cell", "cells")]
    dims = cube.coord_dims(listed[0]) if listed else [d for d, size in enumerate(cube.shape) if size == count]
    if not dims or cube.coords("latitude"):
        return cube
    cells = listed[0].points.astype(np.int64) if listed else np.arange(count)
    if cells.min() < 0 or cells.max() >= count:
        raise InputError(f"its HEALPix cells must be numbered from 0 to {count - 1}")
    latitude, longitude = healpix_centres(cells, side, nested=order.startswith("nest"))
    return _with_positions(cube, dims[-1], latitude, longitude)


def healpix_centres(cells: np.ndarray, side: int, *, nested: bool) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes and longitudes in degrees (Górski et al. 2005). Rings are numbered from 1 in the north."""
    rings = np.arange(1, 4 * side)
    quarters = np.minimum(np.minimum(rings, 4 * side - rings), side)  # the cells in a quarter of each ring
    if nested:
        face, within = np.divmod(cells, side**2)
        # The number within a face interleaves the bits of x and y.
        x = _even_bits(within, side.bit_length())
        y = _even_bits(within >> 1, side.bit_length())
        ring = _RING[face] * side - x - y - 1
        longitude = 45 * (_MERIDIAN[face] + (x - y) / quarters[ring - 1])
    else:
        starts = np.cumsum(4 * quarters) - 4 * quarters
        ring = np.searchsorted(starts, cells, side="right")
        # Outside the polar caps, every other ring starts on the meridian.
        starts_on_meridian = (quarters[ring - 1] == side) & ((ring - side) % 2 == 1)
        shift = np.where(starts_on_meridian, 0, 0.5)
        longitude = 90 * (cells - starts[ring - 1] + shift) / quarters[ring - 1]
    quarter = quarters[ring - 1]
    rings_north_of_equator = 2 * side - ring
    sine_in_cap = np.sign(rings_north_of_equator) * (1 - quarter**2 / (3 * side**2))
    sine_in_belt = rings_north_of_equator * 2 / (3 * side)
    sine = np.where(quarter < side, sine_in_cap, sine_in_belt)
    return np.degrees(np.arcsin(sine)), longitude % 360


def _even_bits(numbers: np.ndarray, count: int) -> np.ndarray:
    """The numbers that bits 0, 2, 4 and so on make by themselves."""
    result = np.zeros_like(numbers)
    for bit in range(count):
        result += ((numbers >> 2 * bit) & 1) << bit
    return result


def _with_positions(cube: Cube, dim: int, latitude: np.ndarray, longitude: np.ndarray) -> Cube:
    for name, values in (("latitude", latitude), ("longitude", longitude)):
        cube.add_aux_coord(AuxCoord(values, name, units="degrees"), dim)
    return cube


def _plain_id(identifier: object) -> str:
    """A grid's UUID in one spelling. One that is absent or all zeros becomes empty."""
    return str(identifier or "").replace("-", "").lower().strip("0")
