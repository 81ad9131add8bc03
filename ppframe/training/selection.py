"""The archive of past pairs, and choosing the times in it that each fit is trained on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ppframe.contract.learners import Learner
from ppframe.contract.needs import PRESSURE
from ppframe.cubes.cases import Cases
from ppframe.cubes.pairing import extra_times, named_extra
from ppframe.cubes.times import Times
from ppframe.errors import InputError, error_context
from ppframe.execution.blocks import take
from ppframe.execution.staging import Staged, by_points, by_times, stage
from ppframe.training import analogues

#: A window needs this many runs to have a part in common with its neighbours.
_LEAST_TO_SHARE = 12
#: How far a season reaches on either side, unless the options say.
_SEASON_DAYS = 30


@dataclass(frozen=True, eq=False)
class Archive:
    """Past predictors and their truth as (time, value, point), read once and staged for every fit that needs them."""

    forecast: Cases
    predictors: Staged
    truth: Staged
    #: For analogues: the mean of each system.
    means: Staged | None = None
    #: For an adjuster: each time and then those before it by each lag, or -1. Their predictors are all its own.
    earlier: np.ndarray | None = None
    #: For pooling by groups: the column of each point, as (1, 1, point).
    groups: Staged | None = None

    @cached_property
    def pairs(self) -> np.ndarray:
        """How many cases at each time have both a forecast and a truth."""
        predictors = by_times(self.predictors)
        truth = by_times(self.truth, predictors)
        return np.asarray(is_paired(predictors, truth).sum(axis=1))


def is_paired(predictors: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Which cases have a truth and any predictor, as (time, point)."""
    return np.isfinite(truth[:, 0]) & np.isfinite(predictors).any(axis=1)


class Request(NamedTuple):
    """A fit that is wanted."""

    #: Which of the target's times it is for.
    time: int
    #: If set, only earlier runs that were verified by this moment are trained on.
    issued: int | None
    #: If not 0, only runs that started in this regime are.
    regime: int = 0
    #: Whether to leave out the target's own year.
    other_years: bool = False


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """What one row of fits is trained on."""

    #: Indices of the archive's times, in order of validity.
    times: np.ndarray
    #: For analogues at each point: it uses the `size` candidates that are most like the `target` time there.
    candidates: np.ndarray | None = None
    target: int = 0
    size: int | None = None
    #: For the set of one regime: that of all regimes, which it falls back on.
    fallback: "TrainingSet | None" = None
    #: For a window: the part that it has in common with its neighbours, which their shared coefficients come from.
    common: "TrainingSet | None" = None

    @cached_property
    def key(self) -> object:
        """Sets with the same key get the same fit."""
        if self.candidates is not None:
            return self
        fallback_key = self.fallback.key if self.fallback else None
        return (self.times.tobytes(), fallback_key)


def strata(times: Times) -> tuple[np.ndarray, np.ndarray]:
    """The latest time of each run hour and lead, and which of those each time belongs to."""
    latest_first = np.argsort(-times.run, kind="stable")
    keys = np.stack([times.run_hour, times.nominal.lead], axis=1)
    _, first, stratum = np.unique(keys[latest_first], axis=0, return_index=True, return_inverse=True)
    original_order = np.argsort(latest_first)
    return latest_first[first], stratum.ravel()[original_order]


class _Pressure(NamedTuple):
    scores: analogues.PatternScores
    #: The field for each time of the archive, and of the target; -1 where there is none with values.
    of_archive: np.ndarray
    of_target: np.ndarray


