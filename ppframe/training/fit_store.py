"""Collecting fits as their jobs end: in this process, or for single points on a cluster's workers."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ppframe.execution.cluster import Future, submit
from ppframe.execution.jobs import Job, leave_on_workers, run_jobs
from ppframe.execution.staging import as_slice
from ppframe.execution.tiles import Tile, Tiles, tiling
from ppframe.models.fits import GLOBAL, PAIRS, STATUS, TRAINING_RANGE, Fits
from ppframe.models.sums import FitRules
from ppframe.status import FIRST_WITHOUT_FORECAST, Status

#: What a job fits: some rows, and a span of points.
Piece = tuple[Iterable[int], slice]


class Entries(NamedTuple):
    """Results for some cells of the fits."""

    #: The row and the column of each cell.
    rows: np.ndarray
    columns: np.ndarray
    #: Their numbers of pairs, or their status and coefficients, or both; with the cells last.
    arrays: Mapping[str, np.ndarray]


@dataclass(eq=False)
class FitStore:
    """Fits in this process."""

    fits: Fits
    rules: FitRules

    @classmethod
    def blank(cls, shape: tuple[int, int], rules: FitRules) -> Self:
        status = np.full(shape, Status.TOO_FEW_PAIRS, np.int8)
        pairs = np.zeros(shape, np.int32)
        return cls(Fits({}, status, pairs, None), rules)

    @property
    def pooled(self) -> "FitStore":
        """The store for the fits of many points together."""
        return self

    def fill(self, jobs: Iterable[Job], pieces: Iterable[Piece]) -> None:
        """Run a job for each piece, and store the list of `Entries` that it gives."""
        for _, result in zip(pieces, run_jobs(jobs), strict=True):
            for entries in result:
                self.store(entries)

    def whole(self) -> Fits:
        return self.fits

    def store(self, entries: Entries) -> None:
        rows, columns, arrays = entries
        is_one_row = rows.min() == rows.max()
        where = (rows[0], as_slice(columns)) if is_one_row else (rows, columns)
        if PAIRS in arrays:
            self.fits.pairs[where] += arrays[PAIRS].astype(np.int32)
        if STATUS not in arrays:
            return

        has_coefficients = np.zeros(columns.shape, bool)
        for name, values in arrays.items():
            if name in (PAIRS, STATUS):
                continue
            stored = self.coefficient(name, values.shape[:-1], values.dtype)
            self.rules.store(stored, where, values)
            if name != TRAINING_RANGE:
                has_coefficients |= _has_any_value(values)
        status = arrays[STATUS]
        has_failed = ~has_coefficients & (status < FIRST_WITHOUT_FORECAST)
        self.fits.status[where] = np.where(has_failed, Status.FIT_FAILED, status)

    def coefficient(self, name: str, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """Its array, which is made when it is first wanted. `shape` is that of one fit's values."""
        if name not in self.fits.estimates:
            absent: Any = None if dtype.kind == "O" else self.rules.absent
            stored_type = np.float32 if name == TRAINING_RANGE else None
            blank = np.full((*shape, *self.fits.status.shape), absent, stored_type)
            self.fits = Fits.of(self.fits.arrays | {name: blank}, None)
        return self.fits.estimates[name]

    def lend_global_fit(self, row: int) -> None:
        """Flag the row's global fit as pooled, and give it to every column until that has one of its own."""
        status = self.fits.status
        status[row, GLOBAL] = max(status[row, GLOBAL], Status.POOLED_FIT)
        if self.rules.lends_global_fit:
            status[row] = status[row, GLOBAL]
            for values in self.fits.estimates.values():
                values[..., row, :GLOBAL] = values[..., row, GLOBAL:]


def _has_any_value(values: np.ndarray) -> np.ndarray:
    """For each cell. A listed coefficient always counts as having one."""
    cells = values.shape[-1]
    if values.dtype == object:
        return np.ones(cells, bool)
    return np.isfinite(values).reshape(-1, cells).any(axis=0)


class TiledFitStore:
    """Fits whose columns of single points lie on a cluster's workers. It is used as a `FitStore` is."""

    def __init__(self, shape: tuple[int, int], rules: FitRules, *, shrinks: bool) -> None:
        """`shape` is (row, point). If the method `shrinks`, each point starts from the global fit."""
        self.rules = rules
        #: The last column, that of all points together, stays in this process.
        self.pooled = FitStore.blank((shape[0], 1), rules)
        self._starts_from_global_fit = shrinks and rules.lends_global_fit
        self._futures: dict[tuple[int, int], Future] = {}
        self._tiles = Tiles(self._futures, tiling(shape))

    def fill(self, jobs: Iterable[Job], pieces: Iterable[Piece]) -> None:
        """Run a job for each piece, and store its result in the tiles that the piece touches."""
        if not self._futures:
            self._make_tiles()
        results_for_tile = defaultdict(list)
        for (rows, span), result in zip(pieces, leave_on_workers(jobs), strict=True):
            for place in self._tiles.places(np.sort(list(rows)), np.r_[span]):
                results_for_tile[place].append(result)
        for place, results in results_for_tile.items():
            store_in_tile = functools.partial(_tile_with_entries, self.rules, self._tiles.corner(place))
            self._futures[place] = submit(store_in_tile, self._futures[place], *results)
        self._tiles.layouts()  # this waits, so that the next part of the history is not read too soon

    def whole(self) -> Fits:
        heights, widths = self._tiles.chunks
        futures = dict(self._futures)
        for y in range(len(heights)):
            futures[y, len(widths)] = submit(functools.partial(dict, self._global_column(y)))
        tiles = Tiles(futures, (heights, (*widths, 1)))
        return Fits.of(tiles.arrays(self.rules.absent), None)

    def _make_tiles(self) -> None:
        heights, widths = self._tiles.chunks
        for y, height in enumerate(heights):
            if self._starts_from_global_fit:
                column = self._global_column(y)
            else:
                column = FitStore.blank((height, 1), self.rules).fits.arrays
            for x, width in enumerate(widths):
                self._futures[y, x] = submit(functools.partial(_tile_of_copies, column, width))

    def _global_column(self, y: int) -> Tile:
        """The global fits of the rows that are in the tiles at `y`."""
        first, _ = self._tiles.corner((y, 0))
        height = self._tiles.chunks[0][y]
        return {name: each[..., first : first + height, :] for name, each in self.pooled.fits.arrays.items()}


def _tile_of_copies(column: Mapping[str, np.ndarray], width: int) -> Tile:
    tile = {name: each.repeat(width, axis=-1) for name, each in column.items()}
    tile[PAIRS][:] = 0
    return tile


def _tile_with_entries(rules: FitRules, corner: tuple[int, int], tile: Tile, *results: list[Entries]) -> Tile:
    # A task must not change its input.
    copy = {name: each.copy() for name, each in tile.items()}
    store = FitStore(Fits.of(copy, None), rules)
    height, width = store.fits.status.shape
    for entries in itertools.chain(*results):
        rows = entries.rows - corner[0]
        columns = entries.columns - corner[1]
        inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        if inside.any():
            arrays = {name: each[..., inside] for name, each in entries.arrays.items()}
            store.store(Entries(rows[inside], columns[inside], arrays))
    return store.fits.arrays
