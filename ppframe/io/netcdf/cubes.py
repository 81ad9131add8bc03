"""Cubes from and to NetCDF, through Iris."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import iris
import iris.fileformats.netcdf
import netCDF4
import numpy as np
from dask.array.core import normalize_chunks
from iris.coords import AuxCoord, DimCoord
from iris.cube import Cube, CubeList
from iris.warnings import IrisUserWarning

from ppframe.cubes.aliases import LEAD_ALIASES, MEMBER_ALIASES
from ppframe.errors import InputError
from ppframe.execution.blocks import block_size
from ppframe.execution.cluster import client, relayed
from ppframe.io.netcdf.gaps import needs_care, with_gaps_read
from ppframe.io.netcdf.lock import library_path, opened

# Iris opens the file for each write, so it is given this many blocks at once, unless they come from a cluster.
_BLOCKS_AT_ONCE = 16
_LEAST_CHUNK = 2**14  # values
# Values that were never written take no room, so a small file can declare any size. These are the most values that
# any file may declare, and how many for each byte that a larger one may: well beyond what compression achieves.
_LONGEST, _LARGEST = (1_000_000, 100), (50_000_000, 10_000)
_CLASSIC, _HDF5 = b"CDF", b"\x89HDF"


def is_netcdf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if not start:
        raise InputError("the file is empty")
    return start == _HDF5 or (start[:3] == _CLASSIC and start[3:] in b"\x01\x02\x05")


def read_cubes(path: Path) -> list[Cube]:
    """Every field in the file, with lazy data."""
    if not is_netcdf(path):
        raise InputError("it is not a NetCDF file")
    try:
        member_dims, time_is_vague, has_encoded_text, with_gaps = _survey(path)
        with warnings.catch_warnings(), iris.FUTURE.context(datum_support=True):
            # What matters among Iris's complaints is refused later, in our own words.
            warnings.simplefilter("ignore", IrisUserWarning)
            cubes = list(iris.fileformats.netcdf.load_cubes([library_path(path)]))
            cubes = _with_labels(cubes, path) if has_encoded_text else cubes
            for coord in (coord for cube in cubes for coord in cube.aux_coords if coord.dtype.kind in "OS"):
                coord.points = np.array([_as_text(item) for item in coord.points.flat]).reshape(coord.shape)
    except InputError:
        raise
    except (OSError, RuntimeError, UnicodeError) as error:
        raise InputError(
            f"the NetCDF file is cut short or damaged ({getattr(error, 'strerror', None) or error})"
        ) from None
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(f"Iris cannot make sense of its metadata ({error})") from None
    for cube in cubes:
        if cube.var_name in with_gaps:
            with_gaps_read(cube, path, with_gaps[cube.var_name])
        for each in (cube, *cube.ancillary_variables()):
            if each.has_lazy_data() and each.dtype.kind in "iu" and each.dtype.itemsize < 4:
                each.data = each.lazy_data().map_blocks(_with_fill_value, meta=each.lazy_data())
        if (dim := member_dims.get(cube.var_name)) is not None and not cube.coords(dimensions=dim):
            cube.add_dim_coord(DimCoord(np.arange(cube.shape[dim], dtype=np.int32), "realization", units="1"), dim)
        for coord in cube.coords(var_name="time") if time_is_vague else ():
            coord.standard_name = None
    return cubes


def _survey(path: Path) -> tuple[dict[str, int], bool, bool, dict[str, Any]]:
    """Check the sizes before Iris reads any coordinate, and note four things that it loses.

    They are each variable's dimension that only its name marks as members; whether `time` stands beside a lead
    with no standard name to say which time it is, as Iris would give it one; whether there are labels as xarray
    writes them; and the attributes of each variable whose gaps need care.
    """
    size = path.stat().st_size
    with opened(path) as dataset:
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
        member_dims = {
            each.name: dim
            for each in variables
            for dim, name in enumerate(each.dimensions)
            if name.lower() in MEMBER_ALIASES and name not in dataset.variables
        }
        is_bare = "time" in counts and "standard_name" not in dataset["time"].ncattrs()
        has_lead = any({each.name, getattr(each, "standard_name", "")} & set(LEAD_ALIASES) for each in variables)
        with_gaps = {each.name: each.__dict__ for each in variables if needs_care(each)}
        return member_dims, is_bare and has_lead, any(map(_is_label, variables)), with_gaps


def _is_label(variable: netCDF4.Variable) -> bool:
    """An array of characters that Iris does not take for a coordinate, or cannot decode."""
    is_own = variable.ndim == 2 and variable.dimensions[0] == variable.name
    return variable.dtype == "S1" and variable.ndim > 0 and (is_own or "_Encoding" in variable.ncattrs())


def _with_labels(cubes: list[Cube], path: Path) -> list[Cube]:
    """Text is never a field. It labels those that have its dimensions."""
    with opened(path) as dataset:
        dataset.set_auto_chartostring(False)
        labels = {name: each for name, each in dataset.variables.items() if _is_label(each)}
        cubes = [cube for cube in cubes if cube.var_name not in labels]
        for name, label in labels.items():
            texts = np.char.strip(netCDF4.chartostring(label[:], getattr(label, "_Encoding", "utf-8")))
            attributes = {key: label.getncattr(key) for key in label.ncattrs() if key == "cf_role"}
            for cube in (cube for cube in cubes if not cube.coords(var_name=name)):
                dims = dataset[cube.var_name].dimensions
                if set(own := label.dimensions[:-1]) <= set(dims):
                    coord = AuxCoord(texts, var_name=name, attributes=attributes)
                    cube.add_aux_coord(coord, [dims.index(dim) for dim in own])
    return cubes


def _with_fill_value(block: np.ndarray) -> np.ndarray:
    """NumPy's own is too large for small integers, and an array that has it cannot be sent within a cluster."""
    return np.ma.masked_array(np.ma.getdata(block), np.ma.getmask(block), fill_value=0)


def _as_text(item: object) -> str:
    return item.decode() if isinstance(item, bytes) else str(item)


def write_cubes(cubes: Sequence[Cube], path: Path) -> None:
    cubes, chunks = [_savable(cube) for cube in cubes], None
    if len(cubes) == 1 and cubes[0].ndim:
        cubes[0], chunks = _chunked(cubes[0])
    else:  # Iris would give them all the same chunks
        cubes = [_in_blocks(cube, _usual_chunks(cube))[0] if cube.has_lazy_data() else cube for cube in cubes]
    lazy = [each for cube in cubes for each in (cube, *cube.ancillary_variables()) if each.has_lazy_data()]
    try:
        with relayed([each.lazy_data() for each in lazy]) as arrays, iris.FUTURE.context(save_split_attrs=True):
            for each, array in zip(lazy, arrays, strict=True):
                each.data = array
            iris.fileformats.netcdf.save(CubeList(cubes), library_path(path), zlib=True, complevel=1, chunksizes=chunks)
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(f"{error}; the disk may be full, or an input file damaged") from error


def _chunked(cube: Cube) -> tuple[Cube, list[int]]:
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
    lazy, most = cube.lazy_data(), block_size(on_cluster=True) if client() else _BLOCKS_AT_ONCE * block_size()
    blocks = tuple(map(max, normalize_chunks("auto", lazy.shape, most, np.int8, previous_chunks=like)))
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
    for coord in cube.aux_coords:
        if coord.dtype.kind == "U" and not "".join(coord.points.flat).isascii():
            coord.points = np.char.encode(coord.points, "utf-8")
    return cube
