"""Fitting a method to training sets, and flagging the points that cannot be fitted."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ppframe import progress
from ppframe.cubes.cases import Cases
from ppframe.errors import MissingError
from ppframe.interfaces import Learner
from ppframe.model import COEFFICIENT_NAME, Fits
from ppframe.numerics.holding import Held, as_slice
from ppframe.numerics.jobs import Job, run_jobs
from ppframe.status import FIRST_WITHOUT_FORECAST, Status
from ppframe.training.archive import Archive
from ppframe.training.excerpts import Cutter, Sets
from ppframe.training.pooled_fits import ALL, draw, fit_pools
from ppframe.training.pooling import columns_of, columns_to_fit
from ppframe.training.selection import TrainingSet
from ppframe.training.trainer import Estimate, Fitted, Trainer


class Fitter:
    """Fills in a row of fits for each training set. `about` is passed on in every `Pairs`."""

    def __init__(self, method: Learner, forecast: Cases, extras: Mapping[str, Cases], rows: int, **about: Any) -> None:
        self.method, self.most_runs = method, 0
        about |= {"form": forecast.form, "limits": forecast.quantity.limits, "dimensions": forecast.points.together}
        # Fits that add up may each be of a single day; whether the sum is enough shows when it is used.
        needed = (1, 1) if method.adds_up else (method.min_pairs or method.pairs_needed(forecast.form), method.min_runs)
        self.trainer = Trainer(method, *needed, about)
        columns = columns_to_fit(method, forecast, extras)
        shape = (rows, len(columns or ()) + 1)
        self.fits = Fits({}, np.full(shape, Status.TOO_FEW_PAIRS, np.int8), np.zeros(shape, np.int32), columns)
        self.groups = columns_of(method, columns, forecast, extras) if method.pooling == "groups" else None

    def add(self, archive: Archive, listed: Sequence[TrainingSet], target_means: Held | None = None) -> None:
        """Fit each set. Only for a method that adds up may this be done more than once."""
        method, sets, borrowed = self.method, dict(enumerate(listed)), {}
        cutter = Cutter(archive, method.padding, self.groups, target_means)
        longest = max(listed, key=lambda training: len(training.times))
        self.most_runs = max(self.most_runs, len(np.unique(archive.forecast.times.run[longest.times])))
        if method.pooling != "local" or method.borrows:
            borrowed = self._fit_together(cutter, sets)
            sets = {row: sets[row] for row in borrowed}
        if method.pooling not in ("global", "groups"):
            self._fit_each_point(cutter, sets, borrowed)

    def finish(self, like: Fits | None = None) -> Fits:
        """It is an error if nothing could be fitted, unless other fits show what the coefficients would be."""
        fits, trainer = self.fits, self.trainer
        if not (fits.coefficients or like):
            where = "at the best-observed point" if self.method.pooling == "local" else "in all"
            raise MissingError(
                f"too little to train {self.method.name} on: found {fits.pairs.max()} pairs of forecast and truth "
                f"{where}, from {self.most_runs} runs; needed are {trainer.pairs_needed} pairs from "
                f"{trainer.runs_needed} runs, for each run hour and lead"
            )
        if like and not fits.coefficients:
            fits.coefficients.update({name: self._blank(each.shape[:-2]) for name, each in like.coefficients.items()})
        if self.method.pooling == "local":
            fits.status[:, ALL] = Status.UNKNOWN_POINT
        return fits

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
                self._store(each)
                if each.estimate and each.columns[0] == ALL and (self.groups is not None or self.method.shrinks):
                    self._offer_to_all(each.rows[0])
        return borrowed

    def _shares(self, archive: Archive, training: TrainingSet) -> np.ndarray:
        """The share of its pairs that each group's fit may use, and last that of all points."""
        of_points = (
            np.empty(0) if self.groups is None else np.bincount(self.groups[self.groups >= 0]) / len(self.groups)
        )
        pairs = np.append(of_points, 1.0) * archive.pairs[training.times].sum()
        return np.ones(len(pairs)) if self.method.adds_up else self.method.max_pairs / np.maximum(pairs, 1)

    def _offer_to_all(self, row: int) -> None:
        """Until it has one of its own, every column has the pooled fit."""
        status = self.fits.status
        status[row, ALL] = max(status[row, ALL], Status.POOLED_FIT)
        if not self.method.adds_up:
            status[row] = status[row, ALL]
            for values in self.fits.coefficients.values():
                values[..., row, :ALL] = values[..., row, ALL:]

    def _fit_each_point(self, cutter: Cutter, sets: Sets, borrowed: Mapping[int, Estimate]) -> None:
        def job(batch: Sets, span: slice) -> Job:
            pooled = {row: borrowed[row] for row in batch if borrowed}
            return cutter.job(partial(self.trainer.fit_each_point, batch, pooled), batch, span)

        parts = [(batch, span) for batch, where in cutter.batches(sets) for span in where]
        results = run_jobs(job(*part) for part in parts)
        for _, fitted in zip(progress.track(parts, f"Fitting {self.method.name}"), results, strict=True):
            for each in fitted:
                self._store(each)

    def _store(self, fitted: Fitted) -> None:
        fits, (rows, columns, pairs, estimate) = self.fits, fitted
        where = (rows[0], as_slice(columns)) if rows.min() == rows.max() else (rows, columns)
        if pairs is not None:
            fits.pairs[where] += pairs.astype(np.int32)
        if estimate is None:
            return
        finite, status = np.zeros(columns.shape, bool), estimate.get("status", Status.CALIBRATED)
        for name, values in ((name, values) for name, values in estimate.items() if name != "status"):
            if np.shape(values)[-1:] != columns.shape:
                raise TypeError(
                    f"the coefficient {name} must end in an axis of points, not have the shape {np.shape(values)}"
                )
            if name not in fits.coefficients:
                if not COEFFICIENT_NAME.fullmatch(name):
                    raise TypeError(
                        f"{name!r} cannot name a coefficient: it must be a plain word that model files do not use"
                    )
                fits.coefficients[name] = self._blank(values.shape[:-1])
            stored = fits.coefficients[name]
            stored[..., *where] = stored[..., *where] + values if self.method.adds_up else values
            finite |= np.isfinite(values).reshape(-1, len(columns)).any(axis=0)
        fits.status[where] = np.where(finite | (status >= FIRST_WITHOUT_FORECAST), status, Status.FIT_FAILED)

    def _blank(self, shape: tuple[int, ...]) -> np.ndarray:
        return np.full((*shape, *self.fits.status.shape), 0.0 if self.method.adds_up else np.nan)
