"""How much each point counts in a mean."""

import numpy as np
from iris.coords import CellMeasure, Coord

from ppframe.cubes.axes import spread
from ppframe.cubes.points import HORIZONTAL_PAIRS, Points
from ppframe.errors import InputError, unknown

_PROJECTED = HORIZONTAL_PAIRS[-1]


def weights_of(points: Points, weights: str | None) -> np.ndarray:
    if not isinstance(weights, str | None):
        raise InputError('weights takes only the word "area"; for other weights, give the forecast a cell_area measure')
    if weights not in (None, "area"):
        raise unknown("weights", weights, ["area"])
    return np.broadcast_to(1.0, len(points)) if weights is None else _areas(points).ravel()


def _areas(points: Points) -> np.ndarray:
    """In proportion to each cell's area."""
    axes = points.axes
    for coord, dims, _ in axes.coords:
        if isinstance(coord, CellMeasure) and coord.measure == "area":
            return spread(np.nan_to_num(np.ma.filled(coord.data.astype(np.float64), 0)), dims, axes.shape)
    for names in HORIZONTAL_PAIRS:
        y, x = map(axes.find, names)
        if not (y and x and len(y.dims) == len(x.dims) == 1 and y.dims != x.dims):
            continue
        if names != _PROJECTED:
            edges = np.clip(_edges(y.coord, "radians"), -np.pi / 2, np.pi / 2)
            heights, widths = np.abs(np.diff(np.sin(edges))), np.abs(np.diff(_edges(x.coord, "radians")))
        elif "equal_area" in getattr(y.coord.coord_system, "grid_mapping_name", ""):
            heights, widths = (np.abs(np.diff(_edges(placed.coord, None))) for placed in (y, x))
        else:
            break
        return spread(heights, y.dims, axes.shape) * spread(widths, x.dims, axes.shape)
    raise InputError(
        "area weights need a latitude-longitude grid, an equal-area projection or a cell_area measure, "
        f"but the values are on {points}"
    )


def _edges(coord: Coord, units: str | None) -> np.ndarray:
    """The bounds of each cell. Without any, it is as wide as its nearer neighbour is far, which survives a seam."""
    if coord.has_bounds():
        edges = coord.bounds.astype(np.float64)
    else:
        centres = coord.points.astype(np.float64)
        gaps = np.abs(np.diff(centres, prepend=np.inf, append=np.inf))
        half = np.minimum(gaps[:-1], gaps[1:]) / 2 if centres.size > 1 else np.full(1, 1e-3)
        edges = np.stack([centres - half, centres + half], axis=-1)
    if units and not coord.units.is_convertible(units):
        raise InputError(f"area weights need {coord.name()} in degrees, not {coord.units}")
    return coord.units.convert(edges, units) if units else edges
