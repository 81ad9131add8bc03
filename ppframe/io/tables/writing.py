"""A cube of sites as a table, one row a case."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
from iris.cube import Cube

from ppframe.cubes.axes import spread
from ppframe.cubes.cases import NO_TIME, Cases
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.points import STATION
from ppframe.cubes.quantity import UNNAMED
from ppframe.cubes.reading import USED_NAME, read
from ppframe.cubes.times import LEAD, RUN, VALID
from ppframe.errors import InputError
from ppframe.forms import Distribution
from ppframe.io.tables.columns import (
    DISTRIBUTION,
    LIMITS,
    OBSERVATION,
    PERIOD,
    POSITION,
    QUANTITY,
    STATUS,
    UNITS,
    escaped,
    headings_of,
)
from ppframe.status import Status


def write_table(cube: Cube, path: Path, ending: str, truth: Cube | None = None) -> None:
    if ending != ".parquet":
        packing: Any = {"method": "gzip", "compresslevel": 3, "mtime": 0} if ending == ".csv.gz" else None
        return table_of(cube, truth, as_text=True).to_csv(path, index=False, compression=packing)
    if not find_spec("pyarrow"):
        raise InputError("writing Parquet needs PyArrow: pip install 'ppframe[parquet]'")
    frame = table_of(cube, truth)
    frame.assign(**frame.attrs).astype(dict.fromkeys(frame.attrs, "category")).to_parquet(path, index=False)


def table_of(cube: Cube, truth: Cube | None = None, *, as_text: bool = False) -> pd.DataFrame:
    """Its `attrs` have the quantity and its units, where those are known."""
    safe = escaped if as_text else str
    is_truth = not (cube.coords(RUN) or cube.coords(LEAD))
    cases = read(cube, "truth" if is_truth else "forecast")
    cases = cases.at_times(np.arange(len(cases.times)))
    columns = _keys(cases, with_run=not is_truth, as_text=as_text)
    observed = None if truth is None else truth_for(cases, read(truth, "truth")).values
    values, status, observed = da.compute(cases.values, cases.status, observed)

    if observed is not None:
        columns[OBSERVATION] = observed[:, 0]
    if status is not None:
        words = np.array([Status(code).word if code in list(Status) else "" for code in range(max(Status) + 1)], object)
        columns[STATUS] = words[status[:, 0]]
    if cases.used is not None:
        used = np.asarray(cases.used)[:, 0]
        written = np.datetime_as_string(used.clip(0).astype("datetime64[s]"), timezone="UTC")
        columns[USED_NAME] = np.where(used == NO_TIME, "", written)
    if isinstance(cases.form, Distribution):
        columns[DISTRIBUTION] = np.array(str(cases.form).partition(":")[2], object)
    if cases.form.kind != "members":  # their tails depend on the limits
        stated = zip(LIMITS, cases.quantity.limits, strict=True)
        columns |= {name: np.array(limit, np.float32) for name, limit in stated if np.isfinite(limit)}
    bare = cases.form.kind == "members" and not cube.coords("realization")
    headings = [OBSERVATION] if is_truth else [cube.name()] if bare else headings_of(cases.form)
    columns |= {safe(heading): values[:, row] for row, heading in enumerate(headings)}

    # A case that never had a forecast is only a hole in the array, not a row.
    rows = ~np.isnan(values).all(axis=1) if status is None else status[:, 0] != Status.MISSING_FORECAST
    frame = pd.DataFrame({name: np.broadcast_to(column, rows.shape)[rows] for name, column in columns.items()})
    quantity = cases.quantity
    about = {QUANTITY: quantity.name, UNITS: str(quantity.units)}
    frame.attrs = {name: text for name, text in about.items() if text != UNNAMED}
    return frame


def _keys(cases: Cases, *, with_run: bool, as_text: bool) -> dict[str, np.ndarray]:
    """The columns that say which case a row is, each broadcastable to (time, point)."""
    times, points = cases.times, cases.points
    if not (sites := points.sites()) or len(sites.labels) != len(points) or len(sites.dims) > 1:
        raise InputError(f"a table holds sites, but this is {points}; save it as .nc")
    if times.calendar != "standard":
        raise InputError(f"a table cannot hold times in the {times.calendar} calendar; save it as .nc")
    columns = {}
    for name, seconds in ((RUN, times.run), (VALID, times.valid))[not with_run :]:
        moments = seconds.astype("datetime64[s]")[:, None]
        columns[name] = np.datetime_as_string(moments, timezone="UTC").astype(object) if as_text else moments
    if not as_text and (times.period > 0).all():
        columns[PERIOD] = times.period.astype("timedelta64[s]")[:, None]
    columns[STATION] = np.array([escaped(label) if as_text else label for label in sites.labels.tolist()], object)
    for name, units in POSITION.items():
        if placed := points.axes.find(name):
            numbers = np.ma.filled(placed.coord.points.astype(np.float64), np.nan)
            numbers = (
                placed.coord.units.convert(numbers, units) if placed.coord.units.is_convertible(units) else numbers
            )
            columns[name] = spread(numbers.astype(np.float32), placed.dims, points.axes.shape).ravel()
    return columns
