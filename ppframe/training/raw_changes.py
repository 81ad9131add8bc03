"""How the raw forecast differs since a date: in the mean of its errors, and in its spread.

Each case gives a residual, and the slope of that residual with respect to the change. Their daily means make series
whose step is the change. Arrays of cases are (time, point).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import DAY, Times
from ppframe.numerics.step_sizes import Contrast, StepAtDate, StepSizes, known_mean
from ppframe.training.selection import strata

#: The most days with a run that are compared. Two years show the annual cycle.
DAYS_BEFORE = 730
DAYS_SINCE = 365
#: With fewer days in all, the noise cannot be told.
_FEWEST_DAYS = 6
#: A residual counts as at most this many robust standard deviations from the median.
_CLIPPED_AT = 3.0
_NEWTON_STEPS = 5
#: Before the data are seen, a change is slight, usual or gross: the chance of each, and its standard deviation in usual
#: changes. A usual shift is as large as a case's error.
_PRIOR_CHANCES = np.array([0.55, 0.43, 0.02])
_PRIOR_SIZES = np.array([0.15, 1.0, 6.0])
_USUAL_LOG_FACTOR = 0.3


class RawCases(NamedTuple):
    """The raw mean, the raw standard deviation and the truth."""

    mean: np.ndarray
    spread: np.ndarray
    truth: np.ndarray

    @classmethod
    def of(cls, stacked: np.ndarray) -> Self:
        """From (time, 3, point). A case that lacks its forecast or its truth has none of the three."""
        values = np.array(stacked, np.float64).transpose(1, 0, 2)
        values[:, ~np.isfinite(values).all(axis=0)] = np.nan
        return cls(*values)

    def are_amounts(self, quantity: Quantity) -> bool:
        """Whether the quantity has a limit at 0. One that is not known has if it comes near 0, and never below."""
        if quantity.known or np.isfinite(quantity.limits[0]):
            return quantity.limits[0] == 0
        values = np.concatenate([self.mean.ravel(), self.truth.ravel()])
        values = values[np.isfinite(values)]
        return bool(values.size and values.min() >= 0 and values.mean() < 2 * values.std())


class Residuals(NamedTuple):
    value: np.ndarray
    #: How much the value grows for a unit of change.
    slope: np.ndarray


@dataclass(frozen=True)
class Difference:
    """For a shift of the mean."""

    def residuals(self, cases: RawCases, change: np.ndarray) -> Residuals:
        """With a change of (time, 1) undone."""
        return Residuals(cases.mean - change - cases.truth, np.ones(cases.mean.shape))


@dataclass(frozen=True)
class Ratio:
    """For the logarithm of a factor on an amount. Dry cases count for nothing, and each residual is bounded."""

    usual_sum: float

    def residuals(self, cases: RawCases, change: np.ndarray) -> Residuals:
        mean = np.maximum(cases.mean, 0) * np.exp(-change)
        truth = np.maximum(cases.truth, 0)
        total = mean + truth + self.usual_sum
        return Residuals((mean - truth) / total, mean * (2 * truth + self.usual_sum) / total**2)


@dataclass(frozen=True)
class SpreadRatio:
    """For the logarithm of a factor on the spread. That of an amount grows as a power of its mean."""

    power: float = 0.0
    #: For an amount: what the logarithm of the factor on all of its values adds to each time's residual.
    explained: np.ndarray | float = 0.0

    def residuals(self, cases: RawCases, change: np.ndarray) -> Residuals:
        value = _logarithm(cases.spread) - self.explained - change
        if self.power:
            value -= self.power * _logarithm(cases.mean)
        return Residuals(value, np.ones(value.shape))


Measure = Difference | Ratio | SpreadRatio


def measure_of_mean(cases: RawCases, *, are_amounts: bool) -> Measure:
    if not are_amounts:
        return Difference()
    usual_sum = float(known_mean((cases.mean + cases.truth).ravel(), 0))
    return Ratio(usual_sum if usual_sum > 0 else 1.0)


def measure_of_spread(cases: RawCases, is_since: np.ndarray, log_factor: float | None) -> Measure:
    """`log_factor` is the change of an amount's mean."""
    if log_factor is None:
        return SpreadRatio()
    logs = np.stack([_logarithm(cases.mean[~is_since]).ravel(), _logarithm(cases.spread[~is_since]).ravel()])
    logs = logs[:, np.isfinite(logs).all(axis=0)]
    power = 1.0
    if logs.size and np.ptp(logs[0]) > 0:
        covariance = np.cov(logs)
        power = float(np.clip(covariance[0, 1] / covariance[0, 0], 0, 1))
    return SpreadRatio(power, (1 - power) * log_factor * is_since[:, None])


def times_to_compare(times: Times, is_verified: np.ndarray, date: int) -> np.ndarray:
    """The index of the verified times around a date; empty if they are too few."""
    day = (times.run - date) // DAY
    days = np.unique(day[is_verified])
    before = days[days < 0][-DAYS_BEFORE:]
    since = days[days >= 0][:DAYS_SINCE]
    if not before.size or not since.size or before.size + since.size < _FEWEST_DAYS:
        return np.empty(0, np.int64)
    return np.flatnonzero(is_verified & (day >= before[0]) & (day <= since[-1]))


