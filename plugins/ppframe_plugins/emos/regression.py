"""The regression of a distribution's location and scale on the ensemble."""

from collections.abc import Mapping

import numpy as np

from ppframe import Block, Pairs, Status
from ppframe.distributions import Family, address_of
from ppframe_plugins.emos.fitter import fit_points

#: A forecast may stray this many times the largest training error from the raw one; see `predict`.
REACH = 3.0


def estimate(family: Family, pairs: Pairs) -> dict[str, np.ndarray]:
    mean, variance = pairs.predictors
    (a, b, c, d), status = fit_points(address_of(family.crps_slopes, slopes=True), mean, variance, pairs.truth)
    largest_error = np.fmax.reduce(np.abs(pairs.truth - mean))
    usual = (np.fmin.reduce(mean) + np.fmax.reduce(mean)) / 2
    return {"a": a, "b": b, "c": c, "d": d, "largest_error": largest_error, "usual_mean": usual, "status": status}


def predict(forecast: Block, coefficients: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Location and scale, held within what the training can vouch for.

    A steep line fitted to traces of rain would turn a shower into a flood. So far from the training data, the
    correction may grow only as fast as the forecast itself does. Cases that are held back are flagged.
    """
    mean, variance = forecast.moments()
    location = coefficients["a"] + coefficients["b"] * mean
    scale = np.sqrt(coefficients["c"] + coefficients["d"] * variance)
    reach = REACH * coefficients["largest_error"] + np.abs(mean - coefficients["usual_mean"])
    widest = reach + REACH * np.sqrt(variance)
    held = (np.abs(location - mean) > reach * (1 + 1e-6)) | (scale > widest)
    return np.stack(
        [np.clip(location, mean - reach, mean + reach), np.minimum(scale, widest)]
    ), held * Status.EXTRAPOLATED
