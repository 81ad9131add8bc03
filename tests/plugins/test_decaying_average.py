import numpy as np
import pytest

import ppframe
from helpers import filled, status_of
from ppframe import Status, samples

FORECAST, TRUTH = samples.ensemble(runs=40, leads=(12, 36), points=3)
TRUTH.data[20:26, 1] = np.nan


def plain_bias(run, lead, site, weight):
    valid, start = FORECAST.coord("time").points[:, lead], FORECAST.coord("forecast_reference_time").points[run]
    errors = (
        FORECAST.data[:, lead, :, site].mean(axis=1) - TRUTH.data[TRUTH.coord("time").points.searchsorted(valid), site]
    )
    bias = 0.0
    for count, error in enumerate(errors[(valid <= start) & np.isfinite(errors)], 1):
        bias += max(weight, 1 / count) * (error - bias)
    return bias


def test_a_backtest_takes_away_the_running_mean_of_the_errors_that_were_known():
    chain = ppframe.Pipeline([ppframe.create("decaying-average", weight=0.2)])
    result = filled(ppframe.backtest(chain, FORECAST, TRUTH, test_from="2024-01-11").forecast)
    bias = np.array(
        [[[plain_bias(run, lead, site, 0.2) for site in range(3)] for lead in range(2)] for run in range(10, 40)]
    )
    np.testing.assert_allclose(result, FORECAST.data[10:] - bias[:, :, None], atol=1e-3)


def test_the_shell_updates_a_stored_model_from_the_new_days_alone(cli):
    for name, cube in {"old": FORECAST[:30], "new": FORECAST[28:39], "today": FORECAST[39], "truth": TRUTH}.items():
        ppframe.save(cube, f"{name}.nc")
    for line in (
        "fit --forecast old.nc --truth truth.nc --now 2024-01-31 --weight 0.1 --output model.nc",
        "update --model model.nc --forecast new.nc --truth truth.nc --now 2024-02-09 --output model.nc",
        "apply --forecast today.nc --model model.nc --output out.nc",
    ):
        assert cli(f"decaying-average {line}")[0] == 0
    bias = np.array([[plain_bias(39, lead, site, 0.1) for site in range(3)] for lead in range(2)])
    np.testing.assert_allclose(filled(ppframe.load("out.nc")), FORECAST.data[39] - bias[:, None], atol=1e-3)
    assert "2024-02-08T12:00" in cli("describe model.nc")[1].partition("updated until")[2]


def test_a_model_that_is_not_updated_is_flagged_after_a_week():
    method = ppframe.create("decaying-average")
    status = status_of(method.apply(FORECAST[10:], method.fit(FORECAST[:10], TRUTH, now="2024-01-11")))
    assert (status[:7] == 0).all() and (status[7:] == Status.NO_RECENT_TRUTH).all()


@pytest.mark.parametrize(("drift", "weights"), [(0, (0.01, 0.02)), (1, (0.2, 0.4))])
def test_the_weight_suits_how_fast_the_bias_drifts(drift, weights):
    forecast, truth = samples.ensemble(runs=300, points=20)
    truth.data += drift * 6 * np.sin(np.arange(300, dtype=np.float32) / 10)[:, None]
    assert ppframe.create("decaying-average").fit(forecast, truth).fits.coefficients["weight"].item() in weights


def test_a_dry_forecast_stays_dry():
    forecast, truth = samples.ensemble(quantity="rain")
    method = ppframe.create("decaying-average")
    result = filled(method.apply(forecast[-3:], method.fit(forecast[:-4], truth)))
    np.testing.assert_array_equal(result == 0, forecast.data[-3:] == 0)


def test_an_update_checks_its_truth_as_a_fit_does(caplog):
    method = ppframe.create("decaying-average", screen_truth=True, weight=0.4)
    model, late, gross = method.fit(FORECAST[:30], TRUTH, now="2024-01-31"), TRUTH.copy(), TRUTH.copy()
    late.coord("time").points = late.coord("time").points + 20
    method.update(model, FORECAST[28:39], late)
    assert "nothing to update by: the nearest truth is most often 20 s later" in caplog.text
    method.update(model, FORECAST[28:39], TRUTH.copy(TRUTH.data + 30))
    assert "far apart" in caplog.text
    results = []
    for value in (220, np.nan):
        gross.data[31, 0] = value
        results.append(
            filled(method.apply(FORECAST[33], method.update(model, FORECAST[29:32], gross, now="2024-02-03")))
        )
    np.testing.assert_array_equal(*results)


def test_a_run_does_not_learn_from_its_own_lead_0():
    forecast, truth = samples.ensemble(runs=20, leads=(0, 24))
    method = ppframe.create("decaying-average", weight=0.3)
    model = method.update(method.fit(forecast[:10], truth, now="2024-01-11"), forecast[8:], truth, now="2024-01-20")
    tried = ppframe.backtest(ppframe.Pipeline([method]), forecast, truth, test_from="2024-01-11").forecast
    np.testing.assert_allclose(filled(method.apply(forecast[19], model)), filled(tried[-1]), atol=1e-4)
