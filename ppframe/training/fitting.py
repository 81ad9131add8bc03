"""Fitting a method to training sets: pooling the points, and flagging those that cannot be fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ppframe import progress
from ppframe.errors import InputError
from ppframe.interfaces import Learner
from ppframe.model import Fits
from ppframe.numerics.blocks import block_size, run_blocks, spans
from ppframe.status import FIRST_WITHOUT_FORECAST, Status
from ppframe.training.archive import Archive
from ppframe.training.pairs import Pairs

# Fitting costs far more for each value than anything else, so its blocks are smaller, to keep every core busy.
_BLOCKS_IN_ONE = 8


def fit_sets(method: Learner, archive: Archive, sets: Sequence[np.ndarray]) -> Fits:
    """Fit each training set, given as indices of the archive's times. It is an error if none can be fitted."""
    fitter = _Fitter(method, archive)
    local = method.pooling != "global"
    shape = (len(sets), (len(archive.forecast.points) if local else 0) + 1)
    fits = Fits({}, np.full(shape, Status.TOO_FEW_PAIRS, np.int8), np.zeros(shape, np.int32), None)
    for row in progress.track(range(len(sets)), f"Fitting {method.name}"):
        (fitter.fit_each_point if local else fitter.fit_pooled)(fits, row, sets[row])
    if not fits.coefficients:
        raise InputError(fitter.shortage(fits, sets))
    return Fits(fits.coefficients, fits.status, fits.pairs, archive.forecast.points if local else None)


@dataclass
class _Fitter:
    method: Learner
    archive: Archive

    @property
    def pairs_needed(self) -> int:
        return self.method.min_pairs or self.method.pairs_needed(self.archive.predictors.shape[1])

    def fit_each_point(self, fits: Fits, row: int, times: np.ndarray) -> None:
        fits.pairs[row, :-1] = pairs = self.archive.paired[times].sum(axis=0)
        fits.status[row, -1] = Status.UNKNOWN_POINT
        points = np.flatnonzero(pairs >= max(self.pairs_needed, self.method.min_runs))
        if points.size:
            values = len(times) * (self.archive.predictors.shape[1] + 1)
            blocks = [points[span] for span in spans(len(points), block_size() // _BLOCKS_IN_ONE // values)]
            estimates = run_blocks(lambda block: self._estimate(*self._gather(times, block)), blocks)
            for block, estimate in zip(blocks, estimates, strict=True):
                _store(fits, row, block, estimate)

    def fit_pooled(self, fits: Fits, row: int, times: np.ndarray) -> None:
        paired = self.archive.paired[times]
        fits.pairs[row, -1] = paired.sum()
        if paired.sum() >= self.pairs_needed and len(times) >= self.method.min_runs:
            predictors = np.stack(
                [self.archive.predictors[times, k][paired] for k in range(self.archive.predictors.shape[1])]
            )
            _store(
                fits,
                row,
                np.array([-1]),
                self._estimate(predictors[..., None], self.archive.truth[times][paired, None]),
            )

    def _gather(self, times: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A slice is several times quicker to read than a list of points.
        span = slice(points[0], points[-1] + 1)
        keep = slice(None) if span.stop - span.start == len(points) else points - points[0]
        paired = self.archive.paired[times, span][:, keep]
        predictors = self.archive.predictors[times, :, span][:, :, keep].transpose(1, 0, 2)
        return np.where(paired, predictors, np.nan), np.where(paired, self.archive.truth[times, span][:, keep], np.nan)

    def _estimate(self, predictors: np.ndarray, truth: np.ndarray) -> Mapping[str, np.ndarray]:
        forecast = self.archive.forecast
        predictors, truth = (np.ascontiguousarray(array, np.float64) for array in (predictors, truth))
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.method.estimate(Pairs(predictors, truth, forecast.form, forecast.quantity.limits))

    def shortage(self, fits: Fits, sets: Sequence[np.ndarray]) -> str:
        where = "in all" if self.method.pooling == "global" else "at the best-observed point"
        runs = max(map(len, sets))
        return (
            f"too little to train {self.method.name} on: found {fits.pairs.max()} pairs of forecast and truth {where}, "
            f"from {runs} runs; needed are {self.pairs_needed} pairs from {self.method.min_runs} runs, "
            "for each run hour and lead"
        )


def _store(fits: Fits, row: int, columns: np.ndarray, estimate: Mapping[str, np.ndarray]) -> None:
    status = np.broadcast_to(estimate.get("status", Status.CALIBRATED), columns.shape)
    finite = np.zeros(columns.shape, bool)
    for name, values in estimate.items():
        if name != "status":
            if name not in fits.coefficients:
                fits.coefficients[name] = np.full((*np.shape(values)[:-1], *fits.status.shape), np.nan)
            fits.coefficients[name][..., row, columns] = values
            finite |= np.isfinite(values).reshape(-1, len(columns)).any(axis=0)
    fits.status[row, columns] = np.where(finite | (status >= FIRST_WITHOUT_FORECAST), status, Status.FIT_FAILED)
