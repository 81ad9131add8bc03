"""A truth of another quantity than the forecast's: made-up wind farms, solar plants and loads, with known responses."""

import logging

import numpy as np
import pandas as pd
import pytest

import ppframe
from helpers import filled, status_of, thorough
from ppframe import InputError, Status
from ppframe.cli.main import main
from ppframe.numerics.sun import sun_height

RUN = "forecast_reference_time"
MEMBERS = ["m1", "m2", "m3"]
BIAS = ppframe.create("bias-correction")


def turbine(speed):
    """A share of capacity, which falls again as the turbines cut out."""
    return np.clip((speed - 3) / 9, 0, 1) * np.clip((24 - speed) / 4, 0, 1)


def archive(runs=150, leads=(6, 12), sites=("north", "south"), days_apart=1):
    starts = pd.date_range("2024-01-01", periods=runs, freq=f"{days_apart}D")
    index = pd.MultiIndex.from_product([starts, leads, sites], names=[RUN, "lead", "station"])
    table = index.to_frame(index=False)
    table["time"] = table[RUN] + pd.to_timedelta(table.pop("lead"), "h")
    return table


def farms(capacity=(48, 48), **shape):
    table = archive(**shape)
    random = np.random.default_rng(0)
    speed = random.uniform(1, 26, len(table))
    table[MEMBERS] = speed[:, None] + random.permuted(np.tile([-0.5, 0, 0.5], (len(table), 1)), axis=1)
    share = np.clip(turbine(speed) + random.normal(0, 0.03, len(table)), 0, 1)
    table["observation"] = share * np.where(table.station == "north", *capacity)
    return table


def forecast_of(table, quantity="wind_speed", units="m s-1"):
    return ppframe.load(table.drop(columns="observation"), quantity=quantity, units=units)


def truth_of(table, quantity="power", units="MW"):
    return ppframe.load_truth(table[["time", "station", "observation"]], quantity=quantity, units=units)


def at_speeds(speeds, sites=("north", "south")):
    table = archive(runs=1, leads=(6,), sites=sites)
    table[MEMBERS] = speeds
    return forecast_of(table.assign(observation=0))


def by_member_and_site(cube):
    return filled(cube).reshape(-1, len(cube.coord("station").points))


def extra_from(table, tmp_path):
    table.to_csv(tmp_path / "extra.csv", index=False)
    return ppframe.io.loading.load_as("extra", [tmp_path / "extra.csv"])


@pytest.fixture(scope="module")
def model():
    return BIAS.replaced(limits=(0, 48)).fit(forecast_of(farms()), truth_of(farms()), predictand="power")


@pytest.mark.parametrize("name", ["power", None])
def test_the_refusal_names_the_flag(name):
    with pytest.raises(InputError, match="--predictand"):
        BIAS.fit(forecast_of(farms()), truth_of(farms(), name))


def test_each_member_goes_through_a_curve_that_may_fall(model):
    speeds = np.array([7.5, 16, 22])
    result = BIAS.apply(at_speeds(speeds), model)
    assert (result.name(), result.units) == ("power", "MW")
    np.testing.assert_allclose(by_member_and_site(result).T, [48 * turbine(speeds)] * 2, atol=2.5)


def test_a_stored_model_gives_the_same_in_any_units(model, tmp_path):
    ppframe.save(model, tmp_path / "model.nc")
    forecast = at_speeds([5, 9, 21])
    in_knots = forecast.copy()
    in_knots.convert_units("knots")
    again = BIAS.apply(in_knots, ppframe.load_model(tmp_path / "model.nc"))
    np.testing.assert_allclose(filled(again), filled(BIAS.apply(forecast, model)), atol=1e-3)


def test_a_forecast_of_the_predictand_is_not_put_through_the_curve_again(model):
    with pytest.raises(InputError, match="the forecast is of power, but the model is of wind_speed"):
        BIAS.apply(BIAS.apply(at_speeds([5, 9, 21]), model), model)


def test_turbines_that_have_cut_out_do_not_start_again_beyond_the_training(model):
    assert filled(BIAS.apply(at_speeds([27, 29, 31]), model)).max() < 2.5


