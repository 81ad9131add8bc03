"""Reports that are made a little before or after the time that they stand for."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
from iris.cube import Cube

from ppframe.cubes.cases import Layout
from ppframe.cubes.special_reports import has_amounts, without_special_reports
from ppframe.cubes.times import DAY, Times
from ppframe.cubes.writing import to_cube
from ppframe.errors import InputError
from ppframe.execution.blocks import take
from ppframe.io.objects import read
from ppframe.options import seconds_in


def nearest_in_time(truth: Cube, forecast: Cube, tolerance: str | timedelta) -> Cube:
    """Move the truth onto the forecast's times of day, on every day that it covers.

    Parameters
    ----------
    truth, forecast
        The reports, and the forecast that they are to be paired with.
    tolerance
        Such as "10min". Each point takes its nearest value within that time; of two as near, the earlier. An amount
        is taken only from routine reports.

    Returns
    -------
    A truth that pairs with the forecast exactly.

    Examples
    --------
    >>> import pandas, ppframe
    >>> truth = pandas.DataFrame({"time": ["2024-01-01T05:53", "2024-01-01T06:20"], "obs": [3.0, 4.0]})
    >>> forecast = pandas.DataFrame({"run": ["2024-01-01T00:00"], "lead_hours": [6], "m1": [2.0], "m2": [4.0]})
    >>> ppframe.derive.nearest_in_time(truth, forecast, "10min").data.tolist()
    [[3.0]]
    """
    cases = read(truth, "truth")
    seconds = seconds_in(tolerance, "tolerance")
    if seconds > DAY / 2:
        raise InputError(f"the tolerance is at most 12h, not {tolerance}")
    forecast_cases = read(forecast, "extra")
    if has_amounts(cases, forecast_cases):
        cases = without_special_reports(cases)
    times_of_day = np.unique(forecast_cases.times.valid % DAY)
    wanted, reports = _nearest_reports(cases.times.valid, times_of_day, seconds)
    if not wanted.size:
        raise InputError(f"no time of the truth is within {tolerance} of a time of day that the forecast has")

    # Take the nearest report, and fill its gaps from the further ones that are over the same period.
    period = cases.times.period[reports[:, 0]]
    values = take(cases.values, reports[:, 0], 0)
    for further in reports.T[1:]:
        usable = np.where(cases.times.period[further] == period, further, -1)
        values = np.where(np.isnan(values), take(cases.values, usable, 0), values)

    times = Times(wanted, wanted, period, cases.times.calendar)
    times = replace(times, source=times.valid_axes)
    layout = Layout(scalar_form=cases.layout.scalar_form)
    result = replace(cases, values=values, times=times, layout=layout, status=None)
    return to_cube(result, with_form=False)


def _nearest_reports(valid: np.ndarray, times_of_day: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The wanted times that have a report within the tolerance, and those reports as (time, rank), nearest first."""
    order = np.argsort(valid)
    rising = valid[order]
    days = np.unique(np.r_[rising - tolerance, rising + tolerance] // DAY)
    wanted = (DAY * days[:, None] + times_of_day).ravel()
    first = np.searchsorted(rising, wanted - tolerance)
    counts = np.searchsorted(rising, wanted + tolerance, "right") - first
    has_report = counts > 0
    wanted = wanted[has_report]
    first = first[has_report]
    counts = counts[has_report]
    # A time with fewer reports than another repeats its last one.
    offsets = np.minimum(np.arange(counts.max(initial=0)), counts[:, None] - 1)
    candidates = first[:, None] + offsets
    distances = np.abs(rising[candidates] - wanted[:, None])
    by_distance = np.argsort(distances, axis=1, kind="stable")
    return wanted, order[np.take_along_axis(candidates, by_distance, axis=1)]
