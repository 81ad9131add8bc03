"""How every kernel is compiled.

ppframe changes two things in Numba, both through its private names: how kernels are kept on disk (`kernel_cache`), and
how they are linked into one another (`linking`). The environment variable PPFRAME_PLAIN_NUMBA turns both off.
"""

import contextlib
import os
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

import numba

from ppframe.execution.kernel_cache import KernelCache
from ppframe.execution.linking import link_into_callers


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
    return _compiled(function)


def inlined_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that is inlined in its callers, for small functions that are called for each pair."""
    return _compiled(function, forceinline=True)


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
    return _compiled(function, fastmath={"reassoc", "contract"})


def callback(function: Callable[..., Any], result: Any, arguments: Sequence[Any]) -> Any:
    """Compile a function now, with an address that kernels can call."""
    function = _copy_of(function)
    if not _is_numba_plain():
        with contextlib.suppress(ImportError, AttributeError, TypeError):  # Numba's private names have changed
            return _cached_callback(function, result, arguments)
    return numba.cfunc(result(*arguments), error_model="numpy")(function)


def _cached_callback(function: Callable[..., Any], result: Any, arguments: Sequence[Any]) -> Any:
    from numba.core.ccallback import CFunc

    compiled: Any = CFunc(function, (tuple(arguments), result), {}, {"error_model": "numpy"})
    compiled._cache = KernelCache(function, "callback", compiled._cache)
    compiled.compile()
    return compiled


def _compiled(function: Callable[..., Any], **settings: Any) -> Any:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **settings)(function)
    if _is_numba_plain():
        return dispatcher
    with contextlib.suppress(AttributeError):  # Numba's private names have changed
        dispatcher._cache = KernelCache(function, sorted(settings), dispatcher._cache)
        dispatcher.is_named_by_content = True
        link_into_callers(dispatcher)
    return dispatcher


def _is_numba_plain() -> bool:
    """Whether the user has turned our changes to Numba off."""
    return os.environ.get("PPFRAME_PLAIN_NUMBA", "") not in ("", "0")


def _copy_of(function: Any) -> Any:
    """A copy that the cache may rename, since the function itself may belong to a kernel too."""
    return FunctionType(function.__code__, function.__globals__, None, function.__defaults__, function.__closure__)