def test_a_forecast_beyond_the_curve_is_flagged(model):
    assert (status_of(BIAS.apply(at_speeds([50, 50, 50]), model)) == Status.EXTRAPOLATED).all()


def test_what_is_passed_through_is_the_predictand(model):
    table = archive(runs=1, leads=(30,)).assign(m1=16, m2=16, m3=16, observation=0)
    result = BIAS.apply(forecast_of(table), model, on_missing="passthrough")
    assert (status_of(result) == Status.UNCALIBRATED_UNKNOWN_LEAD).all()
    np.testing.assert_allclose(filled(result), 48, atol=2)


@pytest.mark.parametrize("command", ["bias-correction apply", "pipeline apply chain.toml"])
def test_the_wind_is_not_passed_through_in_place_of_a_predictand(command, model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "chain.toml").write_text('[[step]]\nmethod = "bias-correction"\nlimits = [0, 48]\n')
    ppframe.save(at_speeds([16, 16, 16]), "wind.nc")
    words = f"{command} --forecast wind.nc --model model.nc --on-missing passthrough --output out.nc".split()
    assert main([*words, "--predictand", "power"]) == 2
    assert "no model with the predictand power" in capsys.readouterr().err

    ppframe.save(model, "model.nc")
    assert main([*words, "--predictand", "load"]) == 2
    assert not (tmp_path / "out.nc").exists()
    assert main([*words, "--predictand", "power"]) == 0
    np.testing.assert_allclose(filled(ppframe.load("out.nc")), 48, atol=2)


def test_a_difference_of_273_megawatts_is_not_put_down_to_kelvin(caplog):
    power = farms(runs=20)
    power[MEMBERS] += 280
    BIAS.fit(forecast_of(power, "power", "MW"), truth_of(power))
    assert "check the units" in caplog.text
    assert "kelvin" not in caplog.text


@pytest.mark.parametrize("is_stated", [True, False])
def test_each_site_keeps_its_own_size(is_stated, tmp_path):
    table = farms(capacity=(200, 10))
    limits = pd.DataFrame({"station": ["south", "north"], "capacity": [10, 200]})
    extras = {"upper_limit": extra_from(limits, tmp_path)} if is_stated else None
    model = BIAS.fit(forecast_of(table), truth_of(table), predictand="power", extras=extras)
    result = BIAS.apply(at_speeds([7.5, 7.5, 16], sites=("north", "south", "west")), model)
    values = by_member_and_site(result)
    np.testing.assert_allclose(values[:, :2] / [200, 10], [[0.5, 0.5], [0.5, 0.5], [1, 1]], atol=0.05)
    assert np.isnan(values[:, 2]).all()
    assert status_of(result).ravel()[2] == Status.UNKNOWN_POINT
    if is_stated:
        history = by_member_and_site(BIAS.apply(forecast_of(table), model))
        assert (history.max(axis=0) <= [200, 10]).all()


def twelve_farms(**shape):
    """On a line, a tenth of a degree apart."""
    sites = ["north", *(f"farm {number}" for number in range(11))]
    table = farms(runs=12, leads=(6,), sites=sites, **shape)
    return table.assign(latitude=50 + pd.factorize(table.station)[0] / 10, longitude=0.0)


def test_sites_of_unlike_sizes_cannot_be_left_out():
    table = twelve_farms(capacity=(480, 48))
    settings = {"predictand": "power", "test_from": "2024-01-10", "leave_out": "sites"}
    with pytest.raises(InputError, match="the sites differ in size"):
        ppframe.backtest(ppframe.Pipeline([BIAS]), forecast_of(table), truth_of(table), **settings)


def test_a_site_of_unknown_size_is_not_left_empty_in_silence(caplog):
    table = farms(capacity=(480, 48), runs=30)
    fitted = BIAS.fit(forecast_of(table), truth_of(table), predictand="power")
    today = at_speeds([16, 16, 16], sites=("north", "west"))
    result = BIAS.apply(today, fitted)
    assert status_of(result).ravel().tolist() == [Status.CALIBRATED, Status.UNKNOWN_POINT]
    assert "no forecast of power at 1 of 2 points" in caplog.text
    with pytest.raises(InputError, match="differ in size"):
        BIAS.apply(today, fitted, on_missing="error")


