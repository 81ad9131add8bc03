"""Knowing whether Dask works on a cluster, leaving results there, and reading from it a block at a time."""

import functools
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import dask
import dask.array as da
from dask.base import get_scheduler
from dask.blockwise import optimize_blockwise
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.utils import ensure_dict

from ppframe.errors import InputError

#: A result that lies on a worker, or will.
Future = Any
# The setting holds for the whole process, so two threads could each put back what the other had set.
_SETTING_SCHEDULER = threading.RLock()


def client() -> Any:
    """The `dask.distributed` client that computations go to, or None."""
    return getattr(get_scheduler(), "__self__", None) if "distributed" in sys.modules else None


def check_scheduler() -> None:
    """Dask's pool of processes cannot write into this one's arrays and files."""
    if getattr(get_scheduler(), "__module__", None) == "dask.multiprocessing":
        raise InputError(
            "Dask's scheduler 'processes' cannot be used; use 'threads', or for processes a distributed.Client"
        )


@contextmanager
def computing_here() -> Iterator[None]:
    """In this thread, whether or not there is a cluster."""
    with _SETTING_SCHEDULER, dask.config.set(scheduler="synchronous"):
        yield


def cores() -> int:
    if cluster := client():
        return max(sum(cluster.nthreads().values()), 1)
    return local_cores()


def local_cores() -> int:
    return dask.config.get("num_workers", None) or CPU_COUNT


def submit(function: Callable[..., Any], *inputs: Any) -> Future:
    """The function gets the results of any futures among the inputs."""
    return client().submit(function, *inputs, pure=False)


def start(collections: Sequence[Any]) -> list[dict[Any, Future]]:
    """Compute Dask collections of one kind together, and leave them on the workers: for each, the futures of its keys.

    Dask fuses a task in different ways in different graphs, under one key, and a scheduler that still holds one
    meaning can fail when it meets another (dask/dask#9888). So the tasks are sent under keys that no other graph has.
    """
    keys = [list(flatten(each.__dask_keys__())) for each in collections]
    merged = HighLevelGraph.merge(*(each.__dask_graph__() for each in collections))
    try:
        graph, own = _under_new_keys(ensure_dict(collections[0].__dask_optimize__(merged, keys)))
    except (ImportError, AttributeError):  # without Dask's private names, nothing is fused
        graph, own = ensure_dict(merged), {}
    # What is no task lies on the workers already.
    futures = client().get(graph, [[own.get(key, key) for key in each] for each in keys], sync=False)
    return [dict(zip(*each, strict=True)) for each in zip(keys, futures, strict=True)]


def fused(arrays: Sequence[da.Array]) -> Sequence[da.Array]:
    """With fewer tasks, for each takes memory. What they share stays shared. `start` says why not on a cluster."""
    if client():
        return arrays
    merged = HighLevelGraph.merge(*(each.dask for each in arrays))
    graph = optimize_blockwise(merged, [key for each in arrays for key in flatten(each.__dask_keys__())])
    return [da.Array(graph, each.name, each.chunks, meta=each) for each in arrays]


def _under_new_keys(graph: Any) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """The graph, and the new key for each old one."""
    from dask._task_spec import convert_legacy_graph

    tasks = convert_legacy_graph(graph)
    mark = uuid.uuid4().hex
    own = {key: (f"{key[0]}-{mark}", *key[1:]) if isinstance(key, tuple) else f"{key}-{mark}" for key in tasks}
    renamed = {
        own[key]: task.substitute({each: own[each] for each in task.dependencies if each in own}, key=own[key])
        for key, task in tasks.items()
    }
    return renamed, own


def persisted(*arrays: da.Array) -> list[da.Array]:
    """Computed together, and kept: on the workers if there is a cluster."""
    if not client():
        return list(dask.persist(*arrays))
    graphs = [{future.key: future for future in futures.values()} for futures in start(arrays)]
    return [
        da.Array(graph, next(iter(graph))[0], array.chunks, meta=array)
        for array, graph in zip(arrays, graphs, strict=True)
    ]


def is_future(thing: Any) -> bool:
    return "distributed" in sys.modules and isinstance(thing, sys.modules["distributed"].Future)


def lies_on_cluster(array: Any) -> bool:
    """Whether it is made from results that have been left on workers."""
    return (
        isinstance(array, da.Array)
        and "distributed" in sys.modules
        and bool(sys.modules["distributed"].futures_of(array))
    )


def check_reachable(array: Any) -> None:
    """Refuse part of a model that was left on a cluster, unless that is still where computations go."""
    if isinstance(array, da.Array) and "distributed" in sys.modules:
        futures = sys.modules["distributed"].futures_of(array)
        if futures and (futures[0].client is not client() or futures[0].cancelled()):
            raise InputError(
                "the model is too large for the client, and was left on a cluster that is no longer in use; "
                "save it while its Client is open, and load it again"
            )


@contextmanager
def relayed(arrays: Sequence[da.Array]) -> Iterator[Sequence[da.Array]]:
    """The arrays for this process to write: a cluster computes them, and each block is fetched when its turn comes.

    A worker that wrote to the file itself would leave it damaged if it died.
    """
    if not (arrays and client()):
        yield arrays
        return
    started = start(arrays)
    with computing_here():
        yield list(map(_fetching, arrays, started))


def _fetching(array: da.Array, futures: dict[Any, Any]) -> da.Array:
    name = f"fetched-{array.name}"
    graph: Any = {(name, *key[1:]): (functools.partial(_result, future),) for key, future in futures.items()}
    return da.Array(graph, name, array.chunks, meta=array)


def _result(future: Future) -> Any:
    return future.result()
