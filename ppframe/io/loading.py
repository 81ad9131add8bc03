"""From files of any format to one cube."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from iris.cube import Cube

from ppframe.cubes.cases import Cases
from ppframe.cubes.reading import Role, split
from ppframe.cubes.units import parse_units
from ppframe.cubes.writing import to_cube
from ppframe.errors import InputError, MissingError, error_context
from ppframe.forms import Members
from ppframe.io.joining import join, without_repeats
from ppframe.io.lagged_runs import MemberRuns, as_one_run, member_runs, note_member_runs
from ppframe.io.opening import Opened, expand, is_foreign, open_all, pass_over
from ppframe.io.picking import Choice
from ppframe.io.request import Request
from ppframe.status import Status

Source: TypeAlias = str | PathLike[str] | Cube | Iterable[str | PathLike[str] | Cube] | Mapping[str, Any]
#: For a table: the heading of each column that is not named as usual, as in {"station": "ICAO"}.
Columns: TypeAlias = Mapping[str, str] | None


def load(
    *sources: Source,
    quantity: str | None = None,
    units: str | None = None,
    columns: Columns = None,
    run: str | None = None,
    grid_file: str | PathLike[str] | None = None,
) -> Cube:
    """Load one forecast, lazily, from any number of files or objects.

    Parameters
    ----------
    sources
        Paths or patterns of NetCDF, Zarr, GRIB, PP, tables, workbooks or ZIP files; cubes, xarray objects or pandas
        tables; or lists of any of these. A mapping from the names of systems to their files makes a multi-model
        ensemble.
    quantity, units
        What a table holds. In other files they fill in what is not stated, and `quantity` picks one field of several,
        as in "air_temperature@850hPa".
    columns
        The heading of each column that is not named as usual, and other advice, as the flag `--column` gives them.
    run
        When the run started, for a file that does not say.
    grid_file
        ICON's grid file, for fields on its cells.

    Returns
    -------
    A cube of members, percentiles, probabilities or a distribution.

    Examples
    --------
    >>> import pandas, ppframe
    >>> rows = pandas.DataFrame({"time": ["2024-01-02"], "ICAO": ["EGLL"], "m1": [3.5], "m2": [4.0]})
    >>> ppframe.load(rows, quantity="air_temperature", units="degC", run="2024-01-01").shape
    (2, 1)
    """
    return load_as("forecast", sources, quantity, units, columns, run, grid_file)


def load_truth(
    *sources: Source,
    quantity: str | None = None,
    units: str | None = None,
    columns: Columns = None,
    grid_file: str | PathLike[str] | None = None,
) -> Cube:
    """Load analyses or observations, lazily. Of a table, the column `observation` is read.

    Parameters
    ----------
    sources, quantity, units, columns, grid_file
        As for `load`.

    Returns
    -------
    A cube with one value for each time and point.

    Examples
    --------
    >>> import pandas, ppframe
    >>> rows = pandas.DataFrame({"time": ["2024-01-02", "2024-01-03"], "station": "EGLL", "T": ["3.5", "M"]})
    >>> ppframe.load_truth(rows, columns={"observation": "T", "missing": "M"}).data.tolist()
    [[3.5], [None]]
    """
    return load_as("truth", sources, quantity, units, columns, None, grid_file)


def load_as(
    role: Role,
    sources: Iterable[Any],
    quantity: str | None = None,
    units: str | None = None,
    columns: Columns = None,
    run: str | None = None,
    grid_file: str | PathLike[str] | None = None,
) -> Cube:
    if units is not None:
        parse_units(units.rpartition("=")[2])  # refuses bad units before any file is opened
    request = Request(
        role=role,
        choice=Choice.parse(quantity),
        units=units,
        columns=checked(columns),
        run=None if run is None else str(run),
        grid_file=None if grid_file is None else Path(grid_file).expanduser(),
    )
    sources = list(sources)
    if len(sources) == 1 and isinstance(sources[0], Mapping) and not is_foreign(sources[0]):
        return _load_systems(sources[0], request)
    return _load(sources, request)


def checked(columns: Columns) -> Mapping[str, str]:
    """The argument `columns`, which is refused unless it maps text to text."""
    given = columns or {}
    if not isinstance(given, Mapping) or not all(isinstance(word, str) for word in (*given, *given.values())):
        raise InputError('columns must map names to headings, all as text, as in {"station": "ICAO"}')
    return given


def _load(sources: list[Any], request: Request) -> Cube:
    found = list(expand(sources))
    if not found:
        raise InputError(f"no file was given for the {request.role}")
    opened = open_all(found, request)
    if any(each.is_series for each in opened):
        with suppress(InputError):
            return joined(opened, request)
        opened = open_all(found, request, in_series=False)  # so that the refusal names the very file
    return joined(opened, request)


def joined(opened: list[Opened], request: Request) -> Cube:
    """The cubes of all the files as one. A single cube that needs no rearranging is given as it is."""
    role = request.role
    first = opened[0].cube
    if role == "sites" and len(opened) > 1:
        raise InputError("the sites must be in one file")
    if len(opened) == 1 and (role == "sites" or first.name() == "correlation"):
        return first
    parts: list[tuple[str, Cases]] = []
    starts: MemberRuns = {}
    for each in opened:
        with error_context(each.source):
            parts.append((each.source, split(each.cube, role)))
    # A truth that is stored by run and lead may hold one time more than once.
    _, first_cases = parts[0]
    repeats_times = role == "truth" and len(first_cases.times) * len(first_cases.points) < first.core_data().size
    if len(opened) == 1 and not (opened[0].is_series or repeats_times):
        return first
    by_run = role != "truth"
    if role == "extra":  # an extra may be a forecast or an analysis
        by_run = any(part.times.lead.any() for _, part in parts)
    if by_run:
        parts, starts = as_one_run(parts)
        for each in opened:
            starts |= member_runs(each.cube)
    if keep := request.columns.get("keep"):
        preferred_first = parts[::-1] if keep == "last" else parts
        parts = without_repeats(preferred_first, by_run=by_run)
    whole = join(parts, by_run=by_run)
    has_form = whole.form.size > 1 or bool(first.coords("realization")) or whole.form.kind != "members"
    cube = to_cube(whole, with_form=role != "truth" and has_form)
    note_member_runs(cube, starts)
    return cube


def _load_systems(sources: Mapping[str, Any], request: Request) -> Cube:
    """One ensemble, whose members are named after their systems. A system with no data yet is passed over."""
    role = request.role
    parts = []
    empty = []
    for system, source in sources.items():
        try:
            part = split(_load([source], request), role)
        except MissingError as error:
            empty.append(error)
            continue
        if not isinstance(part.form, Members) or role == "truth":
            raise InputError(f"only the members of a forecast can belong to a system, such as {system}")
        names = tuple(f"{system}_{number:02d}" for number in part.form.numbers)
        parts.append((str(system), replace(part, form=replace(part.form, names=names))))
    if empty and not parts:
        raise empty[0]
    pass_over(empty)
    if any(part.status is not None for _, part in parts):
        parts = [(name, _with_status(part)) for name, part in parts]
    return to_cube(join(parts, by_run=True))


def _with_status(cases: Cases) -> Cases:
    """A raw system that joins a calibrated one needs flags too. Only its missing cases are flagged."""
    if cases.status is not None:
        return cases
    is_missing = np.isnan(cases.values).all(axis=1, keepdims=True)
    status = np.where(is_missing, Status.MISSING_FORECAST.value, 0)
    return replace(cases, status=status.astype(np.int8))
