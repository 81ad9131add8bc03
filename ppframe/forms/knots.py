"""Percentiles and probabilities: two ways to give a few knots of the distribution function."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ppframe.errors import InputError
from ppframe.forms.base import Form, Limits, as_stored, censor, clip, shortest
from ppframe.numerics import curves

#: IMPROVER's words, which files hold, for each of ours.
_EVENTS = {
    "above": "greater_than",
    "at-or-above": "greater_than_or_equal_to",
    "below": "less_than",
    "at-or-below": "less_than_or_equal_to",
}
RELATIONS = tuple(_EVENTS.values())


class Knots(Form):
    @abstractmethod
    def knots(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The quantity and the distribution function at each knot."""

    def curve(self, values: np.ndarray) -> curves.Curve:
        if self.size < 2:
            raise InputError(f"{self} says too little about the distribution: at least two are needed")
        return curves.through(*np.broadcast_arrays(*self.knots(values)))

    def _quantiles(self, values: np.ndarray, levels: np.ndarray, limits: Limits) -> np.ndarray:
        return clip(curves.quantiles(self.curve(values), levels), limits)

    def cdf(self, values: np.ndarray, at: np.ndarray, limits: Limits) -> np.ndarray:
        at = np.broadcast_to(at, (len(at), values.shape[1])).copy()
        return censor(curves.cdf(self.curve(values), at), at, limits)


@dataclass(frozen=True)
class Percentiles(Knots):
    """`levels` rise, and are in per cent."""

    levels: tuple[float, ...]
    kind = "percentiles"

    @property
    def size(self) -> int:
        return len(self.levels)

    @property
    def shares(self) -> np.ndarray:
        return np.array(self.levels) / 100

    def knots(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values, self.shares[:, None]

    def __str__(self) -> str:
        return f"percentiles:{','.join(map(shortest, self.levels))}"


@dataclass(frozen=True)
class Probabilities(Knots):
    """`thresholds` rise, and are in the quantity's units. `relation` is that of the quantity to the threshold."""

    thresholds: tuple[float, ...]
    relation: str = "greater_than"
    kind = "probabilities"

    @property
    def size(self) -> int:
        return len(self.thresholds)

    @classmethod
    def of_event(cls, thresholds: Iterable[float], event: str) -> Self:
        """Of being "above", "at-or-above", "below" or "at-or-below" each threshold."""
        return cls(as_stored(list(thresholds)), _EVENTS[event])

    @property
    def event(self) -> str:
        return list(_EVENTS)[RELATIONS.index(self.relation)]

    @property
    def side(self) -> str:
        return "above" if self.relation.startswith("greater") else "below"

    @property
    def edges(self) -> np.ndarray:
        """Where the distribution function is to be read: X < t and X ≥ t divide just below t."""
        thresholds = np.array(self.thresholds)[:, None]
        return np.nextafter(thresholds, -np.inf) if self.relation in RELATIONS[1:3] else thresholds

    def knots(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (np.abs(values - 0.5) > 0.501).any():
            worst = values.flat[np.nanargmax(np.abs(values - 0.5))]
            raise InputError(f"probabilities must lie between 0 and 1, but one is {worst:g}")
        return self.edges, np.clip(1 - values if self.side == "above" else values, 0, 1)

    def confined(self, values: np.ndarray, limits: Limits) -> np.ndarray:
        return np.clip(values, 0, 1)

    def rescaled(self, factor: float, offset: float) -> Self:
        # From the decimal that each threshold stands for, 273.15 K becomes 0 °C rather than −0.000006.
        exact = np.array([float(shortest(threshold)) for threshold in self.thresholds])
        converted = exact * factor + offset
        return replace(self, thresholds=as_stored(np.where(np.abs(converted) < 1e-9 * abs(offset), 0, converted)))

    def rescale(self, values: np.ndarray, factor: float, offset: float) -> np.ndarray:
        return values

    def __str__(self) -> str:
        kind = "probabilities" if self.side == "above" else "probabilities-below"
        return f"{kind}:{','.join(map(shortest, self.thresholds))}"
