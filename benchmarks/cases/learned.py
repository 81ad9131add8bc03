"""Isotonic regression, SAMOS, the decaying average, blends, and the methods that learn from features."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import optimize

import improver_peer
import ppframe
from harness import against_numpy, measured, once, peer, require_close, timed, truth_of_cases
from ppframe import samples


def isotonic():
    forecast, truth = samples.ensemble(runs=300, points=200, members=12)
    method, levels = ppframe.create("isotonic"), np.arange(1, 100) / 100
    means, truths = forecast.data.mean(axis=1, dtype=float).astype(np.float32), truth_of_cases(forecast, truth)

    def plain():
        result = []
        for x, y in zip(means.T, truths.T, strict=True):
            (x, group, counts), thresholds = np.unique(x, return_inverse=True, return_counts=True), np.unique(y)
            shares = (np.bincount(group, y <= z) / counts for z in thresholds)
            cdf = [optimize.isotonic_regression(each, weights=counts, increasing=False).x[group[-1]] for each in shares]
            result.append(thresholds[np.searchsorted(cdf, levels - 1e-9)])
        return np.array(result).T

    ours = measured(
        "Isotonic regression, 200 × 300", lambda: method.apply(forecast[-1], method.fit(forecast, truth)).data
    )
    theirs, seconds = once(plain)
    require_close(np.median(ours.result, axis=-1), np.median(theirs, axis=-1), "isotonic", atol=0.02)
    yield ours.beside("SciPy loop", seconds, plain_of=["isotonic"])

    if python := os.environ.get("ISODISTRREG_PYTHON") or (peer("isodistrreg") and sys.executable):
        with TemporaryDirectory() as folder:
            np.savez(path := Path(folder, "pairs.npz"), means=means, truths=np.asarray(truths), levels=levels)
            subprocess.run([python, Path(__file__).parents[1] / "isodistrreg_peer.py", path], check=True)
            theirs = dict(np.load(path))
        require_close(*(np.median(each, axis=-1) for each in (ours.result, theirs["quantiles"])), "IDR", atol=0.02)
        yield ours.beside("isodistrreg", float(theirs["seconds"]))


def samos():
    forecast, truth = samples.ensemble(runs=730, points=200, members=12)
    angle = 2 * np.pi * np.arange(1, 731) / 365.25
    waves = np.array([0 * angle + 1, *(wave(k * angle) for k in (1, 2) for wave in (np.cos, np.sin))])

    def climate(values):
        def loss(at):
            z = (values - at[:5] @ waves) / (spread := np.exp(at[5:] @ waves))
            return np.mean(z * z / 2 + np.log(spread)), np.r_[waves @ (-z / spread), waves @ (1 - z * z)] / len(z)

        return optimize.minimize(loss, np.r_[values.mean(), [0] * 4, np.log(values.std()), [0] * 4], jac=True).x[0]

    ours = measured("SAMOS fit, 200 × 730", lambda: ppframe.create("samos").fit(forecast, truth))
    series = np.hstack([truth_of_cases(forecast, truth), forecast.data.mean(axis=1)]).astype(float).T
    theirs, seconds = once(lambda: [climate(each) for each in series])
    require_close(ours.result.fits.coefficients["truth_mean"][0, 0, :200], theirs[:200], "climates", atol=0.02)
    yield ours.beside("SciPy BFGS loop, the climates alone", seconds, plain_of=["samos"])

    if improver_peer.module("samos_calibration"):
        few = forecast[..., :50], truth[..., :50]
        ours = measured("SAMOS fit, 50 × 730", lambda: ppframe.create("samos").fit(*few))
        note = "Its climates are another model, so the answers are not compared"
        yield ours.beside("IMPROVER", once(improver_peer.fitting_samos(*few))[1], note=note)


def forests():
    if not (peer("sklearn") and improver_peer.module("quantile_regression_random_forest")):
        return
    forecast, truth = samples.ensemble(runs=230, leads=(6, 12, 18, 24), points=50, members=12)
    method, levels, start = ppframe.create("forest"), np.arange(1, 100) / 100, pd.Timestamp("2024-07-19")
    ours = measured(
        "forest, fit and apply, 50 sites × 4 leads × 200 and 30",
        lambda: (
            ppframe.backtest(ppframe.Pipeline([method]), forecast, truth, test_from=str(start.date())).stages[-1].score
        ),
        1,
    )
    table = ppframe.to_pandas(forecast, truth)
    run = improver_peer.forest(table, list(table)[-12:], start, method.trees, method.leaf_size, levels.tolist())
    quantiles, seconds = once(run)
    excess = quantiles - table.observation[table.forecast_reference_time >= start].to_numpy()[:, None]
    crps = 2 * (excess * ((excess >= 0) - levels)).mean()
    yield ours.beside(
        "IMPROVER", seconds, note=f"With fewer features. Its CRPS is {crps:.3f}, and ours {ours.result:.3f}"
    )


def decaying_average():
    forecast, truth = samples.ensemble(runs=31, points=(200, 200), members=12)
    method, history = ppframe.create("decaying-average", weight=0.1), forecast[:-1]

    def plain():
        bias = 0
        for count, error in enumerate(truth_of_cases(history, truth) - history.data.mean(axis=1), 1):
            bias += max(0.1, 1 / count) * (error - bias)
        return forecast.data[-1] + bias

    case = "Decaying average, fit and apply, 200 × 200 × 12 × 30"
    yield against_numpy(method.name, case, lambda: method.apply(forecast[-1], method.fit(history, truth)).data, plain)


def blend():
    forecast, truth = samples.ensemble(runs=60, points=(50, 50), members=12)
    ours = measured(
        "Blend of raw and EMOS, fit, 50 × 50 × 12 × 60", lambda: ppframe.create("blend").fit(forecast, truth)
    )
    yield ours.beside(
        "One fit of EMOS", timed(lambda: ppframe.create("emos").fit(forecast, truth))[1], plain_of=["blend"]
    )


def follow():
    forecast, truth = samples.ensemble(runs=60, points=(50, 50), members=12)
    emos = ppframe.create("emos")
    chain = ppframe.Pipeline([emos, ppframe.create("follow")])
    ours = measured("EMOS and then follow, fit, 50 × 50 × 12 × 60", lambda: chain.fit(forecast, truth))
    yield ours.beside("One fit of EMOS", timed(lambda: emos.fit(forecast, truth))[1], plain_of=["follow"])


def learned():
    """The baseline is the time within the method's `learn`, so the rest is features and plumbing."""
    forecast, truth = samples.ensemble(runs=200, leads=(6, 12, 18, 24), points=50, members=12)
    for name, needs in (("boosting", "lightgbm"), ("forest", "sklearn"), ("network", "numpy")):
        if not peer(needs):
            continue
        times = []

        class Timed(type(ppframe.create(name))):
            def learn(self, table, times=times):
                result, seconds = once(lambda: super(type(self), self).learn(table))
                times.append(seconds)
                return result

        ours = measured(f"{name} fit, 50 sites × 4 leads × 200", lambda: Timed().fit(forecast, truth), 1)
        yield ours.beside("Its learner alone", times[1], plain_of=[name])
        if name == "boosting":
            whole = measured("auto fit, the same", lambda: ppframe.create("auto").fit(forecast, truth), 1)
            yield whole.beside("One fit of boosting", ours.seconds, plain_of=["auto"])


CASES = (isotonic, samos, forests, decaying_average, blend, follow, learned)
