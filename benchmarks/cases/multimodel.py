"""The two methods for several systems, with each case by itself."""

import numpy as np
from iris.coords import AuxCoord

import ppframe
from harness import against_numpy
from ppframe import samples


def superensemble():
    forecast, _ = samples.ensemble(runs=1, points=(970, 1042), members=12)
    method = ppframe.create("superensemble", pooling="global")
    model = method.fit(*samples.ensemble(members=12))

    def plain():
        return forecast.data.mean(axis=0), forecast.data.std(axis=0, ddof=1)

    case = "Apply the superensemble, 970 × 1042 × 12"
    yield against_numpy(method.name, case, lambda: method.apply(forecast, model).data, plain, atol=1e-4)


def consensus(members):
    """Its mean and variance, from members of (run, system, member, point)."""
    means = members.mean(axis=2, dtype=float)
    within = members.var(axis=2, ddof=1, dtype=float) / members.shape[2]
    precision = 1 / (means.var(axis=1, ddof=1, keepdims=True) + within)
    return (precision * means).sum(axis=1) / precision.sum(axis=1), 1 / precision.sum(axis=1)


def discrepancy(members, truth):
    """Its mean, and its variance less as much of the consensus's own as leaves the errors the right size."""
    mean, uncertainty = consensus(members)
    errors, runs = mean - truth, len(truth)
    squares, usual = (errors - errors.mean(axis=0)) ** 2, uncertainty.mean(axis=0)
    gross, share = squares.sum(axis=0) / (runs - 1), 0
    for step in 0.5 ** np.arange(1, 6):
        distance = (squares / (np.maximum(gross - (share + step) * usual, 0) + uncertainty)).sum(axis=0)
        share += step * (distance <= runs * (runs - 3) / (runs + 1))
    return errors.mean(axis=0), np.maximum(gross - share * usual, 0)


def bayesian_multimodel():
    history, truth = samples.ensemble(runs=30, points=(200, 200), members=12)
    history.add_aux_coord(AuxCoord(np.repeat(["A", "B", "C"], 4), long_name="system"), 1)
    today, method = history[-1], ppframe.create("bayesian-multimodel", pooling="local")

    def plain():
        bias, variance = discrepancy(history.data.reshape(30, 3, 4, -1), truth.data.reshape(30, -1))
        mean, uncertainty = consensus(today.data.reshape(1, 3, 4, -1))
        return mean - bias, np.sqrt(uncertainty + variance)

    case = "Bayesian multi-model, fit and apply, 200 × 200 × 3 systems of 4 × 30"
    yield against_numpy(method.name, case, lambda: method.apply(today, method.fit(history, truth)).data, plain)


CASES = (superensemble, bayesian_multimodel)
