"""Timing ppframe beside a plain version of the same computation."""

import time
import tracemalloc
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Row(NamedTuple):
    case: str
    seconds: float
    baseline: str
    baseline_seconds: float
    megabytes: float | None = None
    #: The plugins of which this baseline is the plain NumPy or SciPy version.
    plain_of: tuple[str, ...] = ()
    note: str = ""


class Measured(NamedTuple):
    """ppframe's side of one or more rows."""

    case: str
    result: Any
    seconds: float
    megabytes: float

    def beside(self, baseline, seconds, *, plain_of=(), note=""):
        return Row(self.case, self.seconds, baseline, seconds, self.megabytes, tuple(plain_of), note)


def once(function):
    """The result and the time of a single call."""
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def timed(function, repeats=3, patience=np.inf):
    """The result and the least time. The first call is not counted, as it may compile kernels.

    The repeats end early once they have taken `patience` seconds.
    """
    result, times = function(), []
    while len(times) < repeats and sum(times) < patience:
        times.append(once(function)[1])
    return result, min(times)


def peak_megabytes(function):
    """The most that the call had allocated at once, in any thread. NumPy and Numba both report to tracemalloc."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def measured(case, function, repeats=3):
    """Memory is found in a call of its own, as tracing would slow the timed ones."""
    return Measured(case, *timed(function, repeats, patience=2), peak_megabytes(function))


def scaled_up(prepare, few, many, whole):
    """The result for `many` units of work, and the time for `whole`; `prepare(units)` gives the function to time.

    Only what the larger sample adds to the smaller is scaled up, so a fixed cost is counted once.
    """
    _, short = timed(prepare(few), 1)
    result, long = once(prepare(many))
    if long <= short:
        raise SystemExit(f"a sample of {many} took no longer than one of {few}: the machine is too busy to time on")
    return result, long + (long - short) / (many - few) * (whole - many)


def peer(name):
    """Another package, if it is installed."""
    return import_module(name) if find_spec(name) else None


def require(condition, disagreement):
    if not condition:
        raise SystemExit(f"the answers disagree: {disagreement}")


def require_close(ours, theirs, what, rtol=1e-5, atol=0.0):
    """A masked value or a NaN agrees with nothing."""
    ours, theirs = (np.ma.filled(np.ma.asarray(each, float), np.nan).ravel() for each in (ours, theirs))
    require(ours.size == theirs.size, f"{what}: {ours.size} values against {theirs.size}")
    require(np.allclose(ours, theirs, rtol, atol), f"{what}: by up to {np.abs(ours - theirs).max():.3g}")


def against_numpy(plugin, case, function, plain, **tolerance):
    """The row of a plugin whose plain version gives the same numbers, to the rounding of float32."""
    ours, (theirs, seconds) = measured(case, function), timed(plain, 2)
    require_close(ours.result, theirs, case, **tolerance)
    return ours.beside("NumPy", seconds, plain_of=[plugin])


def truth_of_cases(forecast, truth):
    """The truth's values at the forecast's times, in their shape."""
    return truth.data[np.searchsorted(truth.coord("time").points, forecast.coord("time").points)]


def normal_crps(mean, deviation, truth):
    z = (truth - mean) / deviation
    return deviation * (z * special.erf(z / np.sqrt(2)) + np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - 1 / np.sqrt(np.pi))
