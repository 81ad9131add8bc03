"""Skill from point to point."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import PercentFormatter

from ppframe.errors import InputError, unknown
from ppframe.verification.figures import DIFFERENCE, SKILL
from ppframe.verification.groups import groups_of
from ppframe.verification.plots.geography import Geography
from ppframe.verification.plots.style import GREY, INK, Plot, panels, styled
from ppframe.verification.results import Verification
from ppframe.verification.wording import number, units_text

#: Up to this many sites are named, in a chart beside the map or in its place; fewer on the map itself.
MOST_NAMED, MOST_LABELLED = 25, 12


@styled()
def skill_map(result: Verification, forecast: str | None = None) -> Plot:
    """Draw the skill at each point. A score that has no skill shows its difference from the reference.

    Parameters
    ----------
    result
        A verification by point or by site, with a reference.
    forecast
        The name of the one to show; the last if unset.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble(points=(6, 6))
    >>> result = ppframe.verify("crps", forecast, truth, reference="climatology", by="point")
    >>> skill_map(result).axes[0].get_title("left")
    'Skill of forecast against climatology'
    """
    if result.by not in ("point", "site") or result.reference is None:
        raise InputError("a map of skill needs a verification by point, with a reference")
    if (forecast := forecast or result.rivals[-1]) not in result.rivals:
        raise unknown("forecast", forecast, result.rivals)
    name, axes = SKILL if result.has(SKILL) else DIFFERENCE, result.subject.points.axes
    group = groups_of(result.subject, result.by).of_case[0]
    values = result.by_group[forecast][name][group]
    sizes = np.abs(values[np.isfinite(values)])
    # A few wild points must not wash out the rest.
    reach = float(np.quantile(sizes, 0.98, method="higher")) if sizes.any() else 1.0
    reach = min(reach, 1.0) if name == SKILL else reach
    scale = ScalarMappable(Normalize(-reach, reach), "RdBu" if name == SKILL else "PuOr")

    place = Geography.of(axes)
    named = isinstance(result.groups[0], str) and len(values) <= MOST_NAMED
    figure, (first, *others) = panels(1 + bool(place and named), 4.4)
    first.set_title(f"{name.capitalize()} of {forecast} against {result.reference}")
    style = PercentFormatter(1, decimals=0 if reach > 0.05 else None) if name == SKILL else None
    if place:
        place.draw(first, values, scale)
        x, y = place.x.ravel(), place.y.ravel()
        for site in range(len(values) if named and len(values) <= MOST_LABELLED else 0):
            text = _shortened(result.groups[group[site]])
            first.annotate(text, (x[site], y[site]), (0, 8), textcoords="offset points", ha="center", fontsize=8)
        beyond = "both" if (sizes > reach).any() else "neither"
        key = first.inset_axes([1.03, 0.05, 0.03, 0.9])
        figure.colorbar(scale, cax=key, format=style, extend=beyond, label=units_text(result, name))
    if named:
        _draw_sites((others or [first])[0], np.array(result.groups)[group], values, scale, name)
    elif not place:
        first.hist(values[np.isfinite(values)], 40, color=GREY)
        first.set(xlabel=name.capitalize(), ylabel="Points")
    return figure


def _shortened(name: str) -> str:
    return name if len(name) <= 24 else f"{name[:23]}…"


def _draw_sites(panel: Any, names: np.ndarray, values: np.ndarray, scale: ScalarMappable, figure: str) -> None:
    known = np.flatnonzero(np.isfinite(values))
    order = known[np.argsort(values[known])]
    colours = scale.to_rgba(values[order])
    bars = panel.barh(range(len(order)), values[order], 0.7, color=colours, edgecolor=INK, linewidth=0.3)
    panel.bar_label(bars, [number(value, figure, 3) for value in values[order]], padding=3, fontsize=9)
    panel.set_yticks(range(len(order)), list(map(_shortened, names[order])))
    panel.axvline(0, color=INK, linewidth=0.8)
    panel.set(xticks=[], ylim=(len(order) / 2 - 0.5 + side * max(len(order), 8) / 2 for side in (-1, 1)))
    panel.margins(x=0.2)
    panel.grid(False)
    panel.spines[["bottom", "left"]].set_visible(False)
