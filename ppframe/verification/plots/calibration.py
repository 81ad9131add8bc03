"""Histograms, reliability diagrams and ROC curves."""

from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from ppframe.verification.figures import HIGH, LOW
from ppframe.verification.plots.style import INK, Plot, add_legend, colours, panels, require_figure, styled
from ppframe.verification.results import Verification

FREQUENCY, OBSERVED_FREQUENCY = "frequency", "observed_frequency"
#: A bin with fewer cases says little, and is not drawn.
FEWEST_IN_BIN = 10


@styled()
def histograms(result: Verification) -> Plot:
    """Draw each forecast's rank or PIT histogram.

    Parameters
    ----------
    result
        The verification by such a scorer.

    Examples
    --------
    >>> import ppframe
    >>> result = ppframe.verify("rank-histogram", *ppframe.samples.ensemble(members=5))
    >>> len(histograms(result).axes[0].patches)  # a bar for each rank
    6
    """
    require_figure(result, FREQUENCY, "a histogram")
    figure, axes = panels(len(result.overall), 2.7, sharey=True)
    for panel, (who, colour) in zip(axes, colours(result.overall, result.reference).items(), strict=True):
        figures = result.overall[who]
        bins = len(figures[FREQUENCY])
        middles = (np.arange(bins) + 0.5) / bins
        panel.bar(middles, figures[FREQUENCY], 0.9 / bins, color=colour)
        if FREQUENCY + LOW in figures:
            panel.vlines(middles, figures[FREQUENCY + LOW], figures[FREQUENCY + HIGH], color=INK, linewidth=0.8)
        panel.axhline(1 / bins, color=INK, linestyle="--", linewidth=1)
        panel.set(title=who, xlim=(0, 1), xlabel=f"{result.figure.replace('_', ' ')} {figures[result.figure]:.2f}")
        panel.set_xticks([0.1, 0.5, 0.9], ["low", "middle", "high"])
        panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        panel.grid(False, axis="x")
    axes[0].set_ylabel("Share of truths")
    return figure


@styled()
def reliability_diagrams(*results: Verification) -> Plot:
    """Draw reliability diagrams. A marker's area shows how many cases had that probability.

    Parameters
    ----------
    results
        Verifications by `reliability-diagram`, each for a panel.

    Examples
    --------
    >>> import ppframe
    >>> result = ppframe.verify(ppframe.create("reliability-diagram", threshold=280), *ppframe.samples.ensemble())
    >>> reliability_diagrams(result).savefig("reliability.png")
    """
    figure, axes = panels(len(results), 3.5, across=3)
    for panel, result in zip(axes, results, strict=True):
        require_figure(result, OBSERVED_FREQUENCY, "a reliability diagram")
        for who, colour in colours(result.overall, result.reference).items():
            figures = {name: np.array(values) for name, values in result.overall[who].items()}
            shown = np.rint(figures["share"] * result.cases) >= FEWEST_IN_BIN
            x, y = figures["probability"][shown], figures[OBSERVED_FREQUENCY][shown]
            panel.plot(x, y, color=colour, linewidth=1.3, gid=who)
            panel.scatter(x, y, 6 + 160 * figures["share"][shown], color=colour, linewidths=0, zorder=3, clip_on=False)
            if OBSERVED_FREQUENCY + LOW in figures:
                bounds = (figures[OBSERVED_FREQUENCY + end][shown] for end in (LOW, HIGH))
                panel.vlines(x, *bounds, color=colour, alpha=0.35, linewidth=1)
        _unit_square(panel, result, "Forecast probability")
    axes[0].set_ylabel("How often it happened")
    add_legend(figure, axes[0])
    return figure


@styled()
def roc(*results: Verification) -> Plot:
    """Draw the hit rate against the false alarm rate.

    Parameters
    ----------
    results
        Verifications by `roc`, each for a panel.

    Examples
    --------
    >>> import ppframe
    >>> result = ppframe.verify(ppframe.create("roc", threshold=280), *ppframe.samples.ensemble())
    >>> roc(result).savefig("roc.png")
    """
    figure, axes = panels(len(results), 3.5, across=3)
    for panel, result in zip(axes, results, strict=True):
        require_figure(result, "hit_rate", "a ROC curve")
        for who, colour in colours(result.overall, result.reference).items():
            panel.plot(result.overall[who]["false_alarm_rate"], result.overall[who]["hit_rate"], color=colour, gid=who)
        _unit_square(panel, result, "False alarm rate")
    axes[0].set_ylabel("Hit rate")
    add_legend(figure, axes[0])
    return figure


def _unit_square(panel: Any, result: Verification, xlabel: str) -> None:
    panel.plot([0, 1], [0, 1], color=INK, linestyle="--", linewidth=1)
    panel.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", xlabel=xlabel)
    panel.set_title(getattr(result.scorer, "subject", "").capitalize(), fontsize=9.5)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_ticks([0, 0.25, 0.5, 0.75, 1])
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
