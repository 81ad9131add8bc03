"""Scores of single cases in plain NumPy. Members come first and stay float32; sums over cases are float64."""

import numpy as np
from scipy import special


def mean(members):
    return members.mean(axis=0)


def variance(members):
    return members.var(axis=0, ddof=1)


def order_statistics(members, *places):
    """Places count from 0, and may lie between members. One sort is several times faster than np.quantile."""
    ordered = np.sort(members, axis=0)
    return [ordered[int(at)] + float(at % 1) * (ordered[int(np.ceil(at))] - ordered[int(at)]) for at in places]


def mae(members, truth):
    return abs(order_statistics(members, (len(members) - 1) / 2)[0] - truth)


def bias(members, truth):
    return mean(members) - truth


def rmse(members, truth):
    return np.sqrt(np.mean(bias(members, truth) ** 2, dtype=float))


def quantile_score(members, truth, level):
    excess = order_statistics(members, (len(members) - 1) * level)[0] - truth
    return excess * ((excess >= 0) - np.float32(level))


def central_interval(members, level):
    return order_statistics(members, *((len(members) + 1) * (1 + side * level) / 2 - 1 for side in (-1, 1)))


def coverage(members, truth, probability):
    low, high = np.float32(central_interval(members, probability))
    return (low <= truth) & (truth <= high)


def width(members, truth, probability):
    low, high = central_interval(members, probability)
    return high - low


def spread_error(members, truth):
    return np.sqrt(variance(members).mean(dtype=float) * (1 + 1 / len(members))) / rmse(members, truth)


def dawid_sebastiani(members, truth):
    spread = variance(members)
    return np.log(spread) + bias(members, truth) ** 2 / spread


def crps(members, truth):
    size, distance = len(members), np.sort(members, axis=0) - truth
    return abs(distance).mean(axis=0) - np.tensordot(np.float32(2 * np.arange(size) + 1 - size) / size**2, distance, 1)


def twcrps(members, truth, lower):
    return crps(np.maximum(members, lower), np.maximum(truth, lower))


def qwcrps(members, truth):
    """With the weight τ². Each member is the quantile throughout its own share of the levels."""
    levels, distance = np.linspace(0, 1, len(members) + 1), np.sort(members, axis=0) - truth
    squares, cubes = np.float32([np.diff(levels**3) / 3, np.diff(levels**4) / 4])
    return 2 * (np.tensordot(squares, np.maximum(distance, 0), 1) - np.tensordot(cubes, distance, 1))


def rank_histogram(members, truth):
    below, tied = (members < truth).sum(axis=0), (members == truth).sum(axis=0)
    rank = below + (np.random.default_rng(0).random(truth.shape) * (tied + 1)).astype(int)
    return np.bincount(rank.ravel(), minlength=len(members) + 1) / truth.size


def brier(members, truth, threshold):
    return ((members > threshold).mean(axis=0, dtype=np.float32) - (truth > threshold)) ** 2


def reliability_diagram(members, truth, threshold):
    """The event's frequency for each tenth of probability."""
    tenth = ((members > threshold).mean(axis=0) * 10 + 0.5).astype(int).ravel()
    return np.bincount(tenth, (truth > threshold).ravel()) / np.bincount(tenth)


def roc(members, truth, threshold):
    outcomes = 2 * (members <= threshold).sum(axis=0) + (truth > threshold)
    warned = np.bincount(outcomes.ravel() + 2, minlength=2 * len(members) + 4).reshape(-1, 2).cumsum(axis=0)
    false_alarms, hits = (warned / warned[-1]).T
    return np.trapezoid(hits, false_alarms)


def mean_divergence(members, truth):
    return (members.mean(dtype=float) - truth.mean(dtype=float)) ** 2


def brier_divergence(members, truth, threshold):
    return (np.count_nonzero(members > threshold) / members.size - np.mean(truth > threshold)) ** 2


def quadratic_divergence(members, truth, edges):
    def integrated_cdf(values):
        ordered = np.sort(values, axis=None)
        below = np.searchsorted(ordered, np.float32(edges))
        totals = np.cumsum([part.sum(dtype=float) for part in np.split(ordered, below)[:-1]])
        return (below * np.array(edges) - totals) / values.size

    return (np.diff(integrated_cdf(members) - integrated_cdf(truth)) ** 2 / np.diff(edges)).sum()


def kl_divergence(members, truth, edges):
    forecast, observed = (
        np.diff([0, *(np.count_nonzero(values <= edge) / values.size for edge in edges), 1])
        for values in (members, truth)
    )
    return special.rel_entr(forecast, observed).sum()


def log_score(normal, truth):
    location, scale = normal
    return ((truth - location) / scale) ** 2 / 2 + np.log(scale * (2 * np.pi) ** 0.5)


def censored_likelihood(normal, truth, threshold):
    location, scale = normal
    return np.where(truth > threshold, log_score(normal, truth), -np.log(special.ndtr((threshold - location) / scale)))


def conditional_likelihood(normal, truth, threshold):
    location, scale = normal
    chance = special.ndtr((location - threshold) / scale)
    return np.where(truth > threshold, log_score(normal, truth) + np.log(np.maximum(chance, 1e-38)), 0)


def pit_histogram(normal, truth):
    location, scale = normal
    tenth = np.minimum(10 * special.ndtr((truth - location) / scale), 9).astype(int)
    return np.bincount(tenth.ravel(), minlength=10) / truth.size
