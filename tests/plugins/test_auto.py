from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ppframe
from helpers import filled, thorough
from ppframe import Pipeline, samples
from ppframe.cubes.reading import read
from ppframe.cubes.thinning import thinning_for
from ppframe_plugins.blend.weights import LEVELS, best_stretch


def situation(kind, runs, points, seed):
    """Synthetic forecasts and their truth, with 100 runs to test on."""
    quantity = kind.split()[0]
    forecast, truth = samples.ensemble(runs=runs + 100, points=points, members=21, quantity=quantity, seed=seed)
    if "calibrated" in kind:  # the truth is one more member
        truth.data = forecast.data[:, -1].reshape(truth.shape)
    if "flow" in kind:
        for cube in (forecast, truth):
            cube.rename("water_volume_transport_in_river_channel")
            cube.units, cube.data = "m3 s-1", np.exp((cube.data - 275) / 4)
    return forecast[:, :-1], truth


@pytest.mark.parametrize(
    ("runs", "points", "seeds"), [(20, 1, 8), (70, 6, 1), thorough(12, 30, 2), thorough(400, 2, 2)]
)
@pytest.mark.parametrize(
    ("kind", "most"),
    [
        ("temperature calibrated", 1.02),
        ("rain calibrated", 1.05),
        ("temperature", 0.8),
        ("wind", 1.0),
        ("rain", 1.0),
        ("temperature as flow", 0.9),
    ],
)
def test_in_every_situation_it_is_bounded_against_the_raw_forecast(kind, most, runs, points, seeds):
    totals = np.zeros(2)
    for seed in range(seeds):
        test_from = str(np.datetime64("2024-01-01") + runs)
        chain = Pipeline([ppframe.create("auto")])
        totals += [
            each.score
            for each in ppframe.backtest(chain, *situation(kind, runs, points, seed), test_from=test_from).stages
        ]
    raw, auto = totals
    assert auto < most * raw


def test_without_recent_errors_it_keeps_no_state():
    forecast, truth = samples.ensemble(runs=70)
    auto = ppframe.create("auto", effort="low", without=["recent"], also=["isotonic"])
    model = auto.fit(forecast[:60], truth)
    before, after = (auto.apply(forecast[-1], each) for each in (model, auto.update(model, forecast, truth)))
    np.testing.assert_array_equal(filled(after), filled(before))
    assert model.options["chains"][-1] == ({"method": "isotonic"},)


def test_the_stretch_of_a_forecast_that_is_too_narrow_is_what_it_lacks():
    truth = stats.t.rvs(4, size=(40_000, 1), random_state=0)
    quantiles = np.broadcast_to(stats.norm.ppf(LEVELS)[:, None, None], (len(LEVELS), 40_000, 1))
    places = [0.01, 0.045, 0.225, 0.775, 0.955, 0.99]
    expected = stats.t.ppf(places, 4) / stats.norm.ppf(places)
    np.testing.assert_allclose(best_stretch(quantiles, truth)[:, 0], expected, rtol=0.05)


def test_the_shell_needs_no_chain_and_the_choice_is_explained_and_can_be_pinned(cli):
    forecast, truth = samples.ensemble(runs=80, leads=(12, 24))
    ppframe.save(forecast, "f.nc"), ppframe.save(truth, "t.nc")
    given = "--forecast f.nc --truth t.nc"
    assert "auto" in cli(f"backtest {given} --test-from 2024-03-01 --report r.html --output tried.nc")[1]
    assert cli(f"auto fit {given} --now 2024-03-01 --output model.nc")[0] == 0
    with Path("r.html").open() as page:
        for said in (page.read(), cli("describe model.nc --chain pinned.toml")[1]):
            assert "CRPS out of fold" in said and "ain features (3)" in said
    assert cli(f"backtest pinned.toml {given} --test-from 2024-03-01 --output pinned.nc")[0] == 0
    np.testing.assert_array_equal(filled(ppframe.load("pinned.nc")), filled(ppframe.load("tried.nc")))


def test_the_chance_of_a_dry_day_survives_an_ensemble_that_always_drizzles():
    forecast, truth = samples.ensemble(runs=200, points=10, quantity="rain")
    chain = Pipeline([ppframe.create("auto", effort="low")])
    result = ppframe.backtest(chain, forecast.copy(forecast.data + 0.05), truth, test_from="2024-05-01")
    wet = filled(ppframe.convert(result.forecast, "probabilities:0")).mean()
    assert wet == pytest.approx(np.mean(truth.data[121:] > 0), abs=0.08)


