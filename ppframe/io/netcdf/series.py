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

#: Fewer files than this are read one by one.
_FEWEST_FILES = 8
#: So is a field of more blocks than this.
_MOST_BLOCKS = 1
#: A file is compared with this many of the latest patterns.
_PATTERNS_TRIED = 4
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
    #: What `_fingerprint` gives for each of its files.
    fingerprint: Any = None
    files: list[File] = field(default_factory=list)
    #: The names of the global attributes in which its files differ.
    unshared: set[str] = field(default_factory=set)
    #: The first file's global attributes.
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @functools.cached_property
    def shapes(self) -> dict[str, list[int]]:
        """Of each coordinate of time, to broadcast with the others."""
        shapes = {}
        for name in self.times:
            dims = self.cube.coord_dims(name)
            shapes[name] = [size if dim in dims else 1 for dim, size in enumerate(self.cube.shape)]
        return shapes


class Series:
    """Gathers files as they are opened into series, each of which follows one pattern."""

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
        time_coords = [coord.name() for coord in cube.coords() if is_about_time(coord)]
        times = {coord: own_names.get(coord, [""])[0] for coord in time_coords}
        if not (self._is_wanted and path.is_file() and cube.var_name):
            return
        if cube.ancillary_variables() or cube.cell_measures() or cube.aux_factories or set(times) - {RUN, LEAD, VALID}:
            return
        with reading_netcdf(), opened(path) as dataset:
            if not {cube.var_name, *times.values()} <= dataset.variables.keys():
                return
            own = dataset[cube.var_name]
            if own.__dict__.keys() & RANGE:  # what a range masks is counted file by file
                return
            storage = Storage.of(own.name, own.dtype, own.__dict__, with_range=False)
            fields = _field_variables(dataset, own, cube, own_names)
            pattern = Pattern(cube, own.name, times, fields, storage, attributes=dataset.__dict__)
            pattern.fingerprint = _fingerprint(dataset, pattern)
            shape = own.shape
            file = File(name, Stamp.of(path), _seconds(dataset, pattern))
        is_small = math.prod(shape) <= _MOST_BLOCKS * block_size()
        is_whole = [size for size in shape if size > 1] == [size for size in cube.shape if size > 1]
        if not (is_small and is_whole and file.seconds and _has_times(cube, file.seconds)):
            return
        if self._record_times(file, pattern):
            pattern.files.append(file)
            self._patterns.insert(0, pattern)

    def takes(self, name: str, path: object) -> bool:
        """Whether the file follows one of the latest patterns. It is then part of that series."""
        if not self._patterns or not isinstance(path, Path):
            return False
        if not start_of(path).startswith((b"CDF", b"\x89HDF")):
            return False
        with reading_netcdf(), opened(path) as dataset:
            stamp = Stamp.of(path)
            check_sizes(dataset, stamp.size)
            for pattern in self._patterns[:_PATTERNS_TRIED]:
                if pattern.variable not in dataset.variables or _fingerprint(dataset, pattern) != pattern.fingerprint:
                    continue
                file = File(name, stamp, _seconds(dataset, pattern))
                unshared = _differing_attributes(pattern.attributes, dataset.__dict__)
                may_differ = all(map(_OF_ONE_FILE.search, unshared))
                if file.seconds and may_differ and self._record_times(file, pattern):
                    pattern.files.append(file)
                    pattern.unshared |= unshared
                    return True
        return False

    def stacked(self) -> Iterator[tuple[str, str, Cube]]:
        """For each series of several files: the name of its first file, a name for them all, and their one cube."""
        for pattern in self._patterns:
            names = [file.name for file in pattern.files]
            if len(names) > 1:
                yield names[0], listing(names, 1), _stacked(pattern)

    def _record_times(self, file: File, pattern: Pattern) -> bool:
        """Returns whether all its times are new. A file that repeats one is read alone, so a refusal can name it."""
        if self._is_truth and VALID in file.seconds:
            columns = [file.seconds[VALID][0]]
        else:
            columns = [arrays[0].reshape(pattern.shapes[name]) for name, arrays in file.seconds.items()]
        rows = np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(columns))
        prefix = b"%d " % id(pattern)
        keys = {prefix + row.tobytes() for row in rows}
        is_new = self._seen.isdisjoint(keys)
        self._seen |= keys
        return is_new


def _differing_attributes(first: Mapping[str, Any], other: Mapping[str, Any]) -> set[str]:
    changed = {key for key, value in first.items() if repr(other.get(key)) != repr(value)}
    added = other.keys() - first.keys()
    return changed | added


def _field_variables(dataset: netCDF4.Dataset, own: Any, cube: Cube, own_names: Mapping[str, list[str]]) -> set[str]:
    """The cube's own variable, and any with the same dimensions that gave it no coordinate."""
    sources = {own_names.get(coord.name(), [coord.var_name])[0] for coord in cube.coords()}
    # A coordinate whose source is unknown may have come from any variable.
    if own.ndim < 2 or not sources <= {*dataset.variables, *dataset.dimensions}:
        return {own.name}
    return {name for name, each in dataset.variables.items() if each.dimensions == own.dimensions} - sources


