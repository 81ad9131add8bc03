"""Periods for values whose file gives them only a time."""

import logging
from dataclasses import replace
from typing import Literal, TypeAlias

import cftime
import numpy as np
from iris.cube import Cube

from ppframe.cubes.cases import Layout
from ppframe.cubes.special_reports import has_amounts, without_special_reports
from ppframe.cubes.time_units import EPOCH
from ppframe.cubes.times import LEAD, RUN, Times, duration_text
from ppframe.cubes.writing import to_cube
from ppframe.errors import InputError, unknown
from ppframe.io.objects import read

Mark: TypeAlias = Literal["start", "middle", "end"]
_SHARE_BEFORE = {"start": 0.0, "middle": 0.5, "end": 1.0}


def with_periods(cube: Cube, seconds: int | None, times_at: Mark) -> Cube:
    """The same values, each over so many seconds, or else over a calendar month."""
    if times_at not in _SHARE_BEFORE:
        raise unknown("place for the times", times_at, _SHARE_BEFORE)
    has_runs = isinstance(cube, Cube) and bool(cube.coords(RUN) or cube.coords(LEAD))
    cases = read(cube, "extra" if has_runs else "truth")
    if has_amounts(cases) and not has_runs:
        cases = without_special_reports(cases)
    times = cases.times
    if seconds:
        start = times.valid - round(_SHARE_BEFORE[times_at] * seconds)
        end = start + seconds
    else:
        # Midnight on the first is the end of the month before.
        start, end = months_around(times.valid - ((times_at == "end") | (times.period > 0)), times.calendar)
    stated = times.period > 0
    if (odd := np.flatnonzero(stated & (times.period != end - start))).size:
        raise InputError(
            f"it states its own periods: {times.describe(odd[0], by_run=False)} ends one of "
            f"{duration_text(times.period[odd[0]])}"
        )
    steps = np.diff(np.unique(times.lead if times.lead.any() else times.valid))
    if seconds and steps.size and np.median(steps) < seconds and not stated.any():
        logging.getLogger("ppframe").warning(
            "its times are %s apart, yet each value is taken to be over %s; to gather them, leave out --times-at",
            *(duration_text(np.median(steps)), duration_text(seconds)),
        )
    is_forecast = bool(times.lead.any()) or cases.form.size > 1
    valid = np.where(stated, times.valid, end)
    times = Times(times.run if is_forecast else valid, valid, end - start, times.calendar)
    times.check_distinct(by_run=is_forecast)
    times = times if is_forecast else replace(times, source=times.valid_axes)
    result = replace(cases, times=times, layout=Layout(scalar_form=cases.layout.scalar_form))
    return to_cube(result, with_form=is_forecast)


def months_around(seconds: np.ndarray, calendar: str) -> np.ndarray:
    """The starts and the ends of the months that the times fall in."""
    months = [12 * date.year + date.month - 1 for date in cftime.num2date(seconds, EPOCH, calendar)]
    edges = [
        [cftime.datetime((month + on) // 12, (month + on) % 12 + 1, 1, calendar=calendar) for month in months]
        for on in (0, 1)
    ]
    return np.asarray(cftime.date2num(edges, EPOCH, calendar), np.int64)
