"""One picture of any forecast."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from cf_units import Unit
from iris.cube import Cube

from ppframe.cubes.cases import Cases
from ppframe.cubes.converting import in_form
from ppframe.cubes.mapping import in_units_of
from ppframe.errors import InputError, error_context, listing
from ppframe.execution.findings import findings_together
from ppframe.form_request import FormRequest
from ppframe.forms import Members
from ppframe.io.objects import read
from ppframe.io.opening import is_foreign
from ppframe.verification.comparison import comparable
from ppframe.verification.plots.example import plume
from ppframe.verification.plots.fields import maps
from ppframe.verification.plots.labels import start_of
from ppframe.verification.plots.style import Plot, colours, styled

RAW = "raw"
#: More points than this that have only positions are taken for an irregular grid.
_MOST_UNNAMED_SITES = 100


@styled()
@findings_together()
def plot(
    forecast: Cube | Mapping[str, Cube],
    truth: Cube | None = None,
    *,
    raw: Cube | None = None,
    site: str | tuple[float, float] | None = None,
    run: str | date | None = None,
    lead: float | None = None,
    to: str | None = None,
) -> Plot:
    """Draw a forecast of any form: as a plume at a site, or as maps at a lead.

    With neither a site nor a lead, a grid gets maps and a list of sites a plume.

    Parameters
    ----------
    forecast
        One, or several by name to be drawn side by side.
    truth
        Observations or analyses, to be drawn with it.
    raw
        The forecast before calibration, to be drawn beside it.
    site
        An identifier, or the latitude and the longitude of a place. If unset, one of the best observed.
    run
        When it started. If unset, the latest.
    lead
        In hours, for maps. If unset, the first after the start.
    to
        The form to show, as for `convert`: "members", "percentiles:10,50,90" or "probabilities:1", with a map for each
        value. If unset, maps show the median, or probabilities as they are.

    Returns
    -------
    A Matplotlib figure, which a notebook shows and `savefig` saves.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble(runs=2, leads=(6, 12), points=(9, 9))
    >>> figure = ppframe.plot(forecast, truth, lead=12, to="percentiles:10,90")
    >>> [panel.get_title("left") for panel in figure.axes[:3]]
    ['Percentile 10', 'Percentile 90', 'Truth']
    >>> ppframe.plot(forecast, truth, site=(52, -1)).savefig("plume.png")
    """
    if site is not None and lead is not None:
        raise InputError("a site gives a plume of all leads, and a lead a map of all sites; give one or the other")
    is_named = isinstance(forecast, Mapping) and not is_foreign(forecast)
    named = dict(forecast) if is_named else {"forecast" if raw is None else "calibrated": forecast}
    if not named:
        raise InputError("no forecast was given")
    (_, first), *others = ((name, read(each)) for name, each in [*named.items(), *[(RAW, raw)] * (raw is not None)])
    observed = None if truth is None else read(truth, "truth")
    sites = first.points.sites()
    is_list = bool(first.points.identifiers) or len(first.points) <= (_MOST_UNNAMED_SITES if sites else 1)
    cases = {next(iter(named)): first}
    for name, other in others:
        with error_context(name):
            cases[name] = comparable(other, first)
    cases = {name: cases[name] for name in sorted(cases, key=lambda name: name != RAW)}
    if site is not None or (lead is None and is_list):
        where = ",".join(f"{each:f}" for each in site) if isinstance(site, tuple | list) else site
        leads, shown = {name: each.times.lead for name, each in others}, _readable(_in_one_form(cases, to))
        return plume(shown, observed, colours(cases, RAW), run, None if where is None else str(where), leads=leads)
    when = _time_of(first, run, lead)
    cases = _in_one_form({name: each.at_times(when) for name, each in cases.items()}, to, "percentiles:50")
    return maps(_readable(cases), observed)


def _in_one_form(forecasts: dict[str, Cases], to: str | None, usual: str | None = None) -> dict[str, Cases]:
    """Beside probabilities, others get the same events. An ensemble keeps its members; maps show the first few."""
    last = list(forecasts.values())[-1]
    if to is None and last.form.kind == "probabilities":
        return {name: in_form(each, last.form) for name, each in forecasts.items()}
    if (to := to or (None if last.quantity.circle or last.form.size == 1 else usual)) is None:
        return forecasts
    if (request := FormRequest.parse(to)).kind == "distribution" and usual:
        raise InputError("a map shows members, percentiles or probabilities, not a distribution")
    return {
        name: _first_members(each, int(request.numbers[0]) if usual else each.form.size)
        if request.kind == each.form.kind == "members" and request.numbers
        else in_form(each, to)
        for name, each in forecasts.items()
    }


def _readable(forecasts: dict[str, Cases]) -> dict[str, Cases]:
    """Nobody reads rain in metres."""
    quantity = next(iter(forecasts.values())).quantity
    if not (quantity.is_water and quantity.units == "m"):
        return forecasts
    return {
        name: in_units_of(each, replace(quantity, units=Unit("mm")), ("forecast", "picture"))
        for name, each in forecasts.items()
    }


def _first_members(cases: Cases, count: int) -> Cases:
    form: Any = cases.form
    return replace(
        cases, values=cases.values[:, :count], form=Members(form.numbers[:count], form.names and form.names[:count])
    )


def _time_of(cases: Cases, run: str | date | None, lead: float | None) -> np.ndarray:
    times = cases.times
    own = np.flatnonzero(times.run == (times.run.max() if run is None else start_of(times, run)))
    own, hours = own[np.argsort(times.lead[own])], np.sort(times.lead[own]) / 3600
    if lead is None:
        return own[[int(np.argmax(hours > 0))]]
    if not (found := np.abs(hours - lead) < 1 / 120).any():
        raise InputError(f"that run has no lead of {lead:g} h, only {listing((f'{each:g}' for each in hours), 8)}")
    return own[found][:1]
