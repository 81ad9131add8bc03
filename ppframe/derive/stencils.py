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

#: How far outside the grid, in cells, a site may be. Rounding to float32 can move one off the edge.
_EDGE = 1e-3
#: How many of the nearest cells are searched for a triangle. The second try is for sites among long thin cells.
_NEIGHBOURS = (8, 40)
_TRIANGLES_AT_ONCE = 2**19


class Stencil(NamedTuple):
    #: The grid's two dimensions, or its one, among those of the points.
    dims: tuple[int, ...]
    #: Each as (corner, site). Cells are numbered along `dims`, and a site outside the grid has no weights.
    cells: np.ndarray
    weights: np.ndarray


def stencil(grid: Axes, latitude: np.ndarray, longitude: np.ndarray, *, nearest: bool) -> Stencil:
    """Interpolate within rectangles if the grid has rows and columns, and otherwise within triangles."""
    for names in HORIZONTAL_PAIRS:
        y, x = map(grid.find, names)
        if not (y and x and are_rows_and_columns(y, x)):
            continue
        is_geographic = names == HORIZONTAL_PAIRS[0]
        if is_geographic or y.coord.coord_system:
            return _on_rectangles(y, x, latitude, longitude, nearest)

    y, x = map(grid.find, HORIZONTAL_PAIRS[0])
    if not (y and x and y.dims and y.dims == x.dims):
        raise InputError("it is not on a grid that has latitudes and longitudes, or a projection")
    cells = _unit_vectors(degrees(y.coord).ravel(), degrees(x.coord).ravel())
    sites = _unit_vectors(latitude, longitude)
    corners, weights = _on_triangles(cells, sites, nearest)
    return Stencil(y.dims, corners, weights)


def are_rows_and_columns(y: Placed, x: Placed) -> bool:
    """Whether each coordinate lies along a dimension of its own."""
    return len(y.dims) == len(x.dims) == 1 and y.dims != x.dims


def _on_rectangles(y: Placed, x: Placed, latitude: np.ndarray, longitude: np.ndarray, nearest: bool) -> Stencil:
    """Bilinear weights for the four corners of the rectangle that each site is in."""
    site_y = latitude
    site_x = longitude
    if y.coord.name() != "latitude" and not isinstance(y.coord.coord_system, GeogCS):
        site_y, site_x = _projected(y.coord, latitude, longitude)

    if x.coord.name().endswith("longitude"):
        grid_y = degrees(y.coord)
        rising_x, column_order, is_global = around_the_globe(degrees(x.coord))
        if is_global:  # repeat the first column after the last
            rising_x = np.append(rising_x, rising_x[0] + 360)
            column_order = np.append(column_order, column_order[0])
        # Bring each site's longitude within 180 degrees of the middle of the grid.
        west = (rising_x[0] + rising_x[-1]) / 2 - 180
        site_x = (site_x - west) % 360 + west
        if is_global and len(grid_y) > 1:
            site_y = _clip_near_poles(site_y, grid_y)
    else:
        grid_y = _metres(y.coord)
        rising_x = np.sort(_metres(x.coord))
        column_order = np.argsort(x.coord.points)

    row_order = np.argsort(grid_y)
    rows, row_weights = _neighbours_along(grid_y[row_order], site_y, nearest)
    columns, column_weights = _neighbours_along(rising_x, site_x, nearest)
    width = x.coord.shape[0]
    cells = row_order[rows][:, None] * width + column_order[columns]
    weights = row_weights[:, None] * column_weights
    return Stencil((*y.dims, *x.dims), cells.reshape(4, -1), weights.reshape(4, -1))


