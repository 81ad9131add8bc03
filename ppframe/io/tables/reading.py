"""A table of stations as a cube. Its cells are checked at once; the array is laid out when it is first needed."""

import json
import logging
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import dask
import dask.array as da
import numpy as np
import pandas as pd
from cf_units import Unit
from iris.cube import Cube

from ppframe.cubes.axes import Axes
from ppframe.cubes.cases import NO_TIME, Cases
from ppframe.cubes.categories import code_attributes, names_sites
from ppframe.cubes.known_quantities import known_as
from ppframe.cubes.points import STATION, Points
from ppframe.cubes.quantity import UNNAMED, Quantity
from ppframe.cubes.reading import USED_NAME, Role
from ppframe.cubes.times import RUN, UNSTATED, VALID, Times
from ppframe.cubes.units import parse_units
from ppframe.cubes.writing import to_cube
from ppframe.errors import InputError
from ppframe.execution.blocks import Array, unique_name
from ppframe.forms import Members
from ppframe.forms.base import NO_LIMITS
from ppframe.io.containers import is_workbook
from ppframe.io.netcdf.naming import OWN_NAMES
from ppframe.io.stamps import Stamp
from ppframe.io.tables.cells import Cells
from ppframe.io.tables.clocks import with_clocks
from ppframe.io.tables.columns import (
    DATE,
    EXPERIMENT,
    LEAD,
    LIMITS,
    OBSERVATION,
    PERIOD,
    POSITION,
    RUN_HOUR,
    STATUS,
    SYSTEM,
    VALUE,
    spelling,
    unnumbered_headings,
)
from ppframe.io.tables.contradictions import check_against_headings
from ppframe.io.tables.dates import seconds_of
from ppframe.io.tables.frames import cells_of
from ppframe.io.tables.headings import ColumnOptions, check_spelling, refers_to
from ppframe.io.tables.labels import is_observed
from ppframe.io.tables.parquet import is_parquet, read_parquet
from ppframe.io.tables.repeats import distinct_rows
from ppframe.io.tables.selection import chosen_rows, is_called, of_one_quantity
from ppframe.io.tables.stations import stations_of
from ppframe.io.tables.text import LINES_ABOVE_HEADER, read_delimited
from ppframe.io.tables.times import TIME_COLUMNS, row_periods, row_times
from ppframe.io.tables.units import in_one_unit
from ppframe.io.tables.values import Values, forecast_values, long_key, truth_values
from ppframe.io.tables.workbooks import read_workbook
from ppframe.io.tables.zones import split_zone_name
from ppframe.status import Status

#: A table that leaves most of its times × stations empty may fill an array of this many values at most.
LARGEST_SPARSE = 250_000_000
_SPARSE = 0.25


#: A file, or a pandas table.
Table: TypeAlias = Path | pd.DataFrame | pd.Series
#: The cells, less the members, of the latest file of forecasts that has observations too. It is often read next as the
#: truth, and then need not be parsed again.
_LATEST: dict[object, Cells] = {}


def read_table(
    table: Table, role: Role, name: str, units: Unit, headings: Mapping[str, str], run: str | None = None
) -> Cube:
    """A forecast, a truth or an extra of the quantity `name`. `headings` has the entries of `--column`."""
    is_truth = role == "truth"
    cells = _remembered_cells(table, headings, name, is_truth=is_truth, has_run=bool(run))
    if not isinstance(table, Path):  # as `to_pandas` leaves them
        name = table.attrs.get("quantity", name) if name == UNNAMED else name
        units = parse_units(table.attrs.get("units", "unknown")) if units.is_unknown() else units
    if run is not None:
        cells = _with_run(cells, run)
    cells, name = of_one_quantity(cells, name)
    by_run = not is_truth and (role != "extra" or RUN in cells or LEAD in cells)
    if is_truth:
        source = truth_values(cells, name, has_leads=OBSERVATION not in cells and _has_leads(cells))
    else:
        source = forecast_values(cells, name, is_extra=role == "extra")
    cells = source.cells
    slot = source.slot

    # Each row's place in the array is its time `when`, its station `where`, and in a long table its `slot`.
    runs, valid = row_times(cells, needs_run=by_run, values=source.columns)
    times, when = _times(cells, runs if by_run else None, valid)
    points, where = stations_of(cells, valid)
    shape = (len(times), source.form.size, len(points))
    _check_size(shape, len(cells), len(source.columns))

    values = source.read()
    units = in_one_unit(source, values, units)
    case = when * len(points) + where
    if not is_truth:
        check_against_headings(source, values, case)
    keys = case if slot is None else case * source.form.size + slot
    rows: Any = distinct_rows(source, keys, values, is_truth=is_truth)
    if len(rows) == len(case):
        rows = slice(None)  # so that nothing is copied
    values = values[rows]

    lay_out = partial(_laid_out, when=when[rows], where=where[rows])
    known = cells.headings.known
    own = {name: [known[name]] for name in (RUN, VALID, STATION, *POSITION) if name in known}
    attributes = {} if isinstance(table, Path) else {OWN_NAMES: json.dumps(own)}
    quantity = Quantity(name, units, attributes=attributes).limited_to(None if is_truth else _limits(cells))
    laid_out = lay_out(values, shape, np.nan, slot=None if slot is None else slot[rows])
    cases = Cases(laid_out, source.form, quantity, times, points)
    one_each = (len(times), 1, len(points))
    status = None if is_truth else _status(cells)
    if status is not None:
        cases = replace(cases, status=lay_out(status[rows, None], one_each, Status.MISSING_FORECAST))
    if not is_truth and USED_NAME in cells:
        cases = replace(cases, used=lay_out(_used(cells)[rows, None], one_each, NO_TIME))
    return to_cube(cases, with_form=not is_truth)


