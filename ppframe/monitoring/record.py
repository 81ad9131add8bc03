"""Reducing issued forecasts and their truth to the few daily figures that alarms rest on."""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import dask
import numpy as np

from ppframe.backtesting import default_scorer
from ppframe.contract.accepting import check_taken
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.points import site_labels
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.sense import checked, why_unpaired
from ppframe.cubes.times import DAY, Times
from ppframe.errors import InputError, error_context
from ppframe.execution.blocks import Array, take
from ppframe.forms import Members
from ppframe.interfaces import Scorer
from ppframe.numerics.ensembles import mean_and_count, order_statistics
from ppframe.numerics.sorting import in_order
from ppframe.verification.comparison import comparable

#: Only the latest so many days are read. Days without a forecast do not count.
DAYS_READ = 180
#: A grid is judged by a sample of so many cells.
MOST_CELLS = 2000
#: The share of truths that the interval should hold.
COVERAGE = 0.9
_LEVELS = np.array([1 - COVERAGE, 1 + COVERAGE]) / 2
#: The width of that interval for a standard normal distribution.
_NORMAL_WIDTH = 3.29


class Sums(NamedTuple):
    """Sums over the cases that are valid on each day, whatever their run and lead, as (day, point)."""

    cases: np.ndarray
    #: The forecast's mean minus the truth.
    error: np.ndarray
    absolute_error: np.ndarray
    #: The standard deviation that the interval's width implies.
    spread: np.ndarray
    #: The truths outside the interval, and how many a calibrated forecast would have there.
    misses: np.ndarray
    expected_misses: np.ndarray
    #: The scores of the cases that the raw forecast has too, and their number.
    score: np.ndarray
    raw_score: np.ndarray
    raw_cases: np.ndarray


class Reports(NamedTuple):
    """Each validity time once, in order, with the forecast of the shortest lead. Arrays are (time, point)."""

    valid: np.ndarray
    truth: np.ndarray
    error: np.ndarray
    is_miss: np.ndarray


