"""From files of any format to one cube."""

import glob
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from iris.cube import Cube

from ppframe import progress
from ppframe.cubes.cases import Cases
from ppframe.cubes.form_metadata import read_form
from ppframe.cubes.points import Points
from ppframe.cubes.quantity import UNNAMED
from ppframe.cubes.reading import Role, split
from ppframe.cubes.units import UNREAD, parse_units
from ppframe.cubes.writing import to_cube
from ppframe.errors import InputError, MissingError, error_context, listing
from ppframe.forms import Members
from ppframe.io import pp
from ppframe.io.fields import Field, assemble
from ppframe.io.grib import fields as grib
from ppframe.io.grib import messages as grib_messages
from ppframe.io.joining import join
from ppframe.io.lagged_runs import MemberRuns, as_one_run, member_runs, note_member_runs
from ppframe.io.netcdf.cubes import is_netcdf
from ppframe.io.netcdf.fields import read_field
from ppframe.io.picking import Choice, NotHeld
from ppframe.models.model import Model
from ppframe.status import Status

log = logging.getLogger("ppframe")

Source: TypeAlias = str | PathLike[str] | Cube | Iterable[str | PathLike[str] | Cube] | Mapping[str, Any]
#: For a table: the heading of each column that is not named as usual, as in {"station": "ICAO"}.
Columns: TypeAlias = Mapping[str, str] | None

_TELLING = 1024  # bytes from the start of a file, which show its format
_ENDINGS = {".nc": "NetCDF", ".nc4": "NetCDF", ".pp": "PP"} | dict.fromkeys(
    (".grib", ".grib1", ".grib2", ".grb", ".grb2"), "GRIB"
)


def load(*sources: Source, quantity: str | None = None, units: str | None = None, columns: Columns = None) -> Cube:
    """One lazy forecast from NetCDF, GRIB, PP or tables, given as paths, patterns or lists of them.

    `quantity` and `units` say what a table holds. In other files they fill in what is not stated, and `quantity` picks
    one field of several, as in "air_temperature@850hPa". A mapping from the names of systems to their files makes a
    multi-model ensemble.
    """
    return load_as("forecast", sources, quantity, units, columns)


def load_truth(
    *sources: Source, quantity: str | None = None, units: str | None = None, columns: Columns = None
) -> Cube:
    """The same for analyses or observations. Of a table, the column `observation` is read."""
    return load_as("truth", sources, quantity, units, columns)


def load_as(
    role: Role, sources: Iterable[Any], quantity: str | None = None, units: str | None = None, columns: Columns = None
) -> Cube:
    if units is not None:
        parse_units(units.rpartition("=")[2])
    sources = list(sources)
    if len(sources) == 1 and isinstance(sources[0], Mapping):
        return _load_systems(sources[0], role, quantity, units, columns)
    found = list(expand(sources))
    if not found:
        raise InputError(f"no file was given for the {role}")
    named = _read_all(found, role, Choice.parse(quantity), units, columns)
    if role == "sites" and len(named) > 1:
        raise InputError("the sites must be in one file")
    if len(named) == 1 and (role == "sites" or named[0][1].name() == "correlation"):
        return named[0][1]
    parts: list[tuple[str, Cases]] = []
    starts: MemberRuns = {}
    for name, cube in named:
        with error_context(name):
            parts.append((name, split(cube, role)))
    if len(named) == 1:
        return named[0][1]
    by_run = any(part.times.lead.any() for _, part in parts) if role == "extra" else role != "truth"
    if by_run:
        parts, starts = as_one_run(parts)
        starts |= {key: start for _, cube in named for key, start in member_runs(cube).items()}
    joined = join(parts, by_run=by_run)
    has_form = joined.form.size > 1 or bool(named[0][1].coords("realization")) or joined.form.kind != "members"
    cube = to_cube(joined, with_form=role != "truth" and has_form)
    note_member_runs(cube, starts)
    return cube


def _load_systems(
    sources: Mapping[str, Any], role: Role, quantity: str | None, units: str | None, columns: Columns
) -> Cube:
    parts, empty = [], []
    for system, source in sources.items():
        try:
            part = split(load_as(role, [source], quantity, units, columns), role)
        except MissingError as error:
            empty.append(error)
            continue
        if not isinstance(part.form, Members) or role == "truth":
            raise InputError(f"only the members of a forecast can belong to a system, such as {system}")
        names = tuple(f"{system}_{number:02d}" for number in part.form.numbers)
        parts.append((str(system), replace(part, form=replace(part.form, names=names))))
    _pass_over(empty, has_others=bool(parts))
    if any(part.status is not None for _, part in parts):  # a raw system has nothing to flag
        parts = [
            (name, part if part.status is not None else replace(part, status=_unflagged(part))) for name, part in parts
        ]
    return to_cube(join(parts, by_run=True))


