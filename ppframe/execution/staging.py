"""Keeping arrays of (time, value, point) that are needed more than once, or in another order than they come in.

Files hold whole fields, and a fit needs all times at a few points. So what is computed from the files is staged: in
memory if it is small, in a scratch file if not, and on the workers if there is a cluster.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np

from ppframe.execution.blocks import Array, block_size, is_consecutive, is_lazy, lazily, unique_name
from ppframe.execution.cluster import check_reachable, client, cores, persisted
from ppframe.execution.memory import return_freed
from ppframe.execution.scratch import Scratch

#: A NumPy array, a scratch file, or a Dask array that lies on a cluster.
Staged = Any
Index = slice | np.ndarray


def memory_for_staging() -> int:
    return int(dask.config.get("ppframe.held-in-memory", 2**28))


def stage(*arrays: Array, of: int = 1) -> list[Staged]:
    """Compute any lazy arrays and keep them. That is done together, so an input that they share is read once.

    `of` says that they are one of so many such parts, which must share the memory.
    """
    lazy = [array for array in arrays if is_lazy(array)]
    if not lazy:
        return list(arrays)
    kept = iter(persisted(*lazy) if client() else _staged_here(lazy, of))
    return [next(kept) if is_lazy(array) else array for array in arrays]


def _staged_here(lazy: list[da.Array], parts: int) -> list[Staged]:
    """The arrays in memory if they fit, and else in scratch files."""
    fits_in_memory = parts * sum(array.nbytes for array in lazy) <= memory_for_staging()
    allocate = np.empty if fits_in_memory else Scratch
    kept = [allocate(array.shape, array.dtype) for array in lazy]
    return_freed(lazy)
    da.store(lazy, [_Target(each) for each in kept], lock=False, scheduler=_local_scheduler())
    return_freed(lazy)
    return kept


def stays_on_workers(values: int) -> bool:
    """Whether a model of so many values is left on a cluster. One that fits in a block is fetched, and outlasts it."""
    return client() is not None and values > block_size(on_cluster=True)


def keep(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The arrays of a model, computed now: here, or if it `stays_on_workers`, there."""
    if not any(map(is_lazy, arrays.values())):
        return dict(arrays)
    compute: Any = persisted if stays_on_workers(sum(each.size for each in arrays.values())) else dask.compute
    return dict(zip(arrays, compute(*arrays.values()), strict=True))


def fetch(kept: Array) -> np.ndarray:
    """An array from `keep`, in this process's memory."""
    check_reachable(kept)
    return np.asarray(kept)


def peek(array: Array) -> np.ndarray | None:
    """The values if they can be had without computing anything, for a short cut; otherwise None."""
    return None if is_lazy(array) else array


def runs_on_cluster(array: Array) -> bool:
    """Whether work on this array goes to a cluster's workers."""
    return client() is not None and is_lazy(array)


def placed_for(array: Array, user: Array) -> Array:
    """The array where the work on `user` needs it: left as it is for a cluster, and otherwise computed now."""
    return array if runs_on_cluster(user) else np.asarray(array)


def sent_to(array: np.ndarray, kept: Array) -> Array:
    """An input of `map_blocks` that takes the work to a `kept` array: it is lazy if that one stayed on the workers."""
    return lazily(array) if is_lazy(kept) else array


def block_size_for(staged: Staged) -> int:
    """The number of values in a block of work on a staged array."""
    return block_size(on_cluster=is_lazy(staged))


def thin_svd(matrix: Array) -> tuple[Array, np.ndarray]:
    """The left singular vectors and the singular values of a matrix that has few rows."""
    if not is_lazy(matrix):
        vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
        return vectors, values
    # Dask needs every row in a chunk, and in each chunk at least as many columns.
    rows, columns = matrix.shape
    width = max(matrix.chunksize[1], rows)
    count = max(columns // width, 1)
    last_width = columns - width * (count - 1)
    widths = (width,) * (count - 1) + (last_width,)
    vectors, values, _ = da.linalg.svd(matrix.rechunk((-1, widths), method="tasks"))
    vectors, values = persisted(vectors, values)
    return vectors, np.asarray(values)


def by_times(staged: Staged, like: Array = None) -> Array:
    """An array to compute with, in chunks of few times; those of `like` if it has any."""
    if not isinstance(staged, Scratch):
        return staged
    _, values, points = staged.shape
    if is_lazy(like):
        return staged.lazy((like.chunks[0], values, like.chunks[2]))
    cases = max(8 * block_size() // values, 1)
    return staged.lazy((max(cases // points, 1), values, min(cases, points)))


def by_points(staged: Staged) -> Array:
    """An array to compute with, in chunks that have every time."""
    if isinstance(staged, np.ndarray):
        return staged
    times, values, _ = staged.shape
    chunks = (times, values, max(2 * block_size() // (times * values), 1))
    return _in_chunks(staged, chunks)


def _in_chunks(staged: Staged, chunks: tuple[int, int, int]) -> da.Array:
    if isinstance(staged, Scratch):
        return staged.lazy(chunks)
    if is_lazy(staged):
        return staged.rechunk(chunks, method="tasks")
    return lazily(staged, chunks)


def map_series(function: Callable[..., np.ndarray], arrays: Sequence[Staged], shape: tuple[int, int]) -> Array:
    """Apply a function that takes every time of each point, and gives float32 of so many times and values."""
    points = arrays[0].shape[2]
    width = max(8 * block_size() // math.prod(shape), 1)
    if width >= points and all(isinstance(each, np.ndarray) for each in arrays):
        return function(*arrays)
    for_each_core = -(-points // cores())
    chunks = (-1, -1, min(width, for_each_core))
    arguments: list[Any] = []
    for number, array in enumerate(arrays):
        arguments += [_in_chunks(array, chunks), (f"time {number}", f"value {number}", "point")]
    times, values = shape
    return da.blockwise(
        function,
        ("time", "value", "point"),
        *arguments,
        new_axes={"time": times, "value": values},
        concatenate=True,
        name=unique_name("series"),
        meta=np.empty((0, 0, 0), np.float32),
    )


def part_of(staged: Staged, times: np.ndarray, points: Index) -> Array:
    """Those times and points of a staged array. It may be a view, and on a cluster it is lazy."""
    when = as_slice(times)
    if isinstance(when, slice) or isinstance(points, slice) or isinstance(staged, Scratch):
        return staged[when, :, points]
    if is_lazy(staged):  # Dask takes one list of indices at a time
        return staged[when][:, :, points]
    return staged[times[:, None], :, points].transpose(0, 2, 1)


def as_slice(index: np.ndarray) -> Index:
    """The index as a slice if it can be one, which is several times quicker to read."""
    if is_consecutive(index) and index[0] >= 0:
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


def _local_scheduler() -> str:
    """Threads, unless the user has asked for none. Other processes could not write into this one's arrays."""
    if dask.config.get("scheduler", None) in ("synchronous", "sync", "single-threaded"):
        return "synchronous"
    return "threads"


class _Target:
    """Wraps an array that Dask is to store into. Dask would hash, or copy, a bare one."""

    def __init__(self, staged: Staged) -> None:
        self.staged = staged
        self.shape = staged.shape
        self._name = unique_name("target")

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        self.staged[key] = values

    def __dask_tokenize__(self) -> str:
        return self._name
