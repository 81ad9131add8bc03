"""Filling in fits as their jobs end: in this process, or for single points on a cluster's workers."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ppframe.execution.cluster import Future, submit
from ppframe.execution.staging import as_slice
from ppframe.execution.tiles import Tile, Tiles, tiling
from ppframe.models.fits import GLOBAL, MEAN_RANGE, PAIRS, STATUS, Fits
from ppframe.status import FIRST_WITHOUT_FORECAST, Status
from ppframe.training.local_fits import Entries


@dataclass(eq=False)
class FitStore:
    fits: Fits
    adds_up: bool

    @classmethod
    def blank(cls, shape: tuple[int, int], adds_up: bool) -> Self:
        return cls(Fits({}, np.full(shape, Status.TOO_FEW_PAIRS, np.int8), np.zeros(shape, np.int32), None), adds_up)

    @property
    def absent(self) -> float:
        """The coefficients of a fit without pairs."""
        return 0.0 if self.adds_up else np.nan

    def store(self, entries: Entries) -> None:
        fits, (rows, columns, arrays) = self.fits, entries
        where = (rows[0], as_slice(columns)) if rows.min() == rows.max() else (rows, columns)
        if PAIRS in arrays:
            fits.pairs[where] += arrays[PAIRS].astype(np.int32)
        if STATUS not in arrays:
            return
        finite, status = np.zeros(columns.shape, bool), arrays[STATUS]
        for name, values in ((name, values) for name, values in arrays.items() if name not in (PAIRS, STATUS)):
            stored = self.coefficient(name, values.shape[:-1], values.dtype)
            stored[..., *where] = stored[..., *where] + values if self.adds_up else values
            if name != MEAN_RANGE:
                finite |= values.dtype == object or np.isfinite(values).reshape(-1, len(columns)).any(axis=0)
        fits.status[where] = np.where(finite | (status >= FIRST_WITHOUT_FORECAST), status, Status.FIT_FAILED)

    def coefficient(self, name: str, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """Its array, which is made when it is first wanted."""
        if name not in self.fits.estimates:
            absent: Any = None if dtype.kind == "O" else self.absent
            blank = np.full((*shape, *self.fits.status.shape), absent, np.float32 if name == MEAN_RANGE else None)
            self.fits = Fits.of(self.fits.arrays | {name: blank}, None)
        return self.fits.estimates[name]

    def offer_to_all(self, row: int) -> None:
        """Until it has one of its own, every column has the pooled fit."""
        status = self.fits.status
        status[row, GLOBAL] = max(status[row, GLOBAL], Status.POOLED_FIT)
        if not self.adds_up:
            status[row] = status[row, GLOBAL]
            for values in self.fits.estimates.values():
                values[..., row, :GLOBAL] = values[..., row, GLOBAL:]


class TiledFitStore:
    """The columns of the points. The last one, that of all points together, stays in a store here."""

    def __init__(self, last: FitStore, points: int, *, offered: bool) -> None:
        """If the last column is `offered` to all, each point starts from that."""
        self.last, self.offered, self.futures = last, offered, dict[tuple[int, int], Future]()
        self.tiles = Tiles(self.futures, tiling((len(last.fits.status), points)))

    def store(self, results: Iterable[tuple[np.ndarray, np.ndarray, Future]]) -> None:
        """Each is the future of all the `Entries` for some rows and columns."""
        if not self.futures:
            self._start()
        belonging = defaultdict(list)
        for rows, columns, future in results:
            for place in self.tiles.places(rows, columns):
                belonging[place].append(future)
        for place, futures in belonging.items():
            filling = functools.partial(_filled, self.last.adds_up, self.tiles.corner(place))
            self.futures[place] = submit(filling, self.futures[place], *futures)
        self.tiles.layouts()  # the next part of the history is not read before this one is done with

    def whole(self) -> Fits:
        heights, widths = self.tiles.chunks
        last = {(y, len(widths)): submit(functools.partial(dict, self._last_of(y))) for y in range(len(heights))}
        return Fits.of(Tiles(self.futures | last, (heights, (*widths, 1))).arrays(self.last.absent), None)

    def _start(self) -> None:
        heights, widths = self.tiles.chunks
        for (y, height), (x, width) in itertools.product(enumerate(heights), enumerate(widths)):
            start = self._last_of(y) if self.offered else FitStore.blank((height, 1), self.last.adds_up).fits.arrays
            self.futures[y, x] = submit(functools.partial(_widened, start, width))

    def _last_of(self, y: int) -> Tile:
        first, _ = self.tiles.corner((y, 0))
        return {
            name: each[..., first : first + self.tiles.chunks[0][y], :] for name, each in self.last.fits.arrays.items()
        }


def _widened(column: Mapping[str, np.ndarray], width: int) -> Tile:
    fits = Fits.of({name: each.repeat(width, -1) for name, each in column.items()}, None)
    fits.pairs[:] = 0
    return fits.arrays


def _filled(adds_up: bool, corner: tuple[int, int], tile: Tile, *results: list[Entries]) -> Tile:
    """A copy, since a task must not change its input."""
    store = FitStore(Fits.of({name: each.copy() for name, each in tile.items()}, None), adds_up)
    height, width = store.fits.status.shape
    for rows, columns, arrays in itertools.chain(*results):
        rows, columns = rows - corner[0], columns - corner[1]
        if (inside := (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)).any():
            store.store((rows[inside], columns[inside], {name: each[..., inside] for name, each in arrays.items()}))
    return store.fits.arrays
