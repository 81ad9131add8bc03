"""Scores of whole trajectories. The plain versions get float64 members of (vector, member, lead), made beforehand."""

from functools import partial

import numpy as np
from scipy import stats

import ppframe
from harness import against_numpy, measured, peer, require, require_close, timed, truth_of_cases
from ppframe import samples


def trajectories(leads, points):
    """The cubes, then the members and the truth of each vector."""
    forecast, truth = samples.ensemble(runs=20, leads=range(1, leads + 1), points=points, members=51)
    members = np.ascontiguousarray(forecast.data.transpose(0, 3, 2, 1), float).reshape(-1, 51, leads)
    observed = np.ascontiguousarray(truth_of_cases(forecast, truth).transpose(0, 2, 1), float).reshape(-1, leads)
    return (forecast, truth), (members, observed)


def score(name, forecast, truth):
    return ppframe.create(name).score(forecast, truth).data


def plain_energy(members, truth):
    between = np.linalg.norm(members[:, None] - members, axis=-1)
    return np.linalg.norm(members - truth, axis=-1).mean() - between.mean() / 2


def plain_variogram(members, truth):
    forecast = np.sqrt(np.abs(members[:, None] - members[..., None])).mean(axis=0)
    return ((np.sqrt(np.abs(truth[:, None] - truth)) - forecast) ** 2).sum()


def joint_scores():
    cubes, (members, observed) = trajectories(50, 100)
    for name, plain, function in (
        ("energy-score", plain_energy, "es_ensemble"),
        ("variogram-score", plain_variogram, "vs_ensemble"),
    ):
        ours = measured(f"{name}, 2,000 × 51 × 50", partial(score, name, *cubes), 5)
        theirs, seconds = timed(lambda plain=plain: list(map(plain, members, observed)), 2)
        require_close(ours.result, theirs, name)
        yield ours.beside("NumPy loop", seconds, plain_of=[name])
        if scoringrules := peer("scoringrules"):
            theirs, seconds = timed(partial(getattr(scoringrules, function), observed, members, backend="numba"), 1)
            require_close(ours.result, theirs, f"the {name} of scoringrules")
            yield ours.beside("scoringrules, Numba", seconds)


def euclidean_error(members, truth):
    """Weiszfeld's iteration, on the vectors whose median still moves."""
    median, moving = members.mean(axis=1), np.arange(len(members))
    while moving.size:
        towards = members[moving] - median[moving, None]
        weights = np.einsum("vml,vml->vm", towards, towards) ** -0.5
        step = np.einsum("vm,vml->vl", weights, towards) / weights.sum(axis=1, keepdims=True)
        median[moving] += step
        moving = moving[np.abs(step).max(axis=1) > 1e-7]
    return np.linalg.norm(median - truth, axis=1)


def mean_and_covariance(members):
    mean = members.mean(axis=1)
    departures = members - mean[:, None]
    return mean, departures.mT @ departures / (members.shape[1] - 1)


def joint_dawid_sebastiani(members, truth):
    mean, covariance = mean_and_covariance(members)
    error = (truth - mean)[..., None]
    return np.linalg.slogdet(covariance)[1] + (error * np.linalg.solve(covariance, error)).sum(axis=(1, 2))


def determinant_sharpness(members, truth):
    return np.exp(np.linalg.slogdet(mean_and_covariance(members)[1])[1] / (2 * truth.shape[1]))


def average_rank_range(members, truth):
    """The lowest and the highest rank that the truth may be given."""
    preranks = stats.rankdata(np.concatenate([truth[:, None], members], axis=1), "max", axis=1).sum(axis=2)
    return 1 + (preranks < preranks[:, :1]).sum(axis=1), (preranks <= preranks[:, :1]).sum(axis=1)


def vector_scores():
    cubes, arrays = trajectories(12, 500)
    for name, plain in (
        ("euclidean-error", euclidean_error),
        ("joint-dawid-sebastiani", joint_dawid_sebastiani),
        ("determinant-sharpness", determinant_sharpness),
    ):
        case = f"{name}, 10,000 × 51 × 12"
        yield against_numpy(name, case, partial(score, name, *cubes), partial(plain, *arrays), atol=1e-6)

    name = "joint-rank-histogram"
    ours = measured(f"{name}, 10,000 × 51 × 12", partial(score, name, *cubes))
    (lowest, highest), seconds = timed(partial(average_rank_range, *arrays), 2)
    require_close(ours.result, np.clip(ours.result.ravel(), lowest, highest), name)
    yield ours.beside("SciPy ranks", seconds, plain_of=[name])


def convergence_index():
    """Each validity time that all five leads reach is compared."""
    forecast, truth = samples.ensemble(runs=30, leads=range(24, 121, 24), points=10_000, members=12)

    def plain():
        errors = forecast.data.mean(axis=2) - truth_of_cases(forecast, truth)
        by_time = np.stack([errors[4 - lead : 30 - lead, lead] for lead in range(5)])
        newer, older = by_time[:-1], by_time[1:]
        diverges, oscillates = abs(newer) - abs(older) > 1, (newer * older < 0) & (abs(newer - older) > 1)
        return (diverges.mean(axis=0) + oscillates.mean(axis=0)) / 2

    name = "convergence-index"
    ours = measured(f"{name}, 10,000 × 12 × 5 leads × 30", lambda: score(name, forecast, truth)[4:30])
    theirs, seconds = timed(plain, 2)
    # The mean is stored as float32, which can move a change across the tolerance.
    differing = np.mean(np.ma.filled(ours.result, np.nan) != theirs)
    require(differing < 1e-3, f"{name}: in {differing:.2%} of the cases")
    yield ours.beside("NumPy", seconds, plain_of=[name])


CASES = (joint_scores, vector_scores, convergence_index)
