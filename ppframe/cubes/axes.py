"""A group of a cube's dimensions with the coordinates that lie on them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from iris.coords import AuxCoord, CellMeasure, Coord, DimCoord
from iris.cube import Cube


class Placed(NamedTuple):
    """A coordinate, the dimensions that it lies on, and whether it is their dimension coordinate."""

    coord: Coord
    dims: tuple[int, ...]
    is_dimension: bool = False

    def attach(self, cube: Cube, first_dim: int = 0) -> None:
        dims = tuple(first_dim + dim for dim in self.dims)
        if self.is_dimension:
            cube.add_dim_coord(self.coord.copy(), dims)
        elif isinstance(self.coord, CellMeasure):
            cube.add_cell_measure(self.coord.copy(), dims)
        else:
            cube.add_aux_coord(self.coord.copy(), dims)


@dataclass(frozen=True, eq=False)
class Axes:
    """Dimensions are numbered within the group. A coordinate with none is scalar."""

    shape: tuple[int, ...] = ()
    coords: tuple[Placed, ...] = ()

    @classmethod
    def of(cls, cube: Cube, dims: Sequence[int], coords: Iterable[Coord]) -> Self:
        """Copies of some of a cube's coordinates, on those of its dimensions."""
        dimension_coords = [id(coord) for coord in cube.dim_coords]
        placed = []
        for coord in coords:
            own_dims = tuple(dims.index(dim) for dim in coord.cube_dims(cube))
            placed.append(Placed(coord.copy(), own_dims, id(coord) in dimension_coords))
        shape = tuple(cube.shape[dim] for dim in dims)
        return cls(shape, tuple(placed))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def find(self, name: str) -> Placed | None:
        return next((placed for placed in self.coords if placed.coord.name() == name), None)


def as_dimension(coord: AuxCoord, dim: int) -> Placed:
    """The coordinate as the dimension's own if it is monotonic, and as an auxiliary one if not."""
    try:
        return Placed(DimCoord.from_coord(coord), (dim,), True)
    except ValueError:
        return Placed(coord, (dim,))


def spread(values: np.ndarray, dims: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    """Values that lie on some dimensions, repeated along the others."""
    values = np.reshape(values, [shape[dim] for dim in dims])
    in_order = values.transpose(np.argsort(dims))
    broadcastable = [size if dim in dims else 1 for dim, size in enumerate(shape)]
    return np.broadcast_to(in_order.reshape(broadcastable), shape)
