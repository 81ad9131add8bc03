"""Other grids, longer periods, winds, neighbourhoods and reports that are off the hour."""

import json

import iris
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from iris.analysis.cartography import rotate_winds
from iris.coord_systems import GeogCS, LambertConformal, RotatedGeogCS
from iris.coords import AuxCoord, CellMethod, DimCoord
from iris.cube import Cube
from scipy import ndimage

import ppframe
from helpers import EPOCH, filled
from ppframe import InputError, create, derive, samples

EARTH = GeogCS(6_371_229)


def field(
    y, x, values=None, name="air_temperature", units="K", system=EARTH, axes=("latitude", "longitude", "degrees")
):
    values = 280 + np.random.default_rng(0).normal(size=(len(y), len(x))) if values is None else values
    cube = Cube(np.broadcast_to(values, (len(y), len(x))).astype(float), name, units=units)
    for dim, points in enumerate((y, x)):
        cube.add_dim_coord(DimCoord(np.array(points, float), axes[dim], units=axes[2], coord_system=system), dim)
    cube.add_aux_coord(DimCoord(0, "time", units=EPOCH))
    return cube


def amounts(values, bounds, method="sum", name="precipitation_amount", units="kg m-2"):
    """One run with one member, over those hours."""
    cube = Cube(np.array(values, float), name, units=units, cell_methods=[CellMethod(method, "time")])
    cube.add_aux_coord(AuxCoord(np.array(bounds)[:, 1], "time", units=EPOCH, bounds=bounds), 0)
    cube.add_aux_coord(DimCoord(0, "forecast_reference_time", units=EPOCH))
    return cube


@pytest.mark.parametrize(
    ("scheme", "theirs"),
    [
        ("bilinear", iris.analysis.Linear()),
        ("nearest", iris.analysis.Nearest()),
        ("area-weighted", iris.analysis.AreaWeighted()),
    ],
)
def test_another_grid_agrees_with_iris(scheme, theirs):
    source, like = (
        field(np.arange(80, 19, -2), np.arange(0, 360, 3)),
        field(np.arange(30.3, 70, 7), np.arange(-20.4, 30, 8)),
    )
    source.coord("longitude").circular = True
    result = derive.regrid(source, like, scheme=scheme)
    assert result.coord("longitude") == like.coord("longitude")
    swapped = like.copy()
    swapped.transpose()
    np.testing.assert_allclose(filled(derive.regrid(source, swapped, scheme=scheme)), filled(result).T)
    for coord in (*source.dim_coords, *like.dim_coords):
        coord.guess_bounds()
    np.testing.assert_allclose(filled(result), source.regrid(like, theirs).data, atol=1e-6)


def test_a_projected_grid_goes_both_ways_and_what_it_does_not_cover_is_missing(caplog):
    lambert = LambertConformal(55, 10, secant_latitudes=(55, 55), ellipsoid=EARTH)
    metres, names = np.arange(-4e5, 4e5, 1e4), ("projection_y_coordinate", "projection_x_coordinate", "m")
    latitudes = np.arange(45.0, 66)
    coarse = field(latitudes, np.arange(-5.0, 25), 200 + latitudes[:, None])
    fine = derive.regrid(coarse, field(metres, metres, system=lambert, axes=names))
    assert filled(fine)[40, 40] == pytest.approx(255)
    for scheme in ("bilinear", "area-weighted"):
        back = filled(derive.regrid(fine, coarse, scheme=scheme))
        np.testing.assert_allclose(back[8:13, 12:19], filled(coarse)[8:13, 12:19], atol=0.05)  # half a fine cell
        assert np.isnan(back[:5]).all()
    assert "outside its grid" in caplog.text
    with pytest.raises(InputError, match="coarser"):
        derive.regrid(coarse, fine, scheme="area-weighted")


def test_a_temperature_is_corrected_to_the_altitude_of_each_site():
    sites = pd.DataFrame({"station": ["peak", "vale"], "lat": 50.5, "lon": 1.5, "altitude": [1500, 100]})
    ground = field([50, 51], [1, 2], 9.80665 * np.array([400, 600]), "geopotential", "m2 s-2")
    result = derive.interpolate(field([50, 51], [1, 2], 50, units="degF"), sites, orography=ground)
    np.testing.assert_allclose(filled(result).ravel(), [50 - 1.8 * 6.5, 50 + 1.8 * 2.6], rtol=1e-6)
    with pytest.raises(InputError, match="only a temperature"):
        derive.interpolate(ground, sites, orography=ground)