@pytest.mark.parametrize(("runs", "points", "observed"), [(9, 1, 9), (4, 30, 4), (120, 5, 28)])
def test_it_fits_whatever_emos_can(runs, points, observed):
    forecast, truth = samples.ensemble(runs=runs + 1, points=points)
    truth.data[observed:] = np.nan
    auto = ppframe.create("auto", effort="low")
    assert np.isfinite(filled(auto.apply(forecast[-1], auto.fit(forecast[:-1], truth)))).all()


def test_on_a_large_grid_the_candidates_are_tried_on_fewer_points_and_serve_all():
    forecast, truth = samples.ensemble(runs=9, leads=(6, 12), points=(90, 92), members=4)
    chain = Pipeline([ppframe.create("auto", folds=2, max_pairs=1000), ppframe.create("raft", min_pairs=5)])
    models = chain.fit(forecast[:8], truth[:, ::-1])
    assert models[0].inner[1][0].fits.status.shape[-1] > 90 * 92
    issued = filled(chain.apply(forecast[8], models))
    tried = ppframe.backtest(Pipeline(chain.steps[:1]), forecast, truth, test_from="2024-01-09")
    np.testing.assert_allclose(filled(tried.forecast).reshape(issued.shape), issued, atol=1e-3)
    emos = ppframe.backtest(Pipeline([ppframe.create("emos")]), forecast, truth, test_from="2024-01-09")
    assert models[0].fits.pairs.max() == 8 * 2 * 45 * 46 and tried.stages[-1].score < 1.02 * emos.stages[-1].score


def test_the_points_that_it_is_tried_on_have_a_truth():
    forecast, truth = samples.ensemble(runs=2, points=(130, 132), members=2)
    truth.data[:, 1::2] = np.nan
    thinned = thinning_for(1000, read(forecast), observed := read(truth, "truth"), None)
    assert np.isfinite(thinned(observed).values).mean() == 1


def test_a_dry_spell_does_not_talk_a_storm_down():
    forecast, truth = samples.ensemble(runs=31, points=1, members=10, quantity="rain")
    drizzle = np.random.default_rng(0).exponential(0.1, forecast.shape)
    forecast.data, truth.data = drizzle.astype("f4"), np.where(np.arange(31) % 9, 0, 0.05).reshape(truth.shape)
    forecast.data[-1] += 20
    auto = ppframe.create("auto")
    issued = filled(auto.apply(forecast[-1], auto.fit(forecast[:-1], truth[:-1])))
    assert np.median(issued) == pytest.approx(20, rel=0.05)


@pytest.mark.parametrize("runs", [8, 30])
def test_a_clear_spell_does_not_talk_fog_away(runs):
    forecast, truth = samples.ensemble(runs=runs + 1, points=1, members=10)
    random = np.random.default_rng(0)
    for cube, usual in ((forecast, 25_000), (truth, 29_000)):
        cube.rename("visibility_in_air")
        cube.units, cube.data = "m", random.normal(usual, 3000, cube.shape)
    forecast.data[-1] /= 100
    auto = ppframe.create("auto")
    issued = auto.apply(forecast[-1], auto.fit(forecast[:-1], truth[:-1]))
    assert 200 < np.median(filled(issued)) < 300
    assert (issued.ancillary_variable("calibration_status").data == ppframe.Status.EXTRAPOLATED).all()


@pytest.mark.parametrize(("units", "zeros", "is_limited"), [("degC", 3, False), ("1", 1, False), ("1", 3, True)])
def test_a_limit_is_not_guessed_in_silence_from_a_few_zeros(units, zeros, is_limited, caplog):
    forecast, truth = samples.ensemble(runs=16, points=1, members=10)
    for cube in (forecast, truth):
        cube.rename("unknown")
        cube.units, cube.data = units, np.abs(cube.data - 275)
    truth.data[:zeros], forecast.data[-1] = 0, forecast.data[-1] - 60
    auto = ppframe.create("auto")
    issued = filled(auto.apply(forecast[-1], auto.fit(forecast[:-1], truth[:-1])))
    assert (issued.min() >= 0) == is_limited == ("no forecast will be below 0" in caplog.text)


def test_runs_without_a_truth_do_not_count():
    forecast, truth = samples.ensemble(runs=21, points=1)
    truth.data[:10] = np.nan
    auto = ppframe.create("auto")
    with_gaps, without = (auto.fit(forecast[first:-1], truth[first:-1]) for first in (0, 10))
    np.testing.assert_allclose(*(filled(auto.apply(forecast[-1], each)) for each in (with_gaps, without)), rtol=1e-6)


