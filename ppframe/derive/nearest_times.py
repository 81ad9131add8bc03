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
    cases, reach = read(truth, "truth"), seconds_in(tolerance, "tolerance")
    if reach > DAY / 2:
        raise InputError(f"the tolerance is at most 12h, not {tolerance}")
    forecast_cases = read(forecast, "extra")
    if has_amounts(cases, forecast_cases):
        cases = without_special_reports(cases)
    order = np.argsort(cases.times.valid)
    valid, clocks = cases.times.valid[order], np.unique(forecast_cases.times.valid % DAY)
    wanted = (DAY * np.unique(np.r_[valid - reach, valid + reach] // DAY)[:, None] + clocks).ravel()
    first, stop = np.searchsorted(valid, wanted - reach), np.searchsorted(valid, wanted + reach, "right")
    if not (within := stop > first).any():
        raise InputError(f"no time of the truth is within {tolerance} of a time of day that the forecast has")
    wanted, first, stop = wanted[within], first[within], stop[within]
    near = np.minimum(first[:, None] + np.arange((stop - first).max()), stop[:, None] - 1)
    near = order[np.take_along_axis(near, np.argsort(np.abs(valid[near] - wanted[:, None]), 1, kind="stable"), 1)]
    period = cases.times.period[near[:, 0]]
    values = take(cases.values, near[:, 0], 0)
    for index in near.T[1:]:
        other = take(cases.values, np.where(cases.times.period[index] == period, index, -1), 0)
        values = np.where(np.isnan(values), other, values)
    times = Times(wanted, wanted, period, cases.times.calendar)
    layout = Layout(scalar_form=cases.layout.scalar_form)
    result = replace(cases, values=values, times=replace(times, source=times.valid_axes), layout=layout, status=None)
    return to_cube(result, with_form=False)
