"""Compressing a file's chunks on every core.

The NetCDF library compresses as it writes, under the lock, and that is most of the time of a large result. HDF5,
which it brings along, also takes chunks that are compressed already. netCDF4 does not offer that, so HDF5 is called
through ctypes; where it cannot be reached, the library writes as usual.
"""

import ctypes
import functools
import itertools
import zlib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import dask.array as da
import netCDF4
import numpy as np

from ppframe.io.netcdf.lock import LOCK, library_path, opened

_ID = ctypes.c_int64
_TO_WRITE = 1
_SIGNATURES = {
    "H5Fopen": (_ID, [ctypes.c_char_p, ctypes.c_uint, _ID]),
    "H5Dopen2": (_ID, [_ID, ctypes.c_char_p, _ID]),
    "H5Dwrite_chunk": (ctypes.c_int, [_ID, _ID, ctypes.c_uint32, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_char_p]),
    "H5Dclose": (ctypes.c_int, [_ID]),
    "H5Fclose": (ctypes.c_int, [_ID]),
}


def write_chunks(path: Path, fields: Sequence[Any]) -> bool:
    """Fill the empty variables of a cube and of its flags. If that cannot be done in this way, nothing is done."""
    with opened(path) as dataset:
        variables = [_Variable.of(field, dataset, path) for field in fields]
    if not (_hdf5() and all(variables)):
        return False
    da.store([field.lazy_data() for field in fields], variables, lock=False)
    return True


@dataclass(frozen=True)
class _Variable:
    """What Dask stores blocks in."""

    path: Path
    name: str
    fill: np.generic
    chunks: Sequence[int]
    filters: Mapping[str, Any]

    @classmethod
    def of(cls, field: Any, dataset: netCDF4.Dataset, path: Path) -> Self | None:
        """None unless the field is plainly one variable, and each of its blocks is made of whole chunks."""
        found = [
            each
            for name, each in dataset.variables.items()
            if field.name() in (name, *map(each.__dict__.get, ("standard_name", "long_name")))
            and (each.shape, each.dtype) == (field.shape, field.dtype)
            and name not in dataset.dimensions
        ]
        if len(found) != 1 or field.dtype.kind not in "iuf":
            return None
        (own,) = found
        chunks: Any = own.chunking() if own.filters()["zlib"] else []
        for block_sizes, chunk_size in zip(field.lazy_data().chunks, chunks, strict=False):
            if any(size % chunk_size for size in block_sizes[:-1]):
                return None
        fill = own.__dict__.get("_FillValue", netCDF4.default_fillvals[field.dtype.str[1:]])
        return cls(path, own.name, field.dtype.type(fill), chunks, own.filters())

    def __setitem__(self, where: tuple[slice, ...], block: np.ndarray) -> None:
        if not self.chunks:
            with opened(self.path, "r+") as dataset:
                dataset[self.name][where] = block
            return
        starts = [range(0, length, size) for length, size in zip(block.shape, self.chunks, strict=True)]
        corners = list(itertools.product(*starts))
        packed = [self._packed(block, corner) for corner in corners]
        offsets = np.add(corners, [each.start for each in where]).astype(np.uint64)
        with LOCK, ExitStack() as stack:
            file = _call("H5Fopen", library_path(self.path).encode(), _TO_WRITE, 0)
            stack.callback(_call, "H5Fclose", file)
            variable = _call("H5Dopen2", file, self.name.encode(), 0)
            stack.callback(_call, "H5Dclose", variable)
            for offset, chunk in zip(offsets, packed, strict=True):
                _call("H5Dwrite_chunk", variable, 0, 0, offset.ctypes.data, len(chunk), chunk)

    def _packed(self, block: np.ndarray, corner: tuple[int, ...]) -> bytes:
        """The chunk that starts at a corner, as HDF5's filters would store it. One at the edge is padded."""
        ends = np.add(corner, self.chunks)
        values = block[tuple(map(slice, corner, ends))]
        chunk = np.zeros(self.chunks, self.fill.dtype)
        chunk[tuple(map(slice, values.shape))] = np.ma.filled(values, self.fill)
        raw = chunk.reshape(-1, 1).view(np.uint8)
        if self.filters["shuffle"]:  # every value's first byte, then every second, and so on
            raw = raw.T
        return zlib.compress(np.ascontiguousarray(raw).data, self.filters["complevel"])


def _call(function: str, *arguments: Any) -> int:
    if (result := getattr(_hdf5(), function)(*arguments)) < 0:
        raise OSError(f"HDF5's {function} failed; the disk may be full")
    return result


@functools.cache
def _hdf5() -> Any:
    """None on a system where it cannot be reached through netCDF4's own module."""
    try:
        library = ctypes.CDLL(netCDF4._netCDF4.__file__)  # type: ignore[attr-defined]
        for name, (result, arguments) in _SIGNATURES.items():
            function = getattr(library, name)
            function.restype, function.argtypes = result, arguments
    except (OSError, AttributeError):
        return None
    return library