def _remembered_cells(table: Table, headings: Mapping[str, str], name: str, *, is_truth: bool, has_run: bool) -> Cells:
    """The table's cells. A file of forecasts leaves its observations in `_LATEST`, where a truth looks first."""
    key = None
    if isinstance(table, Path) and table.is_file():
        key = (Stamp.of(table), table.stat().st_ctime_ns, repr(headings), name)
    remembered = _LATEST.pop(key, None) if is_truth else None
    if remembered:
        return remembered
    marks = (*TIME_COLUMNS, RUN_HOUR, LEAD) if has_run else (*TIME_COLUMNS, RUN_HOUR)
    wanted = (
        f"a column of times in its first {LINES_ABOVE_HEADER} lines "
        "(name it with --column time=HEADING, or name year, month and day, or give --run for leads)"
    )
    cells = _cells(table, headings, name, marks, wanted, is_truth=is_truth)
    if key and not is_truth and OBSERVATION in cells and not cells.parts:
        others = cells.headings.others
        numeric = {heading for heading in others if cells.frame[heading].dtype.kind == "f"}
        members = numeric - set(unnumbered_headings(others))
        _LATEST.clear()
        _LATEST[key] = cells.without(members)
    return cells


def read_columns(path: Table, headings: Mapping[str, str]) -> dict[str, Cube]:
    """Each column that is not a known one, by its heading, with codes for words. Without times, they always hold."""
    options = {name: text for name, text in headings.items() if name != "members"}
    cells = _cells(path, options, UNNAMED, (*TIME_COLUMNS, RUN_HOUR, STATION), "a column of times or of stations")
    if key := long_key(cells):
        raise InputError(f"predictors must have a column each, not a row for each {cells[key]}")
    columns = [heading for heading in cells.headings.others if not (cells.is_remarks(heading) or is_observed(heading))]
    if VALUE in cells and not cells.is_remarks(cells[VALUE]):
        columns.append(cells[VALUE])
    of_words = _columns_of_words(cells)
    columns += of_words
    _warn_of_partition_keys(cells)
    if not columns:
        raise InputError("it has no column of predictors; times, positions and altitudes are not taken for any")
    if any(name in cells for name in (*TIME_COLUMNS, RUN_HOUR)):
        by_run = RUN in cells or LEAD in cells
        run, valid = row_times(cells, needs_run=by_run, values=columns)
        times, when = _times(cells, run if by_run else None, valid)
    else:
        valid = np.zeros(len(cells), np.int64)
        times, when = _times(cells, None, valid)
        times = replace(times, source=Axes())
    # With one row for each time, the words cannot be the names of several stations.
    is_one_station = of_words and len(times) == len(cells)
    points, where = stations_of(cells.without(of_words) if is_one_station else cells, valid)
    _check_size((len(times), len(columns), len(points)), len(cells), len(columns))
    _warn_of_known_headings(cells, len(points))
    source = Values(Members.counted(len(columns)), cells, columns)
    values = np.empty((len(cells), len(columns)), np.float32, order="F")
    for number, heading in enumerate(columns):
        values[:, number] = cells.distinct(heading)[0] if heading in of_words else cells.numbers(heading)
    rows = distinct_rows(source, when * len(points) + where, values, is_truth=False)
    lay_out = partial(_laid_out, shape=(len(times), 1, len(points)), absent=np.nan, when=when[rows], where=where[rows])
    cubes = {}
    for number, heading in enumerate(columns):
        # A heading alone does not justify a quantity's limits or ranges, but a direction must be known as circular.
        known = known_as(heading)
        quantity = Quantity(known.name if known and known.circular else UNNAMED, Unit("unknown"))
        cases = Cases(lay_out(values[rows, number, None]), Members.counted(1), quantity, times, points)
        cubes[heading] = to_cube(cases, with_form=False)
        if heading in of_words:
            cubes[heading].attributes.update(code_attributes(cells.distinct(heading)[1]))
    return cubes


