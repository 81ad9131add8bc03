"""Seasonal climates, and the regression of anomalies from them. Arrays end in (pair, point) or in (case,)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ppframe import Block, Pairs, Status
from ppframe.distributions import Loss, family, regress
from ppframe.numerics import SeasonGap, beyond, held_back

Coefficients = Mapping[str, np.ndarray]
#: A wave has four coefficients, and is fitted only if there are this many pairs for it.
PAIRS_FOR_A_WAVE = 40
#: The spread of the members' anomalies counts as no less than this.
LEAST_SPREAD = 0.01


class Climate(NamedTuple):
    """At each case's time of year."""

    mean: np.ndarray
    deviation: np.ndarray

    def anomaly(self, values: np.ndarray | float) -> np.ndarray:
        return (values - self.mean) / self.deviation


def estimate(options: Any, pairs: Pairs) -> dict[str, np.ndarray]:
    """Each point's climates, and the regression: that of all points if there is one, or else its own."""
    coefficients = climates(options, pairs)
    fit = pairs.pooled or regression(options, pairs, coefficients, together=False)
    coefficients["status"] = np.maximum(coefficients["status"], fit["status"])
    points = pairs.truth.shape[1]
    return coefficients | {name: np.broadcast_to(fit[name], points) for name in "abcd"}


def climates(options: Any, pairs: Pairs) -> dict[str, np.ndarray]:
    """Of the truth and of the ensemble mean, by maximum likelihood: waves in the mean and in the log of the spread."""
    year = np.where(np.isfinite(pairs.truth), pairs.context.year, np.nan)
    gap = SeasonGap.of(year)
    affordable_waves = np.isfinite(year).sum(axis=0) // PAIRS_FOR_A_WAVE
    terms = _waves(options.harmonics, year, fitted=np.minimum(gap.waves, affordable_waves))
    result = {"unseen_from": gap.start, "unseen_length": gap.length}
    result["status"] = np.where(pairs.has_constant_truth, Status.DEGENERATE_TRAINING, Status.CALIBRATED)
    # If the forecasts barely varied, a floor on their spread keeps a later change from being a huge anomaly.
    least_unit = 0.1 * np.nanstd(pairs.truth, axis=0)
    for name, values in (("truth", pairs.truth), ("forecast", pairs.predictors[0])):
        mean, log_spread, converged = _fit_climate(values, terms, least_unit)
        result["status"] = np.maximum(result["status"], ~converged * Status.NOT_CONVERGED)
        result[f"{name}_mean"] = mean
        result[f"{name}_log_spread"] = log_spread
        result[f"lowest_{name}"] = np.fmin.reduce(values)
        result[f"highest_{name}"] = np.fmax.reduce(values)
    return result


def _fit_climate(
    values: np.ndarray, terms: list[Any], least_unit: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients of the mean and of the log of the spread, and whether the search converged."""
    centre = np.nanmean(values, axis=0)
    rounding = 1e-7 * np.abs(centre) + 1e-15
    unit = np.maximum(np.nanstd(values, axis=0), np.maximum(least_unit, rounding))
    fit, converged = regress(Loss.of(family("normal"), "log"), terms, terms, (values - centre) / unit)
    mean, log_spread = np.split(fit, 2)
    mean = mean * unit
    mean[0] += centre
    log_spread[0] = np.maximum(log_spread[0], -2.5) + np.log(unit)
    return mean, log_spread, converged


def regression(options: Any, pairs: Pairs, climate: Coefficients, *, together: bool) -> dict[str, np.ndarray]:
    """Of the truth's anomaly on the members', at each point or at all of them `together`."""
    waves = _waves(options.harmonics, pairs.context.year)
    truth_climate = _climate("truth", climate, waves)
    distribution = family(options.distribution)
    limits = pairs.limits if distribution.at_limits == "censored" else (-np.inf, np.inf)
    mean, log_spread = _member_anomalies(pairs.predictors, climate, waves)
    truth = truth_climate.anomaly(np.clip(pairs.truth, *limits))
    lowest, highest = (np.broadcast_to(truth_climate.anomaly(limit), truth.shape) for limit in limits)
    if together:
        arrays = (mean, log_spread, truth, lowest, highest)
        mean, log_spread, truth, lowest, highest = (array.reshape(-1, 1) for array in arrays)
    loss = Loss.of(distribution, options.loss)
    fit, converged = regress(loss, [1.0, mean], [1.0, log_spread], truth, (lowest, highest))
    return {**dict(zip("abcd", fit, strict=True)), "status": ~converged * Status.NOT_CONVERGED}


def predict(options: Any, forecast: Block, coefficients: Coefficients) -> tuple[np.ndarray, np.ndarray]:
    """The location and the scale, and each case's status."""
    waves = _waves(options.harmonics, forecast.year)
    predictors = options.predictors(forecast)
    climate = _climate("truth", coefficients, waves)
    mean, log_spread = _member_anomalies(predictors, coefficients, waves)
    location = climate.mean + climate.deviation * (coefficients["a"] + coefficients["b"] * mean)
    scale = climate.deviation * np.exp(coefficients["c"] + coefficients["d"] * log_spread)
    scale = scale * coefficients.get("spread_factor", 1.0)

    lowest = coefficients["lowest_truth"]
    highest = coefficients["highest_truth"]
    excess = beyond(predictors[0], coefficients["lowest_forecast"], coefficients["highest_forecast"])
    location, scale, status = held_back(
        location,
        scale,
        centres=(lowest - 3 * (highest - lowest), 2 * highest - lowest),
        widest=2 * (highest - lowest) + excess,
        reach=excess,
    )
    gap = SeasonGap(coefficients["unseen_from"], coefficients["unseen_length"])
    is_unseen_season = gap.holds(forecast.year) & bool(options.harmonics)
    return np.stack([location, scale]), np.maximum(status, is_unseen_season * Status.EXTRAPOLATED)


def _waves(harmonics: int, year: np.ndarray, fitted: Any = np.inf) -> list[Any]:
    """A constant, and a cosine and a sine for each harmonic. Those beyond the number `fitted` are 0."""
    terms: list[Any] = [1.0]
    for number in range(1, harmonics + 1):
        angle = 2 * np.pi * number * year
        is_fitted = number <= fitted
        terms += [np.cos(angle) * is_fitted, np.sin(angle) * is_fitted]
    return terms


def _climate(name: str, coefficients: Coefficients, waves: list[Any]) -> Climate:
    mean = sum(map(np.multiply, coefficients[f"{name}_mean"], waves))
    log_spread = sum(map(np.multiply, coefficients[f"{name}_log_spread"], waves))
    return Climate(np.asarray(mean), np.exp(log_spread))


def _member_anomalies(
    predictors: np.ndarray, coefficients: Coefficients, waves: list[Any]
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the members' anomalies, and the log of their spread."""
    climate = _climate("forecast", coefficients, waves)
    spread = np.fmax(predictors[1] / climate.deviation, LEAST_SPREAD)
    return climate.anomaly(predictors[0]), np.log(spread)
