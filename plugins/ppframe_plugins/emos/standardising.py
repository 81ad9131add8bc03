"""Putting one point's sample on scales near 1, so that a search behaves alike in any units.

Terms are centred, except those of the spread, which must stay positive. The truth is only divided by a unit, because
its zero can matter. `frame` holds each term's centre and size.
"""

import math

import numpy as np

from ppframe.numerics import kernel, summing_kernel
from ppframe_plugins.emos.loss import Setup


@summing_kernel
def standardise(setup: Setup, sample: np.ndarray, pairs: int, held: int, frame: np.ndarray) -> None:
    """By the first `pairs` of the sample; the `held` ones after them follow suit. A constant term becomes 0."""
    first_log = setup.locations + setup.spreads
    for term in range(len(sample) - 1):
        mean, variance = 0.0, 0.0
        for i in range(pairs):
            mean += sample[term, i]
        mean /= pairs
        for i in range(pairs):
            variance += (sample[term, i] - mean) ** 2
        variance /= pairs
        if term in (0, setup.locations):
            centre, size = 0.0, 1.0
        elif setup.locations < term < first_log:
            centre, size = 0.0, mean
        else:
            centre, size = mean, math.sqrt(variance) if variance > 1e-14 * mean * mean else 0.0
        frame[0, term], frame[1, term] = centre, size
        per = 1 / size if size else 1.0
        for i in range(0 if centre == 0 and per == 1 else pairs + held):
            sample[term, i] = (sample[term, i] - centre) * per
        for i in range(0 if size else pairs):
            sample[term, i] = 0.0


@kernel
def factor(setup: Setup, frame: np.ndarray, unit: float, j: int) -> float:
    """A standard slope is this many times the real one."""
    size = frame[1, j] if frame[1, j] else 1.0
    return (
        size / unit
        if j < setup.locations
        else size / unit ** (1 / setup.power)
        if j < setup.locations + setup.spreads
        else size
    )


@kernel
def to_standard(setup: Setup, frame: np.ndarray, unit: float, real: np.ndarray, standard: np.ndarray) -> None:
    terms, first = frame.shape[1], setup.locations
    for j in range(terms):
        standard[j] = real[j] * factor(setup, frame, unit, j)
    for j in range(1, first):
        standard[0] += real[j] * frame[0, j] / unit
    shift = _log_shift(setup, frame, real)
    if setup.spreads:
        standard[first] *= math.exp(shift / setup.power)
        standard[first + 1] *= math.exp(shift / setup.power)
    else:
        standard[first] += shift - math.log(unit)
    if setup.loss.has_shape:
        standard[-1] = searched_shape(setup, real[-1] / unit if setup.loss.shape.in_units else real[-1])


@kernel
def to_real(setup: Setup, frame: np.ndarray, unit: float, standard: np.ndarray, real: np.ndarray) -> None:
    terms, first = frame.shape[1], setup.locations
    for j in range(terms):
        real[j] = standard[j] / factor(setup, frame, unit, j)
    for j in range(1, first):
        real[0] -= real[j] * frame[0, j]
    shift = _log_shift(setup, frame, real)
    if setup.spreads:
        real[first] *= math.exp(-shift / setup.power)
        real[first + 1] *= math.exp(-shift / setup.power)
    else:
        real[first] -= shift - math.log(unit)
    if setup.loss.has_shape:
        real[-1] = (math.exp(standard[-1]) if setup.loss.shape.logarithmic else standard[-1]) * (
            unit if setup.loss.shape.in_units else 1
        )


@kernel
def searched_shape(setup: Setup, shape: float) -> float:
    return math.log(shape) if setup.loss.shape.logarithmic else shape


@kernel
def _log_shift(setup: Setup, frame: np.ndarray, real: np.ndarray) -> float:
    """What centring the log terms takes from the log of the spread."""
    shift = 0.0
    for j in range(setup.locations + setup.spreads, frame.shape[1]):
        shift += real[j] * frame[0, j]
    return shift