class Selector:
    """Chooses from an archive for the times of a target forecast, which may be the archive's own."""

    def __init__(
        self, method: Learner, archive: Archive, target: Cases, extras: Mapping[str, Cases], regimes: np.ndarray
    ) -> None:
        """`regimes` numbers the one that each of the archive's runs started in."""
        self.method = method
        self.archive = archive
        self.target = target
        self.extras = extras
        self.regimes = regimes
        self.times = archive.forecast.times
        self.leads = np.unique(self.times.nominal.lead)
        # In order of time, so that the order of the input has no effect, not even on rounding.
        order = np.lexsort((self.times.run, self.times.valid))
        self.usable = order[archive.pairs[order] > 0]
        self._windows_together = method.needs.windows_together
        self._sets_for_all_leads: dict[object, TrainingSet] = {}
        self._pools: dict[tuple[int, int], np.ndarray] = {}

    def choose(self, request: Request) -> TrainingSet:
        if request.regime:
            fallback = self.choose(request._replace(regime=0))
            return replace(self._make_set(request), fallback=fallback)
        if self.method.pool_leads != "all":
            return self._make_set(request)
        # Every lead of a run has the same set, which may be long.
        target = self.target.times
        run = target.run[request.time] if self.method.training else None
        key = (target.nominal.period[request.time], request.issued, run)
        if key not in self._sets_for_all_leads:
            self._sets_for_all_leads[key] = self._make_set(request)
        return self._sets_for_all_leads[key]

    def _make_set(self, request: Request) -> TrainingSet:
        """Runs are chosen by one time each. Their pooled leads are added afterwards."""
        allowed = self._allowed_times(request)
        chosen = self._one_time_for_each_run(allowed, request.time)
        training = self.method.training
        if not training or not chosen.size:
            return TrainingSet(self._with_pooled_leads(chosen, allowed))

        if training.select == "season":
            days_apart = self.times.days_from_date(self.target.times, request.time)
            reach = _SEASON_DAYS if training.days is None else training.days
            chosen = chosen[days_apart[chosen] <= reach]
        if training.each_point:  # each partition chooses among these for its own points
            times = self._with_pooled_leads(chosen, allowed)
            return TrainingSet(times, candidates=chosen, target=request.time, size=training.runs)
        if training.select.endswith("analogues"):
            chosen = self._analogues(chosen, request.time, training.select, training.runs)
        if training.runs:
            chosen = chosen[-training.runs :]

        common = None
        if training.select == "window" and self._windows_together and len(chosen) >= _LEAST_TO_SHARE:
            part = _common_part(chosen, self.times.run[chosen])
            common = TrainingSet(self._with_pooled_leads(part, allowed))
        return TrainingSet(self._with_pooled_leads(chosen, allowed), common=common)

    def _allowed_times(self, request: Request) -> np.ndarray:
        times = self.times
        target = self.target.times
        allowed = self._pool(target.run_hour[request.time], target.nominal.lead[request.time])
        if request.issued is not None:
            is_known = (times.valid[allowed] <= request.issued) & (times.run[allowed] < request.issued)
            allowed = allowed[is_known]
        if request.other_years:
            allowed = self._of_other_years(allowed, request.time)
        if request.regime:
            allowed = allowed[self.regimes[allowed] == request.regime]
        if self.method.pool_leads == "all":
            allowed = allowed[times.nominal.period[allowed] == target.nominal.period[request.time]]
        return allowed

    def _pool(self, run_hour: int, lead: int) -> np.ndarray:
        """The usable times of that run hour and lead, and of those that are pooled with them."""
        if self.method.pool_leads == "all":
            return self.usable
        if (run_hour, lead) not in self._pools:
            times = self.times.nominal
            leads_apart = np.searchsorted(self.leads, times.lead[self.usable]) - np.searchsorted(self.leads, lead)
            is_pooled = np.abs(leads_apart) <= self.method.pool_leads
            if not self.method.pool_run_hours:
                is_pooled &= times.run_hour[self.usable] == run_hour
            self._pools[run_hour, lead] = self.usable[is_pooled]
        return self._pools[run_hour, lead]

    def _of_other_years(self, allowed: np.ndarray, wanted: int) -> np.ndarray:
        """So that a later step learns from forecasts like those it will get. With no other year, other runs must do."""
        times = self.times
        target = self.target.times
        start = target.run[wanted]
        end = start + self.leads[-1]
        is_outside_run = (times.valid[allowed] < start) | (times.valid[allowed] > end)
        other_runs = allowed[is_outside_run & (times.run[allowed] != start)]
        other_years = other_runs[times.year_of_run[other_runs] != target.year_of_run[wanted]]
        return other_years if other_years.size else other_runs

    def _one_time_for_each_run(self, allowed: np.ndarray, wanted: int) -> np.ndarray:
        """That at the wanted lead; or if all leads are pooled, the run's first."""
        if self.method.pool_leads == "all":
            _, first = np.unique(self.times.run[allowed], return_index=True)
            return allowed[first]
        return allowed[self.times.nominal.lead[allowed] == self.target.times.nominal.lead[wanted]]

    def _with_pooled_leads(self, chosen: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """The chosen runs at the neighbouring leads too, where those are over the same period."""
        if not self.method.pool_leads:
            return chosen
        times = self.times.nominal
        has_same_period = np.isin(times.period[allowed], times.period[chosen])
        is_of_chosen_run = np.isin(times.run[allowed], times.run[chosen])
        return allowed[has_same_period & is_of_chosen_run]

    def _analogues(self, candidates: np.ndarray, wanted: int, select: str, count: int | None) -> np.ndarray:
        """The candidates that are most like the wanted time, in their own order."""
        if select == "analogues":
            distances = self._forecast_distances(candidates, wanted)
        else:
            distances = self._pressure_distances(candidates, wanted)
        nearest = analogues.ranked(distances)[:count]
        nearest = nearest[np.isfinite(distances[nearest])]
        return candidates[np.sort(nearest)]

    def _forecast_distances(self, candidates: np.ndarray, wanted: int) -> np.ndarray:
        past = by_points(self.archive.means)[candidates]
        present = by_points(self.target_means)[wanted]
        return analogues.distances(past.reshape(len(candidates), -1), present.ravel())

    def _pressure_distances(self, candidates: np.ndarray, wanted: int) -> np.ndarray:
        pressure = self._pressure
        present = pressure.of_target[wanted]
        if present < 0:
            raise InputError(f"the extra {PRESSURE!r} does not have {self.target.times.describe(wanted)}")
        has_field = pressure.of_archive[candidates] >= 0
        distances = np.full(len(candidates), np.inf)
        if has_field.any():
            past = pressure.of_archive[candidates[has_field]]
            scores = pressure.scores.given(past)
            distances[has_field] = analogues.distances(scores[past], scores[present])
        return distances

    @cached_property
    def target_means(self) -> Staged | None:
        """For analogues: the mean of each of the target's systems, at the archive's points."""
        past = self.archive.means
        if past is None or self.target is self.archive.forecast:
            return past
        present = analogues.system_means(self.target)
        if present.shape[1] != past.shape[1]:
            raise InputError(
                f"the target has {present.shape[1]} systems, but the training forecasts have {past.shape[1]}"
            )
        with error_context("the target"):
            points = self.target.points.locate(self.archive.forecast.points)
            (staged,) = stage(take(present, points, 2))
        return staged

    @cached_property
    def _pressure(self) -> _Pressure:
        pressure = named_extra(self.extras, PRESSURE)
        with error_context(f"the extra {PRESSURE!r}"):
            if not pressure.times.lead.any() and self.times.lead.any():
                raise InputError("it must be a forecast, with runs and leads: an analysis would be from the future")
            scores = analogues.PatternScores(pressure)
            has_values = np.asarray(scores.filled.any(axis=1))
            past = extra_times(pressure, self.archive.forecast)
            present = extra_times(pressure, self.target)
        return _Pressure(scores, np.where(has_values[past], past, -1), np.where(has_values[present], present, -1))


def _common_part(window: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Two thirds of a window, which end on a fixed date and so stay the same while it moves on by a third."""
    third = len(window) // 3
    usual_step = int(np.sort(np.diff(runs))[len(runs) // 2])
    stride = max(third * usual_step, 1)
    end = runs[-1] // stride * stride
    length = len(window) - third
    part = window[runs <= end][-length:]
    return part if 2 * len(part) >= len(window) else window
