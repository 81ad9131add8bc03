"""Forecasts at places that have no observations, from a model that was trained at stations."""

from datetime import datetime
from functools import cache

import iris
import numpy as np
import pytest
from iris.coords import AncillaryVariable, AuxCoord

import ppframe
from ppframe import Status
from ppframe.status import graver
from tests.helpers import thorough

STATIONS = 60
RUNS = 24
NOW = "2024-01-22"
METHODS = {
    "emos": {},
    "decaying-average": {},
    "samos": {"harmonics": 0},
    "boosting": {"rounds": 0},
    "auto": {"effort": "low"},
}
CHEAP = ["emos", "decaying-average"]
ALL = [*CHEAP, *map(thorough, ("samos", "boosting", "auto"))]


def height_at(north, east):
    return 400 + 400 * np.sin(2 * north) * np.cos(1.5 * east)


def bias_at(north, east):
    return 2 * np.sin(0.7 * north) + 0.003 * height_at(north, east)


def with_weather(forecast, truth, north, east):
    """All points share the weather, which the forecast knows to 0.5 K. It is too warm by `bias_at`."""
    random = np.random.default_rng(0)
    weather = (280 + 3 * random.normal(size=RUNS)).reshape(-1, *[1] * north.ndim)
    truth.data = np.float32(weather + 0.5 * random.normal(size=truth.shape))
    members = np.linspace(-0.7, 0.7, 5).reshape(-1, *[1] * north.ndim)
    forecast.data = np.float32(weather[:, None] + members + bias_at(north, east)).reshape(forecast.shape)
    return forecast, truth


def network(others=()):
    """The stations, and then other sites at the given (north, east), which have no truth."""
    stations = np.random.default_rng(1).uniform([50, -6], [58, 2], (STATIONS, 2))
    north, east = np.concatenate([stations, np.reshape(others, (-1, 2))]).T
    cubes = ppframe.samples.ensemble(runs=RUNS, members=5, leads=(24,), points=len(north))
    for cube in cubes:
        cube.coord("latitude").points = north
        cube.coord("longitude").points = east
        cube.add_aux_coord(AuxCoord(height_at(north, east), "altitude", units="m"), cube.ndim - 1)
    forecast, truth = with_weather(*cubes, north, east)
    truth.data[:, STATIONS:] = np.nan
    return forecast, truth


def grid():
    """The forecast, its truth, and the heights."""
    forecast, truth = ppframe.samples.ensemble(runs=RUNS, members=5, leads=(24,), points=(17, 19))
    north, east = np.meshgrid(truth.coord("latitude").points, truth.coord("longitude").points, indexing="ij")
    heights = truth[0].copy(height_at(north, east))
    heights.rename("surface_altitude")
    heights.units = "m"
    heights.remove_coord("time")
    return *with_weather(forecast, truth, north, east), heights


def method(name):
    return ppframe.create(name, **METHODS[name])


@cache
def model_of(name):
    return method(name).fit(*network(), now=NOW)


def runs_from(forecast, day, until=31):
    def is_wanted(cell):
        return datetime(2024, 1, day) <= cell.point <= datetime(2024, 1, until)

    return forecast.extract(iris.Constraint(forecast_reference_time=is_wanted))


def quantiles(name, forecast, model=None, **more):
    """The 10th, 50th and 90th percentiles of the last run, and its status."""
    last = runs_from(forecast, RUNS)
    result = method(name).apply(last, model or model_of(name), to="percentiles:10,50,90", **more)
    return np.squeeze(result.data), np.squeeze(result.ancillary_variable("calibration_status").data)


def last_weather():
    return 280 + 3 * np.random.default_rng(0).normal(size=RUNS)[-1]


def station_place(number, further_north=0.0):
    forecast, _ = network()
    return forecast.coord("latitude").points[number] + further_north, forecast.coord("longitude").points[number]


@pytest.mark.parametrize("name", ALL)
def test_a_grid_loses_most_of_its_bias(name):
    forecast, _, heights = grid()
    (_, median, _), status = quantiles(name, forecast, extras={"altitude": heights})
    one_correction_for_all = forecast.data[-1].mean(axis=-3).std()
    assert np.sqrt(np.mean((median - last_weather()) ** 2)) < 0.4 * one_correction_for_all
    assert np.mean(status == Status.INTERPOLATED) > 0.9


@pytest.mark.parametrize("name", ALL)
def test_a_point_that_nears_a_station_nears_its_forecast(name):
    others = [station_place(3, further_north=step) for step in (1e-5, 0.005, 0.1)]
    values, status = quantiles(name, network(others)[0])
    gaps = np.abs(values[:, STATIONS:] - values[:, [3]]).max(axis=0)
    assert gaps[0] < 0.02 and gaps[0] < gaps[1] < gaps[2]
    assert set(status[:STATIONS]) == {Status.CALIBRATED} and set(status[STATIONS:]) == {Status.INTERPOLATED}


@pytest.mark.parametrize("name", ["emos", *ALL[2:]])
def test_far_from_the_stations_the_interval_is_wider_and_flagged(name):
    (low, _, high), status = quantiles(name, network([station_place(3, further_north=0.1), [54, 40]])[0])
    near, far = (high - low)[STATIONS:]
    assert far > 1.3 * near
    assert status[-1] in (Status.POOLED_FIT, Status.EXTRAPOLATED)


