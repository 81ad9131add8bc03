"""Knowing whether Dask works on a cluster, leaving results there, and reading from it a block at a time."""

import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import dask
import dask.array as da
from dask.base import get_scheduler
from dask.system import CPU_COUNT

from ppframe.errors import InputError

#: A result that lies on a worker, or will.
Future = Any


def client() -> Any:
    """The `dask.distributed` client that computations go to, or None."""
    return getattr(get_scheduler(), "__self__", None) if "distributed" in sys.modules else None


def cores() -> int:
    if cluster := client():
        return max(sum(cluster.nthreads().values()), 1)
    return dask.config.get("num_workers", None) or CPU_COUNT


def submit(function: Callable[..., Any], *inputs: Any) -> Future:
    """The function gets the results of any futures among the inputs."""
    return client().submit(function, *inputs, pure=False)


def is_future(thing: Any) -> bool:
    return "distributed" in sys.modules and isinstance(thing, sys.modules["distributed"].Future)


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
    if not (arrays and (cluster := client())):
        yield arrays
        return
    kept = cluster.persist(list(arrays))
    with dask.config.set(scheduler="synchronous"):
        yield [_fetching(array, {future.key: future for future in cluster.futures_of(array)}) for array in kept]


def _fetching(array: da.Array, futures: dict[Any, Any]) -> da.Array:
    name = f"fetched-{array.name}"
    graph: Any = {(name, *key[1:]): (functools.partial(_result, future),) for key, future in futures.items()}
    return da.Array(graph, name, array.chunks, meta=array)


def _result(future: Future) -> Any:
    return future.result()
