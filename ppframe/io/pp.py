"""The fields of the Met Office's PP files, through Iris."""

import functools
import logging
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from iris.cube import Cube
from iris.fileformats import pp

from ppframe.cubes.axes import Axes
from ppframe.cubes.points import Points, check_point_count
from ppframe.cubes.quantity import Quantity, is_level
from ppframe.cubes.times import LEAD, RUN, VALID, Times
from ppframe.errors import InputError, listing
from ppframe.io.fields import Field, pick_fields
from ppframe.io.picking import Choice, Label, level_word
from ppframe.io.stamps import Stamp

_HEADER = 256  # bytes
# Positions of words in a header.
_ROWS = 17
_COLUMNS = 18
_PACKING = 20
# Kinds of packing.
_WGDOS = 1
_RUN_LENGTH = 4


@dataclass(frozen=True, eq=False)
class Values:
    """Reads one field's values when it is called."""

    stamp: Stamp
    lazy: Any

    def __call__(self) -> np.ndarray:
        lazy = self.stamp.unless_replaced(self.lazy)
        try:
            values = lazy.compute(scheduler="synchronous").astype(np.float32)
            return np.ma.filled(values, np.nan).ravel()
        except ValueError as error:
            raise InputError(f"{self.stamp.path}: a PP field cannot be unpacked: {error}") from None


def byte_order(start: bytes) -> str | None:
    """NumPy's sign for the byte order of a file with these first bytes, or None if it is not PP."""
    return {_HEADER.to_bytes(4, "big"): ">", _HEADER.to_bytes(4, "little"): "<"}.get(start[:4])


def read_fields(path: Path, choice: Choice) -> list[Field]:
    stamp = Stamp.of(path)
    load = pp.load_cubes if _check_records(path, stamp.size) == ">" else pp.load_cubes_little_endian
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of orography for heights, and the like, which are not used
            cubes = list(load([str(stamp.path)]))
    except Exception as error:  # Iris's rules meet a bad header with errors of every kind
        raise InputError(f"the PP file is damaged ({error})") from None
    # Orography, say, comes in the same file and has no time.
    fields = [_field(cube, stamp, str(path)) for cube in cubes if cube.coords(VALID, dimensions=())]
    if not fields:
        raise InputError("it holds no horizontal field that has a time")
    return pick_fields(fields, choice)


def numbered_by_file(fields: list[Field]) -> list[Field]:
    """PP cannot tell member 0 from none, and some suites leave the number to the file's name.

    The names are believed only if files would otherwise clash, hold different values, and contradict no header.
    """
    unnumbered = [field for field in fields if field.member is None and isinstance(field.read, Values)]
    holders: dict[tuple[Any, ...], Field] = {}
    clashes = {}
    for field in unnumbered:
        other = holders.setdefault((field.kind, field.run, field.valid), field)
        if other is not field:
            clashes[other.file, field.file] = other, field
    if not clashes:
        return fields
    numbers = _numbers_in([field.file for field in fields])
    if not numbers:
        return fields
    if any(field.member not in (None, numbers[field.file]) for field in fields):
        return fields
    if any(np.array_equal(first.read(), second.read(), equal_nan=True) for first, second in clashes.values()):
        return fields
    names = listing(dict.fromkeys(Path(field.file).name for field in unnumbered))
    logging.getLogger("ppframe").warning(
        "%s do not number their members, so the numbers in their names are used", names
    )
    return [replace(field, member=numbers[field.file]) for field in fields]


def _numbers_in(files: Sequence[str]) -> dict[str, int]:
    """The number that ends each file's name. Empty unless they all have one."""
    numbers = {}
    for file in set(files):
        match = re.search(r"(?<!\d)\d{1,3}$", Path(file).stem)
        if not match:
            return {}
        numbers[file] = int(match[0])
    return numbers


def _check_records(path: Path, size: int) -> str:
    """Iris stops at a field that is cut short, with only a warning. Gives the byte order."""
    with path.open("rb") as file:
        word = np.dtype(f"{byte_order(file.peek(4))}i4")
        while (at := file.tell()) < size:
            # Fortran puts the length of a record on both sides of it: first the header's, then the data's.
            start = file.read(_HEADER + 12).ljust(_HEADER + 12, b"\0")
            before_header, *header, after_header, length = np.frombuffer(start, word).tolist()
            file.seek(max(length, 0), 1)
            header_is_whole = before_header == after_header == _HEADER
            data_are_whole = file.read(4) == np.array(length, word).tobytes()
            if not (header_is_whole and data_are_whole):
                raise InputError(f"the PP file is cut short or damaged at byte {at}")
            count = abs(header[_ROWS] * header[_COLUMNS])
            check_point_count(count)
            if header[_PACKING] == 0 and 4 * count > length:
                raise InputError(f"the PP file is damaged at byte {at}: {count} values cannot fit in {length} bytes")
            if header[_PACKING] % 10 in (_WGDOS, _RUN_LENGTH) and not find_spec("mo_pack"):
                raise InputError("its fields are packed, and Iris needs the package mo_pack to unpack them")
    return word.str[0]


def _field(cube: Cube, stamp: Stamp, file: str) -> Field:
    time_coords = [coord for name in (RUN, LEAD, VALID) for coord in cube.coords(name)]
    times = Times.read(Axes.of(cube, [], time_coords), tabular=False, needs_run=False)
    run = int(times.run[0])
    period = int(times.period[0])

    levels = [coord for coord in cube.coords(dimensions=()) if is_level(coord)]
    levels.sort(key=lambda coord: coord.name() != "model_level_number")  # that one first
    details = [level_word(level.points[0], level) for level in levels]
    details += [method.method for method in cube.cell_methods]
    if not period:
        details.append("instant")
    stash = str(cube.attributes.get("STASH", cube.name()))
    label = Label((cube.name(), stash), tuple(details))

    grid = tuple((coord.name(), coord.points.tobytes(), repr(coord.coord_system)) for coord in cube.dim_coords)
    return Field(
        file=file,
        label=label,
        kind=(label, grid),
        describe=functools.partial(_describe, cube, levels),
        read=Values(stamp, cube.lazy_data()),
        start=run,
        run=run,
        valid=int(times.valid[0]),
        period=period,
        member=int(cube.coord("realization").points[0]) if cube.coords("realization") else None,
        calendar=times.calendar,
    )


def _describe(cube: Cube, levels: list[Any]) -> tuple[Quantity, Points]:
    attributes = {name: str(value) for name, value in cube.attributes.items() if name != "STASH"}
    if "STASH" in cube.attributes:
        attributes["um_stash_source"] = str(cube.attributes["STASH"])
    quantity = Quantity(cube.name(), cube.units, None, None, cube.cell_methods, attributes, Axes.of(cube, [], levels))
    return quantity, Points(Axes.of(cube, range(cube.ndim), cube.dim_coords))
