import numpy as np
import pytest

import ppframe
from helpers import filled, mean_crps, station_data, status_of
from ppframe import Pipeline, Status, backtest, create, samples


@pytest.mark.parametrize(("quantity", "mistake"), [("temperature", -25), ("wind", 40), ("rain", 350)])
def test_the_screen_gives_the_fit_without_the_gross_errors(quantity, mistake, caplog):
    forecast, truth = samples.ensemble(runs=80, quantity=quantity)
    spoilt, without = truth.copy(), truth.copy()
    spoilt.data[[7, 40], [1, 3]] += mistake
    without.data[[7, 40], [1, 3]] = np.nan
    screened = create("bias-correction", screen_truth=True).fit(forecast, spoilt)
    assert "left 2 pairs out of the training" in caplog.text
    np.testing.assert_allclose(
        screened.coefficients["bias"], create("bias-correction").fit(forecast, without).coefficients["bias"]
    )


def test_the_screen_keeps_real_extremes(caplog):
    forecast, truth = samples.ensemble(runs=80, leads=(1, 2, 3))
    forecast.data[10, :, :, 0] += 30  # a heat wave that was forecast
    truth.data[30:33, 0] += 30
    truth.data[60:63, 1] -= [12, 18, 14]  # a cold pool that was not, and that lasted
    rain, fallen = samples.ensemble(runs=80, quantity="rain")
    fallen.data[5, 0] = 150  # a cloudburst
    for pair in ((forecast, truth), (rain, fallen)):
        create("bias-correction", screen_truth=True).fit(*pair)
    assert not caplog.text


def test_the_screen_does_not_see_the_future():
    forecast, truth = samples.ensemble(runs=80)
    truth.data[30, 0] += 20
    later = truth.copy()
    later.data[45:] += np.random.default_rng(0).normal(0, 10, (35, 5)).astype(np.float32)
    chain = Pipeline([create("bias-correction", screen_truth=True, training={"size": 30})])
    first, second = (
        filled(backtest(chain, forecast, each, test_from="2024-02-10").forecast)[:5] for each in (truth, later)
    )
    np.testing.assert_array_equal(first, second)


def test_half_a_year_gives_no_annual_cycle_and_flags_the_other_half(reference, caplog):
    forecast, truth = station_data(reference, "tigge_toulouse_temperature_multimodel")
    cycle, plain = (
        backtest(Pipeline([create("emos", harmonics=count)]), forecast, truth, test_from="2019-09-01")
        for count in (2, 0)
    )
    assert "no annual cycle is fitted" in caplog.text
    assert cycle.stages[-1].score == pytest.approx(plain.stages[-1].score, rel=1e-3)
    month = np.array([cell.point.month for cell in cycle.forecast.coord("time").cells()])
    flags = status_of(cycle.forecast).ravel()
    assert (flags[np.isin(month, (10, 11, 12, 1))] == Status.EXTRAPOLATED).all()
    assert (flags[np.isin(month, (4, 5, 6, 7))] == Status.CALIBRATED).all()


def test_harmonics_in_a_short_window_lose_no_case(caplog):
    forecast, truth = samples.ensemble(runs=90)
    cycle, plain = (
        backtest(
            Pipeline([create("emos", pooling="local", harmonics=count, training={"size": 30})]),
            forecast,
            truth,
            test_from="2024-03-01",
        )
        for count in (2, 0)
    )
    assert "set harmonics = 0" in caplog.text and cycle.stages[-1].lost == 0
    assert mean_crps(cycle.forecast, truth) == pytest.approx(mean_crps(plain.forecast, truth), rel=1e-3)


def test_a_joint_forecast_is_scored_with_its_correlations():
    forecast, truth = samples.ensemble(runs=150, leads=(6, 12, 18, 24), members=30)
    joint = create("bayesian-multimodel", over=["lead"])
    alone, drawn = (
        backtest(Pipeline(steps), forecast, truth, test_from="2024-04-01", scorer="energy-score").stages[-1].score
        for steps in ([joint], [joint, create("gaussian-copula", correlation="template")])
    )
    assert alone == pytest.approx(drawn, rel=1e-6)


@pytest.fixture(scope="module")
def years():
    forecast, truth = samples.ensemble(runs=1090, leads=(12, 24), points=2)
    for cube in (forecast, truth):
        cube.rename("road_temperature")  # it has no customary thresholds
    return forecast[::3], truth


@pytest.mark.parametrize("step", ["schaake", "gaussian-copula"])
def test_a_reorderer_takes_its_past_from_the_other_years(years, step):
    forecast, truth = years
    chain, altered = Pipeline([create("emos", pooling="local"), create(step)]), truth.copy()
    altered.data[:720] = altered.data[:720][::-1]
    first, second = (backtest(chain, forecast, each, leave_out="year") for each in (truth, altered))
    assert first.stages[-1].lost == 0
    np.testing.assert_array_equal(filled(first.forecast)[:120], filled(second.forecast)[:120])


def test_each_year_keeps_the_thresholds_of_its_own_climate(years):
    forecast, truth = years
    method = create("reliability", min_count=20)
    result = backtest(Pipeline([method]), forecast, truth, leave_out="year")
    by_hand = method.apply(forecast[:122], method.fit(forecast[122:], truth))
    assert mean_crps(result.forecast[:122], truth) == pytest.approx(mean_crps(by_hand, truth), rel=0.01)


def test_a_later_step_learns_from_forecasts_that_did_not_see_their_truth(years):
    class Peek(ppframe.Calibrator):
        name, takes = "peek", ("members",)

        def predictors(self, forecast):
            return forecast.mean()[None]

        def estimate(self, pairs):
            errors.append(np.nanstd(pairs.truth - pairs.predictors[0]))
            return {"nothing": np.zeros(pairs.truth.shape[1])}

        def predict(self, forecast, coefficients):
            return forecast.values

    # A run's nearest analogue is itself, and would give it no error at all.
    errors, nearest = [], {"select": "analogues", "size": 1}
    steps = [create("bias-correction", training=nearest, min_pairs=1, min_runs=1), Peek()]
    backtest(Pipeline(steps), *years, leave_out="year")
    assert min(errors) > 1
