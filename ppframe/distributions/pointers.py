"""Calling a family's functions from kernels that are compiled once, for all families.

Numba cannot cache a kernel that takes another as an argument, and its own function pointers cost a quarter of a
millisecond each to pass. So the functions travel as plain addresses, which hold only within one process.
"""

import functools
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from ppframe.numerics.kernels import cached, kernel

_SLOPES = types.UniTuple(types.float64, 6)


@functools.cache
def _callback(function: Any, slopes: bool) -> Any:
    """The cache keeps each callback alive, and with it the code at its address."""
    signature = (_SLOPES if slopes else types.float64)(*[types.float64] * 4)
    return cached(functools.partial(numba.cfunc, signature), getattr(function, "py_func", function))


def address_of(function: Any, *, slopes: bool = False) -> int:
    """The address to give to `call_value`, or with `slopes` to `call_slopes`."""
    with global_compiler_lock:  # two threads must not each compile a callback, of which only one would be kept
        return _callback(function, slopes).address


def _caller(result: Any) -> Any:
    @intrinsic
    def call(_: Any, address: Any, z: Any, shape: Any, lower: Any, upper: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            function = ir.FunctionType(context.get_value_type(result), [ir.DoubleType()] * 4)
            return builder.call(builder.inttoptr(arguments[0], function.as_pointer()), arguments[1:])

        return result(types.int64, *[types.float64] * 4), generate

    return call


call_value = _caller(types.float64)
call_slopes = _caller(_SLOPES)


def evaluate(function: Any, z: np.ndarray, shape: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """A family's function at each of `z`, which is (row, case). The other arguments have one value for each case."""
    arrays = (np.require(array, np.float64, ["C", "W"]) for array in (z, shape, lower, upper))
    return _evaluate(address_of(function), *arrays)


@kernel
def _evaluate(address: int, z: np.ndarray, shape: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    result = np.full(z.shape, np.nan)
    for row in range(z.shape[0]):
        for case in range(z.shape[1]):
            if not (np.isnan(z[row, case]) or np.isnan(shape[case]) or np.isnan(lower[case])):
                result[row, case] = call_value(address, z[row, case], shape[case], lower[case], upper[case])
    return result
