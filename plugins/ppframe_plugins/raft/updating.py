"""Applying the regressions to an issued forecast."""

import logging
from dataclasses import replace

import numpy as np

from ppframe import Block, Coefficients, Errors
from ppframe.forms import Distribution, Members
from ppframe.numerics import mean_and_count
from ppframe_plugins.raft import normal_scores
from ppframe_plugins.raft.matching import moved_distribution

log = logging.getLogger("ppframe")
#: The most that a deviation of scores may be. More would reach far into tails that the forecast only guesses at.
WIDEST = 1.25


def update(
    forecast: Block, errors: Errors, coefficients: Coefficients, *, each_member: bool, narrow: bool
) -> np.ndarray:
    rows = forecast.form.size if each_member else 1
    intercept, on_latest, on_running, share_left = coefficients.pick("line", errors.lag)
    expected = intercept + on_latest * errors.latest[:rows] + on_running * errors.mean[:rows]
    factor = np.sqrt(share_left[0]) if narrow else np.ones(len(errors.lag))
    if not np.isfinite(forecast.limits).any() and len(errors.latest) == rows:
        return _shifted(forecast, expected, factor, each_member, narrow)

    result, on_scores = np.full(forecast.values.shape, np.nan), np.zeros(len(errors.lag), bool)
    on_limit = np.maximum(*normal_scores.masses(forecast))
    if len(errors.latest) > rows and "score_line" in coefficients:
        on_scores = coefficients["on_scores"] > 0
        intercept, on_latest, on_running, residual = coefficients.pick("score_line", errors.lag)
        mean = intercept + on_latest * errors.latest[rows] + on_running * errors.mean[rows]
        deviation = np.sqrt(residual**2 + (on_latest + on_running) ** 2 * errors.latest[rows + 1])
        deviation = np.minimum(deviation, WIDEST) if narrow else np.ones(len(mean))
        if (cases := np.flatnonzero(on_scores & np.isfinite(mean) & forecast.present())).size:
            change = np.nan_to_num(expected[:, cases]) if each_member else 0.0
            seen = np.stack([mean_and_count(each[:rows, cases].copy())[0] for each in (errors.latest, errors.mean)])
            chosen = _only(forecast, cases)
            mean = normal_scores.plausible(chosen, mean[cases], seen)
            result[:, cases] = _by_scores(chosen, mean, deviation[cases], change)
    elif len(errors.latest) > rows and (on_limit > 0.5).any():
        log.warning("this raft model does not allow for the forecast's mass on a limit; fit it again")

    if forecast.form.size == 1:  # on a limit, a lone member would say that nothing else can happen
        expected = np.clip(expected, *(0.95 * (limit - forecast.values) for limit in forecast.limits))
    # A shift would take a forecast that is sure of a dry hour, or of the night, off its limit.
    if (cases := np.flatnonzero(~on_scores & (on_limit < 1))).size:
        result[:, cases] = _shifted(_only(forecast, cases), expected[:, cases], factor[cases], each_member, narrow)
    return result


def _shifted(forecast: Block, expected: np.ndarray, factor: np.ndarray, each_member: bool, narrow: bool) -> np.ndarray:
    if not each_member:
        return forecast.form.moved(forecast.values, expected[0], factor, forecast.limits)

    known = ~np.isnan(expected).all(axis=0)
    adjusted = forecast.with_members(np.where(known, forecast.values + np.nan_to_num(expected), np.nan))
    if not narrow:
        return adjusted.values
    # The members keep their new order and mean, and take the issued forecast's shape, narrowed.
    narrowed = forecast.form.moved(forecast.values, adjusted.mean() - forecast.mean(), factor, forecast.limits)
    return forecast.with_members(narrowed).following(adjusted, seed=0)


def _by_scores(forecast: Block, mean: np.ndarray, deviation: np.ndarray, change: np.ndarray | float) -> np.ndarray:
    """Members take the order that they have after their own `change`."""
    if isinstance(forecast.form, Distribution):
        return moved_distribution(forecast, mean, deviation)
    quantiles = normal_scores.moved_quantiles(forecast, mean, deviation)
    if not isinstance(forecast.form, Members):
        return quantiles
    return forecast.with_members(quantiles).following(replace(forecast, values=forecast.values + change), seed=0)


def _only(forecast: Block, cases: np.ndarray) -> Block:
    return replace(forecast, values=forecast.values.take(cases, axis=1), identity=forecast.identity[cases])
