"""Fitting a method to training sets, and flagging the points that cannot be fitted."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from dask.system import CPU_COUNT

from ppframe import progress
from ppframe.cubes.cases import Cases
from ppframe.cubes.places import Places
from ppframe.errors import MissingError
from ppframe.interfaces import Learner
from ppframe.model import COEFFICIENT_NAME, Fits
from ppframe.numerics.blocks import block_size, run_blocks, spans
from ppframe.status import FIRST_WITHOUT_FORECAST, Status
from ppframe.training.archive import Archive
from ppframe.training.pairs import Pairs
from ppframe.training.pooling import columns_of, columns_to_fit
from ppframe.training.selection import TrainingSet

Estimate = Mapping[str, np.ndarray]

# Fitting costs far more for each value than anything else, so it is cut finer, to keep every core busy.
_BLOCKS_FOR_EACH_CORE, _FEWEST_POINTS = 8, 64
# The sample that `Learner.share` gets has about this many pairs, but no fewer than this many points.
_SAMPLED_PAIRS, _SAMPLED_POINTS = 20_000, 30


class Fitter:
    """Fills in a row of fits for each training set. `about` is passed on in every `Pairs`."""

    def __init__(self, method: Learner, forecast: Cases, extras: Mapping[str, Cases], rows: int, **about: Any) -> None:
        self.method, self.points, self.most_runs = method, forecast.points, 0
        self.about = {
            "form": forecast.form,
            "limits": forecast.quantity.limits,
            "dimensions": forecast.points.together,
            **about,
        }
        # Fits that add up may each be of a single day; whether the sum is enough shows when it is used.
        self.pairs_needed = 1 if method.adds_up else method.min_pairs or method.pairs_needed(forecast.form)
        self.runs_needed = 1 if method.adds_up else method.min_runs
        columns = columns_to_fit(method, forecast, extras)
        shape = (rows, len(columns or ()) + 1)
        self.fits = Fits({}, np.full(shape, Status.TOO_FEW_PAIRS, np.int8), np.zeros(shape, np.int32), columns)
        if method.pooling == "groups":
            self.group_of = columns_of(method, columns, forecast, extras)
        if method.padding:
            self.neighbours = Places(self.points).around(np.arange(len(self.points)), method.padding)

    def add(self, archive: Archive, sets: Sequence[TrainingSet]) -> None:
        """Fit each set. Only for a method that adds up may this be done more than once."""
        self.archive = archive
        for row in progress.track(range(len(sets)), f"Fitting {self.method.name}"):
            self._fit(row, sets[row])
            self.most_runs = max(self.most_runs, len(np.unique(archive.forecast.times.run[sets[row].times])))
        del self.archive

    def finish(self) -> Fits:
        """It is an error if nothing could be fitted."""
        if not self.fits.coefficients:
            where = "at the best-observed point" if self.method.pooling == "local" else "in all"
            raise MissingError(
                f"too little to train {self.method.name} on: found {self.fits.pairs.max()} pairs of forecast and truth "
                f"{where}, from {self.most_runs} runs; needed are {self.pairs_needed} pairs from {self.runs_needed} "
                "runs, for each run hour and lead"
            )
        if self.method.pooling == "local":
            self.fits.status[:, -1] = Status.UNKNOWN_POINT
        return self.fits

    def _fit(self, row: int, training: TrainingSet) -> None:
        pooling, times, paired = self.method.pooling, training.times, self.archive.paired[training.times]
        paired = paired & training.mask() if training.mask else paired
        pooled = None
        if pooling != "local" or self.method.borrows:
            if (pooled := self._fit_together(row, -1, times, paired)) is None:
                return
            if pooling in ("groups", "shrunk") and not self.method.adds_up:
                self._offer_to_all(row)
        if pooling == "groups":
            self.fits.status[row, -1] = max(self.fits.status[row, -1], Status.POOLED_FIT)
            for group in range(self.fits.status.shape[1] - 1):
                self._fit_together(row, group, times, paired & (self.group_of == group), pooled)
        elif pooling != "global":
            self._fit_each_point(row, times, paired, pooled)

    def _fit_together(
        self, row: int, column: int, times: np.ndarray, paired: np.ndarray, pooled: Estimate | None = None
    ) -> Estimate | None:
        self.fits.pairs[row, column] += (pairs := np.count_nonzero(paired))
        if pairs < self.pairs_needed or self._runs(times, np.any(paired, axis=1, keepdims=True))[0] < self.runs_needed:
            return None
        keep, (predictors, truth) = (
            slice(None) if paired.all() else paired.ravel(),
            self.archive.take(times, slice(None)),
        )
        estimate = self._estimate(
            self._pairs(predictors.reshape(-1, paired.size, 1)[:, keep], truth.reshape(-1, 1)[keep], pooled)
        )
        self._store(row, np.array([column]), estimate)
        return estimate

    def _offer_to_all(self, row: int) -> None:
        """Until it has one of its own, every column has the pooled fit."""
        for values in self.fits.coefficients.values():
            values[..., row, :-1] = values[..., row, -1:]
        self.fits.status[row] = max(self.fits.status[row, -1], Status.POOLED_FIT)

    def _fit_each_point(self, row: int, times: np.ndarray, paired: np.ndarray, pooled: Estimate | None) -> None:
        pairs, together, reach = paired.sum(axis=0, dtype=np.int32), self.points.together, 1
        runs = self._runs(times, paired) if self.method.pool_leads else pairs
        if self.method.padding:
            near, reach = self.neighbours, self.neighbours.shape[1]
            pairs, runs = (pairs[near] * (near >= 0)).sum(axis=1), (runs[near] * (near >= 0)).max(axis=1)
        self.fits.pairs[row, :-1] += pairs
        # Drawn towards the pooled fit, a point can do with very little.
        needed = self.method.min_pairs or 1 if self.method.pooling == "shrunk" else self.pairs_needed
        enough = (pairs >= needed) & (runs >= self.runs_needed)
        # The dimensions of a joint forecast stay together; those without enough are left empty.
        vectors = np.arange(len(enough)).reshape(-1, together)[enough.reshape(-1, together).any(axis=1)]
        if not vectors.size:
            return
        paired = paired & enough if together > 1 else paired
        if pooled is not None:
            points, wanted = vectors.ravel(), max(_SAMPLED_POINTS, _SAMPLED_PAIRS // int(pairs[enough].mean()))
            sample = points[np.argsort(self.points.keys[points])[:wanted]]
            with np.errstate(invalid="ignore", divide="ignore"):
                pooled = {**pooled, **self.method.share(self._gather(times, sample, paired, pooled))}
        fitting = block_size() // (len(times) * reach * together * (self.archive.width + 1))
        step = min(fitting, max(len(vectors) // (_BLOCKS_FOR_EACH_CORE * CPU_COUNT), _FEWEST_POINTS))
        blocks = [vectors[span].ravel() for span in spans(len(vectors), step)]
        estimates = run_blocks(lambda block: self._estimate(self._gather(times, block, paired, pooled)), blocks)
        for block, estimate in zip(blocks, estimates, strict=True):
            self._store(row, block, estimate)
        self.fits.status[row, :-1][~enough & (together > 1)] = Status.TOO_FEW_PAIRS

    def _runs(self, times: np.ndarray, paired: np.ndarray) -> np.ndarray:
        """How many runs each column of `paired` has pairs from."""
        if not self.method.pool_leads or not len(times):
            return paired.sum(axis=0)
        runs = self.archive.forecast.times.run[times]
        return np.sum([paired[runs == run].any(axis=0) for run in np.unique(runs)], axis=0)

    def _gather(self, times: np.ndarray, points: np.ndarray, paired: np.ndarray, pooled: Estimate | None) -> Pairs:
        sources = self.neighbours[points].T.ravel() if self.method.padding else points
        # A slice is several times quicker to read than a list of points.
        index = slice(sources[0], sources[-1] + 1) if sources[0] >= 0 and (np.diff(sources) == 1).all() else sources
        predictors, truth = self.archive.take(times, index)
        if not (usable := paired[:, index] & (sources >= 0)).all():
            predictors, truth = np.where(usable, predictors, np.nan), np.where(usable, truth, np.nan)
        return self._pairs(predictors.reshape(len(predictors), -1, len(points)), truth.reshape(-1, len(points)), pooled)

    def _pairs(self, predictors: np.ndarray, truth: np.ndarray, pooled: Estimate | None) -> Pairs:
        predictors, truth = (np.array(array, np.float64, order="C") for array in (predictors, truth))
        return Pairs(predictors, truth, pooled=pooled if self.method.borrows else None, **self.about)

    def _estimate(self, pairs: Pairs) -> Estimate:
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.method.estimate(pairs)

    def _store(self, row: int, columns: np.ndarray, estimate: Estimate) -> None:
        fits, finite, adds_up = self.fits, np.zeros(columns.shape, bool), self.method.adds_up
        status = np.broadcast_to(estimate.get("status", Status.CALIBRATED), columns.shape)
        where = (
            slice(columns[0], columns[-1] + 1)
            if columns[0] >= 0 and columns[-1] - columns[0] == len(columns) - 1
            else columns
        )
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
                fits.coefficients[name] = np.full((*values.shape[:-1], *fits.status.shape), 0.0 if adds_up else np.nan)
            stored = fits.coefficients[name][..., row, :]
            stored[..., where] = stored[..., where] + values if adds_up else values
            finite |= np.isfinite(values).reshape(-1, len(columns)).any(axis=0)
        fits.status[row, columns] = np.where(finite | (status >= FIRST_WITHOUT_FORECAST), status, Status.FIT_FAILED)
