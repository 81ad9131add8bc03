"""Against the fits of R's crch and ensembleMOS, where the model is the same."""

import json

import numpy as np
import pytest

import ppframe
from helpers import mean_crps, station_data

RAIN = {"quantity": "lwe_thickness_of_precipitation_amount", "units": "mm"}


@pytest.fixture(scope="module")
def fits(reference):
    return json.loads((reference / "reference/fits.json").read_text())


def fitted(forecast, truth, training, **options):
    """The coefficients, and the CRPS in training and after it."""
    emos = ppframe.create("emos", pooling="global", **options)
    model = emos.fit(forecast[:training], truth)
    scores = (mean_crps(emos.apply(part, model), truth) for part in (forecast[:training], forecast[training:]))
    return {name: values.squeeze() for name, values in model.coefficients.items()}, *scores


def crch_options(fit, prefix=""):
    distribution = prefix + fit["distribution"].replace("gaussian", "normal")
    return {
        "distribution": distribution,
        "loss": fit["estimator"].replace("ml", "log"),
        "scale_link": fit["scale_model"],
    }


def test_temperature_agrees_with_crch(reference, fits):
    data = station_data(reference, "gefs_innsbruck_min_temperature")
    for fit in fits["innsbruck_temperature"]["crch"]:
        found, _, test_crps = fitted(*data, 1708, **crch_options(fit))
        assert [found[name] for name in "abcd"] == pytest.approx([fit[name] for name in "abcd"], rel=1e-3)
        assert test_crps == pytest.approx(fit["test_crps"], rel=2e-5)


def test_censored_rain_agrees_with_crch(reference, fits):
    data = station_data(reference, "gefs_innsbruck_precipitation_12h", **RAIN)
    for fit in (fit for fit in fits["innsbruck_precipitation"]["crch"] if fit["scale_model"] == "quadratic"):
        found, _, test_crps = fitted(*data, 1708, transform="sqrt", **crch_options(fit, "censored-"))
        assert [found[name] for name in "abcd"] == pytest.approx([fit[name] for name in "abcd"], abs=5e-4)
        assert test_crps == pytest.approx(fit["test_crps_mm"], rel=2e-5)


def test_rain_agrees_with_ensemblemos(reference, fits):
    data, fits = station_data(reference, "gefs_innsbruck_precipitation_12h", **RAIN), fits["innsbruck_precipitation"]
    found, train_crps, _ = fitted(*data, 1708, distribution="censored-shifted-gamma")
    fit = fits["ensembleMOS_csg0"]
    assert fit["train_crps_mm"] - 1e-4 < train_crps < fit["train_crps_mm"] + 1e-6
    assert [found[name] for name in (*"abcd", "shape")] == pytest.approx(
        [fit[name] for name in "abcdq"], rel=0.02, abs=2e-3
    )

    options = {"scale_link": "linear", "scale_predictor": "mean-difference", "dry_share": True}
    found, train_crps, _ = fitted(*data, 1708, distribution="censored-gev", **options)
    fit = min(fits["ensembleMOS_gev0"], key=lambda fit: fit["train_crps_mm"])
    assert fit["train_crps_mm"] - 1e-4 < train_crps < fit["train_crps_mm"] + 1e-6
    assert [found[name] for name in (*"abcd", "shape")] == pytest.approx([fit[n] for n in (*"abcd", "shape")], rel=0.02)


@pytest.mark.parametrize(("predictor", "theirs"), [("mean", "exchangeable"), ("members", "distinct")])
@pytest.mark.parametrize(("distribution", "called"), [("truncated-normal", "truncnormal"), ("log-normal", "lognormal")])
def test_wind_agrees_with_ensemblemos(reference, fits, distribution, called, predictor, theirs):
    forecast, truth = station_data(reference, "uwme_two_airports_max_wind", quantity="wind_speed", units="m s-1")
    forecast = forecast[~np.ma.getmaskarray(forecast.data).any(axis=(1, 2))]
    found, train_crps, _ = fitted(forecast, truth, 23, distribution=distribution, predictor=predictor)
    fit = fits["wind"][f"ensembleMOS_{called}_{theirs}"]
    assert fit["train_crps"] - 1e-4 < train_crps < fit["train_crps"] + 1e-6
    assert [found["a"], found["b"].sum(), found["c"]] == pytest.approx([fit["a"], fit["b"], fit["c"]], rel=0.01)
    if predictor == "members":
        np.testing.assert_allclose(found["b"], np.array(fit["B"])[np.argsort(fits["wind"]["members"])], atol=2e-3)
