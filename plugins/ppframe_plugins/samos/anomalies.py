"""Seasonal climates, and the regression of anomalies from them. Arrays end in (pair, point) or in (case,)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ppframe import Block, Pairs, Status
from ppframe.distributions import Loss, family, regress
from ppframe.numerics import SeasonGap, beyond, held_back

Coefficients = Mapping[str, np.ndarray]
#: A wave has four coefficients, and is fitted only if there are this many pairs for it.
PAIRS_FOR_A_WAVE = 40
#: The spread of the members' anomalies counts as no less than this.
LEAST_SPREAD = 0.01


def estimate(options: Any, pairs: Pairs) -> dict[str, np.ndarray]:
    own = climates(options, pairs)
    shared = pairs.pooled or regression(options, pairs, own, together=False)
    own["status"] = np.maximum(own["status"], shared["status"])
    return own | {name: np.broadcast_to(shared[name], pairs.truth.shape[1]) for name in "abcd"}


def climates(options: Any, pairs: Pairs) -> dict[str, np.ndarray]:
    """Of the truth and of the ensemble mean, by maximum likelihood: waves in the mean and in the log of the spread."""
    year = np.where(np.isfinite(pairs.truth), pairs.context.year, np.nan)
    gap = SeasonGap.of(year)
    waves = np.minimum(gap.waves, np.isfinite(year).sum(axis=0) // PAIRS_FOR_A_WAVE)
    terms, result = _waves(options.harmonics, year, waves), {"unseen_from": gap.start, "unseen_length": gap.length}
    result["status"] = np.where(pairs.has_constant_truth, Status.DEGENERATE_TRAINING, Status.CALIBRATED)
    for name, values in (("truth", pairs.truth), ("forecast", pairs.predictors[0])):
        centre, size = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        # Forecasts that barely varied must not turn a shower into a flood.
        size = np.maximum(size, np.maximum(0.1 * np.nanstd(pairs.truth, axis=0), 1e-7 * np.abs(centre) + 1e-15))
        fit, converged = regress(Loss.of(family("normal"), "log"), terms, terms, (values - centre) / size)
        mean, log_spread = np.split(fit, 2)
        result["status"] = np.maximum(result["status"], ~converged * Status.NOT_CONVERGED)
        mean, log_spread[0] = mean * size, np.maximum(log_spread[0], -2.5) + np.log(size)
        mean[0] += centre
        result |= {f"{name}_mean": mean, f"{name}_log_spread": log_spread}
        result |= {f"lowest_{name}": np.fmin.reduce(values), f"highest_{name}": np.fmax.reduce(values)}
    return result


def regression(options: Any, pairs: Pairs, climate: Coefficients, *, together: bool) -> dict[str, np.ndarray]:
    waves = _waves(options.harmonics, pairs.context.year)
    centre, size = _climate("truth", climate, waves)
    law = family(options.distribution)
    limits = pairs.limits if law.at_limits == "censored" else (-np.inf, np.inf)
    rows = [*_anomalies(pairs.predictors, climate, waves), (np.clip(pairs.truth, *limits) - centre) / size]
    rows += [np.broadcast_to((limit - centre) / size, pairs.truth.shape) for limit in limits]
    mean, log_spread, truth, lowest, highest = (row.reshape(-1, 1) if together else row for row in rows)
    fit, converged = regress(Loss.of(law, options.loss), [1.0, mean], [1.0, log_spread], truth, (lowest, highest))
    return {**dict(zip("abcd", fit, strict=True)), "status": ~converged * Status.NOT_CONVERGED}


def predict(options: Any, forecast: Block, known: Coefficients) -> tuple[np.ndarray, np.ndarray]:
    waves, predictors = _waves(options.harmonics, forecast.year), options.predictors(forecast)
    (centre, size), (mean, log_spread) = _climate("truth", known, waves), _anomalies(predictors, known, waves)
    lowest, highest = known["lowest_truth"], known["highest_truth"]
    reach = beyond(predictors[0], known["lowest_forecast"], known["highest_forecast"])
    location, scale, status = held_back(
        centre + size * (known["a"] + known["b"] * mean),
        size * np.exp(known["c"] + known["d"] * log_spread),
        centres=(lowest - 3 * (highest - lowest), 2 * highest - lowest),
        widest=2 * (highest - lowest) + reach,
        reach=reach,
    )
    unseen = SeasonGap(known["unseen_from"], known["unseen_length"]).holds(forecast.year) & bool(options.harmonics)
    return np.stack([location, scale]), np.maximum(status, unseen * Status.EXTRAPOLATED)


def _waves(harmonics: int, year: np.ndarray, fitted: Any = np.inf) -> list[Any]:
    numbers = range(1, harmonics + 1)
    return [1.0, *(wave(2 * np.pi * k * year) * (k <= fitted) for k in numbers for wave in (np.cos, np.sin))]


def _climate(name: str, known: Coefficients, waves: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    mean, log_spread = (sum(map(np.multiply, known[f"{name}_{part}"], waves)) for part in ("mean", "log_spread"))
    return np.asarray(mean), np.exp(log_spread)


def _anomalies(predictors: np.ndarray, known: Coefficients, waves: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the members' anomalies, and the log of their spread."""
    centre, size = _climate("forecast", known, waves)
    return (predictors[0] - centre) / size, np.log(np.fmax(predictors[1] / size, LEAST_SPREAD))
