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
    """The adjusted forecast: by normal scores where the fit chose those, and otherwise by a shift."""
    # The errors have a row for the mean or for each member, and then any rows of normal scores.
    rows = forecast.form.size if each_member else 1
    has_scores = len(errors.latest) > rows
    intercept, on_latest, on_running, share_left = coefficients.pick("line", errors.lag)
    expected = intercept + on_latest * errors.latest[:rows] + on_running * errors.mean[:rows]
    factor = np.sqrt(share_left[0]) if narrow else np.ones(len(errors.lag))
    if not np.isfinite(forecast.limits).any() and not has_scores:
        return _shifted(forecast, expected, factor, each_member, narrow)

    result = np.full(forecast.values.shape, np.nan)
    on_scores = np.zeros(len(errors.lag), bool)
    mass_on_limit = np.maximum(*normal_scores.masses(forecast))
    if has_scores and "score_line" in coefficients:
        on_scores = coefficients["on_scores"] > 0
        mean, deviation = _predicted_score(errors, rows, coefficients, narrow)
        cases = np.flatnonzero(on_scores & np.isfinite(mean) & forecast.present())
        if cases.size:
            chosen = _only(forecast, cases)
            latest_error, _ = mean_and_count(errors.latest[:rows, cases].copy())
            running_error, _ = mean_and_count(errors.mean[:rows, cases].copy())
            mean = normal_scores.plausible(chosen, mean[cases], np.stack([latest_error, running_error]))
            change = np.nan_to_num(expected[:, cases]) if each_member else 0.0
            result[:, cases] = _by_scores(chosen, mean, deviation[cases], change)
    elif has_scores and (mass_on_limit > 0.5).any():
        log.warning("this raft model does not allow for the forecast's mass on a limit; fit it again")

    if forecast.form.size == 1:  # on a limit, a lone member would say that nothing else can happen
        lowest, highest = forecast.limits
        expected = np.clip(expected, 0.95 * (lowest - forecast.values), 0.95 * (highest - forecast.values))
    # A shift would take a forecast that is sure of a dry hour, or of the night, off its limit.
    cases = np.flatnonzero(~on_scores & (mass_on_limit < 1))
    if cases.size:
        result[:, cases] = _shifted(_only(forecast, cases), expected[:, cases], factor[cases], each_member, narrow)
    return result


def _predicted_score(
    errors: Errors, score_row: int, coefficients: Coefficients, narrow: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of the truth's normal score."""
    intercept, on_latest, on_running, residual = coefficients.pick("score_line", errors.lag)
    mean = intercept + on_latest * errors.latest[score_row] + on_running * errors.mean[score_row]
    if not narrow:
        return mean, np.ones(len(mean))
    # A censored score is itself uncertain, which widens the prediction.
    variance_of_latest = errors.latest[score_row + 1]
    deviation = np.sqrt(residual**2 + (on_latest + on_running) ** 2 * variance_of_latest)
    return mean, np.minimum(deviation, WIDEST)


def _shifted(forecast: Block, expected: np.ndarray, factor: np.ndarray, each_member: bool, narrow: bool) -> np.ndarray:
    """The forecast moved by its `expected` error, with its spread multiplied by `factor`."""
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
    template = replace(forecast, values=forecast.values + change)
    return forecast.with_members(quantiles).following(template, seed=0)


def _only(forecast: Block, cases: np.ndarray) -> Block:
    return replace(forecast, values=forecast.values.take(cases, axis=1), identity=forecast.identity[cases])