@given(st.integers(1, 7), st.integers(1, 9), st.sampled_from(["sum", "mean"]), st.integers(0, 99))
def test_buckets_of_any_size_give_the_sums_and_means_of_their_hours(bucket, hours, method, seed):
    hourly, ends = np.random.default_rng(seed).gamma(1, size=14), np.arange(1, 15)
    starts, reduce = (ends - 1) // bucket * bucket, getattr(np, method)
    held = amounts([reduce(hourly[a:b]) for a, b in zip(starts, ends, strict=True)], np.c_[starts, ends], method)
    result = derive.periods(held, hours)
    np.testing.assert_allclose(filled(result).ravel(), [reduce(hourly[end - hours : end]) for end in ends[hours - 1 :]])
    assert result.cell_methods == (CellMethod(method, "time"),)


def test_a_period_with_a_gap_is_missing_and_never_short(caplog):
    hours = pd.date_range("2024-01-31T01", periods=96, freq="h")
    rain = pd.DataFrame({"time": hours, "obs": np.r_[np.ones(30), np.nan, np.ones(65)]}).drop(index=60)
    truth = ppframe.load_truth(rain, quantity="precipitation_amount")
    days = ppframe.to_pandas(derive.periods(truth, 24, ending_at=[0]))
    assert dict(zip(days.time.dt.day, days.observation, strict=True)) == {1: 24, 4: 24}
    assert "over the 1 h up to its time" in caplog.text and "left out" in caplog.text
    derive.periods(truth, 24, times_at="end")
    assert "leave out --times-at" in caplog.text


def test_instants_and_extremes_and_months():
    days = pd.date_range("2024-01-02", "2024-03-05")
    truth = xr.DataArray(270.0 + np.arange(len(days)), {"time": days}, name="t2m", attrs={"units": "K"})
    np.testing.assert_allclose(filled(derive.periods(truth, "month", statistic="mean")), [285, 315])
    for statistic, complaint in ((None, "--statistic"), ("sum", "does not add up")):
        with pytest.raises(InputError, match=complaint):
            derive.periods(truth, 48, statistic=statistic)
    gusts = amounts([5, 9, 4, 6], [(0, 3), (0, 6), (6, 9), (6, 12)], "maximum", "wind_speed", "m s-1")
    assert filled(derive.periods(gusts, 12)).item() == 9
    assert filled(derive.periods(gusts, 6)).ravel().tolist() == [9, 6]  # that from 3 to 9 h cannot be known


@pytest.mark.parametrize(
    ("system", "axes", "scale"),
    [
        (RotatedGeogCS(37.5, 177.5, ellipsoid=EARTH), ("grid_latitude", "grid_longitude", "degrees"), 1),
        (
            LambertConformal(63, 15, secant_latitudes=(63, 63), ellipsoid=EARTH),
            ("projection_y_coordinate", "projection_x_coordinate", "m"),
            1e5,
        ),
    ],
)
def test_winds_along_a_grid_are_turned_as_iris_turns_them(system, axes, scale):
    y, x = scale * np.array([10.0, 2, -6]), scale * np.array([-12.0, 1, 14])
    u, v = (field(y, x, value, name, "m s-1", system, axes) for name, value in (("x_wind", 3), ("y_wind", -4)))
    east, north = (each.data for each in rotate_winds(u, v, EARTH))
    np.testing.assert_allclose(
        filled(derive.wind_direction(v, u)), np.degrees(np.arctan2(-east, -north)) % 360, atol=0.01
    )
    np.testing.assert_allclose(filled(derive.wind_speed(u, v)), 5)


