"""Features of the ensemble, on the scale that is learnt on."""

import re
from typing import Any, NamedTuple, Self

import numpy as np

from ppframe.cubes.block import Block
from ppframe.forms import Form, Members
from ppframe.numerics.ensembles import mean_and_variance

#: Where members are needed, another form is taken for this many.
_STAND_INS = 20


class Scale(NamedTuple):
    """What is learnt on: float32 in the quantity's standard units, or the root of that.

    Trees magnify the least difference of rounding, so one archive must give the same numbers in any units.
    """

    factor: float
    offset: float
    is_root: bool

    @classmethod
    def of(cls, method: Any) -> Self:
        (factor, offset), is_root = method.to_standard or (1.0, 0.0), method.transform == "sqrt"
        return cls(factor, 0.0 if is_root else offset, is_root)

    def forward(self, values: Any) -> np.ndarray:
        values = np.asarray(values, np.float64)
        if (self.factor, self.offset) != (1, 0):
            values = values * self.factor + self.offset
        values = values.astype(np.float32).astype(np.float64)
        return np.sqrt(np.maximum(values, 0)) if self.is_root else values

    def back(self, values: Any) -> np.ndarray:
        return ((values**2 if self.is_root else values) - self.offset) / self.factor


def moments(scale: Scale, forecast: Block) -> tuple[np.ndarray, np.ndarray]:
    if scale.is_root or isinstance(forecast.form, Members):
        return mean_and_variance(_members(scale, forecast))
    mean, variance = forecast.moments()
    return scale.forward(mean), variance * scale.factor**2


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


def rows(scale: Scale, forecast: Block, mean: np.ndarray) -> list[np.ndarray]:
    result, groups = [], distinct_members(forecast.form)
    if (is_bounded := np.isfinite(forecast.limits[0])) or groups:
        members = _members(scale, forecast)
    if is_bounded:
        share = (members <= scale.forward(forecast.limits[0])).sum(axis=0) / np.isfinite(members).sum(axis=0)
        result += [share, np.fmax.reduce(members) - mean, np.fmin.reduce(members) - mean]
    return result + [np.nan_to_num(mean_and_variance(members[own])[0] - mean) for own in groups.values()]


def _members(scale: Scale, forecast: Block) -> np.ndarray:
    return scale.forward(forecast.values if isinstance(forecast.form, Members) else forecast.stand_ins(_STAND_INS))
