"""Making a row of fits for each training set: first of all points together, and then of each point by itself."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ppframe import progress
from ppframe.cubes.points import Points
from ppframe.errors import MissingError, counted
from ppframe.execution.jobs import Job, run_jobs
from ppframe.execution.labels import tally
from ppframe.execution.staging import Staged
from ppframe.execution.tiles import needs_tiles
from ppframe.models.fits import GLOBAL, PAIRS, STATUS, Fits
from ppframe.status import Status
from ppframe.training.estimating import Estimate, Estimator, Sample
from ppframe.training.fit_store import Entries, FitStore, TiledFitStore
from ppframe.training.partitions import Batch, Partition, Partitioner, Sets
from ppframe.training.pooled_fits import PooledFits, draw_pairs, fit_draws
from ppframe.training.selection import Archive, TrainingSet


class Fitter:
    """Fits a method to training sets. Call `fit_part` for each part of the history, and then `result`.

    Only fits that add up have more than one part.
    """

    def __init__(self, estimator: Estimator, columns: Points | None) -> None:
        """`columns` are the points or groups that get a fit of their own."""
        self.estimator = estimator
        self.method = estimator.method
        self.columns = columns
        self._store: FitStore | TiledFitStore | None = None
        self._runs_in_row: np.ndarray = np.zeros(1, np.int64)

    def fit_part(self, archive: Archive, training_sets: Sequence[TrainingSet], target_means: Staged | None) -> None:
        """Each set is for one row. `target_means` are for choosing analogues at each point."""
        if self._store is None:
            self._store = self._new_store(archive, len(training_sets))
        runs = archive.forecast.times.run
        self._runs_in_row = self._runs_in_row + [len(np.unique(runs[each.times])) for each in training_sets]

        partitioner = Partitioner(self.method, archive, target_means)
        sets = dict(enumerate(training_sets))
        global_fits: dict[int, Estimate] = {}
        if self.method.pooling != "local" or self.method.needs.borrows:
            global_fits = self._fit_pooled(partitioner, sets, self._store.pooled)
            sets = {row: sets[row] for row in global_fits}
        if self.estimator.fits_each_point:
            global_fits |= self._with_shared_coefficients(partitioner, sets, global_fits)
            self._fit_points(partitioner, sets, global_fits, self._store)

    def result(self, like: Fits | None = None) -> Fits:
        """It is an error if nothing was fitted, unless other fits are `like` these and show their coefficients."""
        store = self._store
        assert store is not None
        if self.method.pooling == "local":
            store.pooled.fits.status[:, GLOBAL] = Status.UNKNOWN_POINT
        if like is not None:
            for name, values in like.coefficients.items():
                store.pooled.coefficient(name, values.shape[:-2], values.dtype)
        fits = store.whole()
        if not fits.coefficients:
            raise self._too_little_error(fits)
        fits = self.estimator.rules.finish_fits(self.method, fits, self._runs_in_row)
        return replace(fits, points=self.columns)

    def _new_store(self, archive: Archive, rows: int) -> FitStore | TiledFitStore:
        rules = self.estimator.rules
        if self.estimator.fits_each_point and needs_tiles(archive.forecast.values):
            shape = (rows, len(archive.forecast.points))
            return TiledFitStore(shape, rules, shrinks=self.method.needs.shrinks)
        return FitStore.blank((rows, len(self.columns or ()) + 1), rules)

    def _fit_pooled(self, partitioner: Partitioner, sets: Sets, store: FitStore | None) -> dict[int, Estimate]:
        """Fit all points together, and each group. Gives the global fit of each row that has one."""
        archive = partitioner.archive
        shares_of_points = _shares_of_points(archive)
        batches = partitioner.batches(sets, whole=self.estimator.rules.gathers_pairs)
        results = run_jobs(self._pooled_job(partitioner, batch, shares_of_points) for batch in batches)
        others_borrow = archive.groups is not None or self.method.needs.shrinks

        global_fits: dict[int, Estimate] = {}
        result: PooledFits
        for _, result in zip(progress.track(batches, f"Pooling {self.method.name}"), results, strict=True):
            global_fits |= result.global_fits
            if store is None:
                continue
            for entries in result.entries:
                store.store(entries)
                is_global_fit = STATUS in entries.arrays and entries.columns[0] == GLOBAL
                if is_global_fit and others_borrow:
                    store.lend_global_fit(entries.rows[0])
        return global_fits

    def _pooled_job(self, partitioner: Partitioner, batch: Batch, shares_of_points: np.ndarray) -> Job:
        """Each partition draws its share of the pairs, and those are then fitted in one place."""
        most_pairs = self.estimator.rules.most_pairs(self.method)
        shares_to_draw = {}
        for row, training in batch.sets.items():
            pairs = shares_of_points * partitioner.archive.pairs[training.times].sum()
            shares_to_draw[row] = most_pairs / np.maximum(pairs, 1)
        draw = partial(draw_pairs, self.estimator, batch.sets, shares_to_draw)
        draws = tuple(partitioner.job(draw, batch.sets, span) for span in batch.spans)
        return Job(partial(fit_draws, self.estimator), draws)

    def _with_shared_coefficients(
        self, partitioner: Partitioner, sets: Sets, global_fits: Mapping[int, Estimate]
    ) -> dict[int, Estimate]:
        """The global fits of windows, each with the shared coefficients of the part that it has in common."""
        common_parts = {}
        for row in global_fits:
            if part := sets[row].common:
                common_parts[row] = part
        if not common_parts:
            return {}
        # Each distinct part is fitted once, under the number of one of its rows.
        row_of_part = {part.key: row for row, part in common_parts.items()}
        distinct_parts = {row: common_parts[row] for row in row_of_part.values()}
        fits_of_parts = self._fit_pooled(partitioner, distinct_parts, store=None)
        completed: dict[int, Estimate] = {}
        for row, part in common_parts.items():
            shared = fits_of_parts.get(row_of_part[part.key], {})
            completed[row] = {**shared, **global_fits[row]}
        return completed

    def _fit_points(
        self,
        partitioner: Partitioner,
        sets: Sets,
        global_fits: Mapping[int, Estimate],
        store: FitStore | TiledFitStore,
    ) -> None:
        def job(own_sets: Sets, span: slice) -> Job:
            own_global_fits = {row: global_fits[row] for row in own_sets} if global_fits else {}
            return partitioner.job(partial(_fit_partition, self.estimator, own_sets, own_global_fits), own_sets, span)

        pieces = [(batch.sets, span) for batch in partitioner.batches(sets) for span in batch.spans]
        store.fill(itertools.starmap(job, pieces), progress.track(pieces, f"Fitting {self.method.name}"))

    def _too_little_error(self, fits: Fits) -> MissingError:
        where = "at the best-observed point" if self.method.pooling == "local" else "in all"
        pairs = counted(int(fits.pairs.max()), "pair")
        runs = counted(int(self._runs_in_row.max()), "run")
        needed = self.estimator.minimum
        return MissingError(
            f"too little to train {self.method.name} on: found {pairs} of forecast and truth {where}, from {runs}; "
            f"needed are {counted(needed.pairs, 'pair')} from {counted(needed.runs, 'run')}, for each run hour and "
            "lead. Give more history, pool more of it, or lower min_pairs and min_runs"
        )


def _shares_of_points(archive: Archive) -> np.ndarray:
    """The share of the points that is in each column: that of each group, and last 1 for the global fit."""
    if archive.groups is None:
        return np.ones(1)
    points = len(archive.forecast.points)
    groups, sizes = tally(archive.groups, points)
    return np.append(sizes[groups >= 0] / points, 1.0)


# The job that fits each point of a partition by itself


class _PointsToFit(NamedTuple):
    """The points of a partition that are fitted for one row."""

    row: int
    points: np.ndarray
    #: False for a point that is only there to complete the vector of a joint forecast.
    has_enough: np.ndarray
    sample: Sample


def _fit_partition(
    estimator: Estimator, sets: Sets, global_fits: Mapping[int, Estimate], partition: Partition
) -> list[Entries]:
    """The number of pairs of every point, and then the fits of those that have enough."""
    dimensions = estimator.blank.dimensions
    minimum = estimator.minimum_at_a_point
    pair_counts = []
    to_fit = []
    for row, training in sets.items():
        usable = partition.usable(training)
        pairs, runs = partition.count(training, usable)
        pair_counts.append(pairs)
        has_enough = (pairs >= minimum.pairs) & (runs >= minimum.runs)
        # The dimensions of a joint forecast stay together; those without enough are left empty.
        vector_has_any = has_enough.reshape(-1, dimensions).any(axis=1)
        points = np.flatnonzero(vector_has_any.repeat(dimensions))
        if not points.size:
            continue
        if dimensions > 1:
            usable = usable & has_enough
        to_fit.append(_PointsToFit(row, points, has_enough[points], partition.gather(training, points, usable)))

    def call_key(each: _PointsToFit) -> object:
        """Rows with the same key are fitted in one call."""
        length = len(each.sample.truth)
        if not global_fits:
            return length
        # Each row has its own global fit to borrow from. Only windows with a common part can share a call.
        common = sets[each.row].common
        return (length, common.key if common else each.row)

    rows = np.repeat(list(sets), len(partition.points))
    columns = np.tile(partition.points, len(sets))
    entries = [Entries(rows, columns, {PAIRS: np.concatenate(pair_counts)})]
    for _, together in itertools.groupby(to_fit, call_key):
        entries.append(_fit_in_one_call(estimator, list(together), global_fits, partition))
    return entries


def _fit_in_one_call(
    estimator: Estimator, to_fit: list[_PointsToFit], global_fits: Mapping[int, Estimate], partition: Partition
) -> Entries:
    rows = [each.row for each in to_fit]
    point_counts = [len(each.points) for each in to_fit]
    borrowed = None
    if global_fits:
        borrowed = _at_each_point([global_fits[row] for row in rows], point_counts)
    result = estimator.estimate([each.sample for each in to_fit], borrowed)
    has_enough = np.concatenate([each.has_enough for each in to_fit])
    result[STATUS] = np.where(has_enough, result[STATUS], Status.TOO_FEW_PAIRS)
    points = np.concatenate([each.points for each in to_fit])
    return Entries(np.repeat(rows, point_counts), partition.points[points], result)


def _at_each_point(fits: Sequence[Estimate], point_counts: Sequence[int]) -> Estimate:
    """The global fits of windows, each repeated for its points. The coefficients that they share stay as they are."""
    repeated = {}
    for name, first in fits[0].items():
        if first is fits[-1][name]:
            repeated[name] = first
        else:
            joined = np.concatenate([each[name] for each in fits], axis=-1)
            repeated[name] = joined.repeat(point_counts, axis=-1)
    return repeated
