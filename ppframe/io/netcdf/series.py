"""NetCDF files that share all but their times. Iris reads the first, and the rest only give their times and values."""

import functools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import netCDF4
import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord, Coord
from iris.cube import Cube

from ppframe.cubes.time_units import EPOCH, months_in, since_epoch
from ppframe.cubes.times import LEAD, RUN, VALID, is_about_time
from ppframe.errors import InputError, listing
from ppframe.execution.blocks import block_size, spans, unique_name
from ppframe.io.containers import start_of
from ppframe.io.netcdf.cubes import check_sizes, reading_netcdf
from ppframe.io.netcdf.gaps import RANGE, Storage
from ppframe.io.netcdf.lock import opened
from ppframe.io.netcdf.variables import StoredVariable
from ppframe.io.request import Request
from ppframe.io.stamps import Stamp

#: Fewer files are read one by one, and so is a field of more than so many blocks.
_FEWEST_FILES, _MOST_BLOCKS = 8, 1
#: Global attributes that may differ from file to file.
_OF_ONE_FILE = re.compile(r"history|date|time|creat|uuid$|_id$|file", re.IGNORECASE)


class File(NamedTuple):
    name: str
    stamp: Stamp
    #: For each of the coordinates of time, its points and any bounds, in seconds.
    seconds: dict[str, list[np.ndarray]]


@dataclass
class Pattern:
    """A file as it was loaded, with all that another must share with it."""

    cube: Cube
    #: The variable of the field, and that of each coordinate of time.
    variable: str
    times: Mapping[str, str]
    #: The variables whose values may differ: its own, and any like it that give none of its coordinates.
    fields: set[str]
    storage: Storage
    contents: Any = None
    files: list[File] = field(default_factory=list)
    unshared: set[str] = field(default_factory=set)
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @functools.cached_property
    def shapes(self) -> dict[str, list[int]]:
        """Of each coordinate of time, to broadcast with the others."""
        dims = {name: self.cube.coord_dims(name) for name in self.times}
        return {name: [n if dim in own else 1 for dim, n in enumerate(self.cube.shape)] for name, own in dims.items()}


class Series:
    def __init__(self, files: int, request: Request) -> None:
        # A series does not keep its files' order among the others, which `keep` goes by.
        self._is_wanted = files >= _FEWEST_FILES and not (
            request.choice.takes_all or request.run or request.columns.get("keep")
        )
        self._is_truth = request.role == "truth"
        self._patterns: list[Pattern] = []
        self._seen: set[bytes] = set()

    def start(self, name: str, path: Path, cube: Cube, own_names: Mapping[str, list[str]]) -> None:
        """Take a file as the pattern for others, if its field and its times are just those of its variables."""
        times = {c.name(): own_names.get(c.name(), [""])[0] for c in cube.coords() if is_about_time(c)}
        is_plain = not (cube.ancillary_variables() or cube.cell_measures() or cube.aux_factories)
        if not (self._is_wanted and is_plain and path.is_file() and cube.var_name and set(times) <= {RUN, LEAD, VALID}):
            return
        with reading_netcdf(), opened(path) as dataset:
            if not {cube.var_name, *times.values()} <= dataset.variables.keys():
                return
            own = dataset[cube.var_name]
            if own.__dict__.keys() & RANGE:  # what a range masks is counted file by file
                return
            storage = Storage.of(own.name, own.dtype, own.__dict__, with_range=False)
            pattern = Pattern(cube, own.name, times, _fields(dataset, own, cube, own_names), storage)
            shape = own.shape
            pattern.contents, pattern.attributes = _contents(dataset, pattern), dataset.__dict__
            file = File(name, Stamp.of(path), _seconds(dataset, pattern))
        is_small = math.prod(shape) <= _MOST_BLOCKS * block_size()
        is_whole = [size for size in shape if size > 1] == [size for size in cube.shape if size > 1]
        if is_small and is_whole and file.seconds and _has_times(cube, file.seconds) and self._is_new(file, pattern):
            pattern.files.append(file)
            self._patterns = [pattern, *self._patterns]

    def takes(self, name: str, path: object) -> bool:
        """Whether the file follows one of the latest patterns. It is then part of that series."""
        if not (self._patterns and isinstance(path, Path) and start_of(path).startswith((b"CDF", b"\x89HDF"))):
            return False
        with reading_netcdf(), opened(path) as dataset:
            stamp = Stamp.of(path)
            check_sizes(dataset, stamp.size)
            for pattern in self._patterns[:4]:
                if pattern.variable in dataset.variables and _contents(dataset, pattern) == pattern.contents:
                    file, stated = File(name, stamp, _seconds(dataset, pattern)), dataset.__dict__
                    unshared = {
                        key for key, value in pattern.attributes.items() if repr(stated.get(key)) != repr(value)
                    }
                    unshared |= stated.keys() - pattern.attributes.keys()
                    if file.seconds and all(map(_OF_ONE_FILE.search, unshared)) and self._is_new(file, pattern):
                        pattern.files.append(file)
                        pattern.unshared |= unshared
                        return True
        return False

    def stacked(self) -> Iterator[tuple[str, str, Cube]]:
        """Each series of several files as one cube, after the name of its first file and its own."""
        for pattern in (each for each in self._patterns if len(each.files) > 1):
            yield pattern.files[0].name, listing((file.name for file in pattern.files), 1), _stacked(pattern)

    def _is_new(self, file: File, pattern: Pattern) -> bool:
        """A file that repeats a time is read by itself, so that a refusal can name it."""
        parts = [each[0].reshape(pattern.shapes[name]) for name, each in file.seconds.items()]
        parts = parts if not self._is_truth or VALID not in file.seconds else [file.seconds[VALID][0]]
        rows = np.stack(np.broadcast_arrays(*parts), axis=-1).reshape(-1, len(parts))
        keys = {b"%d " % id(pattern) + row.tobytes() for row in rows}
        is_new = self._seen.isdisjoint(keys)
        self._seen |= keys
        return is_new


