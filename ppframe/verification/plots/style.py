"""The look that the figures share."""

import io
import itertools
import math
from collections.abc import Iterable
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ppframe.errors import InputError
from ppframe.verification.results import Verification

WIDTH = 9.6
GREY, INK = "#858c96", "#1d2733"
# Told apart with any colour vision (Okabe and Ito 2008).
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_SETTINGS = {
    "font.size": 10,
    "text.parse_math": False,  # a site may be called $1$
    "text.color": INK,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titley": 1.0,  # spares a search for what a title must clear
    "axes.labelcolor": INK,
    "axes.edgecolor": "#aab1ba",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e9ecef",
    "xtick.color": "#56606c",
    "ytick.color": "#56606c",
    "legend.frameon": False,
}


class Plot(Figure):
    """Shows itself in a notebook without pyplot, whose global state a report should not touch."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def styled() -> Any:
    """Decorates a function that draws."""
    return matplotlib.rc_context(_SETTINGS)


def panels(count: int, height: float, *, across: int = 4, **sharing: Any) -> tuple[Plot, list[Any]]:
    """A figure with that many axes, in rows of the given height."""
    rows = math.ceil(count / across)
    figure = Plot(figsize=(WIDTH, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, math.ceil(count / rows), squeeze=False, **sharing).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def colours(names: Iterable[str], reference: str | None) -> dict[str, str]:
    remaining = itertools.cycle(_COLOURS)
    return {name: GREY if name == reference else next(remaining) for name in names}


def add_legend(figure: Plot, axes: Any) -> None:
    """Below the figure, from the lines that were given a `gid`: Matplotlib drops a label that starts with `_`."""
    lines = [line for line in axes.lines if line.get_gid()]
    if len(lines) > 1:
        names = [f" {line.get_gid()}" for line in lines]
        figure.legend(lines, names, loc="outside lower center", ncols=min(len(lines), 5), handletextpad=0.3)


def require_figure(result: Verification, figure: str, what: str) -> None:
    if not result.has(figure):
        raise InputError(f"{result.scorer.name} does not give {what}")
