"""What a method is given of its model."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppframe.execution.staging import Index, as_slice


@dataclass(frozen=True, eq=False)
class Coefficients(Mapping[str, np.ndarray]):
    """Each coefficient by name, with the cases of a block last. They are gathered only when asked for.

    Examples
    --------
    >>> import numpy as np, ppframe
    >>> coefficients = ppframe.Coefficients({"bias": np.array([0.5, -1.0])}, index=np.array([1, 1, 0]))
    >>> coefficients["bias"].tolist()
    [-1.0, -1.0, 0.5]
    >>> [(cases.tolist(), float(own["bias"])) for cases, own in coefficients.by_fit()]
    [([2], 0.5), ([0, 1], -1.0)]
    """

    #: For kernels that look up large coefficients themselves: each with all fits along its last axis.
    tables: Mapping[str, np.ndarray]
    #: Which of those fits is each case's.
    index: np.ndarray

    def __getitem__(self, name: str) -> np.ndarray:
        table = self.tables[name]
        if table.shape[-1] == 1:
            return table.repeat(len(self.index), -1)
        return table[..., self._span].copy() if isinstance(self._span, slice) else table.take(self.index, -1)

    @cached_property
    def _span(self) -> Index:
        return as_slice(self.index)

    def pick(self, name: str, first: np.ndarray) -> np.ndarray:
        """Give each case only one entry along a coefficient's first axis.

        Parameters
        ----------
        name
            The coefficient.
        first
            Each case's entry. A negative one counts from the end.

        Returns
        -------
        The coefficient without that axis, with the cases last.
        """
        table = self.tables[name]
        entry_size = table[0].size
        fits = table.shape[-1]
        entry = np.where(first < 0, first + len(table), first).astype(np.intp)
        # Positions in the flattened table: where each case's first value is, and how far on its others are.
        starts = entry * entry_size + self.index
        offsets = np.arange(0, entry_size, fits).reshape(*table.shape[1:-1], 1)
        return table.take(offsets + starts)

    def by_fit(self) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        """For each fit that has cases in the block: those cases, and its coefficients without an axis of points."""
        order = np.argsort(self.index, kind="stable")
        fits, starts = np.unique(self.index[order], return_index=True)
        for fit, cases in zip(fits, np.split(order, starts[1:]), strict=True):
            own = {name: each[fit] if each.dtype == object else each[..., fit] for name, each in self.tables.items()}
            if all(each is not None for each in own.values()):
                yield cases, own

    def joined(self, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Lay a listed coefficient's arrays end to end, for a kernel.

        Parameters
        ----------
        name
            A coefficient that `estimate` gave as a list.

        Returns
        -------
        The joined array, where each case's part starts, and where it stops.
        """
        fits, which = np.unique(self.index, return_inverse=True)
        arrays = self.tables[name][fits]
        lengths = np.array([0 if each is None else len(each) for each in arrays])
        stops = np.cumsum(lengths)
        present = [each for each in arrays if each is not None]
        joined = np.concatenate(present) if present else np.empty(0)
        starts = stops - lengths
        return joined, starts[which], stops[which]

    def __contains__(self, name: object) -> bool:
        return name in self.tables

    def __iter__(self) -> Iterator[str]:
        return iter(self.tables)

    def __len__(self) -> int:
        return len(self.tables)
