"""Scales on which a quantity may be closer to a simple family than it is on its own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Transform(NamedTuple):
    """Rising functions of (x, shape). Only Yeo-Johnson has a shape."""

    forward: Callable[[Any, Any], np.ndarray]
    inverse: Callable[[Any, Any], np.ndarray]
    log_slope: Callable[[Any, Any], np.ndarray]
    #: Whether it is only for values that are not negative. Lower ones go to −∞.
    positive: bool = True


def _root(degree: int) -> Transform:
    return Transform(
        lambda x, _: np.where(x < 0, -np.inf, np.abs(x) ** (1 / degree)),
        lambda w, _: np.maximum(w, 0) ** degree,
        lambda x, _: (1 / degree - 1) * np.log(x) - np.log(degree),
    )


def _power(x: Any, shape: Any) -> np.ndarray:
    # A power of exactly 0 stands for the logarithm, which a tiny one matches to the last digit.
    return np.maximum(np.where(x >= 0, shape, 2 - shape), 1e-20)


def yeo_johnson(x: Any, shape: Any) -> np.ndarray:
    """Yeo and Johnson (2000). For shapes from 0 to 2 it maps the whole line onto itself; 1 changes nothing."""
    power = _power(x, shape)
    return np.sign(x) * np.expm1(power * np.log1p(np.abs(x))) / power


def _yeo_johnson_inverse(w: Any, shape: Any) -> np.ndarray:
    power = _power(w, shape)
    return np.sign(w) * np.expm1(np.log1p(power * np.abs(w)) / power)


ROOTS = {"sqrt": 2, "cbrt": 3}
#: By name. Each has `forward`, `inverse` and `log_slope` of (x, shape), and says if it is only for `positive` values.
TRANSFORMS = {
    **{name: _root(degree) for name, degree in ROOTS.items()},
    "log": Transform(lambda x, _: np.log(np.maximum(x, 0)), lambda w, _: np.exp(w), lambda x, _: -np.log(x)),
    "yeo-johnson": Transform(
        yeo_johnson, _yeo_johnson_inverse, lambda x, shape: (shape - 1) * np.sign(x) * np.log1p(np.abs(x)), False
    ),
}
