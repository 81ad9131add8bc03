"""A method's running state: what it has learnt from the verified cases of each series.

A stratum is a run hour and a lead, and a series is a stratum at one point. After the method's own values, the core
keeps the day and the second of the series' latest truth. A float32 holds each of those exactly.
"""

import functools
import logging
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from cf_units import Unit

from ppframe.contract.learners import Calibrator
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases, calibrated_only
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import of_issued_runs
from ppframe.cubes.points import union_of
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import DAY, Times
from ppframe.engine.late_truth import recent_truth
from ppframe.errors import InputError, counted, error_context
from ppframe.execution.blocks import Array, take
from ppframe.execution.staging import by_times, map_series, stage
from ppframe.forms import Members
from ppframe.models.model import Model
from ppframe.status import Status
from ppframe.training.gross_errors import without_gross_errors

log = logging.getLogger("ppframe")

_QUANTITY = Quantity("running_state", Unit("1"))
#: The number of values that the core adds, and their rows.
_CORE_VALUES = 2
_DAY_ROW = -2
_SECOND_ROW = -1


class States(NamedTuple):
    #: For each case, the state that was known when its run started.
    at_each_run: Cases
    #: For each stratum, the state after all of the cases.
    final: Cases


def compute_states(
    method: Calibrator, forecast: Cases, paired: Cases, *, start: Cases | None = None, issued: int | None = None
) -> States:
    """Take the state through the verified cases in order. `paired` is the truth of each case.

    A case that is no later than the state at the `start` is passed over. The truth up to the time `issued` says what
    errors are usual, if the method screens the truth.
    """
    times = forecast.times
    size = method.needs.state + _CORE_VALUES
    observed = _observe(method, forecast, paired, issued)
    if start is None:
        strata = _strata_in([times])
        points = forecast.points
        initial = np.broadcast_to(np.float32(np.nan), (len(strata), size, len(points)))
    else:
        strata = _strata_in([times, start.times])
        points = union_of([start.points, forecast.points])
        with error_context("the forecast"):
            observed = take(observed, forecast.points.locate(points), 2)
        initial = _values_at(start, strata, start.points.locate(points))

    schedule = _schedule(times, strata)
    scan = functools.partial(_scan, method, schedule.steps, times.valid)
    (states,) = stage(map_series(scan, stage(observed, initial), (len(times) + len(strata), size)))
    states = by_times(states)
    form = Members.counted(size)
    return States(
        at_each_run=Cases(take(states, schedule.known_at_run, 0), form, _QUANTITY, times, points),
        final=Cases(take(states, schedule.last, 0), form, _QUANTITY, strata, points),
    )


def with_state(model: Model, state: Cases, paired: Cases) -> Model:
    """The model with a new state, which is computed now, and with the latest of the truth that led to it."""
    state = state.kept()
    latest = _time_of_latest_truth(state.values)
    until = np.int64(float(np.where(np.isnan(latest), 0.0, latest).max()))
    state = replace(state, quantity=replace(state.quantity, attributes={"until": until}))
    return replace(model, state=state, recent_truth=recent_truth(paired, state, model.recent_truth))


def state_for(method: Calibrator, model: Model, forecast: Cases) -> Cases:
    """A model's state at each case. A point or a lead that it lacks has seen nothing."""
    state = model.state
    if state is None or state.form.size != method.needs.state + _CORE_VALUES:
        raise InputError("the model is damaged: its running state does not fit its options")
    with error_context("the model"):
        values = _values_for(forecast, state)
    status = _flag_runs_before(state.quantity.attributes.get("until"), forecast)
    return replace(state, values=values, status=status, times=forecast.times, points=forecast.points)


def learnt_until(forecast: Cases, state: Cases) -> Array:
    """The validity time of the latest truth in each case's state, as (time, 1, point); NaN if it has had none."""
    return _time_of_latest_truth(_values_for(forecast, state))[:, None]


def _flag_runs_before(until: int | None, forecast: Cases) -> np.ndarray | None:
    """The status of each case, if any run started before the state's latest truth."""
    times = forecast.times
    if until is None or times.run.min() >= until:
        return None
    is_older = times.run < until
    log.warning(
        "the model has learnt from the truth up to %s, which is after the start of %d of the forecast's %s; "
        "they are flagged as later_truth, and a backtest gives what could have been issued",
        times.text(until),
        len(np.unique(times.run[is_older])),
        counted(len(np.unique(times.run)), "run"),
    )
    flags = np.where(is_older, Status.LATER_TRUTH, Status.CALIBRATED).astype(np.int8)
    return np.broadcast_to(flags[:, None, None], (len(times), 1, len(forecast.points)))


