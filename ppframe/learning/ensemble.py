"""The scale that is learnt on, and the features of the ensemble on that scale."""

import re
from typing import Any, NamedTuple, Self

import numpy as np

from ppframe.cubes.block import Block
from ppframe.forms import Form, Members
from ppframe.numerics.ensembles import mean_and_variance

#: Where members are needed, a forecast in another form is turned into this many.
_STAND_IN_MEMBERS = 20


class Scale(NamedTuple):
    """What is learnt on: float32 in the quantity's standard units, or the square root of that.

    Trees magnify the least difference of rounding, so one archive must give the same numbers in any units.
    """

    factor: float
    offset: float
    is_root: bool

    @classmethod
    def of(cls, method: Any) -> Self:
        """The scale that a `FeatureCalibrator`'s options ask for."""
        factor, offset = method.to_standard or (1.0, 0.0)
        if method.transform == "sqrt":
            return cls(factor, offset=0.0, is_root=True)
        return cls(factor, offset, is_root=False)

    def forward(self, values: Any) -> np.ndarray:
        """From the forecast's units to this scale."""
        values = np.asarray(values, np.float64)
        if self.factor != 1 or self.offset != 0:
            values = values * self.factor + self.offset
        values = values.astype(np.float32).astype(np.float64)
        if self.is_root:
            return np.sqrt(np.maximum(values, 0))
        return values

    def back(self, values: Any) -> np.ndarray:
        """From this scale to the forecast's units."""
        if self.is_root:
            values = values**2
        return (values - self.offset) / self.factor


def moments(scale: Scale, forecast: Block) -> tuple[np.ndarray, np.ndarray]:
    """Each case's mean and variance, on the scale."""
    if scale.is_root or isinstance(forecast.form, Members):
        return mean_and_variance(_members(scale, forecast))
    mean, variance = forecast.moments()
    return scale.forward(mean), variance * scale.factor**2


def distinct_members(form: Form) -> dict[str, np.ndarray]:
    """The rows of each system; or else of the control, and of each member that has a name and not a number."""
    if not isinstance(form, Members) or form.size == 1:
        return {}
    if len(form.systems) > 1 and "" not in form.systems:
        return form.systems
    row_of = {}
    for row, label in enumerate(form.labels):
        number = re.search(r"\d+$", label)
        if number is None:
            row_of[label] = row
        elif int(number[0]) == 0:
            row_of["control"] = row
    return {name: np.array([row_of[name]]) for name in sorted(row_of)}


def feature_names(form: Form, limits: tuple[float, float]) -> list[str]:
    """The names of what `features` gives for such a forecast."""
    names = []
    if np.isfinite(limits[0]):
        names += ["share at the limit", "largest member", "smallest member"]
    return names + [f"departure of {name}" for name in distinct_members(form)]


def features(scale: Scale, forecast: Block, mean: np.ndarray) -> dict[str, np.ndarray]:
    """What the members say beyond their mean and spread."""
    lower_limit = forecast.limits[0]
    groups = distinct_members(forecast.form)
    if not np.isfinite(lower_limit) and not groups:
        return {}
    members = _members(scale, forecast)
    result = {}
    if np.isfinite(lower_limit):
        at_limit = members <= scale.forward(lower_limit)
        result["share at the limit"] = at_limit.sum(axis=0) / np.isfinite(members).sum(axis=0)
        result["largest member"] = np.fmax.reduce(members) - mean
        result["smallest member"] = np.fmin.reduce(members) - mean
    for name, rows in groups.items():
        group_mean, _ = mean_and_variance(members[rows])
        result[f"departure of {name}"] = np.nan_to_num(group_mean - mean)
    return result


def _members(scale: Scale, forecast: Block) -> np.ndarray:
    if isinstance(forecast.form, Members):
        return scale.forward(forecast.values)
    return scale.forward(forecast.stand_ins(_STAND_IN_MEMBERS))
