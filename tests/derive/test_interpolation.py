"""Interpolation to sites, and periods from accumulations."""

import json
from pathlib import Path

import numpy as np
import pytest
from iris.coords import AuxCoord, CellMethod, DimCoord
from iris.cube import Cube
from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator, RegularGridInterpolator

import ppframe
from helpers import EPOCH, filled, mean_crps, status_of
from ppframe import InputError, Status, derive, samples
from ppframe.cubes.places import Places
from ppframe.cubes.reading import read

random = np.random.default_rng


def sites(latitude, longitude):
    cube = Cube(np.zeros(len(latitude)))
    cube.add_aux_coord(AuxCoord([f"s{number}" for number in range(len(latitude))], long_name="station"), 0)
    for name, values in (("latitude", latitude), ("longitude", longitude)):
        cube.add_aux_coord(AuxCoord(np.array(values, float), name, units="degrees"), 0)
    return cube


def field(values, latitude, longitude):
    cube = Cube(np.asanyarray(values, np.float64), "air_temperature", units="K")
    for dim, (name, points) in enumerate((("latitude", latitude), ("longitude", longitude))):
        on_all = np.shape(points) == cube.shape
        cube.add_aux_coord(
            AuxCoord(np.array(points, float), name, units="degrees"), range(cube.ndim) if on_all else dim
        )
    return cube


@pytest.mark.parametrize(("scheme", "theirs"), [("bilinear", "linear"), ("nearest", "nearest")])
def test_a_forecast_at_sites_agrees_with_scipy_whatever_its_order(scheme, theirs):
    forecast, _ = samples.ensemble(runs=2, leads=(6, 12), members=3, points=(5, 6))
    axes = [forecast.coord(name).points for name in ("latitude", "longitude")]
    places = [random(seed).uniform(axis.min(), axis.max(), 9) for seed, axis in enumerate(axes)]
    expected = RegularGridInterpolator(axes, filled(forecast).transpose(3, 4, 0, 1, 2), theirs)(tuple(places))
    turned = forecast.copy(forecast.lazy_data().rechunk(2))[..., ::-1, :]
    turned.transpose([4, 2, 0, 1, 3])
    result = derive.interpolate(turned, sites(*places), scheme=scheme)
    assert result.has_lazy_data()
    np.testing.assert_allclose(filled(result), expected.transpose(3, 1, 2, 0), rtol=1e-6)


def test_longitudes_wrap_but_a_region_does_not(caplog):
    places = sites([0, 0, 0, np.nan, 89], [-45, 5, 180, 0, 90])
    world = field([[0, 1, 2, 3]] * 3, [-60, 0, 60], [0, 90, 180, 270])
    np.testing.assert_allclose(filled(derive.interpolate(world, places)), [1.5, 5 / 90, 2, np.nan, 1])
    region = field([[0, 10, -50, -10]] * 2, [-1, 1], [0, 10, 310, 350])
    np.testing.assert_allclose(filled(derive.interpolate(region, places)), [-45, 5, np.nan, np.nan, np.nan])
    assert "2 of 5 sites are outside the grid, and are missing: s2, s4" in caplog.text
    assert "1 of 5 sites have no position" in caplog.text
    assert set(Places(read(region, "extra").points).around(np.array([0]), 1)[0]) == {-1, 0, 1, 3, 4, 5, 7}
    with pytest.raises(InputError, match="none of the 1 sites"):
        derive.interpolate(region, sites([50], [0]))


def test_missing_cells_are_left_out_while_half_the_weight_remains():
    coast = field(np.ma.masked_array([[1, 1e37], [3, 1e37]], [[0, 1], [0, 1]]), [0, 1], [0, 1])
    np.testing.assert_allclose(filled(derive.interpolate(coast, sites([0.5] * 3, [0, 0.4, 0.6]))), [2, 2, np.nan])


@pytest.mark.parametrize(("scheme", "theirs"), [("bilinear", LinearNDInterpolator), ("nearest", NearestNDInterpolator)])
def test_an_irregular_grid_agrees_with_scipy(scheme, theirs):
    # So near the equator, the globe is as good as flat.
    cells = np.mgrid[-0.1:0.1:12j, -0.1:0.1:12j] + random(0).uniform(-0.005, 0.005, (2, 12, 12))
    values, places = random(1).normal(size=(12, 12)), random(2).uniform(-0.08, 0.08, (2, 40))
    expected = theirs(cells.reshape(2, -1).T, values.ravel())(*places)
    for grid in (field(values, *cells), field(values.ravel(), *cells.reshape(2, -1))):
        result = derive.interpolate(grid, sites(*np.append(places, [[0.2, 0], [0, 180]], axis=1)), scheme=scheme)
        np.testing.assert_allclose(filled(result), [*expected, np.nan, np.nan], atol=1e-4)


