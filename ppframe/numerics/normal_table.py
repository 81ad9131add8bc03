"""The normal distribution function and its density together, from Taylor series about evenly spaced nodes.

A fit spends most of its time on these two. This is several times quicker than erf and exp, and within 1e-14 of them.
"""

import math

import numpy as np

from ppframe.execution.kernels import summing_kernel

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
