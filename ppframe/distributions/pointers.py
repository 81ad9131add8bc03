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
    """The address to give to `call_value`, `call_slopes` or `call_link`; 0 for a function that a family lacks."""
    if function is None:
        return 0
    with _COMPILING:  # two threads must not each compile a callback, of which only one would be kept
        return _callback(function, result).address


def _caller(result: Any) -> Any:
    @intrinsic
    def call(_: Any, address: Any, z: Any, shape: Any, lower: Any, upper: Any) -> Any:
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
    return _evaluate(address_of(function), _stacked(arguments, shape)).reshape(shape)


def evaluate_link(link: Any, shape: Any, lower: Any) -> np.ndarray:
    """The location, scale and shape that a family's link gives, stacked."""
    size = np.broadcast_shapes(np.shape(shape), np.shape(lower))
    return _evaluate_link(address_of(link, "link"), _stacked((0.0, shape, lower, np.inf), size)).reshape(3, *size)


def _stacked(arguments: tuple[Any, ...], shape: tuple[int, ...]) -> np.ndarray:
    stack = np.empty((4, *shape))
    for row, argument in enumerate(arguments):
        stack[row] = argument
    return stack.reshape(4, -1)


@kernel
def _evaluate(address: int, arguments: np.ndarray) -> np.ndarray:
    result = np.full(arguments.shape[1], np.nan)
    for i in range(result.size):
        z, shape, lower, upper = arguments[0, i], arguments[1, i], arguments[2, i], arguments[3, i]
        if z == z and shape == shape and lower == lower and upper == upper:
            result[i] = call_value(address, z, shape, lower, upper)
    return result


@kernel
def _evaluate_link(address: int, arguments: np.ndarray) -> np.ndarray:
    result = np.empty((3, arguments.shape[1]))
    for i in range(arguments.shape[1]):
        result[0, i], result[1, i], result[2, i] = call_link(address, 0.0, arguments[1, i], arguments[2, i], np.inf)
    return result
