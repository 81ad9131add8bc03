"""A method's running state: what it has learnt from the verified cases of each series.

A stratum is a run hour and a lead, and a series is a stratum at one point. After the method's own values, the core
keeps the day and the second of the series' latest truth. A float32 holds each of those exactly.
"""

import functools
import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from cf_units import Unit

from ppframe.contract.learners import Calibrator
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases, calibrated_only
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import of_issued_runs
from ppframe.cubes.points import Points, union_of
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import DAY, Times
from ppframe.engine.late_truth import recent_truth
from ppframe.errors import InputError, counted, error_context
from ppframe.execution.blocks import Array, take
from ppframe.execution.staging import by_times, map_series, stage
from ppframe.forms import Members
from ppframe.models.model import Model
from ppframe.models.stations import find_sites
from ppframe.status import Status
from ppframe.training.gross_errors import without_gross_errors

log = logging.getLogger("ppframe")

_QUANTITY = Quantity("running_state", Unit("1"))
#: The number of values that the core adds, and their rows.
_CORE_VALUES = 2
_DAY_ROW = -2
_SECOND_ROW = -1
_TRUTH_MAY_BE_LATE_BY = DAY
#: Beyond this, states are kept only for the runs that an update has been given.
_DAILY_RUNS_KEPT_FOR = 16 * DAY


@dataclass(frozen=True, eq=False)
class States:
    """A running state at every stage of its way through some cases."""

    #: As (row, value, point): after each time; for each stratum at the start; and then those of `earlier_runs`.
    values: Array
    times: Times
    strata: Times
    points: Points
    #: The latest runs from before the start, whose states a model had kept.
    earlier_runs: Times | None = None

    @cached_property
    def at_each_run(self) -> Cases:
        """For each case, the state that was known when its run started."""
        return self.known_at(self.times)

    @property
    def final(self) -> Cases:
        """For each stratum, the state after all of the cases."""
        rows = [self._rows_in_order(stratum)[-1] for stratum in range(len(self.strata))]
        return self._as_cases(np.array(rows), self.strata)

    def known_at(self, wanted: Times) -> Cases:
        """The state of each wanted time's stratum when its run started."""
        rows = np.empty(len(wanted), np.int64)
        stratum_of_wanted = self.strata.locate(_as_strata(wanted), by_run=True)
        for stratum in np.unique(stratum_of_wanted):
            own = stratum_of_wanted == stratum
            in_order = self._rows_in_order(stratum)
            verified = self.times.take(in_order[1:]).count_verified_by(wanted.run[own])
            rows[own] = in_order[verified]
        if self.earlier_runs is not None:
            kept = self.earlier_runs.locate(_with_nominal_leads(wanted), by_run=True)
            rows = np.where(kept >= 0, len(self.times) + len(self.strata) + kept, rows)
        return self._as_cases(rows, wanted)

    def _rows_in_order(self, stratum: int) -> np.ndarray:
        """The row of a stratum's state at the start, and then the row after each of its times."""
        own = self._steps[:, stratum]
        return np.r_[len(self.times) + stratum, own[own >= 0]]

    @cached_property
    def _steps(self) -> np.ndarray:
        return _steps_of_scan(self.times, self.strata)

    def _as_cases(self, rows: np.ndarray, times: Times) -> Cases:
        form = Members.counted(self.values.shape[1])
        return Cases(take(self.values, rows, 0), form, _QUANTITY, times, self.points)


def compute_states(
    method: Calibrator, forecast: Cases, paired: Cases, *, start: Model | None = None, issued: int | None = None
) -> States:
    """Take the state through the verified cases in order. `paired` is the truth of each case.

    A case that is no later than the state of the model at the `start` is passed over. The truth up to the time `issued`
    says what errors are usual, if the method screens the truth.
    """
    times = forecast.times
    size = method.needs.state + _CORE_VALUES
    observed = _observe(method, forecast, paired, issued)
    if start is None:
        strata = _strata_in([times])
        points = forecast.points
        initial = np.broadcast_to(np.float32(np.nan), (len(strata), size, len(points)))
    else:
        assert start.state is not None
        strata = _strata_in([times, start.state.times])
        with error_context("the model"):  # another grid is refused here
            start.state.points.locate(forecast.points, may_share_none=True)
        points = union_of([start.state.points, forecast.points])
        with error_context("the forecast"):
            observed = take(observed, forecast.points.locate(points), 2)
        initial = _values_at(start.state, strata, start.state.points.locate(points))

    scan = functools.partial(_scan, method, _steps_of_scan(times, strata), times.valid)
    (staged,) = stage(map_series(scan, stage(observed, initial), (len(times) + len(strata), size)))
    values = by_times(staged)
    if start is None or start.recent_states is None:
        return States(values, times, strata, points)
    kept = start.recent_states
    values = np.concatenate([values, take(kept.values, kept.points.locate(points), 2)])
    return States(values, times, strata, points, _with_nominal_leads(kept.times))


