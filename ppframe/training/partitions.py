"""Cutting the work of fitting into jobs, each with the part of the archive that it needs."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ppframe.contract.learners import Learner
from ppframe.cubes.block import Context
from ppframe.cubes.places import Places
from ppframe.cubes.points import Points
from ppframe.execution.blocks import block_size, is_lazy, spans
from ppframe.execution.cluster import cores
from ppframe.execution.jobs import Job, reading
from ppframe.execution.staging import Index, Staged, as_slice
from ppframe.training import analogues
from ppframe.training.archive import Archive, paired
from ppframe.training.selection import TrainingSet

#: Training sets, by their row in the fits.
Sets = Mapping[int, TrainingSet]
# Fitting costs far more for each value than anything else, so it is cut finer, to keep every core busy.
_JOBS_FOR_EACH_CORE, _FEWEST_POINTS = 8, 64


@dataclass(frozen=True, eq=False)
class Partition:
    """Some times and points of an archive, in memory. With padding it also has the points around its own."""

    #: The archive's times that it has, in rising order, with the run and a hash of each, and its `earlier` ones.
    times: np.ndarray
    runs: np.ndarray
    time_keys: np.ndarray
    earlier: np.ndarray | None
    #: The target's times whose analogues it looks for, in rising order.
    targets: np.ndarray
    #: Its own points among the archive's, with a hash of each.
    points: np.ndarray
    point_keys: np.ndarray
    #: Among the points that it has: its own, and with padding those around each, as (point, neighbour) or -1.
    own: Index
    near: np.ndarray | None
    #: If the method needs them: the context of its times and of its points.
    context: tuple[np.ndarray, np.ndarray] | None
    predictors: np.ndarray
    truth: np.ndarray
    means: np.ndarray | None = None
    target_means: np.ndarray | None = None
    groups: np.ndarray | None = None

    def find(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.times, times)

    def usable(self, training: TrainingSet) -> np.ndarray:
        """Which cases of a set are to be trained on, as (time, point)."""
        usable = self._paired[self.find(training.times)]
        if training.candidates is None:
            return usable
        assert self.means is not None and self.target_means is not None
        candidates = self.find(training.candidates)
        target = self.target_means[np.searchsorted(self.targets, training.target)]
        distances = np.where(self._paired[candidates], analogues.distances(self.means[candidates], target), np.inf)
        chosen = np.zeros(distances.shape, bool)
        np.put_along_axis(chosen, analogues.ranked(distances)[: training.size], True, axis=0)
        of_each_time = np.searchsorted(self.runs[candidates], self.runs[self.find(training.times)])
        return usable & (chosen & np.isfinite(distances))[of_each_time]

    def take(self, training: TrainingSet, points: Index) -> tuple[np.ndarray, np.ndarray]:
        """The predictors and then any context as (value, time, point), and the truth as (time, point).

        They may be views.
        """
        times = self.find(training.times)
        truth = self.truth[:, 0, points][as_slice(times)]
        if self.earlier is None:
            predictors = self.predictors[:, :, points][as_slice(times)].transpose(1, 0, 2)
        else:
            predictors = self.predictors[:, :, points][self.find(wanted := self.earlier[times].ravel())]
            predictors[wanted < 0] = np.nan
            width = self.earlier.shape[1] * self.predictors.shape[1]
            predictors = predictors.reshape(len(times), width, truth.shape[1]).transpose(1, 0, 2)
        if self.context is None:
            return predictors, truth
        when, where = self.context[0][times].T[:, :, None], self.context[1][:, None, points]
        return np.concatenate([predictors, *np.broadcast_arrays(when, where)]), truth

    def count(self, training: TrainingSet, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many pairs each of its own points has to train on, and from how many runs."""
        pairs = runs = usable.sum(axis=0, dtype=np.int32)
        starts = self.runs[self.find(training.times)]
        if len(np.unique(starts)) < len(starts):  # leads are pooled
            order = np.argsort(starts, kind="stable")
            runs = np.logical_or.reduceat(usable[order], np.unique(starts[order], return_index=True)[1]).sum(axis=0)
        if (near := self.near) is None:
            return pairs, runs
        return (pairs[near] * (near >= 0)).sum(axis=1), (runs[near] * (near >= 0)).max(axis=1)

    def gather(self, training: TrainingSet, points: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The predictors and the truth of some of its own points, as `Pairs` has them."""
        sources = points if self.near is None else self.near[points].T.ravel()
        predictors, truth = self.take(training, index := as_slice(sources))
        if not (kept := usable[:, index] & (sources >= 0)).all():
            predictors, truth = np.where(kept, predictors, np.nan), np.where(kept, truth, np.nan)
        return predictors.reshape(len(predictors), -1, len(points)), truth.reshape(-1, len(points))

    @cached_property
    def _paired(self) -> np.ndarray:
        return paired(self.predictors, self.truth)


def batches(
    method: Learner, archive: Archive, sets: Sets, *, whole: bool = False
) -> Iterator[tuple[Sets, list[slice]]]:
    """Sets that are fitted together, and the spans of points that they are cut into.

    Small sets go many to a job, and those that overlap go together; a large one is shared among several jobs, unless
    it is in memory and is wanted `whole`.
    """
    times, points, together = archive.forecast.times, len(archive.forecast.points), archive.forecast.points.together
    if not (sets := {row: each for row, each in sets.items() if len(each.times)}):
        return
    width = archive.predictors.shape[1] * (1 if archive.earlier is None else archive.earlier.shape[1]) + 1
    width += len(Context._fields) * method.needs.context
    length = max(len(each.times) for each in sets.values())
    room = block_size(is_lazy(archive.predictors)) // (length * (2 * method.padding + 1) ** 2 * width)
    step = min(room, max(len(sets) * points // (_JOBS_FOR_EACH_CORE * cores()), _FEWEST_POINTS))
    where = [slice(s.start * together, s.stop * together) for s in spans(points // together, step // together)]
    if whole and isinstance(archive.predictors, np.ndarray):
        where = [slice(0, points)]
    latest = np.array([each.times[-1] for each in sets.values()])
    rows = np.array(list(sets))[np.lexsort((times.run[latest], times.run_hour[latest], times.lead[latest]))]
    for span in spans(len(rows), step // points):
        yield {row: sets[row] for row in rows[span].tolist()}, where


def job_on(
    method: Learner,
    archive: Archive,
    sets: Sets,
    span: slice,
    target_means: Staged | None,
    function: Callable[..., Any],
) -> Job:
    """`function` of the partition that has those sets' times at a span of points."""
    known = archive.forecast
    times = np.unique(np.concatenate([each.times for each in sets.values()]))
    if archive.earlier is not None:
        times = np.setdiff1d(archive.earlier[times], [-1])
    targets = np.unique([each.target for each in sets.values() if each.candidates is not None]).astype(np.int64)
    points = np.arange(span.start, min(span.stop, len(known.points)))
    read, own, near = _around(known.points, points, method.padding)
    described = {
        "times": times,
        "runs": known.times.run[times],
        "time_keys": known.times.keys[times],
        "earlier": None if archive.earlier is None else archive.earlier[times],
        "targets": targets,
        "points": points,
        "point_keys": known.points.keys[span],
        "own": own,
        "near": near,
        "context": (known.times.context[times], known.points.context[:, read]) if method.needs.context else None,
    }
    parts = {"predictors": reading(archive.predictors, times, read), "truth": reading(archive.truth, times, read)}
    if targets.size:
        parts |= {"means": reading(archive.means, times, read), "target_means": reading(target_means, targets, read)}
    if archive.groups is not None:
        parts["groups"] = reading(archive.groups, np.zeros(1, np.int64), read)
    return Job(functools.partial(_on_partition, function, described, list(parts)), tuple(parts.values()))


def _around(every: Points, points: np.ndarray, padding: int) -> tuple[Index, Index, np.ndarray | None]:
    """The points to read; and among those, the given ones and the neighbours of each."""
    if not padding:
        return as_slice(points), slice(None), None
    places = Places(every)
    near = places.around(points, padding) if places.grid else _nearest_sites(every, padding)[points]
    read = np.unique(near[near >= 0])
    read = np.arange(read[0], read[-1] + 1) if read[-1] - read[0] < 4 * len(read) else read
    among_them = np.where(near < 0, -1, np.searchsorted(read, near)).astype(np.int32)
    return as_slice(read), as_slice(np.searchsorted(read, points)), among_them


@functools.lru_cache(maxsize=1)
def _nearest_sites(sites: Points, padding: int) -> np.ndarray:
    return Places(sites).around(np.arange(len(sites)), padding)


def _on_partition(function: Callable[..., Any], described: dict[str, Any], names: list[str], *arrays: Any) -> Any:
    with np.errstate(invalid="ignore", divide="ignore"):
        return function(Partition(**described | dict(zip(names, arrays, strict=True))))
