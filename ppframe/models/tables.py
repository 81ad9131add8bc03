"""Getting a model's coefficients to the blocks that need them, here or on a cluster."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ppframe.contract.coefficients import Coefficients
from ppframe.contract.learners import Calibrator
from ppframe.cubes.places import Places
from ppframe.execution.blocks import Array, is_lazy, lazily
from ppframe.execution.tiles import Tile, Tiles
from ppframe.models.fits import MEAN_RANGE, Fits
from ppframe.status import FIRST_WITHOUT_FORECAST, Status


@dataclass(frozen=True, eq=False)
class FitTable:
    """Fits, with the row for each time of a forecast and the column for each of its points; -1 where there is none."""

    fits: Fits
    rows: np.ndarray
    columns: Array
    #: An adjuster's lags, in seconds.
    lags: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    #: Whether it is a worker's part of a larger table. `rows` and `columns` then list the ones that it has.
    is_part: bool = False
    _parts: dict[object, Any] = field(default_factory=dict, init=False)

    @functools.cached_property
    def counted_columns(self) -> Array:
        """With the last column by its number, and not as -1. If that is the only one, it is given once for all."""
        count = self.fits.status.shape[1]
        if count == 1:
            return np.zeros(1, np.int64)
        is_counted = not is_lazy(self.columns) and self.columns.min() >= 0  # a copy is 40 MB on a large grid
        return self.columns if is_counted else np.where(self.columns < 0, count - 1, self.columns)

    @property
    def inputs(self) -> dict[str, Any]:
        """For `map_cases`, whose function then gets `table`, `row` and `column`."""
        columns, row = self.counted_columns, self.rows[:, None, None]
        if is_lazy(self.fits.status):  # the blocks must go to the cluster, even those of a forecast in memory
            row = lazily(row)
        return {"shared": {"table": replace(self, columns=columns)}, "row": row, "column": columns[None, None]}

    def prepared(self, method: Calibrator) -> Self:
        if type(method).prepare is Calibrator.prepare:
            return self
        used, rows = np.unique(np.maximum(self.rows, 0), return_inverse=True)
        return replace(self, fits=prepared(method, self.fits, used), rows=np.where(self.rows < 0, -1, rows))

    def cut(self, when: slice, where: slice) -> Any:
        rows, count = np.unique(np.maximum(self.rows[when], 0)), self.fits.status.shape[1]
        # Only the columns of groups are lazy, and those are few enough for every block to get them all.
        every = is_lazy(self.columns) or count == 1
        if (key := (rows.tobytes(), every or (where.start, where.stop))) not in self._parts:
            columns = np.arange(count) if every else np.unique(self.columns[where])
            if is_lazy(self.fits.status):
                self._parts[key] = self._tiles.map_part(functools.partial(_part, rows, columns), rows, columns)
            else:
                part = self.fits.mapped(lambda array: np.ascontiguousarray(array[..., rows[:, None], columns]))
                self._parts[key] = _part(rows, columns, part.arrays)
        return self._parts[key]

    def gather(self, row: np.ndarray, column: np.ndarray) -> tuple[Coefficients, np.ndarray]:
        """The coefficients and the status of the cases in a block."""
        fits, rows, columns = self.fits, np.maximum(row[0], 0), column[0]
        if self.is_part:
            rows, columns = np.searchsorted(self.rows, rows), np.searchsorted(self.columns, columns)
        tables = {name: array.reshape(*array.shape[:-2], -1) for name, array in fits.coefficients.items()}
        index = rows * fits.status.shape[1] + columns
        status = fits.status.take(index)
        status[row[0] < 0] = Status.UNKNOWN_LEAD
        return Coefficients(tables, index), status

    def mean_range(self, coefficients: Coefficients) -> np.ndarray | None:
        """The training range of the cases whose coefficients were gathered, as (2, case)."""
        if self.fits.mean_range is None:
            return None
        ranges = {MEAN_RANGE: self.fits.mean_range.reshape(2, -1)}
        return Coefficients(ranges, coefficients.index)[MEAN_RANGE]

    @functools.cached_property
    def _tiles(self) -> Tiles:
        return Tiles.of(self.fits.arrays)


def _part(rows: np.ndarray, columns: np.ndarray, arrays: Tile) -> FitTable:
    return FitTable(Fits.of(arrays, None), rows, columns, is_part=True)


def prepared(method: Calibrator, fits: Fits, rows: np.ndarray) -> Fits:
    """Those rows, after the method's `prepare`. On a cluster, one worker has the whole of a row."""
    places = Places(fits.points) if fits.points and method.pooling != "groups" else None
    prepare = functools.partial(_prepared_row, method, places)
    if is_lazy(fits.status):
        tiles, columns = Tiles.of(fits.arrays), np.arange(fits.status.shape[1])
        futures = {(y, 0): tiles.map_part(prepare, row, columns) for y, row in enumerate(rows[:, None])}
        return Fits.of(Tiles(futures, ((1,) * len(rows), columns.shape)).arrays(), fits.points)
    made = [prepare({name: each[..., row : row + 1, :] for name, each in fits.arrays.items()}) for row in rows]
    return Fits.of({name: np.concatenate([each[name] for each in made], axis=-2) for name in made[0]}, fits.points)


def _prepared_row(method: Calibrator, places: Places | None, row: Tile) -> Tile:
    fits = Fits.of(row, None)
    if (made := method.prepare({name: each[..., 0, :] for name, each in fits.coefficients.items()}, places)) is None:
        return row
    arrays = {name: each[..., None, :] for name, each in made.items()}
    # A point without pairs of its own may have got a fit from its neighbours, if any point has one.
    any_fitted = (fits.status < FIRST_WITHOUT_FORECAST).any()
    status = np.where((fits.status == Status.TOO_FEW_PAIRS) & any_fitted, Status.POOLED_FIT, fits.status)
    status = np.maximum(status, arrays.pop("status", fits.status)).astype(np.int8)
    return Fits(arrays, status, fits.pairs, None, fits.mean_range).arrays
