"""Knowing whether Dask works on a cluster, leaving results there, and reading from it a block at a time.

Names that Dask does not document are imported where they are used, and each has a slower way round if it is gone.
"""

import functools
import os
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import dask
import dask.array as da
from dask.highlevelgraph import HighLevelGraph

from ppframe.errors import InputError

#: A result that lies on a worker, or will.
Future = Any
# The setting holds for the whole process, so two threads could each put back what the other had set.
_SETTING_SCHEDULER = threading.RLock()


def client() -> Any:
    """The `dask.distributed` client that computations go to, or None."""
    if "distributed" not in sys.modules:
        return None
    return getattr(_scheduler(), "__self__", None)


def can_keep_on_workers() -> bool:
    """Whether large arrays can be left on a cluster, and so need not fit in this machine's memory."""
    return client() is not None


def _scheduler() -> Any:
    """The function that Dask would compute with, or None for its default."""
    try:
        from dask.base import get_scheduler
    except ImportError:
        return _scheduler_from_settings()
    return get_scheduler()


def _scheduler_from_settings() -> Any:
    """The same from Dask's documented names, as far as clusters and processes go."""
    setting = dask.config.get("scheduler", None)
    if setting in ("processes", "multiprocessing"):
        from dask.multiprocessing import get

        return get
    if "distributed" in sys.modules and setting in (None, "distributed", "dask.distributed"):
        try:
            return sys.modules["distributed"].get_client().get
        except ValueError:  # no client is open
            return None
    return getattr(setting, "get", setting)  # it may be a client, or a function


def check_scheduler() -> None:
    """Refuse Dask's pool of processes, which cannot write into this process's arrays and files."""
    if getattr(_scheduler(), "__module__", None) == "dask.multiprocessing":
        raise InputError(
            "Dask's scheduler 'processes' cannot be used; use 'threads', or for processes a distributed.Client"
        )


@contextmanager
def computing_here() -> Iterator[None]:
    """Have Dask compute in this thread, whether or not there is a cluster."""
    with _SETTING_SCHEDULER, dask.config.set(scheduler="synchronous"):
        yield


def cores() -> int:
    """The number of threads that compute: the cluster's, or else this machine's."""
    if cluster := client():
        return max(sum(cluster.nthreads().values()), 1)
    return local_cores()


def local_cores() -> int:
    """The number of threads to use on this machine."""
    if chosen := dask.config.get("num_workers", None):
        return chosen
    try:
        from dask.system import CPU_COUNT  # it heeds a container's limits
    except ImportError:
        return os.cpu_count() or 1
    return CPU_COUNT


def submit(function: Callable[..., Any], *inputs: Any) -> Future:
    """Call a function on a worker. It gets the results of any futures among the inputs."""
    return client().submit(function, *inputs, pure=False)


def start(collections: Sequence[Any]) -> list[dict[Any, Future]]:
    """Compute Dask collections of one kind together, and leave them on the workers: for each, the futures of its keys.

    Dask fuses a task in different ways in different graphs, under one key, and a scheduler that still holds one
    meaning can fail when it meets another (dask/dask#9888). So the tasks are sent under keys that no other graph has.
    """
    keys = [_flattened(each.__dask_keys__()) for each in collections]
    merged = HighLevelGraph.merge(*(each.__dask_graph__() for each in collections))
    try:
        optimised = collections[0].__dask_optimize__(merged, keys)
        graph, new_keys = _under_new_keys(_as_dict(optimised))
    except (ImportError, AttributeError, TypeError):  # without Dask's private names, nothing is fused
        graph = _as_dict(merged)
        new_keys = {}
    # A key that is no task has no new name: it lies on the workers already.
    wanted = [[new_keys.get(key, key) for key in each] for each in keys]
    futures = client().get(graph, wanted, sync=False)
    return [dict(zip(*each, strict=True)) for each in zip(keys, futures, strict=True)]


def fused(arrays: Sequence[da.Array]) -> Sequence[da.Array]:
    """The arrays with their tasks fused, to save memory. Tasks that they share stay shared.

    On a cluster they are left as they are, for the reason that `start` gives.
    """
    if client():
        return arrays
    try:
        from dask.blockwise import optimize_blockwise
    except ImportError:
        return arrays
    merged = HighLevelGraph.merge(*(each.dask for each in arrays))
    keys = _flattened([each.__dask_keys__() for each in arrays])
    graph = optimize_blockwise(merged, keys)
    return [da.Array(graph, each.name, each.chunks, meta=each) for each in arrays]


def _flattened(keys: Any) -> list[Any]:
    """The keys in some nested lists, in order."""
    flat = []
    for item in keys:
        if isinstance(item, list):
            flat.extend(_flattened(item))
        else:
            flat.append(item)
    return flat


def _as_dict(graph: Mapping[Any, Any]) -> dict[Any, Any]:
    return graph.to_dict() if isinstance(graph, HighLevelGraph) else dict(graph)


def _under_new_keys(graph: Any) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """The graph with keys that no other graph has, and the new key for each old one."""
    from dask._task_spec import convert_legacy_graph

    tasks = convert_legacy_graph(graph)
    mark = uuid.uuid4().hex
    new_keys = {key: _marked(key, mark) for key in tasks}
    renamed = {}
    for key, task in tasks.items():
        inputs = {each: new_keys[each] for each in task.dependencies if each in new_keys}
        renamed[new_keys[key]] = task.substitute(inputs, key=new_keys[key])
    return renamed, new_keys


def _marked(key: Any, mark: str) -> Any:
    if isinstance(key, tuple):
        return (f"{key[0]}-{mark}", *key[1:])
    return f"{key}-{mark}"


def persisted(*arrays: da.Array) -> list[da.Array]:
    """Compute the arrays together and keep their blocks: on the workers if there is a cluster."""
    if not client():
        return list(dask.persist(*arrays))
    kept = []
    for array, futures in zip(arrays, start(arrays), strict=True):
        graph = {future.key: future for future in futures.values()}
        name = next(iter(graph))[0]
        kept.append(da.Array(graph, name, array.chunks, meta=array))
    return kept


def is_future(thing: Any) -> bool:
    return "distributed" in sys.modules and isinstance(thing, sys.modules["distributed"].Future)


def lies_on_cluster(array: Any) -> bool:
    """Whether it is made from results that have been left on workers."""
    return bool(_futures_of(array))


def check_reachable(array: Any) -> None:
    """Refuse part of a model that was left on a cluster, unless that is still where computations go."""
    futures = _futures_of(array)
    if futures and (futures[0].client is not client() or futures[0].cancelled()):
        raise InputError(
            "the model is too large for the client, and was left on a cluster that is no longer in use; "
            "save it while its Client is open, and load it again"
        )


def _futures_of(array: Any) -> list[Future]:
    if isinstance(array, da.Array) and "distributed" in sys.modules:
        return sys.modules["distributed"].futures_of(array)
    return []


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
    """An array whose blocks are fetched from the workers when they are computed."""
    name = f"fetched-{array.name}"
    graph: Any = {(name, *key[1:]): (functools.partial(_result, future),) for key, future in futures.items()}
    return da.Array(graph, name, array.chunks, meta=array)


def _result(future: Future) -> Any:
    return future.result()
