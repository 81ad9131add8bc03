"""How well scenarios are calibrated in what users take from them: means, extremes and ramps."""

import numpy as np

#: The share of the members, in the middle, that should hold the truth as often.
CENTRAL_SHARE = 0.9


def aggregate_coverage(members: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Give how often the truth of each usual aggregate lies in the central 90% of the members' own.

    The truth's rank is spread evenly over its ties, so a calibrated ensemble of any size gives 0.9.

    Parameters
    ----------
    members
        As (run, lead, point, member). A case that lacks its truth or any member is left out of the aggregates.
    truth
        As (run, lead, point).

    Returns
    -------
    The share for each aggregate, by name. Those over leads need several leads, and those over points several points.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import aggregate_coverage
    >>> values = np.random.default_rng(0).normal(size=(2000, 6, 1, 21))
    >>> members, truth = values[..., 1:], values[..., 0]
    >>> [round(aggregate_coverage(each, truth)["ramps"], 2) for each in (members, np.sort(members))]
    [0.91, 0.36]
    """
    values = np.concatenate([members, truth[..., None]], axis=-1, dtype=float)
    values[np.isnan(values).any(axis=-1)] = np.nan
    _, leads, points, _ = values.shape
    aggregates = {}
    if leads > 1:
        ramps = np.diff(values, axis=1)
        aggregates["mean of a run"] = _mean(values, (1,))
        aggregates["maximum"] = np.fmax.reduce(values, axis=1)
        aggregates["minimum"] = np.fmin.reduce(values, axis=1)
        aggregates["ramps"] = ramps
        aggregates["largest ramp"] = np.fmax.reduce(np.abs(ramps), axis=1)
    if points > 1:
        aggregates["mean over points"] = _mean(values, (2,))
    if leads > 1 and points > 1:
        aggregates["mean over both"] = _mean(values, (1, 2))
    known = {name: each[~np.isnan(each[..., -1])] for name, each in aggregates.items()}
    return {name: _coverage(each) for name, each in known.items() if each.size}


def _mean(values: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    is_known = ~np.isnan(values)
    counts = is_known.sum(axis=axes)
    return values.sum(axis=axes, where=is_known) / np.where(counts > 0, counts, np.nan)


def _coverage(values: np.ndarray) -> float:
    """For values of (case, member), with the truth as the last member."""
    truth = values[:, -1:]
    ranks = values.shape[1]
    lowest_level = (values < truth).sum(axis=1) / ranks
    highest_level = (values <= truth).sum(axis=1) / ranks
    tail = (1 - CENTRAL_SHARE) / 2
    inside = np.clip(highest_level, tail, 1 - tail) - np.clip(lowest_level, tail, 1 - tail)
    return float(np.mean(inside / (highest_level - lowest_level)))
