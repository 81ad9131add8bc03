"""Reports between a station's routine ones. Their rain is since the last routine report, so the next has it too."""

import logging
from dataclasses import replace

import numpy as np
from cf_units import Unit

from ppframe.cubes.cases import Cases, Layout
from ppframe.errors import counted
from ppframe.execution.laziness import is_cheap_to_read

HOUR = 3600
#: A minute of the hour is routine if it has this share of the reports of the commonest.
_ROUTINE_SHARE = 0.6
#: A report within this many seconds of its minute stands in for a routine one that is absent.
_SLACK = 120
_MOST_TO_READ = 10**7
_GAUGE_UNITS = (Unit("mm"), Unit("inch"), Unit("kg m-2"))


def has_amounts(*sides: Cases) -> bool:
    """Whether they are of an amount, by the name of either or else by the units of a rain gauge."""
    quantities = [each.quantity for each in sides]
    if any(each.known or each.standard_name for each in quantities):
        return any(each.accumulates for each in quantities)
    return any(each.accumulates or each.units in _GAUGE_UNITS for each in quantities)


def without_special_reports(truth: Cases) -> Cases:
    """A truth of amounts with only the routine reports of each point."""
    valid = truth.times.valid
    if len(np.unique(valid % HOUR)) < 2 or np.ptp(truth.times.period):  # each report may state its own period
        return truth
    order = np.argsort(valid)
    kept = _present(truth)
    point, row = np.nonzero(kept[order].T)
    is_special = _is_special(point, valid[order][row])
    if not is_special.any():
        return truth
    rows = order[row[is_special]]
    logging.getLogger("ppframe").warning(
        "left out %s between the routine ones, the first at %s: the next routine report holds the same amount again",
        counted(len(rows), "special report"),
        truth.times.text(valid[rows].min()),
    )
    kept[rows, point[is_special]] = False
    values = np.where(kept[:, None], truth.values, truth.values.dtype.type(np.nan))
    is_emptied = np.isin(np.arange(len(valid)), rows) & ~kept.any(axis=1)
    routine = replace(truth, values=values).at_times(np.flatnonzero(~is_emptied))
    times = replace(routine.times, source=routine.times.valid_axes)
    return replace(routine, times=times, layout=Layout(scalar_form=truth.layout.scalar_form))


def schedules(truth: Cases) -> np.ndarray:
    """A label for each time. They differ only if each point keeps to a minute of its own, as airports do."""
    minute = truth.times.valid % HOUR
    if not np.ptp(minute):
        return minute
    point, row = np.nonzero(_present(truth).T)
    changes_minute = (np.diff(point) == 0) & (np.diff(minute[row]) != 0)
    return np.zeros_like(minute) if changes_minute.any() else minute


def _present(truth: Cases) -> np.ndarray:
    """As (time, point). A large grid is not read: all its points are taken to have all its times."""
    if not is_cheap_to_read(truth.values, is_table=truth.points.tabular, most_values=_MOST_TO_READ):
        return np.full((len(truth.times), 1), True)
    return np.array(np.isfinite(truth.values[:, 0]))


def _is_special(point: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """For reports in order of point and time."""
    if not point.size:
        return np.zeros(0, bool)
    # One rising axis for all points, with whole hours of room between them.
    room = (np.ptp(valid) // HOUR + 10) * HOUR
    moment = point * room + valid
    _, minute, counts = np.unique(point * HOUR + valid % HOUR, return_inverse=True, return_counts=True)
    commonest = np.zeros(point.max() + 1, int)
    np.maximum.at(commonest, point, counts[minute])
    is_routine = counts[minute] >= _ROUTINE_SHARE * commonest[point]
    if is_routine.all():
        return ~is_routine

    # Three hours in a row at one minute are a schedule too, as where a station has changed its own.
    at = {hours: np.isin(moment + hours * HOUR, moment) for hours in (-2, -1, 1, 2)}
    is_routine |= (at[-2] & at[-1]) | (at[-1] & at[1]) | (at[1] & at[2])
    routine = moment[is_routine]
    later = np.searchsorted(routine, moment)
    neighbours = routine[np.clip([later - 1, later], 0, len(routine) - 1)]
    distance = np.abs(neighbours - moment).min(axis=0)
    return ~is_routine & (distance < HOUR - _SLACK)
