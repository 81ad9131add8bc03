"""Filling in a row of fits for each training set: first of all points together, and then of each by itself."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ppframe import progress
from ppframe.contract.learners import Learner
from ppframe.contract.pairs import Pairs
from ppframe.cubes.points import Points
from ppframe.errors import MissingError, counted
from ppframe.execution.blocks import is_lazy
from ppframe.execution.cluster import client
from ppframe.execution.jobs import Job, leave_on_workers, run_jobs
from ppframe.execution.labels import tally
from ppframe.execution.staging import Staged
from ppframe.models.fits import GLOBAL, STATUS, Fits
from ppframe.status import Status
from ppframe.training.archive import Archive
from ppframe.training.fit_store import FitStore, TiledFitStore
from ppframe.training.local_fits import Estimate, fit_each_point, least_needed
from ppframe.training.partitions import Sets, batches, job_on
from ppframe.training.pooled_fits import draw, fit_together
from ppframe.training.selection import TrainingSet

#: Part of the history: its archive, its share of each training set, and for analogues the target's means.
HistoryPart = tuple[Archive, Sequence[TrainingSet], Staged | None]


def fit_sets(
    method: Learner, blank: Pairs, columns: Points | None, history: Iterable[HistoryPart], like: Fits | None = None
) -> Fits:
    """Only a method that adds up may have its history in several parts.

    It is an error if nothing could be fitted, unless other fits are `like` these, and show what their coefficients are.
    """
    needs, is_local = method.needs, method.pooling not in ("global", "groups")
    store, tiled = None, None
    runs: np.ndarray = np.zeros(1, np.int64)
    for archive, listed, target_means in history:
        if store is None:
            is_tiled = is_local and client() is not None and is_lazy(archive.forecast.values)
            store = FitStore.blank((len(listed), 1 if is_tiled else len(columns or ()) + 1), needs.adds_up)
            offered = needs.shrinks and not needs.adds_up
            tiled = TiledFitStore(store, len(archive.forecast.points), offered=offered) if is_tiled else None
        runs = runs + [len(np.unique(archive.forecast.times.run[each.times])) for each in listed]
        sets, pooled = dict(enumerate(listed)), {}
        if method.pooling != "local" or needs.borrows:
            pooled = _fit_together(method, blank, archive, sets, target_means, store)
            sets = {row: sets[row] for row in pooled}
        if is_local:
            pooled |= _with_shared(method, blank, archive, sets, pooled)
            _fit_each_point(method, blank, archive, sets, target_means, pooled, tiled or store)

    assert store is not None
    if method.pooling == "local":
        store.fits.status[:, GLOBAL] = Status.UNKNOWN_POINT
    for name, values in like.coefficients.items() if like else ():
        store.coefficient(name, values.shape[:-2], values.dtype)
    if not (fits := tiled.whole() if tiled else store.fits).coefficients:
        where = "at the best-observed point" if method.pooling == "local" else "in all"
        least_pairs, least_runs = least_needed(method, blank)
        raise MissingError(
            f"too little to train {method.name} on: found {counted(int(fits.pairs.max()), 'pair')} of forecast and "
            f"truth {where}, from {counted(int(runs.max()), 'run')}; needed are {counted(least_pairs, 'pair')} from "
            f"{counted(least_runs, 'run')}, for each run hour and lead. Give more history, pool more of it, or lower "
            "min_pairs and min_runs"
        )
    if needs.adds_up and (method.training or method.regime):
        # The fits of a backtest's windows never become a model, and a model does not record each regime's runs.
        fits = fits.with_too_few_runs_flagged(runs, method.min_runs)
    return replace(fits, points=columns)


def _fit_together(
    method: Learner, blank: Pairs, archive: Archive, sets: Sets, target_means: Staged | None, store: FitStore | None
) -> dict[int, Estimate]:
    shares_of_points, needs = np.ones(1), method.needs
    if archive.groups is not None:
        groups, sizes = tally(archive.groups, points := len(archive.forecast.points))
        shares_of_points = np.append(sizes[groups >= 0] / points, 1.0)

    def shares(training: TrainingSet) -> np.ndarray:
        """The share of its pairs that each group's fit may use, and last that of all points."""
        pairs = shares_of_points * archive.pairs[training.times].sum()
        return np.ones(len(pairs)) if needs.adds_up else method.max_pairs / np.maximum(pairs, 1)

    def job(batch: Sets, where: list[slice]) -> Job:
        drawing = partial(draw, method, blank, batch, {row: shares(training) for row, training in batch.items()})
        draws = tuple(job_on(method, archive, batch, span, target_means, drawing) for span in where)
        return Job(partial(fit_together, method, blank), draws)

    parts = list(batches(method, archive, sets, whole=not needs.adds_up))
    pooled: dict[int, Estimate] = {}
    results = run_jobs(job(*part) for part in parts)
    for _, (entries, estimates) in zip(progress.track(parts, f"Pooling {method.name}"), results, strict=True):
        pooled |= estimates
        if store is None:
            continue
        for rows, columns, arrays in entries:
            store.store((rows, columns, arrays))
            if STATUS in arrays and columns[0] == GLOBAL and (archive.groups is not None or needs.shrinks):
                store.offer_to_all(rows[0])
    return pooled


def _with_shared(
    method: Learner, blank: Pairs, archive: Archive, sets: Sets, pooled: Mapping[int, Estimate]
) -> dict[int, Estimate]:
    """The global fits of windows, each with the shared coefficients of the part that it has in common with others."""
    common = {row: part for row in pooled if (part := sets[row].common)}
    first = {part.key: row for row, part in common.items()}
    shared = (
        _fit_together(method, blank, archive, {row: common[row] for row in first.values()}, None, None) if first else {}
    )
    return {row: {**shared.get(first[part.key], {}), **pooled[row]} for row, part in common.items()}


def _fit_each_point(
    method: Learner,
    blank: Pairs,
    archive: Archive,
    sets: Sets,
    target_means: Staged | None,
    pooled: Mapping[int, Estimate],
    store: FitStore | TiledFitStore,
) -> None:
    def job(batch: Sets, span: slice) -> Job:
        fitting = partial(fit_each_point, method, blank, batch, {row: pooled[row] for row in batch if pooled})
        return job_on(method, archive, batch, span, target_means, fitting)

    parts = [(batch, span) for batch, where in batches(method, archive, sets) for span in where]
    jobs, tracked = (job(*part) for part in parts), progress.track(parts, f"Fitting {method.name}")
    if isinstance(store, TiledFitStore):
        results = zip(tracked, leave_on_workers(jobs), strict=True)
        store.store((np.sort(list(batch)), np.r_[span], future) for (batch, span), future in results)
        return
    for _, entries in zip(tracked, run_jobs(jobs), strict=True):
        for each in entries:
            store.store(each)
