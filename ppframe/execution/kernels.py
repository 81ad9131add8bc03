"""How every kernel is compiled."""

import contextlib
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

import numba

from ppframe.execution.kernel_cache import KernelCache
from ppframe.execution.linking import Kernel


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function with Numba on first use, and keep the result on disk.

    A kernel releases the GIL and starts no threads: Dask runs the blocks, on a laptop or a cluster alike. Division by
    zero gives inf or NaN, as in NumPy.

    Parameters
    ----------
    function
        A function of numbers and arrays that Numba can compile.

    Returns
    -------
    The kernel, which Python and other kernels can call.

    Examples
    --------
    >>> from ppframe.numerics import kernel
    >>> @kernel
    ... def ratio(a, b):
    ...     return a / b
    >>> ratio(1.0, 4.0), ratio(1.0, 0.0)
    (0.25, inf)
    """
    return _cached(function)


def inlined_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that is called for each pair, and so is written into its callers."""
    return _cached(function, forceinline=True)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that may add terms in any order, which lets its sums use vector instructions.

    Parameters
    ----------
    function
        As for `kernel`.

    Returns
    -------
    The kernel. The last digits of its sums may depend on the processor.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import summing_kernel
    >>> @summing_kernel
    ... def squares(values):
    ...     return (values * values).sum()
    >>> squares(np.arange(4.0))
    14.0
    """
    return _cached(function, fastmath={"reassoc", "contract"})


def callback(function: Callable[..., Any], result: Any, arguments: Sequence[Any]) -> Any:
    """Compile a function now, with an address that kernels can call."""
    function = _copy_of(function)
    try:
        from numba.core.ccallback import CFunc

        compiled: Any = CFunc(function, (tuple(arguments), result), {}, {"error_model": "numpy"})
        compiled._cache = KernelCache(function, "callback", compiled._cache)
        compiled.compile()
    except (ImportError, AttributeError, TypeError):  # those names are Numba's private ones
        return numba.cfunc(result(*arguments), error_model="numpy")(function)
    return compiled


def _cached(function: Callable[..., Any], **settings: Any) -> Any:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **settings)(function)
    with contextlib.suppress(AttributeError):
        dispatcher._cache = KernelCache(function, sorted(settings), dispatcher._cache)
        dispatcher.__class__ = Kernel
        dispatcher.is_named_by_content = True
    return dispatcher


def _copy_of(function: Any) -> Any:
    """The cache renames what it compiles, and this function may be a kernel's too."""
    return FunctionType(function.__code__, function.__globals__, None, function.__defaults__, function.__closure__)
