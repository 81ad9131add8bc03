"""Special functions for kernels: SciPy's, and a quicker normal distribution function.

SciPy's are linked by name rather than by address, because a kernel that holds an address cannot be cached.
"""

import ctypes
import logging
import math
from typing import Any

import llvmlite.binding
import numpy as np
import scipy.special
from numba import types

from ppframe.execution.kernels import kernel, summing_kernel

log = logging.getLogger("ppframe")

_signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
#: The functions that kernels reach through Python. Their addresses hold only while they are kept.
_CALLBACKS: list[Any] = []


def _link(name: str, arguments: int) -> Any:
    """SciPy's function of so many doubles, for kernels. It also takes a flag of Cython's, to be given as 0."""
    address = _compiled_address(name, arguments) or _python_address(name, arguments)
    llvmlite.binding.add_symbol(f"ppframe_{name}", address)
    return types.ExternalFunction(f"ppframe_{name}", types.float64(*[types.float64] * arguments, types.intc))


def _compiled_address(name: str, arguments: int) -> int | None:
    """Where the double-precision variant is in Cython's private table; None if it is not as expected."""
    wanted = f"double ({'double, ' * arguments}int __pyx_skip_dispatch)".encode()
    try:
        from numba.extending import get_cython_function_address
        from scipy.special import cython_special

        for exported, capsule in cython_special.__pyx_capi__.items():
            plain_name = exported.removeprefix("__pyx_fuse_").lstrip("0123456789_")
            if plain_name == name and _signature_of(capsule) == wanted:
                return get_cython_function_address(cython_special.__name__, exported)
    except (ImportError, AttributeError, ValueError):
        pass
    return None


def _python_address(name: str, arguments: int) -> int | None:
    """The address of a callback to SciPy's public function. It gives the same values, but holds the GIL."""
    if not _CALLBACKS:
        log.warning("this version of SciPy's special functions cannot be linked, so most distributions will be slow")
    function = getattr(scipy.special, name)

    def without_flag(*given: float) -> float:
        return function(*given[:-1])

    prototype = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_double] * arguments, ctypes.c_int)
    callback = prototype(without_flag)
    _CALLBACKS.append(callback)
    return ctypes.cast(callback, ctypes.c_void_p).value


_ndtri = _link("ndtri", 1)
_ndtri_exp = _link("ndtri_exp", 1)
_log_ndtr = _link("log_ndtr", 1)
_erfcx = _link("erfcx", 1)
_psi = _link("psi", 1)
_gammainc = _link("gammainc", 2)
_gammaincc = _link("gammaincc", 2)
_gammaincinv = _link("gammaincinv", 2)
_stdtr = _link("stdtr", 2)
_stdtrit = _link("stdtrit", 2)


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


# A fit spends most of its time on the normal distribution function and its density. Taylor series about evenly spaced
# nodes give both together, several times quicker than erf and exp, and within 1e-14 of them.

#: The number of nodes in each unit of z.
_NODES_IN_ONE = 16
#: The degree of each series.
_DEGREE = 8
#: From this z on, Φ is taken for 1 and φ for 0.
_LAST = 9


def _series(z: float) -> list[float]:
    """The Taylor coefficients of 2Φ − 1 at z. Its derivatives are the density times Hermite polynomials."""
    derivatives = [math.erf(z / math.sqrt(2)), math.sqrt(2 / math.pi) * math.exp(-z * z / 2)]
    for order in range(1, _DEGREE):
        derivatives.append(-z * derivatives[-1] - (order - 1) * derivatives[-2])
    return [each / math.factorial(order) for order, each in enumerate(derivatives)]


_TABLE = np.array([_series(node / _NODES_IN_ONE) for node in range(_LAST * _NODES_IN_ONE + 1)])


@summing_kernel
def signed_share_and_slope(z: float) -> tuple[float, float]:
    """2Φ(z) − 1 and 2φ(z)."""
    if not abs(z) < _LAST:
        return math.copysign(1.0, z) if z == z else z, 0.0 if z == z else z
    node = np.uintp(abs(z) * _NODES_IN_ONE + 0.5)
    step, value, slope = abs(z) - node / _NODES_IN_ONE, _TABLE[node, _DEGREE], 0.0
    for order in range(_DEGREE - 1, -1, -1):
        value, slope = value * step + _TABLE[node, order], slope * step + value
    return math.copysign(value, z), slope
