"""Past truths or errors for a reorderer: the same dates for every point and lead, and none from a run's future."""

from dataclasses import replace

import numpy as np

from ppframe.contract.plugins import OnMissing, Reorderer
from ppframe.cubes.cases import Cases, Layout
from ppframe.cubes.mapping import in_units_of, map_cases
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.times import DAY, Times
from ppframe.errors import MissingError, error_context
from ppframe.execution.blocks import Array, take
from ppframe.execution.cluster import check_reachable
from ppframe.execution.staging import by_times, stage
from ppframe.forms import Members
from ppframe.models.model import History
from ppframe.training import analogues

#: A date is passed over unless it has this share of the values that the best one has.
_COMPLETE = 0.8


def collect_history(method: Reorderer, forecast: Cases | None, truth: Cases, until: int | None = None) -> History:
    """The truth, or the errors of the forecast's mean, that were valid by some time."""
    assert method.past is not None
    of_errors = method.past.of == "errors"
    if of_errors:
        assert forecast is not None
        past = _errors_of_mean(forecast, truth)
    else:
        past = replace(truth, status=None)
    known = np.flatnonzero(past.times.valid <= (np.inf if until is None else until))
    if not known.size:
        raise MissingError(f"{method.name} needs truth from before the forecast, but it starts at {past.times.span()}")
    past = past.at_times(known).kept()
    times = past.times if of_errors else replace(past.times, source=past.times.valid_axes)
    return History(method.name, method.options, replace(past, times=times, layout=Layout()))


def past_for(method: Reorderer, history: History, forecast: Cases, count: int, on_missing: OnMissing) -> Array:
    """The values on `count` past dates for each case, as (time, date, point); NaN where there are fewer."""
    assert method.past is not None
    past = history.past
    times = forecast.times
    values = _at_points_of(forecast, past, on_missing)
    values_at_each_time = np.asarray(np.isfinite(values).sum(axis=1))
    means = _means_in_units_of(past, forecast) if method.past.select == "analogues" else None

    chosen = np.full((len(times), count), -1)
    for run in np.unique(times.run):
        own = np.flatnonzero(times.run == run)
        days_back = _candidate_days(times.take(own), history)
        places = _places_in_past(times.take(own), days_back, past.times, by_lead=method.past.of == "errors")
        filled = np.where(places >= 0, values_at_each_time[places], 0).sum(axis=1)
        is_complete = (filled > 0) & (filled >= _COMPLETE * filled.max(initial=0))
        places = places[is_complete]
        if len(places) < 2:
            continue
        if means is None:
            distance = _distances_in_season(run, days_back[is_complete], times.calendar)
        else:
            candidates = take(values, places.ravel(), 0).reshape(*places.shape, -1).reshape(len(places), -1)
            distance = analogues.distances(candidates, means[own].ravel())
        nearest = np.argsort(distance, kind="stable")[:count]
        chosen[own, : len(nearest)] = places[nearest].T

    if (chosen < 0).all():
        raise MissingError(
            f"{method.name} found no past dates that cover the forecast's leads before its run: the past is from "
            f"{past.times.span()}, and the forecast valid from {times.span()}"
        )
    return take(values, chosen.ravel(), 0).reshape(len(times), count, -1)


def _errors_of_mean(forecast: Cases, truth: Cases) -> Cases:
    paired = truth_for(forecast, truth).values
    errors = map_cases(lambda block, truth: {"errors": truth - block.mean()}, forecast, truth=paired)["errors"]
    name = f"forecast_error_of_{forecast.quantity.name}"
    quantity = replace(forecast.quantity, name=name, long_name=None, stated_limits=None)
    return Cases(errors, Members.counted(1), quantity, forecast.times, forecast.points)


def _at_points_of(forecast: Cases, past: Cases, on_missing: OnMissing) -> Array:
    """The past values as (time, point)."""
    check_reachable(past.values)
    with error_context("the past"):
        where = past.points.locate(forecast.points)
        if on_missing == "error" and (where < 0).any():
            raise MissingError(f"it lacks {(where < 0).sum()} of the forecast's {len(where)} sites")
        past.times.locate(forecast.times, by_run=False)  # it refuses another calendar
    return take(past.values, where, 2)[:, 0]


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
