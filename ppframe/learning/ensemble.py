"""Features of the ensemble, on the scale that is learnt on."""

import re
from typing import Any

import numpy as np

from ppframe.cubes.block import Block
from ppframe.forms import Form, Members
from ppframe.numerics.ensembles import mean_and_variance

#: Where members are needed, another form is taken for this many.
_STAND_INS = 20


def on_scale(transform: str | None, values: Any) -> np.ndarray:
    return np.sqrt(np.maximum(values, 0)) if transform == "sqrt" else np.asarray(values)


def moments(transform: str | None, forecast: Block) -> tuple[np.ndarray, np.ndarray]:
    return mean_and_variance(_members(transform, forecast)) if transform == "sqrt" else forecast.moments()


def distinct_members(form: Form) -> dict[str, np.ndarray]:
    """The rows of each system; or else of each member that has a name of its own, and of the control."""
    if not isinstance(form, Members) or form.size == 1:
        return {}
    if len(form.systems) > 1 and "" not in form.systems:
        return form.systems
    numbers = {label: re.search(r"\d+$", label) for label in form.labels}
    own = {
        "control" if found else label: row
        for row, (label, found) in enumerate(numbers.items())
        if not (found and int(found[0]))
    }
    return {name: np.array([row]) for name, row in sorted(own.items())}


def names(form: Form, limits: tuple[float, float]) -> list[str]:
    """Of the rows that `rows` gives."""
    bounded = ["share at the limit", "largest member", "smallest member"] * bool(np.isfinite(limits[0]))
    return [*bounded, *(f"departure of {name}" for name in distinct_members(form))]


def rows(transform: str | None, forecast: Block, mean: np.ndarray) -> list[np.ndarray]:
    result, groups = [], distinct_members(forecast.form)
    if (is_bounded := np.isfinite(forecast.limits[0])) or groups:
        members = _members(transform, forecast)
    if is_bounded:
        share = (members <= on_scale(transform, forecast.limits[0])).sum(axis=0) / np.isfinite(members).sum(axis=0)
        result += [share, np.fmax.reduce(members) - mean, np.fmin.reduce(members) - mean]
    return result + [np.nan_to_num(mean_and_variance(members[own])[0] - mean) for own in groups.values()]


def _members(transform: str | None, forecast: Block) -> np.ndarray:
    return on_scale(
        transform, forecast.values if isinstance(forecast.form, Members) else forecast.stand_ins(_STAND_INS)
    )