def with_state(model: Model, states: States, paired: Cases, *, keep_recent: bool) -> Model:
    """The model with the final state, which is computed now, and with the latest of the truth that led to it.

    With `keep_recent` it also has the state at the start of each run that is not yet verified, so that a later update
    can forecast that run again as it was issued.
    """
    state = states.final.kept()
    latest = _time_of_latest_truth(state.values)
    until = np.int64(float(np.where(np.isnan(latest), 0.0, latest).max()))
    state = replace(state, quantity=replace(state.quantity, attributes={"until": until}))
    recent_states = states.known_at(_pending_times(states, int(until))).kept() if keep_recent else None
    truth = recent_truth(paired, state, model.recent_truth)
    return replace(model, state=state, recent_states=recent_states, recent_truth=truth)


def oldest_pending_run(until: int, longest_lead: int) -> int:
    """The start of the oldest run whose truth may still come in after that time."""
    return until - longest_lead - _TRUTH_MAY_BE_LATE_BY


def _pending_times(states: States, until: int) -> Times:
    """Every lead of the runs that started before the latest truth, and are not yet verified.

    A run need not have been given yet, so there is one for each of the latest days, beside those that are known.
    """
    strata = states.strata
    oldest = oldest_pending_run(until, strata.lead.max())
    days = np.arange(max(oldest, until - _DAILY_RUNS_KEPT_FOR) // DAY, until // DAY + 1)
    daily_runs = (DAY * days[:, None] + np.unique(strata.run)).ravel()
    kept_runs = daily_runs if states.earlier_runs is None else states.earlier_runs.run
    runs = np.unique(np.concatenate([daily_runs, states.times.run, kept_runs])).astype(np.int64)
    runs = runs[(runs >= oldest) & (runs < until)]

    run, stratum = np.nonzero((runs % DAY)[:, None] == strata.run)
    return Times(runs[run], runs[run] + strata.lead[stratum], np.zeros(len(run), np.int64))


def state_for(method: Calibrator, model: Model, forecast: Cases) -> Cases:
    """A model's state at each case. A point or a lead that it lacks has seen nothing."""
    state = model.state
    if state is None or state.form.size != method.needs.state + _CORE_VALUES:
        raise InputError("the model is damaged: its running state does not fit its options")
    with error_context("the model"):
        values = _values_for(forecast, state)
    status = flag_runs_before(state.quantity.attributes.get("until"), forecast)
    return replace(state, values=values, status=status, times=forecast.times, points=forecast.points)


def learnt_until(forecast: Cases, state: Cases) -> Array:
    """The validity time of the latest truth in each case's state, as (time, 1, point); NaN if it has had none."""
    return _time_of_latest_truth(_values_for(forecast, state))[:, None]


def flag_runs_before(until: int | None, forecast: Cases) -> np.ndarray | None:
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
    points = find_sites(state.points, forecast.points)
    if (points < 0).all():  # on a large grid, a whole array of gaps would take much memory
        return np.broadcast_to(np.float32(np.nan), (len(forecast.times), state.form.size, len(points)))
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


def _with_nominal_leads(times: Times) -> Times:
    """As the kept states have them, whatever the calendar and the length of the months."""
    return Times(times.run, times.run + times.nominal.lead, np.zeros(len(times), np.int64))


def _steps_of_scan(times: Times, strata: Times) -> np.ndarray:
    """Each stratum's times in order of run, as (step, stratum); -1 where a stratum has no more."""
    stratum = strata.locate(_as_strata(times), by_run=True)
    by_run = np.argsort(times.run, kind="stable")
    steps = np.full((np.bincount(stratum).max(), len(strata)), -1)
    for each in np.unique(stratum):
        own = by_run[stratum[by_run] == each]
        steps[: len(own), each] = own
    return steps


def _scan(
    method: Calibrator, steps: np.ndarray, valid: np.ndarray, observed: np.ndarray, initial: np.ndarray
) -> np.ndarray:
    """The state after each time, and then those at the start. One step takes a run of every stratum at every point."""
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
