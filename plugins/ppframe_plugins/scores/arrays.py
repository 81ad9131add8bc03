"""What several scores need to know of a forecast, whatever its form."""

from collections.abc import Sequence

import numpy as np

import ppframe
from ppframe.forms import Members, Percentiles, Probabilities
from ppframe.numerics import in_order, kernel, mean_and_count, order_statistics


def stored(values: np.ndarray) -> np.ndarray:
    """As float32 holds them: values that are equal in a file must be equal here."""
    return np.asarray(values, np.float32).astype(np.float64)


def counts(forecast: ppframe.Block) -> np.ndarray:
    """How many members each case has."""
    return mean_and_count(forecast.values)[1]


def in_bins(bin_of_case: np.ndarray, bins: int, *values: np.ndarray, after: Sequence[np.ndarray] = ()) -> np.ndarray:
    """As (term, case): the terms `after` which they come; 1 in each case's bin; then each of its values in its bin."""
    terms = np.zeros((len(after) + bins * (1 + len(values)), len(bin_of_case)), np.float32)
    for number, term in enumerate(after):
        terms[number] = term
    known = bin_of_case == bin_of_case
    row, case = len(after) + np.where(known, bin_of_case, 0).astype(np.intp), np.arange(len(bin_of_case))
    for number, value in enumerate((np.where(known, 1.0, np.nan), *values)):
        terms[row + number * bins, case] = value
    return terms


@kernel
def mean_steps(members: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The mean of each case's empirical distribution function within each bin, as (bin, case)."""
    result, count = np.zeros((edges.size - 1, members.shape[1])), mean_and_count(members)[1]
    # Each member fills part of its own bin, and the whole of every later one.
    whole = np.zeros((edges.size, members.shape[1]), np.float32)
    for case in range(members.shape[1]):
        for value in members[:, case]:
            if value == value:
                after = int(np.searchsorted(edges, value, side="right"))
                if 0 < after < edges.size:
                    result[after - 1, case] += (edges[after] - value) / (edges[after] - edges[after - 1])
                whole[min(after, edges.size - 1), case] += 1
    passed = np.zeros(members.shape[1])
    for row in range(edges.size - 1):
        for case in range(members.shape[1]):
            passed[case] += whole[row, case]
            result[row, case] = (result[row, case] + passed[case]) / count[case]
    return result


def quantile(forecast: ppframe.Block, level: float) -> np.ndarray:
    """A lone percentile says nothing of the others, but can be verified by itself."""
    if forecast.form == Percentiles((float(np.float32(100 * level)),)):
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
    low, high = order_statistics(in_order(forecast.values), levels[:, None], 1.0)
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
                f"the forecast is for the event {form.event} {threshold:g}, not {event} it; set event to {form.event}"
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
        members, truth = np.asarray(forecast.values, np.float32), np.asarray(truth, np.float32)
        below, tied = (each.sum(axis=0, dtype=np.int16) for each in (members < truth, members == truth))
        return rank_share(below, tied, counts(forecast), lot)
    truth = np.clip(truth, *forecast.limits)
    both = truth, stored(truth)
    before, at = forecast.cdf(np.stack([np.nextafter(np.minimum(*both), -np.inf), np.maximum(*both)]))
    return before + lot * (at - before)


def rank_share(below: np.ndarray, tied: np.ndarray, members: np.ndarray | int, lot: np.ndarray) -> np.ndarray:
    """Uniform from 0 to 1 if the truth is like a member, whatever the ties and however many the members."""
    return (below + lot * (tied + 1)) / (members + 1)
