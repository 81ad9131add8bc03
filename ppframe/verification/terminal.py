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
    parts = [*_bins(result), _summary(result, heading), "\n".join(_notes(result))]
    return "\n\n".join(part for part in parts if part)


def _summary(result: Summary, heading: str) -> str:
    """A row for each group and forecast, and then one for each forecast over all cases."""
    has_interval = _columns(result)
    shows_forecast = len(result.overall) > 1
    shows_group = bool(result.by) or not shows_forecast

    def labels(who: str, group: str) -> list[str]:
        if not shows_forecast:
            return [group]
        return [who, group] if shows_group else [who]

    def row(who: str, group: str, figures: dict[str, Any], cases: int) -> list[str]:
        cells = labels(who, group)
        for name in has_interval:
            cells.append(number(figures[name], name) if name in figures else "")
            if has_interval[name]:
                cells.append(span(figures, name))
        return [*cells, str(cases)]

    titles = labels(heading, result.by or "")
    label_columns = len(titles)
    for name in has_interval:
        titles += [name, "95% interval"] if has_interval[name] else [name]
    rows = [[*titles, "cases"]]
    listed_groups = result.groups if len(result.groups) <= MOST_GROUPS else []
    for place, group in enumerate(listed_groups):
        for who, figures in result.by_group.items():
            own = {name: values[place] for name, values in figures.items()}
            rows.append(row(who, label(group, result.by), own, result.cases_by_group[place]))
    rows += [row(who, "all", figures, result.cases) for who, figures in result.overall.items()]
    return _aligned(rows, left=label_columns)


def _columns(result: Summary) -> dict[str, bool]:
    """The names of the figures that get a column, each with whether its interval gets one too."""
    every_figure: dict[str, Any] = {}
    for figures in result.overall.values():
        every_figure |= figures
    columns = {}
    for name, value in every_figure.items():
        if np.ndim(value) or name.endswith((LOW, HIGH)):
            continue
        if name == DIFFERENCE and SKILL in every_figure:
            continue
        if name in TESTS and not result.block_length:
            continue
        is_main = name in (result.figure, SKILL, DIFFERENCE)
        columns[name] = is_main and name + LOW in every_figure and result.block_length > 0
    return columns


def _bins(result: Summary) -> Iterator[str]:
    """A table for each forecast that has figures by bin."""
    for who, figures in result.overall.items():
        names = [name for name in figures if np.ndim(figures[name]) and not name.endswith((LOW, HIGH))]
        if not names:
            continue
        heading = f"{who}: bin" if len(result.overall) > 1 else "bin"
        rows = [[heading, *names]]
        for index in range(len(figures[names[0]])):
            cells = [number(figures[name][index], name, 4) for name in names]
            rows.append([str(index + 1), *cells])
        yield _aligned(rows, left=1)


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
    """The first `left` columns are aligned on the left, and the others on the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [cell.ljust(widths[k]) if k < left else cell.rjust(widths[k]) for k, cell in enumerate(row)]
        lines.append("   ".join(cells))
    return "\n".join(lines)
