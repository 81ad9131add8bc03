"""The cells of one grid that lie within each cell of another, and the share of its area that each covers."""

import numpy as np
from iris.analysis import AreaWeighted
from iris.coords import Coord, DimCoord
from iris.cube import Cube
from scipy import sparse

from ppframe.cubes.axes import Placed
from ppframe.cubes.grids import around_the_globe, degrees
from ppframe.cubes.points import HORIZONTAL_PAIRS, Points
from ppframe.derive.stencils import Stencil, stencil
from ppframe.errors import InputError


def by_area(source: Points, target: Points) -> Stencil:
    """Between grids of latitude and longitude the overlaps are exact. Otherwise a cell counts where its centre lies."""
    own, other = _axes(source), _axes(target)
    if not (own and other):
        return _by_centres(source, target)
    shares = sparse.kron(*(_shares(a.coord, b.coord) for a, b in zip(own, other, strict=True)), format="csr")
    rows, columns = (placed.coord.shape[0] for placed in other)
    order = np.arange(rows * columns).reshape(rows, columns)
    return Stencil(
        (*own[0].dims, *own[1].dims), *_padded(shares[(order if other[0].dims == (0,) else order.T).ravel()])
    )


def _axes(points: Points) -> tuple[Placed, Placed] | None:
    y, x = map(points.axes.find, HORIZONTAL_PAIRS[0])
    is_regular = y and x and len(y.dims) == len(x.dims) == 1 and y.dims != x.dims
    return (y, x) if y and x and is_regular and min(y.coord.shape + x.coord.shape) > 1 else None


def _shares(source: Coord, target: Coord) -> sparse.csr_array:
    """Along one axis, as (target, source). Iris gives them as its regridding of each row or column by itself."""
    name, across = ("latitude", "longitude")[:: 1 if source.name() == "latitude" else -1]
    (ours, own_order), (theirs, other_order) = _rising(source, name), _rising(target, name)
    strip = DimCoord([0.5, 1.5], across, units="degrees", bounds=[[0, 1], [1, 2]])
    count, shares = len(own_order), np.zeros((target.shape[0], source.shape[0]))
    impulses = Cube(np.eye(count)[:, :, None].repeat(2, 2), dim_coords_and_dims=[(ours, 1), (strip, 2)])
    like = Cube(np.zeros((len(other_order), 2)), dim_coords_and_dims=[(theirs, 0), (strip.copy(), 1)])
    shares[np.ix_(other_order, own_order)] = np.ma.filled(impulses.regrid(like, AreaWeighted()).data[..., 0], 0).T
    # A grid may have one meridian at both its edges.
    _, first, same = np.unique(np.round(degrees(target), 9) % 360, return_index=True, return_inverse=True)
    shares = shares[first[same]]
    return sparse.csr_array(np.where(shares > 1e-6, shares, 0))


def _rising(coord: Coord, name: str) -> tuple[DimCoord, np.ndarray]:
    """With bounds, and where each of its entries is on the axis."""
    points, closed = degrees(coord), False
    if name == "longitude":
        points, order, closed = around_the_globe(points)
    else:
        points, order = np.sort(points), np.argsort(points)
    rising = DimCoord(points, name, units="degrees", circular=closed)
    if coord.has_bounds():
        rising.bounds = points[:, None] + np.sort(coord.bounds - coord.points[:, None], axis=1)[order]
    else:
        rising.guess_bounds()
    return rising, order


def _by_centres(source: Points, target: Points) -> Stencil:
    if len(source.axes.shape) > 2:
        raise InputError("between these grids, the scheme area-weighted takes one level at a time")
    latitude, longitude = source.context[1:3]
    _, cells, weights = stencil(target.axes, latitude, longitude, nearest=True)
    dims = stencil(target.axes, latitude[:1], longitude[:1], nearest=True).dims
    numbers = np.arange(len(target)).reshape(target.axes.shape).transpose(dims).ravel()
    inside = np.flatnonzero(weights.any(axis=0))
    holder = numbers[cells[weights.argmax(axis=0), np.arange(len(source))]][inside]
    area = np.cos(np.radians(latitude[inside])) if _axes(source) else np.ones(len(inside))
    counts, totals = np.bincount(holder, minlength=len(target)), np.bincount(holder, area, len(target))
    if inside.size and np.median(counts[counts > 0]) < 2:
        raise InputError("between these grids, the scheme area-weighted needs the new one to be coarser; use bilinear")
    shares = sparse.csr_array((area / totals[holder], (holder, inside)), (len(target), len(source)))
    return Stencil(tuple(range(len(source.axes.shape))), *_padded(shares))


def _padded(shares: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The cells and the weights of each row, as (corner, row)."""
    counts = np.diff(shares.indptr)
    row = np.repeat(np.arange(len(counts)), counts)
    cells, weights = np.zeros((size := (max(counts.max(), 1), len(counts))), np.int64), np.zeros(size)
    corner = np.arange(len(row)) - shares.indptr[row]
    cells[corner, row], weights[corner, row] = shares.indices, shares.data
    return cells, weights
