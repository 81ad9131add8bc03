"""Learning which systems a forecast usually has, how they lie against one another, and how their errors are related."""

from dataclasses import replace
from typing import NamedTuple

import dask
import numpy as np
from cf_units import Unit

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import Times
from ppframe.execution.blocks import Array, take
from ppframe.forms import Members
from ppframe.models.systems import SystemRecord, systems_of, without_offsets
from ppframe.numerics.ensembles import mean_and_variance

_QUANTITY = Quantity("offset_of_system", Unit("1"))
#: More points than these say no more about what they all share.
_MOST_POINTS = 500
#: The offset of all points counts as at most this many of a point's own cases.
_MOST_SHRINKAGE = 50.0
#: A system's amounts are taken to be at least this share of the mean of all, so that they can be divided by it.
_LEAST_SHARE = 0.05
#: Errors that all systems share are cut to this many times their median size, as they may be the truth's own.
_LARGEST_ERROR = 8


class _Sums(NamedTuple):
    """Of one stratum, over the cases that have all of their point's usual systems."""

    #: Whether at least half of the point's forecasts have the system, as (system, point).
    is_usual: Array
    #: As (point,).
    count: Array
    mean_of_all: Array
    #: Of each system's mean from the mean of all, as (system, point).
    departures: Array
    squared_departures: Array


class _Pooled(NamedTuple):
    """What the points of one stratum share."""

    departures: np.ndarray
    mean_of_all: float
    #: The number of a point's own cases that these count as.
    weight: float


def record_systems(forecast: Cases, truth: Cases, known: np.ndarray, *, to_fill: bool) -> SystemRecord | None:
    """The record of the forecast's `known` times; None if it has one system. Unless `to_fill`, it only finds gaps."""
    count = len(systems_of(forecast.form))
    if count < 2 or not known.size:
        return None
    forecast = forecast.at_times(known)
    times = forecast.times
    keys, stratum_of_time = np.unique(np.stack([times.run_hour, times.nominal.lead]), axis=1, return_inverse=True)
    run_hours, leads = keys
    times_of_strata = [np.flatnonzero(stratum_of_time.ravel() == each) for each in range(len(leads))]

    moments = _moments_of_systems(forecast)
    if to_fill:
        moments = moments.staged()
    points = forecast.points.some(_MOST_POINTS)
    (sample,) = dask.compute(take(moments.values, points, 2))
    sample = sample.astype(np.float64)
    means = sample[:, :count]
    sums = [_sums_of(means[own]) for own in times_of_strata]
    is_expected = np.array([_is_usual_everywhere(each) for each in sums])
    if not to_fill or forecast.quantity.circle:
        return SystemRecord(run_hours, leads, np.where(is_expected, 0.0, np.nan))

    is_amount = forecast.quantity.limits == (0, np.inf)
    (observed,) = dask.compute(take(truth_for(forecast, truth).values, points, 2))
    shared_offsets = []
    local_offsets = []
    spreads = []
    anomaly_covariance = []
    error_covariance = []
    for own, own_sums in zip(times_of_strata, sums, strict=True):
        pooled = _pooled(own_sums)
        shared_offsets.append(_as_offsets(pooled.departures, pooled.mean_of_all, is_amount))
        at_all_points = _sums_of(take(moments.values, own, 0)[:, :count].astype(np.float64))
        usual_mean = _usual_mean(at_all_points, is_amount)
        local_offsets.append(np.concatenate([_shrunk_offsets(at_all_points, pooled, is_amount), usual_mean]))

        spreads.append(np.sqrt(_mean(sample[own, count:], axis=(0, 2))))
        alike = without_offsets(means[own], _shrunk_offsets(own_sums, pooled, is_amount), is_amount=is_amount)
        anomaly_covariance.append(_covariance(alike - _usual_mean(own_sums, is_amount)))
        error_covariance.append(_covariance(_errors(alike, observed[own], is_amount)))

    strata = Times(run_hours, run_hours + leads, np.zeros_like(leads))
    values = np.stack(local_offsets).astype(np.float32)
    return SystemRecord(
        run_hours=run_hours,
        leads=leads,
        offsets=np.where(is_expected, shared_offsets, np.nan),
        is_amount=is_amount,
        local_offsets=Cases(values, Members.counted(count + 1), _QUANTITY, strata, forecast.points).kept(),
        spreads=np.array(spreads),
        anomaly_covariance=np.array(anomaly_covariance),
        error_covariance=np.array(error_covariance),
    )


def _moments_of_systems(forecast: Cases) -> Cases:
    """The mean of each system, and then the variance of each."""
    systems = systems_of(forecast.form)

    def on_block(block: Block) -> dict[str, np.ndarray]:
        means, variances = zip(*(mean_and_variance(block.values[rows]) for rows in systems.values()), strict=True)
        return {"moments": np.array([*means, *variances], np.float32)}

    return replace(forecast, values=map_cases(on_block, forecast)["moments"], status=None)


