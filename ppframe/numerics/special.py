"""SciPy's special functions, callable from kernels.

They are linked by name rather than by address, because a kernel that holds an address cannot be cached.
"""

import ctypes
from typing import Any

import llvmlite.binding
from numba import types
from numba.extending import get_cython_function_address
from scipy.special import cython_special

from ppframe.execution.kernels import kernel

_signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))


def _link(name: str, arguments: int) -> Any:
    """The double-precision variant of a function. Its last argument is a flag of Cython's, to be given as 0."""
    wanted = f"double ({'double, ' * arguments}int __pyx_skip_dispatch)".encode()
    for exported, capsule in cython_special.__pyx_capi__.items():
        if exported.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name and _signature_of(capsule) == wanted:
            address = get_cython_function_address(cython_special.__name__, exported)
            llvmlite.binding.add_symbol(f"ppframe_{name}", address)
            return types.ExternalFunction(f"ppframe_{name}", types.float64(*[types.float64] * arguments, types.intc))
    raise ImportError(f"scipy.special.cython_special has no function {name}: {wanted.decode()}")


_ndtri, _ndtri_exp, _log_ndtr = _link("ndtri", 1), _link("ndtri_exp", 1), _link("log_ndtr", 1)
_erfcx, _psi = _link("erfcx", 1), _link("psi", 1)
_gammainc, _gammaincc, _gammaincinv = _link("gammainc", 2), _link("gammaincc", 2), _link("gammaincinv", 2)
_stdtr, _stdtrit = _link("stdtr", 2), _link("stdtrit", 2)


@kernel
def normal_quantile(level: float) -> float:
    return _ndtri(level, 0)


@kernel
def normal_quantile_of_log(log_level: float) -> float:
    return _ndtri_exp(log_level, 0)


@kernel
def log_normal_cdf(z: float) -> float:
    return _log_ndtr(z, 0)


@kernel
def scaled_erfc(x: float) -> float:
    """exp(x²) · erfc(x)"""
    return _erfcx(x, 0)


@kernel
def digamma(x: float) -> float:
    return _psi(x, 0)


@kernel
def gamma_cdf(shape: float, x: float) -> float:
    return _gammainc(shape, x, 0)


@kernel
def gamma_survival(shape: float, x: float) -> float:
    return _gammaincc(shape, x, 0)


@kernel
def gamma_quantile(shape: float, level: float) -> float:
    return _gammaincinv(shape, level, 0)


@kernel
def t_cdf(degrees: float, z: float) -> float:
    return _stdtr(degrees, z, 0)


@kernel
def t_quantile(degrees: float, level: float) -> float:
    return _stdtrit(degrees, level, 0)


@kernel
def trigamma(x: float) -> float:
    """By its recurrence up to 10, and then its asymptotic series."""
    total = 0.0
    while x < 10:
        total, x = total + 1 / (x * x), x + 1
    r = 1 / (x * x)
    return total + 1 / x + r / 2 + r / x * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r / 30)))
