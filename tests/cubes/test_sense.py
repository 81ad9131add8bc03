import re

import numpy as np
import pytest

import ppframe
from helpers import cases, mean_crps, static, station_data
from ppframe import InputError, samples

RAIN = "lwe_thickness_of_precipitation_amount"


def said(caplog, forecast, truth):
    caplog.clear()
    ppframe.verify("crps", forecast, truth)
    return "\n".join(caplog.messages)


@pytest.mark.parametrize("lazy", ["", "forecast", "truth", "forecast truth"])
@pytest.mark.parametrize(
    ("quantity", "units", "cause"),
    [
        ("temperature", "degC", "far apart.*truth were in degC"),
        ("wind", "knot", r"factor of about [12].*truth were in knot"),
        ("rain", "m", r"factor of about [\d,]{3,5}: .*truth were in m$"),
    ],
)
def test_wrong_units_are_named(quantity, units, cause, lazy, caplog):
    forecast, truth = samples.ensemble(runs=100, points=20, quantity=quantity)
    forecast.data *= truth.data.mean() / forecast.data.mean()
    assert not said(caplog, forecast, truth)
    truth.data = truth.units.convert(truth.data, units)
    for name, cube in (("forecast", forecast), ("truth", truth)):
        cube.data = cube.lazy_data().rechunk({0: 30}) if name in lazy else cube.data
    assert re.search(cause, said(caplog, forecast, truth))


def test_fahrenheit_taken_for_celsius(caplog):
    forecast, truth = samples.ensemble()
    forecast.convert_units("degC")
    truth.convert_units("degF")
    truth.units = "degC"
    assert "they would agree if the truth were in degF" in said(caplog, forecast, truth)


def test_a_quantity_without_a_name_is_checked_too(caplog):
    forecast, truth = samples.ensemble()
    truth.data -= 273.15
    for cube in (forecast, truth):
        cube.rename("unknown")
    assert "one may be in kelvin" in said(caplog, forecast, truth)


def test_cases_without_truth_are_counted_with_the_cause(caplog):
    forecast, truth = samples.ensemble()
    late = truth.copy()
    late.coord("time").points = late.coord("time").points + 20 * (np.arange(40) % 10 > 0)
    assert said(caplog, forecast, late) == "180 of 200 cases find no truth: the nearest truth is most often 20 s later"
    assert said(caplog, forecast, truth[:, :2]).endswith("no truth: it lacks 3 of the forecast's 5 sites")
    assert "and the truth from 2024-01-02T00:00:00Z to 2024-01-06" in said(caplog, forecast, truth[:5])
    late.coord("time").points = truth.coord("time").points - 420
    with pytest.raises(InputError, match="nothing to score: the nearest truth is most often 7 min earlier"):
        ppframe.verify("crps", forecast, late)


def test_hourly_amounts_against_daily_ones_are_named_but_running_sums_are_not(caplog):
    hourly, truth = samples.ensemble(leads=range(1, 25), quantity="rain")
    daily = hourly[:, -1].copy(24 * hourly[:, -1].data / 10)
    daily.coord("time").bounds = daily.coord("time").points[:, None] - [86_400, 0]
    assert "seem to be over 24 h, and the truth's over 1 h" in said(caplog, daily, truth.copy(truth.data / 10))
    assert not said(caplog, daily, truth.copy(24 * truth.data / 10))


def test_one_identifier_in_two_places(caplog):
    forecast, truth = samples.ensemble()
    truth.coord("longitude").points = truth.coord("longitude").points + np.array([0, 0.3, 0, 0, 0])
    assert not said(caplog, forecast, truth)
    truth.coord("latitude").points = truth.coord("latitude").points + np.array([0, 0, -10, 0, 0])
    assert "'synthetic-3' is at 54, -2 in one input and 1112 km away" in said(caplog, forecast, truth)


def test_a_family_without_a_mass_at_zero_is_warned_of(caplog):
    forecast, truth = samples.ensemble(quantity="rain")
    ppframe.create("emos", pooling="global", distribution="censored-logistic").fit(forecast, truth)
    assert not caplog.messages
    ppframe.create("emos", pooling="global").fit(forecast, truth)
    assert "use distribution = censored-logistic and transform = sqrt" in caplog.text


def test_an_observed_predictor_is_from_the_future(caplog):
    forecast, truth = samples.ensemble()
    method = ppframe.create("emos", pooling="global", extra_predictors=["other"])
    for harmless in (forecast, static(truth, np.arange(5) + 280)):
        method.fit(forecast, truth, extras={"other": harmless})
    assert "future" not in caplog.text
    method.fit(forecast, truth, extras={"other": truth})
    assert "in the future when a run starts" in caplog.text


@pytest.mark.parametrize(
    ("table", "quantity", "units"),
    [
        ("uwme_temperature", "air_temperature", "K"),
        ("gefs_innsbruck_min_temperature", "air_temperature", "degC"),
        ("tigge_toulouse_temperature_multimodel", "air_temperature", "K"),
        ("ecmwf_frankfurt_precipitation", RAIN, "mm"),
        ("gefs_innsbruck_precipitation_12h", RAIN, "mm"),
        ("uwme_two_airports_max_wind", "wind_speed", "m s-1"),
        ("meps_nordic_wind_speed", "wind_speed", "m s-1"),
    ],
)
def test_real_data_draw_no_warning(reference, table, quantity, units, caplog):
    for described in ({"quantity": quantity, "units": units}, {}):
        assert not said(caplog, *station_data(reference, table, **described))


def test_units_that_the_means_hide_are_noticed(caplog):
    forecast, truth = samples.ensemble(runs=100, points=5)
    one_site = truth.copy(np.where(np.arange(5) == 2, truth.data * 1.8 - 186.5, truth.data).astype(np.float32))
    assert "20% of the pairs differ" in said(caplog, forecast, one_site)
    for cube, factor in ((forecast, 1), (truth, 100)):
        cube.data = (cube.data - cube.data.mean()) * factor
        cube.rename("surge")
    assert "times as much" in said(caplog, forecast, truth)


def test_a_truth_that_is_cut_on_purpose_is_not_said_to_be_lacking(caplog):
    ppframe.create("bias-correction").fit(*samples.ensemble(runs=100), now="2024-01-20")
    assert not caplog.records


@pytest.mark.parametrize("name", ["wind_dir", "10m_wind_direction", "dd", "wd10"])
def test_a_direction_is_known_by_its_everyday_names(name):
    forecast, truth = cases([[350], [350]], name, "degrees"), cases([10], name, "degrees")
    assert mean_crps(forecast, truth) == pytest.approx(20)


@pytest.mark.parametrize(
    ("written", "value", "units"), [("degC/10", 120, "degC"), ("cm/24h", 1.2, "mm"), ("kg/m2/3h", 12, "mm")]
)
def test_scaled_units_and_those_with_a_period_mean_what_people_mean(written, value, units):
    name, truth = "air_temperature" if units == "degC" else RAIN, cases([value])
    truth.rename(name)
    truth.units, truth.attributes["invalid_units"] = "unknown", written
    assert mean_crps(cases([[11], [11]], name, units), truth) == pytest.approx(1, abs=1e-4)
