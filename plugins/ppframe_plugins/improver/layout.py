"""What IMPROVER's files have in common: their points, their times and their precision."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from iris.coords import Coord, DimCoord
from iris.cube import Cube

from ppframe import InputError

#: IMPROVER matches runs and leads to the hour, so that one file serves the cycles within it.
TIME_STEP = 3600
ORIGIN = {"source": "ppframe", "institution": "unknown"}


def without_labels(cube: Cube, leading: Sequence[str]) -> Cube:
    """A copy whose first dimensions are those of the named coordinates, even scalar ones, and have no coordinates."""
    if absent := [name for name in leading if not cube.coords(name) or cube.coord(name).ndim > 1]:
        raise InputError(f"its {cube.name()} has no list of {absent[0]}")
    own = [cube.coord_dims(name) for name in leading]
    first = [dim for dims in own for dim in dims]
    rest = [dim for dim in range(cube.ndim) if dim not in first]
    shape = [*(len(cube.coord(name).points) for name in leading), *(cube.shape[dim] for dim in rest)]
    values = np.ma.filled(np.ma.asarray(cube.data, np.float64), np.nan)
    result = Cube(values.transpose([*first, *rest]).reshape(shape))
    for coord in cube.coords():
        if set(dims := cube.coord_dims(coord)) <= set(rest) and coord.name() not in leading:
            add_coord(result, coord.copy(), [len(leading) + rest.index(dim) for dim in dims])
    if bare := [dim for dim in range(len(leading), result.ndim) if not result.coords(contains_dimension=dim)]:
        raise InputError(f"its {cube.name()} has a dimension of length {result.shape[bare[0]]} without a coordinate")
    return result


def add_coord(cube: Cube, coord: Coord, dims: Sequence[int]) -> None:
    if isinstance(coord, DimCoord) and dims and not cube.coords(dimensions=dims, dim_coords=True):
        cube.add_dim_coord(coord, dims)
    else:
        cube.add_aux_coord(coord, dims)


def on_points_of(plain: Cube, values: Any, name: str, units: Any, title: str) -> Cube:
    """A cube for IMPROVER, with the times and points of `plain`, which has no dimensions but those of its points."""
    values = np.asarray(values, np.float32)
    if unfitted := int(np.isnan(values).reshape(-1, plain.data.size).any(axis=0).sum()):
        raise InputError(
            f"the model has no fit for {unfitted} of {plain.data.size} points, which IMPROVER has no way to flag; "
            "fit it with more pooling"
        )
    if not (plain.coords(axis="x") and plain.coords(axis="y")):
        raise InputError(
            "IMPROVER needs the x and y of the points, even for a global fit; give a forecast that has them"
        )
    cube, own = Cube(values, long_name=name, units=units), values.ndim - plain.ndim
    cube.attributes.globals.update({"title": title, **ORIGIN})
    for coord in plain.coords():
        add_coord(cube, in_float32(coord), [own + dim for dim in plain.coord_dims(coord)])
    if plain.ndim == 1 and not cube.coords(dimensions=own, dim_coords=True):
        cube.add_dim_coord(index(cube.shape[own], "spot_index"), own)
    return cube


def index(size: int, name: str, kind: type = np.int32) -> DimCoord:
    return DimCoord(np.arange(size, dtype=kind), long_name=name, units="1")


def in_float32(coord: Coord) -> Coord:
    if coord.dtype.kind != "f":
        return coord.copy()
    return coord.copy(np.float32(coord.points), np.float32(coord.bounds) if coord.has_bounds() else None)
