"""One plugin, run from end to end on synthetic data that the checks can alter."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from iris.cube import Cube
from iris.util import broadcast_to_shape

from ppframe import samples
from ppframe.cubes.cases import Cases
from ppframe.cubes.converting import in_form
from ppframe.cubes.mapping import in_units_of
from ppframe.cubes.reading import read
from ppframe.derive.conversion import convert
from ppframe.errors import InputError
from ppframe.interfaces import Adjuster, Calibrator, Learner, Reorderer
from ppframe.models.model import Model
from ppframe.registry import every_step

Sample = Literal["temperature", "wind", "rain"]
#: The last two runs are "today"; the truth of the others is all known before they start.
RUNS = 62
LEADS = (6, 12, 18)
SITES = 6
#: When an adjuster runs: just after the first lead of the last run.
NOW = "2024-03-02T07:00"
THRESHOLDS = {"temperature": "272,277,281,285,290:K", "wind": "1,3,5,8,12:m s-1", "rain": "0,0.1,1,3,10:mm"}


@dataclass(frozen=True)
class Trial:
    """The forecasts are members with the dimensions (run, lead, member, points...), until a check changes them."""

    plugin: Any
    quantity: Sample
    history: Cube
    truth: Cube
    today: Cube
    template: Cube

    @classmethod
    def of(cls, plugin: Any, quantity: Sample, points: int | tuple[int, int] = SITES, **changes: Any) -> Self:
        return cls(plugin, quantity, *(cube.copy() for cube in _samples(quantity, points, **changes)))

    @property
    def learns(self) -> bool:
        return isinstance(self.plugin, Learner)

    @property
    def looks_across(self) -> tuple[str, ...]:
        """The leads or points of a run that, by the plugin's own account, have a say in one another's results."""
        past = self.plugin.past if isinstance(self.plugin, Reorderer) else None
        looks_around = any(step.needs.surroundings is not None for step in every_step([self.plugin]))
        if looks_around or (past and (past.select == "analogues" or past.of == "scores")):
            return ("lead", "point")
        return self.plugin.needs.joint

    def changed(self, change: Callable[[Cube], Cube], *inputs: str) -> Self:
        """The trial with a change to copies of the named inputs, or of all."""
        names = inputs or ("history", "truth", "today", "template")
        changes: dict[str, Any] = {name: change(getattr(self, name).copy()) for name in names}
        return replace(self, **changes)

    def taken(self, members: Cube) -> Cube:
        """A forecast in the first form that the plugin takes."""
        form = self.plugin.takes[0]
        thresholds = f"probabilities:{THRESHOLDS[self.quantity]}"
        form = {"percentiles": "percentiles:10,25,50,75,90", "probabilities": thresholds}.get(form, form)
        return members if form == "members" or not members.coords("realization") else convert(members, form)

    def extras(self, forecast: Cube) -> dict[str, Cube]:
        """For each extra that the plugin needs, a field of zeros and ones that depends on latitude alone."""
        names = (name for step in every_step([self.plugin]) for name in step.all_extras)
        return {name: _northern(forecast) for name in names}

    def given(self, forecast: Cube) -> dict[str, Any]:
        """The keywords for its extras, and for a predictor if it takes them."""
        given: dict[str, Any] = {"extras": self.extras(forecast)}
        if any(step.needs.predictors for step in every_step([self.plugin])):
            given["predictors"] = {"north": _northern(forecast)}
        return given

    def fit(self) -> Model:
        return self.plugin.fit(self.taken(self.history), self.truth, **self.given(self.history))

    def run(self, model: Any = None) -> Cube:
        """The plugin's result for "today". One that learns is fitted first, unless a model is given."""
        plugin = self.plugin
        today = self.taken(self.today)
        extras = self.extras(self.today)
        if model is None and isinstance(plugin, Calibrator | Adjuster):
            model = self.fit()
        if isinstance(plugin, Calibrator):
            return plugin.apply(today, model, **self.given(self.today))
        if isinstance(plugin, Adjuster):
            return plugin.adjust(today, model, self.truth, now=NOW, extras=extras)
        if isinstance(plugin, Reorderer):
            template = self.template if plugin.takes_template else None
            past: dict[str, Any] = {}
            if plugin.past:
                past["truth"] = self.truth
                past["history"] = self.history if plugin.past.of != "truth" else None
            return plugin.reorder(today, template, **past, extras=extras)
        return plugin.score(today, self.truth, extras=extras)


@functools.cache
def _samples(quantity: Sample, points: int | tuple[int, int], **changes: Any) -> tuple[Cube, ...]:
    forecast, truth = samples.ensemble(runs=RUNS, leads=LEADS, points=points, quantity=quantity, **changes)
    template, _ = samples.ensemble(runs=RUNS, leads=LEADS, points=points, seed=1, **changes)
    return forecast[:-2], truth, forecast[-2:], template[-2:]


def _northern(forecast: Cube) -> Cube:
    """A field on the forecast's points, without times, that is 1 north of 54° and 0 elsewhere."""
    latitude = forecast.coord("latitude")
    first = tuple(slice(None) if dim in _point_dims(forecast) else 0 for dim in range(forecast.ndim))
    field = forecast[first]
    for name in ("forecast_reference_time", "forecast_period", "time", "realization"):
        field.remove_coord(name)
    northern = broadcast_to_shape(latitude.points > 54, field.shape, field.coord_dims("latitude"))
    field = field.copy(northern.astype(np.float32))
    field.units = "1"
    return field


def _point_dims(cube: Cube) -> set[int]:
    return {*cube.coord_dims("latitude"), *cube.coord_dims("longitude")}


def values_of(result: Cube, like: Cube | None = None) -> np.ndarray:
    """A result as (time, value, point), in the order and the units of `like`. A distribution gives its quartiles."""
    cases = _comparable(result)
    target = cases if like is None else _comparable(like)
    when = cases.times.locate(target.times, by_run=True)
    where = cases.points.locate(target.points)
    aligned = cases.aligned(target, when, where)
    return in_units_of(aligned, target.quantity, ("result", "other")).in_memory().values


def _comparable(result: Cube) -> Cases:
    cases = read(result)
    return in_form(cases, "percentiles:25,50,75") if cases.form.kind == "distribution" else cases


def refusal(action: Callable[[], object]) -> str:
    """The message that the action is refused with; empty if it is not refused."""
    try:
        action()
    except InputError as error:
        return str(error)
    return ""


def require(condition: object, advice: str) -> None:
    if not condition:
        raise AssertionError(advice)


def require_same(first: np.ndarray, second: np.ndarray, advice: str, *, within: float = 0.0) -> None:
    """`within` is in the result's units. The slack beyond it is for rounding to float32."""
    require(first.shape == second.shape and np.allclose(first, second, rtol=3e-7, atol=within, equal_nan=True), advice)
