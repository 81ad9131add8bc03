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
_RING, _MERIDIAN = np.repeat([2, 3, 4], 4), np.array([1, 3, 5, 7, 0, 2, 4, 6, 1, 3, 5, 7])


def with_grid_file(cube: Cube, grid: Path | None) -> Cube:
    """A field that is on ICON's cells gets their positions from its grid file. Any other stays as it is."""
    dims = [dim for dim in range(cube.ndim) if not cube.coords(contains_dimension=dim) and cube.shape[dim] > 1]
    if not dims or cube.coords("latitude") or not (grid or GRID_ID in cube.attributes):
        return cube
    if grid is None:
        raise InputError("the positions of its cells are in ICON's grid file; give that with --grid-file")
    with error_context(grid):
        if not is_netcdf(grid):
            raise InputError("ICON's grid file is NetCDF, and this is not")
        with reading_netcdf(), opened(grid) as dataset:
            if not {"clat", "clon"} <= dataset.variables.keys():
                raise InputError("it has no clat and clon, so it is not ICON's grid file")
            position = [np.ma.filled(dataset[name][:], np.nan) for name in ("clat", "clon")]
            in_radians = not str(getattr(dataset["clat"], "units", "")).startswith("deg")
            own, theirs = (_digits(each.get(GRID_ID)) for each in (cube.attributes, dataset.__dict__))
        if cube.shape[dims[-1]] != len(position[0]):
            raise InputError(f"it has {len(position[0]):,} cells, but the field has {cube.shape[dims[-1]]:,}")
        if own and theirs and own != theirs:
            raise InputError(f"it is the grid {theirs}, but the field is on {own}")
    return _placed(cube, dims[-1], *(map(np.degrees, position) if in_radians else position))


def with_healpix(cube: Cube, mapping: dict[str, Any]) -> Cube:
    """`mapping` has the attributes of the variable that describes the grid, in CF's terms or those of nextGEMS."""
    side = int(mapping["healpix_nside"]) if "healpix_nside" in mapping else 2 ** int(mapping["refinement_level"])
    order = str(mapping.get("healpix_order") or mapping.get("indexing_scheme"))
    if not order.startswith(("nest", "ring")):
        raise InputError(f"its HEALPix cells are in the order {order!r}; only ring and nested can be read")
    listed = [coord for coord in cube.coords() if coord.name() in ("healpix_index", "cell", "cells")]
    dims = cube.coord_dims(listed[0]) if listed else [d for d, size in enumerate(cube.shape) if size == 12 * side**2]
    if not dims or cube.coords("latitude"):
        return cube
    cells = listed[0].points.astype(np.int64) if listed else np.arange(12 * side**2)
    if cells.min() < 0 or cells.max() >= 12 * side**2:
        raise InputError(f"its HEALPix cells must be numbered from 0 to {12 * side**2 - 1}")
    return _placed(cube, dims[-1], *healpix_centres(cells, side, nested=order.startswith("nest")))


def healpix_centres(cells: np.ndarray, side: int, *, nested: bool) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes and longitudes in degrees (Górski et al. 2005). Rings are numbered from 1 in the north."""
    rings = np.arange(1, 4 * side)
    quarters = np.minimum(np.minimum(rings, 4 * side - rings), side)  # the cells in a quarter of each ring
    if nested:
        face, within = np.divmod(cells, side**2)
        x, y = (sum((within >> (2 * bit + odd) & 1) << bit for bit in range(side.bit_length())) for odd in (0, 1))
        ring = _RING[face] * side - x - y - 1
        longitude = 45 * (_MERIDIAN[face] + (x - y) / quarters[ring - 1])
    else:
        starts = np.cumsum(4 * quarters) - 4 * quarters
        ring = np.searchsorted(starts, cells, side="right")
        shift = np.where((quarters[ring - 1] == side) & ((ring - side) % 2 == 1), 0, 0.5)
        longitude = 90 * (cells - starts[ring - 1] + shift) / quarters[ring - 1]
    in_cap = np.sign(2 * side - ring) * (1 - quarters[ring - 1] ** 2 / (3 * side**2))
    sine = np.where(quarters[ring - 1] < side, in_cap, (2 * side - ring) * 2 / (3 * side))
    return np.degrees(np.arcsin(sine)), longitude % 360


def _placed(cube: Cube, dim: int, latitude: np.ndarray, longitude: np.ndarray) -> Cube:
    for name, values in (("latitude", latitude), ("longitude", longitude)):
        cube.add_aux_coord(AuxCoord(values, name, units="degrees"), dim)
    return cube


def _digits(identifier: object) -> str:
    return str(identifier or "").replace("-", "").lower().strip("0")
