"""The cells of one grid that lie within each cell of another, and the share of its area that each covers."""

from typing import NamedTuple

import numpy as np
from iris.analysis import AreaWeighted
from iris.coords import Coord, DimCoord
from iris.cube import Cube
from scipy import sparse

from ppframe.cubes.axes import Placed
from ppframe.cubes.grids import around_the_globe, degrees
from ppframe.cubes.points import HORIZONTAL_PAIRS, Points
from ppframe.derive.stencils import Stencil, are_rows_and_columns, stencil
from ppframe.errors import InputError


class _RegularGrid(NamedTuple):
    latitude: Placed
    longitude: Placed


def by_area(source: Points, target: Points) -> Stencil:
    """Between grids of latitude and longitude the overlaps are exact. Otherwise a cell counts where its centre lies."""
    old = _regular_grid(source)
    new = _regular_grid(target)
    if not (old and new):
        return _by_centres(source, target)
    row_shares = _shares_along(old.latitude.coord, new.latitude.coord)
    column_shares = _shares_along(old.longitude.coord, new.longitude.coord)
    shares = sparse.kron(row_shares, column_shares, format="csr")
    # The new cells are now numbered by row and then by column. Put them in the order of the target's dimensions.
    order = np.arange(shares.shape[0]).reshape(new.latitude.coord.shape[0], -1)
    if new.latitude.dims != (0,):
        order = order.T
    cells, weights = _cells_and_weights(shares[order.ravel()])
    return Stencil((*old.latitude.dims, *old.longitude.dims), cells, weights)


def _regular_grid(points: Points) -> _RegularGrid | None:
    """None unless the points are two or more rows of latitude by two or more columns of longitude."""
    y, x = map(points.axes.find, HORIZONTAL_PAIRS[0])
    if not (y and x and are_rows_and_columns(y, x)):
        return None
    if y.coord.shape[0] < 2 or x.coord.shape[0] < 2:
        return None
    return _RegularGrid(y, x)


def _shares_along(source: Coord, target: Coord) -> sparse.csr_array:
    """The share of each new row or column that each old one covers, as (target, source).

    Iris finds them, by regridding one field for each old row or column, which is 1 there and 0 elsewhere.
    """
    name = "latitude" if source.name() == "latitude" else "longitude"
    other_name = "longitude" if name == "latitude" else "latitude"
    old_axis, old_order = _rising_with_bounds(source, name)
    new_axis, new_order = _rising_with_bounds(target, name)
    strip = DimCoord([0.5, 1.5], other_name, units="degrees", bounds=[[0, 1], [1, 2]])
    identity = np.eye(len(old_order))[:, :, None].repeat(2, axis=2)
    impulses = Cube(identity, dim_coords_and_dims=[(old_axis, 1), (strip, 2)])
    like = Cube(np.zeros((len(new_order), 2)), dim_coords_and_dims=[(new_axis, 0), (strip.copy(), 1)])
    responses = impulses.regrid(like, AreaWeighted()).data[..., 0]
    shares = np.zeros((target.shape[0], source.shape[0]))
    shares[np.ix_(new_order, old_order)] = np.ma.filled(responses, 0).T
    # A grid may have one meridian at both its edges. The second takes the shares of the first.
    wrapped = np.round(degrees(target), 9) % 360
    _, first, same = np.unique(wrapped, return_index=True, return_inverse=True)
    shares = shares[first[same]]
    return sparse.csr_array(np.where(shares > 1e-6, shares, 0))


def _rising_with_bounds(coord: Coord, name: str) -> tuple[DimCoord, np.ndarray]:
    """The axis in rising order with bounds, and the index in `coord` of each of its entries."""
    points = degrees(coord)
    if name == "longitude":
        points, order, is_global = around_the_globe(points)
    else:
        order = np.argsort(points)
        points = np.sort(points)
        is_global = False
    rising = DimCoord(points, name, units="degrees", circular=is_global)
    if coord.has_bounds():
        offsets = np.sort(coord.bounds - coord.points[:, None], axis=1)
        rising.bounds = points[:, None] + offsets[order]
    else:
        rising.guess_bounds()
    return rising, order


def _by_centres(source: Points, target: Points) -> Stencil:
    """Each new cell is the mean of the old cells whose centres are nearest to it."""
    if len(source.axes.shape) > 2:
        raise InputError("between these grids, the scheme area-weighted takes one level at a time")
    latitude, longitude = source.context[1:3]
    dims, cells, weights = stencil(target.axes, latitude, longitude, nearest=True)
    inside = np.flatnonzero(weights.any(axis=0))
    nearest = cells[weights.argmax(axis=0), np.arange(len(source))]
    # The stencil numbers the new cells along `dims`, which may not be the order of the target's points.
    point_of_cell = np.arange(len(target)).reshape(target.axes.shape).transpose(dims).ravel()
    new_cell = point_of_cell[nearest][inside]

    area = np.cos(np.radians(latitude[inside])) if _regular_grid(source) else np.ones(len(inside))
    counts = np.bincount(new_cell, minlength=len(target))
    if inside.size and np.median(counts[counts > 0]) < 2:
        raise InputError("between these grids, the scheme area-weighted needs the new one to be coarser; use bilinear")
    total_area = np.bincount(new_cell, area, len(target))
    share = area / total_area[new_cell]
    shares = sparse.csr_array((share, (new_cell, inside)), (len(target), len(source)))
    every_dim = tuple(range(len(source.axes.shape)))
    return Stencil(every_dim, *_cells_and_weights(shares))


def _cells_and_weights(shares: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The cells and the weights of each row as (corner, row), padded with zeros."""
    counts = np.diff(shares.indptr)
    row = np.repeat(np.arange(len(counts)), counts)
    corner = np.arange(len(row)) - shares.indptr[row]
    shape = (max(counts.max(), 1), len(counts))
    cells = np.zeros(shape, np.int64)
    cells[corner, row] = shares.indices
    weights = np.zeros(shape)
    weights[corner, row] = shares.data
    return cells, weights