@pytest.mark.parametrize("form", ["members", "distribution", "probabilities:270,275,280,285,290"])
@pytest.mark.parametrize(("runs", "lead"), [(5, 24), (5, 120), (9, 120)])
def test_a_history_that_is_too_short_for_the_folds_still_gives_a_forecast(form, runs, lead):
    forecast, truth = samples.ensemble(runs=runs + 6, leads=(lead,), points=1)
    forecast, auto = ppframe.convert(forecast, form), ppframe.create("auto")
    issued = filled(auto.apply(forecast[-1], auto.fit(forecast[:runs], truth)))
    assert np.isfinite(issued).all()
    tried = ppframe.backtest(Pipeline([auto]), forecast, truth, test_from=str(np.datetime64("2024-01-01") + runs + 5))
    assert np.isfinite(filled(tried.forecast)).all()


def test_it_does_not_warn_against_its_own_candidates(caplog):
    forecast, truth = samples.ensemble(runs=30, points=2, quantity="rain")
    truth.data[::2] = 0
    ppframe.create("auto").fit(forecast, truth)
    assert "no mass there" not in caplog.text


def test_with_a_dozen_cases_it_mends_the_spread_too():
    forecast, truth = samples.ensemble(runs=13, points=1, members=10)
    forecast.data = forecast.data.mean(axis=1, keepdims=True) + np.linspace(-0.01, 0.01, 10).reshape(forecast.shape[1:])
    auto = ppframe.create("auto")
    assert np.ptp(filled(auto.apply(forecast[-1], auto.fit(forecast[:-1], truth[:-1])))) > 1


@pytest.mark.parametrize("silent", ["today", "training"])
def test_units_may_go_unsaid_on_either_side(silent, caplog):
    forecast, truth = samples.ensemble(runs=30, points=2)
    auto, today = ppframe.create("auto"), forecast[-1].copy()
    expected = filled(auto.apply(today, auto.fit(forecast, truth)))
    for cube in (today,) if silent == "today" else (forecast, truth):
        cube.units = "unknown"
    model = auto.fit(forecast, truth)
    caplog.clear()
    np.testing.assert_allclose(filled(auto.apply(today, model)), expected, rtol=1e-5)
    assert caplog.text.count("does not state its units") == 1


@pytest.mark.parametrize("method", ["auto", "emos"])
@pytest.mark.parametrize("columns", ["A_1,A_2", "A_1,A_2,B_1,B_2"])
def test_a_system_that_has_not_arrived_draws_a_warning(method, columns, cli):
    days, random = np.datetime64("2024-01-01") + np.arange(41), np.random.default_rng(0)
    values = random.normal(10, 3, (40, 1)) + random.normal([0, -2, -2, 3, 3], 1, (40, 5))
    rows = [f"{day},24,{','.join(map(str, row))}" for day, row in zip(days, values.round(1), strict=False)]
    Path("past.csv").write_text("\n".join(["run,lead_hours,obs,A_1,A_2,B_1,B_2", *rows]))
    Path("today.csv").write_text(f"run,lead_hours,{columns}\n{days[-1]},24,8,9" + ",," * ("B" in columns))
    assert cli(f"{method} fit --forecast past.csv --truth past.csv --output model.nc")[0] == 0
    for name, warnings in (("past", 0), ("today", 1)):
        code, _, said = cli(f"{method} apply --forecast {name}.csv --model model.nc --output {name}.nc")
        assert (code, said.count("no member of B,")) == (0, warnings), said


def unnamed(*cubes):
    for cube in cubes:
        cube.rename("unknown")
        cube.units = "unknown"
    return cubes


@pytest.mark.parametrize("today", [-22, -8, 8, 15])
def test_a_steady_spell_does_not_talk_heat_or_frost_away(today):
    forecast, truth = samples.ensemble(runs=31, points=1, members=10)
    random = np.random.default_rng(0)
    truth.data = random.normal(288, 1, truth.shape)
    forecast.data = random.normal(286, 1, (31, 1, 1)) + random.normal(0, 1, forecast.shape)
    forecast.data[-1] += 286 + today - forecast.data[-1].mean()
    auto = ppframe.create("auto")
    issued = auto.apply(forecast[-1], auto.fit(forecast[:-1], truth[:-1]))
    assert filled(issued).mean() == pytest.approx(287 + today, abs=3)
    assert (issued.ancillary_variable("calibration_status").data == ppframe.Status.EXTRAPOLATED).all()


def test_a_storm_without_a_name_is_foreseen_after_a_wholly_dry_spell():
    forecast, truth = unnamed(*samples.ensemble(runs=31, points=1, members=10))
    forecast.data, truth.data = np.random.default_rng(0).exponential(0.1, forecast.shape), 0 * truth.data
    forecast.data[-1] += 80
    auto = ppframe.create("auto")
    assert np.median(filled(auto.apply(forecast[-1], auto.fit(forecast[:-1], truth[:-1])))) == pytest.approx(80, abs=1)


