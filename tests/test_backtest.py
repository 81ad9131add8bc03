import numpy as np
import pytest

import ppframe
from helpers import Persist, Shift, filled, mean_crps
from ppframe import InputError, Pipeline, backtest, samples

rolling = Shift(pooling="local", training={"size": 5})


def errors(forecast, truth):
    return filled(forecast).mean(axis=1) - filled(truth)


def test_a_fixed_step_trains_on_what_was_valid_by_the_first_test_run():
    forecast, truth = samples.ensemble(leads=[48])
    result = backtest(Pipeline([Shift(pooling="local")]), forecast, truth, test_from="2024-01-21")
    expected = filled(forecast)[20:] - errors(forecast, truth)[:19].mean(axis=0)
    np.testing.assert_allclose(filled(result.forecast), expected, atol=1e-4)
    raw, shifted = result.stages
    assert (raw.name, raw.cases, shifted.name, shifted.cases) == ("raw", 100, "shift", 100)
    assert (raw.score, shifted.score) == pytest.approx(
        (mean_crps(forecast[20:], truth), mean_crps(result.forecast, truth))
    )


def test_a_window_counts_the_runs_in_the_data():
    forecast, truth = samples.ensemble(leads=[36])
    days = np.delete(np.arange(40), [15, 16, 24])
    result = backtest(Pipeline([rolling]), forecast[days], truth, test_from="2024-01-21")
    expected = [
        filled(forecast)[day] - errors(forecast, truth)[days[days <= day - 2][-5:]].mean(axis=0)
        for day in days[days >= 20]
    ]
    np.testing.assert_allclose(filled(result.forecast), expected, atol=1e-4)


def test_a_run_is_never_trained_on_itself():
    forecast, truth = samples.ensemble(leads=[0])
    result = backtest(Pipeline([rolling]), forecast, truth, test_from="2024-02-09")
    np.testing.assert_allclose(
        filled(result.forecast), filled(forecast)[39] - errors(forecast, truth)[34:39].mean(axis=0), atol=1e-4
    )


def test_a_step_behind_a_rolling_one_trains_on_forecasts_made_out_of_sample():
    forecast, truth = samples.ensemble()
    hindcast = backtest(Pipeline([rolling]), forecast, truth, test_from="2024-01-01").forecast
    both = backtest(Pipeline([rolling, Shift(pooling="local")]), forecast, truth, test_from="2024-01-31").forecast
    np.testing.assert_allclose(
        filled(both), filled(hindcast)[30:] - np.nanmean(errors(hindcast, truth)[:30], axis=0), atol=1e-4
    )


def test_stages_are_compared_on_common_cases():
    forecast, truth = samples.ensemble()
    result = backtest(Pipeline([rolling]), forecast, truth, test_from="2024-01-01")
    assert [(stage.cases, stage.lost) for stage in result.stages] == [(185, 0), (185, 15)]
    assert result.stages[0].score == pytest.approx(mean_crps(forecast[3:], truth))
    assert "15 more had no forecast" in str(result)


@pytest.mark.parametrize("training", [None, {"size": 20}])
def test_an_adjuster_sees_the_truth_up_to_the_notice(training):
    forecast, truth = samples.ensemble(leads=(2, 4, 5))
    chain = Pipeline([Persist(training=training, look_back=3)])
    result = backtest(chain, forecast, truth, test_from="2024-02-01", notice="2h").forecast
    assert (filled(result) != filled(forecast)[31:]).any(axis=(0, 2, 3)).tolist() == [False, True, True]
    with pytest.raises(InputError, match="needs a notice"):
        backtest(chain, forecast, truth, test_from="2024-02-01")


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ("2030-01-01", "the last is 2024-02-09"),
        ("2020-01-01", "step 1, shift: .*found 0 pairs"),
        ("soon", "not a time"),
    ],
)
def test_a_bad_start_is_refused(start, message):
    with pytest.raises(InputError, match=message):
        backtest(Pipeline([Shift()]), *samples.ensemble(), test_from=start)


def test_a_rolling_window_agrees_with_crch(reference):
    path = reference / "data/stations/uwme_temperature.csv.gz"
    chain = Pipeline([ppframe.create("emos", pooling="global", training={"size": 25})])
    raw, emos = backtest(chain, ppframe.load(path), ppframe.load_truth(path), test_from="2004-01-26").stages
    # From fits.json: srft, overall.
    assert (raw.score, emos.score, emos.cases) == (pytest.approx(2.293903), pytest.approx(1.772141, abs=1e-5), 18387)


def over_three_years():
    forecast, truth = samples.ensemble(runs=800, leads=[48])
    return forecast, truth, (np.datetime64("2024-01-01") + np.arange(800)).astype("M8[Y]").astype(int) + 1970


def test_a_year_left_out_is_forecast_by_the_others():
    forecast, truth, year = over_three_years()
    result = backtest(Pipeline([Shift(pooling="local")]), forecast, truth, leave_out="year")
    # The last two runs of 2024 are valid in 2025.
    others = (year != 2025) & (np.roll(year, -2) != 2025)
    expected = filled(forecast)[year == 2025] - errors(forecast, truth)[others].mean(axis=0)
    np.testing.assert_allclose(filled(result.forecast)[year == 2025], expected, atol=1e-4)
    assert result.stages[1].cases == truth.data.size
    assert "Leave-one-year-out" in str(result)


@pytest.mark.parametrize("training", [None, {"select": "season"}])
def test_a_year_left_out_learns_from_later_years_but_not_from_itself(training):
    forecast, truth, year = over_three_years()

    def first_year(changed):
        altered = truth.copy(truth.data + (year == changed).reshape(-1, *[1] * (truth.ndim - 1)))
        chain = Pipeline([Shift(training=training), Shift(pooling="local")])
        return filled(backtest(chain, forecast, altered, leave_out="year").forecast)[year == 2024]

    np.testing.assert_array_equal(first_year(2024), first_year(None))
    assert (first_year(2025) - first_year(None)).mean() > 0.5


@pytest.mark.parametrize(
    ("step", "plan", "message"),
    [
        (Shift(), {}, "needs the first run"),
        (Shift(), {"leave_out": "month"}, "not 'month'"),
        (Shift(), {"leave_out": "year"}, "all the runs are of 2024"),
        (rolling, {"leave_out": "year"}, "trains on the latest runs"),
    ],
)
def test_a_bad_plan_is_refused(step, plan, message):
    with pytest.raises(InputError, match=message):
        backtest(Pipeline([step]), *samples.ensemble(), **plan)


def test_a_fixed_step_is_fitted_at_the_stated_start_though_the_first_test_run_is_later():
    forecast, truth = samples.ensemble(leads=[48])
    result = backtest(Pipeline([Shift(pooling="local")]), forecast, truth, test_from="2024-01-20T06:00")
    expected = filled(forecast)[20:] - errors(forecast, truth)[:18].mean(axis=0)
    np.testing.assert_allclose(filled(result.forecast), expected, atol=1e-4)
