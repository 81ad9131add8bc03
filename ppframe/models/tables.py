"""Getting a model's coefficients to the blocks that need them."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ppframe.contract.coefficients import Coefficients
from ppframe.contract.learners import Calibrator
from ppframe.cubes.places import Places
from ppframe.execution.blocks import Array
from ppframe.execution.staging import peek, sent_to
from ppframe.execution.tiles import LocalTile, Tile, Tiles, as_tiles
from ppframe.models.fits import TRAINING_RANGE, Fits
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
    #: What `cut` has given so far, so that blocks with the same needs share a part.
    _parts: dict[object, Any] = field(default_factory=dict, init=False)

    @functools.cached_property
    def counted_columns(self) -> Array:
        """With the last column by its number, and not as -1. If that is the only one, it is given once for all."""
        count = self.fits.status.shape[1]
        if count == 1:
            return np.zeros(1, np.int64)
        at_hand = peek(self.columns)
        if at_hand is not None and at_hand.min() >= 0:
            return at_hand  # a copy is 40 MB on a large grid
        return np.where(self.columns < 0, count - 1, self.columns)

    @property
    def inputs(self) -> dict[str, Any]:
        """For `map_cases`, whose function then gets `table`, `row` and `column`."""
        columns = self.counted_columns
        return {
            "shared": {"table": replace(self, columns=columns)},
            # The blocks go to where the fits lie, even those of a forecast in memory.
            "row": sent_to(self.rows[:, None, None], self.fits.status),
            "column": columns[None, None],
        }

    def prepared(self, method: Calibrator) -> Self:
        """The table of only the rows in use, after the method's `prepare`."""
        if type(method).prepare is Calibrator.prepare:
            return self
        used, rows = np.unique(np.maximum(self.rows, 0), return_inverse=True)
        rows = np.where(self.rows < 0, -1, rows)
        return replace(self, fits=prepare_rows(method, self.fits, used), rows=rows)

    def cut(self, when: slice, where: slice) -> Any:
        """The part of the table that a block of times and points needs, or the future of that."""
        rows = np.unique(np.maximum(self.rows[when], 0))
        count = self.fits.status.shape[1]
        # Only the columns of groups may not be at hand, and those are few enough for every block to get them all.
        takes_all = peek(self.columns) is None or count == 1
        key = (rows.tobytes(), None if takes_all else (where.start, where.stop))
        if key not in self._parts:
            columns = np.arange(count) if takes_all else np.unique(self.columns[where])
            make_table = functools.partial(_table_of_part, rows, columns)
            self._parts[key] = self._tiles.map_part(make_table, rows, columns)
        return self._parts[key]

    def gather(self, row: np.ndarray, column: np.ndarray) -> tuple[Coefficients, np.ndarray]:
        """The coefficients and the status of the cases in a block."""
        fits = self.fits
        rows = np.maximum(row[0], 0)
        columns = column[0]
        if self.is_part:
            rows = np.searchsorted(self.rows, rows)
            columns = np.searchsorted(self.columns, columns)
        flattened = {name: array.reshape(*array.shape[:-2], -1) for name, array in fits.coefficients.items()}
        index = rows * fits.status.shape[1] + columns
        status = fits.status.take(index)
        status[row[0] < 0] = Status.UNKNOWN_LEAD
        return Coefficients(flattened, index), status

    def training_range(self, coefficients: Coefficients) -> np.ndarray | None:
        """The training range of the cases whose coefficients were gathered, as (4, case)."""
        if self.fits.training_range is None:
            return None
        ranges = {TRAINING_RANGE: self.fits.training_range.reshape(len(self.fits.training_range), -1)}
        return Coefficients(ranges, coefficients.index)[TRAINING_RANGE]

    @functools.cached_property
    def _tiles(self) -> Tiles | LocalTile:
        return as_tiles(self.fits.arrays)


def _table_of_part(rows: np.ndarray, columns: np.ndarray, arrays: Tile) -> FitTable:
    return FitTable(Fits.of(arrays, None), rows, columns, is_part=True)


def prepare_rows(method: Calibrator, fits: Fits, rows: np.ndarray) -> Fits:
    """Those rows of the fits, after the method's `prepare`."""
    places = None
    if fits.points and method.pooling != "groups":
        places = Places(fits.points)
    prepare = functools.partial(_prepare_row, method, places)
    return Fits.of(as_tiles(fits.arrays).map_rows(prepare, rows), fits.points)


def _prepare_row(method: Calibrator, places: Places | None, row: Tile) -> Tile:
    fits = Fits.of(row, None)
    coefficients = {name: each[..., 0, :] for name, each in fits.coefficients.items()}
    prepared = method.prepare(coefficients, places)
    if prepared is None:
        return row
    arrays = {name: each[..., None, :] for name, each in prepared.items()}
    given_status = arrays.pop("status", fits.status)
    # A point without pairs of its own may have got a fit from its neighbours, if any point has one.
    any_fitted = (fits.status < FIRST_WITHOUT_FORECAST).any()
    has_borrowed = (fits.status == Status.TOO_FEW_PAIRS) & any_fitted
    status = np.where(has_borrowed, Status.POOLED_FIT, fits.status)
    status = np.maximum(status, given_status).astype(np.int8)
    return Fits(arrays, status, fits.pairs, None, fits.training_range).arrays