def _fingerprint(dataset: netCDF4.Dataset, pattern: Pattern) -> list[Any]:
    """All that files of a series must share: everything but the times, their units and the values of fields."""
    stated = {name: variable.__dict__ for name, variable in dataset.variables.items()}
    times: set[Any] = set(pattern.times.values())
    times |= {stated[name].get("bounds") for name in times if name in stated}
    sizes = {name: len(dimension) for name, dimension in dataset.dimensions.items()}
    fingerprint: list[Any] = [sizes]
    for name, variable in dataset.variables.items():
        attributes = {key: repr(value) for key, value in stated[name].items()}
        attributes.pop("actual_range", None)
        if name in times:
            attributes.pop("units", None)
        fingerprint += [name, variable.dimensions, str(variable.dtype), attributes]
        may_differ = name in pattern.fields or name in times
        variable.set_auto_maskandscale(may_differ)
        if not may_differ:
            values = np.asarray(variable[...])
            fingerprint.append(values.tolist() if values.dtype == object else values.tobytes())
    return fingerprint


def _seconds(dataset: netCDF4.Dataset, pattern: Pattern) -> dict[str, list[np.ndarray]]:
    """The points and bounds of each coordinate of time. Empty if any time is missing, or needs the calendar."""
    seconds = {}
    for coord, variable in pattern.times.items():
        stated = dataset[variable].__dict__
        names = [name for name in (variable, stated.get("bounds")) if name in dataset.variables]
        arrays = [dataset[name][...] for name in names]
        conversion = _conversion(str(stated.get("units")), stated.get("calendar"), coord == LEAD)
        if conversion is None or any(map(_has_gaps, arrays)):
            return {}
        seconds[coord] = [conversion.to_seconds(array).astype(np.int64) for array in arrays]
    return seconds


def _has_gaps(times: np.ndarray) -> bool:
    """A gap is masked, NaN, or the extreme 64-bit integer that xarray writes."""
    return np.ma.is_masked(times) or not (np.abs(times.astype(float)) < 9e18).all()


class _Conversion(NamedTuple):
    scale: float
    offset: float

    def to_seconds(self, times: np.ndarray) -> np.ndarray:
        return np.rint(np.asarray(times, float) * self.scale + self.offset)


@functools.lru_cache(64)
def _conversion(text: str, calendar: str | None, is_lead: bool) -> _Conversion | None:
    """From these units to seconds. None for months, steps under a second, and units of the wrong kind."""
    try:
        units = Unit(text, calendar=calendar)
        if months_in(units) or units.is_time_reference() == is_lead:
            return None
        zero_and_one = np.arange(2.0)
        zero, one = units.convert(zero_and_one, "s") if is_lead else since_epoch(zero_and_one, units)
    except (ValueError, InputError):
        return None
    step = one - zero
    return _Conversion(round(step), zero) if step >= 1 else None


def _has_times(cube: Cube, seconds: Mapping[str, list[np.ndarray]]) -> bool:
    """Whether loading left the cube's times as they are in the file."""
    for name, in_file in seconds.items():
        coord = cube.coord(name)
        dims = list(cube.coord_dims(coord))
        conversion = _conversion(str(coord.units), coord.units.calendar, name == LEAD)
        in_cube = [array for array in (coord.points, coord.bounds) if array is not None]
        if conversion is None or len(in_cube) != len(in_file) or dims != sorted(dims):
            return False
        for loaded, stored in zip(in_cube, in_file, strict=True):
            if not np.array_equal(conversion.to_seconds(loaded.ravel()), stored.ravel()):
                return False
    return True


def _stacked(pattern: Pattern) -> Cube:
    """The files as one lazy cube, along a new first dimension."""
    like = pattern.cube
    cube = Cube(_lazy_values(pattern))
    cube.metadata = like.metadata
    for key in pattern.unshared:
        cube.attributes.pop(key, None)
    for coord in like.coords():
        dims = [dim + 1 for dim in like.coord_dims(coord)]
        if coord.name() in pattern.times:
            cube.add_aux_coord(_stacked_times(coord, bool(dims), pattern.files), [0, *dims])
        elif coord in like.dim_coords:
            cube.add_dim_coord(coord.copy(), dims)
        else:
            cube.add_aux_coord(coord.copy(), dims)
    return cube


def _lazy_values(pattern: Pattern) -> da.Array:
    """One task reads as many whole files as make a block."""
    shape = pattern.cube.shape
    files_in_a_block = block_size() // max(math.prod(shape), 2**14)
    blocks = [pattern.files[span] for span in spans(len(pattern.files), files_in_a_block)]
    name = unique_name("series")
    zeros = (0,) * len(shape)
    graph: Any = {}
    for number, files in enumerate(blocks):
        stamps = [file.stamp for file in files]
        read = functools.partial(_read, stamps, pattern.variable, shape, pattern.storage)
        graph[name, number, *zeros] = (read,)
    chunks = (tuple(map(len, blocks)), *((size,) for size in shape))
    meta = np.ma.empty((0, *zeros), pattern.storage.value_type)
    return da.Array(graph, name, chunks, meta=meta)


def _stacked_times(like: Coord, has_dims: bool, files: list[File]) -> AuxCoord:
    """One coordinate of time, for all the files."""
    seconds = [file.seconds[like.name()] for file in files]
    points, *any_bounds = (np.stack(arrays) for arrays in zip(*seconds, strict=True))
    shape = (len(files), *like.shape) if has_dims else (len(files),)
    bounds = any_bounds[0].reshape(*shape, -1) if any_bounds else None
    units = Unit("s") if like.name() == LEAD else Unit(EPOCH, like.units.calendar)
    return AuxCoord(points.reshape(shape), like.name(), units=units, bounds=bounds)


def _read(stamps: list[Stamp], variable: str, shape: tuple[int, ...], storage: Storage) -> np.ndarray:
    fields = []
    for stamp in stamps:
        values = StoredVariable(stamp, variable, shape, storage)[...]
        fields.append(stamp.unless_replaced(values).reshape(1, *shape))
    return fields[0] if len(fields) == 1 else np.ma.concatenate(fields)