def _pass_over(empty: list[MissingError], *, has_others: bool) -> None:
    """An export writes its header before any report has arrived."""
    if empty and not has_others:
        raise empty[0]
    if empty:
        log.warning("passed over: %s", listing(empty, 3))


def _unflagged(cases: Cases) -> Any:
    return (np.isnan(cases.values).all(axis=1, keepdims=True) * Status.MISSING_FORECAST.value).astype(np.int8)


def expand(sources: Iterable[Any]) -> Iterator[Path | Cube]:
    for source in sources:
        if isinstance(source, Cube):
            yield source
        elif isinstance(source, str | PathLike):
            path = Path(source).expanduser()
            matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
            if not matches:
                raise InputError(f"{source}: no such file")
            yield from matches
        elif isinstance(source, Iterable):
            yield from expand(source)
        elif isinstance(source, Model):
            raise InputError("a model was given in place of a forecast or a truth")
        elif source is not None:
            raise InputError(f"{source!r} is not a file name")


def _read_all(
    sources: list[Path | Cube], role: Role, choice: Choice, units: str | None, columns: Columns
) -> list[tuple[str, Cube]]:
    """Cubes, each with the name to blame. The fields of GRIB and PP make theirs together, whichever file holds them."""
    named, fields, lacking, empty = [], [], {}, []
    for source in progress.track(sources, f"Opening the {role}"):
        if isinstance(source, Cube):
            named.append((f"the {role}", source))
            continue
        with error_context(source):
            if not source.is_dir() and is_netcdf(source):
                named.append((str(source), _in_units(read_field(source, role, choice), source, units)))
            elif read_fields := field_reader(source):
                try:
                    fields += read_fields(source, choice)
                except NotHeld as error:  # as the file of lead 0 holds no rain
                    lacking[source] = error
            else:
                try:
                    named.append((str(source), _read_table(source, role, choice, units, columns)))
                except MissingError as error:
                    empty.append(MissingError(f"{source}: {error}"))
    if lacking and not fields:
        raise InputError("{}: {}".format(*next(iter(lacking.items()))))
    _pass_over(empty, has_others=bool(named or fields))
    if lacking:
        log.warning("%s is not in %s", choice, listing(lacking, 3))
    if fields:
        cubes = assemble(fields if role == "truth" else pp.numbered_by_file(fields), role)
        named += [(name, _in_units(cube, name, units)) for name, cube in cubes]
    return named


def field_reader(path: Path) -> Callable[[Path, Choice], list[Field]] | None:
    if path.is_dir():
        return None
    with path.open("rb") as file:
        start = file.read(_TELLING)
    return pp.read_fields if pp.byte_order(start) else grib.read_fields if grib_messages.START.search(start) else None


def _read_table(path: Path, role: Role, choice: Choice, units: str | None, columns: Columns) -> Cube:
    from ppframe.io.tables import reading as table_reading  # pandas is slow to import

    try:
        if role == "sites":
            return _cube_of(table_reading.read_sites(path, columns or {}))
        return table_reading.read_table(
            path,
            role,
            choice.name or UNNAMED,
            parse_units("unknown" if not units or "=" in units else units),
            columns or {},
        )
    except InputError:
        # What is wrong with it as a table is no help to someone who took it for something else.
        if expected := _ENDINGS.get(path.suffix.lower()):
            raise InputError(f"it is not a {expected} file") from None
        raise


def _cube_of(sites: Points) -> Cube:
    cube = Cube(np.zeros(sites.axes.shape, np.float32), long_name="sites")
    for placed in sites.axes.coords:
        placed.attach(cube)
    return cube


def _in_units(cube: Cube, name: object, units: str | None) -> Cube:
    """The user's units fill in for none at all; given as TEXT=UNITS, they say what a text that is not read means."""
    if not units:
        return cube
    (text, _, meant), own = units.rpartition("="), read_form(cube).quantity
    if cube.units.is_unknown() and text == (own.unread_units or ""):
        cube.units = parse_units(meant)
        cube.attributes.pop(UNREAD, None)
        if "parameter_units" in cube.attributes:
            cube.attributes["parameter_units"] = str(cube.units)
    elif not text and own.units != parse_units(meant):
        log.warning("%s states its own units, %s, so it is not taken to be in %s", name, own.units_text, units)
    return cube
