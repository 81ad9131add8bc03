"""Normal draws with the correlations of past values, without ever forming their matrix."""

import numpy as np
from scipy.special import ndtri

from ppframe import Block
from ppframe.numerics import kernel, mean_and_count

_TILE = 512


def like_the_past(forecast: Block, members: int, seed: int) -> np.ndarray:
    """Each member is a sum of the past dates' standardised values, with normal weights that all cases of a run share.

    So any two cases are correlated exactly as their pasts are, however many points and leads there are.
    """
    past = forecast.extra("past").stored
    # A short history leaves the last dates empty.
    dates = next((count for count in range(len(past), 1, -1) if not np.isnan(past[count - 1]).all()), 1)
    anomalies = _standardised(past[:dates], mean_and_count(past[:dates])[0])
    draws, runs = np.empty((members, past.shape[1])), np.unique(forecast.run)
    for run in runs:
        cases = forecast.run == run if len(runs) > 1 else slice(None)
        weights = np.random.default_rng([seed, int(run) % 2**64]).standard_normal((members, len(past)))
        draws[:, cases] = weights[:, :dates] @ anomalies[:, cases]
    if (never_varied := ~anomalies.any(axis=0)).any():
        draws[:, never_varied] = ndtri(forecast.random(seed + 2, members)[:, never_varied])
    return draws


@kernel
def _standardised(past: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Each case's departures from its mean, as a vector of length 1. A gap is no departure."""
    result, squares = np.empty(past.shape), np.empty(_TILE)
    for start in range(0, len(mean), _TILE):
        usual = mean[start : start + _TILE]
        squares[:] = 0.0
        for date in range(len(past)):
            own, departures = (
                np.ascontiguousarray(past[date, start : start + _TILE]),
                result[date, start : start + _TILE],
            )
            for case in range(len(usual)):
                departure = own[case] - usual[case]
                departures[case] = departure if departure == departure else 0.0
                squares[case] += departures[case] ** 2
        for case in range(len(usual)):
            squares[case] = 1 / np.sqrt(squares[case]) if squares[case] > 0 else 0.0
        for date in range(len(past)):
            departures = result[date, start : start + _TILE]
            for case in range(len(usual)):
                departures[case] *= squares[case]
    return result
