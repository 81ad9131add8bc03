"""What ppframe understood of a forecast, a truth or a model, in words."""

from collections.abc import Iterable

import dask.array as da
import numpy as np

from ppframe.cubes.block import CHAIN, PREDICTOR
from ppframe.cubes.cases import NO_TIME, Cases
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import UNSTATED, duration_text
from ppframe.errors import listing
from ppframe.execution.findings import findings_together
from ppframe.execution.labels import tally
from ppframe.forms import Form, Members, Percentiles, Probabilities
from ppframe.forms.base import NO_LIMITS, shortest
from ppframe.models.model import History, Model, explained
from ppframe.models.response import Response
from ppframe.status import Status

#: The lines of a description: the words for each name. Those left empty are not shown.
Facts = dict[str, str]
_BARS = "▁▂▃▄▅▆▇█"
_MOST_CURVES = 12


def of_cases(cases: Cases, *, is_forecast: bool) -> Facts:
    times = cases.times
    facts = _of_quantity(cases.quantity)
    if is_forecast:
        runs = np.unique(times.run)
        facts["form"] = _of_form(cases.form)
        facts["runs"] = f"{len(runs)}, from {times.text(runs[0])} to {times.text(runs[-1])}"
        facts |= _of_run_hours_and_leads(times.run_hour, times.lead)
    facts["times"] = f"{len(np.unique(times.valid))}, from {times.span()}"
    facts["period"] = _of_periods(times.period)
    facts["calendar"] = times.calendar if times.calendar != "standard" else ""
    facts["points"] = str(cases.points)
    if sites := cases.points.sites():
        facts["points"] += f": {listing(sites.labels, 3)}"
    facts |= _of_values(cases)
    history = str(cases.quantity.attributes.get("history", ""))
    facts["history"] = "; ".join(history.splitlines())
    return _without_empty(facts)


def of_model(model: Model | History) -> Facts:
    options = ", ".join(f"{name}={value}" for name, value in model.options.items() if value not in (None, [], ()))
    facts = {"method": model.method, "options": options}
    if isinstance(model, History):
        has_leads = bool(model.past.times.lead.any())
        return _without_empty(facts | of_cases(model.past, is_forecast=has_leads))
    fits = model.fits
    if model.response is not None:
        facts |= _of_response(model.response)
    if not fits.coefficients:
        return facts | {"fits": "none: there was too little history"}
    status = fits.status[model.rows]
    pairs = fits.pairs
    if fits.points:  # leave out the last column, which is the fit to all points together
        status = status[:, :-1]
        pairs = pairs[:, :-1]
    facts |= _of_quantity(model.quantity)
    facts |= {
        "trained on": model.form.kind if model.imported else _of_form(model.form),
        "training period": " to ".join(filter(None, model.training_period)),
    }
    facts |= _of_run_hours_and_leads(model.run_hours, model.leads)
    facts["period"] = _of_periods(model.periods)
    facts["points"] = _of_points(model)
    extras = {name: units for name, units in model.extra_units.items() if not name.startswith((PREDICTOR, CHAIN))}
    facts["extras"] = ", ".join(f"{name} ({units})" for name, units in extras.items())
    predictors = [name.removeprefix(PREDICTOR) for name in model.extra_units if name.startswith(PREDICTOR)]
    facts["predictors"] = listing(predictors, 20)
    if model.state is not None:
        facts["updated until"] = model.state.times.text(model.state.quantity.attributes["until"])
    for number, upgrade in enumerate(model.upgrades, 1):
        effect = f"older runs were moved: {upgrade.effect}" if upgrade.effect else "no runs were moved"
        facts[f"upgrade {number}"] = f"{upgrade.date}; {effect}"
    for number, chain in enumerate(model.inner, 1):
        facts[f"chain {number}"] = ", then ".join(step.method for step in chain) or "the raw forecast"
    facts["regimes"] = listing(model.regimes, 12)
    facts["coefficients"] = listing(fits.coefficients, 20)
    facts["pairs in a fit"] = f"{int(pairs.min())} to {int(pairs.max())}" if pairs.any() else ""
    flags, counts = tally(status[:, None], len(Status))
    facts["fits"] = _of_flags(np.bincount(flags, counts).astype(int))
    facts |= explained(model)
    return _without_empty(facts)


