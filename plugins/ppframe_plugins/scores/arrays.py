"""What several scores need to know of a forecast, whatever its form."""

import numpy as np

import ppframe
from ppframe.forms import Members, Percentiles, Probabilities
from ppframe.forms.base import as_stored
from ppframe.numerics import kernel
from ppframe.numerics.ensembles import order_statistics

_WORDS = {
    "greater_than": "above",
    "greater_than_or_equal_to": "at-or-above",
    "less_than": "below",
    "less_than_or_equal_to": "at-or-below",
}


def stored(values: np.ndarray) -> np.ndarray:
    """As float32 holds them: values that are equal in a file must be equal here."""
    return np.asarray(values, np.float32).astype(np.float64)


def counts(forecast: ppframe.Block) -> np.ndarray:
    """How many members each case has."""
    return (~np.isnan(forecast.values)).sum(axis=0)


def indicators(bin_of_case: np.ndarray, bins: int) -> np.ndarray:
    return bin_of_case == np.arange(bins)[:, None]


@kernel
def mean_steps(members: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The mean of each case's empirical distribution function within each bin, as (bin, case)."""
    result, count = np.zeros((edges.size - 1, members.shape[1])), np.zeros(members.shape[1])
    for values in members:
        count += values == values
    for row in range(edges.size - 1):
        right, width = edges[row + 1], edges[row + 1] - edges[row]
        for values in members:
            for case in range(values.size):
                result[row, case] += min(right - values[case], width) if values[case] < right else 0.0
        result[row] /= width * count
    return result


def quantile(forecast: ppframe.Block, level: float) -> np.ndarray:
    """A lone percentile says nothing of the others, but can be verified by itself."""
    if forecast.form == Percentiles(as_stored(100 * level)):
        return forecast.values[0]
    return forecast.quantiles(np.array([level]))[0]


def central_interval(forecast: ppframe.Block, level: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its two ends, and the share of truths that it holds if the forecast is calibrated.

    The k-th of M members stands at the level k / (M + 1), so their whole range holds only (M − 1) / (M + 1).
    """
    levels = np.array([1 - level, 1 + level]) / 2
    if not isinstance(forecast.form, Members):
        low, high = forecast.quantiles(levels)
        return low, high, np.full(low.shape, level)
    low, high = order_statistics(np.sort(forecast.values, axis=0), levels[:, None], 1.0)
    return low, high, np.minimum(level, 1 - 2 / (counts(forecast) + 1))


def chance_and_outcome(
    forecast: ppframe.Block, truth: np.ndarray, threshold: np.ndarray, event: str
) -> tuple[np.ndarray, np.ndarray]:
    """The probability of an event such as "above" the threshold, and 1 or 0 for whether it happened."""
    form, threshold, upward = forecast.form, stored(threshold), event.endswith("above")
    edge = np.nextafter(threshold, -np.inf) if event in ("at-or-above", "below") else threshold
    outcome = np.where(np.isnan(edge), np.nan, (stored(truth) > edge) == upward)
    if isinstance(form, Probabilities) and threshold.ndim == 0 and threshold in form.thresholds:
        row = form.thresholds.index(threshold)
        if form.edges[row, 0] != edge:
            raise ppframe.InputError(
                f"the forecast is for the event {_WORDS[form.relation]} {threshold:g}, not {event} it; "
                f"set event to {_WORDS[form.relation]}"
            )
        form.knots(forecast.values)  # refuses probabilities outside 0 to 1
        given = np.clip(forecast.values[row], 0, 1)
        return given if upward == (form.side == "above") else 1 - given, outcome
    at = np.broadcast_to(edge, (1, len(truth))).copy()
    return (form.survival if upward else form.cdf)(forecast.values, at, forecast.limits)[0], outcome


def pit(forecast: ppframe.Block, truth: np.ndarray, seed: int) -> np.ndarray:
    """F(truth), drawn evenly from the jump if F has one there; for members, from the share of the truth's rank."""
    lot = forecast.random(seed, 1)[0]
    if isinstance(forecast.form, Members):
        members, truth = stored(forecast.values), stored(truth)
        return rank_share((members < truth).sum(axis=0), (members == truth).sum(axis=0), counts(forecast), lot)
    truth = np.clip(truth, *forecast.limits)
    ends = np.sort([truth, stored(truth)], axis=0)
    ends[0] = np.nextafter(ends[0], -np.inf)
    before, at = forecast.cdf(ends)
    return before + lot * (at - before)


def rank_share(below: np.ndarray, tied: np.ndarray, members: np.ndarray | int, lot: np.ndarray) -> np.ndarray:
    """Uniform from 0 to 1 if the truth is like a member, whatever the ties and however many the members."""
    return (below + lot * (tied + 1)) / (members + 1)