def test_irregular_grids_are_matched_by_position():
    latitude, longitude = random(0).uniform(-80, 80, (2, 60_000))
    own = read(field(latitude, latitude, longitude), "extra").points
    turned = read(field(latitude, latitude[::-1], longitude[::-1]), "extra").points
    np.testing.assert_array_equal(own.locate(turned), np.arange(60_000)[::-1])
    with pytest.raises(InputError, match="different grid"):
        own.locate(read(field(latitude, latitude + 0.01, longitude), "extra").points)


def test_flags_follow_the_cells_and_only_sound_forms_are_blended():
    forecast, truth = samples.ensemble(points=(2, 3))
    truth.data[:, 0, 0] = np.nan
    emos = ppframe.create("emos", pooling="local")
    calibrated = emos.apply(forecast[0], emos.fit(forecast, truth))
    y, x = (forecast.coord(name).points for name in ("latitude", "longitude"))
    places = sites([y[0], y.mean(), -80], [x[0], x[:2].mean(), 0])
    result = derive.interpolate(ppframe.convert(calibrated, "percentiles:10,90"), places)
    assert status_of(result).tolist() == [Status.TOO_FEW_PAIRS, Status.CALIBRATED, Status.MISSING_FORECAST]
    assert np.isnan(filled(result)).tolist() == [[True, False, True]] * 2
    nearest = derive.interpolate(calibrated, sites([y[1]], [x[2]]), scheme="nearest")
    np.testing.assert_array_equal(filled(nearest)[:, 0], filled(calibrated)[:, 1, 2])
    forecast.rename("wind_from_direction")
    for cube, said in (
        (calibrated, "parameters cannot be"),
        (forecast, "direction cannot be"),
        (result, "but not percentiles"),
    ):
        with pytest.raises(InputError, match=said):
            derive.interpolate(cube, places)


def test_a_grid_is_trained_against_stations_from_the_command_line(cli):
    forecast, truth = samples.ensemble(points=(3, 3))
    ppframe.save(forecast, "grid.nc")
    ppframe.save(truth, "analyses.nc")
    y, x = (forecast.coord(name).points[1] for name in ("latitude", "longitude"))
    Path("list.csv").write_text(f"station,lat,lon\n03772,{y},{x}\n")
    assert cli("interpolate --truth analyses.nc --sites list.csv --output observed.nc")[0] == 0
    at_sites = "[ interpolate --forecast grid.nc --sites observed.nc --quantity air_temperature ]"
    assert cli(f"emos fit --forecast {at_sites} --truth observed.nc --output model.nc")[0] == 0
    assert cli("interpolate --forecast grid.nc --sites list.csv --output table.csv")[0] == 0
    assert cli("interpolate --forecast grid.nc --sites table.csv --output again.nc")[0] == 0
    assert cli("interpolate --truth analyses.nc --sites list.csv --output observed.csv")[0] == 0
    np.testing.assert_allclose(filled(ppframe.load_truth("observed.csv")).ravel(), truth.data[:, 1, 1], rtol=1e-6)
    again = ppframe.load("again.nc")
    assert again.coord("station").points.tolist() == ["03772"]
    expected = mean_crps(forecast[..., 1, 1], truth[..., 1, 1])
    assert mean_crps(again, ppframe.load_truth("observed.nc")) == pytest.approx(expected, rel=1e-4)


def totals(values, leads, name="precipitation_amount", starts=None):
    cube = Cube(np.array(values, np.float32)[:, None] * [1, 2], name, units="kg m-2")
    bounds = None if starts is None else np.stack(np.broadcast_arrays(starts, leads), axis=1)
    cube.add_aux_coord(AuxCoord(leads, "forecast_period", units="hours", bounds=bounds), 0)
    cube.add_dim_coord(DimCoord([0, 7], "realization"), 1)
    cube.add_aux_coord(DimCoord(0, "forecast_reference_time", units=EPOCH))
    return cube


