"""Choosing a reorderer's past dates: the same for every point and lead, and none from a run's future."""

from functools import partial
from itertools import pairwise

import numpy as np

from ppframe.contract.plugins import OnMissing, Reorderer
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import in_units_of, map_cases
from ppframe.cubes.points import Points
from ppframe.cubes.times import DAY, Times
from ppframe.errors import MissingError, error_context
from ppframe.execution.blocks import Array, is_lazy, map_over_time, take
from ppframe.execution.cluster import check_reachable
from ppframe.execution.staging import by_times, stage
from ppframe.models.model import History
from ppframe.training import analogues

#: A date is passed over unless it has this share of the values that the best one has.
_COMPLETE = 0.8
#: Dates for normal scores are spread over this many of the nearest, since days in a row have much the same errors.
_POOL = 100
#: So many of the past's points show how full each date is, and its mean score.
_SAMPLED_POINTS = 500
#: A point counts as observed if it has a score at one of so many times.
_SAMPLED_TIMES = 32


def past_for(
    method: Reorderer, history: History, forecast: Cases, count: int, on_missing: OnMissing
) -> dict[str, Array]:
    """The reorderer's extras. "past" has the values on `count` dates, as (time, date, point), or NaN."""
    assert method.past is not None
    past = history.past
    where = _locate_points(method, past, forecast, on_missing)
    if method.past.of == "scores":
        return _scores_for(method, history, forecast, count, where)
    values = take(past.values, where, 2)[:, 0]
    values_at_each_time = np.asarray(np.isfinite(values).sum(axis=1))
    chosen = _choose_dates(method, history, forecast, count, values, values_at_each_time)
    return {"past": _on_dates(values, chosen)}


def _scores_for(
    method: Reorderer, history: History, forecast: Cases, count: int, where: np.ndarray
) -> dict[str, Array]:
    """The normal scores on each date, with their gaps filled; and each date's mean score."""
    past = history.past
    sample = np.asarray(take(past.values, past.points.some(_SAMPLED_POINTS), 2))[:, 0]
    counts = np.isfinite(sample).sum(axis=1)
    totals = np.nansum(sample, axis=1, dtype=float)
    where = _or_nearest_observed(where, forecast.points, past)
    values = take(past.values, where, 2)[:, 0]
    chosen = _choose_dates(method, history, forecast, count, values, counts)

    times = forecast.times
    leads_of_runs = []
    means = np.zeros((*chosen.shape, 1), np.float32)
    for run in np.unique(times.run):
        own = np.flatnonzero(times.run == run)
        leads_of_runs.append(own[np.argsort(times.lead[own])])
        places = chosen[own]
        total = totals[places].sum(axis=0, where=places >= 0)
        number = counts[places].sum(axis=0, where=places >= 0)
        means[own, :, 0] = total / np.maximum(number, 1)

    scores = _on_dates(values, chosen)
    if is_lazy(scores):
        scores = scores.rechunk((-1, -1, "auto"))
    filled = map_over_time(partial(_filled_along_leads, leads_of_runs=leads_of_runs), scores)
    return {"past": filled["scores"], "past mean": means}


