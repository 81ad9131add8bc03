"""Normal draws with the correlations of past values, without ever forming their matrix."""

import numpy as np
from scipy.special import ndtri

from ppframe import Block
from ppframe.numerics import kernel


def like_the_past(forecast: Block, members: int, seed: int) -> np.ndarray:
    """Each member is a sum of the past dates' standardised values, with normal weights that all cases of a run share.

    So any two cases are correlated exactly as their pasts are, however many points and leads there are.
    """
    past = forecast.extras["past"]
    anomalies = _standardised(past, forecast.with_members(past).mean())
    draws, runs = np.empty((members, past.shape[1])), np.unique(forecast.run)
    for run in runs:
        cases = forecast.run == run if len(runs) > 1 else slice(None)
        weights = np.random.default_rng([seed, int(run) % 2**64]).standard_normal((members, len(past)))
        draws[:, cases] = weights @ anomalies[:, cases]
    if (never_varied := ~anomalies.any(axis=0)).any():
        draws[:, never_varied] = ndtri(forecast.random(seed + 2, members)[:, never_varied])
    return draws


@kernel
def _standardised(past: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Each case's departures from its mean, as a vector of length 1. A gap is no departure."""
    result, squares = np.empty(past.shape), np.zeros(len(mean))
    for date in range(len(past)):
        for case in range(len(mean)):
            departure = past[date, case] - mean[case]
            result[date, case] = departure if departure == departure else 0.0
            squares[case] += result[date, case] ** 2
    factor = np.where(squares > 0, 1 / np.sqrt(squares), 0.0)
    for date in range(len(past)):
        for case in range(len(mean)):
            result[date, case] *= factor[case]
    return result