@pytest.mark.parametrize(("speed", "flag"), [(16, Status.POOLED_FIT), (50, Status.EXTRAPOLATED)])
def test_a_place_between_the_sites_keeps_the_flags_of_the_curve(speed, flag):
    table = twelve_farms()
    # An error that changes smoothly along the line, and that no curve can learn, is carried to other places.
    table["observation"] += 10 * (table.latitude - 50) * (table[RUN] > "2024-01-06")
    method = ppframe.create("decaying-average")
    fitted = method.fit(forecast_of(table), truth_of(table), predictand="power")
    today = table.iloc[-1:].assign(station="new", latitude=50.55, m1=speed, m2=speed, m3=speed)
    today[[RUN, "time"]] += pd.Timedelta("1D")
    assert status_of(method.apply(forecast_of(today), fitted)) == flag


def test_a_load_goes_on_rising_beyond_the_training():
    table = archive(sites=("city",))
    table["t2m"] = np.random.default_rng(0).uniform(0, 30, len(table))
    table["observation"] = 100 + 2 * np.maximum(14 - table.t2m, 0) + 3 * np.maximum(table.t2m - 20, 0)
    model = BIAS.fit(forecast_of(table, "air_temperature", "degC"), truth_of(table, "load"), predictand="load")
    extremes = table[:2].assign(t2m=[-3, 33])
    loads = BIAS.apply(forecast_of(extremes, "air_temperature", "degC"), model)
    np.testing.assert_allclose(filled(loads).ravel(), [134, 139], atol=1)


def test_limits_in_other_units_are_refused():
    with pytest.raises(InputError, match="well beyond the limits"):
        BIAS.replaced(limits=(0, 1)).fit(forecast_of(farms()), truth_of(farms()), predictand="power")


def test_an_outage_is_pointed_out_and_can_be_left_out(tmp_path, caplog):
    table = farms()
    is_out = (table.station == "south") & table.time.between("2024-02-01", "2024-03-15")
    table.loc[is_out, "observation"] = 0
    with caplog.at_level(logging.WARNING):
        BIAS.fit(forecast_of(table), truth_of(table), predictand="power")
    assert "at south, where it is 0 for" in caplog.text

    outage = extra_from(table.loc[is_out, ["time", "station"]].assign(outage=1), tmp_path)
    marked = BIAS.fit(forecast_of(table), truth_of(table), predictand="power", extras={"outage": outage})
    table.loc[is_out, "observation"] = np.nan
    removed = BIAS.fit(forecast_of(table), truth_of(table), predictand="power")
    np.testing.assert_array_equal(marked.response.curves, removed.response.curves)
    np.testing.assert_array_equal(marked.coefficients["bias"], removed.coefficients["bias"])


def test_a_backtest_gives_what_fit_and_apply_would_and_scores_raw_in_the_truths_terms():
    table = farms(capacity=(200, 10))
    is_tested = table[RUN] >= "2024-05-01"
    chain = ppframe.Pipeline([BIAS])
    result = ppframe.backtest(chain, forecast_of(table), truth_of(table), test_from="2024-05-01", predictand="power")
    models = chain.fit(forecast_of(table), truth_of(table), now="2024-05-01", predictand="power")
    np.testing.assert_allclose(
        filled(result.forecast), filled(chain.apply(forecast_of(table[is_tested]), models)), 1e-5
    )
    assert result.stages[0].forecast.name() == "power"
    assert result.stages[0].score < 3  # the noise alone is 3 MW on average


def test_an_update_takes_the_truth_in_other_units():
    table = farms()
    method = ppframe.create("decaying-average")
    model = method.fit(forecast_of(table), truth_of(table), now="2024-04-01", predictand="power")
    in_kilowatts = table.assign(observation=1000 * table.observation)
    updated = method.update(model, forecast_of(table), truth_of(in_kilowatts, units="kW"))
    expected = method.update(model, forecast_of(table), truth_of(table))
    np.testing.assert_allclose(updated.state.values, expected.state.values, atol=1e-3)
    assert not np.allclose(updated.state.values, model.state.values)
    with pytest.raises(InputError, match="the model's predictand is power"):
        method.update(model, forecast_of(table), truth_of(table, "wind_speed", "m s-1"))


