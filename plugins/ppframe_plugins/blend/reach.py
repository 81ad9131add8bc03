"""How far a blend can be trusted beyond its training. A dry spell says nothing of a storm, nor a clear one of fog."""

import numpy as np


def reach_of(means: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The second lowest and second highest mean, as (2, point): one storm is no guide to the next."""
    ordered = np.sort(np.where(np.isfinite(truth), means, np.nan), axis=0)
    last = np.isfinite(ordered).sum(axis=0) - 1
    inset = (last >= 3).astype(int)
    return np.take_along_axis(ordered, np.stack([inset, last - inset]), axis=0)


def trusted_share(means: np.ndarray, reach: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """1 within the reach. It is 1/k for a mean that is k times as far from a limit, or as near to it."""
    share = np.ones(len(means))
    for limit in filter(np.isfinite, limits):
        given, seen = (np.abs(np.clip(each, *limits) - limit) for each in (means, np.clip(means, *reach)))
        share = np.fmin(share, np.minimum(given, seen) / np.maximum(given, seen))
    return share
