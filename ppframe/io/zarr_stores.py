"""Zarr stores of formats 2 and 3, through xarray."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from iris.cube import Cube

from ppframe.errors import InputError
from ppframe.io.netcdf.cubes import chunked
from ppframe.io.xarrays import cubes_of, dataset_of, library

_MARKS = {"zarr.json": 3, ".zgroup": 2, ".zarray": 2}


def zarr_format(path: Path) -> int | None:
    """None if it is no store."""
    return (
        next((version for name, version in _MARKS.items() if (path / name).is_file()), None) if path.is_dir() else None
    )


def read_store(path: Path, *, with_texts: bool = False) -> list[Cube]:
    _check_codecs(path)
    with _using_zarr("read"):
        # Times stay numbers, so that they are read as those of NetCDF are.
        dataset = library("xarray").open_zarr(path.resolve(), decode_times=False, decode_timedelta=False)
        return cubes_of(dataset, with_texts=with_texts)


def write_store(cube: Cube, path: Path, version: int | None) -> None:
    """Each block is written by whichever thread or worker has computed it."""
    with _using_zarr("written"):
        cube, chunks = chunked(cube) if cube.ndim else (cube, [])
        dataset = dataset_of(cube)
        encoding = {next(iter(dataset.data_vars)): {"chunks": tuple(chunks)}} if chunks else {}
        dataset.to_zarr(path, mode="w", zarr_format=version, encoding=encoding)


def _check_codecs(path: Path) -> None:
    """Format 2 lets an array name pickle as its codec, and reading that would run its code."""
    for file in (*path.glob("*/.zarray"), *path.glob(".zmetadata"), *path.glob("*/zarr.json"), *path.glob("zarr.json")):
        try:
            text = json.dumps(json.loads(file.read_bytes()))
        except (OSError, ValueError, RecursionError):
            raise InputError(f"the Zarr store is damaged: {file.relative_to(path)} cannot be read") from None
        if '"pickle"' in text or '"numcodecs.pickle"' in text:
            raise InputError("it holds Python pickles, which could run any code; write its labels as text")


@contextmanager
def _using_zarr(done: str) -> Iterator[None]:
    library("zarr")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*[Cc]onsolidated metadata")
            yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, FileNotFoundError) as error:
        raise InputError(f"the Zarr store cannot be {done}: {str(error).partition('. ')[0]}") from None
