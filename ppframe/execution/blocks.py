"""Runs a function over blocks of cases, on every core.

Arrays have the axes (time, value, point); a time or point axis of length 1 is broadcast. If any of them is lazy the
results are lazy, and stream through whichever Dask scheduler computes them. Arrays in memory are cut into views and
computed at once on local threads, which spares the copies that wrapping them would cost.
"""

import contextvars
import functools
import itertools
import math
import operator
import uuid
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, Protocol, TypeVar

import dask
import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks

from ppframe.execution.cluster import client, is_future, local_cores

#: A NumPy or a Dask array.
Array = Any
BlockFunction = Callable[..., Mapping[str, np.ndarray]]
Block = TypeVar("Block")
Result = TypeVar("Result")

#: A block that is used with a model has at least this many points.
_FEWEST_POINTS = 512
#: `take` picks from each chunk by itself if the axis is this many times as long as the selection.
_SPARSE = 16


class Shared(Protocol):
    """Something large that is no array of cases, such as a model. A cluster gets it in parts."""

    def cut(self, when: slice, where: slice) -> Any:
        """Enough of it for those times and points; or if it lies on the cluster, the future of that."""


def block_size(on_cluster: bool = False) -> int:
    """Values in a block, inputs and outputs together: few enough to stay in the processor's cache.

    On a cluster, a task costs a millisecond to hand out, which matters more.
    """
    return int(dask.config.get("ppframe.block-size", 2**20)) * (4 if on_cluster else 1)


def is_lazy(array: Array) -> bool:
    return isinstance(array, da.Array)


def spans(length: int, step: int) -> list[slice]:
    """Slices of equal size, `step` at most, that cover an axis."""
    step = math.ceil(length / math.ceil(length / max(step, 1)))
    return [slice(start, start + step) for start in range(0, length, step)]


def run_blocks(function: Callable[[Block], Result], blocks: Sequence[Block]) -> list[Result]:
    """Call a function on each block, now, on this machine's threads.

    Parameters
    ----------
    function
        It takes one block. The threads gain only if it releases the GIL, as kernels do.
    blocks
        The pieces of work, such as arrays or slices.

    Returns
    -------
    The results, in the order of the blocks.

    Examples
    --------
    >>> from ppframe.numerics import run_blocks
    >>> run_blocks(sum, [range(0, 5), range(5, 10)])
    [10, 35]
    """
    if (threads := min(local_cores(), len(blocks))) <= 1:
        return list(map(function, blocks))
    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(contextvars.copy_context().run, function, block) for block in blocks]
        wait(futures, return_when=FIRST_EXCEPTION)
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)


