"""Isotonic regression, SAMOS, the decaying average, blends, and the methods that learn from features."""

import numpy as np
from scipy import optimize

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


def learned():
    """The baseline is the time within the method's `learn`, so the rest is features and plumbing."""
    forecast, truth = samples.ensemble(runs=200, leads=(6, 12, 18, 24), points=50, members=12)
    for name, needs in (("boosting", "lightgbm"), ("forest", "sklearn"), ("network", "jax")):
        if not peer(needs):
            continue
        times = []

        class Timed(type(ppframe.create(name))):
            def learn(self, table, times=times):
                result, seconds = once(lambda: super(type(self), self).learn(table))
                times.append(seconds)
                return result

        ours = measured(f"{name} fit, 50 sites × 4 leads × 200", lambda: Timed().fit(forecast, truth), 1)
        yield ours.beside("Its learner alone", times[1], 1 / 1.5, plain_of=[name])
        if name == "boosting":
            whole = measured("auto fit, the same", lambda: ppframe.create("auto").fit(forecast, truth), 1)
            yield whole.beside("One fit of boosting", ours.seconds, 1 / 5, plain_of=["auto"])


CASES = (isotonic, samos, decaying_average, blend, learned)
