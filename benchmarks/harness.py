"""Timing ppframe beside a plain version of the same computation."""

import time
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy import special


class Row(NamedTuple):
    case: str
    seconds: float
    baseline: str
    baseline_seconds: float
    #: The least ratio of the baseline's time to ours that the project aims for.
    target: float | None = None


def timed(function, repeats=3):
    """The result and the least time. The first call is not counted, as it may compile kernels."""
    result, times = function(), []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return result, min(times)


def peer(name):
    """Another package, if it is installed."""
    return import_module(name) if find_spec(name) else None


def require(condition, disagreement):
    if not condition:
        raise SystemExit(f"the answers disagree: {disagreement}")


def normal_crps(mean, deviation, truth):
    z = (truth - mean) / deviation
    return deviation * (z * special.erf(z / np.sqrt(2)) + np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - 1 / np.sqrt(np.pi))
