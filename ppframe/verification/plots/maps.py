"""Skill from point to point."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import PercentFormatter

from ppframe.cubes.axes import Axes, Placed, spread
from ppframe.cubes.points import HORIZONTAL_PAIRS
from ppframe.errors import InputError, unknown
from ppframe.verification.figures import DIFFERENCE, SKILL
from ppframe.verification.groups import groups_of
from ppframe.verification.plots.style import GREY, INK, Plot, panels, styled
from ppframe.verification.results import Verification
from ppframe.verification.wording import number, units_text

#: Up to this many sites are named, in a chart beside the map or in its place; fewer on the map itself.
MOST_NAMED, MOST_LABELLED = 25, 12


@styled()
def skill_map(result: Verification, forecast: str | None = None) -> Plot:
    """The skill at each point, of the named forecast or of the last. A score without skill shows its difference."""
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

    place = _horizontal(axes)
    named = isinstance(result.groups[0], str) and len(values) <= MOST_NAMED
    figure, (first, *others) = panels(1 + bool(place and named), 4.4)
    first.set_title(f"{name.capitalize()} of {forecast} against {result.reference}")
    style = PercentFormatter(1, decimals=0 if reach > 0.05 else None) if name == SKILL else None
    if place:
        x, y = _draw_map(first, axes, place, values, scale)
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


def _horizontal(axes: Axes) -> tuple[Placed, Placed] | None:
    """The coordinates to draw along y and x: a grid's own before any others."""
    pairs = [(y, x) for y, x in (map(axes.find, names) for names in HORIZONTAL_PAIRS) if y and x]
    pairs = [(y, x) for y, x in pairs if all(np.isfinite(_numbers(each)).any() for each in (y, x))]
    return min(pairs, key=lambda pair: len(pair[0].dims), default=None)


def _numbers(placed: Placed) -> np.ndarray:
    return np.ma.filled(placed.coord.points.astype(float), np.nan)


def _draw_map(
    panel: Any, axes: Axes, place: tuple[Placed, Placed], values: np.ndarray, scale: ScalarMappable
) -> tuple[np.ndarray, np.ndarray]:
    """Returns where each point was put."""
    y, x = (spread(_numbers(placed), placed.dims, axes.shape) for placed in place)
    if on_sphere := place[1].coord.name().endswith("longitude"):
        # Whichever of 0 to 360 and −180 to 180 keeps the region in one piece.
        x = min((x + 180) % 360 - 180, x % 360, key=lambda each: round(np.nanmax(each) - np.nanmin(each), 3))
        panel.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
    else:
        x, y, units = (x / 1000, y / 1000, "km") if place[1].coord.units == "m" else (x, y, place[1].coord.units)
        panel.set(xlabel=f"x ({units})", ylabel=f"y ({units})")
    colouring = {"cmap": scale.cmap, "norm": scale.norm, "rasterized": values.size > 2000}
    if sorted([*place[0].dims, *place[1].dims]) == [0, 1] and len(axes.shape) == 2 and min(axes.shape) > 1:
        x, y, field = (a.transpose(*place[0].dims, *place[1].dims) for a in (x, y, values.reshape(axes.shape)))
        order = np.argsort(x[0])
        panel.pcolormesh(x[0, order], y[:, 0], field[:, order], **colouring | {"rasterized": True})
        panel.grid(False)
    else:
        size = np.clip(18_000 / values.size, 3, 170)
        panel.scatter(x.ravel(), y.ravel(), size, values, edgecolors=INK, linewidths=0.3 * (size > 5), **colouring)
        panel.margins(0.15 if values.size <= MOST_NAMED else 0.03)
    stretch = 1 / max(np.cos(np.radians(np.nanmean(y))), 0.2) if on_sphere else 1
    panel.set_aspect(stretch, adjustable="datalim" if panel.collections[0].get_array().ndim == 1 else "box")
    return x.ravel(), y.ravel()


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
