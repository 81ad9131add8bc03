"""netCDF4 and HDF5 are not safe on two threads, not even for different files. So every call takes one lock."""

import functools
import inspect
import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4

from ppframe.errors import InputError

log = logging.getLogger("ppframe")


class _Lock:
    """A lock that takes xarray's too. It is re-entrant: the garbage collector may close a file while it is held."""

    def __init__(self) -> None:
        self._own = threading.RLock()
        #: For each time that it is held, xarray's lock if that was taken too, or else None.
        self._held: list[Any] = []

    def acquire(self) -> None:
        self._own.acquire()
        theirs = None if self._held else _xarray_lock()
        self._held.append(theirs)
        if theirs:
            theirs.acquire()

    def release(self, *_: object) -> None:
        if theirs := self._held.pop():
            theirs.release()
        self._own.release()

    __enter__ = acquire
    __exit__ = release


def _xarray_lock() -> Any:
    """The lock of xarray's NetCDF back end, or None if that has not been imported."""
    backend = sys.modules.get("xarray.backends.netCDF4_")
    return getattr(backend, "NETCDF4_PYTHON_LOCK", None)


LOCK = _Lock()


@contextmanager
def opened(path: Path, mode: Any = "r", **settings: Any) -> Iterator[netCDF4.Dataset]:
    """Open a file and hold the lock. Nothing lazy may be computed meanwhile, or its threads would wait for ever."""
    with LOCK, netCDF4.Dataset(library_path(path), mode, **settings) as dataset:
        yield dataset


def library_path(path: Path) -> str:
    """The path to give the NetCDF library. It is absolute, so that the library cannot take it for a URL."""
    name = str(path.resolve())
    encoding = sys.getfilesystemencoding()
    try:
        name.encode(encoding)
    except UnicodeEncodeError:
        raise InputError(
            f"the NetCDF library needs a path that is valid {encoding}; set LC_ALL=C.UTF-8, or rename it"
        ) from None
    return name


def _share_with_iris() -> None:
    """Have Iris take our lock, or warn if its private names have changed."""
    try:
        _patch_iris()
    except (ImportError, AttributeError, TypeError) as error:
        log.warning(
            "this version of Iris cannot share ppframe's lock on NetCDF files (%s), so threads that read and write "
            "at once may crash; use --workers 1 (Dask's num_workers), or an earlier Iris",
            error,
        )


def _patch_iris() -> None:
    """Replace Iris's lock. Also lock the calls of a file's methods, such as `close`: Iris locks only their look-up."""
    from iris.fileformats.netcdf import _thread_safe_nc as wrappers

    look_up = wrappers._ThreadSafeWrapper.__getattr__

    def locked_attribute(wrapper: Any, name: str) -> Any:
        found = look_up(wrapper, name)
        return functools.partial(_call_locked, found) if inspect.isroutine(found) else found

    with wrappers._GLOBAL_NETCDF4_LOCK:
        wrappers._GLOBAL_NETCDF4_LOCK = LOCK
    wrappers._ThreadSafeWrapper.__getattr__ = locked_attribute


def _call_locked(method: Any, *arguments: Any, **keywords: Any) -> Any:
    with LOCK:
        return method(*arguments, **keywords)


_share_with_iris()
