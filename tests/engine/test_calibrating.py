import numpy as np
import pytest

import ppframe
from helpers import Persist, Shift, filled, mean_crps, status_of
from ppframe import InputError, Status, samples

shift = Shift(pooling="local")


def test_each_lead_and_run_hour_has_its_own_fit():
    forecast, truth = samples.ensemble(leads=(12, 24), run_hours=(0, 12))
    model = shift.fit(forecast, truth)
    forecast.data[1::2, 0] += 5
    difference = shift.fit(forecast, truth).coefficients["bias"] - model.coefficients["bias"]
    assert list(zip(model.run_hours // 3600, model.leads // 3600, strict=True)) == [
        (0, 12),
        (0, 24),
        (12, 12),
        (12, 24),
    ]
    np.testing.assert_allclose(difference, np.outer([0, 0, 5, 0], np.ones(5)), atol=1e-4)


def test_a_window_takes_the_latest_runs_that_have_truth():
    forecast, truth = samples.ensemble()
    truth.data[-2:] = np.nan
    model = Shift(pooling="local", training={"size": 10}).fit(forecast, truth)
    np.testing.assert_array_equal(model.coefficients["bias"], shift.fit(forecast[-12:-2], truth).coefficients["bias"])
    assert model.training_period == ("2024-01-30T00:00:00Z", "2024-02-08T00:00:00Z")


def test_only_the_cell_that_is_always_missing_is_flagged(caplog):
    forecast, truth = samples.ensemble(points=(2, 3))
    truth.data[:, 1, 2] = np.nan
    result = shift.apply(forecast[0], shift.fit(forecast, truth))
    assert status_of(result).tolist() == [[0, 0, 0], [0, 0, Status.TOO_FEW_PAIRS]]
    flags = result.ancillary_variable().attributes
    assert dict(zip(flags["flag_values"], flags["flag_meanings"].split(), strict=True))[20] == "too_few_pairs"
    assert "no fit for 1 of 6 cases" in caplog.text
    assert status_of(ppframe.create("ecc").reorder(result, forecast))[1, 2] == Status.TOO_FEW_PAIRS


def test_limits_from_an_option_follow_the_forecast_through_other_units():
    emos = ppframe.create("emos", limits=(278, 284))
    forecast, truth = samples.ensemble()
    model = emos.fit(forecast, truth.copy(np.clip(truth.data, 278, 284)))
    forecast.convert_units("degC")
    members = filled(ppframe.create("ecc").reorder(emos.apply(forecast, model), forecast))
    assert (members.min(), members.max()) == pytest.approx((4.85, 10.85), abs=1e-4)


def test_a_model_that_does_not_suit_is_refused():
    forecast, truth = samples.ensemble()
    model = shift.fit(forecast, truth)
    for given, used, message in [
        (model, forecast, "a model was given as the forecast"),
        (forecast, forecast, "a forecast was given as the model"),
        (forecast, (model,), "apply them with their pipeline"),
        (samples.ensemble(quantity="wind")[0], model, "of wind_speed, but the model is of air_temperature"),
        (samples.ensemble(leads=[6])[0], model, "nothing for lead 6 h of the 00:00 run; it has lead 24 h"),
        (ppframe.convert(forecast, "distribution"), model, "takes members, not distribution"),
        (forecast, ppframe.create("emos").fit(forecast, truth), "made by emos, so shift cannot use it"),
    ]:
        with pytest.raises(InputError, match=message):
            shift.apply(given, used)


class AddsHeight(Shift):
    @property
    def extras(self):
        return ("height",)

    def predict(self, forecast, coefficients):
        return forecast.values + forecast.extras["height"]


def test_extras_are_matched_and_converted():
    forecast, truth = samples.ensemble()
    height = truth[0].copy(np.arange(5.0))
    height.remove_coord("time")
    height.units = "m"
    model = AddsHeight().fit(forecast, truth, extras={"height": height})
    height.convert_units("km")
    result = AddsHeight().apply(forecast, model, extras={"height": height[::-1]})
    np.testing.assert_allclose(filled(result), forecast.data + np.arange(5), atol=1e-4)
    with pytest.raises(InputError, match="the extra 'height' is needed"):
        AddsHeight().apply(forecast, model)
    with pytest.raises(InputError, match="unknown extra 'height'"):
        shift.fit(forecast, truth, extras={"height": height})


def test_an_adjuster_uses_only_the_errors_known_by_now():
    forecast, truth = samples.ensemble(runs=60, leads=(1, 2, 3, 4))
    model, today = Persist(pooling="local").fit(forecast[:-1], truth), forecast[-1]
    result = Persist().adjust(today, model, truth, now="2024-02-29T02:00")
    error = filled(truth)[-4:] - filled(today).mean(axis=1)
    expected = filled(today)
    expected[1:] += (model.coefficients["share"][[0, 0, 1], [1, 2, 3]] * error[[0, 1, 1]])[:, None]
    np.testing.assert_allclose(filled(result), expected, atol=1e-4)
    assert mean_crps(result, truth) < mean_crps(today, truth)


def test_february_has_one_fit_whatever_its_length():
    forecast, truth = samples.ensemble(runs=8, points=2)
    starts = np.arange("2001", "2009", dtype="datetime64[Y]").astype("datetime64[M]")
    january, february, march = ((starts + month).astype("datetime64[s]").astype(np.int64) for month in range(3))
    forecast.remove_coord("forecast_period")
    forecast.coord("forecast_reference_time").points = january
    for cube in (forecast, truth):
        cube.coord("time").points, cube.coord("time").bounds = march, np.c_[february, march]
    model = Shift().fit(forecast[:7], truth)
    assert model.fits.pairs[:, :-1].tolist() == [[7, 7]]
    bias = (forecast.data.mean(axis=1) - truth.data)[:7].mean(axis=0)
    np.testing.assert_allclose(
        Shift().apply(forecast[7], Shift().fit(forecast[:7], truth)).data, forecast.data[7] - bias, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "limits", "warns"),
    [("daily_rain_sum", None, True), ("daily_rain_sum", (0, np.inf), False), ("eastward_wind", None, False)],
)
def test_a_fit_warns_of_a_name_that_sounds_limited_but_is_not(name, limits, warns, caplog):
    forecast, truth = samples.ensemble(quantity="rain")
    for cube in (forecast, truth):
        cube.rename(name)
    ppframe.create("bias-correction", limits=limits).fit(forecast, truth)
    assert ("may go below zero" in caplog.text) == warns
