"""What several scores need to know of a forecast, whatever its form."""

import numpy as np

import ppframe
from ppframe.forms import Distribution, Members, Percentiles, Probabilities
from ppframe.numerics import in_order, kernel, mean_and_count, order_statistics

#: The range of the bins is cut into this many equal cells, to look up where the search for a bin starts.
_CELLS = 4096


def stored(values: np.ndarray) -> np.ndarray:
    """As float32 holds them: values that are equal in a file must be equal here."""
    return np.asarray(values, np.float32).astype(np.float64)


def counts(forecast: ppframe.Block) -> np.ndarray:
    """How many members each case has."""
    return mean_and_count(forecast.stored)[1]


@kernel
def binned_steps(members: np.ndarray, truth: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bins and values of (entry, case), which add up to the rise from bin to bin of the mean of F − G in each.

    A step in either distribution function lifts part of its own bin, and the rest of the next. One more bin takes what
    lies beyond.
    """
    size, cases = members.shape
    bins, rises = np.empty((2 * size + 2, cases), np.float32), np.empty((2 * size + 2, cases), np.float32)
    shares, last, span = 1 / mean_and_count(members)[1], edges.size - 2, edges[-1] - edges[0]
    # The search for a bin starts from that of an even cell.
    starts = np.minimum(np.searchsorted(edges[1:], edges[0] + span * np.arange(_CELLS + 1) / _CELLS), last)
    for row in range(size + 1):
        for case in range(cases):
            value, step = (members[row, case], shares[case]) if row < size else (truth[case], -1.0)
            value, step = (min(max(value, edges[0]), edges[-1]), step) if value == value else (edges[0], 0.0)
            own = starts[int((value - edges[0]) / span * _CELLS)]
            while edges[own + 1] < value:
                own += 1
            width = edges[own + 1] - edges[own]
            bins[2 * row, case], rises[2 * row, case] = own, step * (edges[own + 1] - value) / width
            bins[2 * row + 1, case], rises[2 * row + 1, case] = own + 1, step * (value - edges[own]) / width
    return bins, rises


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
    low, high = order_statistics(in_order(forecast.stored), levels[:, None], 1.0)
    return low, high, np.minimum(level, 1 - 2 / (counts(forecast) + 1))


def chance_and_outcome(
    forecast: ppframe.Block, truth: np.ndarray, threshold: np.ndarray, event: str
) -> tuple[np.ndarray, np.ndarray]:
    """The probability of an event such as "above" the threshold, and 1 or 0 for whether it happened."""
    form = forecast.form
    threshold = stored(threshold)
    is_upward = event.endswith("above")
    # Every event is "above the edge" or its opposite.
    edge = np.nextafter(threshold, -np.inf) if event in ("at-or-above", "below") else threshold
    stored_truth = np.float32(truth)
    happened = stored_truth > edge if is_upward else stored_truth <= edge
    outcome = np.where(np.isnan(edge), np.nan, happened)
    if isinstance(form, Probabilities) and threshold.ndim == 0 and threshold in form.thresholds:
        row = form.thresholds.index(threshold)
        if form.edges[row, 0] != edge:
            raise ppframe.InputError(
                f"the forecast is for the event {form.event} {threshold:g}, not {event} it; set event to {form.event}"
            )
        form.knots(forecast.values)  # refuses probabilities outside 0 to 1
        chance = np.clip(forecast.values[row], 0, 1)
        if is_upward != (form.side == "above"):
            chance = 1 - chance
        return chance, outcome
    values = forecast.stored if form.reads_stored else forecast.values
    probability = form.survival if is_upward else form.cdf
    return probability(values, np.reshape(edge, (1, -1)), forecast.limits)[0], outcome


def pit(forecast: ppframe.Block, truth: np.ndarray, seed: int) -> np.ndarray:
    """F(truth), drawn evenly from the jump if F has one there; for members, from the share of the truth's rank."""
    if isinstance(forecast.form, Members):
        members = np.asarray(forecast.stored, np.float32)
        truth = np.asarray(truth, np.float32)
        below = (members < truth).sum(axis=0, dtype=np.int16)
        tied = (members == truth).sum(axis=0, dtype=np.int16)
        return rank_share(below, tied, counts(forecast), forecast.random(seed, 1)[0])
    if _is_smooth(forecast):
        return forecast.cdf(truth[None])[0]
    # The jump may be at the truth as it is, or as float32 holds it.
    truth = np.clip(truth, *forecast.limits)
    rounded = stored(truth)
    just_below = np.nextafter(np.minimum(truth, rounded), -np.inf)
    before, at = forecast.cdf(np.stack([just_below, np.maximum(truth, rounded)]))
    return before + forecast.random(seed, 1)[0] * (at - before)


def _is_smooth(forecast: ppframe.Block) -> bool:
    """Whether it has no jump."""
    form = forecast.form
    if not isinstance(form, Distribution) or form.components or form.transform or np.isfinite(forecast.limits).any():
        return False
    return not form.family.positive and not (forecast.stored[1] <= 0).any()


def rank_share(below: np.ndarray, tied: np.ndarray, members: np.ndarray | int, lot: np.ndarray) -> np.ndarray:
    """Uniform from 0 to 1 if the truth is like a member, whatever the ties and however many the members."""
    return (below + lot * (tied + 1)) / (members + 1)


def error(value: np.ndarray, truth: np.ndarray, circle: float | None) -> np.ndarray:
    """The value less the truth. For directions it goes the shorter way round, and clockwise is positive."""
    if not circle:
        return value - truth
    return (value - truth + circle / 2) % circle - circle / 2


def mean(forecast: ppframe.Block) -> np.ndarray:
    """The forecast's mean. That of directions is the direction of the sum of their unit vectors."""
    if not forecast.circle:
        return forecast.mean()
    per_radian = forecast.circle / (2 * np.pi)
    unit_vectors = np.exp(1j * forecast.values / per_radian)
    return per_radian * np.angle(np.nansum(unit_vectors, axis=0))


def unwrapped(forecast: ppframe.Block) -> ppframe.Block:
    """Directions with each member within half a turn of the mean, so that they have an order; others as they are."""
    if not forecast.circle:
        return forecast
    centre = mean(forecast)
    return forecast.with_members(centre + error(forecast.values, centre, forecast.circle))