def _of_response(response: Response) -> Facts:
    """Each curve is drawn in bars, from its lowest value to its highest."""
    source = response.source
    facts = {"takes": f"{source.name} ({source.units_text})"}
    forecast, curves = response.to_draw()
    facts["response"] = f"of {response.quantity.name}, as that goes from {forecast[0]:.4g} to {forecast[-1]:.4g}"
    for name, curve in list(curves.items())[:_MOST_CURVES]:
        heights = np.rint((curve - curve.min()) / (np.ptp(curve) or 1) * (len(_BARS) - 1))
        bars = "".join(_BARS[int(height)] for height in heights)
        facts[f"at {name}"] = f"{bars}  {curve.min():.3g} to {curve.max():.3g}"
    facts["other curves"] = str(len(curves) - _MOST_CURVES) if len(curves) > _MOST_CURVES else ""
    facts["sites"] = "they differ in size or limits, and are brought to one scale" if response.sites_differ else ""
    if response.night:
        facts["night"] = f"0 while the sun is lower than {np.degrees(np.arcsin(response.night.sun_below)):.0f}°"
    return _without_empty(facts)


def _of_points(model: Model) -> str:
    """Where the model, and those that it holds, can forecast."""
    models = _with_inner_models(model)
    networks = [each.stations for each in models if each.stations is not None]
    if networks:
        stations = max(networks, key=lambda each: len(each.points))
        return f"{stations.points}; others are interpolated from {stations.is_source.sum()} of them"
    if model.fits.points:
        return str(model.fits.points)
    for each in models:
        points = each.fits.points if each.state is None else each.state.points
        if points:
            return f"{points}; other sites get only what those share" if points.sites() else str(points)
    return "any"


def _with_inner_models(model: Model) -> list[Model]:
    models = [model]
    for chain in model.inner:
        for step in chain:
            if isinstance(step, Model):
                models += _with_inner_models(step)
    return models


def _of_quantity(quantity: Quantity) -> Facts:
    scalars = (placed.coord for placed in quantity.level.coords)
    return {
        "quantity": quantity.name,
        "units": quantity.units_text,
        "limits": "" if quantity.limits == NO_LIMITS else " to ".join(map(shortest, quantity.limits)),
        "cell methods": ", ".join(map(str, quantity.cell_methods)),
        "level": ", ".join(f"{coord.name()} {coord.points[0]} {coord.units}" for coord in scalars),
    }


def _of_form(form: Form) -> str:
    match form:
        case Members() if len(form.systems) > 1:
            systems = [f"{len(rows)} of {name}" for name, rows in form.systems.items()]
            return f"{form.size} members: {', '.join(systems)}"
        case Members():
            return f"{form.size} members: {listing(form.names or form.numbers, 12)}"
        case Percentiles():
            return f"percentiles: {listing(map(shortest, form.levels), 20)}"
        case Probabilities():
            return f"probabilities {form.relation.replace('_', ' ')} {listing(map(shortest, form.thresholds), 20)}"
    return str(form)


def _of_run_hours_and_leads(run_hours: np.ndarray, leads: np.ndarray) -> Facts:
    hours = (f"{hour // 3600:02d}:{hour // 60 % 60:02d}" for hour in np.unique(run_hours))
    words = [duration_text(lead) for lead in np.unique(leads)]
    return {
        "run hours": listing(hours, 8),
        "leads": ", ".join(words) if len(words) <= 8 else f"{len(words)}, from {words[0]} to {words[-1]}",
    }


def _of_periods(periods: np.ndarray) -> str:
    words = {UNSTATED: "not stated", 0: "an instant"}
    return listing(words.get(period) or duration_text(period) for period in np.unique(periods).tolist())


@findings_together()
def _of_values(cases: Cases) -> Facts:
    """The data are read once, in blocks."""
    values = da.asarray(cases.values)
    known = da.isfinite(values)
    lazy = {
        "present": known.any(axis=1).sum(),
        "complete": known.all(axis=1).sum(),
        "lowest": da.where(known, values, np.inf).min(),
        "highest": da.where(known, values, -np.inf).max(),
    }
    if cases.status is not None:
        lazy["flags"] = da.bincount(da.asarray(cases.status).ravel(), minlength=max(Status) + 1)
    if cases.used is not None:
        lazy["adjusted"] = (da.asarray(cases.used) != NO_TIME).sum()
    (found,) = da.compute(lazy)

    present = found["present"]
    missing = len(cases.times) * len(cases.points) - present
    with_gaps = present - found["complete"]
    facts = {"cases": f"{present}, and {missing} missing"}
    if with_gaps > 0:
        facts["cases"] += f"; {with_gaps} have gaps"
    if present and cases.form.kind != "distribution":
        facts["values"] = f"{found['lowest']:g} to {found['highest']:g}"
    if "flags" in found:
        facts["status"] = _of_flags(found["flags"])
    if "adjusted" in found:
        facts["adjusted"] = f"{found['adjusted']} cases"
    return facts


def _of_flags(counts: Iterable[int]) -> str:
    words = {status.value: status.word for status in Status}
    return ", ".join(f"{count} {words.get(value, value)}" for value, count in enumerate(counts) if count)


def _without_empty(facts: Facts) -> Facts:
    return {name: words for name, words in facts.items() if words}
