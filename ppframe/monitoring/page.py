"""The page that shows the alarms and the time series behind them."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from ppframe.cubes.quantity import UNNAMED
from ppframe.cubes.times import DAY
from ppframe.errors import error_context
from ppframe.io.atomic import replacing
from ppframe.monitoring.record import Record, Sums, ratio
from ppframe.monitoring.results import Alarm, Findings
from ppframe.verification.plots.style import GREY, Plot, colours, panels, styled
from ppframe.verification.report.page import embedded

_BLUE, _RED = colours(["forecast", "alarm"], None).values()
_SMOOTHED_DAYS = 7
_MOST_STATIONS = 12
#: A station's picture starts at least so many days before its alarm.
_DAYS_BEFORE = 20


def write_page(path: Path, record: Record, findings: Findings) -> None:
    at_stations = [each for each in findings.alarms if each.kind in ("stuck", "silent", "wayward")]
    at_stations = [each for each in at_stations if len(each.points) == 1]
    shown = at_stations[:_MOST_STATIONS]
    loaders = [jinja2.PackageLoader(package, ".") for package in (__package__, "ppframe.verification.report")]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders), autoescape=True, undefined=jinja2.StrictUndefined
    )
    name = record.quantity.name
    page = environment.get_template("monitor.html").render(
        findings=findings,
        quantity="a forecast" if name == UNNAMED else name.replace("_", " "),
        network=embedded(network_figure(record, findings.alarms, at_stations)),
        stations=embedded(stations_figure(record, shown)) if shown else None,
        has_bad_stations=bool(at_stations),
        not_shown=len(at_stations) - len(shown),
        smoothed_days=_SMOOTHED_DAYS,
        version=version("ppframe"),
    )
    with error_context(path), replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


@styled()
def network_figure(record: Record, alarms: tuple[Alarm, ...], left_out: list[Alarm]) -> Plot:
    """The daily bias, coverage and score, without the stations that have an alarm, unless all have one."""
    is_used = np.ones(record.sums.cases.shape[1], bool)
    if record.sites is not None and len(left_out) < len(record.sites):
        is_used = ~np.isin(record.sites, [alarm.points[0] for alarm in left_out])
    sums = Sums(*(each[:, is_used].sum(axis=1) for each in record.sums))
    days = record.days // DAY
    kinds = ["bias", "coverage", "skill"] if record.score_name else ["bias", "coverage"]
    figure, all_axes = panels(len(kinds), 2.1, across=1, sharex=True)
    axes = dict(zip(kinds, all_axes, strict=True))

    axes["bias"].set(title="Bias: forecast minus truth", ylabel=record.units_text)
    axes["bias"].axhline(0, color=GREY, linestyle="--", linewidth=1)
    _draw_daily(axes["bias"], days, sums.error, sums.cases, _BLUE)

    wanted = 1 - sums.expected_misses.sum() / max(sums.cases.sum(), 1)
    axes["coverage"].set(title=f"Truths within the {wanted:.0%} interval", ylim=(-0.04, 1.04))
    axes["coverage"].yaxis.set_major_formatter(PercentFormatter(1))
    axes["coverage"].axhline(wanted, color=GREY, linestyle="--", linewidth=1)
    _draw_daily(axes["coverage"], days, sums.cases - sums.misses, sums.cases, _BLUE)

    if record.score_name:
        axes["skill"].set(title=f"{record.score_name.upper()}: lower is better", ylabel=record.units_text)
        _draw_daily(axes["skill"], days, sums.raw_score, sums.raw_cases, GREY, "raw")
        _draw_daily(axes["skill"], days, sums.score, sums.raw_cases, _BLUE, "issued")
        _add_legend(axes["skill"])

    for alarm in alarms:
        if alarm.kind in axes:
            _shade(axes[alarm.kind], record.times.parse(alarm.since) // DAY - 0.5, days[-1] + 0.5)
    _label_dates(all_axes[-1], record)
    return figure


@styled()
def stations_figure(record: Record, alarms: list[Alarm]) -> Plot:
    """The truth and the forecast at each station that has an alarm."""
    assert record.sites is not None
    reports = record.reports
    days = reports.valid / DAY
    figure, all_axes = panels(len(alarms), 2.1, across=1)
    for axes, alarm in zip(all_axes, alarms, strict=True):
        point = record.sites.tolist().index(alarm.points[0])
        since = record.times.parse(alarm.since) / DAY
        is_shown = days >= since - max(days[-1] - since, _DAYS_BEFORE)
        truth = reports.truth[is_shown, point]
        mean = truth + reports.error[is_shown, point]
        axes.plot(days[is_shown], mean, color=_BLUE, linewidth=1.2, label="forecast")
        axes.plot(days[is_shown], truth, ".-", color="black", linewidth=0.8, markersize=4, label="truth")
        axes.set(title=f"{alarm.points[0]}: {alarm.kind}", ylabel=record.units_text)
        _shade(axes, since, days[-1])
        _label_dates(axes, record)
    _add_legend(all_axes[0])
    return figure


def _draw_daily(
    axes: Any, days: np.ndarray, sums: np.ndarray, cases: np.ndarray, colour: str, label: str | None = None
) -> None:
    """A dot for each day, and a line for the mean of the days up to it."""
    window = np.ones(_SMOOTHED_DAYS)
    running = ratio(np.convolve(sums, window), np.convolve(cases, window))[: len(days)]
    axes.plot(days, ratio(sums, cases), ".", color=colour, alpha=0.45, markersize=5)
    axes.plot(days, np.where(cases > 0, running, np.nan), color=colour, linewidth=1.8, label=label)


def _shade(axes: Any, start: float, end: float) -> None:
    axes.axvspan(start, end, color=_RED, alpha=0.14, linewidth=0)


def _add_legend(axes: Any) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, borderaxespad=0)


def _label_dates(axes: Any, record: Record) -> None:
    """Matplotlib's own dates know only the standard calendar."""
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda day, _: record.times.text(day * DAY)[:10]))