def _warn_of_partition_keys(cells: Cells) -> None:
    for key in cells.headings.partition_keys:
        picks_rows = any(refers_to(word, key) for word in cells.options.where)
        if not (picks_rows or names_sites(key)):
            logging.getLogger("ppframe").warning(
                "%r is not taken for a predictor, as it only names the folders of the files; "
                "store it as a column under another name, or pass over it with --column ignore=%s",
                key,
                key,
            )


def _columns_of_words(cells: Cells) -> list[str]:
    """Those that may be predictors: not the sites' names, our own flags, or a column that picks the rows."""
    headings = [heading for heading in cells.headings.others if not (is_observed(heading) or names_sites(heading))]
    if VALUE in cells:
        headings.append(cells[VALUE])
    if STATUS in cells and not {status.word for status in Status}.issuperset(cells.stated(cells[STATUS])):
        headings.append(cells[STATUS])
    headings = [heading for heading in headings if not any(refers_to(word, heading) for word in cells.options.where)]
    return [heading for heading in headings if cells.is_remarks(heading)]


def _warn_of_known_headings(cells: Cells, stations: int) -> None:
    """Categories may stand under a heading that means something else here, as coast and inland do under `location`."""
    suspects = [heading for heading in cells.headings.spare_stations if len(cells.stated(heading)) < stations]
    suspects = [heading for heading in suspects if spelling(heading) == "location"]
    suspects += [cells[name] for name in (SYSTEM, EXPERIMENT) if name in cells]
    for heading in suspects:
        if len(cells.stated(heading)) > 1:
            logging.getLogger("ppframe").warning("%r is not taken for a predictor; if it is one, rename it", heading)


def read_sites(path: Table, headings: Mapping[str, str]) -> Points:
    """The stations of a table, or of a plain list without times. A position that is left empty is NaN."""
    cells = _cells(path, headings, UNNAMED, ("latitude", STATION), "the columns station, latitude and longitude")
    check_spelling(cells.headings.absent, cells.headings.others)
    for name in (STATION, "latitude", "longitude"):
        if name not in cells:
            raise InputError(f"a list of sites needs the column {name}; name it with --column {name}=HEADING")
    for name, most in (("latitude", 90), ("longitude", 360)):
        degrees = cells.numbers(cells[name])
        wrong = np.abs(degrees) > most
        if wrong.any():
            row = wrong.argmax()
            raise InputError(f"{cells.place(row, cells[name])}: {degrees[row]:g} is not a {name}")
    if any(name in cells for name in TIME_COLUMNS):
        _, valid = row_times(cells, needs_run=False)
        points, _ = stations_of(cells, valid)
        return points
    points, where = stations_of(cells, np.zeros(len(cells)))
    # Without times, neither of a station's two positions can be chosen as the later.
    places = pd.DataFrame({name: cells.numbers(cells[name]) for name in ("latitude", "longitude")} | {STATION: where})
    places = places.drop_duplicates()
    moved = places.index[places.duplicated(STATION)]
    if len(moved):
        first = int(np.argmax(where == where[moved[0]]))
        station = cells.cell(first, cells[STATION])
        raise InputError(f"{cells.rows(first, moved[0])} give different positions for the station {station!r}")
    return points


def _cells(
    table: Table,
    headings: Mapping[str, str],
    quantity: str,
    marks: Collection[str],
    wanted: str,
    is_truth: bool = False,
) -> Cells:
    options = ColumnOptions.parse(headings)
    if not isinstance(table, Path):
        cells = cells_of(table, options, is_truth=is_truth)
    elif table.is_dir() or is_parquet(table):
        cells = read_parquet(table, options, partial(is_called, quantity))
    elif is_workbook(table):
        cells = read_workbook(table, options, marks, wanted, is_truth=is_truth)
    else:
        cells = read_delimited(table, options, marks, wanted)
    cells = replace(cells, options=options.within(list(cells.frame)))
    return with_clocks(chosen_rows(cells))


