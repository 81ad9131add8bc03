"""Cubes from and to NetCDF, through Iris."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import iris
import iris.fileformats.netcdf
import netCDF4
import numpy as np
from dask.array.core import normalize_chunks
from iris.cube import Cube, CubeList
from iris.warnings import IrisUserWarning

from ppframe.errors import InputError

_WRITTEN_AT_ONCE = 2**26  # bytes
_LEAST_CHUNK = 2**14  # values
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
        _check_length(path)
        with warnings.catch_warnings(), iris.FUTURE.context(datum_support=True):
            # What matters among Iris's complaints is refused later, in our own words.
            warnings.simplefilter("ignore", IrisUserWarning)
            cubes = list(iris.fileformats.netcdf.load_cubes([str(path.resolve())]))
            for coord in (coord for cube in cubes for coord in cube.aux_coords if coord.dtype.kind in "OS"):
                coord.points = np.array([_as_text(item) for item in coord.points.flat]).reshape(coord.shape)
    except (OSError, RuntimeError, UnicodeError) as error:
        raise InputError(
            f"the NetCDF file is cut short or damaged ({getattr(error, 'strerror', None) or error})"
        ) from None
    return cubes


def _check_length(path: Path) -> None:
    """The library reads zeros past the end of a classic file, and says nothing."""
    with path.open("rb") as file:
        if file.read(3) != _CLASSIC:
            return
    with netCDF4.Dataset(path.resolve()) as dataset:
        needed = sum(variable.size * variable.dtype.itemsize for variable in dataset.variables.values())
    if path.stat().st_size < needed:
        raise InputError(
            f"the NetCDF file is cut short: its data need {needed} bytes, and it has {path.stat().st_size}"
        )


def _as_text(item: object) -> str:
    return item.decode() if isinstance(item, bytes) else str(item)


def write_cubes(cubes: Sequence[Cube], path: Path) -> None:
    cubes, chunks = [_savable(cube) for cube in cubes], None
    if len(cubes) == 1 and cubes[0].ndim:
        cubes[0], chunks = _chunked(cubes[0])
    try:
        with iris.FUTURE.context(save_split_attrs=True):
            iris.fileformats.netcdf.save(CubeList(cubes), str(path), zlib=True, complevel=1, chunksizes=chunks)
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(f"{error}; the disk may be full, or an input file damaged") from error


def _chunked(cube: Cube) -> tuple[Cube, list[int]]:
    """Chunks for the file, and the cube cut to match: a chunk that is written in parts is compressed each time."""
    blocks = cube.shape
    if cube.has_lazy_data():
        lazy = cube.lazy_data()
        regular = normalize_chunks("auto", lazy.shape, _WRITTEN_AT_ONCE, lazy.dtype, previous_chunks=lazy.chunks)
        blocks = tuple(max(sizes) for sizes in regular)
        cube = cube.copy(lazy.rechunk(blocks))
        for flags in cube.ancillary_variables():
            if flags.has_lazy_data():
                flags.data = flags.lazy_data().rechunk(tuple(blocks[dim] for dim in flags.cube_dims(cube)))
    # A chunk is a plane of a grid, or as many dimensions of a smaller field as make a like size.
    chunks = list(blocks)
    for dim in range(cube.ndim - 1):
        if math.prod(chunks[dim + 1 :]) >= _LEAST_CHUNK:
            chunks[dim] = 1
    return cube, chunks


def _savable(cube: Cube) -> Cube:
    """Iris writes text as ASCII only, but passes bytes through."""
    accented = [c.name() for c in cube.aux_coords if c.dtype.kind == "U" and not "".join(c.points.flat).isascii()]
    if accented:
        cube = cube.copy(cube.core_data())
        for coord in map(cube.coord, accented):
            coord.points = np.char.encode(coord.points, "utf-8")
    return cube
