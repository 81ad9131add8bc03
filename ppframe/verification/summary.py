"""The figures that a verification found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ppframe.verification.figures import Figures, penalty

if TYPE_CHECKING:
    from ppframe.cubes.cases import Cases
    from ppframe.interfaces import Scorer
    from ppframe.verification.groups import Groups
    from ppframe.verification.totals import Totals


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """Figures by forecast and by name. NAME_low and NAME_high bound the 95% interval of the figure NAME."""

    #: The scorer, with any options that it settled from the data.
    scorer: Scorer
    #: Over every case: a number, or a list with one for each bin.
    overall: dict[str, dict[str, Any]]
    #: The same as arrays, with the groups first.
    by_group: dict[str, Figures]
    #: The name of the forecast that the others' skill is measured against.
    reference: str | None
    #: What the cases are grouped by, if anything.
    by: str | None
    #: The label of each group, such as its lead in hours.
    groups: list[Any]
    #: How many cases were scored: those that every forecast has.
    cases: int
    #: How many of them are in each group.
    cases_by_group: np.ndarray
    #: How many of the first forecast's scored cases each forecast lacks. They count for none.
    lost: dict[str, int]
    #: Runs in each block of the overall intervals and tests; 0 if there are none.
    block_length: int
    #: The quantity, times and points that were scored.
    subject: Cases = field(repr=False)
    #: Why the figures flatter the forecasts, if they do.
    caveat: str | None = None

    @classmethod
    def of(
        cls,
        scorer: Scorer,
        figures: dict[str, Figures],
        reference: str | None,
        groups: Groups,
        totals: Totals,
        blocks: np.ndarray,
        terms: Cases,
    ) -> Self:
        cases = totals.cases.sum(axis=0)
        return cls(
            scorer=scorer,
            overall={who: {name: a[..., 0].tolist() for name, a in each.items()} for who, each in figures.items()},
            by_group={who: {name: a[..., 1:].T for name, a in each.items()} for who, each in figures.items()},
            reference=reference,
            by=groups.by,
            groups=groups.labels,
            cases=int(cases[0]),
            cases_by_group=cases[1:],
            lost=dict(zip(figures, totals.lost, strict=True)),
            block_length=int(blocks[0]),
            subject=replace(terms, values=None),
        )

    @property
    def figure(self) -> str:
        """The name of the main figure."""
        return next(iter(next(iter(self.overall.values()))))

    @property
    def value(self) -> float:
        """The main figure of the first forecast."""
        return next(iter(self.overall.values()))[self.figure]

    @property
    def rivals(self) -> list[str]:
        """The forecasts other than the reference."""
        return [name for name in self.overall if name != self.reference]

    @property
    def ranking(self) -> list[str]:
        """The forecasts, best first."""
        names = list(self.overall)
        main_figures = [{self.figure: np.array(self.overall[name][self.figure])} for name in names]
        penalties = [penalty(self.scorer, each) for each in main_figures]
        return [names[place] for place in np.argsort(penalties, kind="stable")]

    def has(self, figure: str) -> bool:
        return any(figure in figures for figures in self.overall.values())

    def in_order(self, names: Sequence[str]) -> Self:
        """The same, with these forecasts listed first."""
        order = dict.fromkeys([*names, *self.overall])
        overall = {name: self.overall[name] for name in order}
        by_group = {name: self.by_group[name] for name in order}
        return replace(self, overall=overall, by_group=by_group)
