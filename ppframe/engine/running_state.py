"""A method's running state: what it has learnt from the verified cases at each point, run hour and lead.

The core adds two values to the method's own: the day and the second of the latest truth. A float32 holds each exactly.
"""

import functools
import logging
from dataclasses import replace
from typing import Any

import numpy as np
from cf_units import Unit

from ppframe.contract.learners import Calibrator
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases, calibrated_only
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import of_issued_runs
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.sites import union_of
from ppframe.cubes.times import DAY, Times
from ppframe.errors import counted, error_context
from ppframe.execution.blocks import Array, take
from ppframe.execution.staging import by_times, map_series, stage
from ppframe.forms import Members
from ppframe.status import Status
from ppframe.training.gross_errors import without_gross_errors

_QUANTITY = Quantity("running_state", Unit("1"))


def advanced(
    method: Calibrator, forecast: Cases, paired: Cases, *, start: Cases | None = None, issued: int | None = None
) -> tuple[Cases, Cases]:
    """The state that was known when each case's run started, and the state after all of them.

    `paired` is the truth of each case. A case that is no later than the state at the `start` is passed over.
    """

    def on_block(block: Block, truth: np.ndarray) -> dict[str, np.ndarray]:
        return {"observed": np.where(block.present() & np.isfinite(truth[0]), method.observe(block, truth[0]), np.nan)}

    times, size = forecast.times, method.needs.state + 2
    if method.screen_truth:
        paired = without_gross_errors(
            forecast, paired, np.flatnonzero(times.valid <= (np.inf if issued is None else issued))
        )
    truth = of_issued_runs(paired).values
    observed = map_cases(on_block, calibrated_only(forecast), context=method.needs.context, truth=truth)["observed"]
    strata = _strata(times, *([] if start is None else [start.times]))
    points = forecast.points if start is None else union_of([start.points, forecast.points])
    initial = np.broadcast_to(np.float32(np.nan), (len(strata), size, len(points)))
    if start is not None:
        with error_context("the forecast"):
            observed = take(observed, forecast.points.locate(points), 2)
        initial = _at(start, strata, start.points.locate(points))

    # Each stratum's times in order; and for each time the latest that was verified before its run, or else its start.
    stratum, order = strata.locate(_as_strata(times), by_run=True), np.argsort(times.run, kind="stable")
    table, latest = np.full((np.bincount(stratum).max(), len(strata)), -1), np.empty(len(times), np.int64)
    last = len(times) + np.arange(len(strata))
    for each in np.unique(stratum):
        own = order[stratum[order] == each]
        table[: len(own), each] = own
        verified = np.minimum(np.searchsorted(times.valid[own], times.run[own], "right"), np.arange(len(own)))
        latest[own], last[each] = np.r_[last[each], own][verified], own[-1]

    scan = functools.partial(_scan, method, table, times.valid)
    states = by_times(*stage(map_series(scan, stage(observed, initial), (len(times) + len(strata), size))))
    form = Members.counted(size)
    known = Cases(take(states, latest, 0), form, _QUANTITY, times, points)
    return known, Cases(take(states, last, 0), form, _QUANTITY, strata, points)


def state_for(forecast: Cases, state: Cases) -> Cases:
    """A model's state at each case. A point or a lead that it lacks has seen nothing."""
    with error_context("the model"):
        values = _at(state, _as_strata(forecast.times), state.points.locate(forecast.points, may_share_none=True))
    times = forecast.times
    until = int(state.quantity.attributes.get("until", times.run.min()))
    is_older = times.run < until
    status = None
    if is_older.any():
        logging.getLogger("ppframe").warning(
            "the model has learnt from the truth up to %s, which is after the start of %d of the forecast's %s; "
            "they are flagged as later_truth, and a backtest gives what could have been issued",
            times.text(until),
            len(np.unique(times.run[is_older])),
            counted(len(np.unique(times.run)), "run"),
        )
        flags = is_older * np.int8(Status.LATER_TRUTH)
        status = np.broadcast_to(flags[:, None, None], (len(times), 1, len(forecast.points)))
    return replace(state, values=values, status=status, times=times, points=forecast.points)


def learnt_until(forecast: Cases, state: Cases) -> Array:
    """The validity time of the latest truth in each case's state, as (time, 1, point); NaN if it has had none."""
    values = _at(state, _as_strata(forecast.times), state.points.locate(forecast.points, may_share_none=True))
    return values[:, -2:-1].astype(np.float64) * DAY + values[:, -1:]


def stored(state: Cases) -> Cases:
    """Computed now, as part of a model, with the time of its latest truth."""
    state = state.kept()
    until = state.values[:, -2].astype(np.float64) * DAY + state.values[:, -1]
    until = np.where(np.isnan(until), 0.0, until).max()
    return replace(state, quantity=replace(state.quantity, attributes={"until": np.int64(float(until))}))


def _at(state: Cases, strata: Times, points: np.ndarray) -> Array:
    return take(take(state.values, state.times.locate(strata, by_run=True), 0), points, 2)


def _as_strata(times: Times) -> Times:
    """Each time as if its run were on the first day of 1970."""
    return Times(times.run_hour, times.run_hour + times.nominal.lead, np.zeros(len(times), np.int64))


def _strata(*every: Times) -> Times:
    run, valid = np.unique(np.hstack([[each.run, each.valid] for each in map(_as_strata, every)]), axis=1)
    return Times(run, valid, 0 * run)


def _scan(
    method: Calibrator, table: np.ndarray, valid: np.ndarray, observed: np.ndarray, initial: np.ndarray
) -> np.ndarray:
    """The state after each time, and then those at the start. One step takes a run of every stratum at every point."""
    states = np.concatenate([np.empty((len(observed), *initial.shape[1:]), np.float32), initial])
    current = initial.transpose(1, 0, 2).copy()
    for times in table:
        seen, moment = observed[times].transpose(1, 0, 2), np.broadcast_to(valid[times][:, None], current.shape[1:])
        until = current[-2].astype(np.float64) * DAY + current[-1]
        new = (times >= 0)[:, None] & np.isfinite(seen).any(axis=0) & ~(moment <= until)
        if new.any():
            cases: Any = slice(None) if new.all() else new.ravel()
            state, seen = current.reshape(len(current), -1), seen.reshape(len(seen), -1)
            with np.errstate(invalid="ignore", divide="ignore"):
                state[:-2, cases] = method.advance(state[:-2, cases].astype(float), seen[:, cases].astype(float))
            for row, part in zip(current[-2:], np.divmod(valid[times], DAY), strict=True):
                np.copyto(row, part[:, None], casting="unsafe", where=new)
        states[times[times >= 0]] = current.transpose(1, 0, 2)[times >= 0]
    return states
