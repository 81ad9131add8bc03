"""Applying the regressions to an issued forecast."""

import numpy as np

from ppframe import Block, Coefficients, Errors


def update(
    forecast: Block, errors: Errors, coefficients: Coefficients, *, each_member: bool, narrow: bool
) -> np.ndarray:
    intercept, on_latest, on_running, share_left = coefficients.pick("line", errors.lag)
    expected = intercept + on_latest * errors.latest + on_running * errors.mean
    factor = np.sqrt(share_left[0]) if narrow else np.ones(len(errors.lag))
    if not each_member:
        return forecast.form.moved(forecast.values, expected[0], factor, forecast.limits)

    known = ~np.isnan(expected).all(axis=0)
    adjusted = forecast.with_members(np.where(known, forecast.values + np.nan_to_num(expected), np.nan))
    if not narrow:
        return adjusted.values
    # The members keep their new order and mean, and take the issued forecast's shape, narrowed.
    narrowed = forecast.form.moved(forecast.values, adjusted.mean() - forecast.mean(), factor, forecast.limits)
    return forecast.with_members(narrowed).following(adjusted, seed=0)