def _clip_near_poles(latitude: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Where a global grid ends within a step of a pole, its outermost row serves the sites beyond it."""
    step = np.abs(np.diff(rows)).max()
    south, north = (edge if 90 - abs(edge) <= step else None for edge in (rows.min(), rows.max()))
    return np.clip(latitude, south, north)


def _projected(axis: Coord, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sites' y and x in the grid's projection. No datum is shifted, since weather models shift none."""
    system = projection_of(axis).as_cartopy_crs()
    earth = axis.coord_system.ellipsoid or GeogCS(RADIUS)
    places = system.transform_points(earth.as_cartopy_crs(), longitude, latitude)
    places[~np.isfinite(places)] = np.nan
    return places[:, 1], places[:, 0]


def _metres(coord: Coord) -> np.ndarray:
    if not coord.units.is_convertible("m"):
        raise InputError(f"its {coord.name()} has the units {coord.units}, which are not those of a length")
    return coord.units.convert(coord.points.astype(np.float64), "m")


def _neighbours_along(axis: np.ndarray, wanted: np.ndarray, nearest: bool) -> tuple[np.ndarray, np.ndarray]:
    """The two entries of a rising axis that lie around each value, and their weights."""
    if len(axis) < 2 or not (np.diff(axis) > 0).all():
        raise InputError("its grid needs two or more distinct rows and columns")
    lower = np.clip(np.searchsorted(axis, wanted) - 1, 0, len(axis) - 2)
    upper = lower + 1
    fraction = (wanted - axis[lower]) / (axis[upper] - axis[lower])
    margin = 0.5 if nearest else _EDGE
    inside = np.abs(fraction - 0.5) <= 0.5 + margin
    upper_weight = (fraction > 0.5).astype(float) if nearest else np.clip(fraction, 0, 1)
    weights = np.stack([1 - upper_weight, upper_weight])
    return np.stack([lower, upper]), np.where(inside, weights, 0)


def _unit_vectors(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Positions on the unit sphere, as (position, xyz)."""
    north = np.radians(latitude)
    east = np.radians(longitude)
    x = np.cos(north) * np.cos(east)
    y = np.cos(north) * np.sin(east)
    z = np.sin(north)
    return np.stack([x, y, z], axis=1)


def _on_triangles(cells: np.ndarray, sites: np.ndarray, nearest: bool) -> tuple[np.ndarray, np.ndarray]:
    """The three cells around each site and their weights, as (corner, site). Positions are unit vectors."""
    from scipy.spatial import KDTree

    placed = np.flatnonzero(np.isfinite(cells[:, 0]))
    if len(placed) < 3:
        raise InputError("its grid needs three or more cells that have a position")
    tree = KDTree(cells[placed], balanced_tree=False)
    corners = np.zeros((3, len(sites)), np.int64)
    weights = np.zeros((3, len(sites)))
    for most in _NEIGHBOURS:
        count = min(most, len(placed))
        triangles = np.array(list(itertools.combinations(range(count), 3))).T
        unsolved = np.flatnonzero(np.isfinite(sites[:, 0]) & ~weights.any(axis=0))
        batch_size = _TRIANGLES_AT_ONCE // triangles.shape[1]
        for start in range(0, len(unsolved), batch_size):
            batch = unsolved[start : start + batch_size]
            _, found = tree.query(sites[batch], count)
            neighbours = placed[found]
            best, best_weights = _best_triangle(cells[neighbours], sites[batch], triangles)
            weights[:, batch] = best_weights
            if nearest:
                corners[:, batch] = neighbours[:, 0]
            else:
                corners[:, batch] = np.take_along_axis(neighbours.T, triangles[:, best], axis=0)
    return corners, weights


def _best_triangle(neighbours: np.ndarray, sites: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number of each site's Delaunay triangle, and the weights of its corners: zero if none surrounds the site.

    Of the triangles around a site, Delaunay's has the least weighted square of the distances to its corners.
    `neighbours` is (site, neighbour, xyz), and `triangles` holds numbers of neighbours as (corner, triangle).
    """
    height = np.einsum("snd,sd->sn", neighbours, sites)
    height = np.where(height > 0, height, np.nan)  # the far side of the globe cannot be projected
    with np.errstate(divide="ignore", invalid="ignore"):
        # Project onto the plane that touches the globe at the site, where great circles are straight.
        offsets = neighbours / height[..., None] - sites[:, None]
        # A corner's weight is the share of the area that lies between the site and the other two corners.
        crossed = np.cross(offsets[:, :, None], offsets[:, None])
        pair_areas = np.einsum("sijd,sd->sij", crossed, sites)
        second = np.roll(triangles, -1, axis=0)
        third = np.roll(triangles, -2, axis=0)
        areas = pair_areas[:, second, third]
        total = areas.sum(axis=1, keepdims=True)
        squared_distances = (offsets**2).sum(axis=-1)[:, triangles]
        has_area = np.abs(total) > 1e-9 * squared_distances.max(axis=1, keepdims=True)
        weights = areas / np.where(has_area, total, np.nan)
        cost = (np.abs(weights) * squared_distances).sum(axis=1)
    surrounds = (weights >= -_EDGE).all(axis=1)
    cost[~surrounds] = np.inf
    best = cost.argmin(axis=1)
    site = np.arange(len(sites))
    is_found = np.isfinite(cost[site, best])
    best_weights = np.maximum(weights[site, :, best].T, 0)
    return best, np.where(is_found, best_weights, 0)
