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
    past = replace(truth, status=None)
    if method.past.of == "errors":
        assert forecast is not None
        given = truth_for(forecast, truth).values
        errors = map_cases(lambda block, truth: {"errors": truth - block.mean()}, forecast, truth=given)["errors"]
        quantity = replace(forecast.quantity, name=f"forecast_error_of_{forecast.quantity.name}", stated_limits=None)
        past = Cases(errors, Members.counted(1), replace(quantity, long_name=None), forecast.times, forecast.points)
    known = np.flatnonzero(past.times.valid <= (np.inf if until is None else until))
    if not known.size:
        raise MissingError(f"{method.name} needs truth from before the forecast, but it starts at {past.times.span()}")
    past = past.at_times(known).kept()
    times = past.times if method.past.of == "errors" else replace(past.times, source=past.times.valid_axes)
    return History(method.name, method.options, replace(past, times=times, layout=Layout()))


def past_for(method: Reorderer, history: History, forecast: Cases, count: int, on_missing: OnMissing) -> Array:
    """The values on `count` past dates for each case, as (time, date, point); NaN where there are fewer."""
    assert method.past is not None
    past, times, of_errors = history.past, forecast.times, method.past.of == "errors"
    check_reachable(past.values)
    with error_context("the past"):
        where = past.points.locate(forecast.points)
        if on_missing == "error" and (where < 0).any():
            raise MissingError(f"it lacks {(where < 0).sum()} of the forecast's {len(where)} sites")
        values = take(past.values, where, 2)[:, 0]
        past.times.locate(times, by_run=False)  # the calendars must agree
    filled, keys = np.asarray(np.isfinite(values).sum(axis=1)), past.times.valid + (past.times.lead << 34) * of_errors
    order = np.argsort(keys)
    if method.past.select == "analogues":
        comparable = in_units_of(forecast, past.quantity, ("forecast", "past"))
        means = by_times(*stage(map_cases(lambda block: {"mean": block.mean()}, comparable)["mean"]))[:, 0]

    index, found = np.full((len(times), count), -1), 0
    for run in np.unique(times.run):
        own = np.flatnonzero(times.run == run)
        nearest = max(-(-times.lead[own].max() // DAY), 1)
        days = np.arange(nearest, (times.valid[own].max() - past.times.valid.min()) // DAY + 1)
        if history.hindsight:
            days = np.r_[days, -np.arange(nearest + 1, (past.times.valid.max() - times.valid[own].min()) // DAY + 1)]
        wanted = times.valid[own] - DAY * days[:, None] + (times.lead[own] << 34) * of_errors
        place = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
        place = np.where(keys[place] == wanted, place, -1)
        amount = (filled[place] * (place >= 0)).sum(axis=1)
        usable = (amount > 0) & (amount >= _COMPLETE * amount.max(initial=0))
        place, days = place[usable], days[usable]
        if len(days) < 2:
            continue
        if method.past.select == "analogues":
            candidates = take(values, place.ravel(), 0).reshape(*place.shape, -1).reshape(len(days), -1)
            distance = analogues.distances(candidates, means[own].ravel())
        else:
            starts = np.append(run - DAY * days, run)
            dates = Times(starts, starts, 0 * starts, times.calendar)
            distance = dates.days_from_date(dates, -1)[:-1]
        chosen = np.argsort(distance, kind="stable")[:count]
        index[own, : len(chosen)], found = place[chosen].T, found + 1
    if not found:
        raise MissingError(
            f"{method.name} found no past dates that cover the forecast's leads before its run: the past is from "
            f"{past.times.span()}, and the forecast valid from {times.span()}"
        )
    return take(values, index.ravel(), 0).reshape(len(times), count, -1)