def _sums_of(means: Array) -> _Sums:
    """From the systems' means, as (time, system, point)."""
    is_present = np.isfinite(means)
    forecasts = is_present.any(axis=1).sum(axis=0)
    is_usual = 2 * is_present.sum(axis=0) >= np.maximum(forecasts, 1)
    is_complete = (is_present | ~is_usual).all(axis=1) & is_usual.any(axis=0)
    is_used = is_usual & is_complete[:, None]
    mean_of_all = np.where(is_used, means, 0).sum(axis=1) / np.maximum(is_usual.sum(axis=0), 1)
    departures = np.where(is_used, means - mean_of_all[:, None], 0)
    return _Sums(
        is_usual=is_usual,
        count=is_complete.sum(axis=0),
        mean_of_all=mean_of_all.sum(axis=0),
        departures=departures.sum(axis=0),
        squared_departures=(departures**2).sum(axis=0),
    )


def _is_usual_everywhere(sums: _Sums) -> np.ndarray:
    has_forecasts = sums.is_usual.any(axis=0)
    return sums.is_usual[:, has_forecasts].all(axis=1) & has_forecasts.any()


def _pooled(sums: _Sums) -> _Pooled:
    """Its weight is the variance of the departures within a point, over that between points."""
    counts = np.where(sums.is_usual, sums.count, 0)
    departures = sums.departures.sum(axis=1) / np.maximum(counts.sum(axis=1), 1)
    mean_of_all = sums.mean_of_all.sum() / max(sums.count.sum(), 1)
    has_several = counts > 1
    if not has_several.any():
        return _Pooled(departures, mean_of_all, _MOST_SHRINKAGE)

    local = sums.departures / np.maximum(counts, 1)
    squares = sums.squared_departures - counts * local**2
    within = squares[has_several].sum() / (counts[has_several] - 1).sum()
    scatter = (local - departures[:, None])[has_several] ** 2
    between = np.mean(scatter - within / counts[has_several])
    weight = within / between if between > 0 else _MOST_SHRINKAGE
    return _Pooled(departures, mean_of_all, float(np.clip(weight, 0.01, _MOST_SHRINKAGE)))


def _shrunk_offsets(sums: _Sums, pooled: _Pooled, is_amount: bool) -> Array:
    """As (system, point)."""
    count = sums.count + pooled.weight
    departures = (sums.departures + pooled.weight * pooled.departures[:, None]) / count
    mean_of_all = (sums.mean_of_all + pooled.weight * pooled.mean_of_all) / count
    return np.where(sums.is_usual, _as_offsets(departures, mean_of_all, is_amount), np.nan)


def _as_offsets(departures: Array, mean_of_all: Array, is_amount: bool) -> Array:
    if not is_amount:
        return departures
    shares = departures / np.where(mean_of_all > 0, mean_of_all, np.inf)
    return np.maximum(shares, _LEAST_SHARE - 1)


def _usual_mean(sums: _Sums, is_amount: bool) -> Array:
    """As (1, point). Amounts are measured from 0, so that a dry forecast stays dry."""
    if is_amount:
        return np.zeros_like(sums.mean_of_all)[None]
    return (sums.mean_of_all / np.where(sums.count > 0, sums.count, np.nan))[None]


def _errors(means: np.ndarray, truth: np.ndarray, is_amount: bool) -> np.ndarray:
    """Of means without their offsets, as (time, system, point)."""
    if is_amount:
        means = np.sqrt(np.maximum(means, 0))
        truth = np.sqrt(np.maximum(truth, 0))
    errors = means - truth
    if len(errors) > 2:  # a calibrator removes each point's bias
        errors -= _mean(errors, axis=(0, 1))
    shared = _mean(errors, axis=1)[:, None]
    if shared.any():
        largest = _LARGEST_ERROR * np.median(np.abs(shared[shared != 0]))
        errors += np.clip(shared, -largest, largest) - shared
    return errors


def _covariance(values: np.ndarray) -> np.ndarray:
    """About 0, of values that are (time, system, point). It can be inverted.

    It is built from each pair's mean squared difference, which hardly depends on the weather of the cases that the pair
    happens to have.
    """
    count = values.shape[1]
    is_known = np.isfinite(values)
    of_all = _mean(values, axis=1)[:, None]
    departures = np.where(is_known, values - of_all, 0).transpose(1, 0, 2).reshape(count, -1)
    known = is_known.transpose(1, 0, 2).reshape(count, -1).astype(float)
    of_all = of_all.ravel()

    squares = departures**2 @ known.T
    differences = (squares + squares.T - 2 * departures @ departures.T) / np.maximum(known @ known.T, 1)
    shared_variance = (of_all**2).sum() / max(known.any(axis=0).sum(), 1)
    own_variance = (departures * (departures + 2 * of_all)).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    variances = shared_variance + own_variance
    covariance = (variances[:, None] + variances - differences) / 2
    eigenvalues, vectors = np.linalg.eigh(covariance)
    covariance = (vectors * np.maximum(eigenvalues, 0)) @ vectors.T

    # A ridge keeps the weights of similar systems stable. The points of one time share their weather, so count times.
    ridge = differences.mean() / 2 * count / (count + len(values)) + 1e-6 * np.trace(covariance)
    return covariance + max(ridge, 1e-30) * np.eye(count)


def _mean(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Of the values that are known; 0 if none is."""
    return np.nansum(values, axis=axis) / np.maximum(np.isfinite(values).sum(axis=axis), 1)
