"""The period that each value of a file is over, and which of those periods make up a longer one."""

import logging

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.cubes.restarts import Restarts
from ppframe.cubes.running_values import Running, running_in
from ppframe.cubes.special_reports import schedules
from ppframe.cubes.times import VALID, Times, duration_text
from ppframe.cubes.units import is_flux
from ppframe.errors import InputError

log = logging.getLogger("ppframe")


def own_statistic(cases: Cases) -> str | None:
    """The last cell method over time. An amount without one is a sum."""
    methods = [m.method for m in cases.quantity.cell_methods if VALID in m.coord_names and m.method != "point"]
    if methods:
        return methods[-1]
    return "sum" if _is_amount(cases) else None


def only_grows(cases: Cases) -> bool:
    """Whether a running total of the quantity can never fall."""
    return cases.quantity.limits[0] >= 0 or (cases.quantity.is_water and _is_amount(cases))


def periods_held(cases: Cases, statistic: str, is_forecast: bool, restarts: Restarts | None) -> np.ndarray:
    """The seconds that each value stands for. Without bounds, an amount in a forecast is a total since its start."""
    times = cases.times
    is_total = statistic == "sum" or (own_statistic(cases) == "sum" and cases.quantity.name != "unknown")
    if restarts is not None:
        if statistic != ("sum" if is_total else "mean"):
            raise InputError(f"turn its running values into periods before taking their {statistic}")
        if not (is_total or is_forecast or restarts != Restarts()):
            raise InputError("a running mean that never restarts has no known start, so it cannot be taken apart")
        return times.valid - restarts.before(times.valid, times.run if is_forecast else None)
    is_total = "sum" in (statistic, own_statistic(cases))
    has_bounds = times.period > 0
    if has_bounds.any():
        starts = (times.valid - times.period)[has_bounds]
        runs = times.run[has_bounds] if is_forecast else np.zeros_like(starts)
        overlaps = len(set(zip(runs, starts, strict=True))) < len(starts)
        if overlaps and is_total and statistic != "sum":
            raise InputError(f"its totals overlap; turn them into periods before taking their {statistic}")
        return np.maximum(times.period, 0)

    _check_not_running(cases, is_forecast, is_total=is_total)
    if is_total and is_forecast:
        _check_totals_since_the_start(cases, statistic)
        return times.lead
    if is_forecast:
        return _lead_steps(times)
    if not is_total:
        return np.full(len(times), _usual_step(times.valid))
    step = _amount_steps(cases)
    log.warning(
        "each amount is taken to be over the %s up to its time, at most; if not, state its period first",
        duration_text(int(step.max())),
    )
    return step


def _is_amount(cases: Cases) -> bool:
    quantity = cases.quantity
    if quantity.accumulates:
        return True
    name = quantity.known.name if quantity.known else quantity.name
    is_rate = name.endswith(("_rate", "_flux")) or is_flux(quantity.units)
    if is_rate or not quantity.is_water:
        return False
    return quantity.name != "unknown" or bool(cases.times.lead.any())


def _check_not_running(cases: Cases, is_forecast: bool, *, is_total: bool) -> None:
    """For values without bounds. A forecast's totals since its start are expected."""
    running = running_in(cases, is_forecast)
    if running and running.kind == "totals" and not is_total:  # nothing else says that it adds up
        log.warning("%s", running.warning())
    elif running and running != Running("totals", Restarts(), is_forecast=True):
        raise InputError(
            f"it seems to hold {running}; if so, add {running.flag}, and if each value is over the hours before it, "
            "first say so with --times-at end"
        )
    is_mean = own_statistic(cases) == "mean" and is_flux(cases.quantity.units)
    if is_forecast and (is_mean or cases.quantity.attributes.get("GRIB_stepType") == "avg"):
        log.warning(
            "its means state no period, and each is taken to be since the lead before; if they are means since the "
            "start, as ICON's are, add --restarts run, or for those of GFS --restarts 6h"
        )


