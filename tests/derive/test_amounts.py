"""Running totals and means, special reports, and energy against a flux."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from iris.coords import AuxCoord, CellMethod, DimCoord
from iris.cube import Cube

import ppframe
from helpers import EPOCH, filled
from ppframe import InputError, create, derive

RAIN = ("precipitation_amount", "kg m-2")
FLUX = ("surface_downwelling_shortwave_flux_in_air", "W m-2")
ENERGY = ("integral_wrt_time_of_surface_downwelling_shortwave_flux_in_air", "J m-2")


def showers(count, seed=0):
    random = np.random.default_rng(seed)
    return np.round(random.gamma(1, 2, count) * (random.random(count) < 0.4), 1)


def sunshine(hours):
    return np.maximum(800 * np.sin((hours - 6) * np.pi / 12), 0).round()


def running(hourly, hours, cycle, phase=0, statistic="sum"):
    """The total or the mean since the last restart, by a plain loop."""
    since, result = [], []
    for hour, value in zip(hours, hourly, strict=True):
        since.append(value)
        result.append(getattr(np, statistic)(since))
        if hour % cycle == phase:
            since = []
    return np.array(result)


def series(values, hours, quantity=RAIN, run=None, starts=None, method=None, lazy=False):
    values = np.array(values, float)
    cube = Cube(da.from_array(values, 40) if lazy else values, quantity[0], units=quantity[1])
    cube.cell_methods = [CellMethod(method, "time")] if method else []
    bounds = None if starts is None else np.c_[starts, hours]
    cube.add_aux_coord(AuxCoord(hours, "time", units=EPOCH, bounds=bounds), 0)
    if run is not None:
        cube.add_aux_coord(AuxCoord(np.broadcast_to(run, len(hours)), "forecast_reference_time", units=EPOCH), 0)
    return cube


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("cycle", "phase", "run", "restarts"),
    [
        (24, 0, None, "00:00"),
        (24, 9, None, "09:00"),
        (12, 6, None, "06:00,18:00"),
        (999, 0, None, "never"),
        (6, 0, 0, "6h"),
    ],
)
def test_running_totals_are_refused_with_the_flag_that_takes_them_apart(cycle, phase, run, restarts, lazy):
    hours = np.arange(1, 241)
    hourly = showers(240)
    totals = running(hourly, hours, cycle, phase) + 50 * (restarts == "never")
    cube = series(totals, hours, run=run, lazy=lazy)
    with pytest.raises(InputError, match=f"add --restarts {restarts},"):
        derive.periods(cube, 24)
    days = filled(derive.periods(cube, 24, ending_at=[0], restarts=restarts)).ravel()
    np.testing.assert_allclose(days[-9:], hourly.reshape(10, 24).sum(axis=1)[1:])


@pytest.mark.parametrize(("cycle", "run", "restarts"), [(999, 0, "run"), (6, 0, "6h"), (24, None, "00:00")])
def test_running_means_are_too(cycle, run, restarts):
    hours = np.arange(1, 121)
    hourly = sunshine(hours + 2)
    cube = series(running(hourly, hours, cycle, statistic="mean"), hours, FLUX, run)
    with pytest.raises(InputError, match=f"running means .* --restarts {restarts},"):
        derive.periods(cube, 3, statistic="mean")
    result = derive.periods(cube, 3, statistic="mean", restarts=restarts)
    np.testing.assert_allclose(filled(result).ravel(), np.convolve(hourly, np.ones(3) / 3, "valid"), atol=1e-6)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_score_names_the_side_that_runs_on(caplog, lazy):
    hours = np.arange(1, 241)
    hourly = showers(240)
    for role, forecast, truth in (
        ("forecast", hourly.cumsum(), hourly),
        ("truth", hourly, running(hourly, hours, 24, 9)),
        (None, showers(240, 1), hourly),
    ):
        caplog.clear()
        filled(create("mae").score(series(forecast, hours, run=0, lazy=lazy), series(truth, hours, lazy=lazy)))
        assert f"the {role} seems to hold running totals" in caplog.text if role else "running" not in caplog.text


def test_apply_warns_of_totals_where_the_model_had_amounts(caplog):
    runs = np.repeat(48 * np.arange(12), 48)
    hours = np.arange(1, 577)
    method = create("bias-correction")
    model = method.fit(series(showers(576), hours, run=runs), series(showers(576, 1), hours))
    assert "running" not in caplog.text
    method.apply(series(showers(48).cumsum(), np.arange(961, 1009), run=960), model)
    assert "running totals since the start of the run" in caplog.text


@pytest.mark.parametrize("step", [1, 3, 6, 12])
@pytest.mark.parametrize("last", [12, 48])
def test_sunshine_that_rises_every_morning_is_no_total(caplog, step, last):
    runs, leads = (
        each.ravel() for each in np.meshgrid(48 * np.arange(40), np.arange(step, last + 1, step), indexing="ij")
    )
    energy = 3600 * sunshine(leads - 2)
    filled(create("mae").score(series(energy, runs + leads, ENERGY, runs), series(energy, runs + leads, ENERGY)))
    assert "running" not in caplog.text


@pytest.mark.parametrize(
    ("cycle", "bounded", "method"), [(99, True, "sum"), (99, False, "sum"), (6, True, "sum"), (99, True, "mean")]
)
def test_lagged_totals_and_means_start_from_the_newer_run(cycle, bounded, method):
    hourly = showers(24) + 1
    runs = np.repeat([0, 3], 12)
    leads = np.tile(np.arange(1, 13), 2)
    starts = runs + (leads - 1) // cycle * cycle
    values = [getattr(np, method)(hourly[start:end]) for start, end in zip(starts, runs + leads, strict=True)]
    cube = series(values, runs + leads, RAIN if method == "sum" else FLUX, runs, starts if bounded else None, method)
    newer, older = filled(derive.lagged(cube)).T
    np.testing.assert_allclose(older[:9], newer[:9])
    np.testing.assert_allclose(newer, values[12:])


def test_the_extreme_since_an_older_start_is_missing(caplog):
    runs = np.repeat([0, 6], 2)
    cube = series([9, 9, 4, 5], [6, 12, 12, 18], ("wind_speed", "m s-1"), runs, runs, "maximum")
    np.testing.assert_array_equal(filled(derive.lagged(cube)), [[4, np.nan], [5, np.nan]])
    assert "cannot be cut" in caplog.text


def test_special_reports_are_neither_added_nor_taken_for_the_hour(caplog):
    hours = pd.date_range("2024-06-01 01:00", periods=48, freq="h")
    parts = []
    for station, early in (("A", 9), ("B", 7)):
        routine = hours - pd.Timedelta(minutes=early)
        parts.append(pd.DataFrame({"time": routine, "station": station, "obs": 6.0}))
        parts.append(pd.DataFrame({"time": routine[::4] + pd.Timedelta("6min"), "station": station, "obs": 0.6}))
    truth = ppframe.load_truth(pd.concat(parts), quantity="precipitation_amount", units="mm")
    forecast = pd.DataFrame({"run": hours.floor("D"), "time": hours, "station": "A", "m1": 6.0})
    assert (filled(derive.nearest_in_time(truth, forecast, "10min")) == 6).all()
    assert "left out 24 special reports" in caplog.text
    days = ppframe.to_pandas(derive.periods(truth, 24)).dropna(subset="observation")
    assert days.observation.tolist() == [144] * 50


def test_reports_every_ten_minutes_are_all_routine(caplog):
    times = pd.date_range("2024-06-01 00:10", periods=144, freq="10min")
    truth = ppframe.load_truth(pd.DataFrame({"time": times, "obs": 1.0}), quantity="precipitation_amount")
    assert filled(derive.periods(truth, 24)).item() == 144
    assert "special" not in caplog.text


def test_energy_and_flux_convert_by_their_period():
    hours = np.array([3, 6, 9])
    flux = np.array([100.0, 500, 300])
    totals = series((flux * 10_800).cumsum(), hours, ENERGY, 0, 0 * hours, "sum")
    means = derive.periods(totals, 3, statistic="mean")
    assert (means.name(), means.units) == FLUX
    np.testing.assert_allclose(filled(means).ravel(), flux)
    energy = derive.periods(means, 9, statistic="sum")
    assert (energy.name(), energy.units, filled(energy).item()) == (*ENERGY, pytest.approx(900 * 10_800))

    observed = series(flux * 10_800 / 3.6e6, hours, (ENERGY[0], "kW h m-2"), None, hours - 3, "sum")
    np.testing.assert_allclose(filled(create("mae").score(means, observed)), 0, atol=1e-4)
    observed = series(flux + 1, hours, FLUX, None, hours - 3, "mean")
    np.testing.assert_allclose(filled(create("mae").score(derive.periods(totals, 3), observed)), 10_800)
    table = pd.DataFrame({"time": pd.to_datetime(3600 * hours, unit="s"), "obs (W m-2)": flux})
    place = {"run": pd.Timestamp(0), "time": table.time}
    forecast = ppframe.load(pd.DataFrame(place | {"m1 (J m-2)": flux * 10_800}))
    with pytest.raises(InputError, match="neither states the period"):
        create("mae").score(forecast, table)
    np.testing.assert_allclose(filled(create("mae").score(derive.periods(forecast, 3, times_at="end"), table)), 0)
    with pytest.raises(InputError, match="--statistic mean"):
        create("mae").score(derive.periods(forecast, 6, times_at="end"), table)


def test_a_period_that_starts_before_the_run_is_named(caplog):
    hours = np.arange(6, 49, 6)
    days = derive.periods(series(hours, hours, RAIN, 0, 0 * hours), 24, ending_at=[6])
    assert filled(days).item() == 24
    assert "start before the run are left out: those that end at lead 6 h" in caplog.text


def test_members_that_started_earlier_lose_what_fell_before_the_run():
    hours = np.array([6, 12, 18])
    cube = Cube(np.array([hours, hours - 6.0]), RAIN[0], units=RAIN[1])
    cube.add_dim_coord(DimCoord([0, 1], "realization"), 0)
    cube.add_dim_coord(DimCoord(hours, "time", units=EPOCH), 1)
    cube.add_aux_coord(AuxCoord([0, 6], "forecast_reference_time", units=EPOCH), 0)
    assert filled(derive.periods(cube, 6)).ravel().tolist() == [6] * 4


def test_gauges_that_restart_at_their_own_midnights_are_refused():
    hours = np.arange(1, 481)
    times = pd.to_datetime(3600 * hours, unit="s")
    gauges = [
        pd.DataFrame({"time": times, "station": f"s{zone}", "obs": running(showers(480, zone), hours, 24, zone)})
        for zone in (0, 5, 8)
    ]
    truth = ppframe.load_truth(pd.concat(gauges), quantity="precipitation_amount", units="mm")
    with pytest.raises(InputError, match="restarts differ by site or date"):
        derive.periods(truth, 24)


def test_totals_since_the_first_of_the_month_are_refused():
    days = pd.date_range("2024-01-01", "2024-03-31")
    totals = pd.Series(showers(len(days))).groupby(days.month).cumsum()
    rows = pd.DataFrame({"time": days, "obs": totals})
    truth = ppframe.load_truth(rows, quantity="precipitation_amount", units="mm")
    with pytest.raises(InputError, match="running totals"):
        derive.periods(truth, 48)


def test_rain_that_drifts_with_lead_is_no_total(caplog):
    forecast, truth = ppframe.samples.ensemble(runs=260, leads=range(1, 9), points=3, quantity="rain")
    filled(create("mae").score(forecast, truth))
    assert "running" not in caplog.text
