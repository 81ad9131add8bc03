"""Finding what kind of thing each source is, and opening it."""

import glob
import json
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from operator import itemgetter
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from iris.cube import Cube

from ppframe import progress
from ppframe.cubes.form_metadata import read_form
from ppframe.cubes.quantity import UNNAMED
from ppframe.cubes.units import UNREAD, parse_units
from ppframe.errors import InputError, MissingError, NotATable, error_context, listing
from ppframe.io import containers, pp
from ppframe.io.fields import Field, assemble
from ppframe.io.grib import fields as grib
from ppframe.io.grib import messages as grib_messages
from ppframe.io.netcdf.cells import with_grid_file
from ppframe.io.netcdf.cubes import is_netcdf, read_cubes
from ppframe.io.netcdf.fields import read_fields
from ppframe.io.netcdf.naming import OWN_NAMES, collect_own_names
from ppframe.io.netcdf.series import Series
from ppframe.io.picking import NotHeld, full_choice
from ppframe.io.request import Marks, Request, readers
from ppframe.io.stamps import Stamp
from ppframe.io.xarrays import cubes_of, is_xarray
from ppframe.io.zarr_stores import read_store, zarr_format
from ppframe.models.model import Model

log = logging.getLogger("ppframe")

_ENDINGS = {".nc": "NetCDF", ".nc4": "NetCDF", ".pp": "PP"} | dict.fromkeys(
    (".grib", ".grib1", ".grib2", ".grb", ".grb2"), "GRIB"
)


class Opened(NamedTuple):
    #: What to call it in a message.
    source: str
    cube: Cube
    #: If every field is asked for, the name of this one.
    name: str = ""
    #: Whether it is a series of files, one after another along its first dimension.
    is_series: bool = False


def is_foreign(thing: object) -> bool:
    """Whether it is an xarray object or a pandas table."""
    pandas = sys.modules.get("pandas")
    return is_xarray(thing) or (pandas is not None and isinstance(thing, pandas.DataFrame | pandas.Series))


def expand(sources: Iterable[Any]) -> Iterator[Any]:
    """Each file that is named or matched, and each object."""
    for source in sources:
        if isinstance(source, Cube) or is_foreign(source):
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


def open_all(sources: list[Any], request: Request, *, in_series: bool = True) -> list[Opened]:
    """The fields of GRIB and PP make their cubes together, whichever file holds them."""
    opened, fields, lacking, empty, notes = [], [], {}, [], []
    series = Series(len(sources) if in_series else 0, request)
    for name, source, is_packed in progress.track(list(_unpacked(sources, request)), f"Opening the {request.role}"):
        try:
            with error_context(name):
                found = {} if series.takes(name, source) else _open(name, source, request, series)
        except NotHeld as error:  # as the file of lead 0 holds no rain
            lacking[name] = error
        except MissingError as error:
            empty.append(error)
        except NotATable as error:
            if not is_packed:
                raise
            notes.append((-source.stat().st_size, name, error))
        else:
            fields += found if isinstance(found, list) else []
            opened += [Opened(name, cube, key) for key, cube in found.items()] if isinstance(found, dict) else []
    if not (opened or fields):
        # Of the files in a ZIP file, the largest is the likeliest to be the table.
        raise next(iter([*lacking.values(), *empty, *(error for _, _, error in sorted(notes, key=itemgetter(0)))]))
    pass_over([*empty, *(f"{name}, which is no table" for _, name, _ in notes)])
    if lacking:
        log.warning("%s is not in %s", request.choice, listing(lacking, 3))
    for first, name, cube in series.stacked():
        cube = _as_told(cube, name, request)
        opened = [Opened(name, cube, is_series=True) if each.source == first else each for each in opened]
    return [*opened, *_assembled(fields, request)]


def pass_over(empty: list[Any]) -> None:
    """An export writes its header before any report has arrived."""
    if empty:
        log.warning("passed over: %s", listing(empty, 3))


def _unpacked(sources: list[Any], request: Request) -> Iterator[tuple[str, Any, bool]]:
    """Each source after its name, and whether it came out of a ZIP file."""
    for source in sources:
        if not isinstance(source, Path):
            yield f"the {request.role}", source, False
            continue
        with error_context(source):
            members = containers.unpacked(source) if containers.is_zip(source) else {}
        yield from [(f"{name} in {source}", file, True) for name, file in members.items()] or [
            (str(source), source, False)
        ]


