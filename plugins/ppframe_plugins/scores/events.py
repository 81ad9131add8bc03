"""Scores of the probability of one event, such as frost, or a value that is high for its place and season."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import ppframe
from ppframe.verification import Binned, ClimateStatistic
from ppframe_plugins.scores.errors import check_level

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form

_USUAL_QUANTILE = 0.9


class EventScorer(ClimateStatistic):
    power_of_units = 0

    threshold: float | None = ppframe.option(None, "A fixed threshold, in the forecast's units.")
    quantile: float | None = ppframe.option(
        None, f"A threshold at this level of the local climate; {_USUAL_QUANTILE} if there is no fixed one."
    )
    event: Literal["above", "at-or-above", "below", "at-or-below"] = ppframe.option(
        "above", "Where the truth lies, from the threshold, when the event happens."
    )

    def check_options(self) -> None:
        check_level("quantile", self.quantile)
        if self.threshold is not None and self.quantile is not None:
            raise ppframe.InputError("give a threshold or a quantile, not both")

    def unused_options(self, form: Form) -> dict[str, str]:
        return {} if self.needs_climate else {"climate": "the threshold is fixed"}

    @property
    def needs_climate(self) -> bool:
        return self.threshold is None

    @property
    def subject(self) -> str:
        level = self.quantile or _USUAL_QUANTILE
        threshold = f"the local {100 * level:g}% quantile" if self.threshold is None else f"{self.threshold:g}"
        return f"{self.event.replace('-', ' ')} {threshold}"

    def from_climate(self, climate: ppframe.Block) -> ndarray:
        import numpy as np

        return climate.quantiles(np.array([self.quantile or _USUAL_QUANTILE]))

    def chance_and_outcome(self, forecast: ppframe.Block, truth: ndarray, event: str = "") -> tuple[ndarray, ndarray]:
        """Of its own event, unless another at the same threshold is named."""
        import numpy as np

        from ppframe_plugins.scores.arrays import chance_and_outcome

        threshold = forecast.extras["climate"][0] if self.threshold is None else np.array(self.threshold)
        return chance_and_outcome(forecast, truth, threshold, event or self.event)


class BinnedEventScorer(EventScorer):
    bins: int | None = ppframe.option(
        None, "Evenly spaced probabilities, from 0 to 1, to round to; the scorer's own choice if unset.", at_least=2
    )

    def binned(self, forecast: ppframe.Block, truth: ndarray, usual_bins: int) -> Binned:
        """For each bin: whether the case is in it, and its probability and its outcome if so."""
        import numpy as np

        bins = self.bins or usual_bins
        chance, outcome = self.chance_and_outcome(forecast, truth)
        return Binned(bins, np.floor(chance * (bins - 1) + 0.5), (chance, outcome))


class Brier(BinnedEventScorer):
    """Brier score: the squared error of an event's probability.

    It decomposes into reliability − resolution + uncertainty (Murphy 1973), plus what the probabilities' differences
    within the bins add (Stephenson et al. 2008). Members have a bin for each probability, so there that is 0.
    """

    name = "brier"

    decompose: bool = ppframe.option(False, "Split the mean into reliability, resolution and uncertainty.")

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        chance, outcome = self.chance_and_outcome(forecast, truth)
        return (chance - outcome) ** 2

    def unused_options(self, form: Form) -> dict[str, str]:
        return super().unused_options(form) | ({} if self.decompose else {"bins": "only decompose uses them"})

    def terms(self, forecast: ppframe.Block, truth: ndarray) -> ndarray | Binned:
        if not self.decompose:
            return self.evaluate(forecast, truth)[None]
        binned = self.binned(forecast, truth, _bins_for(forecast, 11))
        return replace(binned, plain=[(binned.values[0] - binned.values[1]) ** 2])

    def summarise(self, means: ndarray, cases: ndarray) -> dict[str, ndarray]:
        if not self.decompose:
            return {self.name: means[0]}
        parts = _murphy(*_diagram(means[1:]))
        within_bins = means[0] - (parts["reliability"] - parts["resolution"] + parts["uncertainty"])
        return {self.name: means[0], **parts, "within_bins": within_bins}


class ReliabilityDiagram(BinnedEventScorer):
    """How often an event happened, for each probability that it was given."""

    name = "reliability-diagram"

    def terms(self, forecast: ppframe.Block, truth: ndarray) -> Binned:
        return self.binned(forecast, truth, 11)

    def summarise(self, means: ndarray, cases: ndarray) -> dict[str, ndarray]:
        share, chance, frequency = _diagram(means)
        curve = {"probability": chance, "observed_frequency": frequency, "share": share}
        return _murphy(share, chance, frequency) | curve


class Roc(BinnedEventScorer):
    """Area under the curve of hit rate against false alarm rate; 1 is best, 0.5 is guessing."""

    name = "roc"

    def terms(self, forecast: ppframe.Block, truth: ndarray) -> Binned:
        return self.binned(forecast, truth, _bins_for(forecast, 101))

    def summarise(self, means: ndarray, cases: ndarray) -> dict[str, ndarray]:
        """The k-th point of the curve is that of warning at the k − 1 highest probabilities."""
        import numpy as np

        share, _, events = np.split(means, 3)
        hits, false_alarms = (
            np.vstack([0 * each[:1], each[::-1].cumsum(axis=0)]) / each.sum(axis=0) for each in (events, share - events)
        )
        return {self.name: np.trapezoid(hits, false_alarms, axis=0), "hit_rate": hits, "false_alarm_rate": false_alarms}

    def penalty(self, value: ndarray) -> ndarray:
        return 1 - value


def _bins_for(forecast: ppframe.Block, otherwise: int) -> int:
    return forecast.form.size + 1 if forecast.form.kind == "members" else otherwise


def _diagram(means: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    """Each bin's share of the cases, mean probability and frequency of the event; the last two NaN if it is empty."""
    share, chance, outcome = means.reshape(3, -1, means.shape[-1])
    return share, chance / share, outcome / share


def _murphy(share: ndarray, chance: ndarray, frequency: ndarray) -> dict[str, ndarray]:
    import numpy as np

    base_rate = np.nansum(share * frequency, axis=0)
    return {
        "reliability": np.nansum(share * (chance - frequency) ** 2, axis=0),
        "resolution": np.nansum(share * (frequency - base_rate) ** 2, axis=0),
        "uncertainty": base_rate * (1 - base_rate),
    }


SCORERS = (Brier, ReliabilityDiagram, Roc)
