"""A grid's axes have no gap and no repeat. Otherwise points would be paired wrongly, or counted twice."""

import logging

import numpy as np
from iris.coords import Coord
from iris.cube import Cube
from iris.util import guess_coord_axis

from ppframe.cubes.points import HORIZONTAL, is_identifier
from ppframe.cubes.quantity import is_level
from ppframe.errors import InputError

#: In degrees. Beyond these, a number is a code for a gap.
_FURTHEST = {"latitude": 90.001, "longitude": 720.0}
#: The same for any other axis. The default fill values of integers and floats are larger.
_LARGEST = 2e9
#: In degrees: what rounding to float32 may move a longitude by.
_ROUNDING = 1e-4


def with_sound_axes(cube: Cube) -> Cube:
    """The cube without any columns that repeat others round the globe. A gap, or any other repeat, is refused."""
    for axis in _axes_of(cube):
        _check_axis(axis)
    for longitude in cube.coords("longitude"):
        if longitude.ndim == 2:
            cube = _without_last_column(cube, longitude)
        elif any(longitude is axis for axis in _axes_of(cube)):
            cube = _without_overlap(cube, longitude)
    return cube


def _axes_of(cube: Cube) -> list[Coord]:
    """The coordinates of place or level that alone tell apart the points along a dimension."""
    axes = []
    for dim in range(cube.ndim):
        coords = cube.coords(contains_dimension=dim)
        placing = [coord for coord in coords if coord.name() in HORIZONTAL]
        if not placing:
            placing = [coord for coord in coords if _is_other_axis(coord)]
        if len(placing) == 1 and placing[0].ndim == 1 and not any(map(is_identifier, coords)):
            (axis,) = placing
            if axis.dtype.kind in "iuf" and not _only_describes(axis, coords):
                axes.append(axis)
        elif len(placing) > 1:  # a projection's axis, beside the latitude and the longitude of each cell
            axes += [coord for coord in placing if coord.name() in HORIZONTAL[2:] and _is_only_1d_coord(coord, placing)]
    return axes


def _is_other_axis(coord: Coord) -> bool:
    is_height_of_site = coord.name() in ("altitude", "surface_altitude")
    return (
        coord.name() in ("x", "y")
        or guess_coord_axis(coord) in ("X", "Y")
        or (is_level(coord) and not is_height_of_site)
    )


def _only_describes(axis: Coord, coords: list[Coord]) -> bool:
    """Whether the dimension is one of something else, such as times or members, which the coordinate only describes."""
    return any(coord is not axis and coord.ndim == 1 for coord in coords) and axis.name() not in HORIZONTAL


def _is_only_1d_coord(coord: Coord, placing: list[Coord]) -> bool:
    return coord.ndim == 1 and all(other.ndim > 1 for other in placing if other is not coord)


def _check_axis(axis: Coord) -> None:
    values = np.ma.filled(axis.points.astype(np.float64), np.nan)
    furthest = _FURTHEST.get(axis.name(), _LARGEST) if str(axis.units).startswith("degree") else _LARGEST
    gaps = np.flatnonzero(~(np.abs(values) <= furthest))
    if gaps.size:
        raise InputError(
            f"its axis {axis.name()} has a gap: {gaps.size} of its {values.size} values are missing or impossible, "
            f"the first at index {gaps[0]}; restore them, or cut those points out"
        )
    distinct, counts = np.unique(values, return_counts=True)
    repeats = values.size - len(distinct)
    closes_circle = axis.name() == "longitude" and repeats == 1 and values.size > 3 and values[0] == values[-1]
    if repeats and not closes_circle:
        raise InputError(f"its axis {axis.name()} has the value {distinct[counts.argmax()]:g} twice; keep one of them")


def _without_overlap(cube: Cube, longitude: Coord) -> Cube:
    if not (longitude.units.is_unknown() or str(longitude.units).startswith("degree")):
        return cube
    east = (longitude.points.astype(np.float64) + _ROUNDING) % 360
    order = np.argsort(east, kind="stable")
    twins = np.flatnonzero(np.diff(east[order]) < _ROUNDING)
    first = order[twins]
    second = order[twins + 1]
    # On a very fine grid, adjacent columns may be as close as that, and are no repeats.
    is_repeat = np.abs(first - second) > 1
    repeats = np.maximum(first, second)[is_repeat]
    return _without_columns(cube, cube.coord_dims(longitude)[0], repeats)


def _without_last_column(cube: Cube, longitude: Coord) -> Cube:
    """For a grid that has a position for each cell. Only its edges are read, as it may be large."""
    dims = cube.coord_dims(longitude)
    latitudes = [coord for coord in cube.coords("latitude") if cube.coord_dims(coord) == dims]
    if not latitudes or longitude.shape[1] < 3 or longitude.dtype.kind not in "iuf":
        return cube
    for coord in (longitude, *latitudes):
        edges = np.asarray(coord.core_points()[:, :: longitude.shape[1] - 1], np.float64)
        difference = (edges[:, 1] - edges[:, 0] + 180) % 360 - 180
        if not (np.abs(difference) < _ROUNDING).all():
            return cube
    return _without_columns(cube, dims[1], np.array([longitude.shape[1] - 1]))


def _without_columns(cube: Cube, dim: int, repeats: np.ndarray) -> Cube:
    if not repeats.size:
        return cube
    logging.getLogger("ppframe").warning(
        "the grid goes round the globe and overlaps itself; %d of its columns are repeats, and are left out",
        repeats.size,
    )
    kept = np.delete(np.arange(cube.shape[dim]), repeats)
    repeats_are_last = kept[-1] == len(kept) - 1
    index: list[slice | np.ndarray] = [slice(None)] * dim
    index.append(slice(len(kept)) if repeats_are_last else kept)
    return cube[tuple(index)]
