"""Zarr stores of formats 2 and 3, through xarray."""

import functools
import itertools
import json
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from iris.cube import Cube

from ppframe.errors import InputError, listing
from ppframe.io.netcdf.cubes import chunked
from ppframe.io.stamps import Stamp
from ppframe.io.xarray_values import UnreadVariable
from ppframe.io.xarrays import cubes_of, dataset_of, library

_MARKS = {"zarr.json": 3, ".zgroup": 2, ".zarray": 2}
#: The files that describe a group or an array, and one that macOS leaves in any folder.
_METADATA = (*_MARKS, ".zattrs", ".zmetadata", ".DS_Store")
_CHUNK_NAME = re.compile(r"c|(c[./])?\d+([./]\d+)*")
#: The attributes by which an array says that others belong to it.
_REFERENCES = ("coordinates", "bounds", "ancillary_variables", "grid_mapping", "cell_measures")
#: The bytes of a Blosc chunk that give its whole length.
_BLOSC_LENGTH = slice(12, 16)


def zarr_format(path: Path) -> int | None:
    """None if it is no store."""
    return (
        next((version for name, version in _MARKS.items() if (path / name).is_file()), None) if path.is_dir() else None
    )


def read_store(path: Path, columns: Mapping[str, str], *, with_texts: bool = False) -> list[Cube]:
    _check_codecs(path)
    stamp = Stamp.of(path)
    with _using_zarr("read"):
        # Nothing is decoded here, so that values and times are read as those of NetCDF are.
        undecoded = dict.fromkeys(("mask_and_scale", "decode_times", "decode_timedelta"), False)
        dataset = library("xarray").open_zarr(stamp.path, chunks=None, create_default_indexes=False, **undecoded)
        if not dataset.data_vars and (groups := [each.name for each in sorted(path.iterdir()) if _is_group(each)]):
            raise InputError(f"its fields are within groups ({listing(groups)}); give one, such as {path / groups[0]}")
        for name, variable in dataset.variables.items():
            unread = UnreadVariable(variable.copy(deep=False), name, stamp, _length_check(stamp.path / name))
            is_numeric_field = name in dataset.data_vars and variable.ndim and variable.dtype.kind in "iuf"
            if is_numeric_field:
                variable.data = unread.lazy(tuple(variable.encoding["preferred_chunks"].values()))
            else:
                variable.data = unread[(slice(None),) * variable.ndim]
        return cubes_of(dataset, columns, with_texts=with_texts)


def _length_check(folder: Path) -> Any:
    """For an array that Blosc has packed. That reads past the end of a chunk that is cut short, and may not notice."""
    array = library("zarr").open_array(folder, mode="r")
    is_blosc = any("blosc" in type(codec).__name__.lower() for codec in array.compressors[-1:])
    return functools.partial(_check_lengths, folder, array.metadata) if is_blosc and not array.shards else None


def _check_lengths(folder: Path, metadata: Any, key: tuple[Any, ...]) -> None:
    numbers = []
    # An array of characters has one more dimension in the store.
    key += (slice(None),) * (len(metadata.shape) - len(key))
    for size, chunk, wanted in zip(metadata.shape, metadata.chunks, key, strict=True):
        numbers.append(np.unique(np.arange(size)[wanted] // chunk).tolist())
    for place in itertools.product(*numbers):
        file = folder / metadata.encode_chunk_key(place)
        if file.exists():
            with file.open("rb") as stream:
                header = stream.read(_BLOSC_LENGTH.stop)
            if file.stat().st_size < max(int.from_bytes(header[_BLOSC_LENGTH], "little"), _BLOSC_LENGTH.stop):
                raise ValueError(f"{file.relative_to(folder.parent)} is shorter than its header says")


def check_replaceable(path: Path) -> None:
    """An output replaces a store whole, so that may hold one field and what belongs to it, and nothing else."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    if not zarr_format(path):
        raise InputError("it exists and is not a Zarr store")
    entries = [each for each in sorted(path.iterdir()) if each.name not in _METADATA]
    arrays = [each for each in entries if zarr_format(each) and not _is_group(each)]
    others = [f"the group {each.name}" if _is_group(each) else each.name for each in entries if each not in arrays]
    for array in arrays:
        files = (each for each in array.rglob("*") if each.name not in _METADATA and not each.is_dir())
        others += [str(each.relative_to(path)) for each in files if not _is_chunk(each, array)]
    if len(fields := _fields_among(arrays)) > 1:
        others += [f"the field {name}" for name in fields]
    if others:
        raise InputError(f"replacing this Zarr store would delete {listing(others)}; write to another path")


def _is_chunk(file: Path, array: Path) -> bool:
    return bool(_CHUNK_NAME.fullmatch(file.relative_to(array).as_posix()))


def _is_group(path: Path) -> bool:
    return (path / ".zgroup").is_file() or _json(path / "zarr.json").get("node_type") == "group"


def _fields_among(arrays: list[Path]) -> list[str]:
    """The names of those that are neither scalars nor coordinates, bounds or flags."""
    names = []
    belonging: set[str] = set()
    for array in arrays:
        metadata = _json(array / "zarr.json")
        attributes = metadata.get("attributes") or _json(array / ".zattrs")
        dims = metadata.get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS") or []
        belonging.update(dims)
        for reference in _REFERENCES:
            belonging.update(str(attributes.get(reference, "")).split())
        if dims:
            names.append(array.name)
    return [name for name in names if name not in belonging]


def _json(file: Path) -> dict[str, Any]:
    """Empty if the file is absent or damaged."""
    try:
        return dict(json.loads(file.read_bytes()))
    except (OSError, ValueError, TypeError, RecursionError):
        return {}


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