@pytest.mark.parametrize("starts", [None, 0])
def test_periods_are_differences_without_packing_noise(cli, starts):
    ppframe.save(totals([np.nan, 1, 4, 3.99, 6, 9], [0, 6, 12, 18, 30, 36], starts=starts), "totals.nc")
    status, _, said = cli("periods --forecast totals.nc --hours 6 --output periods.nc")
    assert (status, "at lead 30 h" in said) == (0, True)
    result = ppframe.load("periods.nc")
    np.testing.assert_allclose(result.data, [[1, 2], [3, 6], [0, 0], [3, 6]])
    assert (result.coord("forecast_period").bounds / 3600).tolist() == [[0, 6], [6, 12], [12, 18], [30, 36]]
    assert (np.diff(result.coord("time").bounds) == 6 * 3600).all()
    assert (result.cell_methods, result.coord("realization").points.tolist()) == ((CellMethod("sum", "time"),), [0, 7])


def test_each_run_is_differenced_by_itself():
    rain, _ = samples.ensemble(runs=3, leads=(6, 12, 18), quantity="rain")
    for name in ("time", "forecast_period"):
        rain.coord(name).bounds = None
    result = derive.periods(rain.copy(rain.lazy_data().cumsum(axis=1)), 12)
    assert result.has_lazy_data()
    np.testing.assert_allclose(filled(result), filled(rain)[:, 1:] + filled(rain)[:, :-1], atol=1e-4)


def test_a_total_that_may_fall_is_not_held_at_zero():
    heat = totals([5, 2], [6, 12], "integral_wrt_time_of_surface_net_downward_longwave_flux", starts=0)
    assert derive.periods(heat, 6).data[:, 0].tolist() == [5, -3]


@pytest.mark.parametrize(
    ("cube", "hours", "said"),
    [
        (totals([1, 2], [6, 12], starts=[0, 6]), 3, "which are over 6 h"),
        (totals([3, 1], [6, 12]), 6, "its total falls by 4"),
        (totals([1, 2], [6, 12], "air_temperature"), 6, "not an amount"),
        (totals([1, 2], [6, 12], "precipitation_flux"), 6, "not an amount"),
        (totals([1, 2], [6, 12], "water_evaporation_amount"), 6, "needs bounds"),
        (totals([1, 2], [6, 12]), 5, "its leads are 6 h, 12 h"),
        (totals([1, 2], [6, 12]), float("nan"), "more than 0"),
    ],
)
def test_what_is_not_an_accumulation_from_the_start_is_refused(cube, hours, said):
    with pytest.raises(InputError, match=said):
        derive.periods(cube, hours)


def stamped(*days):
    time = DimCoord(np.array(days, float), "time", units="days since 2024-01-01")
    return Cube(np.arange(len(days), dtype=np.float32), "air_temperature", units="K", dim_coords_and_dims=[(time, 0)])


@pytest.mark.parametrize(
    ("days", "hours", "times_at", "bounds"),
    [
        ((0, 1), 24, "start", [[0, 1], [1, 2]]),
        ((0.5, 1.5), 24, "middle", [[0, 1], [1, 2]]),
        ((1, 2), 24, "end", [[0, 1], [1, 2]]),
        ((0, 31), "month", "start", [[0, 31], [31, 60]]),
        ((14, 45), "month", "middle", [[0, 31], [31, 60]]),
        ((31, 59), "month", "end", [[0, 31], [31, 60]]),
    ],
)
def test_a_truth_can_be_given_its_periods(days, hours, times_at, bounds):
    result = derive.periods(stamped(*days), hours, times_at=times_at)
    assert ((result.coord("time").bounds - 1704067200) / 86400).tolist() == bounds
    assert result.data.tolist() == [0, 1]
    assert derive.periods(result, hours, times_at=times_at) == result
    with pytest.raises(InputError, match="states its own periods"):
        derive.periods(result, 6, times_at="end")


def test_stated_periods_let_a_pair_be_scored(cli):
    forecast, truth = samples.ensemble(runs=2, leads=(6, 12))
    expected = mean_crps(forecast, truth)
    ppframe.save(derive.periods(forecast, 6, times_at="end"), "f.nc")
    truth.coord("time").points = truth.coord("time").points - 6 * 3600
    ppframe.save(truth, "t.nc")
    _, out, _ = cli("crps --forecast f.nc --truth [ periods --truth t.nc --hours 6 --times-at start ] --json")
    assert json.loads(out)["crps"] == pytest.approx(expected, rel=1e-4)
    assert "--statistic" in cli("periods --truth t.nc --hours 6 --output o.nc")[2]
