"""Maps of a forecast at one time."""

import logging
import math
from collections.abc import Mapping

import dask.array as da
import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Normalize, PowerNorm
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ppframe.cubes.cases import Cases
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import DAY
from ppframe.errors import InputError
from ppframe.verification.plots.geography import Geography
from ppframe.verification.plots.labels import (
    minute,
    name_of,
    outcomes,
    units_of,
    value_names,
    warn_of_no_truth,
    with_passthrough,
)
from ppframe.verification.plots.style import WIDTH, Plot

#: The most panels for a forecast that is alone, and for one that is beside another.
_MOST_PANELS = 12
_MOST_IN_A_ROW = 4


def maps(forecasts: Mapping[str, Cases], truth: Cases | None) -> Plot:
    """A panel for each of the forecasts' values and one for the truth, on one scale. They have the same single time."""
    first = next(iter(forecasts.values()))
    place = _geography_of(first)
    is_chance = first.form.kind == "probabilities"
    is_alone = len(forecasts) == 1
    most = _MOST_IN_A_ROW
    if is_alone:
        most = _MOST_PANELS if truth is None else _MOST_PANELS - 1
    titles = []
    fields = []
    counts = []
    for name, cases in forecasts.items():
        size = cases.form.size
        is_members = cases.form.kind == "members"
        names = [""] if size == 1 and is_members else value_names(cases)
        rows = np.arange(min(size, most)) if is_members else _evenly(size, most)
        status = None if cases.status is None else np.asarray(cases.status)
        heading = with_passthrough("" if is_alone else name, status)
        titles += [_panel_title(heading, names[row]) for row in rows]
        fields += [cases.values[0, row] for row in rows]
        counts.append(len(rows))
    *fields, observed = da.compute(*fields, None if truth is None else truth_for(first, truth).values[0, 0])
    if not np.isfinite(fields).any():
        raise InputError(f"it has no values for {first.times.describe(0)}")
    for name, end, count in zip(forecasts, np.cumsum(counts), counts, strict=True):
        if not np.isfinite(fields[end - count : end]).any():
            logging.getLogger("ppframe").warning("%s has no values for %s", name, first.times.describe(0))
    if truth is not None and np.isnan(observed).all():
        warn_of_no_truth(first, truth)
    elif truth is not None:
        shown = _evenly(first.form.size, most)[0]
        titles.append(f"Truth, {value_names(first)[shown]}" if is_chance else "Truth")
        fields.append(outcomes(first.form, observed)[shown] if is_chance else observed)

    across, slots = _arrangement(counts, has_truth=len(fields) > sum(counts))
    down = max(slots) // across + 1
    width = min((WIDTH - 1.6) / across, 5 / place.aspect)
    figure_width = max(across * width + 1.6, 7)
    figure_height = down * (width * place.aspect + 0.3) + 1.0
    figure = Plot(figsize=(figure_width, figure_height), layout="compressed")
    axes = figure.subplots(down, across, squeeze=False, sharex=True, sharey=True).ravel()
    scale = _scale_for(np.array(fields), first.quantity, is_chance)
    for slot, title, field in zip(slots, titles, fields, strict=True):
        panel = axes[slot]
        place.draw(panel, field, scale, width / 5)
        panel.set_title(title, fontsize=9.5)
        panel.xaxis.set_major_locator(MaxNLocator(max(3, int(1.5 * width)), steps=[1, 2, 5, 10]))
        panel.set(xlabel="", ylabel="")
    for slot in set(range(len(axes))) - set(slots):
        axes[slot].set_visible(False)
    figure.supxlabel(place.labels[0], fontsize=10)
    figure.supylabel(place.labels[1], fontsize=10)
    extend = _colourbar_arrows(fields, scale)
    label = "Probability" if is_chance else units_of(first.quantity)
    style = PercentFormatter(1) if is_chance else None
    figure.colorbar(scale, ax=list(axes), label=label, format=style, extend=extend, aspect=30, pad=0.02)
    figure.suptitle(_title(first, min(counts)), x=0.01, ha="left", fontsize=11)
    return figure


def _arrangement(counts: list[int], *, has_truth: bool) -> tuple[int, list[int]]:
    """The number of columns, and each panel's place in reading order. `counts` has the panels of each forecast."""
    panels = sum(counts) + 1 if has_truth else sum(counts)
    if len(counts) == 1 or panels <= _MOST_IN_A_ROW:
        rows = math.ceil(panels / _MOST_IN_A_ROW)
        return math.ceil(panels / rows), list(range(panels))
    # Each forecast has a row, and the truth ends the first.
    across = max(counts) + 1 if has_truth else max(counts)
    slots: list[int] = []
    for row, count in enumerate(counts):
        slots += range(row * across, row * across + count)
    if has_truth:
        slots.append(across - 1)
    return across, slots


def _colourbar_arrows(fields: list[np.ndarray], scale: ScalarMappable) -> str:
    """Matplotlib's word for the ends of the scale that some values lie beyond."""
    is_above = np.nanmax(fields) > scale.norm.vmax
    if np.nanmin(fields) < scale.norm.vmin:
        return "both" if is_above else "min"
    return "max" if is_above else "neither"


def _panel_title(*parts: str) -> str:
    title = ", ".join(filter(None, parts)) or "forecast"
    return title[0].upper() + title[1:]


def _geography_of(cases: Cases) -> Geography:
    if (place := Geography.of(cases.points.axes)) is None:
        raise InputError("its points have no positions, so there is no map of it; draw one site instead")
    if len(cases.points.axes.shape) > 2 or (len(cases.points.axes.shape) > 1 and cases.points.identifiers):
        raise InputError(
            f"a map shows one field, and this is {cases.points}; pick a level, as in --quantity NAME@850hPa"
        )
    return place


def _evenly(size: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, size - 1, min(size, most)).round().astype(int))


def _title(cases: Cases, shown: int) -> str:
    times = cases.times
    size = cases.form.size
    period = f" over {_length(times.period[0])}" if times.period[0] > 0 else ""
    some = f"; {shown} of {size} {cases.form.kind}" if shown < size else ""
    when = f"{minute(times, times.run[0])} + {_length(times.lead[0])}"
    return f"{name_of(cases.quantity)}{period}, {when}{some}"


def _length(seconds: int) -> str:
    return f"{seconds / DAY:g} days" if seconds > 16 * DAY else f"{seconds / 3600:g} h"


def _scale_for(fields: np.ndarray, quantity: Quantity, is_chance: bool) -> ScalarMappable:
    """On a large grid the scale leaves out the few most extreme values. Gaps are grey."""
    low, high = np.nanquantile(fields, [0.002, 0.998] if fields.size > 1000 else [0, 1])
    norm: Normalize
    if is_chance:
        norm = BoundaryNorm(np.linspace(0, 1, 11), 256)
        name = "PuBu"
    elif quantity.circle:
        norm = Normalize(0, quantity.circle)
        name = "hsv"
    elif quantity.known and quantity.known.water and low >= 0:
        norm = PowerNorm(0.5, 0, high or np.nanmax(fields) or 1)
        name = "YlGnBu"
    else:
        is_temperature = quantity.units.is_convertible("K")
        norm = Normalize(low, high if high > low else low + 1)
        name = "RdYlBu_r" if is_temperature else "viridis_r"
    return ScalarMappable(norm, matplotlib.colormaps[name].with_extremes(bad="#c9ced4"))
