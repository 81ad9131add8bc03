"""Doing one thing to an array, whether it is in memory or lazy, so that the other layers need not ask which it is.

What is in memory is worked on now. What is lazy stays lazy, and is worked on when its chunks are computed.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np

from ppframe.execution.blocks import Array, block_size, is_lazy, run_blocks, spans, unique_name
from ppframe.execution.cluster import client, lies_on_cluster, local_cores
from ppframe.execution.findings import report_findings
from ppframe.execution.staging import by_times, stage, stays_on_workers

Function = Callable[..., np.ndarray]
#: A piece of an array from `chunks_in_order`: a NumPy array, or Dask's promise of one.
Chunk = Any

# Iris opens the file for each write, so it is given this many blocks at once, unless they come from a cluster.
_BLOCKS_IN_A_WRITE = 16


def is_cheap_to_read(array: Array, *, is_table: bool = False, most_values: int = 0) -> bool:
    """Whether a check may read an array now: it is in memory, is a table of sites, or has few values."""
    return not is_lazy(array) or is_table or array.size <= most_values


def map_chunks(function: Function, array: Array, *arguments: Any, dtype: Any = None) -> Array:
    """Apply a function that treats each value by itself. `dtype` is that of its result, if not the array's.

    Any lazy arrays among the further arguments must broadcast to the first.
    """
    if not is_lazy(array):
        return function(array, *arguments)
    aligned = [_chunked_like(each, array) if is_lazy(each) else each for each in arguments]
    meta = array if dtype is None else np.empty((0,) * array.ndim, dtype)
    return array.map_blocks(function, *aligned, meta=meta)


def _chunked_like(array: da.Array, like: da.Array) -> da.Array:
    chunks = [sizes if sum(sizes) == length else -1 for sizes, length in zip(like.chunks, array.shape, strict=True)]
    return array.rechunk(tuple(chunks))


def map_fields(function: Function, array: Array) -> Array:
    """Apply a function that needs all points of a field, and keeps the shape, to an array of (time, value, point)."""
    if not is_lazy(array):
        return function(array)
    array = array.rechunk(("auto", "auto", -1), block_size_limit=4 * block_size() * array.itemsize)
    return array.map_blocks(function, meta=array)


def map_to_points(function: Function, array: Array, points: int) -> Array:
    """Apply a function that turns all points of a field into so many other points."""
    if not is_lazy(array):
        return function(array)
    array = array.rechunk({2: -1})
    chunks = (*array.chunks[:2], (points,))
    return array.map_blocks(function, chunks=chunks, meta=np.empty((0, 0, 0), array.dtype))


def map_to_many_points(function: Function, array: np.ndarray, points: int, beside: Array | None = None) -> Array:
    """Apply a function that turns a few points into many. Its float32 result is lazy unless it is small.

    The function may be a large object: a cluster gets it once. `beside`, of (time, 1, point), is its second argument.
    """
    times, values, _ = array.shape
    others = [] if beside is None else [beside]
    if times * values * points <= block_size() and not is_lazy(beside):
        return function(array, *others)
    fields = max(1, 4 * block_size() // points)
    lazy = da.from_array(array, (max(1, fields // values), fields, -1), name=unique_name("few"))
    others = [da.asarray(each).rechunk((lazy.chunks[0], -1, -1)) for each in others]
    shared = dask.delayed(functools.partial(_itself, function), name=unique_name("function"))()
    chunks = (*lazy.chunks[:2], (points,))
    meta = np.empty((0, 0, 0), np.float32)
    return da.map_blocks(operator.call, shared, lazy, *others, chunks=chunks, meta=meta, name=unique_name("many"))


def _itself(value: Any) -> Any:
    return value


def map_if_needed(function: Function, is_needed: Callable[[np.ndarray], bool], array: Array) -> Array:
    """Apply a function that mends values, and may note findings, to an array of (time, value, point).

    An array in memory is first searched on every core, and is returned as it is unless some part `is_needed`.
    """
    if is_lazy(array):
        return array.map_blocks(function, name=unique_name("mended"), meta=array)
    axis = 0 if len(array) >= local_cores() else 2
    length = array.shape[axis]
    in_a_block = block_size() * length // array.size
    for_each_core = -(-length // local_cores())
    parts = [array[(slice(None),) * axis + (span,)] for span in spans(length, max(in_a_block, for_each_core))]
    if not any(run_blocks(is_needed, parts)):
        return array
    mended = function(array)
    report_findings()
    return mended


def with_whole_cases(array: Array) -> Array:
    """An array of (time, value, point) in which no case's values are split between chunks."""
    return array.rechunk({1: -1}) if is_lazy(array) else array


