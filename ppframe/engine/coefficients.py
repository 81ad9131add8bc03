"""Getting a model's coefficients to the blocks that need them, here or on a cluster."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ppframe.model import Fits
from ppframe.numerics.blocks import Array, is_lazy
from ppframe.numerics.tiles import Tile, Tiles
from ppframe.status import Status


@dataclass(frozen=True, eq=False)
class Coefficients(Mapping[str, np.ndarray]):
    """Each coefficient by name, with the cases of a block last. They are gathered only when asked for."""

    #: For kernels that look up large coefficients themselves: all fits along the last axis, and which is each case's.
    tables: Mapping[str, np.ndarray]
    index: np.ndarray

    def __getitem__(self, name: str) -> np.ndarray:
        return self.tables[name].take(self.index, -1)

    def pick(self, name: str, first: np.ndarray) -> np.ndarray:
        """For each case, only the given entry along the coefficient's first axis."""
        return np.moveaxis(self.tables[name][first, ..., self.index], 0, -1)

    def __contains__(self, name: object) -> bool:
        return name in self.tables

    def __iter__(self) -> Iterator[str]:
        return iter(self.tables)

    def __len__(self) -> int:
        return len(self.tables)


@dataclass(frozen=True, eq=False)
class Tables:
    """The fits, or once they are cut only those of some `rows` and `columns`."""

    fits: Fits
    #: Of each time and point; once cut, the ones that are left, in rising order.
    rows: np.ndarray
    columns: Array
    is_cut: bool = False
    _parts: dict[object, Any] = field(default_factory=dict)

    def cut(self, when: slice, where: slice) -> Any:
        rows = np.unique(np.maximum(self.rows[when], 0))
        # Only the columns of groups are lazy, and those are few enough for every block to get them all.
        where = slice(None) if is_lazy(self.columns) else where
        if (key := (rows.tobytes(), where.start, where.stop)) not in self._parts:
            columns = np.arange(self.fits.status.shape[1]) if is_lazy(self.columns) else np.unique(self.columns[where])
            if is_lazy(self.fits.status):
                self._parts[key] = self._tiles.map_part(functools.partial(_cut, rows, columns), rows, columns)
            else:
                part = self.fits.mapped(lambda array: np.ascontiguousarray(array[..., rows[:, None], columns]))
                self._parts[key] = _cut(rows, columns, part.arrays)
        return self._parts[key]

    def gather(self, row: np.ndarray, column: np.ndarray) -> tuple[Coefficients, np.ndarray]:
        """The coefficients and the status of the cases in a block."""
        fits, rows, columns = self.fits, np.maximum(row[0], 0), column[0]
        if self.is_cut:
            rows, columns = np.searchsorted(self.rows, rows), np.searchsorted(self.columns, columns)
        index = rows * fits.status.shape[1] + columns
        status = fits.status.take(index)
        status[row[0] < 0] = Status.UNKNOWN_LEAD
        tables = {name: array.reshape(*array.shape[:-2], -1) for name, array in fits.coefficients.items()}
        return Coefficients(tables, index), status

    @functools.cached_property
    def _tiles(self) -> Tiles:
        return Tiles.of(self.fits.arrays)


def _cut(rows: np.ndarray, columns: np.ndarray, part: Tile) -> Tables:
    return Tables(Fits.of(part, None), rows, columns, is_cut=True)
