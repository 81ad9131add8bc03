"""Keeping a process's memory near what it uses. The GNU C library holds on to what each thread has freed."""

import ctypes
import gc
import os
import sys
from collections.abc import Sequence

from ppframe.execution.blocks import Array, block_size

_M_ARENA_MAX = -8
#: Dask leaves cycles behind that hold its graph. From this many blocks, that is worth a search for garbage.
_MANY_BLOCKS = 100


def return_freed(arrays: Sequence[Array]) -> None:
    """Before and after lazy arrays are computed, or the threads of the next stage may not get what this one had."""
    if sum(array.npartitions for array in arrays) >= _MANY_BLOCKS:
        gc.collect()
    if sum(array.size for array in arrays) > block_size():
        _call("malloc_trim", 0)


def limit_heaps(count: int) -> None:
    """Threads come and go, and each new one may otherwise start a heap of its own. It holds for the whole process."""
    if "MALLOC_ARENA_MAX" not in os.environ:
        _call("mallopt", _M_ARENA_MAX, count)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
