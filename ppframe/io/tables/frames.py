"""A pandas table as the cells that a file would have."""

from typing import Any

import numpy as np
import pandas as pd

from ppframe.cubes.times import VALID
from ppframe.errors import InputError, MissingError
from ppframe.io.tables.cells import Cells
from ppframe.io.tables.columns import OBSERVATION, VALUE
from ppframe.io.tables.headings import ColumnOptions, Headings, check_names, check_width


def cells_of(table: pd.DataFrame | pd.Series, options: ColumnOptions, *, is_truth: bool) -> Cells:
    """Its index counts as columns, unless it only numbers the rows."""
    frame = table.to_frame(OBSERVATION if is_truth else VALUE) if isinstance(table, pd.Series) else table
    if frame.columns.nlevels > 1:
        raise InputError("its columns have several levels; stack all but one of them")
    if not len(frame):
        raise MissingError("the table has no rows")
    check_width(frame.shape[1])
    headings = [f"member_{name}" if isinstance(name, int | np.integer) else str(name).strip() for name in frame.columns]
    check_names(headings)
    columns = {heading: frame.iloc[:, number] for number, heading in enumerate(headings)}
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        name = level.name or (VALID if isinstance(level, pd.DatetimeIndex | pd.PeriodIndex) else None)
        if name is not None and str(name) not in columns:
            columns[str(name)] = pd.Series(level)
    plain = pd.DataFrame({heading: _plain(column) for heading, column in columns.items()}, copy=False)
    return Cells(plain, Headings.of(list(plain), options), options, np.arange(1, len(plain) + 1))


def _plain(column: pd.Series) -> Any:
    """Numbers as they are, and anything else as text."""
    if column.dtype.kind in "fiu":
        return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.to_numpy(float, na_value=np.nan)
    codes, values = pd.factorize(column)
    merged, texts = pd.factorize(np.array([*texts_of(pd.Index(np.asarray(values, object).tolist())), ""], object))
    return pd.Categorical.from_codes(merged[codes], pd.Index(texts, dtype=object))


def texts_of(values: pd.Index) -> list[str]:
    if isinstance(values, pd.TimedeltaIndex):
        return [f"{each / 3600:.0f}h" if each % 3600 == 0 else f"{each:.0f}s" for each in values.total_seconds()]
    if not isinstance(values, pd.DatetimeIndex):
        return [each.decode() if isinstance(each, bytes) else str(each) for each in values]
    times = (values.tz_convert(None) if values.tz else values).round("s").to_numpy().astype("datetime64[s]")
    has_clocks = bool(values.tz) or (times.astype(np.int64) % 86_400).any()
    return np.datetime_as_string(times, "s" if has_clocks else "D", "UTC" if values.tz else "naive").tolist()