def map_blocks(
    function: BlockFunction, arrays: Mapping[str, Array], together: int = 1, may_defer: bool = False, **shared: Shared
) -> dict[str, Array]:
    """Apply a function that treats each case, or each `together` points in a row, by itself.

    Its floating-point results are stored as float32. It gets the `shared` things as keywords. With `may_defer`, results
    that would take more memory than the arrays do are lazy.
    """
    on_cluster = _any_lazy(arrays) and client() is not None
    times = max(array.shape[0] for array in arrays.values())
    points = max(array.shape[2] for array in arrays.values())
    trial_shared = {name: _first_part(each) for name, each in shared.items()} if on_cluster else shared
    results = _empty_results(functools.partial(function, **trial_shared), arrays, together)
    inputs = sum(array.shape[1] for array in arrays.values())
    outputs = sum(array.shape[1] for array in results.values())
    cases = max(1, block_size(on_cluster) // (inputs + outputs))
    if may_defer and outputs > inputs and times * points > cases:
        arrays = {name: each if is_lazy(each) else lazily(each) for name, each in arrays.items()}

    if not _any_lazy(arrays):
        blocks = _blocks_in_memory(times, points, cases, together, has_model=bool(shared))
        return _map_now(functools.partial(function, **shared), arrays, results, (times, points), blocks)
    chunks = _lazy_chunks(arrays, times, points, cases, together)
    if not on_cluster:
        return _map_lazily(functools.partial(function, **shared), arrays, results, *chunks)
    parts = {name: _cut(each, chunks) for name, each in shared.items()}
    return _map_lazily(function, arrays, results, *chunks, **parts)


def _any_lazy(arrays: Mapping[str, Array]) -> bool:
    return any(map(is_lazy, arrays.values()))


def _empty_results(function: BlockFunction, arrays: Mapping[str, Array], together: int) -> dict[str, np.ndarray]:
    """Empty arrays like the function's results, found from one made-up case.

    That also compiles the kernels, before any thread wants them.
    """
    case = {name: np.full((1, each.shape[1], together), 0.5).astype(each.dtype) for name, each in arrays.items()}
    return {name: np.empty((0, each.shape[1], 0), _stored_type(each)) for name, each in function(case).items()}


def _blocks_in_memory(
    times: int, points: int, cases: int, together: int, *, has_model: bool
) -> list[tuple[slice, slice]]:
    """The times and points of each block, for blocks of about so many cases."""
    width = min(cases, points)
    # A block of one time is a view. But with a model, many times at few points keep their coefficients in the cache.
    if has_model or 2 * points <= cases:
        width = min(width, max(cases // times, _FEWEST_POINTS))
    groups = spans(points // together, width // together)
    where = [slice(group.start * together, group.stop * together) for group in groups]
    when = spans(times, cases // width)
    return list(itertools.product(when, where))


def _lazy_chunks(
    arrays: Mapping[str, Array], times: int, points: int, cases: int, together: int
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The blocks' sizes in time and in points. They follow the largest input's chunks, so few of those are held."""
    largest = max(filter(is_lazy, arrays.values()), key=operator.attrgetter("size"))
    can_follow = largest.shape[::2] == (times, points) and together == 1
    when, groups = normalize_chunks(
        "auto",
        (times, points // together),
        limit=max(cases // together, 1),
        dtype=np.int8,  # so that the limit, which is in bytes, counts cases
        previous_chunks=largest.chunks[::2] if can_follow else None,
    )
    return when, tuple(size * together for size in groups)


def map_over_time(function: Callable[[np.ndarray], Mapping[str, np.ndarray]], array: Array) -> Mapping[str, Array]:
    """Apply a function that treats each point by itself, to an array whose chunks have every time."""
    if not is_lazy(array):
        return function(array)
    trial = function(np.zeros((*array.shape[:2], 1), array.dtype))
    like = {name: each[:0, :, :0] for name, each in trial.items()}
    return _map_lazily(lambda block: function(block["array"]), {"array": array}, like, *array.chunks[::2])


def _first_part(shared: Shared) -> Shared:
    part = shared.cut(slice(0, 1), slice(0, 1))
    return part.result() if is_future(part) else part


def _cut(shared: Shared, chunks: tuple[tuple[int, ...], ...]) -> da.Array:
    """For each block, the part that it needs; a part that several need is sent once."""
    name = unique_name("shared")
    graph: dict[Any, Any] = {}
    times, points = map(_chunk_slices, chunks)
    for (row, when), (column, where) in itertools.product(enumerate(times), enumerate(points)):
        part = shared.cut(when, where)
        key = f"{name}-{id(part)}"
        graph[key] = (_same, part) if is_future(part) else (functools.partial(_same, part),)
        graph[name, row, column] = (_same, key)
    return da.Array(graph, name, chunks, meta=np.empty((0, 0), object))


def _chunk_slices(sizes: tuple[int, ...]) -> list[slice]:
    """Where each chunk is along an axis."""
    edges = itertools.accumulate(sizes, initial=0)
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def _same(value: Any) -> Any:
    return value


def _stored_type(array: np.ndarray) -> np.dtype:
    return np.dtype(np.float32) if array.dtype.kind == "f" else array.dtype


def _map_now(
    function: BlockFunction,
    arrays: Mapping[str, Array],
    like: Mapping[str, Array],
    shape: tuple[int, int],
    blocks: list[tuple[slice, slice]],
) -> dict[str, Array]:
    results = {name: np.empty((shape[0], a.shape[1], shape[1]), a.dtype) for name, a in like.items()}

    def fill(block: tuple[slice, slice]) -> None:
        when, where = block
        for name, values in function({name: view(each, when, where) for name, each in arrays.items()}).items():
            results[name][when, :, where] = values

    run_blocks(fill, blocks)
    return results


def view(array: np.ndarray, when: slice, where: slice) -> np.ndarray:
    """Those times and points of an array. An axis that is to be broadcast is left whole."""
    return array[when if array.shape[0] > 1 else slice(None), :, where if array.shape[2] > 1 else slice(None)]


def _map_lazily(
    function: BlockFunction,
    arrays: Mapping[str, Array],
    like: Mapping[str, Array],
    when: tuple[int, ...],
    where: tuple[int, ...],
    **shared: da.Array,
) -> dict[str, Array]:
    arguments: list[Any] = []
    for name, array in arrays.items():
        arguments += [in_blocks(array, when, where), ("time", f"values of {name}", "point")]
    arguments += [each for parts in shared.values() for each in (parts, ("time", "point"))]
    # A name of our own spares Dask from hashing the coefficients that the function holds.
    task = functools.partial(_call, function, list(arrays), list(shared))
    joint = da.blockwise(
        task, ("time", "point"), *arguments, name=unique_name("map"), concatenate=False, meta=np.empty((0, 0), object)
    )
    return {
        name: da.blockwise(
            dict.__getitem__, "tvp", joint, "tp", name, None, new_axes={"v": a.shape[1]}, meta=a, dtype=a.dtype
        )
        for name, a in like.items()
    }


def in_blocks(array: Array, when: tuple[int, ...], where: tuple[int, ...]) -> da.Array:
    """A lazy array with those chunks of times and points. An axis that is to be broadcast keeps its one chunk."""
    chunks = (when if array.shape[0] == sum(when) else 1, -1, where if array.shape[2] == sum(where) else 1)
    return array.rechunk(chunks, method="tasks") if is_lazy(array) else lazily(array, chunks)


def lazily(array: np.ndarray, chunks: Any = "auto") -> da.Array:
    """A Dask array whose chunks are views of the array. `dask.array.from_array` would copy it."""
    name = unique_name("array")
    chunks = normalize_chunks(chunks, array.shape, dtype=array.dtype)
    places = itertools.product(*map(_chunk_slices, chunks))
    keys = itertools.product([name], *(range(len(sizes)) for sizes in chunks))
    graph: Any = {key: array[where] for key, where in zip(keys, places, strict=True)}
    return da.Array(graph, name, chunks, meta=array)


def _call(function: BlockFunction, names: list[str], shared: list[str], *blocks: Any) -> dict[str, np.ndarray]:
    arrays = {name: block for name, (block,) in zip(names, blocks[: len(names)], strict=True)}
    results = function(arrays, **dict(zip(shared, blocks[len(names) :], strict=True)))
    return {name: np.ascontiguousarray(values, _stored_type(values)) for name, values in results.items()}


def unique_name(prefix: str) -> str:
    return f"ppframe-{prefix}-{uuid.uuid4().hex}"


def take(array: Array, index: np.ndarray, axis: int, absent: float = np.nan) -> Array:
    """The entries at `index` along an axis, with `absent` where the index is -1."""
    if len(index) == array.shape[axis] and is_consecutive(index) and index[0] == 0:
        return array
    if is_lazy(array) and array.numblocks[axis] == 1 and 0 < _SPARSE * len(index) < array.shape[axis]:
        # Dask's own way would first list the whole axis, as Python's integers.
        picking = functools.partial(np.take, indices=np.maximum(index, 0), axis=axis)
        chunks = (*array.chunks[:axis], (len(index),), *array.chunks[axis + 1 :])
        taken = array.map_blocks(picking, chunks=chunks, name=unique_name("taken"), meta=array)
    else:
        taken = array[(slice(None),) * axis + (np.maximum(index, 0),)]
    if (index >= 0).all():
        return taken
    if not is_lazy(taken):
        taken[(slice(None),) * axis + (index < 0,)] = absent
        return taken
    present = (index >= 0).reshape([-1 if each == axis else 1 for each in range(array.ndim)])
    return np.where(present, taken, array.dtype.type(absent))


def is_consecutive(index: np.ndarray) -> bool:
    """Whether the index is not empty, and rises by one at each step."""
    return bool(len(index) and index[-1] - index[0] == len(index) - 1 and (index[1:] > index[:-1]).all())
