"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function with Numba on first use, and keep the result on disk.

    A kernel releases the GIL and starts no threads: Dask runs the blocks, on a laptop or a cluster alike. Division by
    zero gives inf or NaN, as in NumPy.
    """
    return cached(numba.njit, function, nogil=True)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that may add terms in any order, which lets its sums use vector instructions."""
    return cached(numba.njit, function, nogil=True, fastmath={"reassoc", "contract"})


def cached(compiler: Callable[..., Any], function: Callable[..., Any], **settings: Any) -> Any:
    try:
        return compiler(cache=True, error_model="numpy", **settings)(function)
    except RuntimeError:  # Numba found no folder to write to
        return compiler(error_model="numpy", **settings)(function)
