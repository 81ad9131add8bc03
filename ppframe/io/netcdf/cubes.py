"""Cubes from and to NetCDF, through Iris."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import dask
import iris
import iris.fileformats.netcdf
import netCDF4
import numpy as np
from dask.array.core import normalize_chunks
from iris.cube import Cube, CubeList
from iris.warnings import IrisUserWarning

from ppframe.cubes.cases import NO_TIME
from ppframe.cubes.form_metadata import UNTITLED
from ppframe.cubes.reading import USED_NAME
from ppframe.errors import InputError, listing
from ppframe.execution.cluster import relayed
from ppframe.execution.laziness import is_written_by_threads, values_in_a_write
from ppframe.io.netcdf.chunks import write_chunks
from ppframe.io.netcdf.coordinates import Variable, file_description, with_every_coordinate
from ppframe.io.netcdf.gaps import heeds_range
from ppframe.io.netcdf.lock import library_path, opened
from ppframe.io.netcdf.naming import OWN_NAMES
from ppframe.io.netcdf.texts import with_text_fields
from ppframe.io.netcdf.variables import masked_axes, read_values, stored_variables
from ppframe.io.stamps import Stamp

_LEAST_CHUNK = 2**14  # values
# Values that were never written take no room, so a small file can declare any size. These are the most values that
# any file may declare, and how many for each byte that a larger one may: well beyond what compression achieves.
_LONGEST, _LARGEST = (1_000_000, 100), (50_000_000, 10_000)
_CLASSIC, _HDF5 = b"CDF", b"\x89HDF"
#: Times are 64-bit integers, as IMPROVER has them. Iris declares CF-1.7, which does not allow those.
CONVENTIONS = "CF-1.9"
_POSITIVE = {"altitude": "up", "height": "up", "depth": "down"}


def is_netcdf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if not start:
        raise InputError("the file is empty")
    return start == _HDF5 or (start[:3] == _CLASSIC and start[3:] in b"\x01\x02\x05")


def read_cubes(path: Path, columns: Mapping[str, str] | None = None, *, with_texts: bool = False) -> list[Cube]:
    """Every field in the file, with lazy data. `columns` is from `--column`; `with_texts` adds text, as codes."""
    if not is_netcdf(path):
        raise InputError("it is not a NetCDF file")
    columns = columns or {}
    with reading_netcdf():
        with opened(path) as dataset:
            stamp = Stamp.of(path)
            check_sizes(dataset, stamp.size)
            _check_not_in_groups(dataset)
            dataset.set_auto_chartostring(False)
            variables = {name: _described(each) for name, each in dataset.variables.items()}
            stored = stored_variables(dataset, stamp, with_range=heeds_range(columns))
            axes = masked_axes(dataset, stored)
            description = file_description(dataset.__dict__)
        cubes = _load_with_iris(path, variables)
        for coord in (coord for cube in cubes for coord in cube.aux_coords if coord.dtype.kind in "OS"):
            coord.points = np.array([_as_text(item) for item in coord.points.flat]).reshape(coord.shape)
        for cube in cubes:
            read_values(cube, stored, axes)
            cube.attributes.update(description)
        if with_texts:
            cubes, variables = with_text_fields(cubes, variables)
        return with_every_coordinate(cubes, variables, columns)


@contextmanager
def reading_netcdf() -> Iterator[None]:
    try:
        with warnings.catch_warnings(), iris.FUTURE.context(datum_support=True):
            # What matters among Iris's complaints is refused later, in our own words.
            warnings.simplefilter("ignore", IrisUserWarning)
            yield
    except InputError:
        raise
    except (OSError, RuntimeError, UnicodeError) as error:
        raise InputError(
            f"the NetCDF file is cut short or damaged ({getattr(error, 'strerror', None) or error})"
        ) from None
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(f"Iris cannot make sense of its metadata ({error})") from None


def _load_with_iris(path: Path, variables: Mapping[str, Variable]) -> list[Cube]:
    """Iris fails on a scalar of text that is not a coordinate, so any such variable is left out."""
    names = [name for name, each in variables.items() if each.dims or each.texts is None]
    wanted = [iris.NameConstraint(var_name=name) for name in names] if len(names) < len(variables) else None
    return list(iris.fileformats.netcdf.load_cubes([library_path(path)], constraints=wanted))


def _check_not_in_groups(dataset: netCDF4.Dataset) -> None:
    """Iris reads only the top of a file."""
    has_field = any(each.ndim and name not in dataset.dimensions for name, each in dataset.variables.items())
    if dataset.groups and not has_field:
        raise InputError(
            f"its fields are within groups ({listing(dataset.groups)}), which are not read; take one out, as with "
            f"xarray.open_dataset(FILE, group={next(iter(dataset.groups))!r}).to_netcdf(NEW_FILE)"
        )


def check_sizes(dataset: netCDF4.Dataset, size: int) -> None:
    """Before any coordinate is read."""
    variables = dataset.variables.values()
    lengths = {name: len(dimension) for name, dimension in dataset.dimensions.items()}
    counts = {each.name: math.prod(lengths[name] for name in each.dimensions) for each in variables}
    if dataset.disk_format == "NETCDF3":  # the library reads zeros past its end, and says nothing
        needed = sum(counts[each.name] * each.dtype.itemsize for each in variables)
        if size < needed:
            raise InputError(f"the NetCDF file is cut short: its data need {needed} bytes, and it has {size}")
    for what, sizes, (least, for_each_byte) in (("dimension", lengths, _LONGEST), ("variable", counts, _LARGEST)):
        for name, count in sizes.items():
            if count > (limit := max(least, for_each_byte * size)):
                raise InputError(
                    f"its {what} {name} has {count:,} values; the limit for a file of {size:,} bytes is {limit:,}"
                )


def _described(variable: netCDF4.Variable) -> Variable:
    attributes, dims = variable.__dict__, variable.dimensions
    if variable.dtype == "S1" and dims:
        encoding = attributes.get("_Encoding", "utf-8")
        return Variable(
            dims[:-1],
            attributes,
            np.char.strip(np.char.decode(netCDF4.chartostring(variable[:], "bytes"), encoding, "replace")),
        )
    return Variable(dims, attributes, np.array(variable[...], str) if variable.dtype is str else None)


def _as_text(item: object) -> str:
    return item.decode() if isinstance(item, bytes) else str(item)


def write_cubes(cubes: Sequence[Cube], path: Path) -> None:
    cubes = [_savable(cube) for cube in cubes]
    chunks = None
    is_large = len(cubes) == 1 and is_written_by_threads(math.prod(cubes[0].shape))
    if is_large:
        _with_only_fields_lazy(cubes[0])
    if len(cubes) == 1 and cubes[0].ndim:
        cubes[0], chunks = chunked(cubes[0])
    else:  # Iris would give them all the same chunks
        cubes = [_in_blocks(cube, _usual_chunks(cube))[0] if cube.has_lazy_data() else cube for cube in cubes]
    lazy = [each for cube in cubes for each in (cube, *cube.ancillary_variables()) if each.has_lazy_data()]
    try:
        with relayed([each.lazy_data() for each in lazy]) as arrays, iris.FUTURE.context(save_split_attrs=True):
            for each, array in zip(lazy, arrays, strict=True):
                each.data = array
            settings: Any = {"zlib": True, "complevel": 1, "chunksizes": chunks, "compute": not is_large}
            # Without the attribute, xarray would read a gap as 1e37.
            settings["fill_value"] = [
                netCDF4.default_fillvals[each.dtype.str[1:]] if each.dtype.kind == "f" else None for each in cubes
            ]
            filling = iris.fileformats.netcdf.save(CubeList(cubes), library_path(path), **settings)
            if is_large and not write_chunks(path, lazy):
                dask.compute(filling)
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(f"{error}; the disk may be full, or an input file damaged") from error


def _with_only_fields_lazy(cube: Cube) -> None:
    """So that Iris writes all else at once. Reading an array makes it real."""
    cube.data = cube.lazy_data()
    for coord in (*cube.dim_coords, *cube.aux_coords):
        _ = coord.points, coord.bounds
    for measure in cube.cell_measures():
        _ = measure.data


def chunked(cube: Cube) -> tuple[Cube, list[int]]:
    """Chunks for the file, and the cube cut to match: a chunk that is written in parts is compressed each time."""
    cube, blocks = _in_blocks(cube, cube.lazy_data().chunks) if cube.has_lazy_data() else (cube, cube.shape)
    # A chunk is a plane of a grid, or as many dimensions of a smaller field as make a like size.
    chunks = list(blocks)
    for dim in range(cube.ndim - 1):
        if math.prod(chunks[dim + 1 :]) >= _LEAST_CHUNK:
            chunks[dim] = 1
    return cube, chunks


def _in_blocks(cube: Cube, like: Any) -> tuple[Cube, tuple[int, ...]]:
    """The lazy cube in equal blocks that follow some chunks, and their shape."""
    lazy = cube.lazy_data()
    chunks = normalize_chunks("auto", lazy.shape, values_in_a_write(), np.int8, previous_chunks=like)
    blocks = tuple(map(max, chunks))
    cube = cube.copy(lazy.rechunk(blocks, method="tasks"))
    for flags in cube.ancillary_variables():
        if flags.has_lazy_data():
            flags.data = flags.lazy_data().rechunk(tuple(blocks[dim] for dim in flags.cube_dims(cube)), method="tasks")
    return cube, blocks


def _usual_chunks(cube: Cube) -> tuple[int, ...]:
    """Those that the NetCDF library chooses by itself."""
    with opened(Path("chunks"), "w", memory=0) as dataset:
        dims = [dataset.createDimension(f"dim{number}", size) for number, size in enumerate(cube.shape)]
        chunks = dataset.createVariable("values", cube.dtype, dims, zlib=True).chunking()
        return tuple(chunks) if isinstance(chunks, list) else cube.shape


def _savable(cube: Cube) -> Cube:
    """A copy that shares the data. Iris writes text as ASCII only, but passes bytes through."""
    cube = cube.copy(cube.core_data())
    cube.attributes.pop(OWN_NAMES, None)
    for coord in cube.aux_coords:
        if coord.dtype.kind == "U" and not "".join(coord.points.flat).isascii():
            coord.points = np.char.encode(coord.points, "utf-8")
    return cube


def add_cf_attributes(path: Path) -> None:
    """Add what a file lacks. Nothing that it states is changed, but for the version of CF."""
    with opened(path, "a") as dataset:
        dataset.Conventions = CONVENTIONS
        for name, value in {"title": UNTITLED, "history": f"written by ppframe {version('ppframe')}"}.items():
            if name not in dataset.ncattrs():
                dataset.setncattr(name, value)
        for variable in dataset.variables.values():
            direction = _POSITIVE.get(getattr(variable, "standard_name", ""))
            if direction and "positive" not in variable.ncattrs():
                variable.positive = direction
        if USED_NAME in dataset.variables:  # Iris states no mark for its gaps, and xarray then cannot open the file
            dataset[USED_NAME].missing_value = dataset[USED_NAME].dtype.type(NO_TIME)
