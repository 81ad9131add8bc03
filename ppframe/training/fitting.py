"""Fitting a method to training sets, and flagging the points that cannot be fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ppframe import progress
from ppframe.cubes.cases import Cases
from ppframe.errors import MissingError, counted
from ppframe.interfaces import Learner
from ppframe.model import Fits
from ppframe.numerics.blocks import is_lazy
from ppframe.numerics.cluster import client
from ppframe.numerics.holding import Held
from ppframe.numerics.jobs import Job, leave_on_workers, run_jobs
from ppframe.numerics.labels import tally
from ppframe.status import FIRST_WITHOUT_FORECAST, Status
from ppframe.training.archive import Archive
from ppframe.training.excerpts import Cutter, Sets
from ppframe.training.pooled_fits import ALL, draw, fit_pools
from ppframe.training.pooling import columns_of, columns_to_fit
from ppframe.training.selection import TrainingSet
from ppframe.training.sheets import Sheet, TiledSheet
from ppframe.training.trainer import Estimate, Trainer

_TOGETHER = ("global", "groups")


def flag_too_few_runs(fits: Fits, runs: np.ndarray, needed: int) -> Fits:
    """For fits that add up, given the runs in each row. A column has no more runs than its row, nor than pairs."""
    short = (np.minimum(fits.pairs, runs[:, None]) < needed) & (fits.status < FIRST_WITHOUT_FORECAST)
    return replace(fits, status=np.where(short, np.int8(Status.TOO_FEW_PAIRS), fits.status))


class Fitter:
    """Fills in a row of fits for each training set. `about` is passed on in every `Pairs`."""

    def __init__(self, method: Learner, forecast: Cases, extras: Mapping[str, Cases], rows: int, **about: Any) -> None:
        self.method, self.runs = method, np.zeros(rows, np.int64)
        about |= {"form": forecast.form, "limits": forecast.quantity.limits, "dimensions": forecast.points.together}
        # Fits that add up may each be of a single day; whether the sum is enough shows when it is used.
        needed = (1, 1) if method.adds_up else (method.min_pairs or method.pairs_needed(forecast.form), method.min_runs)
        self.trainer = Trainer(method, *needed, about)
        self.columns = columns = columns_to_fit(method, forecast, extras)
        is_tiled = client() is not None and is_lazy(forecast.values) and method.pooling not in _TOGETHER
        self.sheet = Sheet.blank((rows, 1 if is_tiled else len(columns or ()) + 1), method.adds_up)
        offered = method.shrinks and not method.adds_up
        self.tiled = TiledSheet(self.sheet, len(forecast.points), offered=offered) if is_tiled else None
        self.groups, self.shares_of_points = None, np.ones(1)
        if method.pooling == "groups":
            self.groups = columns_of(method, columns, forecast, extras)[None, None]
            groups, sizes = tally(self.groups, len(forecast.points))
            self.shares_of_points = np.append(sizes[groups >= 0] / len(forecast.points), 1.0)

    def add(self, archive: Archive, listed: Sequence[TrainingSet], target_means: Held | None = None) -> None:
        """Fit each set. Only for a method that adds up may this be done more than once."""
        method, sets, borrowed = self.method, dict(enumerate(listed)), {}
        cutter = Cutter(archive, method.padding, self.groups, target_means)
        self.runs += [len(np.unique(archive.forecast.times.run[training.times])) for training in listed]
        if method.pooling != "local" or method.borrows:
            borrowed = self._fit_together(cutter, sets)
            sets = {row: sets[row] for row in borrowed}
        if method.pooling not in _TOGETHER:
            self._fit_each_point(cutter, sets, borrowed)

    def finish(self, like: Fits | None = None) -> Fits:
        """It is an error if nothing could be fitted, unless other fits show what the coefficients would be."""
        if self.method.pooling == "local":
            self.sheet.fits.status[:, ALL] = Status.UNKNOWN_POINT
        for name, values in like.coefficients.items() if like else ():
            self.sheet.coefficient(name, values.shape[:-2])
        fits, trainer = self.tiled.whole() if self.tiled else self.sheet.fits, self.trainer
        if not fits.coefficients:
            where = "at the best-observed point" if self.method.pooling == "local" else "in all"
            raise MissingError(
                f"too little to train {self.method.name} on: found {counted(int(fits.pairs.max()), 'pair')} of "
                f"forecast and truth {where}, from {counted(int(self.runs.max()), 'run')}; needed are "
                f"{counted(trainer.pairs_needed, 'pair')} from {counted(trainer.runs_needed, 'run')}, for each run "
                "hour and lead. Give more history, pool more of it, or lower min_pairs and min_runs"
            )
        if self.method.adds_up and (self.method.training or self.method.regime):
            # The fits of a backtest's windows never become a model, and a model does not record each regime's runs.
            fits = flag_too_few_runs(fits, self.runs, self.method.min_runs)
        return replace(fits, points=self.columns)

    def _fit_together(self, cutter: Cutter, sets: Sets) -> dict[int, Estimate]:
        def job(batch: Sets, where: list[slice]) -> Job:
            shares = {row: self._shares(cutter.archive, training) for row, training in batch.items()}
            drawing = partial(draw, self.trainer, batch, shares)
            return Job(partial(fit_pools, self.trainer), tuple(cutter.job(drawing, batch, span) for span in where))

        batches = list(cutter.batches(sets, whole_if_in_memory=not self.method.adds_up))
        borrowed: dict[int, Estimate] = {}
        results = run_jobs(job(*batch) for batch in batches)
        for _, (fitted, estimates) in zip(progress.track(batches, f"Pooling {self.method.name}"), results, strict=True):
            borrowed |= estimates
            for each in fitted:
                self.sheet.store(each)
                if each.estimate and each.columns[0] == ALL and (self.groups is not None or self.method.shrinks):
                    self.sheet.offer_to_all(each.rows[0])
        return borrowed

    def _shares(self, archive: Archive, training: TrainingSet) -> np.ndarray:
        """The share of its pairs that each group's fit may use, and last that of all points."""
        pairs = self.shares_of_points * archive.pairs[training.times].sum()
        return np.ones(len(pairs)) if self.method.adds_up else self.method.max_pairs / np.maximum(pairs, 1)

    def _fit_each_point(self, cutter: Cutter, sets: Sets, borrowed: Mapping[int, Estimate]) -> None:
        def job(batch: Sets, span: slice) -> Job:
            pooled = {row: borrowed[row] for row in batch if borrowed}
            return cutter.job(partial(self.trainer.fit_each_point, batch, pooled), batch, span)

        parts = [(batch, span) for batch, where in cutter.batches(sets) for span in where]
        jobs, tracked = (job(*part) for part in parts), progress.track(parts, f"Fitting {self.method.name}")
        if self.tiled:
            results = zip(tracked, leave_on_workers(jobs), strict=True)
            self.tiled.store((np.sort(list(batch)), np.r_[span], future) for (batch, span), future in results)
            return
        for _, fitted in zip(tracked, run_jobs(jobs), strict=True):
            for each in fitted:
                self.sheet.store(each)