def test_components_are_paired_by_member_and_converted_from_the_shell(cli):
    coords = {
        "init": pd.to_datetime(["2024-01-01"]),
        "step": pd.to_timedelta(["6h"]),
        "number": [0, 1],
        "lat": [50.0],
        "lon": [0.0],
    }
    u = xr.DataArray(np.reshape([3.0, 0.0], (1, 1, 2, 1, 1)), coords, name="u10", attrs={"units": "m s-1"})
    v = u.copy(data=3.6 * np.reshape([4.0, -2.0], u.shape)).rename("v10").assign_attrs(units="km/h")
    xr.merge([u, v]).to_netcdf("both.nc")
    u.to_netcdf("u.nc"), v[:, :, ::-1].to_netcdf("v.nc")
    for files in ("both.nc", "v.nc u.nc", "both.nc --quantity u10,v10"):
        assert cli(f"wind speed --forecast {files} --output out.nc")[0] == 0
        np.testing.assert_allclose(filled(ppframe.load("out.nc")).ravel(), [5, 2], rtol=1e-6)
    assert cli("wind speed --forecast u.nc u.nc --output out.nc")[0] == 2


def test_means_over_neighbourhoods_show_what_a_reorderer_is_for(cli):
    forecast, truth = samples.ensemble(runs=20, points=(9, 9))
    right = ndimage.uniform_filter(filled(truth), (1, 3, 3))[:, 1:-1, 1:-1]
    means = filled(derive.neighbourhood_means(truth.copy(truth.lazy_data()), 3))
    np.testing.assert_allclose(means[:, 1:-1, 1:-1], right, rtol=1e-6)
    assert np.isnan(means[:, 0]).all()

    random = np.random.default_rng(0)
    forecast.data, truth.data = (np.float32(280 + random.normal(size=each.shape)) for each in (forecast, truth))
    ordered = ppframe.convert(ppframe.convert(forecast, "distribution"), "members")
    for name, cube in (("t", truth), ("sorted", ordered), ("ecc", create("ecc").reorder(ordered, forecast))):
        ppframe.save(cube, f"{name}.nc")
    skill = {
        size: json.loads(
            cli(f"crps --json --forecast ecc.nc --truth t.nc --reference sorted.nc --neighbourhood {size}")[1]
        )["skill"]
        for size in (1, 5)
    }
    assert abs(skill[1]) < 1e-6 and skill[5] > 0.3


def test_each_site_takes_its_own_nearest_report():
    times = ["05:51", "05:58", "06:04", "05:53", "06:07", "06:11"]
    reports = pd.DataFrame(
        {"time": [f"2024-01-01 {each}" for each in times], "station": [*"AAABBC"], "obs": [1, np.nan, 3, 4, 5, 6]}
    )
    forecast = pd.DataFrame({"run": "2023-12-25", "lead_hours": 6, "station": [*"ABC"], "m1": 0, "m2": 1})
    np.testing.assert_array_equal(filled(derive.nearest_in_time(reports, forecast, "10min")), [[3, 4, np.nan]])
    with pytest.raises(InputError, match="within 1min"):
        derive.nearest_in_time(reports, forecast, "1min")


def test_reports_between_the_usual_times_count():
    times = pd.date_range("2024-01-01 01:00", periods=120, freq="h")
    times = times[:24].append(times[26::3])
    peak = pd.DataFrame({"time": times, "obs": 20.0 * (times == "2024-01-01 14:00")})
    assert filled(derive.periods(peak, 24, statistic="maximum", ending_at=[0])).ravel().tolist() == [20, 0, 0, 0, 0]
    steady = peak.assign(obs=np.where(times <= "2024-01-02", 1.0, 3.0), quantity="precipitation_amount", units="mm")
    assert filled(derive.periods(steady, 24, ending_at=[0])).ravel().tolist()[-4:] == [24] * 4
    assert filled(derive.periods(steady, 12, ending_at=[0])).ravel().tolist() == [12] * 5


def test_a_code_is_no_altitude(caplog):
    sites = pd.DataFrame({"station": list("abc"), "lat": 51.0, "lon": 1.0, "elevation": [-999.9, 9999, 1500]})
    warm, ground = (field([50, 52], [0, 2], *each) for each in ([280], [500, "surface_altitude", "m"]))
    assert filled(derive.interpolate(warm, sites, orography=ground)).tolist() == [280, 280, 273.5]
    assert "2 sites have no altitude" in caplog.text


def test_a_grid_may_have_one_meridian_at_both_edges():
    source, like = field([0, 10, 20], np.arange(0, 360, 10)), field([5, 15], np.arange(-180, 181, 30))
    result = filled(derive.regrid(source, like, scheme="area-weighted"))
    assert np.isfinite(result).all() and (result[:, 0] == result[:, -1]).all()
