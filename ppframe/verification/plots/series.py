"""Lines: a score from group to group, and a predictand's response curves."""

from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ppframe.errors import InputError
from ppframe.models.response import Response
from ppframe.verification.figures import DIFFERENCE, HIGH, LOW, SKILL
from ppframe.verification.plots.style import GREY, Plot, add_legend, colours, panels, styled
from ppframe.verification.results import Verification
from ppframe.verification.wording import label, title_of, units_text

#: The figure has no more colours than this.
_MOST_NAMED_CURVES = 8


@styled()
def scores(result: Verification, forecast: str | None = None) -> Plot:
    """Draw the main figure of each group, such as each lead, and beside it any skill.

    Parameters
    ----------
    result
        A verification by some group.
    forecast
        The one that gets a band for its intervals, beside the reference; the last if unset. More would hide each other.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble(leads=(6, 12, 18))
    >>> scores(ppframe.verify("crps", forecast, truth, by="lead")).axes[0].lines[0].get_xdata().tolist()
    [6.0, 12.0, 18.0]
    """
    if not result.by:
        raise InputError("there are no groups to draw; verify by lead, for instance")
    relative = [name for name in (SKILL, DIFFERENCE) if result.has(name)][:1]
    figure, axes = panels(1 + len(relative), 3.6, sharex=True)
    titles = [title_of(result), *(f"{name.capitalize()} against {result.reference}" for name in relative)]
    for panel, name, title in zip(axes, [result.figure, *relative], titles, strict=True):
        _draw(panel, result, name, banded=(result.reference, forecast or result.rivals[-1]))
        panel.set(title=title, ylabel=units_text(result, name))
        if name == SKILL:
            panel.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{round(100 * share, 6):g}%"))
        if name != result.figure:
            panel.axhline(0, color=GREY, linewidth=1.2)
        elif 0 < panel.dataLim.y0 < np.inf:
            panel.set_ylim(0, 1.05 * panel.dataLim.y1)
    add_legend(figure, axes[0])
    return figure


def _draw(panel: Any, result: Verification, name: str, banded: tuple[str | None, str]) -> None:
    count = len(result.groups)
    places = np.array(result.groups if result.by == "lead" else range(count), float)
    in_order = result.by in ("lead", "run") and count > 1
    for number, (who, colour) in enumerate(colours(result.by_group, result.reference).items()):
        if name not in (figures := result.by_group[who]):
            continue
        values, bounds = figures[name], [figures[name + end] for end in (LOW, HIGH) if name + end in figures]
        if in_order:
            panel.plot(places, values, color=colour, marker="o" if count < 20 else "", markersize=4, gid=who)
            if bounds and who in banded:
                panel.fill_between(places, *bounds, color=colour, alpha=0.15, linewidth=0)
        else:
            beside = places + 0.4 * ((number + 0.5) / len(result.by_group) - 0.5)
            panel.plot(beside, values, "o", color=colour, gid=who)
            if bounds:
                panel.vlines(beside, *bounds, color=colour)
    if result.by == "lead":
        panel.xaxis.set_major_locator(MaxNLocator(9, steps=[1, 1.2, 2.4, 3, 6, 10], integer=bool(np.ptp(places) > 3)))
        panel.set_xlabel("Lead (h)")
        return
    names = [label(group, result.by) for group in result.groups]
    if result.by == "run":
        dates = [name.partition("T")[0] for name in names]
        names = dates if len(set(dates)) == count else [name[:-4].replace("T", " ") for name in names]
    panel.xaxis.set_major_locator(MaxNLocator(max(2, 45 // max(map(len, names))), integer=True, min_n_ticks=1))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda at, _: names[int(at)] if 0 <= at < count else ""))
    panel.set(xlabel=str(result.by).capitalize(), xlim=(-0.5, count - 0.5))


@styled()
def response_curves(response: Response) -> Plot:
    """The predictand against the forecast at each site. Too many to name are drawn in grey."""
    figure, (axes,) = panels(1, 3.6)
    forecast, curves = response.to_draw()
    colour_of = colours(curves, "all sites")
    for name, curve in curves.items():
        if len(curves) <= _MOST_NAMED_CURVES:
            axes.plot(forecast, curve, color=colour_of[name], gid=name)
        else:
            axes.plot(forecast, curve, color=GREY, linewidth=0.6)
    for quantity, set_label in ((response.source, axes.set_xlabel), (response.quantity, axes.set_ylabel)):
        has_units = quantity.units.is_udunits() and quantity.units != "1"
        words = quantity.name.replace("_", " ")
        set_label(f"{words} ({quantity.units})" if has_units else words)
    add_legend(figure, axes)
    return figure
