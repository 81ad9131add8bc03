"""netCDF4 and HDF5 are not safe on two threads, not even for different files. So every call takes one lock."""

import functools
import inspect
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import netCDF4

from ppframe.errors import InputError


class _Lock:
    """Re-entrant, since the garbage collector may close a file in a thread that has it. It takes xarray's too."""

    def __init__(self) -> None:
        self._own, self._held = threading.RLock(), list[Any]()

    def acquire(self) -> None:
        self._own.acquire()
        theirs = (
            None if self._held else getattr(sys.modules.get("xarray.backends.netCDF4_"), "NETCDF4_PYTHON_LOCK", None)
        )
        self._held.append(theirs)
        if theirs:
            theirs.acquire()

    def release(self, *_: object) -> None:
        if theirs := self._held.pop():
            theirs.release()
        self._own.release()

    __enter__, __exit__ = acquire, release


LOCK = _Lock()


@contextmanager
def opened(path: Path, mode: Any = "r", **settings: Any) -> Iterator[netCDF4.Dataset]:
    """Nothing lazy may be computed inside."""
    with LOCK, netCDF4.Dataset(library_path(path), mode, **settings) as dataset:
        yield dataset


def library_path(path: Path) -> str:
    """Absolute, lest the library take it for an address."""
    try:
        (name := str(path.resolve())).encode(encoding := sys.getfilesystemencoding())
    except UnicodeEncodeError:
        raise InputError(
            f"the NetCDF library needs a path that is valid {encoding}; set LC_ALL=C.UTF-8, or rename it"
        ) from None
    return name


def _share_with_iris() -> None:
    """Iris locks the look-up of a file's methods, such as `close`, but not the call."""
    from iris.fileformats.netcdf import _thread_safe_nc as wrappers

    look_up = wrappers._ThreadSafeWrapper.__getattr__

    def locked_attribute(wrapper: Any, name: str) -> Any:
        found = look_up(wrapper, name)
        return functools.partial(_call, found) if inspect.isroutine(found) else found

    with wrappers._GLOBAL_NETCDF4_LOCK:
        wrappers._GLOBAL_NETCDF4_LOCK = LOCK
    wrappers._ThreadSafeWrapper.__getattr__ = locked_attribute


def _call(method: Any, *arguments: Any, **keywords: Any) -> Any:
    with LOCK:
        return method(*arguments, **keywords)


with suppress(ImportError, AttributeError):  # those names are Iris's private ones
    _share_with_iris()
