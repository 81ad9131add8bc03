"""From any form to any other."""

import numpy as np

from ppframe.distributions.pointers import evaluate, evaluate_link
from ppframe.distributions.transforms import TRANSFORMS
from ppframe.errors import InputError
from ppframe.forms.base import Form, Limits, middle_levels
from ppframe.forms.distribution import Distribution
from ppframe.forms.knots import Percentiles, Probabilities
from ppframe.forms.members import Members

# A likeness is matched at this many quantiles, unless the source has members.
_QUANTILES = 19
# A family whose shape follows from its mean gets that of a mean this many spreads above its lowest value.
_HEIGHT = 3.0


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


def convert_or_liken(values: np.ndarray, source: Form, target: Form, limits: Limits) -> np.ndarray:
    """As `convert_values`, but also into a family of distributions that no plain conversion gives."""
    if source == target:
        return values
    if isinstance(target, Distribution) and target != Distribution():
        return likeness(values, source, target, limits)
    return convert_values(values, source, target, limits)


def likeness(values: np.ndarray, source: Form, target: Distribution, limits: Limits) -> np.ndarray:
    """The values in the form `target` whose quantiles match those of each case best, by least squares.

    They stand in for a forecast that must share a field with calibrated distributions.
    """
    family = target.family
    size = source.size if source.kind == "members" else _QUANTILES
    shape = family.shape.start if family.shape else 0.0
    if family.link:
        shape = float(evaluate_link(family.link, shape, -_HEIGHT)[2])
    standard = evaluate(family.quantile, middle_levels(size)[:, None], shape, -np.inf, np.inf)
    quantiles = source.sample(values, size, limits)

    # Of several quantiles on a limit, only the innermost says where the distribution meets it.
    used = np.ones(quantiles.shape, bool)
    used[:-1] &= quantiles[1:] > limits[0]
    used[1:] &= quantiles[:-1] < limits[1]
    if target.transform:  # with the centre 0, the size 1 and the shape 1
        transform = TRANSFORMS[target.transform]
        quantiles = transform.forward(np.maximum(quantiles, 1e-6) if transform.positive else quantiles, 1.0)

    location, scale = _fitted_line(standard, quantiles, used)
    parameters = {
        "location": location,
        "scale": np.maximum(scale, 0),
        "shape": shape,
        "weight": 1 / max(target.components, 1),
        "loading": 0.0,
        "transform_centre": 0.0,
        "transform_size": 1.0,
        "transform_shape": 1.0,
    }
    # A mixture's components are all alike, so the number that ends a parameter's name is dropped.
    rows = [parameters[name.rstrip("_0123456789")] for name in target.parameters]
    return np.stack([np.where(np.isnan(location), np.nan, row) for row in rows])


def _fitted_line(standard: np.ndarray, quantiles: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The intercept and slope of each case's used quantiles against the family's standard ones."""
    weights = used / used.sum(axis=0)
    middle = (weights * standard).sum(axis=0)
    departures = weights * (standard - middle)
    covariance = (departures * (quantiles - quantiles[0])).sum(axis=0)
    variance = (departures * standard).sum(axis=0)
    slope = covariance / np.maximum(variance, 1e-12)
    intercept = (weights * quantiles).sum(axis=0) - slope * middle
    return intercept, slope
