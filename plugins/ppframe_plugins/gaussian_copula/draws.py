"""Normal draws with the correlations of past values, without ever forming their matrix."""

import numpy as np
from scipy.special import ndtri

from ppframe import Block


def like_the_past(forecast: Block, members: int, seed: int) -> np.ndarray:
    """Each member is a sum of the past dates' standardised values, with normal weights that all cases of a run share.

    So any two cases are correlated exactly as their pasts are, however many points and leads there are.
    """
    past = forecast.extras["past"]
    anomalies = np.nan_to_num(past - forecast.with_members(past).mean())
    length = np.sqrt((anomalies**2).sum(axis=0))
    draws = ndtri(forecast.random(seed + 2, members))  # for cases whose past never varied
    for run in np.unique(forecast.run):
        cases = (forecast.run == run) & (length > 0)
        weights = np.random.default_rng([seed, int(run) % 2**64]).standard_normal((members, len(past)))
        draws[:, cases] = weights @ (anomalies[:, cases] / length[cases])
    return draws
