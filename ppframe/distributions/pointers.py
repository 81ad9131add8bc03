"""Calling a family's functions from kernels that are compiled once, for all families.

Numba cannot cache a kernel that takes another as an argument, and its own function pointers cost a quarter of a
millisecond each to pass. So the functions travel as plain addresses, which hold only within one process.
"""

import functools
import threading
from typing import Any, Literal

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ppframe.execution.kernels import callback, kernel

_COMPILING = threading.RLock()
_RESULTS = {
    "value": types.float64,
    "slopes": types.UniTuple(types.float64, 6),
    "link": types.UniTuple(types.float64, 3),
}


@functools.cache
def _callback(function: Any, result: str) -> Any:
    """The cache keeps each callback alive, and with it the code at its address."""
    return callback(getattr(function, "py_func", function), _RESULTS[result], [types.float64] * 4)


def address_of(function: Any, result: Literal["value", "slopes", "link"] = "value") -> int:
    """Compile one of a family's functions, so that a kernel can call it by its address.

    Parameters
    ----------
    function
        A kernel of (z, shape, lower, upper), or None.
    result
        What it gives: one "value", "slopes", or the three numbers of a "link".

    Returns
    -------
    The address for `call_value`, `call_slopes` or `call_link`, in this process only; 0 for a function that is None.

    Examples
    --------
    >>> from ppframe.distributions import address_of, family
    >>> normal = family("normal")
    >>> address_of(normal.cdf) > 0, address_of(normal.link, "link")
    (True, 0)
    """
    if function is None:
        return 0
    with _COMPILING:  # two threads must not each compile a callback, of which only one would be kept
        return _callback(function, result).address


def _caller(result: Any) -> Any:
    @intrinsic
    def call(_: Any, address: Any, z: Any, shape: Any, lower: Any, upper: Any) -> Any:
        """Within a kernel, call a family's function by its address.

        Parameters
        ----------
        address
            What `address_of` gave, for the same kind of result. It must not be 0.
        z, shape, lower, upper
            The function's arguments, as `Family` describes them.

        Returns
        -------
        One number from `call_value`; `Slopes` from `call_slopes`; a location, a scale and a shape from `call_link`.

        Examples
        --------
        >>> import numpy as np
        >>> from ppframe.distributions import address_of, call_value, family
        >>> from ppframe.numerics import kernel
        >>> @kernel
        ... def within_one(cdf):
        ...     return call_value(cdf, 1.0, 0.0, -np.inf, np.inf) - call_value(cdf, -1.0, 0.0, -np.inf, np.inf)
        >>> round(within_one(address_of(family("normal").cdf)), 3)
        0.683
        """

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            function = ir.FunctionType(context.get_value_type(result), [ir.DoubleType()] * 4)
            return builder.call(builder.inttoptr(arguments[0], function.as_pointer()), arguments[1:])

        return result(types.int64, *[types.float64] * 4), generate

    return call


#: Within a kernel, the value of the family's function at that address.
call_value = _caller(_RESULTS["value"])
#: The same for a function that gives `Slopes`.
call_slopes = _caller(_RESULTS["slopes"])
#: The same for a family's link.
call_link = _caller(_RESULTS["link"])


def evaluate(function: Any, *arguments: Any) -> np.ndarray:
    """A family's function at (z, shape, lower, upper), which broadcast. NaN gives NaN, as does no function."""
    shape = np.broadcast_shapes(*map(np.shape, arguments))
    if function is None:
        return np.full(shape, np.nan)
    flat = [_flat(each, shape) for each in arguments]
    return _evaluate(address_of(function), *flat).reshape(shape)


def evaluate_link(link: Any, shape: Any, lower: Any) -> np.ndarray:
    """Evaluate a family's link on arrays.

    Parameters
    ----------
    link
        The family's `link`.
    shape, lower
        The fitted shape, and the lower limit in spreads from the centre. They broadcast.

    Returns
    -------
    The location, the scale and the shape, stacked, for a centre of 0 and a spread of 1.

    Examples
    --------
    >>> from ppframe.distributions import evaluate_link, family
    >>> evaluate_link(family("gamma").link, 0.0, -2.0).round(2).tolist()
    [-2.0, 0.5, 4.0]
    """
    size = np.broadcast_shapes(np.shape(shape), np.shape(lower))
    flat = (np.array(np.broadcast_to(each, size), np.float64).ravel() for each in (shape, lower))
    return _evaluate_link(address_of(link, "link"), *flat).reshape(3, *size)


def _flat(argument: Any, shape: tuple[int, ...]) -> np.ndarray:
    """An argument as `_evaluate` takes it: one value for all cases, or one for each."""
    if np.size(argument) != 1 and np.shape(argument) != shape:
        argument = np.broadcast_to(argument, shape)
    return np.require(argument, np.float64, ["C", "W"]).ravel()


@kernel
def _evaluate(address: int, zs: np.ndarray, shapes: np.ndarray, lowers: np.ndarray, uppers: np.ndarray) -> np.ndarray:
    sizes = zs.size, shapes.size, lowers.size, uppers.size
    result = np.empty(max(sizes) if min(sizes) else 0)
    for i in range(result.size):
        z, shape = zs[min(i, sizes[0] - 1)], shapes[min(i, sizes[1] - 1)]
        lower, upper = lowers[min(i, sizes[2] - 1)], uppers[min(i, sizes[3] - 1)]
        known = z == z and shape == shape and lower == lower and upper == upper
        result[i] = call_value(address, z, shape, lower, upper) if known else np.nan
    return result


@kernel
def _evaluate_link(address: int, shapes: np.ndarray, lowers: np.ndarray) -> np.ndarray:
    result = np.empty((3, shapes.size))
    for i in range(shapes.size):
        result[0, i], result[1, i], result[2, i] = call_link(address, 0.0, shapes[i], lowers[i], np.inf)
    return result
