"""Warnings about values that are computed lazily. Each block notes what it finds, and one warning sums that up."""

import functools
import logging
import threading
import uuid
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import dask.array as da
import numpy as np
from dask.callbacks import Callback

from ppframe.execution.blocks import Array, in_blocks, is_lazy, unique_name
from ppframe.execution.cluster import client

log = logging.getLogger("ppframe")

_TOPIC = "ppframe-findings"
_LOCK = threading.Lock()
#: All findings that are still in use, by name, for the notes that workers send.
_OPEN: "weakref.WeakValueDictionary[str, Findings]" = weakref.WeakValueDictionary()
#: Within `findings_together`, the warnings that have been given.
_SAID: ContextVar[set[str] | None] = ContextVar("said", default=None)
_SILENT = ContextVar("silent", default=False)
_UNREPORTED: dict[str, "Findings"] = {}


class Findings:
    """The notes that blocks have made about one thing. They are plain data, so that a worker can send them.

    `describe` turns all notes so far into warnings.
    """

    def __init__(self, describe: Callable[[list[Any]], Iterable[str]]) -> None:
        self._name = uuid.uuid4().hex
        self._describe = _no_warnings if _SILENT.get() else describe
        self._notes: dict[Hashable, Any] = {}
        self._said: set[str] = set()
        _OPEN[self._name] = self
        _WHEN_COMPUTED.register()
        if cluster := client():
            cluster.subscribe_topic(_TOPIC, _receive)
            # The client keeps this alive, since its graph may be gone before its notes come.
            vars(cluster).setdefault("_ppframe_findings", []).append(self)

    def note(self, block: Hashable, found: Any) -> None:
        """Record what a block found. A block that is computed twice counts once."""
        with _LOCK:
            if block not in self._notes:
                self._notes[block] = found
                _UNREPORTED[self._name] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _OnWorker, (self._name,)

    def __dask_tokenize__(self) -> str:
        return self._name

    def _report(self) -> None:
        notes = [note for _, note in sorted(self._notes.copy().items())]
        for warning in self._describe(notes):
            if warning not in self._said:
                self._said.add(warning)
                log.warning("%s", warning)


def _no_warnings(notes: list[Any]) -> Iterable[str]:
    return ()


class _OnWorker:
    """What `Findings` become when they are sent to a worker: it sends each note back to the client."""

    def __init__(self, name: str) -> None:
        self._name = name

    def note(self, block: Hashable, found: Any) -> None:
        try:
            from distributed import get_worker

            get_worker().log_event(_TOPIC, (self._name, block, found))
        except (ImportError, ValueError):  # a copy of the graph that is computed here
            _receive((0, (self._name, block, found)))


def report_findings(*_: object) -> None:
    """Warn of what is new. After a computation on threads this happens by itself."""
    if _SAID.get() is not None:
        return
    with _LOCK:
        waiting = list(_UNREPORTED.values())
        _UNREPORTED.clear()
    for findings in waiting:
        findings._report()


@contextmanager
def findings_together() -> Iterator[None]:
    """Report findings once, at the end, and repeat no warning: for work of several computations, or on a cluster."""
    token = _SAID.set(set() if _SAID.get() is None else _SAID.get())
    try:
        yield
    finally:
        _SAID.reset(token)
        report_findings()


@contextmanager
def without_warnings() -> Iterator[None]:
    """Drop warnings, in trials where they would repeat those of the real work or not be about the user's data."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)


def _is_new(record: logging.LogRecord) -> bool:
    """The log's filter. It drops warnings within `without_warnings`, and repeats within `findings_together`."""
    if _SILENT.get() and record.levelno <= logging.WARNING:
        return False
    said = _SAID.get()
    if said is None or record.levelno != logging.WARNING:
        return True
    is_new = record.getMessage() not in said
    said.add(record.getMessage())
    return is_new


def watched(array: Array, look: Callable[..., Any], findings: Findings, *beside: Array) -> Array:
    """The array, whose blocks are shown to `look`, with those of others, whenever they are computed.

    The arrays are (time, value, point), and are seen at once if all are in memory.
    """
    if not is_lazy(array):
        findings.note((), look(array, *beside))
        report_findings()
        return array
    others = (in_blocks(each, array.chunks[0], array.chunks[2]) for each in beside)
    return da.map_blocks(_seen, array, look, findings, *others, name=unique_name("watched"), meta=array)


def count_watched_blocks(first: Array, second: Array) -> int:
    """How many times `watched_together` will look at two arrays."""
    for array in (first, second):
        if is_lazy(array):
            return array.numblocks[0] * array.numblocks[2]
    return 1


def watched_together(
    first: Array, second: Array, look: Callable[..., Any], findings: Findings, *beside: np.ndarray
) -> tuple[Array, Array]:
    """Both arrays, whose blocks are shown to `look` in pairs. It is the first lazy one whose computation does that."""
    if is_lazy(first) or not is_lazy(second):
        return watched(first, look, findings, second, *beside), second
    return first, watched(second, functools.partial(_look_swapped, look), findings, first, *beside)


def _look_swapped(look: Callable[..., Any], second: np.ndarray, first: np.ndarray, *beside: np.ndarray) -> Any:
    return look(first, second, *beside)


def _seen(block: np.ndarray, look: Any, findings: Findings, *beside: np.ndarray, block_id: Any = None) -> np.ndarray:
    if block_id[1] == 0:
        findings.note(block_id, look(block, *beside))
    return block


def _receive(event: tuple[float, Any]) -> None:
    name, block, found = event[1]
    if findings := _OPEN.get(name):
        findings.note(tuple(block), found)


_WHEN_COMPUTED = Callback(finish=report_findings)
log.addFilter(_is_new)
