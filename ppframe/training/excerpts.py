"""Cutting the work of fitting into jobs, each with the part of the archive that it needs."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ppframe.cubes.places import Places
from ppframe.numerics.blocks import block_size, is_lazy, spans
from ppframe.numerics.cluster import cores
from ppframe.numerics.holding import Held, Index, as_slice
from ppframe.numerics.jobs import Job, Part
from ppframe.training import analogues
from ppframe.training.archive import Archive, paired
from ppframe.training.selection import TrainingSet

#: Training sets, by their row in the fits.
Sets = Mapping[int, TrainingSet]
# Fitting costs far more for each value than anything else, so it is cut finer, to keep every core busy.
_JOBS_FOR_EACH_CORE, _FEWEST_POINTS = 8, 64


class Scope(NamedTuple):
    """What a job knows of its times and points."""

    #: The archive's times that it reads, in rising order, with the run and a hash of each, and its `earlier` ones.
    times: np.ndarray
    runs: np.ndarray
    time_keys: np.ndarray
    earlier: np.ndarray | None
    #: The target's times whose analogues it looks for, in rising order.
    targets: np.ndarray
    #: Its own points among the archive's, with a hash of each.
    points: np.ndarray
    point_keys: np.ndarray
    #: Among the points that it reads: its own, and with padding those around each, as (point, neighbour) or -1.
    own: Index
    near: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Part of an archive, in memory."""

    scope: Scope
    predictors: np.ndarray
    truth: np.ndarray
    means: np.ndarray | None = None
    target_means: np.ndarray | None = None
    #: The group of each point, as (1, 1, point).
    groups: np.ndarray | None = None

    def find(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.scope.times, times)

    def paired(self, training: TrainingSet) -> np.ndarray:
        """Which cases of a set are to be trained on, as (time, point that was read)."""
        usable = self._paired[self.find(training.times)]
        if not (nearest := training.nearest):
            return usable
        assert self.means is not None and self.target_means is not None
        candidates, runs = self.find(nearest.candidates), self.scope.runs
        target = self.target_means[np.searchsorted(self.scope.targets, nearest.target)]
        distances = np.where(self._paired[candidates], analogues.distances(self.means[candidates], target), np.inf)
        chosen = np.zeros(distances.shape, bool)
        np.put_along_axis(chosen, analogues.ranked(distances)[: nearest.size], True, axis=0)
        return (
            usable
            & (chosen & np.isfinite(distances))[np.searchsorted(runs[candidates], runs[self.find(training.times)])]
        )

    def take(self, training: TrainingSet, points: Index) -> tuple[np.ndarray, np.ndarray]:
        """The predictors as (predictor, time, point), and the truth as (time, point). They may be views."""
        times, earlier = self.find(training.times), self.scope.earlier
        truth = self.truth[:, 0, points][as_slice(times)]
        if earlier is None:
            return self.predictors[:, :, points][as_slice(times)].transpose(1, 0, 2), truth
        predictors = self.predictors[:, :, points][self.find(wanted := earlier[times].ravel())]
        predictors[wanted < 0] = np.nan
        width = earlier.shape[1] * self.predictors.shape[1]
        return predictors.reshape(len(times), width, truth.shape[1]).transpose(1, 0, 2), truth

    @cached_property
    def _paired(self) -> np.ndarray:
        return paired(self.predictors, self.truth)


@dataclass(frozen=True, eq=False)
class Cutter:
    archive: Archive
    padding: int
    groups: Held | None
    #: Those of the forecast that analogues are chosen for, at the archive's points.
    target_means: Held | None

    def batches(self, sets: Sets, *, whole_if_in_memory: bool = False) -> Iterator[tuple[Sets, list[slice]]]:
        """Sets that are fitted together, and the spans of points that they are cut into.

        Small sets go many to a job, and those that overlap go together; a large one is shared among several jobs.
        """
        archive, times = self.archive, self.archive.forecast.times
        points, together = len(archive.forecast.points), archive.forecast.points.together
        if not (sets := {row: each for row, each in sets.items() if len(each.times)}):
            return
        length = max(len(each.times) for each in sets.values())
        room = block_size(is_lazy(archive.predictors)) // (length * (2 * self.padding + 1) ** 2 * (archive.width + 1))
        step = min(room, max(len(sets) * points // (_JOBS_FOR_EACH_CORE * cores()), _FEWEST_POINTS))
        where = [slice(s.start * together, s.stop * together) for s in spans(points // together, step // together)]
        if whole_if_in_memory and isinstance(archive.predictors, np.ndarray):
            where = [slice(0, points)]
        latest = np.array([each.times[-1] for each in sets.values()])
        rows = np.array(list(sets))[np.lexsort((times.run[latest], times.run_hour[latest], times.lead[latest]))]
        for span in spans(len(rows), step // points):
            yield {row: sets[row] for row in rows[span].tolist()}, where

    def job(self, function: Callable[[Excerpt], Any], sets: Sets, span: slice) -> Job:
        archive, known = self.archive, self.archive.forecast
        times = np.unique(np.concatenate([each.times for each in sets.values()]))
        if archive.earlier is not None:
            times = np.setdiff1d(archive.earlier[times], [-1])
        targets = np.unique([each.nearest.target for each in sets.values() if each.nearest]).astype(np.int64)
        points = np.arange(span.start, min(span.stop, len(known.points)))
        read, own, near = self._around(points)
        scope = Scope(
            times=times,
            runs=known.times.run[times],
            time_keys=known.times.keys[times],
            earlier=None if archive.earlier is None else archive.earlier[times],
            targets=targets,
            points=points,
            point_keys=known.points.keys[span],
            own=own,
            near=near,
        )
        parts = {"predictors": Part(archive.predictors, times, read), "truth": Part(archive.truth, times, read)}
        if targets.size:
            parts |= {"means": Part(archive.means, times, read), "target_means": Part(self.target_means, targets, read)}
        if self.groups is not None:
            parts["groups"] = Part(self.groups, np.zeros(1, np.int64), read)
        return Job(functools.partial(_on_excerpt, function, scope, list(parts)), tuple(parts.values()))

    def _around(self, points: np.ndarray) -> tuple[Index, Index, np.ndarray | None]:
        if not self.padding:
            return as_slice(points), slice(None), None
        places = Places(self.archive.forecast.points)
        near = places.around(points, self.padding) if places.grid else self._nearest_sites[points]
        read = np.unique(near[near >= 0])
        read = np.arange(read[0], read[-1] + 1) if read[-1] - read[0] < 4 * len(read) else read
        among_them = np.where(near < 0, -1, np.searchsorted(read, near)).astype(np.int32)
        return as_slice(read), as_slice(np.searchsorted(read, points)), among_them

    @cached_property
    def _nearest_sites(self) -> np.ndarray:
        points = self.archive.forecast.points
        return Places(points).around(np.arange(len(points)), self.padding)


def _on_excerpt(function: Callable[[Excerpt], Any], scope: Scope, names: list[str], *arrays: np.ndarray) -> Any:
    with np.errstate(invalid="ignore", divide="ignore"):
        return function(Excerpt(scope, **dict(zip(names, arrays, strict=True))))
