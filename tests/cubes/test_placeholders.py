"""Codes within the believable range."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from iris.coords import CellMethod

from ppframe.cubes.reading import read
from scored import daily

RANDOM = np.random.default_rng(0)
TENS = 10.0 * RANDOM.integers(1, 37, 600)
OKTAS = RANDOM.integers(0, 9, 600).astype(float)
KNOTS = RANDOM.integers(0, 35, 600).astype(float)
RAIN = (RANDOM.gamma(0.4, 5, 600) * (RANDOM.random(600) < 0.5)).round(1)
PRESSURE = RANDOM.normal(1005, 10, 600).round(1)
IS_CODE = np.arange(600) % 15 == 0


def truth_of(values, name, units):
    cube = daily(np.zeros((300, 1, 1, 2)), values.reshape(300, 1, 2))[1]
    cube.rename(name)
    cube.units = units
    return cube


def screened(values, name, units):
    return read(truth_of(values, name, units), "truth").values.ravel()


@pytest.mark.parametrize(
    ("name", "units", "real", "code"),
    [
        ("wind_from_direction", "degrees", TENS, 0),
        ("D10m", "unknown", TENS, 0),
        ("cloud_area_fraction", "0.125", OKTAS, 9),
        ("cloud_area_fraction", "1", OKTAS / 8, 1.125),
        ("low_type_cloud_area_fraction", "%", OKTAS * 12.5, 113),
        ("wind_speed", "knot", KNOTS, 99),
        ("precipitation_amount", "kg m-2", RAIN, 99.9),
        ("air_temperature", "degF", KNOTS + 20, 99.9),
    ],
)
def test_a_sure_placeholder_is_left_out(name, units, real, code, caplog):
    np.testing.assert_array_equal(screened(real, name, units), real)
    assert not caplog.text
    np.testing.assert_array_equal(screened(np.where(IS_CODE, code, real), name, units), np.where(IS_CODE, np.nan, real))
    assert [said.partition(":")[0] for said in caplog.messages] == [f"left out 40 values of {code} in the truth"]


@pytest.mark.parametrize(
    ("name", "units", "real", "code"),
    [
        ("wind_from_direction", "degrees", RANDOM.uniform(0, 360, 600), 0),
        ("wind_from_direction", "degrees", np.resize(np.arange(10.0, 361), 600) % 360 + 0.5, 99),
        ("cloud_area_fraction", "unknown", OKTAS, 9),
        ("air_pressure_at_mean_sea_level", "hPa", PRESSURE + 0.01, 999.9),
        ("level", "m", KNOTS, 99),
    ],
)
def test_a_doubtful_one_is_kept_with_a_warning(name, units, real, code, caplog):
    values = np.where(IS_CODE, code, real)
    np.testing.assert_array_equal(screened(values, name, units), values)
    assert f"kept 40 values of {code} in the truth, but that may be a code" in caplog.text


@pytest.mark.parametrize(
    ("name", "units", "values"),
    [
        ("wind_from_direction", "degrees", TENS % 360),
        ("wind_from_direction", "degrees", np.r_[0, 0, 360, RANDOM.uniform(0, 360, 597).round()]),
        ("cloud_area_fraction", "0.1", RANDOM.integers(0, 11, 600).astype(float)),
        ("cloud_area_fraction", "unknown", RANDOM.integers(0, 11, 600).astype(float)),
        ("relative_humidity", "%", np.minimum(RANDOM.normal(90, 10, 600).round(), 99)),
        ("visibility_in_air", "m", np.where(IS_CODE, 100 * KNOTS, 9999)),
        ("air_pressure_at_mean_sea_level", "hPa", PRESSURE.round()),
        ("air_temperature", "degF", KNOTS + 65),
        ("wind_from_direction", "degrees", np.linspace(0, 360, 600).round(-1)),
        ("wind_from_direction", "degrees", np.r_[360, TENS[1:] % 360]),
        ("precipitation_amount", "kg m-2", np.r_[99.9, RAIN[1:]]),
    ],
)
def test_real_values_that_look_like_codes_are_kept_in_silence(name, units, values, caplog):
    np.testing.assert_array_equal(screened(values, name, units), values)
    assert not caplog.text


@given(st.integers(20, 300), st.integers(1, 2))
def test_a_calm_is_found_in_chunks_that_have_no_north(times, points):
    values = np.where(IS_CODE, 0, np.sort(TENS))
    truth = truth_of(values, "wind_from_direction", "degrees")
    lazy = truth.copy(da.from_array(truth.data, (times, points)))
    np.testing.assert_array_equal(read(lazy, "truth").values.ravel(), np.where(IS_CODE, np.nan, values))


def starting_from_zero(name, units, method=None, *, is_total=False):
    members = np.random.default_rng(1).gamma(2, 2, (5, 5, 3, 4))
    members[:, 0] = 0
    members = members.cumsum(axis=1) if is_total else members
    forecast, _ = daily(members, members[:, :, 0], leads=(0, 3, 6, 9, 12), name=name, units=units)
    forecast.cell_methods = [CellMethod(method, "time")] if method else []
    return forecast


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(
    "described",
    [
        ("wind_speed_of_gust", "m s-1"),
        ("air_temperature", "degC", "maximum"),
        ("surface_downwelling_shortwave_flux_in_air", "W m-2", "mean"),
        ("precipitation_amount", "kg m-2"),
        ("lwe_precipitation_rate", "mm h-1"),
    ],
)
def test_zeros_for_a_period_of_no_length_are_left_out(described, is_lazy, caplog):
    forecast = starting_from_zero(*described)
    expected = forecast.data.copy()
    expected[:, 0] = np.nan
    cases = read(forecast.copy(forecast.lazy_data()) if is_lazy else forecast)
    np.testing.assert_array_equal(np.asarray(cases.values).reshape(expected.shape), expected)
    assert "left out lead 0 of the forecast" in caplog.text


def test_a_total_starts_from_zero_and_the_sun_sets(caplog):
    total = starting_from_zero("precipitation_amount", "kg m-2", "sum", is_total=True)
    night = starting_from_zero("surface_downwelling_shortwave_flux_in_air", "W m-2")
    for forecast in (total, night):
        assert not np.isnan(read(forecast).values).any()
    assert not caplog.text
