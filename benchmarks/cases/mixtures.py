"""BMA on synthetic data and, if PPFRAME_REFERENCE_DATA is set, on one training window of the UWME temperatures."""

import os

import numpy as np

import ppframe
from harness import measured, require, timed, truth_of_cases
from ppframe import samples
from stations import STATIONS

#: The log likelihood that R's ensembleBMA reaches on this window.
ENSEMBLEBMA = -44274.4884


def plain_em(members, truth, until, steps=100_000):
    """Least squares for each member, then EM until the log likelihood is reached; members is (member, case)."""
    squares = np.stack([(truth - np.polyval(np.polyfit(member, truth, 1), member)) ** 2 for member in members])
    weights, variance = np.full((len(members), 1), 1 / len(members)), squares.mean()
    for _ in range(steps):
        densities = weights * np.exp(squares * (-0.5 / variance)) / np.sqrt(2 * np.pi * variance)
        total = densities.sum(axis=0)
        if np.log(total).sum() >= until:
            return True
        shares = densities / total
        weights, variance = shares.mean(axis=1, keepdims=True), np.vdot(shares, squares) / len(truth)
    return False


def against_em(source, forecast, truth, reached_by_r=None):
    bma = ppframe.create("bma", members="distinct", pooling="global")
    ours = measured("", lambda: bma.fit(forecast, truth), 10)
    scores = ppframe.create("log-score").score(bma.apply(forecast, ours.result), truth).data
    likelihood, paired = -scores.sum(dtype=float), ~np.ma.getmaskarray(scores)
    members = np.array(np.moveaxis(forecast.data, 1, 0)[:, paired], float)
    observed = np.array(truth_of_cases(forecast, truth)[paired], float)
    ours = ours._replace(case=f"BMA fit, {len(observed):,} {source} rows × 8 distinct members")
    require(not plain_em(members, observed, likelihood + 0.01, steps=1000), "EM found a higher likelihood")

    # Our scores are float32, so their sum is known only so well.
    ends = [("NumPy EM to the same likelihood", likelihood - 1e-3)]
    if reached_by_r:
        require(likelihood >= reached_by_r, f"the log likelihood {likelihood} is below R's")
        ends.append(("the same, to R's", reached_by_r))
    for name, until in ends:
        reached, seconds = timed(lambda until=until: plain_em(members, observed, until))
        require(reached, "EM did not reach the likelihood")
        yield ours.beside(name, seconds, plain_of=["bma"])


def bma_window():
    forecast, truth = samples.ensemble(runs=25, points=700, members=8)
    # Members that differ in quality, as those of different models do.
    noise = np.random.default_rng(0).normal(size=forecast.shape) * np.linspace(0.2, 1, 8)[:, None]
    yield from against_em("synthetic", forecast.copy(np.float32(forecast.data + noise)), truth)
    if os.environ.get("PPFRAME_REFERENCE_DATA"):
        forecast, truth = STATIONS["UWME temperature"].load()
        yield from against_em("UWME", forecast[:25], truth, ENSEMBLEBMA)


CASES = (bma_window,)
