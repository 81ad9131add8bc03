"""Fitting a method to training sets, and flagging the points that cannot be fitted."""

from collections.abc import Mapping, Sequence

import numpy as np

from ppframe import progress
from ppframe.errors import InputError
from ppframe.interfaces import Learner
from ppframe.model import COEFFICIENT_NAME, Fits
from ppframe.numerics.blocks import block_size, run_blocks, spans
from ppframe.status import FIRST_WITHOUT_FORECAST, Status
from ppframe.training.archive import Archive
from ppframe.training.pairs import Pairs
from ppframe.training.pooling import columns_of, columns_to_fit
from ppframe.training.selection import TrainingSet

Estimate = Mapping[str, np.ndarray]

# Fitting costs far more for each value than anything else, so its blocks are smaller, to keep every core busy.
_BLOCKS_IN_ONE = 8
# The sample that `Learner.share` gets has about this many pairs, but no fewer than this many points.
_SAMPLED_PAIRS, _SAMPLED_POINTS = 20_000, 30


def fit_sets(method: Learner, archive: Archive, sets: Sequence[TrainingSet]) -> Fits:
    """Fit each training set. It is an error if none can be fitted."""
    fitter = _Fitter(method, archive, len(sets))
    for row in progress.track(range(len(sets)), f"Fitting {method.name}"):
        fitter.fit(row, sets[row])
    if not fitter.fits.coefficients:
        runs = max(len(np.unique(archive.forecast.times.run[each.times])) for each in sets)
        where = "at the best-observed point" if method.pooling == "local" else "in all"
        raise InputError(
            f"too little to train {method.name} on: found {fitter.fits.pairs.max()} pairs of forecast and truth "
            f"{where}, from {runs} runs; needed are {fitter.pairs_needed} pairs from {method.min_runs} runs, "
            "for each run hour and lead"
        )
    return fitter.fits


