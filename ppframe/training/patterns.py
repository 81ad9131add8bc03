"""Pressure fields in terms of their principal components. Fields may be lazy; only their scores are computed here."""

import functools
import math

import dask.array as da
import numpy as np

from ppframe.cubes.axes import spread
from ppframe.cubes.cases import Cases
from ppframe.cubes.points import Points
from ppframe.errors import InputError
from ppframe.execution.blocks import Array, is_lazy
from ppframe.execution.cluster import persisted
from ppframe.execution.staging import by_points, stage
from ppframe.training.analogues import system_means

VARIANCE_KEPT = 0.9


def coverage(fields: Array) -> tuple[np.ndarray, Array]:
    """Which fields of (time, value, point) have any value, and which points have one in each of those."""
    filled = np.asarray(np.isfinite(fields).any(axis=2))
    (complete,) = stage((np.isfinite(fields) | ~filled[..., None]).all(axis=(0, 1), keepdims=True))
    return filled, complete[0, 0]


def pattern_of(fields: Array, points: Points, used: Array) -> Array:
    """Each field less its own mean, and weighted by the root of the cells' area; 0 at points that are not used."""
    area = np.ones(len(points))  # a projection's cells are of much the same size
    if latitude := points.axes.find("latitude") or points.axes.find("grid_latitude"):
        radians = latitude.coord.points * (1 if latitude.coord.units == "radians" else np.pi / 180)
        area = np.abs(np.cos(spread(radians, latitude.dims, points.axes.shape), dtype=np.float64)).ravel()
    fields, area = np.where(used, fields, 0), used * area
    return (fields - (fields * area).sum(axis=-1, keepdims=True) / area.sum()) * np.sqrt(area)


def leading_patterns(fields: Array) -> Array:
    """The fewest patterns that hold most of the variance of (field, point), as (pattern, point)."""
    centred = fields - fields.mean(axis=0)
    if is_lazy(centred):
        # Dask needs every field in a chunk, and in each chunk at least as many points.
        width = max(centred.chunksize[1], len(centred))
        count = max(centred.shape[1] // width, 1)
        widths = (width,) * (count - 1) + (centred.shape[1] - width * (count - 1),)
        weights, singular = persisted(*da.linalg.svd(centred.rechunk((-1, widths), method="tasks"))[:2])
    else:
        weights, singular, _ = np.linalg.svd(centred, full_matrices=False)
    explained = np.cumsum((singular := np.asarray(singular)) ** 2)
    kept = slice(np.searchsorted(explained, VARIANCE_KEPT * explained[-1]) + 1)
    return (np.asarray(weights[:, kept]) / np.where(singular > 0, singular, 1)[kept]).T @ centred


class PatternScores:
    """The mean field of each system, in terms of the patterns of the candidates, which all lie in the past."""

    def __init__(self, pressure: Cases) -> None:
        means = by_points(*stage(system_means(pressure)))
        #: Whether each time and system has a field.
        self.filled, complete = coverage(means)
        if complete.sum() < 2:
            raise InputError("it must be a field of several points that have values at every time")
        self.fields = by_points(*stage(pattern_of(means, pressure.points, complete)))
        self._scores = functools.lru_cache(maxsize=4)(self._project)

    def given(self, candidates: np.ndarray) -> np.ndarray:
        """The scores of every field, as (time, system × pattern)."""
        # The patterns are found again only once the archive has grown by about a tenth.
        step = 2 ** max(int(math.log2(len(candidates))) - 3, 0)
        return self._scores(tuple(candidates[: len(candidates) // step * step].tolist()))

    def _project(self, past: tuple[int, ...]) -> np.ndarray:
        fields = self.fields[list(past)].reshape(-1, self.fields.shape[2])
        patterns = leading_patterns(fields[self.filled[list(past)].ravel()])
        return np.asarray(self.fields @ patterns.T).reshape(len(self.fields), -1)
