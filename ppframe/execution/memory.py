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
    """Give freed memory back to the system, if some lazy arrays are large.

    Call it before and after they are computed, or the next stage's threads may not reuse what this stage's had.
    """
    if sum(array.npartitions for array in arrays) >= _MANY_BLOCKS:
        gc.collect()
    if sum(array.size for array in arrays) > block_size():
        _call("malloc_trim", 0)


def limit_heaps(count: int) -> None:
    """Limit the number of heaps in the whole process. Each new thread may otherwise start one of its own."""
    if "MALLOC_ARENA_MAX" not in os.environ:
        _call("mallopt", _M_ARENA_MAX, count)


def _call(name: str, *arguments: int) -> None:
    """Call a function of the GNU C library, if there is one."""
    if sys.platform != "linux":
        return
    if function := getattr(ctypes.CDLL(None), name, None):
        function(*arguments)