def _fields(dataset: netCDF4.Dataset, own: Any, cube: Cube, own_names: Mapping[str, list[str]]) -> set[str]:
    sources = {own_names.get(coord.name(), [coord.var_name])[0] for coord in cube.coords()}
    if own.ndim < 2 or not sources <= {*dataset.variables, *dataset.dimensions}:  # one may have come from any variable
        return {own.name}
    return {name for name, each in dataset.variables.items() if each.dimensions == own.dimensions} - sources


def _contents(dataset: netCDF4.Dataset, pattern: Pattern) -> Any:
    """Everything but the times, their units and the values of fields."""
    times: set[Any] = set(pattern.times.values())
    contents: list[Any] = [{name: len(each) for name, each in dataset.dimensions.items()}]
    stated = {name: each.__dict__ for name, each in dataset.variables.items()}
    times |= {stated[name].get("bounds") for name in times if name in stated}
    for name, variable in dataset.variables.items():
        attributes = {key: repr(value) for key, value in stated[name].items() if not (key == "units" and name in times)}
        attributes.pop("actual_range", None)
        is_field = name in pattern.fields
        variable.set_auto_maskandscale(is_field or name in times)
        values = None if is_field or name in times else np.asarray(variable[...])
        contents += [name, variable.dimensions, str(variable.dtype), attributes]
        contents += [] if values is None else [values.tolist() if values.dtype == object else values.tobytes()]
    return contents


def _seconds(dataset: netCDF4.Dataset, pattern: Pattern) -> dict[str, list[np.ndarray]]:
    """Nothing if any time is missing, or needs the calendar."""
    seconds = {}
    for name, own in pattern.times.items():
        stated = dataset[own].__dict__
        arrays = [dataset[each][...] for each in (own, stated.get("bounds")) if each in dataset.variables]
        conversion = _conversion(str(stated.get("units")), stated.get("calendar"), name == LEAD)
        if conversion is None or any(
            np.ma.is_masked(each) or not (np.abs(each.astype(float)) < 9e18).all() for each in arrays
        ):
            return {}
        seconds[name] = [
            np.rint(np.asarray(each, float) * conversion[0] + conversion[1]).astype(np.int64) for each in arrays
        ]
    return seconds


@functools.lru_cache(64)
def _conversion(text: str, calendar: str | None, is_lead: bool) -> tuple[float, float] | None:
    try:
        units = Unit(text, calendar=calendar)
        if months_in(units) or units.is_time_reference() == is_lead:
            return None
        start, after = units.convert(np.arange(2.0), "s") if is_lead else since_epoch(np.arange(2.0), units)
    except (ValueError, InputError):
        return None
    return (round(after - start), start) if after - start >= 1 else None


def _has_times(cube: Cube, seconds: Mapping[str, list[np.ndarray]]) -> bool:
    """Whether loading left them as they are in the file."""
    for name, arrays in seconds.items():
        coord = cube.coord(name)
        conversion = _conversion(str(coord.units), coord.units.calendar, name == LEAD)
        own = [each for each in (coord.points, coord.bounds) if each is not None]
        if not conversion or len(own) != len(arrays) or list(cube.coord_dims(coord)) != sorted(cube.coord_dims(coord)):
            return False
        for ours, theirs in zip(own, arrays, strict=True):
            if not np.array_equal(np.rint(ours.ravel().astype(float) * conversion[0] + conversion[1]), theirs.ravel()):
                return False
    return True


def _stacked(pattern: Pattern) -> Cube:
    like, files = pattern.cube, pattern.files
    parts = [files[span] for span in spans(len(files), block_size() // max(math.prod(like.shape), 2**14))]
    name, rest = unique_name("series"), (0,) * like.ndim
    graph: Any = {
        (name, number, *rest): (
            functools.partial(_read, [file.stamp for file in part], pattern.variable, like.shape, pattern.storage),
        )
        for number, part in enumerate(parts)
    }
    chunks = (tuple(map(len, parts)), *((size,) for size in like.shape))
    cube = Cube(da.Array(graph, name, chunks, meta=np.ma.empty((0, *rest), pattern.storage.value_type)))
    cube.metadata = like.metadata
    for key in pattern.unshared:
        cube.attributes.pop(key, None)
    for coord in like.coords():
        dims = [dim + 1 for dim in like.coord_dims(coord)]
        if coord.name() in pattern.times:
            cube.add_aux_coord(
                _of_every_file(coord, bool(dims), [file.seconds[coord.name()] for file in files]), [0, *dims]
            )
        else:
            (cube.add_dim_coord if coord in like.dim_coords else cube.add_aux_coord)(coord.copy(), dims)
    return cube


def _of_every_file(like: Coord, has_dims: bool, seconds: list[list[np.ndarray]]) -> AuxCoord:
    points, *bounds = (np.stack(each) for each in zip(*seconds, strict=True))
    shape = (len(seconds), *like.shape * has_dims)
    units = Unit("s") if like.name() == LEAD else Unit(EPOCH, like.units.calendar)
    return AuxCoord(
        points.reshape(shape), like.name(), units=units, bounds=bounds[0].reshape(*shape, -1) if bounds else None
    )


def _read(stamps: list[Stamp], variable: str, shape: tuple[int, ...], storage: Storage) -> np.ndarray:
    fields = []
    for stamp in stamps:
        values = StoredVariable(stamp, variable, shape, storage)[...]
        fields.append(stamp.unless_replaced(values).reshape(1, *shape))
    return fields[0] if len(fields) == 1 else np.ma.concatenate(fields)
