"""Percentiles and probabilities: two ways to give a few knots of the distribution function."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ppframe.errors import InputError, unknown
from ppframe.forms.base import Form, Limits, as_stored, censor, clip, shortest
from ppframe.numerics import curves
from ppframe.numerics.rescaling import in_other_units

#: IMPROVER's words, which files hold, for each of ours.
_EVENTS = {
    "above": "greater_than",
    "at-or-above": "greater_than_or_equal_to",
    "below": "less_than",
    "at-or-below": "less_than_or_equal_to",
}
RELATIONS = tuple(_EVENTS.values())


class Knots(Form):
    """A form that gives some points of the distribution function, through which a curve is drawn."""

    @abstractmethod
    def knots(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the known points of the distribution function.

        Parameters
        ----------
        values
            The cases in this form, as (value, case).

        Returns
        -------
        The quantity and the distribution function at each knot. They broadcast to (knot, case).
        """

    def curve(self, values: np.ndarray) -> curves.Curve:
        """Draw the whole distribution function through the knots, of which it needs at least two.

        Parameters
        ----------
        values
            The cases in this form, as (value, case).

        Returns
        -------
        The curve that `quantiles` and `cdf` are read from.
        """
        if self.size < 2:
            raise InputError(f"{self} says too little about the distribution: at least two are needed")
        return curves.through(*self.knots(values))

    def _quantiles(self, values: np.ndarray, levels: np.ndarray, limits: Limits) -> np.ndarray:
        return clip(curves.quantiles(self.curve(values), levels), limits)

    def moments(self, values: np.ndarray, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
        return curves.moments(self.curve(values), float(limits[0]), float(limits[1]))

    def cdf(self, values: np.ndarray, at: np.ndarray, limits: Limits) -> np.ndarray:
        at = np.broadcast_to(at, (len(at), values.shape[1])).copy()
        return censor(curves.cdf(self.curve(values), at), at, limits)


@dataclass(frozen=True)
class Percentiles(Knots):
    """Each value of a case is the quantity at one level of its distribution.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.forms import Percentiles
    >>> form, values = Percentiles((10.0, 50.0, 90.0)), np.array([[2.0], [5.0], [9.0]])
    >>> form.cdf(values, np.array([[5.0], [9.0]]), (-np.inf, np.inf)).round(2).tolist()
    [[0.5], [0.9]]
    """

    #: In per cent, rising.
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
    """Each value of a case is the probability of being on one side of a threshold.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.forms import Probabilities
    >>> form, values = Probabilities.of_event([0, 5, 10], "above"), np.array([[0.9], [0.5], [0.1]])
    >>> form.relation, form.quantiles(values, [0.5], (-np.inf, np.inf)).round(2).tolist()
    ('greater_than', [[5.0]])
    """

    #: In the quantity's units, rising.
    thresholds: tuple[float, ...]
    #: Of the quantity to the threshold: "greater_than" or "less_than", perhaps followed by "_or_equal_to".
    relation: str = "greater_than"
    kind = "probabilities"

    @property
    def size(self) -> int:
        return len(self.thresholds)

    @classmethod
    def of_event(cls, thresholds: Iterable[float], event: str) -> Self:
        """Make the form for an event.

        Parameters
        ----------
        thresholds
            In the quantity's units, rising.
        event
            Being "above", "at-or-above", "below" or "at-or-below" each threshold.

        Returns
        -------
        The form, with its thresholds as float32 would store them.
        """
        if event not in _EVENTS:
            raise unknown("event", event, _EVENTS)
        return cls(as_stored(list(thresholds)), _EVENTS[event])

    @property
    def event(self) -> str:
        """The relation in ppframe's words: "above", "at-or-above", "below" or "at-or-below"."""
        return list(_EVENTS)[RELATIONS.index(self.relation)]

    @property
    def side(self) -> str:
        """Whether the event is "above" or "below" the threshold, with or without the threshold itself."""
        return "above" if self.relation.startswith("greater") else "below"

    @property
    def edges(self) -> np.ndarray:
        """Where the distribution function is to be read: X < t and X ≥ t divide just below t."""
        thresholds = np.array(self.thresholds)[:, None]
        if self.relation in (_EVENTS["at-or-above"], _EVENTS["below"]):
            return np.nextafter(thresholds, -np.inf)
        return thresholds

    def knots(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (np.abs(values - 0.5) > 0.501).any():
            worst = values.flat[np.nanargmax(np.abs(values - 0.5))]
            raise InputError(f"probabilities must lie between 0 and 1, but one is {worst:g}")
        return self.edges, np.clip(1 - values if self.side == "above" else values, 0, 1)

    def confined(self, values: np.ndarray, limits: Limits) -> np.ndarray:
        return np.clip(values, 0, 1)

    def rescaled(self, factor: float, offset: float) -> Self:
        return replace(self, thresholds=as_stored(in_other_units(np.array(self.thresholds), factor, offset)))

    def rescale(self, values: np.ndarray, factor: float, offset: float) -> np.ndarray:
        return values

    def __str__(self) -> str:
        kind = "probabilities" if self.side == "above" else "probabilities-below"
        return f"{kind}:{','.join(map(shortest, self.thresholds))}"
