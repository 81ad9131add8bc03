"""Quantile mapping, beside xsdba and python-cmethods where they are installed."""

import numpy as np

import ppframe
from harness import Row, peer, require, timed
from ppframe import samples

QUANTILES = 23


def quantile_mapping():
    """Each is trained on 1,000 days of one member and maps them. The peers get time last, as they like it."""
    forecast, truth = samples.ensemble(runs=1000, points=(100, 100), members=1)
    method = ppframe.create("quantile-mapping", pooling="local")
    ours, seconds = timed(lambda: method.apply(forecast, method.fit(forecast, truth)).data, 10)
    raw, observed = (np.ascontiguousarray(np.reshape(cube.data, (1000, -1)).T) for cube in (forecast, truth))

    def plain():
        knots = (np.percentile(each, method.percentiles, axis=1).T for each in (raw, observed))
        return np.stack([np.interp(*point) for point in zip(raw, *knots, strict=True)])

    rivals = {"NumPy loop": plain}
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
        theirs, rival_seconds = timed(rival, 10)
        theirs = theirs if name == "NumPy loop" else theirs.transpose("point", "time").values
        apart = np.median(np.abs(np.reshape(ours, (1000, -1)).T - theirs))
        require(apart < 0.1, f"{name} is typically {apart} K away")
        yield Row("Quantile mapping, 10,000 × 1,000", seconds, name, rival_seconds, None if rival is plain else 5)


CASES = (quantile_mapping,)
