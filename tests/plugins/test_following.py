"""Following the errors of what was issued, in a world that changes."""

import numpy as np
import pytest
from scipy import stats

import ppframe
from helpers import QUICK, filled, normal_crps, status_of
from ppframe import Pipeline, samples

RUNS, CHANGE = 260, 150


def day(number):
    return str(np.datetime64("2024-01-01") + number)


def calibrated_world(points=8, seed=0):
    """Percentiles that are right, their truth, and their means. The standard deviation is 1."""
    forecast, truth = samples.ensemble(runs=RUNS, points=points, members=19, seed=seed)
    means = forecast.data.mean(axis=1)
    forecast = ppframe.convert(forecast, f"percentiles:{','.join(map(str, range(5, 100, 5)))}")
    forecast.data = np.float32(means[:, None] + stats.norm.ppf(np.arange(5, 100, 5) / 100)[:, None])
    truth.data = np.float32(means + np.random.default_rng(seed).standard_normal(means.shape))
    return forecast, truth, means


def followed(forecast, truth):
    """The percentiles 1 to 99 of the runs from the change on, as (run, percentile, point)."""
    chain = Pipeline([ppframe.create("follow")])
    return filled(ppframe.backtest(chain, forecast, truth, test_from=day(CHANGE)).forecast)


def crps(percentiles, truth):
    errors, levels = truth[:, None] - percentiles, np.arange(1, 100)[:, None] / 100
    return 2 * np.maximum(levels * errors, (levels - 1) * errors).mean() * 0.99


@pytest.mark.parametrize("points", [1, 8])
def test_it_costs_a_calibrated_forecast_next_to_nothing(points):
    totals = np.zeros(2)
    for seed in range(3):
        forecast, truth, means = calibrated_world(points, seed)
        tested = truth.data[CHANGE:]
        totals += crps(followed(forecast, truth), tested), normal_crps(means[CHANGE:], 1, tested).mean()
    assert totals[0] < 1.02 * totals[1]


@pytest.mark.parametrize("jump", [-3, 1])
def test_a_new_bias_is_gone_in_two_weeks(jump):
    forecast, truth, means = calibrated_world()
    forecast.data[CHANGE:] += jump
    issued = followed(forecast, truth)[14:44]
    assert abs((issued[:, 49] - means[CHANGE + 14 : CHANGE + 44]).mean()) < 0.25
    assert (issued[:, 94] - issued[:, 4]).mean() == pytest.approx(2 * 1.645, rel=0.2)


def test_a_spread_that_halves_is_restored():
    forecast, truth, means = calibrated_world()
    forecast.data[CHANGE:] = (forecast.data[CHANGE:] + means[CHANGE:, None]) / 2
    issued = followed(forecast, truth)[40:]
    assert (issued[:, 94] - issued[:, 4]).mean() == pytest.approx(2 * 1.645, rel=0.15)


def test_an_amount_is_scaled_and_its_dry_cases_stay_dry():
    forecast, truth = samples.ensemble(runs=RUNS, points=20, members=41, quantity="rain")
    truth.data, forecast = forecast.data[:, -1], forecast[:, :-1]
    right = forecast.data[CHANGE + 30 :].copy()
    forecast.data[CHANGE:] *= 2
    issued = followed(forecast, truth)[30:]
    assert issued.mean() == pytest.approx(right.mean(), rel=0.2)
    assert (issued == 0).mean() == pytest.approx((right == 0).mean(), abs=0.03)


@pytest.mark.parametrize("fault", ["stuck", "stuck far off", "wild"])
def test_one_bad_sensor_does_not_move_the_other_sites(fault):
    forecast, truth, _ = calibrated_world()
    sound = followed(forecast, truth)
    noise = np.random.default_rng(1).normal(8, 8, RUNS - CHANGE)
    truth.data[CHANGE:, 3] = {"stuck": 280, "stuck far off": 250, "wild": truth.data[CHANGE:, 3] + noise}[fault]
    assert np.abs(np.delete(followed(forecast, truth) - sound, 3, axis=2)[:, [4, 49, 94]]).mean() < 0.08


@pytest.mark.parametrize("limit", [0, 1])
def test_sensors_that_stuck_on_a_limit_leave_the_later_forecasts_as_they_were(limit):
    forecast, truth, _ = calibrated_world()
    for cube in (forecast, truth):
        cube.data = np.clip(0.5 + (cube.data - 280) / 50, 0, 1)
        cube.rename("cloud_area_fraction")
        cube.units = "1"
    sound = followed(forecast, truth)
    truth.data[CHANGE : CHANGE + 20] = limit
    deviation = 1 / 50
    assert np.abs(followed(forecast, truth) - sound)[20:40, 49].mean() < deviation / 2


