"""From any form to any other."""

import numpy as np

from ppframe.errors import InputError
from ppframe.forms.base import Form, Limits
from ppframe.forms.distribution import Distribution
from ppframe.forms.knots import Percentiles, Probabilities
from ppframe.forms.members import Members


def convert_values(values: np.ndarray, source: Form, target: Form, limits: Limits) -> np.ndarray:
    """The values of the same cases in another form."""
    match target:
        case Members():
            return source.sample(values, target.size, limits)
        case Percentiles():
            result = source.quantiles(values, target.shares, limits)
            if np.isinf(result).any():
                raise InputError("this forecast has no finite 0th or 100th percentile; ask for levels between them")
            return result
        case Probabilities():
            if target.side == "above":
                return source.survival(values, target.edges, limits)
            return source.cdf(values, target.edges, limits)
        case Distribution() if target == Distribution():
            mean, variance = source.moments(values, limits)
            return np.stack([mean, np.sqrt(variance)])
    raise InputError(f"{source} cannot be converted to {target}; only a calibrator gives that")


def mostly_tail(values: np.ndarray, source: Form, limits: Limits) -> np.ndarray:
    """The cases that have over half of their probability beyond the thresholds on one side, with no limit nearby.

    Most of such a distribution is only extrapolated. A limit is nearby if it is within the thresholds' own span.
    """
    if not isinstance(source, Probabilities):
        return np.zeros(values.shape[1], bool)
    _, levels = source.knots(np.array(values, np.float64))
    first, *_, last = source.thresholds
    span = last - first
    is_mostly_below = (np.fmin.reduce(levels) > 0.5) & (first - limits[0] > span)
    is_mostly_above = (np.fmax.reduce(levels) < 0.5) & (limits[1] - last > span)
    return is_mostly_below | is_mostly_above