def _check_totals_since_the_start(cases: Cases, statistic: str) -> None:
    quantity = cases.quantity
    if statistic != "sum":
        raise InputError(f"its amounts have no bounds; turn them into periods before taking their {statistic}")
    # Only its values can show that it is not already in periods.
    if not only_grows(cases) and quantity.attributes.get("GRIB_stepType") != "accum":
        raise InputError(f"{quantity.name} may fall, so it needs bounds or --restarts run to show that it accumulates")
    if cases.points.tabular:
        log.warning("the amounts are taken for totals since the start of the run; if not, state their period first")


def _amount_steps(truth: Cases) -> np.ndarray:
    """The usual step of each schedule of reports, or the time since the report before if that is less."""
    valid = truth.times.valid
    labels = schedules(truth)
    step = np.full(len(valid), _usual_step(valid))
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        rows = rows[np.argsort(valid[rows])]
        if len(rows) > 1:
            step[rows] = _usual_step(valid[rows])
            step[rows[1:]] = np.minimum(step[rows[1:]], np.diff(valid[rows]))
    return step


def _steps_between(moments: np.ndarray) -> np.ndarray:
    steps = np.diff(np.unique(moments))
    if not steps.size:
        raise InputError("it has only one time, so there is nothing to gather")
    return steps


def _usual_step(valid: np.ndarray) -> int:
    """The commonest step between times, so that an absent time does not lengthen it."""
    lengths, counts = np.unique(_steps_between(valid), return_counts=True)
    return int(lengths[counts.argmax()])


def _lead_steps(times: Times) -> np.ndarray:
    """The time since the lead before. Leads only ever get further apart, so an absent one makes no longer step."""
    gaps = _steps_between(times.lead)
    steps = np.minimum.accumulate(gaps[::-1])[::-1]  # none is longer than a later one
    if len(steps) > 1:  # the last has no later one to be checked against
        steps[-1] = steps[-2]
    step_of_lead = np.r_[steps[0], steps]
    return step_of_lead[np.searchsorted(np.unique(times.lead), times.lead)]


def pieces_of(
    run: np.ndarray, end: np.ndarray, held: np.ndarray, wanted: np.ndarray, starts: np.ndarray, *, may_subtract: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Walk back from the end of each wanted period to its start.

    Each value is over the `held` seconds up to its `end`. One that reaches back too far, as a running total or a bucket
    does, is cut down by subtracting the value that has the same start and ends where the wanted period begins.

    Returns the values' indices and their signs as (piece, period), padded with -1 and 0; and which periods are whole.
    """
    position = {key: index for index, key in enumerate(zip(run.tolist(), end.tolist(), strict=True))}

    def ending_at(moments: np.ndarray) -> np.ndarray:
        """For each wanted period, the value of its run that ends at the given moment, or -1."""
        keys = zip(run[wanted].tolist(), moments.tolist(), strict=True)
        return np.array([position.get(key, -1) for key in keys], np.int64)

    reached = end[wanted]
    whole = np.full(len(wanted), True)
    index = []
    signs = []
    while (unfinished := whole & (reached > starts)).any():
        piece = np.where(unfinished, ending_at(reached), -1)
        is_usable = (piece >= 0) & (held[piece] > 0)
        whole[unfinished & ~is_usable] = False
        reached = np.where(is_usable, reached - held[piece], reached)
        index.append(np.where(is_usable, piece, -1))
        signs.append(np.where(is_usable, 1, 0))

    too_far = whole & (reached < starts)
    excess = ending_at(starts)
    has_same_start = (excess >= 0) & (end[excess] - held[excess] == reached)
    is_subtracted = too_far & has_same_start & may_subtract
    whole[too_far & ~is_subtracted] = False
    index.append(np.where(is_subtracted, excess, -1))
    signs.append(np.where(is_subtracted, -1, 0))
    return np.array(index), np.array(signs), whole
