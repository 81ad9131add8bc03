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

#: Of each forecast, alone and beside another.
_MOST_PANELS, _MOST_IN_A_ROW = 12, 4


def maps(forecasts: Mapping[str, Cases], truth: Cases | None) -> Plot:
    """A panel for each of the forecasts' values and one for the truth, on one scale. They have the same single time."""
    first = next(iter(forecasts.values()))
    place, is_chance = _geography_of(first), first.form.kind == "probabilities"
    most = _MOST_PANELS - (truth is not None) if len(forecasts) == 1 else _MOST_IN_A_ROW
    titles, fields = [], []
    for name, cases in forecasts.items():
        size = cases.form.size
        names = [""] if size == 1 and cases.form.kind == "members" else value_names(cases)
        rows = np.arange(min(size, most)) if cases.form.kind == "members" else _evenly(size, most)
        name = with_passthrough(name * (len(forecasts) > 1), None if cases.status is None else np.asarray(cases.status))
        titles.append([_panel_title(name, names[row]) for row in rows])
        fields += [cases.values[0, row] for row in rows]
    counts = [len(each) for each in titles]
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
        titles.append([f"Truth, {value_names(first)[shown]}" if is_chance else "Truth"])
        fields.append(outcomes(first.form, observed)[shown] if is_chance else observed)

    # Several forecasts have a row each, unless all fits in one.
    in_rows = len(forecasts) > 1 and len(fields) > _MOST_IN_A_ROW
    across = (
        max(counts) + (len(titles) > len(counts))
        if in_rows
        else math.ceil(len(fields) / math.ceil(len(fields) / _MOST_IN_A_ROW))
    )
    slots = [row * across + column for row, count in enumerate(counts) for column in range(count)]
    slots = [*slots, across - 1][: len(fields)] if in_rows else list(range(len(fields)))
    down, width = max(slots) // across + 1, min((WIDTH - 1.6) / across, 5 / place.aspect)
    figure = Plot(
        figsize=(max(across * width + 1.6, 7), down * (width * place.aspect + 0.3) + 1.0), layout="compressed"
    )
    axes = figure.subplots(down, across, squeeze=False, sharex=True, sharey=True).ravel()
    scale = _scale_for(np.array(fields), first.quantity, is_chance)
    for slot, title, field in zip(slots, (title for each in titles for title in each), fields, strict=True):
        place.draw(panel := axes[slot], field, scale, width / 5)
        panel.set_title(title, fontsize=9.5)
        panel.xaxis.set_major_locator(MaxNLocator(max(3, int(1.5 * width)), steps=[1, 2, 5, 10]))
        panel.set(xlabel="", ylabel="")
    for slot in set(range(len(axes))) - set(slots):
        axes[slot].set_visible(False)
    figure.supxlabel(place.labels[0], fontsize=10)
    figure.supylabel(place.labels[1], fontsize=10)
    beyond = np.nanmin(fields) < scale.norm.vmin, np.nanmax(fields) > scale.norm.vmax
    extend = ("neither", "min", "max", "both")[beyond[0] + 2 * beyond[1]]
    label, style = ("Probability", PercentFormatter(1)) if is_chance else (units_of(first.quantity), None)
    figure.colorbar(scale, ax=list(axes), label=label, format=style, extend=extend, aspect=30, pad=0.02)
    figure.suptitle(_title(first, min(counts)), x=0.01, ha="left", fontsize=11)
    return figure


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
    times, size = cases.times, cases.form.size
    period = f" over {_length(times.period[0])}" if times.period[0] > 0 else ""
    some = f"; {shown} of {size} {cases.form.kind}" * (shown < size)
    when = f"{minute(times, times.run[0])} + {_length(times.lead[0])}"
    return f"{name_of(cases.quantity)}{period}, {when}{some}"


def _length(seconds: int) -> str:
    return f"{seconds / DAY:g} days" if seconds > 16 * DAY else f"{seconds / 3600:g} h"


def _scale_for(fields: np.ndarray, quantity: Quantity, is_chance: bool) -> ScalarMappable:
    """A few wild points must not wash out the rest. Gaps are grey."""
    low, high = np.nanquantile(fields, [0.002, 0.998] if fields.size > 1000 else [0, 1])
    norm: Normalize
    if is_chance:
        norm, name = BoundaryNorm(np.linspace(0, 1, 11), 256), "PuBu"
    elif quantity.circle:
        norm, name = Normalize(0, quantity.circle), "hsv"
    elif quantity.known and quantity.known.water and low >= 0:
        norm, name = PowerNorm(0.5, 0, high or np.nanmax(fields) or 1), "YlGnBu"
    else:
        is_temperature = quantity.units.is_convertible("K")
        norm, name = Normalize(low, high if high > low else low + 1), "RdYlBu_r" if is_temperature else "viridis_r"
    return ScalarMappable(norm, matplotlib.colormaps[name].with_extremes(bad="#c9ced4"))
