"""How far a blend can be trusted beyond its training. A dry spell says nothing of a storm, nor a mild one of frost."""

import numpy as np

#: Beyond so many widths of the reach, the raw forecast starts to take over, whatever the quantity.
FAR = 3


def reach_of(values: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The second lowest and second highest value, as (2, point): one storm is no guide to the next."""
    ordered = np.sort(np.where(np.isfinite(truth), values, np.nan), axis=0)
    last = np.isfinite(ordered).sum(axis=0) - 1
    inset = (last >= 3).astype(int)
    return np.take_along_axis(ordered, np.stack([inset, last - inset]), axis=0)


def widths_beyond(means: np.ndarray, reach: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.abs(means - np.clip(means, *reach)) / (reach[1] - reach[0]))


def trusted_share(means: np.ndarray, reach: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """How much of the blend is kept: all of it within the reach."""
    return np.minimum((FAR / np.maximum(widths_beyond(means, reach), FAR)) ** 2, _share_by_limits(means, reach, limits))


def shift_to_follow(
    blended: np.ndarray, means: np.ndarray, reach: np.ndarray, departures: np.ndarray, limits: tuple[float, float]
) -> np.ndarray:
    """What keeps a blend's mean as near the raw one as in training. It is at most the distance beyond the reach.

    A steady spell gives a regression no slope, and it would forecast that spell for ever. Departures may grow in
    proportion to the distance from a limit, as corrections to rain do.
    """
    beyond, departure = means - np.clip(means, *reach), blended - means
    grown = departures / _share_by_limits(means, reach, limits)
    allowed = np.clip(departure, np.fmin(departures[0], grown[0]), np.fmax(departures[1], grown[1]))
    return np.nan_to_num(np.clip(allowed - departure, np.fmin(beyond, 0), np.fmax(beyond, 0)))


def _share_by_limits(means: np.ndarray, reach: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """1/k for a mean that is k times as far from a limit as any within the reach, and 1/k² for one as near to it."""
    share = np.ones(len(means))
    for limit in filter(np.isfinite, limits):
        given, seen = (np.abs(np.clip(each, *limits) - limit) for each in (means, np.clip(means, *reach)))
        share = np.fmin(share, np.minimum(seen / given, (given / seen) ** 2))
    return share
