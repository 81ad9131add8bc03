"""From any form to any other."""

import numpy as np

from ppframe.errors import InputError
from ppframe.forms.base import Form, Limits
from ppframe.forms.distribution import Distribution
from ppframe.forms.knots import Percentiles, Probabilities
from ppframe.forms.members import Members


def convert_values(values: np.ndarray, source: Form, target: Form, limits: Limits) -> np.ndarray:
    match target:
        case Members():
            return source.sample(values, target.size, limits)
        case Percentiles():
            result = source.quantiles(values, target.shares, limits)
            if np.isinf(result).any():
                raise InputError("this forecast has no finite 0th or 100th percentile; ask for levels between them")
            return result
        case Probabilities():
            return (source.survival if target.side == "above" else source.cdf)(values, target.edges, limits)
        case Distribution() if target == Distribution():
            mean, variance = source.moments(values, limits)
            return np.stack([mean, np.sqrt(variance)])
    raise InputError(f"{source} cannot be converted to {target}; only a calibrator gives that")


def mostly_tail(values: np.ndarray, source: Form, limits: Limits) -> np.ndarray:
    """The cases whose thresholds miss the distribution: over half of it is a tail that no nearby limit holds in."""
    if not isinstance(source, Probabilities):
        return np.zeros(values.shape[1], bool)
    levels, (first, *_, last) = source.knots(np.array(values, np.float64))[1], source.thresholds
    low = (np.fmin.reduce(levels) > 0.5) & (first - limits[0] > last - first)
    high = (np.fmax.reduce(levels) < 0.5) & (limits[1] - last > last - first)
    return low | high
