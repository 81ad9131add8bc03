"""A verification as a table of text."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ppframe.verification.figures import DIFFERENCE, HIGH, LOW, SKILL, TESTS
from ppframe.verification.summary import Summary
from ppframe.verification.uncertainty import FEWEST_BLOCKS
from ppframe.verification.wording import label, number, span

#: A grid has too many points to list.
MOST_GROUPS = 5000


def as_text(result: Summary, heading: str = "forecast") -> str:
    """`heading` stands above the forecasts' names."""
    return "\n\n".join(filter(None, [*_bins(result), _summary(result, heading), "\n".join(_notes(result))]))


def _summary(result: Summary, heading: str) -> str:
    every = {name: value for figures in result.overall.values() for name, value in figures.items()}
    hidden = (DIFFERENCE,) if SKILL in every else ()
    names = [n for n, value in every.items() if np.ndim(value) == 0 and not n.endswith((LOW, HIGH)) and n not in hidden]
    with_span = [
        n for n in names if n in (result.figure, SKILL, DIFFERENCE) and n + LOW in every and result.block_length
    ]
    names = [name for name in names if result.block_length or name not in TESTS]
    several, listed = len(result.overall) > 1, len(result.groups) <= MOST_GROUPS

    def row(who: str, group: str, figures: dict[str, Any], cases: int) -> list[str]:
        cells = [who] * several + [group] * (bool(result.by) or not several)
        for name in names:
            cells += [number(figures[name], name) if name in figures else ""]
            cells += [span(figures, name)] * (name in with_span)
        return [*cells, str(cases)]

    titles = [title for name in names for title in [name] + ["95% interval"] * (name in with_span)]
    rows = [[heading] * several + [result.by or ""] * (bool(result.by) or not several) + [*titles, "cases"]]
    for place, group in enumerate(result.groups if listed else []):
        for who, figures in result.by_group.items():
            own = {name: values[place] for name, values in figures.items()}
            rows.append(row(who, label(group, result.by), own, result.cases_by_group[place]))
    rows += [row(who, "all", figures, result.cases) for who, figures in result.overall.items()]
    return _aligned(rows, left=len(rows[0]) - len(titles) - 1)


def _bins(result: Summary) -> Iterator[str]:
    for who, figures in result.overall.items():
        binned = {n: value for n, value in figures.items() if np.ndim(value) and not n.endswith((LOW, HIGH))}
        if binned:
            rows = [
                [str(place), *(number(value, name, 4) for name, value in zip(binned, values, strict=True))]
                for place, values in enumerate(zip(*binned.values(), strict=True), 1)
            ]
            yield _aligned([[f"{who}: bin" if len(result.overall) > 1 else "bin", *binned], *rows], left=1)


def _notes(result: Summary) -> Iterator[str]:
    for who, lost in result.lost.items():
        if lost:
            yield f"In {who}, {lost} more had no forecast or no score; those cases count for none."
    if result.figure + LOW in next(iter(result.overall.values())) and not result.block_length:
        yield f"Too few runs for intervals and tests, which need {FEWEST_BLOCKS} independent blocks of them."
    if result.caveat:
        yield f"Note that {result.caveat}."
    if len(result.groups) > MOST_GROUPS:
        yield f"The {len(result.groups)} groups are too many to list; save them with --summary."


def _aligned(rows: Sequence[Sequence[str]], left: int) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "   ".join(cell.ljust(widths[k]) if k < left else cell.rjust(widths[k]) for k, cell in enumerate(row))
        for row in rows
    )