def test_a_single_value_is_refused_since_nothing_could_be_learnt():
    forecast, truth = samples.ensemble(members=1)
    with pytest.raises(ppframe.InputError, match="a single value has none"):
        ppframe.create("follow").fit(forecast, truth)


def test_weight_moves_to_the_chain_that_has_become_the_best():
    forecast, truth, means = calibrated_world()
    # The sites' biases go away, so the chain that takes them out becomes the worse one.
    forecast.data[:CHANGE] += np.float32(3 * (-1) ** np.arange(8))
    blend = ppframe.create("blend", chains=[[], "bias-correction"], following=True, folds=2)
    issued = filled(ppframe.backtest(Pipeline([blend]), forecast, truth, test_from=day(CHANGE)).forecast)
    assert np.abs(issued[40:, 49] - means[CHANGE + 40 :]).mean() < 0.3


@pytest.mark.parametrize("steps", [["auto"], ["decaying-average", "emos", "follow"], ["auto", "decaying-average"]])
def test_a_backtest_is_what_fit_update_and_apply_give_although_leads_span_several_days(steps, tmp_path):
    forecast, truth = samples.ensemble(runs=58, leads=(0, 12, 36, 60), points=4)
    forecast.data[51:] += 3
    chain = Pipeline([ppframe.create(name, **QUICK.get(name, {})) for name in steps])
    tried = filled(ppframe.backtest(chain, forecast, truth, test_from=day(50)).forecast)
    models = chain.fit(forecast[:50], truth, now=day(50))
    for today in range(50, 58):
        if today > 50:
            models = chain.update(models, forecast[today - 3 : today], truth, now=day(today))
        if today == 53:
            ppframe.save(models, tmp_path / "models.nc")
            models = ppframe.load_model(tmp_path / "models.nc")
        np.testing.assert_allclose(filled(chain.apply(forecast[today], models)), tried[today - 50], atol=2e-3)


def test_an_update_without_the_predictors_still_moves_the_chains_states_and_says_what_it_cannot_do(caplog):
    forecast, truth = samples.ensemble(runs=80)
    cloud = truth.copy(np.random.default_rng(0).uniform(size=truth.shape))
    cloud.rename("cloud"), setattr(cloud, "units", "1")
    auto = ppframe.create("auto", **QUICK["auto"])
    model = auto.fit(forecast[:70], truth, predictors={"cloud": cloud})
    updated = auto.update(model, forecast, truth)
    assert "cannot follow its errors in this update" in caplog.text and "cloud" in caplog.text
    assert (
        updated.inner[-1][0].state.quantity.attributes["until"] > model.inner[-1][0].state.quantity.attributes["until"]
    )


def test_a_sensor_that_is_far_off_does_not_move_other_sites_through_the_learners():
    forecast, truth = samples.ensemble(runs=130, points=8)
    forecast.data += np.float32(2 * np.sin(np.arange(130) / 5))[:, None, None]  # an error that all sites share
    faulty = truth.copy()
    faulty.data[100:, 3] = 260
    chain = Pipeline([ppframe.create("auto", effort="low")])
    sound, moved = (
        filled(ppframe.backtest(chain, forecast, each, test_from=day(100)).forecast) for each in (truth, faulty)
    )
    assert abs(np.delete(moved - sound, 3, axis=2)[5:, 49].mean()) < 0.08


def test_corrections_that_are_a_month_old_are_flagged():
    forecast, truth, _ = calibrated_world()
    follow = ppframe.create("follow")
    status = status_of(follow.apply(forecast[[160, 200]], follow.fit(forecast, truth, now=day(CHANGE))))
    assert (status == ppframe.Status.NO_RECENT_TRUTH).reshape(2, -1).mean(axis=1).tolist() == [0, 1]


def test_the_correction_of_the_last_season_is_halved_after_a_long_gap():
    forecast, truth, means = calibrated_world()
    forecast.data[90:120] += 1
    truth.data[120:215] = np.nan
    correction = (followed(forecast, truth)[:, 49] - means[CHANGE:]).mean(axis=1)
    before, after = correction[[215 - CHANGE, 216 - CHANGE]]
    assert before < -0.5
    assert after == pytest.approx(before / 2, abs=0.1)