def call_on_sample(function: Callable[[np.ndarray], Any], sample: Array) -> Any:
    """Call a function on a small array now, even from within a task. A cluster's data stay on the cluster."""
    if not is_lazy(sample):
        return function(sample)
    task = dask.delayed(function)(sample)
    if lies_on_cluster(sample):
        return task.compute()
    return task.compute(scheduler="synchronous", callbacks=[])


def as_lazy_as(array: Array, like: Array) -> Array:
    """The array, made lazy if `like` is, so that what is worked out from it is not held whole."""
    return da.asarray(array) if is_lazy(like) else array


def kept_beside(array: Array, like: Array) -> Array:
    """The array computed once, for repeated use with `like`: staged if that is lazy, and else in memory."""
    return by_times(*stage(array)) if is_lazy(like) else np.asarray(array)


def must_leave_cluster(values: int) -> bool:
    """Whether part of a model, of so many values, is to be fetched from a cluster, so that it outlasts that."""
    return client() is not None and not stays_on_workers(values)


def values_in_a_write() -> int:
    """How many values to write to a file at once."""
    return block_size(on_cluster=True) if client() else _BLOCKS_IN_A_WRITE * block_size()


def is_written_by_threads(values: int) -> bool:
    """Whether a result of so many values is worth sharing among this machine's threads, and is computed by them."""
    return values > block_size() and not client()


def masked_nan(array: Array) -> Array:
    """The array with a mask where it is NaN. One in memory that has no NaN gets no mask."""
    if is_lazy(array):
        return array.map_blocks(_always_masked, meta=np.ma.empty((0,) * array.ndim, array.dtype))
    # The minimum is NaN if any value is, and is quicker to find than a mask.
    flat = array.ravel("K")
    for_each_core = -(-flat.size // local_cores())
    parts = spans(flat.size, max(block_size(), for_each_core))
    minima = run_blocks(lambda part: flat[part].min(), parts)
    return _always_masked(array) if np.isnan(minima).any() else array


def _always_masked(array: np.ndarray) -> np.ndarray:
    return np.ma.masked_array(array, np.isnan(array))


def masked_invalid(array: Array) -> Array:
    """The array with a mask where it is not finite. Its values are not copied."""
    return da.ma.masked_invalid(array) if is_lazy(array) else np.ma.masked_invalid(array, copy=False)


def masking_module(array: Array) -> Any:
    """`numpy.ma`, or Dask's counterpart for a lazy array, which NumPy's would compute."""
    return da.ma if is_lazy(array) else np.ma


def chunks_in_order(array: Array) -> list[Chunk]:
    """Pieces of an array of two axes that, end to end, have its entries row by row."""
    return list(array.rechunk({0: 1}).to_delayed().flat) if is_lazy(array) else [array]


def call_on_chunks(function: Callable[[np.ndarray], Any], chunks: list[Chunk]) -> list[Any]:
    """Call a function on each of some chunks now, where they lie."""
    if not dask.is_dask_collection(chunks[0]):
        return [function(chunk) for chunk in chunks]
    return list(dask.compute(*map(dask.delayed(function), chunks)))


def vector_from_chunk(function: Function, chunk: Chunk, length: int, dtype: np.dtype) -> Array:
    """Apply a function that turns a chunk into a vector of that length and type."""
    if not dask.is_dask_collection(chunk):
        return function(chunk)
    task = dask.delayed(function, name=unique_name("vector"))(chunk)
    return da.from_delayed(task, (length,), dtype)
