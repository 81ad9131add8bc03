"""BMA on one training window of the UWME temperatures, if PPFRAME_REFERENCE_DATA is set."""

import os

import numpy as np

import ppframe
from harness import Row, require, timed
from stations import STATIONS

#: The log likelihood that R's ensembleBMA reaches on this window.
ENSEMBLEBMA = -44274.4884


def plain_em(members, truth, until):
    """Least squares for each member, then EM until the log likelihood is reached; members is (member, case)."""
    squares = np.stack([(truth - np.polyval(np.polyfit(member, truth, 1), member)) ** 2 for member in members])
    weights, variance = np.full((len(members), 1), 1 / len(members)), squares.mean()
    for _ in range(100_000):
        densities = weights * np.exp(squares * (-0.5 / variance)) / np.sqrt(2 * np.pi * variance)
        total = densities.sum(axis=0)
        if np.log(total).sum() >= until:
            return True
        shares = densities / total
        weights, variance = shares.mean(axis=1, keepdims=True), np.vdot(shares, squares) / len(truth)
    return False


def bma_window():
    if not os.environ.get("PPFRAME_REFERENCE_DATA"):
        return
    forecast, truth = STATIONS["UWME temperature"].load()
    forecast, bma = forecast[:25], ppframe.create("bma", members="distinct", pooling="global")
    model, seconds = timed(lambda: bma.fit(forecast, truth), 10)
    scores = ppframe.create("log-score").score(bma.apply(forecast, model), truth).data
    likelihood, paired = -scores.sum(dtype=float), ~np.ma.getmaskarray(scores)
    require(likelihood >= ENSEMBLEBMA, f"the log likelihood {likelihood} is below R's")

    observed = truth.data[np.searchsorted(truth.coord("time").points, forecast.coord("time").points)]
    members, observed = np.array(np.moveaxis(forecast.data, 1, 0)[:, paired], float), np.array(observed[paired], float)
    # Our scores are float32, so their sum is known only so well.
    aims = (("NumPy EM to the same likelihood", likelihood - 1e-3, 20), ("the same, to R's", ENSEMBLEBMA, None))
    for name, until, target in aims:
        reached, plain = timed(lambda until=until: plain_em(members, observed, until), 10)
        require(reached, "EM did not reach the likelihood")
        yield Row(f"BMA fit, {len(observed):,} rows × 8 distinct members", seconds, name, plain, target)


CASES = (bma_window,)
