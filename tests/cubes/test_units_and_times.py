import cftime
import numpy as np
import pytest
from cf_units import Unit
from hypothesis import given
from hypothesis import strategies as st
from iris.coord_systems import GeogCS, LambertConformal, RotatedGeogCS
from iris.coords import AuxCoord, CellMethod, DimCoord
from iris.cube import Cube

import ppframe
from helpers import cases, mean_crps
from ppframe import InputError
from ppframe.cubes.grids import check_same_projection
from ppframe.cubes.reading import read
from ppframe.cubes.time_units import EPOCH, since_epoch
from ppframe.cubes.units import parse_units


@pytest.mark.parametrize(
    ("texts", "value", "units", "expected"),
    [
        (
            "degrees Celsius|degrees C|deg. C|Degrees_Celsius|C|°C|℃|degree celsius|centigrade|Grad Celsius|degC",
            7,
            "K",
            280.15,
        ),
        ("degrees K|degrees Kelvin|Kelvin|deg K|k|degK", 280, "K", 280),
        ("degrees Fahrenheit|F|deg F", 50, "degC", 10),
        ("0.1 degC|0.1 degrees Celsius|tenths of degrees C|0.1°C|1/10 °C", 70, "degC", 7),
        ("m of water equivalent|m of water|m w.e.|metres", 1, "mm", 1000),
        ("hundredths of an inch|0.01 inch", 100, "mm", 25.4),
        ("Wh m-2|Wh/m2|Wh/m²|0.001 kWh/m^2", 1, "J m-2", 3600),
        ("okta|oktas|Octas", 4, "%", 50),
        ("(0 - 1)|fraction|1", 0.5, "%", 50),
        ("m s**-1|ms-1|m/s|meters per second", 1, "km h-1", 3.6),
        ("mb|millibars|hPa|HPA", 1, "Pa", 100),
        ("Degree true|degrees_true|deg|degrees", 180, "radians", np.pi),
    ],
)
def test_units_as_people_write_them(texts, value, units, expected):
    for text in texts.split("|"):
        assert parse_units(text).convert(float(value), units) == pytest.approx(expected), text


def test_a_cube_in_memory_is_read_in_the_same_way():
    forecast = cases([[280, 281], [282, 283]])
    assert mean_crps(forecast, cases([7.85, 8.85], units="degrees Celsius")) == pytest.approx(0.5)


def test_units_that_cannot_be_read_match_only_themselves():
    def in_units(values, text):
        cube = cases(values, "sea_water_salinity", "unknown")
        cube.attributes["invalid_units"] = text
        return cube

    forecast = in_units([[34, 35], [36, 37]], "psu")
    assert mean_crps(forecast, in_units([35, 36], "psu")) == pytest.approx(0.5)
    for other in ("1e-3", "pss"):
        with pytest.raises(InputError, match=r"'ps.' cannot be read as units"):
            mean_crps(forecast, in_units([35, 36], other))


def test_a_difference_of_temperatures_has_no_zero_point():
    forecast = cases([[1, 2], [3, 4]], "air_temperature_anomaly", "K")
    assert mean_crps(forecast, cases([2, 3], "air_temperature_anomaly", "degC")) == pytest.approx(0.5)


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "360_day", "noleap"])
@pytest.mark.parametrize("start", ["2024-01-01 06", "2024-1-1T06Z", "2024-01-01 06:00 UTC", "2024-01-01 07:30 +01:30"])
def test_a_reference_keeps_its_hour_in_every_calendar(calendar, start):
    (seconds,) = since_epoch(np.array([2.0]), Unit(f"hours since {start}", calendar))
    assert cftime.num2date(seconds, EPOCH, calendar).isoformat() == "2024-01-01T08:00:00"


@given(st.integers(1900, 2100), st.integers(0, 600), st.sampled_from(["months", "years"]))
def test_months_and_years_go_by_the_calendar(year, count, step):
    (seconds,) = since_epoch(np.array([float(count)]), Unit(f"{step} since {year}-01-01"))
    assert np.datetime64(int(seconds), "s") == np.datetime64(str(year)) + np.timedelta64(count, step[0].upper())


def test_leads_in_months_share_a_fit_whatever_their_length():
    months = np.arange("2000-01", "2004-04", dtype="M8[M]").astype("M8[s]").astype(int)
    observed = 280 + np.random.default_rng(0).normal(size=len(months))
    truth = Cube(
        observed, "air_temperature", units="K", dim_coords_and_dims=[(DimCoord(months, "time", units=EPOCH), 0)]
    )
    values = observed[np.arange(48)[:, None] + np.arange(3)] + [1, 2, 3]
    forecast = Cube(values, "air_temperature", units="K")
    forecast.add_dim_coord(DimCoord(months[:48], "forecast_reference_time", units=EPOCH), 0)
    forecast.add_dim_coord(DimCoord([0, 1, 2], "forecast_period", units="months"), 1)
    assert mean_crps(forecast, truth) == pytest.approx(2)
    method = ppframe.create("bias-correction")
    model = method.fit(forecast, truth)
    np.testing.assert_allclose(model.coefficients["bias"], [1, 2, 3], atol=1e-4)
    tested = ppframe.backtest(ppframe.Pipeline([method]), forecast, truth, test_from="2003-01-01")
    assert tested.stages[-1].score < 1e-4 and tested.stages[-1].cases == 36


def test_cell_methods_are_compared_by_what_they_mean():
    def with_methods(*methods):
        cube = cases([280])
        cube.cell_methods = [CellMethod(method, "time", interval) for method, interval in methods]
        return read(cube, "truth").quantity

    hourly = with_methods(("maximum", "1 hour"))
    assert hourly.conversion_to(with_methods(("maximum", "60 minutes")), ("one", "other")) == (1, 0)
    for other in (with_methods(("maximum", "10 minutes")), with_methods(("maximum", None), ("mean", None))):
        with pytest.raises(InputError, match="cell method"):
            hourly.conversion_to(other, ("one", "other"))


def test_projections_are_compared_by_what_they_mean():
    def axis(system, units="m"):
        return AuxCoord([0.0], units=units, coord_system=system)

    def lambert(radius=6_371_229, **more):
        return LambertConformal(47, 13, secant_latitudes=(46, 49), ellipsoid=GeogCS(radius), **more)

    check_same_projection(axis(RotatedGeogCS(40, 190)), axis(RotatedGeogCS(40, -170)))
    check_same_projection(axis(lambert(false_easting=400), "km"), axis(lambert(false_easting=4e5)))
    check_same_projection(axis(lambert(false_easting=4e5), "km"), axis(lambert(false_easting=4e5)))
    for other in (lambert(6_367_470), lambert(false_easting=400)):
        with pytest.raises(InputError, match="different grid"):
            check_same_projection(axis(lambert()), axis(other))
