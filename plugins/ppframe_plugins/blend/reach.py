"""How far a blend can be trusted beyond its training. A dry spell says nothing of a storm, nor a mild one of frost."""

import numpy as np

#: In widths of the reach. Within the first, the raw forecast takes over only gently. Beyond the second it
#: does so even for a quantity without limits.
NEAR, FAR = 1 / 3, 3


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


def excess_of(
    departure: np.ndarray, means: np.ndarray, reach: np.ndarray, departures: np.ndarray, limits: tuple[float, float]
) -> np.ndarray:
    """How much further a blend's mean lies from the raw one than in training.

    Departures may grow in proportion to the distance from a limit, as corrections to rain do.
    """
    grown = departures / _share_by_limits(means, reach, limits)
    return departure - np.clip(departure, np.fmin(departures[0], grown[0]), np.fmax(departures[1], grown[1]))


def shift_to_follow(excess: np.ndarray, means: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """A steady spell gives a regression no slope. The shift is at most what a slope of 1 gives beyond the reach."""
    beyond = means - np.clip(means, *reach)
    return np.nan_to_num(np.clip(-excess, np.fmin(beyond, 0), np.fmax(beyond, 0)))


def _share_by_limits(means: np.ndarray, reach: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """1/k for a mean that is k times as far from a limit as any within the reach, and 1/k² for one as near to it."""
    share = np.ones(len(means))
    for limit in filter(np.isfinite, limits):
        given, seen = (np.abs(np.clip(each, *limits) - limit) for each in (means, np.clip(means, *reach)))
        share = np.fmin(share, np.minimum(seen / given, (given / seen) ** 2))
    # By a limit, a slight step makes a large k.
    return np.maximum(share, 1 - (widths_beyond(means, reach) / NEAR) ** 2)