def test_a_chain_must_start_with_a_calibrator():
    with pytest.raises(InputError, match="raft cannot turn wind_speed into power"):
        ppframe.create("raft").fit(forecast_of(farms()), truth_of(farms()), predictand="power")


@pytest.mark.parametrize(("time", "elevation"), [("2024-06-20 12:02", 61.9), ("2024-12-21 11:58", 15.1)])
def test_the_sun_at_noon_in_greenwich_on_the_solstices(time, elevation):
    seconds = np.array(pd.Timestamp(time).timestamp())
    height = sun_height(seconds, seconds / 86_400 / 365.2425, np.array(51.48), np.array(0.0))
    assert np.degrees(np.arcsin(height)) == pytest.approx(elevation, abs=0.3)


def test_night_is_exactly_zero_and_the_position_is_found_from_the_data():
    table = archive(runs=60, leads=range(1, 25), sites=("plant",), days_apart=6)
    seconds = (table.time - pd.Timestamp(0)).dt.total_seconds().to_numpy()
    height = sun_height(seconds, seconds / 86_400 / 365.2425, np.array(48.0), np.array(-75.0))
    random = np.random.default_rng(0)
    table["cloud"] = random.uniform(0, 0.9, len(table))
    table["observation"] = np.maximum(height, 0) * (1 - table.cloud)
    forecast = forecast_of(table, "cloud_area_fraction", "1")
    method = BIAS.replaced(pool_leads="all")
    model = method.fit(forecast, truth_of(table), predictand="power")
    np.testing.assert_allclose(model.response.position[0], [48, -75], atol=3)
    power = filled(method.apply(forecast, model)).ravel()
    assert (power[height < -0.05] == 0).all()
    assert (power[height > 0.02] > 0).mean() > 0.95


def test_the_shell_needs_the_flag_only_to_fit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    farms().to_csv("farms.csv", index=False)
    forecast = "--forecast farms.csv --quantity wind_speed --units m/s"
    truth = "--truth farms.csv --truth-units MW"
    assert main(f"decaying-average fit {forecast} {truth} --predictand power --output a.nc".split()) == 0
    assert main(f"decaying-average update {forecast} {truth} --model a.nc --output b.nc".split()) == 0
    assert main(f"decaying-average apply {forecast} --model b.nc --output power.nc".split()) == 0
    assert ppframe.load("power.nc").units == "MW"
    assert main(["describe", "b.nc"]) == 0
    assert "at north" in capsys.readouterr().out


@thorough
def test_later_steps_work_on_the_predictand():
    table = farms(capacity=(200, 10))
    steps = [ppframe.create("emos", distribution="censored-normal"), ppframe.create("raft"), ppframe.create("ecc")]
    chain = ppframe.Pipeline(steps)
    models = chain.fit(forecast_of(table), truth_of(table), predictand="power")
    last = table[table[RUN] == table[RUN].max()]
    result = chain.apply(forecast_of(last), models, truth=truth_of(table), now="2024-05-29T07:00")
    shares = filled(result).reshape(2, 3, 2).mean(axis=1) / [200, 10]
    np.testing.assert_allclose(shares, last.observation.to_numpy().reshape(2, 2) / [200, 10], atol=0.12)


def test_the_pinball_loss_is_the_mean_over_its_percentiles():
    forecast, truth = ppframe.samples.ensemble(runs=3)
    forecast = ppframe.convert(forecast, "percentiles:10,50,90")
    singles = [
        ppframe.verify(ppframe.create("quantile-score", level=each), forecast, truth) for each in (0.1, 0.5, 0.9)
    ]
    pinball = ppframe.verify(ppframe.create("pinball", percentiles=(10, 50, 90)), forecast, truth)
    assert pinball.value == pytest.approx(np.mean([each.value for each in singles]), rel=1e-5)
