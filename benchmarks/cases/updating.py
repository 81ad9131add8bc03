"""RAFT's fit, and one live update, which is also set beside the application of EMOS that made the forecast."""

import numpy as np
from scipy import special

import ppframe
from harness import measured, require, require_close, timed, truth_of_cases
from ppframe import samples

LEADS, LAGS, HOURS_OBSERVED = np.arange(1, 49), 23, 12


def plain_update(normal, observed, line):
    """`normal` is (lead, parameter, site), and `line` is (lag, term, lead, site)."""
    errors, result = observed - normal[:HOURS_OBSERVED, 0], normal.copy()
    for lead in range(1, HOURS_OBSERVED + LAGS):
        known = errors[max(lead - LAGS, 0) : lead]
        intercept, on_latest, on_mean, share_left = line[max(lead - HOURS_OBSERVED, 0), :, lead]
        change = intercept + on_latest * known[-1] + on_mean * known.mean(axis=0)
        within_period = ~np.isnan(change)
        result[lead, 0] += np.where(within_period, change, 0)
        result[lead, 1] *= np.where(within_period, np.sqrt(share_left), 1)
    return result


def raft_update():
    history, truth = samples.ensemble(runs=21, leads=LEADS, points=10_000, members=12)
    today, emos, raft = history[-1], ppframe.create("emos", pooling="global"), ppframe.create("raft")
    calibration = emos.fit(history[:3], truth)
    model = raft.fit(emos.apply(history[:-2], calibration), truth)
    issued, emos_seconds = timed(lambda: emos.apply(today, calibration), 10)
    case = "RAFT update, 10,000 sites × 48 leads"
    ours = measured(case, lambda: raft.adjust(issued, model, truth, now=f"2024-01-21T{HOURS_OBSERVED}:00").data, 10)
    require(not np.array_equal(ours.result, issued.data), "nothing was updated")
    yield ours.beside("Applying EMOS to them", emos_seconds)

    observed, line = truth_of_cases(today, truth)[:HOURS_OBSERVED], model.coefficients["line"][:, :, 0]
    theirs, seconds = timed(lambda: plain_update(issued.data, observed, line))
    require_close(ours.result, theirs, case, rtol=1e-6)
    yield ours.beside("NumPy", seconds, plain_of=["raft"])


def regression(x, y):
    """The intercept, the slope and its p-value, over the first axis."""
    runs, x_mean, y_mean = len(x), x.mean(axis=0), y.mean(axis=0)
    xx, xy, yy = (np.einsum("r...,r...->...", a, b) / runs for a, b in ((x, x), (x, y), (y, y)))
    xx, xy, yy = xx - x_mean**2, xy - x_mean * y_mean, yy - y_mean**2
    p_value = 2 * special.stdtr(runs - 2, -np.sqrt((runs - 2) * xy**2 / (xx * yy - xy**2)))
    return np.stack([y_mean - xy / xx * x_mean, xy / xx, p_value])


def plain_fit(errors):
    """From (run, lead, site) to (lag, term, lead, site). The first leads look back into the run of the day before."""
    lines, significant = [], True
    for lag in range(1, LAGS + 1):
        early = regression(errors[:-1, 24 - lag : 24], errors[1:, :lag])
        fit = np.concatenate([early, regression(errors[:, :-lag], errors[:, lag:])], axis=1)
        significant &= fit[2] <= (0.1 if lag <= 11 else 0.05 if lag <= 19 else 0.01)
        lines.append(np.where(significant, fit[:2], np.nan))
    return np.stack(lines)


def raft_fit():
    history, truth = samples.ensemble(runs=40, leads=LEADS, points=1000, members=12)
    emos, raft = ppframe.create("emos", pooling="global"), ppframe.create("raft", spread="keep")
    issued = emos.apply(history, emos.fit(history[:3], truth))
    ours = measured("RAFT fit as published, 1,000 sites × 48 leads × 40", lambda: raft.fit(issued, truth))
    theirs, seconds = timed(lambda: plain_fit(truth_of_cases(issued, truth) - issued.data[:, :, 0].astype(float)), 1)
    lines = ours.result.coefficients["line"][:, :2, 0]
    require(np.array_equal(np.isnan(lines), np.isnan(theirs)), "the adjustment periods differ")
    require_close(np.nan_to_num(lines), np.nan_to_num(theirs), "RAFT's lines", atol=1e-6)
    yield ours.beside("NumPy", seconds, plain_of=["raft"])


CASES = (raft_update, raft_fit)
