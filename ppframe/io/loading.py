"""From files of any format to one cube."""

import glob
import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from iris.cube import Cube

from ppframe import progress
from ppframe.cubes.aliases import with_standard_names
from ppframe.cubes.cases import Cases
from ppframe.cubes.form_metadata import read_form
from ppframe.cubes.quantity import UNNAMED
from ppframe.cubes.reading import Role, split
from ppframe.cubes.units import parse_units
from ppframe.cubes.writing import to_cube
from ppframe.errors import InputError, blaming, listing
from ppframe.forms import Members
from ppframe.io.joining import join
from ppframe.io.netcdf import is_netcdf, read_cubes
from ppframe.model import MODEL_MARK, Model
from ppframe.status import Status

Source: TypeAlias = str | PathLike[str] | Cube | Iterable[str | PathLike[str] | Cube] | Mapping[str, Any]
#: For a table: the heading of each column that is not named as usual, as in {"station": "ICAO"}.
Columns: TypeAlias = Mapping[str, str] | None


def load(*sources: Source, quantity: str | None = None, units: str | None = None, columns: Columns = None) -> Cube:
    """One lazy forecast from NetCDF files or tables, given as paths, patterns or lists of them.

    `quantity` and `units` say what a table holds. In NetCDF they fill in what the file does not state, and
    `quantity` picks one field of several. A mapping from the names of systems to their files makes a multi-model
    ensemble.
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
        parse_units(units)
    sources = list(sources)
    if len(sources) == 1 and isinstance(sources[0], Mapping):
        return _load_systems(sources[0], role, quantity, units, columns)
    found = list(_expand(sources))
    if not found:
        raise InputError(f"no file was given for the {role}")
    cubes, parts = [], []
    for source in progress.track(found, f"Opening the {role}"):
        name = str(source) if isinstance(source, Path) else f"the {role}"
        with blaming(name):
            cubes.append(_read(source, role, quantity, units, columns) if isinstance(source, Path) else source)
            if cubes[-1].name() != "correlation" or len(found) > 1:
                parts.append((name, split(cubes[-1], role)))
    if len(cubes) == 1:
        return cubes[0]
    joined = join(parts, by_run=any(part.times.lead.any() for _, part in parts) if role == "extra" else role != "truth")
    return to_cube(
        joined,
        with_form=role != "truth"
        and (joined.form.size > 1 or bool(cubes[0].coords("realization")) or joined.form.kind != "members"),
    )


def _load_systems(
    sources: Mapping[str, Any], role: Role, quantity: str | None, units: str | None, columns: Columns
) -> Cube:
    parts = []
    for system, source in sources.items():
        part = split(load_as(role, [source], quantity, units, columns), role)
        if not isinstance(part.form, Members) or role == "truth":
            raise InputError(f"only the members of a forecast can belong to a system, such as {system}")
        names = tuple(f"{system}_{number:02d}" for number in part.form.numbers)
        parts.append((str(system), replace(part, form=replace(part.form, names=names))))
    if any(part.status is not None for _, part in parts):  # a raw system has nothing to flag
        parts = [
            (name, part if part.status is not None else replace(part, status=_unflagged(part))) for name, part in parts
        ]
    return to_cube(join(parts, by_run=True))


def _unflagged(cases: Cases) -> Any:
    return (np.isnan(cases.values).all(axis=1, keepdims=True) * Status.MISSING_FORECAST.value).astype(np.int8)


def _expand(sources: Iterable[Any]) -> Iterator[Path | Cube]:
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
            yield from _expand(source)
        elif isinstance(source, Model):
            raise InputError("a model was given in place of a forecast or a truth")
        elif source is not None:
            raise InputError(f"{source!r} is not a file name")


def _read(path: Path, role: Role, quantity: str | None, units: str | None, columns: Columns) -> Cube:
    if path.is_dir() or (not is_netcdf(path) and path.suffix.lower() not in (".nc", ".nc4")):
        from ppframe.io.table_reading import read_table  # pandas is slow to import

        return read_table(path, role, quantity or UNNAMED, parse_units(units or "unknown"), columns or {})
    cubes = read_cubes(path)
    if role == "template" and [cube.name() for cube in cubes] == ["correlation"]:
        return cubes[0]
    if any(MODEL_MARK in cube.attributes for cube in cubes):
        raise InputError(f"it is a model, but was given as the {role}")
    cube = _pick([with_standard_names(cube) for cube in cubes], role, quantity)
    lazy, stamp = cube.lazy_data(), _stamp(path)
    cube.data = lazy.map_blocks(_unless_replaced, path.resolve(), stamp, meta=lazy)
    if units and not cube.units.is_unknown() and (own := read_form(cube).quantity.units) != parse_units(units):
        logging.getLogger("ppframe").warning(
            "%s states its own units, %s, so it is not taken to be in %s", path, own, units
        )
    if units and cube.units.is_unknown():
        cube.units = parse_units(units)
        if "parameter_units" in cube.attributes:
            cube.attributes["parameter_units"] = units
    return cube


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size


def _unless_replaced(block: Any, path: Path, stamp: tuple[int, int]) -> Any:
    """A lazy cube reads by name, and would take another file's numbers for its own."""
    if _stamp(path) != stamp:
        raise InputError(f"{path} has been replaced since it was loaded; load it again")
    return block


def _pick(cubes: list[Cube], role: Role, quantity: str | None) -> Cube:
    if not cubes:
        raise InputError("it holds no field")
    if quantity:
        named = [cube for cube in cubes if quantity in (cube.var_name, cube.long_name, read_form(cube).quantity.name)]
        if not named and len(cubes) == 1 and _is_unlabelled(cubes[0]):
            _label(cubes[0], quantity)
        elif not named:
            raise InputError(f"it holds {listing(cube.name() for cube in cubes)}, not {quantity}")
        cubes = named or cubes
    if len(cubes) > 1 and len({cube.name() for cube in cubes}) == 1:
        # A forecast stored with its truth.
        cubes = [cube for cube in cubes if (read_form(cube).form.size == 1) == (role == "truth")] or cubes
    if len(cubes) > 1:
        raise InputError(f"it holds several fields; pick one as the quantity: {listing(c.var_name for c in cubes)}")
    return cubes[0]


def _is_unlabelled(cube: Cube) -> bool:
    reading = read_form(cube)
    return reading.quantity.name == UNNAMED or (not cube.standard_name and reading.quantity.name == cube.name())


def _label(cube: Cube, quantity: str) -> None:
    cube.rename(cube.name().replace(read_form(cube).quantity.name, quantity))
