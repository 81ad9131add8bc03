"""Scores of ensembles, beside plain NumPy and, where they are installed, properscoring and scoringrules."""

import tracemalloc

import numpy as np

import ppframe
from harness import Row, peer, require, timed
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
        ours, seconds = timed(lambda f=forecast, t=truth: ppframe.create("crps").score(f, t).data, 5)
        given = np.ascontiguousarray(forecast.data.reshape(size, -1).T, float), truth.data.ravel().astype(float)
        for name, rival in rivals.items():
            theirs, their_seconds = timed(lambda r=rival, g=given: r(*g))
            require(np.allclose(ours.ravel(), theirs, rtol=1e-5), f"the CRPS of {name} differs")
            yield Row(f"Ensemble CRPS, 1,000,000 × {size}", seconds, name, their_seconds, 3)


def plain_energy(members, truth):
    between = np.linalg.norm(members[:, None] - members, axis=-1)
    return np.linalg.norm(members - truth, axis=-1).mean() - between.mean() / 2


def plain_variogram(members, truth):
    forecast = np.sqrt(np.abs(members[:, None] - members[..., None])).mean(axis=0)
    return ((np.sqrt(np.abs(truth[:, None] - truth)) - forecast) ** 2).sum()


def peak_megabytes(function):
    """The most that arrays, those of kernels too, took at once."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def joint_scores():
    forecast, truth = samples.ensemble(runs=20, leads=range(1, 51), points=100, members=51)
    members = np.ascontiguousarray(forecast.data.transpose(0, 3, 2, 1), float).reshape(2000, 51, 50)
    when = np.searchsorted(truth.coord("time").points, forecast.coord("time").points)
    observed = truth.data[when].transpose(0, 2, 1).reshape(2000, 50).astype(float)
    scoringrules = peer("scoringrules")
    for name, plain, function in (
        ("energy-score", plain_energy, "es_ensemble"),
        ("variogram-score", plain_variogram, "vs_ensemble"),
    ):

        def score(name=name):
            return ppframe.create(name).score(forecast, truth).data

        (ours, seconds), megabytes = timed(score, 5), peak_megabytes(score) + forecast.data.nbytes / 1e6
        case = f"{name.capitalize().replace('-', ' ')}, 2,000 × 51 × 50, in {megabytes:.0f} MB"
        rivals = [("NumPy loop", lambda p=plain: list(map(p, members, observed)), None)]
        if scoringrules:
            peers = getattr(scoringrules, function)
            rivals.append(("scoringrules, Numba", lambda f=peers: f(observed, members, backend="numba"), 3))
        for rival, run, target in rivals:
            theirs, their_seconds = timed(run, 2)
            require(np.allclose(ours.ravel(), theirs, rtol=1e-5), f"the {name} of {rival} differs")
            yield Row(case, seconds, rival, their_seconds, target)


CASES = (crps_against_peers, joint_scores)
