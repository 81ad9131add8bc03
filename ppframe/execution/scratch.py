"""Arrays of (time, value, point) that are too large to hold in memory."""

import contextlib
import tempfile
import threading
from collections.abc import Iterator
from typing import Any

import dask
import dask.array as da
import numpy as np

from ppframe.errors import InputError
from ppframe.execution.blocks import unique_name


class Scratch:
    """An array in a file without a name, which goes when the array or the process does.

    The file is not mapped into memory, since its pages would then count as the process's own.
    """

    ndim = 3

    def __init__(self, shape: tuple[int, int, int], dtype: np.dtype) -> None:
        self.shape = shape
        self.dtype = dtype
        self._lock = threading.Lock()
        self._folder = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        try:
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        except OSError as error:
            raise self._unwritable(error) from None

    def __del__(self) -> None:
        with contextlib.suppress(AttributeError, OSError):
            self._file.close()

    def lazy(self, chunks: tuple[Any, ...]) -> da.Array:
        meta = np.empty((0, 0, 0), self.dtype)
        return da.from_array(self, chunks, name=unique_name("scratch"), fancy=False, meta=meta)

    def __setitem__(self, key: tuple[slice, slice, slice], block: np.ndarray) -> None:
        block = np.ascontiguousarray(block, self.dtype)
        try:
            with self._lock:
                for row in self._rows(key, block):
                    self._file.write(row)
                self._file.flush()
        except OSError as error:
            raise self._unwritable(error) from None

    def __getitem__(self, key: tuple[Any, Any, Any]) -> np.ndarray:
        times, values, points = (slice(each, each + 1) if isinstance(each, int) else each for each in key)
        if isinstance(points, slice) and points.step in (None, 1):
            block = self._read((times, values, points))
        else:  # scattered points are picked from the span that holds them all
            wanted = np.arange(self.shape[2])[points]
            span = slice(wanted.min(), wanted.max() + 1)
            block = self._read((times, values, span))[:, :, wanted - span.start]
        single_axes = tuple(axis for axis, each in enumerate(key) if isinstance(each, int))
        return block.squeeze(single_axes)

    def _read(self, key: tuple[Any, Any, slice]) -> np.ndarray:
        block = np.empty([len(each) for each in self._ranges(key)], self.dtype)
        with self._lock:
            for row in self._rows(key, block):
                self._file.readinto(row)
        return block

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process cannot open the file, so it gets the values."""
        return np.asarray, (self[:, :, :],)

    def __dask_tokenize__(self) -> int:
        return id(self)

    def _ranges(self, key: tuple[Any, ...]) -> list[Any]:
        return [
            range(size)[each] if isinstance(each, slice) else each for each, size in zip(key, self.shape, strict=True)
        ]

    def _rows(self, key: tuple[Any, ...], block: np.ndarray) -> Iterator[Any]:
        """Yield each row of points in the block, after moving the file to where that row is stored."""
        if not block.size:
            return
        times, values, points = self._ranges(key)
        for time, field in zip(times, block, strict=False):
            for value, row in zip(values, field, strict=True):
                row_number = int(time) * self.shape[1] + value
                self._file.seek((row_number * self.shape[2] + points[0]) * self.dtype.itemsize)
                yield row

    def _unwritable(self, error: OSError) -> InputError:
        advice = "set TMPDIR to a folder with more room"
        return InputError(f"a scratch file cannot be written in {self._folder}: {error.strerror}; {advice}")
