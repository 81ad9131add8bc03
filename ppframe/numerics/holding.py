"""Keeping arrays of (time, value, point) that are needed more than once, or in another order than they come in.

Files hold whole fields, and a fit needs all times at a few points. So what is computed from the files is held: in
memory if it is small, in a scratch file if not, and on the workers if there is a cluster.
"""

from collections.abc import Mapping
from typing import Any

import dask
import dask.array as da
import numpy as np

from ppframe.numerics.blocks import Array, block_size, is_lazy, unique_name
from ppframe.numerics.cluster import client, persisted
from ppframe.numerics.scratch import Scratch

#: A NumPy array, a scratch file, or a Dask array that lies on a cluster.
Held = Any
Index = slice | np.ndarray


def memory_for_holding() -> int:
    return int(dask.config.get("ppframe.held-in-memory", 2**28))


def hold(*arrays: Array, of: int = 1) -> list[Held]:
    """They are computed together, so an input that they share is read once. Those in memory stay as they are.

    `of` says that they are one of so many such parts, which must share the memory.
    """
    if not (lazy := [array for array in arrays if is_lazy(array)]):
        return list(arrays)
    if client():
        kept: list[Held] = persisted(*lazy)
    else:
        small = of * sum(array.nbytes for array in lazy) <= memory_for_holding()
        kept = [(np.empty if small else Scratch)(array.shape, array.dtype) for array in lazy]
        da.store(lazy, [_Target(each) for each in kept], lock=False, scheduler=_local_scheduler())
    remaining = iter(kept)
    return [next(remaining) if is_lazy(array) else array for array in arrays]


def stays_on_workers(values: int) -> bool:
    """Whether a model of so many values does. One that is no more than a block comes here, and outlasts the cluster."""
    return client() is not None and values > block_size(on_cluster=True)


def keep(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The arrays of a model, computed now: here, or if it `stays_on_workers`, there."""
    if not any(map(is_lazy, arrays.values())):
        return dict(arrays)
    compute: Any = persisted if stays_on_workers(sum(each.size for each in arrays.values())) else dask.compute
    return dict(zip(arrays, compute(*arrays.values()), strict=True))


def by_times(held: Held, like: Array = None) -> Array:
    """An array to compute with, in chunks of few times; those of `like` if it has any."""
    if not isinstance(held, Scratch):
        return held
    _, values, points = held.shape
    cases = max(8 * block_size() // values, 1)
    when, where = like.chunks[::2] if is_lazy(like) else (max(cases // points, 1), min(cases, points))
    return held.lazy((when, values, where))


def by_points(held: Held) -> Array:
    """An array to compute with, in chunks that have every time."""
    if isinstance(held, np.ndarray):
        return held
    times, values, _ = held.shape
    chunks = (times, values, max(2 * block_size() // (times * values), 1))
    return held.lazy(chunks) if isinstance(held, Scratch) else held.rechunk(chunks, method="tasks")


def part_of(held: Held, times: np.ndarray, points: Index) -> Array:
    """It may be a view. On a cluster it is lazy."""
    when = as_slice(times)
    if isinstance(when, slice) or isinstance(points, slice) or isinstance(held, Scratch):
        return held[when, :, points]
    return held[when][:, :, points] if is_lazy(held) else held[times[:, None], :, points].transpose(0, 2, 1)


def as_slice(index: np.ndarray) -> Index:
    """A slice is several times quicker to read than a list."""
    if len(index) and index[0] >= 0 and index[-1] - index[0] == len(index) - 1 and (np.diff(index) == 1).all():
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


def _local_scheduler() -> str:
    """Other processes could not write into this one's arrays."""
    return (
        "synchronous" if dask.config.get("scheduler", None) in ("synchronous", "sync", "single-threaded") else "threads"
    )


class _Target:
    """Dask would hash, or copy, a bare array that it is to store into."""

    def __init__(self, held: Held) -> None:
        self.held, self.shape, self._name = held, held.shape, unique_name("target")

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        self.held[key] = values

    def __dask_tokenize__(self) -> str:
        return self._name
