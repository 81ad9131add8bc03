"""Where a command computes: on local threads, or on a cluster."""

import gc
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ppframe.cli.logs import log
from ppframe.errors import InputError

_SECONDS_TO_CONNECT = 20


@contextmanager
def computing(workers: int | None, scheduler: str | None) -> Iterator[None]:
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be at least 1, not {workers}")
    # Blocks of data already use every core. On import, each of these libraries would start a thread for each core too.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    _import_libraries()
    import dask

    from ppframe.execution.cluster import local_cores
    from ppframe.execution.memory import limit_heaps

    limit_heaps(workers or local_cores())
    if scheduler is None:
        with dask.config.set({"num_workers": workers} if workers else {}):
            yield
    else:
        # Graphs are large on purpose: data such as a table are sent within them, to survive the loss of a worker.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "100GB"}), _connected(scheduler):
            yield


def _import_libraries() -> None:
    """Import Iris and Numba with garbage collection off, since their objects last as long as the process."""
    if "iris" not in sys.modules and gc.isenabled():
        gc.disable()
        try:
            for name in ("iris.cube", "numba"):
                importlib.import_module(name)
        finally:
            gc.freeze()
            gc.enable()


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs the extra: pip install 'ppframe[distributed]'") from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: there is no scheduler at {address}: {error}") from None
    threads = client.nthreads()
    if not threads:
        log.warning("the cluster has no workers yet; the work will wait for them")
    log.info("computing on %d workers with %d threads", len(threads), sum(threads.values()))
    return client
