"""The cells of a grid that surround each site, and their weights."""

import itertools
from typing import NamedTuple

import numpy as np
from iris.coord_systems import GeogCS
from iris.coords import Coord

from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.grids import RADIUS, around_the_globe, degrees, projection_of
from ppframe.cubes.points import HORIZONTAL_PAIRS
from ppframe.errors import InputError

_EDGE = 1e-3  # of a cell: positions stored as float32 must not put a site on the edge outside
_NEIGHBOURS = (8, 40)  # the more only where the fewer do not surround a site, as among long thin cells
_TRIANGLES_AT_ONCE = 2**19


class Stencil(NamedTuple):
    #: The grid's two dimensions, or its one, among those of the points.
    dims: tuple[int, ...]
    #: Each as (corner, site). Cells are numbered along `dims`, and a site outside the grid has no weights.
    cells: np.ndarray
    weights: np.ndarray


def stencil(grid: Axes, latitude: np.ndarray, longitude: np.ndarray, *, nearest: bool) -> Stencil:
    for names in HORIZONTAL_PAIRS:
        y, x = map(grid.find, names)
        if (
            y
            and x
            and len(y.dims) == len(x.dims) == 1
            and y.dims != x.dims
            and (names == HORIZONTAL_PAIRS[0] or y.coord.coord_system)
        ):
            return _on_rectangles(y, x, latitude, longitude, nearest)
    y, x = map(grid.find, HORIZONTAL_PAIRS[0])
    if not (y and x and y.dims and y.dims == x.dims):
        raise InputError("it is not on a grid that has latitudes and longitudes, or a projection")
    cells = _vectors(degrees(y.coord).ravel(), degrees(x.coord).ravel())
    return Stencil(y.dims, *_on_triangles(cells, _vectors(latitude, longitude), nearest))


def _on_rectangles(y: Placed, x: Placed, latitude: np.ndarray, longitude: np.ndarray, nearest: bool) -> Stencil:
    north, east, system = latitude, longitude, y.coord.coord_system
    if y.coord.name() != "latitude" and not isinstance(system, GeogCS):
        north, east = _projected(y.coord, latitude, longitude)
    if x.coord.name().endswith("longitude"):
        ys, (xs, columns, closed) = degrees(y.coord), around_the_globe(degrees(x.coord))
        if closed:
            xs, columns = np.append(xs, xs[0] + 360), np.append(columns, columns[0])
        west = (xs[0] + xs[-1]) / 2 - 180
        east = (east - west) % 360 + west
        if closed and len(ys) > 1:  # the outermost rows of a global grid stand for the poles
            step = np.abs(np.diff(ys)).max()
            north = np.clip(north, *(edge if 90 - abs(edge) <= step else None for edge in (ys.min(), ys.max())))
    else:
        ys, xs = _metres(y.coord), np.sort(_metres(x.coord))
        columns = np.argsort(x.coord.points)
    rows = np.argsort(ys)
    (row, row_weights), (column, column_weights) = _between(ys[rows], north, nearest), _between(xs, east, nearest)
    cells = rows[row][:, None] * x.coord.shape[0] + columns[column]
    return Stencil((*y.dims, *x.dims), cells.reshape(4, -1), (row_weights[:, None] * column_weights).reshape(4, -1))


def _projected(axis: Coord, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Models take a site's latitude for that on their own Earth, so no datum is shifted."""
    system, earth = projection_of(axis).as_cartopy_crs(), axis.coord_system.ellipsoid or GeogCS(RADIUS)
    places = system.transform_points(earth.as_cartopy_crs(), longitude, latitude)
    places[~np.isfinite(places)] = np.nan
    return places[:, 1], places[:, 0]


def _metres(coord: Coord) -> np.ndarray:
    if not coord.units.is_convertible("m"):
        raise InputError(f"its {coord.name()} has the units {coord.units}, which are not those of a length")
    return coord.units.convert(coord.points.astype(np.float64), "m")


def _between(axis: np.ndarray, wanted: np.ndarray, nearest: bool) -> tuple[np.ndarray, np.ndarray]:
    """The two entries of a rising axis that lie around each value, and their weights."""
    if len(axis) < 2 or not (np.diff(axis) > 0).all():
        raise InputError("its grid needs two or more distinct rows and columns")
    lower = np.clip(np.searchsorted(axis, wanted) - 1, 0, len(axis) - 2)
    share = (wanted - axis[lower]) / (axis[lower + 1] - axis[lower])
    inside = np.abs(share - 0.5) <= 0.5 + (0.5 if nearest else _EDGE)
    share = (share > 0.5).astype(float) if nearest else np.clip(share, 0, 1)
    return np.stack([lower, lower + 1]), np.where(inside, np.stack([1 - share, share]), 0)


def _vectors(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    north, east = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=1)


def _on_triangles(cells: np.ndarray, sites: np.ndarray, nearest: bool) -> tuple[np.ndarray, np.ndarray]:
    from scipy.spatial import KDTree

    placed = np.flatnonzero(np.isfinite(cells[:, 0]))
    if len(placed) < 3:
        raise InputError("its grid needs three or more cells that have a position")
    tree = KDTree(cells[placed], balanced_tree=False)
    corners, weights = np.zeros((3, len(sites)), np.int64), np.zeros((3, len(sites)))
    for count in (min(count, len(placed)) for count in _NEIGHBOURS):
        trios = np.array(list(itertools.combinations(range(count), 3))).T
        waiting = np.flatnonzero(np.isfinite(sites[:, 0]) & ~weights.any(axis=0))
        step = _TRIANGLES_AT_ONCE // trios.shape[1]
        for batch in (waiting[start : start + step] for start in range(0, len(waiting), step)):
            near = placed[tree.query(sites[batch], count)[1]]
            best, weights[:, batch] = _best_triangle(cells[near], sites[batch], trios)
            corners[:, batch] = near[:, 0] if nearest else np.take_along_axis(near.T, trios[:, best], axis=0)
    return corners, weights


def _best_triangle(near: np.ndarray, sites: np.ndarray, trios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the triangles around a site, Delaunay's has the least weighted square of the distances to its corners."""
    height = np.einsum("snd,sd->sn", near, sites)
    with np.errstate(divide="ignore", invalid="ignore"):
        # On the plane that touches the globe at the site, where great circles are straight.
        flat = near / np.where(height > 0, height, np.nan)[..., None] - sites[:, None]
        areas = np.einsum("sijd,sd->sij", np.cross(flat[:, :, None], flat[:, None]), sites)
        weights = areas[:, np.roll(trios, -1, axis=0), np.roll(trios, -2, axis=0)]
        squares, total = (flat**2).sum(axis=-1)[:, trios], weights.sum(axis=1, keepdims=True)
        weights = weights / np.where(np.abs(total) > 1e-9 * squares.max(axis=1, keepdims=True), total, np.nan)
        cost = (np.abs(weights) * squares).sum(axis=1)
    cost[~(weights >= -_EDGE).all(axis=1)] = np.inf
    best, each = cost.argmin(axis=1), np.arange(len(sites))
    return best, np.where(np.isfinite(cost[each, best]), np.maximum(weights[each, :, best].T, 0), 0)
