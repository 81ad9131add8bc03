"""The CRPS of ensembles, beside plain NumPy and, where they are installed, properscoring and scoringrules."""

import numpy as np

import plain_scores
import ppframe
from harness import measured, peer, require_close, timed
from ppframe import samples


def crps_against_peers():
    """Each package is given float64 with the members last, as it likes them; making that copy is not timed."""
    rivals = {}
    if properscoring := peer("properscoring"):
        rivals["properscoring"] = lambda members, truth: properscoring.crps_ensemble(truth, members)
    if scoringrules := peer("scoringrules"):
        rivals["scoringrules, Numba"] = lambda x, y: scoringrules.crps_ensemble(y, x, estimator="qd", backend="numba")
    for size in (12, 51):
        forecast, truth = samples.ensemble(runs=1, points=(1000, 1000), members=size)
        case = f"Ensemble CRPS, 1,000,000 × {size}"
        ours = measured(case, lambda f=forecast, t=truth: ppframe.create("crps").score(f, t).data, 5)
        theirs, seconds = timed(lambda f=forecast, t=truth: plain_scores.crps(f.data, t.data[0]))
        require_close(ours.result, theirs, case, atol=1e-5)
        yield ours.beside("NumPy", seconds, plain_of=["crps"])
        given = np.ascontiguousarray(forecast.data.reshape(size, -1).T, float), truth.data.ravel().astype(float)
        for name, rival in rivals.items():
            theirs, seconds = timed(lambda r=rival, g=given: r(*g))
            require_close(ours.result, theirs, f"the CRPS of {name}", atol=1e-6)
            yield ours.beside(name, seconds)


CASES = (crps_against_peers,)
