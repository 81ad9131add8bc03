"""Bias correction, and quantile mapping beside xsdba and python-cmethods too where they are installed."""

import numpy as np

import ppframe
from harness import against_numpy, measured, peer, require, require_close, timed
from ppframe import samples

QUANTILES = 23


def quantile_mapping():
    """Each is trained on 1,000 days of one member and maps them. The peers get time last, as they like it."""
    forecast, truth = samples.ensemble(runs=1000, points=(100, 100), members=1)
    method = ppframe.create("quantile-mapping", pooling="local")
    case = "Quantile mapping, 10,000 × 1,000"
    ours = measured(case, lambda: method.apply(forecast, method.fit(forecast, truth)).data, 5)
    mapped = np.reshape(ours.result, (1000, -1)).T
    raw, observed = (np.ascontiguousarray(np.reshape(cube.data, (1000, -1)).T) for cube in (forecast, truth))

    def plain():
        knots = (np.percentile(each, method.percentiles, axis=1).T for each in (raw, observed))
        return np.stack([x + np.interp(x, old, new - old) for x, old, new in zip(raw, *knots, strict=True)])

    theirs, seconds = timed(plain, 2)
    require_close(mapped, theirs, case)
    yield ours.beside("NumPy loop", seconds, plain_of=["quantile-mapping"])

    rivals = {}
    if xarray := peer("xarray"):
        days = {"time": np.datetime64("2024-01-01", "ns") + np.arange(1000) * np.timedelta64(1, "D")}
        x, y = (xarray.DataArray(a, days, ("point", "time"), "t", {"units": "K"}) for a in (raw, observed))
        if xsdba := peer("xsdba"):
            train = xsdba.EmpiricalQuantileMapping.train
            rivals["xsdba"] = lambda: train(y, x, nquantiles=QUANTILES, kind="+").adjust(x, interp="linear")
        if cmethods := peer("cmethods"):
            given = {"obs": y, "simh": x, "simp": x, "n_quantiles": QUANTILES, "kind": "+"}
            rivals["python-cmethods"] = lambda: cmethods.adjust("quantile_mapping", **given)["t"]
    for name, rival in rivals.items():
        theirs, seconds = timed(rival, 2)
        apart = np.median(np.abs(mapped - theirs.transpose("point", "time").values))
        require(apart < 0.1, f"{name} is typically {apart} K away")
        yield ours.beside(name, seconds)


def bias_correction():
    history, truth = samples.ensemble(runs=30, points=(200, 200), members=12)
    today, method = history[-1], ppframe.create("bias-correction", pooling="local")

    def plain():
        bias = (history.data.mean(axis=1) - truth.data).mean(axis=0)
        return today.data - bias

    case = "Bias correction, fit and apply, 200 × 200 × 12 × 30"
    yield against_numpy(
        method.name, case, lambda: method.apply(today, method.fit(history, truth)).data, plain, rtol=1e-6
    )


CASES = (quantile_mapping, bias_correction)
