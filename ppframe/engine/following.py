"""Following the errors of a fitted calibrator: a running state that all points and leads share.

Unlike the state of `running_state`, it comes after the fit, and sees each forecast as it was issued.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import dask
import numpy as np
from cf_units import Unit

from ppframe.contract.learners import Calibrator
from ppframe.cubes.axes import Axes
from ppframe.cubes.block import Block, Context
from ppframe.cubes.cases import Cases, calibrated_only
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.points import Points
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import DAY, Times
from ppframe.engine.calibrating import match_with_model
from ppframe.engine.running_state import flag_runs_before, oldest_pending_run
from ppframe.execution.blocks import Array, take
from ppframe.execution.findings import without_warnings
from ppframe.forms import Members
from ppframe.models.model import Followed, Model
from ppframe.models.tables import FitTable
from ppframe.status import FIRST_WITHOUT_FORECAST, Status

_QUANTITY = Quantity("followed_corrections", Unit("1"))
#: More points than these say no more about what they all share.
_MOST_POINTS = 2000
#: Corrections that are older than this are flagged.
_STALE = 32 * DAY


def follow(
    method: Calibrator,
    model: Model,
    forecast: Cases,
    truth: Cases,
    extras: Mapping[str, Cases],
    *,
    until: int | None = None,
    upgrades: Sequence[int] = (),
) -> Model:
    """The model after following the cases that were verified since it last did, and `until` that time.

    `extras` has the forecasts of the method's chains as they were issued. `upgrades` are the times at which the weather
    model changed.
    """
    before = model.followed or Followed(np.empty(0), np.empty(0, np.int64), np.empty((0, 0)))
    new = _times_to_follow(forecast.times, truth, before, until, upgrades)
    if not new.size:
        return replace(model, followed=before)
    with without_warnings():  # they come with the forecasts themselves
        compared, context, limits = _compare(method, model, forecast.at_times(new), truth, extras)
    if not compared.size:
        return replace(model, followed=before)

    with np.errstate(invalid="ignore", divide="ignore"):
        memory, corrections = method.follow(before.memory.copy(), compared, context, limits, np.array(upgrades, float))
    times = np.unique(context.valid).astype(np.int64)
    if len(corrections) != len(times):
        raise TypeError(f"{method.name} must give corrections for each of {len(times)} times, not {len(corrections)}")
    if before.times.size:
        times = np.concatenate([before.times, times])
        corrections = np.concatenate([before.corrections, corrections])
    return replace(model, followed=Followed(np.asarray(memory, np.float64), times, np.asarray(corrections, np.float64)))


def without_old_corrections(model: Model) -> Model:
    """For storing: it keeps those that the runs which are not yet verified were issued with."""
    followed = model.followed
    if followed is None or not followed.times.size:
        return model
    oldest = oldest_pending_run(followed.times[-1], model.leads.max())
    first = max(int(np.searchsorted(followed.times, oldest, "right")) - 1, 0)
    return replace(model, followed=Followed(followed.memory, followed.times[first:], followed.corrections[first:]))


def corrections_at_each_run(followed: Followed, forecast: Cases) -> Cases:
    """Those that were known when each case's run started; NaN before the first. They hold at every point."""
    latest = np.searchsorted(followed.times, forecast.times.run, "right") - 1
    values = take(followed.corrections[:, :, None], latest, 0)
    status = _flag_stale_runs(np.where(latest >= 0, followed.times[latest], forecast.times.run), forecast)
    return Cases(values, Members.counted(values.shape[1]), _QUANTITY, forecast.times, Points(Axes()), status)


def latest_corrections(followed: Followed, forecast: Cases) -> Cases:
    """A model's latest for every case, with a flag on each run that started before them."""
    values = np.broadcast_to(followed.corrections[-1][None, :, None], (len(forecast.times), followed.size, 1))
    status = _flag_stale_runs(followed.times[-1], forecast)
    of_older_runs = flag_runs_before(int(followed.times[-1]), forecast)
    if of_older_runs is not None:
        status = np.maximum(status, of_older_runs)
    return Cases(values, Members.counted(followed.size), _QUANTITY, forecast.times, Points(Axes()), status)


def _flag_stale_runs(latest_truth: np.ndarray, forecast: Cases) -> np.ndarray:
    """The status of each time. Runs with long leads are rare, so their truth may be older."""
    times = forecast.times
    is_stale = times.run - latest_truth > max(_STALE, 2 * times.lead.max())
    return np.where(is_stale, Status.NO_RECENT_TRUTH, Status.CALIBRATED).astype(np.int8)[:, None, None]


def _times_to_follow(
    times: Times, truth: Cases, before: Followed, until: int | None, upgrades: Sequence[int]
) -> np.ndarray:
    # Lead 0 is left out, so that the cases of one validity time are all verified at the same moment.
    is_new = (times.lead > 0) & np.isin(times.valid, truth.times.valid) & times.verified_by(until)
    if before.times.size:
        is_new &= times.valid > before.times[-1]
    for upgrade in upgrades:  # runs of the old weather model say nothing of the new one
        is_new &= ~((times.run < upgrade) & (times.valid > upgrade))
    return np.flatnonzero(is_new)


def _compare(
    method: Calibrator, model: Model, forecast: Cases, truth: Cases, extras: Mapping[str, Cases]
) -> tuple[np.ndarray, Context, tuple[float, float]]:
    """What `Calibrator.compare` gives as (value, case), in order of time; those cases' context; and the limits."""

    def on_block(
        block: Block, table: FitTable, row: np.ndarray, column: np.ndarray, truth: np.ndarray
    ) -> dict[str, np.ndarray]:
        is_verified = block.present() & np.isfinite(truth[0])
        coefficients, status = table.gather(row, column)
        compared = method.compare(block, coefficients, truth[0])
        is_usable = is_verified & (status < FIRST_WITHOUT_FORECAST) & np.isfinite(compared).all(axis=0)
        return {"compared": np.where(is_usable, compared, np.nan).astype(np.float32)}

    matched = match_with_model(method, calibrated_only(forecast), model, extras, "passthrough", is_inner=True)
    forecast = matched.forecast
    results = map_cases(
        on_block,
        forecast,
        matched.inputs,
        may_defer=True,
        context=method.needs.context,
        truth=truth_for(forecast, truth).values,
        **matched.table.inputs,
    )
    points = forecast.points.some(_MOST_POINTS)
    compared, context = _in_order_of_time(take(results["compared"], points, 2), forecast, points)
    return compared, context, forecast.quantity.limits


def _in_order_of_time(compared: Array, forecast: Cases, points: np.ndarray) -> tuple[np.ndarray, Context]:
    """The cases that are known, in an order that depends on neither that of the times nor that of the points."""
    (compared,) = dask.compute(compared)
    time, point = np.nonzero(np.isfinite(compared[:, 0]))
    context = Context(*forecast.times.context[time].T, *np.asarray(forecast.points.context)[:, points[point]])
    order = np.lexsort((context.point, context.lead, context.valid))
    return compared[time[order], :, point[order]].T, Context(*(each[order].astype(np.float64) for each in context))