@pytest.mark.parametrize("method", ["auto", "blend"])
def test_folds_may_guess_different_families(method):
    forecast, truth = unnamed(*samples.ensemble(runs=81, points=4))
    forecast.data, truth.data = np.abs(forecast.data - 260), np.abs(truth.data - 260)
    truth.data[65:80, 0] = forecast.data[65:80, :, 0] = 0  # a twentieth of the cases in some folds, and none in another
    options = {"effort": "low"} if method == "auto" else {"chains": [[], {"method": "boosting", "rounds": 0}]}
    blend = ppframe.create(method, **options)
    issued = filled(blend.apply(forecast[-1], blend.fit(forecast[:-1], truth[:-1])))
    assert np.isfinite(issued).all()
    np.testing.assert_allclose(issued.mean(axis=0)[1:], forecast.data[-1].mean(axis=0)[1:], atol=4)


def test_a_limit_that_the_forecasts_go_beyond_is_never_guessed_in_silence(caplog):
    forecast, truth = unnamed(*samples.ensemble(runs=25, points=6))
    truth.data = np.maximum(truth.data - np.median(truth.data), 0)
    for lowest, is_warned in ((0, False), (-9, True)):
        caplog.clear()
        ppframe.create("auto").fit(forecast.copy(np.maximum(forecast.data - np.median(forecast.data), lowest)), truth)
        assert ("no forecast will be below 0" in caplog.text) == is_warned


def test_raw_probabilities_are_scored_within_the_limit_that_is_guessed(caplog):
    forecast, truth = samples.ensemble(runs=70, points=3, members=20, quantity="rain")
    forecast, chain = ppframe.convert(forecast, "probabilities:0.1,1,5,10"), Pipeline([ppframe.create("auto")])
    named = ppframe.backtest(chain, forecast, truth, test_from="2024-02-20").stages[0].score
    forecast.rename("probability_of_unknown_above_threshold"), truth.rename("unknown")
    forecast.coord(var_name="threshold").rename("unknown")
    assert ppframe.backtest(chain, forecast, truth, test_from="2024-02-20").stages[0].score == pytest.approx(named)
    assert "varies" not in caplog.text


@pytest.mark.parametrize("runs", [40, 41])
def test_with_a_lead_of_0_the_backtest_is_what_would_have_been_issued(runs):
    forecast, truth = samples.ensemble(runs=42, leads=(0, 24), points=4)
    chain = Pipeline([ppframe.create("auto", effort="low")])
    tried = ppframe.backtest(chain, forecast, truth, test_from="2024-02-10").forecast[0]
    issued = chain.apply(forecast[40], chain.fit(forecast[:runs], truth, now="2024-02-10"))
    np.testing.assert_allclose(filled(issued), filled(tried), atol=1e-4)


def test_heat_at_a_cold_site_is_foreseen_and_flagged_although_warmer_sites_have_seen_it():
    forecast, truth = samples.ensemble(runs=27, points=10, members=10)
    random = np.random.default_rng(0)
    weather = np.linspace(273, 295, 10) + random.normal(0, 0.5, (27, 10)) + 10 * (np.arange(27)[:, None] == 26)
    truth.data = weather + random.normal(0, 1, truth.shape)
    forecast.data = (weather + random.normal(0, 1, truth.shape))[:, None] + random.normal(0, 1, forecast.shape)
    auto = ppframe.create("auto")
    issued = auto.apply(forecast[-2:], auto.fit(forecast[:-2], truth[:-2]))
    usual, hot = issued.ancillary_variable("calibration_status").data
    assert (truth.data[-1] < filled(issued)[1, -1] + 1).all()
    assert (hot == ppframe.Status.EXTRAPOLATED).all() and not usual.any()


def test_a_steady_bias_is_still_mended_just_beyond_the_reach_by_a_limit():
    forecast, truth = samples.ensemble(runs=41, points=1, members=10)
    random, raw = np.random.default_rng(0), np.r_[np.linspace(73, 95, 40)[np.arange(40) * 7 % 40], 96][:, None]
    for cube in (forecast, truth):
        cube.rename("relative_humidity")
        cube.units = "%"
    forecast.data, truth.data = raw[:, None] + random.normal(0, 0.5, forecast.shape), random.normal(raw - 15, 2)
    auto = ppframe.create("auto")
    assert np.median(filled(auto.apply(forecast[-1], auto.fit(forecast[:-1], truth[:-1])))) == pytest.approx(81, abs=2)
