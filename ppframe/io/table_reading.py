"""A table of stations as a cube. Its text is checked at once; the array is laid out when it is first needed."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pandas as pd
from cf_units import Unit
from iris.coords import AuxCoord
from iris.cube import Cube

from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.cases import NO_TIME, Cases
from ppframe.cubes.points import STATION, Points, site_index, warn_of_twins
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.reading import USED_NAME, Role
from ppframe.cubes.times import RUN, UNSTATED, VALID, Times
from ppframe.cubes.writing import to_cube
from ppframe.errors import InputError, listing
from ppframe.forms import Distribution, Form, Members
from ppframe.forms.base import NO_LIMITS
from ppframe.io.table_cells import Cells
from ppframe.io.table_columns import (
    CONTROLS,
    DISTRIBUTION,
    LIMITS,
    NOT_VALUES,
    OBSERVATION,
    POSITION,
    REDUNDANT,
    STATUS,
    form_of,
)
from ppframe.io.table_dates import seconds_of
from ppframe.numerics.blocks import Array, unique_name
from ppframe.status import Status

log = logging.getLogger("ppframe")

#: A table that leaves most of its times × stations empty may fill an array of this many values at most.
LARGEST_SPARSE = 250_000_000
_SPARSE = 0.25


def read_table(path: Path, role: Role, name: str, units: Unit, headings: Mapping[str, str]) -> Cube:
    cells = Cells(path, headings)
    by_run = role != "truth" and (role != "extra" or RUN in cells.columns)
    for needed in [RUN] * by_run + [OBSERVATION] * (role == "truth"):
        if needed not in cells.columns:
            raise InputError(f"a table of the {role} needs the column {needed}")
    form, columns = (Members.counted(1), [OBSERVATION]) if role == "truth" else _value_columns(cells)
    times, when = _times(cells, by_run)
    points, where = _stations(cells, times.valid[when])
    shape = (len(times), form.size, len(points))
    _check_size(shape, len(when))

    values = np.stack([cells.numbers(column) for column in columns], axis=1).astype(np.float32)
    rows = _distinct_rows(cells, when * len(points) + where, values, may_repeat=role == "truth")
    when, where = when[rows], where[rows]
    quantity = Quantity(name, units).limited_to(_limits(cells) if role != "truth" else None)
    cases = Cases(_laid_out(values[rows], when, where, shape, np.nan), form, quantity, times, points)
    if role != "truth" and (status := _status(cells)) is not None:
        status = _laid_out(status[rows, None], when, where, (len(times), 1, len(points)), Status.MISSING_FORECAST)
        cases = replace(cases, status=status)
    if role != "truth" and USED_NAME in cells.columns:
        codes, texts = pd.factorize(cells.text(USED_NAME))
        used = np.full(len(texts), NO_TIME)
        used[texts != ""] = seconds_of(list(texts[texts != ""]), lambda index: f"the column {USED_NAME}")
        cases = replace(
            cases, used=_laid_out(used[codes][rows, None], when, where, (len(times), 1, len(points)), NO_TIME)
        )
    return to_cube(cases, with_form=role != "truth")


def read_sites(path: Path, headings: Mapping[str, str]) -> Points:
    """The stations of a table, or of a plain list without times. Each has a latitude and a longitude."""
    cells = Cells(path, headings, (STATION, "latitude"))
    if "longitude" not in cells.columns:
        raise InputError("a list of sites needs the column longitude")
    valid = cells.times([VALID])[0] if VALID in cells.columns else np.zeros(len(cells.lines))
    return _stations(cells, valid)[0]


def _value_columns(cells: Cells) -> tuple[Form, list[str]]:
    columns = [column for column in cells.columns if column not in (*NOT_VALUES, *REDUNDANT)]
    for column in [column for column in columns if cells.is_remarks(column)]:
        log.warning("the column %r holds no numbers, so it is not taken for a member", column)
        columns.remove(column)
    if not columns:
        raise InputError("it has no column of forecast values")
    if DISTRIBUTION not in cells.columns:
        _warn_of_strays(columns)
        return form_of(columns)
    if len(names := set(cells.text(DISTRIBUTION))) > 1:
        raise InputError(f"its rows are of different distributions: {' and '.join(map(repr, sorted(names)[:2]))}")
    form = Distribution.described(tuple(names.pop().split(",")))
    if sorted(columns) != sorted(form.parameters):
        raise InputError(f"{form} needs the columns {', '.join(form.parameters)}, not {', '.join(columns)}")
    return form, list(form.parameters)


def _warn_of_strays(columns: list[str]) -> None:
    numbered = [column for column in columns if column[-1].isdigit()]
    strays = [column for column in columns if column not in numbered and column.lower() not in CONTROLS]
    if strays and len(numbered) > len(strays):
        log.warning("these columns are not named like the others, but are taken for members too: %s", listing(strays))


def _times(cells: Cells, by_run: bool) -> tuple[Times, np.ndarray]:
    # The runs are read even where they are not wanted, as they may show whether days or months come first.
    *runs, valid = cells.times([column for column in (RUN, VALID) if column in cells.columns])
    run = runs[0] if by_run else valid
    if (early := valid < run).any():
        raise InputError(f"line {cells.lines[early.argmax()]}: the time is before the {RUN}")
    when, keys = pd.MultiIndex.from_arrays([run, valid]).factorize(sort=True)
    run, valid = (keys.get_level_values(level).to_numpy(np.int64) for level in (0, 1))
    times = Times(run, valid, np.full(len(keys), UNSTATED))
    return times if by_run else replace(times, source=times.valid_axes), when


def _stations(cells: Cells, valid: np.ndarray) -> tuple[Points, np.ndarray]:
    """A station that has moved gets its latest position."""
    names = cells.text(STATION)
    if (unnamed := names == "").any():
        raise InputError(f"line {cells.lines[unnamed.argmax()]} names no station")
    where, labels = pd.factorize(names, sort=True)
    warn_of_twins(labels)
    coords = [site_index(len(labels)), Placed(AuxCoord(np.array(list(labels)), long_name=STATION), (0,))]
    order = np.argsort(valid, kind="stable")
    for column, units in POSITION.items():
        if column in cells.columns:
            latest = pd.Series(cells.numbers(column)[order]).groupby(where[order]).last()
            coords.append(Placed(AuxCoord(latest.to_numpy(np.float32), column, units=units), (0,)))
    return Points(Axes((len(labels),), tuple(coords))), where


def _check_size(shape: tuple[int, int, int], rows: int) -> None:
    times, size, stations = shape
    if times * size * stations > LARGEST_SPARSE and rows < _SPARSE * times * stations:
        raise InputError(
            f"its {rows} rows would be spread over {times} runs and leads × {stations} stations × {size} columns, "
            f"mostly empty; the limit for such a table is {LARGEST_SPARSE:,} values, so split it by station or by date"
        )


def _distinct_rows(cells: Cells, case: np.ndarray, values: np.ndarray, *, may_repeat: bool) -> np.ndarray:
    """One row for each case. An observation may stand beside every run that forecast it, if it is always the same."""
    rows = np.flatnonzero(~np.isnan(values[:, 0])) if may_repeat else np.arange(len(case))
    rows = rows[np.argsort(case[rows], kind="stable")]
    repeats = case[rows[1:]] == case[rows[:-1]]
    clashes = repeats & (values[rows[1:], 0] != values[rows[:-1], 0]) if may_repeat else repeats
    if clashes.any():
        first, second = rows[clashes.argmax() : clashes.argmax() + 2]
        what = (
            "give different observations for"
            if may_repeat
            else f"both have the run {cells.text(RUN)[first]} and"
            if RUN in cells.columns
            else "both have"
        )
        raise InputError(
            f"lines {cells.lines[first]} and {cells.lines[second]} {what} the time {cells.text(VALID)[first]} "
            f"at the station {cells.text(STATION)[first]!r}"
        )
    return rows[np.insert(~repeats, 0, True)[: len(rows)]]


def _limits(cells: Cells) -> tuple[float, float] | None:
    limits = list(NO_LIMITS)
    for side, column in enumerate(LIMITS):
        if column in cells.columns:
            if len(stated := np.unique(cells.numbers(column))) > 1 or np.isnan(stated[0]):
                raise InputError(f"the column {column} must have one value throughout")
            limits[side] = stated[0]
    return None if tuple(limits) == NO_LIMITS else (limits[0], limits[1])


def _status(cells: Cells) -> np.ndarray | None:
    """A status column in other words than ours is someone else's, and is passed over."""
    if STATUS not in cells.columns:
        return None
    codes, words = pd.factorize(cells.text(STATUS))
    known = {status.word: status for status in Status}
    return np.array([known[word] for word in words], np.int8)[codes] if known.keys() >= set(words) else None


def _laid_out(rows: np.ndarray, when: np.ndarray, where: np.ndarray, shape: tuple[int, ...], absent: float) -> Array:
    def lay_out() -> np.ndarray:
        array = np.full(shape, absent, rows.dtype)
        array[when, :, where] = rows
        return array

    return da.from_delayed(dask.delayed(lay_out, name=unique_name("table"))(), shape, rows.dtype)
