"""Numbers and names as people read them."""

import inspect
import math
import re
from typing import Any

from ppframe.verification.exports import units_of_figure
from ppframe.verification.figures import HIGH, LOW, SKILL
from ppframe.verification.summary import Summary


def number(value: float, figure: str, digits: int = 5) -> str:
    if math.isnan(value):
        return "-"
    if figure == SKILL:
        return f"{value:.1%}"
    if figure.startswith("p_"):
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:#.{digits}g}"


def span(figures: dict[str, Any], figure: str, digits: int = 4) -> str:
    """A figure's interval; empty if it has none."""
    low, high = (figures.get(figure + end, math.nan) for end in (LOW, HIGH))
    return "" if math.isnan(low) else f"{number(low, figure, digits)} to {number(high, figure, digits)}"


def label(group: Any, by: str | None) -> str:
    text = f"{group:g}" if isinstance(group, float) else str(group)
    return f"{text} h" if by == "lead" else text


def title_of(result: Summary) -> str:
    """The name of the main figure, or the first phrase of the scorer's summary if that is the scorer's own."""
    if result.figure != result.scorer.name:
        return result.figure.replace("_", " ").capitalize()
    return re.split(r"[,:;.\n]", inspect.cleandoc(result.scorer.__doc__ or result.scorer.name))[0]


def aim_of(result: Summary) -> str:
    """What the scorer's summary says after that phrase, and what its options make it about."""
    summary = inspect.cleandoc(result.scorer.__doc__ or "").partition("\n")[0]
    rest = summary.removeprefix(title_of(result)).strip(" ,:;.")
    return "; ".join(filter(None, [rest, getattr(result.scorer, "subject", "")]))


def units_text(result: Summary, figure: str) -> str:
    units = units_of_figure(result, figure)
    return "" if units.is_unknown() or units.is_no_unit() or units == "1" else str(units)
