"""The CRPS of ensembles, beside plain NumPy and, where they are installed, properscoring and scoringrules."""

import numpy as np

import ppframe
from harness import measured, peer, require_close, timed
from ppframe import samples


def sorted_crps(members, truth):
    size, ordered = members.shape[-1], np.sort(members, axis=-1)
    return np.abs(ordered - truth[:, None]).mean(axis=-1) - ordered @ (2 * np.arange(size) + 1 - size) / size**2


def crps_against_peers():
    """Each peer is given float64 with the members last, as it likes them; making that copy is not timed."""
    rivals = {"NumPy sort": sorted_crps}
    if properscoring := peer("properscoring"):
        rivals["properscoring"] = lambda members, truth: properscoring.crps_ensemble(truth, members)
    if scoringrules := peer("scoringrules"):
        rivals["scoringrules, Numba"] = lambda x, y: scoringrules.crps_ensemble(y, x, estimator="qd", backend="numba")
    for size in (12, 51):
        forecast, truth = samples.ensemble(runs=1, points=(1000, 1000), members=size)
        case = f"Ensemble CRPS, 1,000,000 × {size}"
        ours = measured(case, lambda f=forecast, t=truth: ppframe.create("crps").score(f, t).data, 5)
        given = np.ascontiguousarray(forecast.data.reshape(size, -1).T, float), truth.data.ravel().astype(float)
        for name, rival in rivals.items():
            theirs, seconds = timed(lambda r=rival, g=given: r(*g))
            require_close(ours.result, theirs, f"the CRPS of {name}", atol=1e-8)
            yield ours.beside(name, seconds, 3)


CASES = (crps_against_peers,)
