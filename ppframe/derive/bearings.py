"""Which way the axes point that a vector's components lie along. A bearing is in degrees, clockwise from north."""

import re
from dataclasses import replace

import numpy as np
from iris.coords import AuxCoord

from ppframe.cubes.axes import Placed, spread
from ppframe.cubes.grids import unprojected
from ppframe.cubes.points import HORIZONTAL_PAIRS, Points
from ppframe.cubes.quantity import Quantity

#: The coordinate in which an interpolated component keeps the bearing of the grid that it came from.
BEARING = "bearing_of_original_grid"
_ALONG_GRID = re.compile(r"(^|_)([xy]_(wind|velocity|stress)|grid_(east|north)ward)")
#: Axes that differ by less than this many degrees count as the same.
_SAME_BEARING = 0.1


def is_along_grid(quantity: Quantity) -> bool:
    return bool(_ALONG_GRID.search(quantity.name))


def bearing_of_y(points: Points) -> np.ndarray:
    """The bearing of a y component at each point; NaN where it is not known."""
    if kept := points.axes.find(BEARING):
        degrees = np.ma.filled(kept.coord.points.astype(float), np.nan)
        return spread(degrees, kept.dims, points.axes.shape).ravel()
    return bearing_of_grid(points)


def bearing_of_grid(points: Points) -> np.ndarray:
    """The bearing of the grid's own y axis at each point; NaN for sites, and where no projection is stated."""
    axes = points.axes
    y, x = map(axes.find, HORIZONTAL_PAIRS[0])
    if y and x and y.is_dimension and x.is_dimension:
        return np.zeros(len(points))
    for y, x in (map(axes.find, names) for names in HORIZONTAL_PAIRS[1:]):
        if y and x and y.coord.coord_system and y.dims and y.dims != x.dims:
            ys = spread(y.coord.points.astype(float), y.dims, axes.shape)
            xs = spread(x.coord.points.astype(float), x.dims, axes.shape)
            step = 1e-3 * np.abs(np.diff(y.coord.points)).max(initial=1e-3)
            here = np.radians(unprojected((y.coord, ys - step), (x.coord, xs)))
            there = np.radians(unprojected((y.coord, ys + step), (x.coord, xs)))
            eastwards = np.cos(here[0]) * np.sin(there[1] - here[1])
            return np.degrees(np.arctan2(eastwards, there[0] - here[0]))
    return np.full(len(points), np.nan)


def are_apart(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two bearings differ anywhere that both are known."""
    difference = (first - second + 180) % 360 - 180
    return bool((np.abs(difference) > _SAME_BEARING).any())


def with_bearing(points: Points, bearing: np.ndarray) -> Points:
    coord = AuxCoord(bearing.reshape(points.axes.shape).astype(np.float32), long_name=BEARING, units="degrees")
    placed = Placed(coord, tuple(range(coord.ndim)))
    return replace(points, axes=replace(points.axes, coords=(*points.axes.coords, placed)))


def without_bearing(points: Points) -> Points:
    coords = tuple(each for each in points.axes.coords if each.coord.name() != BEARING)
    return replace(points, axes=replace(points.axes, coords=coords))
