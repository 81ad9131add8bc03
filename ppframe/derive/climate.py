"""A case's climate: what its date has been like in other years (Thorarinsdottir et al. 2020)."""

import functools
from dataclasses import replace
from typing import Literal

import numpy as np
from iris.cube import Cube

from ppframe.cubes.cases import Cases, Layout
from ppframe.cubes.climate import climatology as ensemble_of_climate
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.times import DAY, LEAD, RUN, Times, check_same_periods
from ppframe.cubes.units import of_differences
from ppframe.cubes.writing import to_cube
from ppframe.errors import InputError, error_context, unknown
from ppframe.execution.blocks import Array, map_over_time
from ppframe.execution.staging import by_points, by_times, stage
from ppframe.forms import Members
from ppframe.io.objects import as_either, read

Years = Literal["earlier", "other"]


def anomalies(cube: Cube, *, years: Years = "earlier", days: int = 0) -> Cube:
    """Give departures from the cube's own climate: for a forecast, that of the same lead and the same date of the run.

    Parameters
    ----------
    cube
        Members, percentiles or a truth, over several years.
    years
        The climate is the mean over the "earlier" years, or over all "other" years. The latter uses the future, and is
        only for hindcasts.
    days
        It takes in this many days on either side of the date.

    Returns
    -------
    A cube whose name ends in `_anomaly`. A case that has no such year is missing.

    Examples
    --------
    >>> import pandas, ppframe
    >>> truth = pandas.DataFrame({"time": ["2021-07-01", "2022-07-01", "2023-07-01"], "obs": [18.0, 20.0, 22.0]})
    >>> ppframe.derive.anomalies(truth).data.ravel().tolist()
    [None, 2.0, 3.0]
    """
    cube = as_either(cube)
    is_forecast = _has_leads(cube)
    cases = read(cube, "forecast" if is_forecast else "truth")
    cases.quantity.check_straight("an anomaly")
    if cases.form.kind not in ("members", "percentiles"):
        raise InputError(f"anomalies are of members or percentiles, not of {cases.form.kind}")
    climate = _own_climate(cases, years, days, by_lead=is_forecast)
    if np.isnan(climate).all():
        raise InputError(f"no date of it is in any {years} year, so it has no climate")
    departures = map_cases(lambda block, climate: {"values": block.values - climate}, cases, climate=climate)
    quantity = replace(
        cases.quantity,
        name=f"{cases.quantity.name}_anomaly",
        units=of_differences(cases.quantity.units),
        long_name=None,
        var_name=None,
        stated_limits=None,
    )
    return to_cube(replace(cases, values=departures["values"], quantity=quantity), with_form=is_forecast)


def _has_leads(cube: Cube) -> bool:
    if not isinstance(cube, Cube) or not (cube.coords(RUN) or cube.coords(LEAD)):
        return False
    return bool(read(cube).times.lead.any())


def _own_climate(cases: Cases, years: Years, days: int, *, by_lead: bool) -> Array:
    """For each case, the mean of the cases near the same date in other years."""
    times = cases.times
    others = []
    for time, lead in enumerate(times.lead):
        is_alike = _years_apart(times, times, time, years, days) != 0
        if by_lead:
            is_alike &= times.lead == lead
        others.append(np.flatnonzero(is_alike))
    means = map_cases(lambda block: {"mean": block.mean()}, cases)["mean"]
    # The mean over times needs blocks that hold all the times of a few points.
    series = by_points(*stage(means))
    climate = map_over_time(functools.partial(_means_over, others), series)["climate"]
    (staged,) = stage(climate)
    return by_times(staged, cases.values)


def _means_over(others: list[np.ndarray], values: np.ndarray) -> dict[str, np.ndarray]:
    """At each time, the mean of the values at the times that `others` lists for it."""
    known = ~np.isnan(values)
    climate = np.empty(values.shape, np.float32)
    with np.errstate(invalid="ignore"):
        for time, chosen in enumerate(others):
            total = np.nansum(values[chosen], axis=0, dtype=np.float64)
            climate[time] = total / known[chosen].sum(axis=0)
    return {"climate": climate}


def climatology(truth: Cube, forecast: Cube, *, years: Years = "earlier") -> Cube:
    """Make a forecast whose members are the truths of the same date and hour in other years.

    Parameters
    ----------
    truth
        Analyses or observations over several years.
    forecast
        It gives the cases to forecast.
    years
        Only the "earlier" years, or all "other" years.

    Returns
    -------
    An ensemble. Each member keeps its distance in years, the nearest first, so it is a trajectory that really happened.

    Examples
    --------
    >>> import pandas, ppframe
    >>> truth = pandas.DataFrame({"time": ["2022-07-02", "2023-07-02"], "obs": [18.0, 20.0]})
    >>> forecast = pandas.DataFrame({"run": ["2024-07-01"], "lead_hours": [24], "m1": [21.0], "m2": [23.0]})
    >>> ppframe.derive.climatology(truth, forecast).data.ravel().tolist()
    [20.0, 18.0]
    """
    observed = read(truth, "truth")
    cases = read(forecast)
    times = cases.times
    with error_context("the truth"):  # the points and the calendars must agree
        observed.points.locate(cases.points)
        observed.times.locate(times, by_run=False)
    index = _same_dates(observed.times, times, years)
    is_found = index >= 0
    forecast_periods = np.broadcast_to(times.period[:, None], index.shape)[is_found]
    truth_periods = observed.times.period[index[is_found]]
    check_same_periods(forecast_periods, truth_periods, ("forecast", "truth"))

    numbers = tuple(range(index.shape[1]))
    form = Members(numbers, tuple(f"climatology_{number:02d}" for number in numbers))
    values = ensemble_of_climate(cases, observed, list(index), fewest=1, most=np.inf).values
    quantity = replace(observed.quantity, name=cases.quantity.name, units=cases.quantity.units, stated_limits=None)
    return to_cube(Cases(values, form, quantity, times, cases.points, ensemble=form, layout=Layout()))


def _same_dates(observed: Times, times: Times, years: Years) -> np.ndarray:
    """The observed time that serves each (time, member), or -1. A member keeps one distance in years."""
    sources_of_times = []
    for time in range(len(times)):
        apart = _years_apart(observed, times, time, years, 0)
        source_by_distance = {int(apart[source]): source for source in np.flatnonzero(apart)}
        sources_of_times.append(source_by_distance)
    distances = sorted(set().union(*sources_of_times), key=lambda distance: (abs(distance), distance))
    if not distances:
        raise InputError(f"the truth has none of the forecast's dates in any {years} year")
    return np.array([[sources.get(distance, -1) for distance in distances] for sources in sources_of_times])


def _years_apart(candidates: Times, times: Times, time: int, years: str, days: int) -> np.ndarray:
    """How many years after a time each candidate is; 0 for one of another date or hour, or of a year not allowed."""
    if years not in ("earlier", "other"):
        raise unknown("years", years, ("earlier", "other"))
    apart = np.rint(candidates.year - times.year[time]).astype(int)
    same_date = candidates.days_from_date(times, time) <= days
    same_hour = candidates.valid % DAY == times.valid[time] % DAY
    allowed = same_date & same_hour
    if years == "earlier":
        allowed &= apart < 0
        # With a lead of over a year, last year's date is itself still to come.
        allowed &= candidates.run <= times.run[time]
    return np.where(allowed, apart, 0)