@dataclass(frozen=True, eq=False)
class Record:
    """The days up to the latest truth, or up to the start of the latest run if that is later."""

    #: The first validity time of each day.
    days: np.ndarray
    sums: Sums
    reports: Reports
    #: The identifier of each point; None for a grid.
    sites: np.ndarray | None
    quantity: Quantity
    times: Times
    #: The name of the score that compares the forecast with the raw one; None if there is no raw one.
    score_name: str | None

    @cached_property
    def verified_days(self) -> int:
        return int(self.sums.cases.any(axis=1).sum())

    @cached_property
    def usual_error(self) -> np.ndarray:
        """The size of error to expect on each (day, point).

        It is the root mean square of the forecast's spread and of how much the point's daily errors varied in the first
        half of its record. The spread alone may be 0, and a recent fault must not hide itself.
        """
        error = ratio(self.sums.error, self.sums.cases)
        days_so_far = np.cumsum(self.sums.cases > 0, axis=0)
        early_error = np.where(days_so_far <= (days_so_far[-1] + 1) // 2, error, np.nan)
        variance = mean_of((early_error - mean_of(early_error, axis=0)) ** 2, axis=0)
        spread = ratio(self.sums.spread, self.sums.cases)
        return np.sqrt((spread**2 + variance) / 2)

    def day_text(self, day: int) -> str:
        return self.times.text(self.days[day])

    def names(self, is_chosen: np.ndarray) -> tuple[str, ...]:
        return () if self.sites is None else tuple(self.sites[is_chosen].tolist())

    @property
    def units_text(self) -> str:
        units = self.quantity.units
        return str(units) if units.is_udunits() and units != "1" else ""

    def with_units(self, value: float, spec: str = ".3g") -> str:
        return f"{value:{spec}} {self.units_text}".strip()


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """NaN where the denominator is 0."""
    return numerator / np.where(denominator == 0, np.nan, denominator)


def mean_of(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean without the gaps; NaN, and no warning, where there are only gaps."""
    return ratio(np.nansum(values, axis), np.sum(~np.isnan(values), axis))


def record_of(forecast: Cases, truth: Cases, raw: Cases | None, days_read: int = DAYS_READ) -> Record:
    """Read the latest days of the forecast, block by block, and keep only their sums."""
    scorer = default_scorer()
    check_taken(scorer, forecast)
    sites = site_labels(forecast.points)
    forecast = _latest_days(forecast, truth, days_read)
    forecast, paired = checked(forecast, truth_for(forecast, truth), truth)
    if raw is not None:
        with error_context("the raw forecast"):
            check_taken(scorer, raw)
            raw = comparable(raw, forecast)

    times = forecast.times
    points = forecast.points.some(MOST_CELLS if sites is None else len(sites))
    by_time_and_lead = np.lexsort((times.lead, times.valid))
    valid, first_of_time = np.unique(times.valid[by_time_and_lead], return_index=True)
    shortest_leads = by_time_and_lead[first_of_time]
    observed = np.asarray(take(take(paired.values, shortest_leads, 0), points, 2))[:, 0]

    rounding = np.zeros((1, 1, len(forecast.points)), np.float32)
    rounding[0, 0, points] = _resolution(observed) / 2
    on_block = functools.partial(_terms_of_block, scorer)
    terms = map_cases(on_block, forecast, may_defer=True, truth=paired.values, rounding=rounding, raw=raw)["terms"]
    terms = take(terms, points, 2)

    # Later times are still to come, so their truth is not missing.
    end = valid[~np.isnan(observed).all(axis=1)].max(initial=times.run.max())
    is_due = valid <= end
    day_numbers, first_of_day = np.unique(valid[is_due] // DAY, return_index=True)
    daily = [_sum_at(terms, (times.valid // DAY == day) & (times.valid <= end)) for day in day_numbers]
    daily, latest = dask.compute(daily, take(terms, shortest_leads[is_due], 0))
    if not any(each[0].any() for each in daily):
        raise InputError(f"no case has both a forecast and a truth: {why_unpaired(forecast, truth)}")

    sums = Sums(*np.stack(daily, axis=1))
    by_report = Sums(*latest.transpose(1, 0, 2))
    reports = Reports(valid[is_due], observed[is_due], ratio(by_report.error, by_report.cases), by_report.misses > 0)
    score_name = None if raw is None else scorer.name
    return Record(valid[first_of_day], sums, reports, sites, forecast.quantity, times, score_name)


def _latest_days(forecast: Cases, truth: Cases, count: int) -> Cases:
    """The cases of the last `count` days that have a truth, and of all the days after them."""
    valid = forecast.times.valid
    verified_days = np.unique(valid[np.isin(valid, truth.times.valid)] // DAY)
    if not verified_days.size:
        raise InputError(f"there is nothing to monitor: {why_unpaired(forecast, truth)}")
    return forecast.at_times(np.flatnonzero(valid // DAY >= verified_days[-count:][0]))


def _sum_at(terms: Array, is_chosen: np.ndarray) -> Array:
    return take(terms, np.flatnonzero(is_chosen), 0).sum(axis=0, dtype=np.float64)


def _resolution(observed: np.ndarray) -> np.ndarray:
    """The step to which each point's truth is rounded: the least gap between its values, if they often recur."""
    gaps = np.diff(np.sort(observed, axis=0), axis=0)
    least_gap = np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf)
    # A single value that recurs, such as no rain, is no sign of rounding.
    recurring_values = ((gaps[:-1] == 0) & (gaps[1:] != 0)).sum(axis=0)
    return np.where(recurring_values >= 3, least_gap, 0)


def _terms_of_block(
    scorer: Scorer, forecast: Block, truth: np.ndarray, rounding: np.ndarray, raw: Block | None = None
) -> dict[str, np.ndarray]:
    """What each case adds to the `Sums`; 0 if it lacks a forecast or a truth."""
    truth = truth[0]
    is_paired = forecast.present() & ~np.isnan(truth)
    score = raw_score = np.full(truth.shape, np.nan)
    if raw is not None:
        score = scorer.evaluate(forecast, truth)
        raw_score = np.where(raw.present(), scorer.evaluate(raw, truth), np.nan)
    is_compared = np.isfinite(score) & np.isfinite(raw_score)

    if forecast.circle:
        forecast, truth = _unwrapped(forecast, truth, forecast.circle)
    error = forecast.mean() - truth
    low, high, coverage = _interval(forecast)
    # Files hold float32, so a truth that is on an end may seem to be just beyond it.
    margin = rounding[0] + np.spacing(np.abs(truth).astype(np.float32))
    terms = Sums(
        cases=np.ones(truth.shape),
        error=error,
        absolute_error=np.abs(error),
        spread=(high - low) / _NORMAL_WIDTH,
        misses=(truth < low - margin) | (truth > high + margin),
        expected_misses=1 - coverage,
        score=np.where(is_compared, score, 0),
        raw_score=np.where(is_compared, raw_score, 0),
        raw_cases=is_compared,
    )
    stacked = np.stack(terms)
    return {"terms": np.where(is_paired & np.isfinite(stacked).all(axis=0), stacked, 0)}


def _interval(forecast: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ends of the central interval, and the share of truths that it should hold."""
    if not isinstance(forecast.form, Members):
        low, high = forecast.quantiles(_LEVELS)
        return low, high, np.full(low.shape, COVERAGE)
    # The k-th of M members stands at the level k / (M + 1), so the whole range of a few holds less than is wanted.
    low, high = order_statistics(in_order(forecast.stored), _LEVELS[:, None], 1.0)
    members = mean_and_count(forecast.stored)[1]
    return low, high, np.minimum(COVERAGE, 1 - 2 / (members + 1))


def _unwrapped(forecast: Block, truth: np.ndarray, circle: float) -> tuple[Block, np.ndarray]:
    """Directions as turns from the members' mean direction, by the shorter way."""
    per_radian = circle / (2 * np.pi)
    centre = per_radian * np.angle(np.nansum(np.exp(1j * forecast.values / per_radian), axis=0))
    turns = (np.vstack([forecast.values, truth]) - centre + circle / 2) % circle - circle / 2
    # Measured from the opposite direction, the turns are within the quantity's limits.
    turns += circle / 2
    return forecast.with_members(turns[:-1]), turns[-1]