class Sides:
    """The times on both sides of a date, by day of the run and by stratum (run hour and lead)."""

    def __init__(self, times: Times, date: int) -> None:
        self.is_since = times.run >= date
        self.days, self._day = np.unique((times.run - date) // DAY, return_inverse=True)
        _, self.stratum = strata(times)

    def anomalies(self, residuals: Residuals) -> np.ndarray:
        """Less what was usual before the date at each point and stratum, so that their mix may change."""
        is_usual = np.isfinite(residuals.value) & ~self.is_since[:, None]
        values = _sums(np.where(is_usual, residuals.value, 0.0), self.stratum)
        slopes = _sums(np.where(is_usual, residuals.slope, 0.0), self.stratum)
        with np.errstate(invalid="ignore", divide="ignore"):
            usual = np.where(slopes > 0, values / slopes, np.nan)
        return residuals.value - residuals.slope * usual[self.stratum]

    def daily(self, values: np.ndarray) -> np.ndarray:
        """The mean of each day at each point, as (day, point)."""
        is_known = np.isfinite(values)
        with np.errstate(invalid="ignore"):
            return _sums(np.where(is_known, values, 0.0), self._day) / _sums(is_known, self._day)

    def daily_by_stratum(self, values: np.ndarray) -> np.ndarray:
        """The mean over the points, as (day, stratum)."""
        series = np.full((len(self.days), self.stratum.max() + 1), np.nan)
        series[self._day, self.stratum] = known_mean(values, 1)
        return series

    def slope_since(self, residuals: Residuals) -> np.ndarray:
        """Where there is a residual since the date."""
        return np.where(np.isfinite(residuals.value) & self.is_since[:, None], residuals.slope, np.nan)


class Comparison:
    """The change of one measure, in a sample of points."""

    def __init__(self, measure: Measure, cases: RawCases, sides: Sides, step: StepAtDate) -> None:
        self._cases = cases
        self._sides = sides
        self._step = step
        self._residuals = _ClippedResiduals(measure, sides, _limit_of(measure, cases, sides))
        #: The change that all points and leads share, as it was measured.
        self.size = 0.0
        self.standard_error = np.inf
        self._solve(_NEWTON_STEPS if isinstance(measure, Ratio) else 1)

    @cached_property
    def shrunk_size(self) -> float:
        """The posterior mean: little of a size that is doubtful, and nearly all of one that is clear."""
        if np.isinf(self.standard_error):
            return 0.0
        if self.standard_error == 0:
            return self.size
        is_shift = isinstance(self._residuals.measure, Difference)
        prior_variances = (_PRIOR_SIZES * (self.usual_residual if is_shift else _USUAL_LOG_FACTOR)) ** 2
        variances = prior_variances + self.standard_error**2
        log_likelihoods = -(np.log(variances) + self.size**2 / variances) / 2
        chances = _PRIOR_CHANCES * np.exp(log_likelihoods - log_likelihoods.max())
        return self.size * float(np.average(prior_variances / variances, weights=chances))

    @property
    def usual_residual(self) -> float:
        """The root mean square of a case's anomaly, in units of the change."""
        residuals = self._residuals.of(self._cases)
        squares = known_mean(self._sides.anomalies(residuals).ravel() ** 2, 0)
        return float(np.sqrt(squares) / known_mean(self._sides.slope_since(residuals).ravel(), 0))

    def by_stratum(self) -> np.ndarray:
        """How far each stratum's change departs from the shared one."""
        residuals = self._residuals.of(self._cases)
        series = self._sides.daily_by_stratum(self._anomalies_to_pool(residuals))
        departures = series - known_mean(series, 1)[:, None]
        slopes = known_mean(self._sides.daily_by_stratum(self._sides.slope_since(residuals)), 0)
        steps = _in_units_of_change(self._step.contrast_for(departures).of(departures), slopes)
        return _shrunk_departures(steps, _variance_among(steps))

    @cached_property
    def by_point(self) -> "PointDepartures":
        residuals = self._residuals.of(self._cases)
        series = self._sides.daily(self._sides.anomalies(residuals))
        shared = self._shared_series(residuals)
        unshrunk = PointDepartures(self._residuals, shared, self._step.contrast_for(series - shared), 0.0)
        return replace(unshrunk, variance=_variance_among(unshrunk.steps(self._cases)))

    def _anomalies_to_pool(self, residuals: Residuals) -> np.ndarray:
        """Within a limit of the median of all points, so that one wayward site does not move the others."""
        anomalies = self._sides.anomalies(residuals)
        limit = self._residuals.limit
        if np.isinf(limit):
            return anomalies
        is_since = self._sides.is_since
        median_since = _known_median(anomalies[is_since].reshape(-1, 1))
        median_before = _known_median(anomalies[~is_since].reshape(-1, 1))
        centre = np.where(is_since[:, None], median_since, median_before)
        return np.clip(anomalies, centre - limit, centre + limit)

    def _shared_series(self, residuals: Residuals) -> np.ndarray:
        """The mean of each day over the points, as (day, 1)."""
        return known_mean(self._sides.daily(self._anomalies_to_pool(residuals)), 1)[:, None]

    def _solve(self, steps: int) -> None:
        """Find the change that, when it is undone, leaves no step."""
        for _ in range(steps):
            residuals = self._residuals.of(self._cases)
            series = self._shared_series(residuals)
            slope = known_mean(self._sides.slope_since(residuals).reshape(-1, 1), 0)
            size, error = _in_units_of_change(self._step.contrast_for(series).of(series), slope)
            if not np.isfinite([size, error]).all():
                self.standard_error = np.inf
                return
            self.size += size.item() if steps == 1 else float(np.clip(size.item(), -1, 1))
            self.standard_error = error.item()
            self._residuals = replace(self._residuals, change=self.size)


@dataclass(frozen=True)
class _ClippedResiduals:
    """A measure's residuals with a change undone, and within a limit of their median at each point and side."""

    measure: Measure
    sides: Sides
    limit: float
    change: float = 0.0

    def of(self, cases: RawCases) -> Residuals:
        is_since = self.sides.is_since
        residuals = self.measure.residuals(cases, self.change * is_since[:, None])
        if np.isinf(self.limit):
            return residuals
        centre = _median_of_own_side(residuals.value, is_since)
        return residuals._replace(value=np.clip(residuals.value, centre - self.limit, centre + self.limit))


@dataclass(frozen=True)
class PointDepartures:
    """How far each point's change departs from the shared one. It is settled on a sample, and serves any points."""

    residuals: _ClippedResiduals
    #: The sample's series, as (day, 1).
    shared: np.ndarray
    contrast: Contrast
    #: Of the true departures among the points.
    variance: float

    def steps(self, cases: RawCases) -> StepSizes:
        sides = self.residuals.sides
        residuals = self.residuals.of(cases)
        departures = sides.daily(sides.anomalies(residuals)) - self.shared
        return _in_units_of_change(self.contrast.of(departures), known_mean(sides.slope_since(residuals), 0))

    def __call__(self, stacked: np.ndarray) -> np.ndarray:
        """From (time, 3, point) to (1, 1, point)."""
        departures = _shrunk_departures(self.steps(RawCases.of(stacked)), self.variance)
        return departures[None, None].astype(np.float32)


def _limit_of(measure: Measure, cases: RawCases, sides: Sides) -> float:
    """How far from its median a residual may be. Those of a ratio are bounded already."""
    if isinstance(measure, Ratio):
        return np.inf
    values = measure.residuals(cases, np.zeros((1, 1))).value
    distances = np.abs(values - _median_of_own_side(values, sides.is_since))
    deviation = 1.4826 * _known_median(distances.reshape(-1, 1)).item()
    return _CLIPPED_AT * deviation if deviation > 0 else np.inf


def _in_units_of_change(steps: StepSizes, slope: np.ndarray) -> StepSizes:
    slope = np.where(slope > 0, slope, np.nan)
    return StepSizes(steps.size / slope, steps.standard_error / slope)


def _variance_among(steps: StepSizes) -> float:
    """That of the true sizes, by medians. Errors count double, so that chance alone seldom gives any."""
    is_known = np.isfinite(steps.size) & np.isfinite(steps.standard_error)
    if not is_known.any():
        return 0.0
    measured = np.median(steps.size[is_known] ** 2) / 0.455  # the median of a chi-squared variable
    return float(max(measured - 2 * np.median(steps.standard_error[is_known] ** 2), 0))


def _shrunk_departures(steps: StepSizes, variance: float) -> np.ndarray:
    """Empirical Bayes. A departure of over four standard errors counts even where the others have none."""
    noise = steps.standard_error**2
    signal = np.maximum(variance, steps.size**2 - 16 * noise)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(steps.size * signal / (signal + noise))


def _sums(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Over the times of each group. The groups are numbered from 0, and none is empty."""
    order = np.argsort(group, kind="stable")
    starts = np.searchsorted(group[order], np.arange(group.max() + 1))
    return np.add.reduceat(values[order], starts, axis=0, dtype=np.float64)


def _logarithm(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))


def _known_median(values: np.ndarray) -> np.ndarray:
    """Of each column. NumPy's own loops over long columns in Python, and warns of empty ones."""
    in_order = np.sort(values, axis=0)
    count = np.isfinite(values).sum(axis=0)
    middle = np.stack([np.maximum(count - 1, 0) // 2, count // 2])
    return np.take_along_axis(in_order, middle, axis=0).mean(axis=0)


def _median_of_own_side(values: np.ndarray, is_since: np.ndarray) -> np.ndarray:
    return np.where(is_since[:, None], _known_median(values[is_since]), _known_median(values[~is_since]))
