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
from ppframe.execution.blocks import map_over_time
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
    is_forecast = (
        isinstance(cube, Cube) and bool(cube.coords(RUN) or cube.coords(LEAD)) and bool(read(cube).times.lead.any())
    )
    cases = read(cube, "forecast" if is_forecast else "truth")
    cases.quantity.check_straight("an anomaly")
    if cases.form.kind not in ("members", "percentiles"):
        raise InputError(f"anomalies are of members or percentiles, not of {cases.form.kind}")
    times, others = cases.times, []
    for time, lead in enumerate(times.lead):
        alike = (times.lead == lead) | (not is_forecast)
        others.append(np.flatnonzero(alike * _years_apart(times, times, time, years, days)))
    means = by_points(*stage(map_cases(lambda block: {"mean": block.mean()}, cases)["mean"]))
    (held,) = stage(map_over_time(functools.partial(_means_over, others), means)["climate"])
    climate = by_times(held, cases.values)
    if np.isnan(climate).all():
        raise InputError(f"no date of it is in any {years} year, so it has no climate")
    values = map_cases(lambda block, climate: {"values": block.values - climate}, cases, climate=climate)["values"]
    old = cases.quantity
    quantity = replace(
        old,
        name=f"{old.name}_anomaly",
        units=of_differences(old.units),
        long_name=None,
        var_name=None,
        stated_limits=None,
    )
    return to_cube(replace(cases, values=values, quantity=quantity), with_form=is_forecast)


def _means_over(others: list[np.ndarray], values: np.ndarray) -> dict[str, np.ndarray]:
    """At each time, the mean of the values at some others."""
    known, climate = ~np.isnan(values), np.empty(values.shape, np.float32)
    with np.errstate(invalid="ignore"):
        for time, chosen in enumerate(others):
            climate[time] = np.nansum(values[chosen], axis=0, dtype=np.float64) / known[chosen].sum(axis=0)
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
    observed, cases = read(truth, "truth"), read(forecast)
    times, found = cases.times, {}
    with error_context("the truth"):
        observed.points.locate(cases.points)
        observed.times.locate(times, by_run=False)  # the calendars must agree
    for time in range(len(times)):
        apart = _years_apart(observed.times, times, time, years, 0)
        found[time] = {int(apart[source]): source for source in np.flatnonzero(apart)}
    if not (
        distances := sorted({distance for sources in found.values() for distance in sources}, key=lambda d: (abs(d), d))
    ):
        raise InputError(f"the truth has none of the forecast's dates in any {years} year")
    index = np.array([[sources.get(distance, -1) for distance in distances] for sources in found.values()])
    periods = np.broadcast_to(times.period[:, None], index.shape)[index >= 0], observed.times.period[index[index >= 0]]
    check_same_periods(*periods, ("forecast", "truth"))
    form = Members(tuple(range(len(distances))), tuple(f"climatology_{number:02d}" for number in range(len(distances))))
    values = ensemble_of_climate(cases, observed, list(index), fewest=1, most=np.inf).values
    quantity = replace(observed.quantity, name=cases.quantity.name, units=cases.quantity.units, stated_limits=None)
    return to_cube(Cases(values, form, quantity, times, cases.points, ensemble=form, layout=Layout()))


def _years_apart(candidates: Times, times: Times, time: int, years: str, days: int) -> np.ndarray:
    """How many years after a time each candidate is; 0 for one of another date or hour, or of a year not allowed."""
    if years not in ("earlier", "other"):
        raise unknown("years", years, ("earlier", "other"))
    apart = np.rint(candidates.year - times.year[time]).astype(int)
    near = (candidates.days_from_date(times, time) <= days) & (candidates.valid % DAY == times.valid[time] % DAY)
    # With a lead of over a year, last year's date is itself still to come.
    allowed = (apart < 0) & (candidates.run <= times.run[time]) if years == "earlier" else True
    return apart * (near & allowed)
