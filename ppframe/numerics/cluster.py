"""Knowing whether Dask works on a cluster, and reading from one a block at a time."""

import functools
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import dask
import dask.array as da
from dask.base import get_scheduler
from dask.system import CPU_COUNT


def client() -> Any:
    """The `dask.distributed` client that computations go to, or None."""
    return getattr(get_scheduler(), "__self__", None) if "distributed" in sys.modules else None


def cores() -> int:
    if cluster := client():
        return max(sum(cluster.nthreads().values()), 1)
    return dask.config.get("num_workers", None) or CPU_COUNT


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


def _result(future: Any) -> Any:
    return future.result()
