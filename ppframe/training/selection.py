"""Choosing the past times that each fit is trained on. Given when a forecast is issued, none is from its future."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ppframe.contract.learners import Learner
from ppframe.contract.needs import PRESSURE
from ppframe.cubes.cases import Cases
from ppframe.cubes.pairing import extra_times, named_extra
from ppframe.cubes.times import Times
from ppframe.errors import InputError, error_context
from ppframe.execution.blocks import take
from ppframe.execution.staging import Staged, by_points, stage
from ppframe.training import analogues
from ppframe.training.archive import Archive
from ppframe.training.patterns import PatternScores

#: A shorter window has no runs to spare.
_LEAST_TO_SHARE = 12


@dataclass(frozen=True, eq=False)
class TrainingSet:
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
        return self if self.candidates is not None else (self.times.tobytes(), self.fallback and self.fallback.key)


def strata(times: Times) -> tuple[np.ndarray, np.ndarray]:
    """The latest time of each run hour and lead, and which of those each time belongs to."""
    latest_first = np.argsort(-times.run, kind="stable")
    keys = np.stack([times.run_hour, times.nominal.lead], axis=1)
    _, first, stratum = np.unique(keys[latest_first], axis=0, return_index=True, return_inverse=True)
    return latest_first[first], stratum.ravel()[np.argsort(latest_first)]


class Selector:
    """Chooses from an archive for the times of a target forecast, which may be the archive's own."""

    def __init__(
        self, method: Learner, archive: Archive, target: Cases, extras: Mapping[str, Cases], regimes: Any = None
    ) -> None:
        """`regimes` numbers the one that each of the archive's runs started in."""
        self.extras, self.regimes = extras, regimes
        self.method, self.archive, self.target, self.times = method, archive, target, archive.forecast.times
        # In order of time, so that the order of the input has no effect, not even on rounding.
        order = np.lexsort((self.times.run, self.times.valid))
        self.usable, self.leads = order[archive.pairs[order] > 0], np.unique(self.times.nominal.lead)
        self._together = method.needs.windows_together
        self._for_all_leads: dict[object, TrainingSet] = {}
        self._alike: dict[tuple[int, int], np.ndarray] = {}

    def choose(self, wanted: int, issued: int | None, regime: int = 0, *, other_years: bool = False) -> TrainingSet:
        """The set for one of the target's times. If it is `issued`, only earlier runs verified by then count."""
        target, method = self.target.times, self.method
        if regime:
            fallback = self.choose(wanted, issued, other_years=other_years)
            return replace(self._choose(wanted, issued, regime, other_years), fallback=fallback)
        if method.pool_leads != "all":
            return self._choose(wanted, issued, 0, other_years)
        # Every lead of a run has the same set, which may be long.
        key = (target.nominal.period[wanted], issued, target.run[wanted] if method.training else None)
        if key not in self._for_all_leads:
            self._for_all_leads[key] = self._choose(wanted, issued, 0, other_years)
        return self._for_all_leads[key]

    def _choose(self, wanted: int, issued: int | None, regime: int, other_years: bool) -> TrainingSet:
        times, target, training = self.times, self.target.times, self.method.training
        known = self._candidates(target.run_hour[wanted], lead := target.nominal.lead[wanted])
        if issued is not None:
            known = known[(times.valid[known] <= issued) & (times.run[known] < issued)]
        if other_years:
            known = self._of_other_years(known, wanted)
        if regime:
            known = known[self.regimes[known] == regime]
        if self.method.pool_leads == "all":  # each run stands by its first lead
            known = known[times.nominal.period[known] == target.nominal.period[wanted]]
            chosen = known[np.unique(times.run[known], return_index=True)[1]]
        else:
            chosen = known[times.nominal.lead[known] == lead]
        if training and chosen.size:
            if training.select == "season":
                apart = times.days_from_date(target, wanted)[chosen]
                chosen = chosen[apart <= (30 if training.days is None else training.days)]
            if training.each_point:
                return TrainingSet(self._with_neighbours(chosen, known), chosen, wanted, training.runs)
            if training.select.endswith("analogues"):
                chosen = chosen[np.sort(_nearest(self._distances(chosen, wanted), training.runs))]
            chosen = chosen[-(training.runs or len(chosen)) :]
        common = None
        if training and training.select == "window" and self._together and len(chosen) >= _LEAST_TO_SHARE:
            common = TrainingSet(self._with_neighbours(_anchored(chosen, times.run[chosen]), known))
        return TrainingSet(self._with_neighbours(chosen, known), common=common)

    def _of_other_years(self, known: np.ndarray, wanted: int) -> np.ndarray:
        """So that a later step learns from forecasts like those it will get. With no other year, other runs must do."""
        times, target = self.times, self.target.times
        start, end = target.run[wanted], target.run[wanted] + self.leads[-1]
        known = known[((times.valid[known] < start) | (times.valid[known] > end)) & (times.run[known] != start)]
        others = known[times.year_of_run[known] != target.year_of_run[wanted]]
        return others if others.size else known

    def _candidates(self, run_hour: int, lead: int) -> np.ndarray:
        """The usable times of that run hour and lead, and of those that are pooled with them."""
        if self.method.pool_leads == "all":
            return self.usable
        if (run_hour, lead) not in self._alike:
            times, method = self.times.nominal, self.method
            apart = np.searchsorted(self.leads, times.lead[self.usable]) - np.searchsorted(self.leads, lead)
            alike = (np.abs(apart) <= method.pool_leads) & (
                (times.run_hour[self.usable] == run_hour) | method.pool_run_hours
            )
            self._alike[run_hour, lead] = self.usable[alike]
        return self._alike[run_hour, lead]

    def _with_neighbours(self, chosen: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The chosen runs at the neighbouring leads too, where those are over the same period."""
        if not self.method.pool_leads:
            return chosen
        times = self.times.nominal
        return known[np.isin(times.period[known], times.period[chosen]) & np.isin(times.run[known], times.run[chosen])]

    def _distances(self, candidates: np.ndarray, wanted: int) -> np.ndarray:
        if self.method.training and self.method.training.select == "analogues":
            past, present = by_points(self.archive.means), by_points(self.target_means)
            return analogues.distances(past[candidates].reshape(len(candidates), -1), present[wanted].ravel())
        patterns, past, present = self._pressure
        usable = past[candidates] >= 0
        if present[wanted] < 0:
            raise InputError(f"the extra {PRESSURE!r} does not have {self.target.times.describe(wanted)}")
        distances = np.full(len(candidates), np.inf)
        if usable.any():
            scores = patterns.given(past[candidates[usable]])
            distances[usable] = analogues.distances(scores[past[candidates[usable]]], scores[present[wanted]])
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
            return stage(take(present, self.target.points.locate(self.archive.forecast.points), 2))[0]

    @cached_property
    def _pressure(self) -> tuple[PatternScores, np.ndarray, np.ndarray]:
        """The fields, and where the times of the archive and of the target are among those that have values."""
        pressure = named_extra(self.extras, PRESSURE)
        with error_context(f"the extra {PRESSURE!r}"):
            if not pressure.times.lead.any() and self.times.lead.any():
                raise InputError("it must be a forecast, with runs and leads: an analysis would be from the future")
            scores = PatternScores(pressure)
            filled = np.asarray(scores.filled.any(axis=1))
            past, present = (extra_times(pressure, each) for each in (self.archive.forecast, self.target))
            return scores, np.where(filled[past], past, -1), np.where(filled[present], present, -1)


def _nearest(distances: np.ndarray, size: int | None) -> np.ndarray:
    ranked = analogues.ranked(distances)[:size]
    return ranked[np.isfinite(distances[ranked])]


def _anchored(window: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Two thirds of a window, which end on a fixed date and so stay the same while it moves on by a third."""
    spare = len(window) // 3
    stride = max(spare * int(np.sort(np.diff(runs))[len(runs) // 2]), 1)
    part = window[runs <= runs[-1] // stride * stride][spare - len(window) :]
    return part if 2 * len(part) >= len(window) else window