@pytest.mark.parametrize("name", CHEAP)
def test_the_stations_get_what_they_get_without_other_points(name):
    alone, _ = quantiles(name, network()[0])
    among_others, _ = quantiles(name, network([station_place(0), [54, -2]])[0])
    np.testing.assert_array_equal(among_others[:, :STATIONS], alone)


@pytest.mark.parametrize("name", CHEAP)
def test_a_bad_station_does_not_spoil_its_surroundings(name):
    forecast, truth = network([station_place(3, further_north=0.01)])
    truth.data[:, 3] += 15
    (_, median, _), _ = quantiles(name, forecast, method(name).fit(forecast, truth, now=NOW))
    assert abs(median[-1] - last_weather()) < 1


def test_nor_does_one_that_goes_bad_after_the_fit():
    forecast, truth = network([station_place(3, further_north=0.05)])
    running = ppframe.create("decaying-average", weight=0.5)
    model = running.fit(forecast, truth, now="2024-01-15")
    truth.data[15:, 3] += 15
    model = running.update(model, forecast, truth, now="2024-01-24")
    (_, median, _), _ = quantiles("decaying-average", forecast, model)
    assert median[3] > last_weather() + 10 and abs(median[-1] - last_weather()) < 1


@pytest.mark.parametrize("name", [thorough("emos"), *ALL[1:]])
def test_a_backtest_equals_fit_update_and_apply(name, tmp_path):
    forecast, truth = network([[54, -2], station_place(3, further_north=0.005), [52, 0]])
    truth.data[21:, -1] = truth.data[21:, 0]  # a station that opens after the fit
    chain = ppframe.Pipeline([method(name)])
    tested = ppframe.backtest(chain, forecast, truth, test_from=NOW).forecast
    ppframe.save(chain.fit(forecast, truth, now=NOW), tmp_path / "model.nc")
    models = chain.update(ppframe.load_model(tmp_path / "model.nc"), forecast, truth, now="2024-01-24")
    issued = chain.apply(runs_from(forecast, RUNS), models)
    np.testing.assert_allclose(np.squeeze(issued.data), np.squeeze(runs_from(tested, RUNS).data), atol=2e-4)


@pytest.mark.parametrize("name", CHEAP)
def test_a_lazy_grid_stays_lazy_and_gives_the_same(name):
    forecast = runs_from(grid()[0], 22)
    # Shift it, so that a cell lies on a station.
    forecast.coord("latitude").points = forecast.coord("latitude").points + station_place(3)[0] % 0.5
    forecast.coord("longitude").points = forecast.coord("longitude").points + station_place(3)[1] + 6
    lazy = forecast.copy(forecast.lazy_data().rechunk({0: 1, forecast.ndim - 2: 5}))
    result = method(name).apply(lazy, model_of(name))
    assert result.has_lazy_data()
    np.testing.assert_array_equal(result.data, method(name).apply(forecast, model_of(name)).data)


def test_a_grids_forecast_is_taken_to_the_stations_of_the_truth():
    forecast, _, _ = grid()
    _, truth = network()
    running = method("decaying-average")

    def trained_on(history):
        return running.update(running.fit(history, truth, now="2024-01-15"), history, truth, now=NOW)

    by_hand, _ = quantiles("decaying-average", forecast, trained_on(ppframe.derive.interpolate(forecast, truth)))
    np.testing.assert_array_equal(quantiles("decaying-average", forecast, trained_on(forecast))[0], by_hand)


def test_too_few_stations_give_a_grid_the_fit_of_them_all():
    forecast, truth = network()
    emos = method("emos")
    on_grid, _, _ = grid()
    shrunk, status = quantiles("emos", on_grid, emos.fit(forecast[..., :4], truth[..., :4]))
    pooled = ppframe.create("emos", pooling="global").fit(forecast[..., :4], truth[..., :4])
    np.testing.assert_allclose(shrunk, quantiles("emos", on_grid, pooled)[0], atol=1e-3)
    assert set(status.ravel()) == {Status.POOLED_FIT}


def test_interpolation_hides_no_other_caveat():
    others = np.array([Status.CALIBRATED, Status.EXTRAPOLATED, Status.INTERPOLATED, Status.MISSING_INPUT], np.int8)
    assert graver(others, Status.INTERPOLATED).tolist() == [9, 4, 9, 23]


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(
    "derived",
    [
        lambda cube: ppframe.derive.aggregate(cube, "mean"),
        lambda cube: ppframe.derive.periods(cube, 48, statistic="maximum"),
        lambda cube: ppframe.derive.periods(cube, 24, statistic="change"),
        ppframe.derive.lagged,
    ],
    ids=["aggregate", "maximum", "change", "lagged"],
)
def test_nor_does_it_in_what_is_derived_from_several_cases(derived, is_lazy):
    forecast, _ = ppframe.samples.ensemble(runs=2, leads=(24, 48), points=(2, 2), members=2)
    dimensions = [each for each in range(forecast.ndim) if each not in forecast.coord_dims("realization")]
    flags = np.full((2, 2, 2, 2), Status.INTERPOLATED, np.int8)
    flags[0, 1, 0, 0] = Status.EXTRAPOLATED
    forecast.add_ancillary_variable(AncillaryVariable(flags, long_name="calibration_status"), dimensions)
    if is_lazy:
        forecast.data = forecast.lazy_data()
        forecast.ancillary_variable().data = forecast.ancillary_variable().lazy_data()
    status = derived(forecast).ancillary_variable("calibration_status").data
    assert status.dtype == np.int8
    assert set(status.ravel()) == {Status.EXTRAPOLATED, Status.INTERPOLATED}
