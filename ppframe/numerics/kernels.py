"""How every kernel is compiled."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
from numba.core.ccallback import CFunc

from ppframe.numerics.kernel_cache import KernelCache


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function with Numba on first use, and keep the result on disk.

    A kernel releases the GIL and starts no threads: Dask runs the blocks, on a laptop or a cluster alike. Division by
    zero gives inf or NaN, as in NumPy.
    """
    return _cached(function)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that may add terms in any order, which lets its sums use vector instructions."""
    return _cached(function, fastmath={"reassoc", "contract"})


def callback(function: Callable[..., Any], result: Any, arguments: Sequence[Any]) -> Any:
    """Compile a function now, with an address that kernels can call."""
    compiled: Any = CFunc(function, (tuple(arguments), result), {}, {"error_model": "numpy"})
    compiled._cache = KernelCache(function, "callback")
    compiled.compile()
    return compiled


def _cached(function: Callable[..., Any], **settings: Any) -> Any:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **settings)(function)
    dispatcher._cache = KernelCache(function, sorted(settings))
    return dispatcher