def _choose_dates(
    method: Reorderer, history: History, forecast: Cases, count: int, values: Array, values_at_each_time: np.ndarray
) -> np.ndarray:
    """The time in the past for each of the forecast's times on each date, as (time, date); -1 if there is none."""
    assert method.past is not None
    past = history.past
    times = forecast.times
    means = _means_in_units_of(past, forecast) if method.past.select == "analogues" else None
    pool = max(count, _POOL) if method.past.of == "scores" and means is None else count

    chosen = np.full((len(times), count), -1)
    for run in np.unique(times.run):
        own = np.flatnonzero(times.run == run)
        days_back = _candidate_days(times.take(own), history)
        places = _places_in_past(times.take(own), days_back, past.times, by_lead=method.past.of != "truth")
        filled = np.where(places >= 0, values_at_each_time[places], 0).sum(axis=1)
        is_complete = (filled > 0) & (filled >= _COMPLETE * _fullest(method, filled))
        places = places[is_complete]
        if len(places) < 2:
            continue
        if means is None:
            distance = _distances_in_season(run, days_back[is_complete], times.calendar)
        else:
            candidates = take(values, places.ravel(), 0).reshape(*places.shape, -1).reshape(len(places), -1)
            distance = analogues.distances(candidates, means[own].ravel())
        nearest = np.argsort(distance, kind="stable")[:pool]
        if len(nearest) > count:
            nearest = nearest[np.arange(count) * len(nearest) // count]
        chosen[own, : len(nearest)] = places[nearest].T

    if (chosen < 0).all():
        raise MissingError(
            f"{method.name} found no past dates that cover the forecast's leads before its run: the past is from "
            f"{past.times.span()}, and the forecast valid from {times.span()}"
        )
    return chosen


def _fullest(method: Reorderer, filled: np.ndarray) -> float:
    """How many values a date should have. Gaps in scores are filled, so there a usual date is the measure."""
    assert method.past is not None
    if method.past.of == "scores" and filled.any():
        return float(np.median(filled[filled > 0]))
    return filled.max(initial=0)


def _on_dates(values: Array, chosen: np.ndarray) -> Array:
    return take(values, chosen.ravel(), 0).reshape(*chosen.shape, -1)


def _locate_points(method: Reorderer, past: Cases, forecast: Cases, on_missing: OnMissing) -> np.ndarray:
    """Where each of the forecast's points is in the past, or -1."""
    assert method.past is not None
    check_reachable(past.values)
    with error_context("the past"):
        where = past.points.locate(forecast.points, may_share_none=method.past.of == "scores")
        if on_missing == "error" and (where < 0).any():
            raise MissingError(f"it lacks {(where < 0).sum()} of the forecast's {len(where)} sites")
        past.times.locate(forecast.times, by_run=False)  # it refuses another calendar
    return where


def _or_nearest_observed(where: np.ndarray, points: Points, past: Cases) -> np.ndarray:
    """A point that has no past takes that of the nearest one that has, if both have a position."""
    times = np.random.default_rng(0).permutation(len(past.times))[:_SAMPLED_TIMES]
    sample = take(past.values, np.sort(times), 0)
    is_observed = np.asarray(np.isfinite(sample).any(axis=(0, 1)))
    lacking = np.flatnonzero((where < 0) | ~is_observed[where])
    if not lacking.size:
        return where
    from scipy.spatial import KDTree

    wanted = points.on_sphere()[lacking]
    is_placed = np.isfinite(wanted).all(axis=1)
    known = past.points.on_sphere()
    donors = np.flatnonzero(is_observed & np.isfinite(known).all(axis=1))
    if not donors.size:
        return where
    donors = donors[np.argsort(past.points.keys[donors])]  # so that ties do not depend on the order of the input
    _, nearest = KDTree(known[donors]).query(wanted[is_placed])
    where = where.copy()
    where[lacking[is_placed]] = donors[nearest]
    return where


def _filled_along_leads(scores: np.ndarray, leads_of_runs: list[np.ndarray]) -> dict[str, np.ndarray]:
    """A gap takes the score of the lead before it, or else of the one after, so that it makes no false ramp."""
    if not np.isnan(scores.min()):
        return {"scores": scores}
    filled = scores.copy()
    for leads in leads_of_runs:
        for earlier, later in pairwise(leads):
            np.copyto(filled[later], filled[earlier], where=np.isnan(filled[later]))
        for later, earlier in pairwise(leads[::-1]):
            np.copyto(filled[earlier], filled[later], where=np.isnan(filled[earlier]))
    return {"scores": filled}


def _means_in_units_of(past: Cases, forecast: Cases) -> Array:
    """The forecast's means as (time, point)."""
    forecast = in_units_of(forecast, past.quantity, ("forecast", "past"))
    (means,) = stage(map_cases(lambda block: {"mean": block.mean()}, forecast)["mean"])
    return by_times(means)[:, 0]


def _candidate_days(run: Times, history: History) -> np.ndarray:
    """By how many days a run can be moved back, so that it lies within the past and does not overlap itself."""
    past_valid = history.past.times.valid
    nearest = max(-(-run.lead.max() // DAY), 1)
    earlier = np.arange(nearest, (run.valid.max() - past_valid.min()) // DAY + 1)
    if not history.hindsight:
        return earlier
    later = np.arange(nearest + 1, (past_valid.max() - run.valid.min()) // DAY + 1)
    return np.r_[earlier, -later]


def _places_in_past(run: Times, days_back: np.ndarray, past: Times, *, by_lead: bool) -> np.ndarray:
    """Where each of a run's times is in the past when it is moved back, as (date, time); -1 if it is not there."""
    shift = DAY * days_back[:, None]
    starts = (run.run - shift).ravel()
    moved = Times(starts, (run.valid - shift).ravel(), np.zeros_like(starts), past.calendar)
    return past.locate(moved, by_run=by_lead).reshape(len(days_back), len(run))


def _distances_in_season(run: int, days_back: np.ndarray, calendar: str) -> np.ndarray:
    """How many days each earlier date is from the run's date, whatever the year."""
    starts = np.append(run - DAY * days_back, run)
    dates = Times(starts, starts, np.zeros_like(starts), calendar)
    return dates.days_from_date(dates, -1)[:-1]
