"""EMOS, ECC and CRPS, on cubes in memory and through the public interface."""

import numpy as np
from scipy import optimize, special

import ppframe
from harness import Row, normal_crps, require, timed
from ppframe import samples

#: SciPy is timed on this many points, and its time scaled up to the grid.
SAMPLED = 200


def bfgs(members, truth, *, analytic):
    """The least mean CRPS of normal EMOS, on centred data; members is (case, member)."""
    mean, variance = members.mean(axis=1, dtype=float), members.var(axis=1, ddof=1, dtype=float)
    x, y = mean - mean.mean(), truth - truth.mean(dtype=float)

    def loss(p):
        return normal_crps(p[0] + p[1] * x, np.sqrt(p[2] ** 2 + p[3] ** 2 * variance), y).mean()

    def loss_and_gradient(p):
        scale = np.sqrt(p[2] ** 2 + p[3] ** 2 * variance)
        z = (y - p[0] - p[1] * x) / scale
        signed, by_scale = special.erf(z / np.sqrt(2)), np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - 1 / np.sqrt(np.pi)
        per_scale = by_scale / scale
        gradient = [-signed.sum(), -signed @ x, p[2] * per_scale.sum(), p[3] * per_scale @ variance]
        return (scale * (z * signed + by_scale)).mean(), np.array(gradient) / len(y)

    return optimize.minimize(loss_and_gradient if analytic else loss, [0, 1, 1, 1], jac=analytic, method="BFGS").fun


def training_crps(emos, model, forecast, truth):
    return ppframe.create("crps").score(emos.apply(forecast, model), truth).data.mean(axis=0, dtype=float).ravel()


def local_fit():
    forecast, truth = samples.ensemble(runs=30, points=(200, 200), members=12)
    emos = ppframe.create("emos", pooling="local")
    model, seconds = timed(lambda: emos.fit(forecast, truth))
    members, observed = forecast.data.reshape(30, 12, -1), truth.data.reshape(30, -1)
    points = np.arange(0, 40_000, 40_000 // SAMPLED)
    ours = training_crps(emos, model, forecast, truth)[points]
    for analytic, name, target in ((False, "SciPy BFGS loop", 300), (True, "the same, analytic gradient", None)):
        least, loop = timed(lambda a=analytic: [bfgs(members[..., p], observed[:, p], analytic=a) for p in points], 1)
        require((ours <= np.array(least) + 1e-4).all(), "SciPy found a lower CRPS")
        yield Row("Local EMOS fit, 200 × 200 × 12 × 30", seconds, name, loop * 40_000 / SAMPLED, target)


def global_fit():
    forecast, truth = samples.ensemble(runs=30, points=(200, 200), members=12)
    emos = ppframe.create("emos", pooling="global")
    model, seconds = timed(lambda: emos.fit(forecast, truth))
    members = np.moveaxis(forecast.data, 1, -1).reshape(-1, 12)
    least, plain = timed(lambda: bfgs(members, truth.data.ravel(), analytic=True), 1)
    require(abs(training_crps(emos, model, forecast, truth).mean() - least) < 1e-6, "the least CRPS differs")
    yield Row("Global EMOS fit, 200 × 200 × 12 × 30", seconds, "SciPy BFGS, analytic gradient", plain, 5)


def apply_and_reorder():
    emos, ecc = ppframe.create("emos", pooling="global"), ppframe.create("ecc")
    model = emos.fit(*samples.ensemble(members=12))
    forecast, _ = samples.ensemble(runs=1, points=(970, 1042), members=12)
    a, b, c, d = (model.coefficients[name].item() for name in "abcd")

    def plain():
        raw, quantiles = forecast.data, special.ndtri(np.arange(1, 13) / 13)[:, None, None]
        ordered = (
            a + b * raw.mean(axis=0, dtype=float) + np.sqrt(c + d * raw.var(axis=0, ddof=1, dtype=float)) * quantiles
        )
        result = np.empty_like(raw)
        np.put_along_axis(
            result, np.lexsort((np.random.default_rng(0).random(raw.shape), raw), axis=0), ordered, axis=0
        )
        return result

    ours, seconds = timed(lambda: ecc.reorder(emos.apply(forecast, model), forecast).data)
    theirs, numpy_seconds = timed(plain)
    untied = (np.diff(np.sort(forecast.data, axis=0), axis=0) > 0).all(axis=0)
    require(np.allclose(ours[:, untied], theirs[:, untied], rtol=0, atol=1e-3), "the members differ")
    yield Row("Apply EMOS, then ECC, 970 × 1042 × 12", seconds, "NumPy", numpy_seconds, 3)


def ensemble_crps():
    forecast, truth = samples.ensemble(runs=1, points=(970, 1042), members=12)

    def plain():
        ordered = np.sort(np.moveaxis(forecast.data, 0, -1).astype(float), axis=-1)
        return np.abs(ordered - truth.data[0, ..., None]).mean(axis=-1) - ordered @ (2 * np.arange(12) - 11) / 144

    ours, seconds = timed(lambda: ppframe.create("crps").score(forecast, truth).data)
    theirs, numpy_seconds = timed(plain)
    require(np.allclose(ours, theirs, rtol=1e-5), "the scores differ")
    yield Row("Ensemble CRPS, 970 × 1042 × 12", seconds, "NumPy sort", numpy_seconds, 3)


CASES = (local_fit, global_fit, apply_and_reorder, ensemble_crps)
