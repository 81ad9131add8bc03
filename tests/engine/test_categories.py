"""Predictors of categories, from a fit to a forecast. The reference is the same predictor, made by hand of 0 and 1."""

import numpy as np
import pytest

import ppframe
from helpers import filled, mean_crps, static
from ppframe import InputError, load_predictors, samples

PAST, TODAY = slice(None, 240), slice(240, None)
BIAS = {"no": 4.0, "light": 0.0, "heavy": -3.0}
EMOS = ppframe.create("emos", pooling="global")


def forecast_of(rows):
    return ppframe.load(rows, quantity="air_temperature", units="K")


@pytest.fixture(scope="module")
def archive():
    """Forecasts whose bias depends on the rain, their truth, and that rain. Today there is none."""
    forecast, truth = samples.ensemble(runs=62, points=4)
    rows = ppframe.to_pandas(forecast)
    rain = np.random.default_rng(0).choice(list(BIAS), len(rows))
    rain[TODAY] = "no"
    members = list(rows)[-10:]
    rows[members] = rows[members].add([BIAS[each] for each in rain], axis=0)
    return rows, truth, rows[["forecast_reference_time", "time", "station"]].assign(rain=rain)


def calibrated(archive, past, today, method=EMOS):
    rows, truth, _ = archive
    model = method.fit(forecast_of(rows[PAST]), truth, predictors=past)
    return method.apply(forecast_of(rows[TODAY]), model, predictors=today)


def by_hand(weather):
    indicators = {f"rain={word}": (weather.rain == word).astype(float).where(weather.rain.notna()) for word in BIAS}
    return load_predictors(weather.drop(columns="rain").assign(**indicators))


@pytest.mark.parametrize("last", ["no", "light", None])
def test_a_category_that_today_lacks_is_zero(archive, caplog, last):
    rows, truth, weather = archive
    today = weather[TODAY].assign(rain=["no"] * 7 + [last])
    result = calibrated(archive, weather[PAST], today)
    assert not caplog.messages
    np.testing.assert_array_equal(filled(result), filled(calibrated(archive, by_hand(weather), by_hand(today))))
    assert mean_crps(result, truth) < 0.5 * mean_crps(forecast_of(rows[TODAY]), truth)


@pytest.mark.parametrize("is_in_the_file_of_the_fit", [False, True])
def test_a_category_that_was_never_seen_is_a_gap(archive, caplog, is_in_the_file_of_the_fit):
    weather = archive[2].copy()
    weather.loc[weather.index[-1], "rain"] = "hail"
    result = calibrated(archive, weather if is_in_the_file_of_the_fit else weather[PAST], weather[TODAY])
    assert "never saw 'rain=hail'" in caplog.text
    assert list(ppframe.to_pandas(result).status) == ["calibrated"] * 7 + ["extrapolated"]
    gap = by_hand(weather.replace("hail", None))
    np.testing.assert_allclose(filled(result), filled(calibrated(archive, gap, gap)), rtol=1e-3)


def test_an_empty_column_is_a_gap(archive):
    weather = archive[2]
    result = calibrated(archive, weather[PAST], weather[TODAY].assign(rain=np.nan))
    assert set(ppframe.to_pandas(result).status) == {"extrapolated"}


def test_a_predictor_that_was_taken_out_is_not_taken_for_zero(archive):
    weather = archive[2]
    for predictors in (load_predictors(weather), by_hand(weather)):
        del predictors["rain=no"]
        with pytest.raises(InputError, match="not given: rain=no"):
            calibrated(archive, weather, predictors)


@pytest.mark.parametrize("kind", ["text", "bytes", "flags", "series", "array"])
def test_categories_may_be_given_by_name(archive, kind):
    weather = archive[2]
    series = weather.set_index(["time", "station"]).rain
    codes = load_predictors(weather.assign(rain=weather.rain.map(list(BIAS).index)))["rain"]
    texts = np.array(list(BIAS))[filled(codes).astype(int)]
    codes.attributes.update({"flag_values": [0, 1, 2], "flag_meanings": " ".join(BIAS)} if kind == "flags" else {})
    kinds = {"text": codes.copy(texts), "bytes": codes.copy(texts.astype("S")), "flags": codes, "series": series}
    given = {"rain": series.to_xarray() if kind == "array" else kinds[kind]}
    expected = calibrated(archive, by_hand(weather), by_hand(weather))
    np.testing.assert_array_equal(filled(calibrated(archive, given, given)), filled(expected))


def test_a_model_that_took_flags_for_numbers_still_gets_them(archive):
    numbers = static(archive[1], [1, 5, 5, 2])
    numbers.rename("soil")
    flags = numbers.copy()
    flags.attributes.update(flag_values=[1, 2, 5], flag_meanings="sand clay peat")
    expected = calibrated(archive, {"soil": numbers}, {"soil": numbers})
    np.testing.assert_array_equal(filled(calibrated(archive, {"soil": numbers}, {"soil": flags})), filled(expected))


def test_a_cycle_by_the_command_line(archive, cli):
    rows, truth, weather = archive
    ppframe.save(truth, "truth.nc")
    for name, part in (("past", PAST), ("today", TODAY)):
        ppframe.save(forecast_of(rows[part]), f"{name}.nc")
        weather[part].to_csv(f"{name}.csv", index=False)
    assert cli("boosting fit --forecast past.nc --truth truth.nc --predictors past.csv --output model.nc")[0] == 0
    today = "--forecast today.nc --predictors today.csv --model model.nc"
    assert cli(f"boosting apply {today} --output result.nc")[0] == 0
    assert mean_crps(ppframe.load("result.nc"), truth) < 0.5 * mean_crps(ppframe.load("today.nc"), truth)
    assert cli(f"boosting update {today} --truth truth.nc --output next.nc")[0] == 0