def _observe(method: Calibrator, forecast: Cases, paired: Cases, issued: int | None) -> Array:
    """What the method learns from each case, as (time, value, point); NaN without a forecast or a truth."""

    def on_block(block: Block, truth: np.ndarray) -> dict[str, np.ndarray]:
        is_verified = block.present() & np.isfinite(truth[0])
        return {"observed": np.where(is_verified, method.observe(block, truth[0]), np.nan)}

    if method.screen_truth:
        known = np.flatnonzero(forecast.times.valid <= (np.inf if issued is None else issued))
        paired = without_gross_errors(forecast, paired, known)
    truth = of_issued_runs(paired).values
    return map_cases(on_block, calibrated_only(forecast), context=method.needs.context, truth=truth)["observed"]


def _time_of_latest_truth(values: Array) -> Array:
    """From states of (time, value, point), to seconds as (time, point)."""
    return values[:, _DAY_ROW].astype(np.float64) * DAY + values[:, _SECOND_ROW]


def _values_for(forecast: Cases, state: Cases) -> Array:
    points = state.points.locate(forecast.points, may_share_none=True)
    return _values_at(state, _as_strata(forecast.times), points)


def _values_at(state: Cases, strata: Times, points: np.ndarray) -> Array:
    when = state.times.locate(strata, by_run=True)
    return take(take(state.values, when, 0), points, 2)


def _as_strata(times: Times) -> Times:
    """Each time as if its run were on the first day of 1970."""
    return Times(times.run_hour, times.run_hour + times.nominal.lead, np.zeros(len(times), np.int64))


def _strata_in(all_times: list[Times]) -> Times:
    """Each stratum once, in order."""
    keys = [np.stack([strata.run, strata.valid]) for strata in map(_as_strata, all_times)]
    run, valid = np.unique(np.hstack(keys), axis=1)
    return Times(run, valid, np.zeros_like(run))


class _Schedule(NamedTuple):
    """The order of a scan. Its result has the state after each time, and then each stratum's state at the start."""

    #: The time that each step takes of each stratum, as (step, stratum); -1 where a stratum has no more.
    steps: np.ndarray
    #: For each time, where in the result the state is that was known when its run started.
    known_at_run: np.ndarray
    #: For each stratum, where its last state is.
    last: np.ndarray


def _schedule(times: Times, strata: Times) -> _Schedule:
    stratum = strata.locate(_as_strata(times), by_run=True)
    by_run = np.argsort(times.run, kind="stable")
    steps = np.full((np.bincount(stratum).max(), len(strata)), -1)
    known_at_run = np.empty(len(times), np.int64)
    last = len(times) + np.arange(len(strata))
    for each in np.unique(stratum):
        own = by_run[stratum[by_run] == each]
        steps[: len(own), each] = own
        states_in_order = np.r_[last[each], own]
        known_at_run[own] = states_in_order[times.take(own).count_verified_by(times.run[own])]
        last[each] = own[-1]
    return _Schedule(steps, known_at_run, last)


def _scan(
    method: Calibrator, steps: np.ndarray, valid: np.ndarray, observed: np.ndarray, initial: np.ndarray
) -> np.ndarray:
    """The result that `_Schedule` describes. One step takes a run of every stratum at every point."""
    states = np.empty((len(observed) + len(initial), *initial.shape[1:]), np.float32)
    states[len(observed) :] = initial
    current = initial.transpose(1, 0, 2).copy()  # (value, stratum, point)
    for times in steps:
        has_time = times >= 0
        seen = observed[times].transpose(1, 0, 2)
        is_learnt_already = valid[times][:, None] <= _time_of_latest_truth(current.transpose(1, 0, 2))
        is_new = has_time[:, None] & np.isfinite(seen).any(axis=0) & ~is_learnt_already
        if is_new.any():
            _advance(method, current, seen, is_new)
            day, second = np.divmod(valid[times], DAY)
            np.copyto(current[_DAY_ROW], day[:, None], casting="unsafe", where=is_new)
            np.copyto(current[_SECOND_ROW], second[:, None], casting="unsafe", where=is_new)
        states[times[has_time]] = current.transpose(1, 0, 2)[has_time]
    return states


def _advance(method: Calibrator, current: np.ndarray, seen: np.ndarray, is_new: np.ndarray) -> None:
    """Change the method's own values in place, in the series that have a new case."""
    series: Any = slice(None) if is_new.all() else is_new.ravel()
    own = current.reshape(len(current), -1)[:-_CORE_VALUES]
    seen = seen.reshape(len(seen), -1)
    with np.errstate(invalid="ignore", divide="ignore"):
        own[:, series] = method.advance(own[:, series].astype(float), seen[:, series].astype(float))
