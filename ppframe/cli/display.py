"""Progress bars, on standard error."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ppframe import progress

_TASKS_WORTH_A_BAR = 20


@contextmanager
def progress_shown() -> Iterator[None]:
    """A bar for each long loop and each Dask computation, if there is a terminal to show them on."""
    if not sys.stderr.isatty():
        yield
        return
    from dask.callbacks import Callback
    from rich.console import Console
    from rich.progress import Progress

    bars = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    dask_bars: dict[int, Any] = {}

    def track(items: Sequence[Any], description: str) -> Iterator[Any]:
        bar = bars.add_task(description, total=len(items))
        try:
            for item in items:
                yield item
                bars.advance(bar)
        finally:
            bars.remove_task(bar)

    def start(graph: Any, state: Any) -> None:
        tasks = len(state["ready"]) + len(state["waiting"])
        if tasks >= _TASKS_WORTH_A_BAR:
            dask_bars[id(state)] = bars.add_task("Computing blocks", total=tasks)

    def advance(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        if id(state) in dask_bars:
            bars.advance(dask_bars[id(state)])

    def finish(graph: Any, state: Any, failed: bool) -> None:
        if id(state) in dask_bars:
            bars.remove_task(dask_bars.pop(id(state)))

    token = progress.listener.set(track)
    try:
        with bars, Callback(start_state=start, posttask=advance, finish=finish):
            yield
    finally:
        progress.listener.reset(token)