def _with_run(cells: Cells, run: str) -> Cells:
    """The run that the user states, unless the table says when its runs are."""
    if RUN in cells or (LEAD in cells and (VALID in cells or DATE in cells)):
        logging.getLogger("ppframe").warning("the table states its own runs, so they are not taken to be %s", run)
        return cells
    seconds_of([split_zone_name(run)[0]], lambda _: "--run", cells.options.dates)  # so that an error names the flag
    heading = "--run (UTC)"  # the table's own zone does not apply to it
    column = pd.Categorical.from_codes(np.zeros(len(cells), np.int8), [run])
    headings = replace(cells.headings, known=cells.headings.known | {RUN: heading})
    return replace(cells, frame=cells.frame.assign(**{heading: column}), headings=headings)


def _has_leads(cells: Cells) -> bool:
    """Analyses may have runs, but no leads."""
    if RUN not in cells and LEAD not in cells:
        return False
    run, valid = row_times(cells, needs_run=True)
    return bool(np.any(run != valid))


def _times(cells: Cells, run: np.ndarray | None, valid: np.ndarray) -> tuple[Times, np.ndarray]:
    """The different runs and validity times in order, and each row's index among them."""
    which_run, runs = pd.factorize(valid if run is None else run, sort=True)
    which_valid, valids = pd.factorize(valid, sort=True)
    when, pairs = pd.factorize(which_run * len(valids) + which_valid, sort=True)
    period = np.full(len(pairs), UNSTATED)
    periods = row_periods(cells)
    if periods is not None:
        np.maximum.at(period, when, periods)
        odd = (periods != period[when]) & (periods != UNSTATED)
        if odd.any():
            row = int(odd.argmax())
            heading = cells[PERIOD]
            other = int(np.argmax((when == when[row]) & (periods == period[when])))
            raise InputError(
                f"{cells.rows(*sorted((row, other)))} give different periods for one time; "
                f"pick one, as in --column where={heading}:{cells.cell(row, heading)}"
            )
    times = Times(runs[pairs // len(valids)], valids[pairs % len(valids)], period)
    if run is None:
        times = replace(times, source=times.valid_axes)
    return times, when


def _check_size(shape: tuple[int, int, int], rows: int, columns: int) -> None:
    times, size, stations = shape
    if times * size * stations > LARGEST_SPARSE and rows * columns < _SPARSE * times * size * stations:
        raise InputError(
            f"its {rows} rows would be spread over {times} runs and leads × {stations} stations × {size} values, "
            f"mostly empty; the limit for such a table is {LARGEST_SPARSE:,} values, so split it by station or by date"
        )


def _limits(cells: Cells) -> tuple[float, float] | None:
    limits = list(NO_LIMITS)
    for side, name in enumerate(LIMITS):
        if name in cells:
            stated = np.unique(cells.numbers(cells[name]))
            if len(stated) > 1 or np.isnan(stated[0]):
                raise InputError(f"the column {cells[name]} must have one value throughout")
            limits[side] = stated[0]
    return None if tuple(limits) == NO_LIMITS else (limits[0], limits[1])


def _status(cells: Cells) -> np.ndarray | None:
    """A status column in other words than ours is someone else's, and is passed over."""
    if STATUS not in cells:
        return None
    codes, words = cells.distinct(cells[STATUS])
    known = {status.word: status for status in Status}
    if not all(word in known for word in words):
        return None
    return np.array([known[word] for word in words], np.int8)[codes]


def _used(cells: Cells) -> np.ndarray:
    """For each row of an adjusted forecast, the time in its column `USED_NAME`, or `NO_TIME` if that is empty."""
    codes, texts = cells.distinct(cells[USED_NAME])
    used = np.full(len(texts), NO_TIME)
    used[[bool(text) for text in texts]] = seconds_of(list(filter(None, texts)), lambda _: f"the column {USED_NAME}")
    return used[codes]


def _laid_out(
    rows: np.ndarray,
    shape: tuple[int, ...],
    absent: float,
    *,
    when: np.ndarray,
    where: np.ndarray,
    slot: np.ndarray | None = None,
) -> Array:
    """The rows' values as a lazy array of (time, value, station), with `absent` where there is no row."""

    def lay_out() -> np.ndarray:
        array = np.full(shape, absent, rows.dtype)
        if slot is None:
            array[when, :, where] = rows
        else:
            array[when, slot, where] = rows[:, 0]
        return array

    return da.from_delayed(dask.delayed(lay_out, name=unique_name("table"))(), shape, rows.dtype)
