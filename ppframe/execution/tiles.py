"""Named arrays that end in the same two axes, rows and columns, and lie on a cluster's workers in tiles."""

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks

from ppframe.execution.blocks import Array, block_size, is_lazy, unique_name
from ppframe.execution.cluster import Future, client, start, submit
from ppframe.execution.staging import runs_on_cluster

Tile = dict[str, np.ndarray]
# A cell holds from ten to some hundreds of values.
_VALUES_IN_A_CELL = 32


@dataclass(frozen=True, eq=False)
class Tiles:
    #: The future of each tile, by its place.
    futures: Mapping[tuple[int, int], Future]
    #: The tiles' heights and widths.
    chunks: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, arrays: Mapping[str, Array]) -> Self:
        """Cut arrays into tiles, and leave those on the workers."""
        first = next(iter(arrays.values()))
        chunks = tiling(first.shape[-2:])
        arguments = []
        for name, array in arrays.items():
            own = [f"axis {axis} of {name}" for axis in range(array.ndim - 2)]
            arguments += [da.asarray(array).rechunk((*array.shape[:-2], *chunks), method="tasks"), (*own, "y", "x")]
        naming = functools.partial(_named, list(arrays))
        meta = np.empty((0, 0), object)
        joint = da.blockwise(naming, ("y", "x"), *arguments, name=unique_name("tile"), concatenate=True, meta=meta)
        (futures,) = start([joint])
        return cls({key[1:]: future for key, future in futures.items()}, chunks)

    def corner(self, place: tuple[int, int]) -> tuple[int, int]:
        """A tile's first row and column."""
        return int(self._edges[0][place[0]]), int(self._edges[1][place[1]])

    def places(self, rows: np.ndarray, columns: np.ndarray) -> list[tuple[int, int]]:
        """The places of the tiles that hold those rows and columns, which are in rising order."""
        return list(itertools.product(self._within(0, rows), self._within(1, columns)))

    def map_part(self, function: Callable[[Tile], Any], rows: np.ndarray, columns: np.ndarray) -> Future:
        """`function` of those rows and columns of every array, on a worker. They must be in rising order."""
        down = self._within(0, rows)
        across = self._within(1, columns)
        tiles = [[self.futures[y, x] for x in across] for y in down]
        return submit(functools.partial(_on_part, function, list(down.values()), list(across.values())), tiles)

    def map_rows(self, function: Callable[[Tile], Tile], rows: np.ndarray) -> dict[str, Array]:
        """Those rows, each changed by `function`. One worker has the whole of a row."""
        columns = np.arange(sum(self.chunks[1]))
        futures = {(y, 0): self.map_part(function, row, columns) for y, row in enumerate(rows[:, None])}
        heights = (1,) * len(rows)
        return Tiles(futures, (heights, columns.shape)).arrays()

    def layouts(self) -> Tile:
        """An empty array like each that any tile has. It waits for the tiles."""
        found = client().gather(client().map(_layouts, list(self.futures.values()), pure=False))
        return {name: layout for each in found for name, layout in each.items()}

    def arrays(self, absent: float = np.nan) -> dict[str, da.Array]:
        """The whole arrays, lazy, with `absent` where a tile lacks one."""
        arrays = {}
        for name, like in self.layouts().items():
            key = unique_name("tiled")
            leading = like.shape[:-2]
            filler: Any = None if like.dtype == object else absent
            graph: Any = {}
            for (y, x), future in self.futures.items():
                shape = (*leading, self.chunks[0][y], self.chunks[1][x])
                graph[key, *[0] * len(leading), y, x] = (functools.partial(_entry, name, shape, filler), future)
            whole_axes = [(size,) for size in leading]
            arrays[name] = da.Array(graph, key, (*whole_axes, *self.chunks), meta=like)
        return arrays

    @functools.cached_property
    def _edges(self) -> list[np.ndarray]:
        return [np.cumsum([0, *sizes]) for sizes in self.chunks]

    def _within(self, axis: int, index: np.ndarray) -> dict[int, np.ndarray]:
        """For each tile along an axis that has any of the index, where in it they are."""
        edges = self._edges[axis]
        ends = np.searchsorted(index, edges)
        return {int(n): index[ends[n] : ends[n + 1]] - edges[n] for n in np.flatnonzero(np.diff(ends))}


@dataclass(frozen=True, eq=False)
class LocalTile:
    """Arrays in this process, with the operations of `Tiles`. They give values in place of futures."""

    arrays: Mapping[str, np.ndarray]

    def map_part(self, function: Callable[[Tile], Any], rows: np.ndarray, columns: np.ndarray) -> Any:
        part = {name: np.ascontiguousarray(each[..., rows[:, None], columns]) for name, each in self.arrays.items()}
        return function(part)

    def map_rows(self, function: Callable[[Tile], Tile], rows: np.ndarray) -> dict[str, Array]:
        results = []
        for row in rows:
            part = {name: each[..., row : row + 1, :] for name, each in self.arrays.items()}
            results.append(function(part))
        return {name: np.concatenate([each[name] for each in results], axis=-2) for name in results[0]}


def as_tiles(arrays: Mapping[str, Array]) -> Tiles | LocalTile:
    """The arrays, to be worked on where they lie. The first one shows where that is."""
    first = next(iter(arrays.values()))
    return Tiles.of(arrays) if is_lazy(first) else LocalTile(arrays)


def needs_tiles(source: Array) -> bool:
    """Whether results for each point of `source` belong in `Tiles`. On a cluster, the client may have no room."""
    return runs_on_cluster(source)


def tiling(shape: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """The heights and widths of the tiles for so many rows and columns. A tile is about one block."""
    cells = max(block_size(on_cluster=True) // _VALUES_IN_A_CELL, 1)
    return normalize_chunks((max(cells // shape[1], 1), cells), shape)


def _named(names: list[str], *blocks: np.ndarray) -> Tile:
    return dict(zip(names, blocks, strict=True))


def _layouts(tile: Tile) -> Tile:
    return {name: array[..., :0, :0].copy() for name, array in tile.items()}


def _entry(name: str, shape: tuple[int, ...], absent: float, tile: Tile) -> np.ndarray:
    return tile[name] if name in tile else np.full(shape, absent)


def _on_part(
    function: Callable[[Tile], Any], down: list[np.ndarray], across: list[np.ndarray], tiles: list[list[Tile]]
) -> Any:
    def part(name: str) -> np.ndarray:
        pieces = [
            [tile[name].take(rows, -2).take(columns, -1) for tile, columns in zip(band, across, strict=True)]
            for band, rows in zip(tiles, down, strict=True)
        ]
        return np.block(pieces)

    return function({name: part(name) for name in tiles[0][0]})