class _Fitter:
    """Fills in one row of the fits after another."""

    def __init__(self, method: Learner, archive: Archive, rows: int) -> None:
        self.method, self.archive, forecast = method, archive, archive.forecast
        self.pairs_needed = method.min_pairs or method.pairs_needed(forecast.form)
        columns = columns_to_fit(method, forecast, archive.extras)
        shape = (rows, len(columns or ()) + 1)
        self.fits = Fits({}, np.full(shape, Status.TOO_FEW_PAIRS, np.int8), np.zeros(shape, np.int32), columns)
        if method.pooling == "groups":
            self.group_of = columns_of(method, columns, forecast, archive.extras)

    def fit(self, row: int, training: TrainingSet) -> None:
        pooling, times, paired = self.method.pooling, training.times, self.archive.paired[training.times]
        paired = paired & training.mask() if training.mask else paired
        pooled = None
        if pooling != "local" or self.method.borrows:
            if (pooled := self._fit_together(row, -1, times, paired)) is None:
                return
            if pooling in ("groups", "shrunk"):
                self._offer_to_all(row)
        if pooling == "groups":
            for group in range(self.fits.status.shape[1] - 1):
                self._fit_together(row, group, times, paired & (self.group_of == group), pooled)
        elif pooling != "global":
            self._fit_each_point(row, times, paired, pooled)
        if pooling == "local":
            self.fits.status[row, -1] = Status.UNKNOWN_POINT

    def _fit_together(
        self, row: int, column: int, times: np.ndarray, paired: np.ndarray, pooled: Estimate | None = None
    ) -> Estimate | None:
        self.fits.pairs[row, column] = pairs = np.count_nonzero(paired)
        if (
            pairs < self.pairs_needed
            or self._runs(times, np.any(paired, axis=1, keepdims=True))[0] < self.method.min_runs
        ):
            return None
        keep = slice(None) if paired.all() else paired.ravel()
        predictors = self.archive.predictors[times].transpose(1, 0, 2).reshape(-1, paired.size)[:, keep, None]
        estimate = self._estimate(self._pairs(predictors, self.archive.truth[times].reshape(-1, 1)[keep], pooled))
        self._store(row, np.array([column]), estimate)
        return estimate

    def _offer_to_all(self, row: int) -> None:
        """Until it has one of its own, every column has the pooled fit."""
        for values in self.fits.coefficients.values():
            values[..., row, :-1] = values[..., row, -1:]
        self.fits.status[row] = max(self.fits.status[row, -1], Status.POOLED_FIT)

    def _fit_each_point(self, row: int, times: np.ndarray, paired: np.ndarray, pooled: Estimate | None) -> None:
        self.fits.pairs[row, :-1] = pairs = paired.sum(axis=0)
        # Drawn towards the pooled fit, a point can do with very little.
        needed = self.method.min_pairs or 1 if self.method.pooling == "shrunk" else self.pairs_needed
        points = np.flatnonzero((pairs >= needed) & (self._runs(times, paired) >= self.method.min_runs))
        if not points.size:
            return
        if pooled is not None:
            wanted = max(_SAMPLED_POINTS, _SAMPLED_PAIRS // int(pairs[points].mean()))
            sample = points[np.argsort(self.archive.forecast.points.keys[points])[:wanted]]
            pooled = {**pooled, **self.method.share(self._gather(times, sample, paired, pooled))}
        values = len(times) * (self.archive.predictors.shape[1] + 1)
        blocks = [points[span] for span in spans(len(points), block_size() // _BLOCKS_IN_ONE // values)]
        estimates = run_blocks(lambda block: self._estimate(self._gather(times, block, paired, pooled)), blocks)
        for block, estimate in zip(blocks, estimates, strict=True):
            self._store(row, block, estimate)

    def _runs(self, times: np.ndarray, paired: np.ndarray) -> np.ndarray:
        """How many runs each column of `paired` has pairs from."""
        if not self.method.pool_leads or not len(times):
            return paired.sum(axis=0)
        runs = self.archive.forecast.times.run[times]
        return np.sum([paired[runs == run].any(axis=0) for run in np.unique(runs)], axis=0)

    def _gather(self, times: np.ndarray, points: np.ndarray, paired: np.ndarray, pooled: Estimate | None) -> Pairs:
        if (np.diff(points) == 1).all():  # a slice is several times quicker to read than a list of points
            span = slice(points[0], points[-1] + 1)
            predictors, truth = (
                self.archive.predictors[times, :, span].transpose(1, 0, 2),
                self.archive.truth[times, span],
            )
        else:
            predictors = self.archive.predictors[times[:, None], :, points].transpose(2, 0, 1)
            truth = self.archive.truth[times[:, None], points]
        usable = paired[:, points]
        return self._pairs(np.where(usable, predictors, np.nan), np.where(usable, truth, np.nan), pooled)

    def _pairs(self, predictors: np.ndarray, truth: np.ndarray, pooled: Estimate | None) -> Pairs:
        forecast = self.archive.forecast
        predictors, truth = (np.ascontiguousarray(array, np.float64) for array in (predictors, truth))
        return Pairs(
            predictors, truth, forecast.form, forecast.quantity.limits, pooled if self.method.borrows else None
        )

    def _estimate(self, pairs: Pairs) -> Estimate:
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.method.estimate(pairs)

    def _store(self, row: int, columns: np.ndarray, estimate: Estimate) -> None:
        fits, finite = self.fits, np.zeros(columns.shape, bool)
        status = np.broadcast_to(estimate.get("status", Status.CALIBRATED), columns.shape)
        for name, values in estimate.items():
            if name != "status":
                if np.shape(values)[-1:] != columns.shape:
                    raise TypeError(
                        f"the coefficient {name} must end in an axis of points, not have the shape {np.shape(values)}"
                    )
                if name not in fits.coefficients:
                    if not COEFFICIENT_NAME.fullmatch(name):
                        raise TypeError(
                            f"{name!r} cannot name a coefficient: it must be a plain word that model files do not use"
                        )
                    fits.coefficients[name] = np.full((*np.shape(values)[:-1], *fits.status.shape), np.nan)
                fits.coefficients[name][..., row, columns] = values
                finite |= np.isfinite(values).reshape(-1, len(columns)).any(axis=0)
        fits.status[row, columns] = np.where(finite | (status >= FIRST_WITHOUT_FORECAST), status, Status.FIT_FAILED)
