"""A distribution of a given family that stands in for a forecast, where it must share a field with calibrated ones."""

import numpy as np

from ppframe.distributions.pointers import evaluate, evaluate_link
from ppframe.distributions.transforms import TRANSFORMS
from ppframe.forms.base import Form, Limits, middle_levels
from ppframe.forms.distribution import Distribution

_QUANTILES = 19
# A family whose shape follows from its mean gets that of a mean this many spreads above its lowest value.
_HEIGHT = 3.0


def likeness(values: np.ndarray, source: Form, target: Distribution, limits: Limits) -> np.ndarray:
    """The values in the form `target` whose quantiles match those of each case best, by least squares."""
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
