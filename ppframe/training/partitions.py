"""Cutting the work of fitting into jobs, each with the part of the archive that it needs."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ppframe.contract.learners import Learner
from ppframe.cubes.block import Context
from ppframe.cubes.places import Places
from ppframe.cubes.points import Points
from ppframe.execution.blocks import spans
from ppframe.execution.cluster import cores
from ppframe.execution.jobs import Job, reading
from ppframe.execution.staging import Index, Staged, as_slice, block_size_for
from ppframe.models.fits import GLOBAL
from ppframe.training import analogues
from ppframe.training.estimating import Sample
from ppframe.training.selection import Archive, TrainingSet, is_paired

#: Training sets, by their row in the fits.
Sets = Mapping[int, TrainingSet]
# Fitting costs far more for each value than anything else, so it is cut finer, to keep every core busy.
_JOBS_FOR_EACH_CORE = 8
_FEWEST_POINTS = 64


@dataclass(frozen=True, eq=False)
class Partition:
    """Some times and points of an archive, in memory. With padding it also has the points around its own."""

    #: The archive's times that it has, in rising order.
    times: np.ndarray
    #: For each of those: its run, its hash, and its row of `Archive.earlier`.
    runs: np.ndarray
    time_keys: np.ndarray
    earlier: np.ndarray | None
    #: The target's times whose analogues it looks for, in rising order.
    targets: np.ndarray
    #: Its own points among the archive's, with a hash of each.
    points: np.ndarray
    point_keys: np.ndarray
    #: Its own points among those that it has.
    own: Index
    #: With padding: the points around each of its own, as (point, neighbour), or -1.
    neighbours: np.ndarray | None
    #: If the method needs them: the context of its times and of its points.
    context: tuple[np.ndarray, np.ndarray] | None
    #: Its parts of the archive's arrays, and of the target's means.
    predictors: np.ndarray
    truth: np.ndarray
    means: np.ndarray | None = None
    target_means: np.ndarray | None = None
    groups: np.ndarray | None = None

    def find(self, times: np.ndarray) -> np.ndarray:
        """Where some of the archive's times are among its own."""
        return np.searchsorted(self.times, times)

    def pooled_columns(self) -> Iterator[tuple[int, Index]]:
        """The column of the global fit and then that of each group, with the own points that belong to it."""
        yield GLOBAL, slice(None)
        if self.groups is not None:
            for group in np.setdiff1d(self.groups, [GLOBAL]).tolist():
                yield group, np.flatnonzero(self.groups == group)

    def usable(self, training: TrainingSet) -> np.ndarray:
        """Which cases of a set are to be trained on, as (time, point)."""
        times = self.find(training.times)
        if training.candidates is None:
            return self._is_paired[times]
        candidates = self.find(training.candidates)
        is_analogue = self._is_analogue(training, candidates)
        # A pooled lead goes with the candidate of its run.
        candidate_of_time = np.searchsorted(self.runs[candidates], self.runs[times])
        return self._is_paired[times] & is_analogue[candidate_of_time]

    def count(self, training: TrainingSet, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many pairs each of its own points has to train on, and from how many runs."""
        pairs = usable.sum(axis=0, dtype=np.int32)
        runs = pairs
        run_of_time = self.runs[self.find(training.times)]
        if len(np.unique(run_of_time)) < len(run_of_time):  # leads are pooled
            order = np.argsort(run_of_time, kind="stable")
            _, first_of_run = np.unique(run_of_time[order], return_index=True)
            run_has_pairs = np.logical_or.reduceat(usable[order], first_of_run)
            runs = run_has_pairs.sum(axis=0)
        if self.neighbours is None:
            return pairs, runs
        exists = self.neighbours >= 0
        pairs_around = np.where(exists, pairs[self.neighbours], 0)
        runs_around = np.where(exists, runs[self.neighbours], 0)
        return pairs_around.sum(axis=1), runs_around.max(axis=1)

    def gather(self, training: TrainingSet, points: np.ndarray, usable: np.ndarray) -> Sample:
        """The pairs of some of its own points, with those of their neighbours. What is not usable is NaN."""
        sources = points if self.neighbours is None else self.neighbours[points].T.ravel()
        index = as_slice(sources)
        predictors, truth = self.take(training, index)
        kept = usable[:, index] & (sources >= 0)
        if not kept.all():
            predictors = np.where(kept, predictors, np.nan)
            truth = np.where(kept, truth, np.nan)
        return Sample(predictors.reshape(len(predictors), -1, len(points)), truth.reshape(-1, len(points)))

    def take(self, training: TrainingSet, points: Index) -> tuple[np.ndarray, np.ndarray]:
        """The predictors and then any context as (value, time, point), and the truth as (time, point).

        They may be views.
        """
        times = self.find(training.times)
        truth = self.truth[:, 0, points][as_slice(times)]
        predictors = self._predictors_at(times, points).transpose(1, 0, 2)
        if self.context is None:
            return predictors, truth
        of_times, of_points = self.context
        context = np.broadcast_arrays(of_times[times].T[:, :, None], of_points[:, None, points])
        return np.concatenate([predictors, *context]), truth

    def _predictors_at(self, times: np.ndarray, points: Index) -> np.ndarray:
        """As (time, value, point). Those of an adjuster are its errors at that time and then at each lag."""
        at_points = self.predictors[:, :, points]
        if self.earlier is None:
            return at_points[as_slice(times)]
        sources = self.earlier[times].ravel()
        errors = at_points[self.find(sources)]
        errors[sources < 0] = np.nan
        width = self.earlier.shape[1] * at_points.shape[1]
        return errors.reshape(len(times), width, at_points.shape[2])

    def _is_analogue(self, training: TrainingSet, candidates: np.ndarray) -> np.ndarray:
        """Which candidates are among the most like the target at each point, as (candidate, point)."""
        assert self.means is not None and self.target_means is not None
        target = self.target_means[np.searchsorted(self.targets, training.target)]
        distances = analogues.distances(self.means[candidates], target)
        distances = np.where(self._is_paired[candidates], distances, np.inf)
        nearest = analogues.ranked(distances)[: training.size]
        is_nearest = np.zeros(distances.shape, bool)
        np.put_along_axis(is_nearest, nearest, True, axis=0)
        return is_nearest & np.isfinite(distances)

    @cached_property
    def _is_paired(self) -> np.ndarray:
        return is_paired(self.predictors, self.truth)


class Batch(NamedTuple):
    """Sets that are fitted together, and the spans of points that they are cut into."""

    sets: Sets
    spans: list[slice]


@dataclass(frozen=True, eq=False)
class Partitioner:
    """Makes the jobs that work on an archive."""

    method: Learner
    archive: Archive
    #: For analogues at each point.
    target_means: Staged | None

    def batches(self, sets: Sets, *, whole: bool = False) -> list[Batch]:
        """Small sets go many to a job, and those that overlap go together.

        A large one is shared among several jobs, unless it is in memory and is wanted `whole`.
        """
        sets = {row: each for row, each in sets.items() if len(each.times)}
        if not sets:
            return []
        points = len(self.archive.forecast.points)
        fits_in_a_job = self._fits_in_a_job(sets)
        if whole and isinstance(self.archive.predictors, np.ndarray):
            point_spans = [slice(0, points)]
        else:
            point_spans = self._spans_of_points(fits_in_a_job)

        times = self.archive.forecast.times
        latest = np.array([each.times[-1] for each in sets.values()])
        order = np.lexsort((times.run[latest], times.run_hour[latest], times.lead[latest]))
        rows = np.array(list(sets))[order].tolist()
        batches = []
        for span in spans(len(rows), fits_in_a_job // points):
            batches.append(Batch({row: sets[row] for row in rows[span]}, point_spans))
        return batches

    def job(self, function: Callable[[Partition], Any], sets: Sets, span: slice) -> Job:
        """The job that calls `function` on the partition with those sets' times at a span of points."""
        archive = self.archive
        forecast = archive.forecast
        times = np.unique(np.concatenate([each.times for each in sets.values()]))
        if archive.earlier is not None:
            times = np.setdiff1d(archive.earlier[times], [-1])
        targets = np.unique([each.target for each in sets.values() if each.candidates is not None]).astype(np.int64)
        points = np.arange(span.start, min(span.stop, len(forecast.points)))
        padded = _padded(forecast.points, points, self.method.padding)
        context = None
        if self.method.needs.context:
            context = (forecast.times.context[times], forecast.points.context[:, padded.to_read])
        without_arrays = functools.partial(
            Partition,
            times=times,
            runs=forecast.times.run[times],
            time_keys=forecast.times.keys[times],
            earlier=None if archive.earlier is None else archive.earlier[times],
            targets=targets,
            points=points,
            point_keys=forecast.points.keys[span],
            own=padded.own,
            neighbours=padded.neighbours,
            context=context,
        )

        # The arrays are read where the job runs.
        reads = {
            "predictors": reading(archive.predictors, times, padded.to_read),
            "truth": reading(archive.truth, times, padded.to_read),
        }
        if targets.size:
            reads["means"] = reading(archive.means, times, padded.to_read)
            reads["target_means"] = reading(self.target_means, targets, padded.to_read)
        if archive.groups is not None:
            reads["groups"] = reading(archive.groups, np.zeros(1, np.int64), padded.to_read)
        return Job(functools.partial(_call_on_partition, function, without_arrays, list(reads)), tuple(reads.values()))

    def _fits_in_a_job(self, sets: Sets) -> int:
        """How many fits of one point: no more than fill a block, and few enough to give every core several jobs."""
        archive = self.archive
        values_in_a_pair = archive.predictors.shape[1]
        if archive.earlier is not None:
            values_in_a_pair *= archive.earlier.shape[1]
        if self.method.needs.context:
            values_in_a_pair += len(Context._fields)
        values_in_a_pair += 1  # the truth
        longest = max(len(each.times) for each in sets.values())
        pairs_in_a_fit = longest * (2 * self.method.padding + 1) ** 2
        in_a_block = block_size_for(archive.predictors) // (pairs_in_a_fit * values_in_a_pair)
        even_share = len(sets) * len(archive.forecast.points) // (_JOBS_FOR_EACH_CORE * cores())
        return min(in_a_block, max(even_share, _FEWEST_POINTS))

    def _spans_of_points(self, most: int) -> list[slice]:
        """They never split the vector of a joint forecast."""
        points = self.archive.forecast.points
        size = points.together
        return [slice(each.start * size, each.stop * size) for each in spans(len(points) // size, most // size)]


class _Padded(NamedTuple):
    #: Among the archive's points.
    to_read: Index
    #: Among those that are read, as in `Partition`.
    own: Index
    neighbours: np.ndarray | None


def _padded(every: Points, points: np.ndarray, padding: int) -> _Padded:
    if not padding:
        return _Padded(as_slice(points), slice(None), None)
    places = Places(every)
    around = places.around(points, padding) if places.grid else _nearest_sites(every, padding)[points]
    to_read = np.unique(around[around >= 0])
    if to_read[-1] - to_read[0] < 4 * len(to_read):  # a slice is quicker, even with points that are not needed
        to_read = np.arange(to_read[0], to_read[-1] + 1)
    own = np.searchsorted(to_read, points)
    neighbours = np.where(around < 0, -1, np.searchsorted(to_read, around))
    return _Padded(as_slice(to_read), as_slice(own), neighbours.astype(np.int32))


@functools.lru_cache(maxsize=1)
def _nearest_sites(sites: Points, padding: int) -> np.ndarray:
    return Places(sites).around(np.arange(len(sites)), padding)


def _call_on_partition(
    function: Callable[[Partition], Any], without_arrays: Callable[..., Partition], names: list[str], *arrays: Any
) -> Any:
    partition = without_arrays(**dict(zip(names, arrays, strict=True)))
    with np.errstate(invalid="ignore", divide="ignore"):
        return function(partition)
