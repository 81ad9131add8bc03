"""An ensemble."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ppframe.forms.base import Form, Limits, clip
from ppframe.numerics.ensembles import mean_and_count, mean_and_variance, order_statistics, share_up_to
from ppframe.numerics.sorting import in_order


@dataclass(frozen=True)
class Members(Form):
    """An ensemble: each value of a case is one member.

    Examples
    --------
    >>> from ppframe.forms import Members
    >>> form = Members((0, 1, 2), names=("ECMWF_01", "ECMWF_02", "UKMO_01"))
    >>> {name: rows.tolist() for name, rows in form.systems.items()}
    {'ECMWF': [0, 1], 'UKMO': [2]}
    """

    #: The realization of each member.
    numbers: tuple[int, ...]
    #: Their columns in a table, if they came from one.
    names: tuple[str, ...] | None = None
    kind = "members"
    reads_stored = True

    @classmethod
    def counted(cls, size: int) -> Self:
        return cls(tuple(range(size)))

    @classmethod
    def named(cls, names: Sequence[str]) -> Self:
        """Numbered as their names are, if those all end in different numbers."""
        endings = [re.search(r"\d{1,9}$", name) for name in names]
        numbers = tuple(int(ending[0]) for ending in endings if ending)
        if len(set(numbers)) != len(names):
            numbers = tuple(range(len(names)))
        return cls(numbers, tuple(names))

    @property
    def size(self) -> int:
        return len(self.numbers)

    @property
    def labels(self) -> tuple[str, ...]:
        """What tells one member from another."""
        return self.names or tuple(f"member_{number}" for number in self.numbers)

    @property
    def systems(self) -> dict[str, np.ndarray]:
        """The rows of each system's members, by its name. Members named like ECMF_07 are of the system ECMF."""
        matches = [re.fullmatch(r"(.+)_\d+", label) for label in self.labels]
        names = [match[1] if match else "" for match in matches]
        return {name: np.flatnonzero(np.array(names) == name) for name in sorted(set(names))}

    def groups(self, by: str) -> dict[str, np.ndarray]:
        """Group the members, in an order that no file can change.

        Parameters
        ----------
        by
            "systems" for a group of each system, or "members" for one of each member.

        Returns
        -------
        The rows of each group, by its name.
        """
        if by == "systems":
            return self.systems
        order = np.argsort(self.names or self.numbers)
        return {self.labels[row]: np.array([row]) for row in order}

    def locate(self, wanted: "Members") -> np.ndarray:
        """Where each of the wanted members is among these, or -1."""
        position = {label.casefold(): row for row, label in enumerate(self.labels)}
        return np.array([position.get(label.casefold(), -1) for label in wanted.labels])

    def _quantiles(self, values: np.ndarray, levels: np.ndarray, limits: Limits) -> np.ndarray:
        return clip(order_statistics(in_order(values), levels, 0.0), limits)

    def sample(self, values: np.ndarray, size: int, limits: Limits) -> np.ndarray:
        """Takes the members for evenly spaced quantiles, so that a sample of the same size is the members."""
        levels = np.arange(1, size + 1)[:, None] / (size + 1)
        return clip(order_statistics(in_order(values), levels, 1.0), limits)

    def cdf(self, values: np.ndarray, at: np.ndarray, limits: Limits) -> np.ndarray:
        by_case = np.array(at, np.float64, order="C").reshape(len(at), -1)
        lowest, highest = limits
        return share_up_to(values, by_case, float(lowest), float(highest))

    def mean(self, values: np.ndarray, limits: Limits) -> np.ndarray:
        return mean_and_count(values)[0]

    def moments(self, values: np.ndarray, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
        return mean_and_variance(values)