def _open(name: str, source: Any, request: Request, series: Series) -> dict[str, Cube] | list[Field]:
    if isinstance(source, Cube):
        return {source.name(): source}
    if is_xarray(source):
        held = cubes_of(source, request.columns, with_texts=request.choice.takes_all)
        cubes = read_fields(held, name, request)
        for cube in cubes.values():
            cube.attributes[OWN_NAMES] = json.dumps(collect_own_names(cube))
        return {key: _as_told(cube, name, request) for key, cube in cubes.items()}
    if not isinstance(source, Path):
        return _read_table(source, request)
    start = containers.unpacked_start_of(source)
    for reader in readers() if start else ():
        if (read := reader.read(source, start, request.role, request.columns)) is not None:
            return {key: _without_own_names(cube) for key, cube in _open(name, read, request, series).items()}  # type: ignore[union-attr]
    if zarr_format(source) or (not source.is_dir() and is_netcdf(source)):
        read_held = read_store if source.is_dir() else read_cubes
        held = read_held(source, request.columns, with_texts=request.choice.takes_all)
        cubes = read_fields(held, name, request)
        for cube in cubes.values():
            series.start(name, source, Stamp.of(source).guarded(cube), collect_own_names(cube))
        return {key: _as_told(cube, name, request) for key, cube in cubes.items()}
    start = containers.start_of(source)
    if (
        read_file := pp.read_fields
        if pp.byte_order(start)
        else grib.read_fields
        if grib_messages.START.search(start)
        else None
    ):
        with _unless_other(source):
            return read_file(source, request.choice)
    with _unless_other(source):
        try:
            return _read_table(source, request)
        except InputError:
            # What is wrong with it as a table is no help to someone who took it for something else.
            if expected := _ENDINGS.get(source.suffix.lower()):
                raise InputError(f"it is not a {expected} file") from None
            raise


@contextmanager
def _unless_other(path: Path) -> Iterator[None]:
    """A file that is refused may be of a kind that is known, but not read."""
    try:
        yield
    except InputError:
        containers.check_not_other(path)
        raise


def _without_own_names(cube: Cube) -> Cube:
    cube.attributes.pop(OWN_NAMES, None)
    return cube


def _read_table(table: Any, request: Request) -> dict[str, Cube]:
    from ppframe.io.tables import reading  # pandas is slow to import

    if request.choice.takes_all:
        return reading.read_columns(table, request.columns)
    if request.role == "sites":
        sites = reading.read_sites(table, request.columns)
        cube = Cube(np.zeros(sites.axes.shape, np.float32), long_name="sites")
        for placed in sites.axes.coords:
            placed.attach(cube)
        return {"": cube}
    units = parse_units("unknown" if not request.units or "=" in request.units else request.units)
    name = request.choice.name or UNNAMED
    try:
        return {"": reading.read_table(table, request.role, name, units, request.columns, request.run)}
    except NotATable as error:
        if request.role != "extra":
            raise
        return {"": _read_value_of_each_site(table, request, error)}


def _read_value_of_each_site(table: Any, request: Request, why_not_timed: NotATable) -> Cube:
    """An extra that holds at all times, from a table with a column of stations and one of values."""
    from ppframe.io.tables import reading

    try:
        columns = reading.read_columns(table, request.columns)
    except NotATable:
        raise why_not_timed from None
    if len(columns) > 1:
        raise InputError(f"an extra without times needs one column of values, and this has {listing(columns)}")
    (cube,) = columns.values()
    return cube


def _assembled(fields: list[Field], request: Request) -> Iterator[Opened]:
    if not request.choice.takes_all:
        numbered = fields if request.role == "truth" or not fields else pp.numbered_by_file(fields)
        groups = {"": numbered}
    else:
        labels = list(dict.fromkeys(field.label for field in fields))
        groups = {str(full_choice(each, labels)): [f for f in fields if f.label == each] for each in labels}
    for key, group in groups.items():
        for name, cube in assemble(group, request.role):
            with error_context(name):
                cube = _as_told(cube, name, request)
            yield Opened(name, cube, key)


def _as_told(cube: Cube, name: str, request: Request) -> Cube:
    """With the user's marks and grid file; and their units, which fill in for none at all or explain a TEXT=UNITS."""
    cube = with_grid_file(Marks.parse(request.columns).read_in(cube), request.grid_file)
    if not (units := request.units) or request.role == "sites":
        return cube
    (text, _, meant), own = units.rpartition("="), read_form(cube).quantity
    if cube.units.is_unknown() and text == (own.unread_units or ""):
        cube = cube.copy(cube.core_data())
        cube.units = parse_units(meant)
        cube.attributes.pop(UNREAD, None)
        if "parameter_units" in cube.attributes:
            cube.attributes["parameter_units"] = str(cube.units)
    elif not text and own.units != parse_units(meant):
        log.warning("%s states its own units, %s, so it is not taken to be in %s", name, own.units_text, units)
    return cube
