import numpy as np
import pytest
from scipy import signal

import ppframe
from helpers import filled
from ppframe import InputError
from ppframe.verification import verify
from scored import daily, figures

random = np.random.default_rng(0)
DAYS = np.arange(800)
# Two sites of very different climates, with a daily and a yearly cycle.
CYCLES = 10 * np.cos(2 * np.pi * DAYS / 365)[:, None, None] + np.array([[0, 20], [5, 25]])
OBSERVED = CYCLES + random.normal(0, 2, CYCLES.shape)
MEMBERS = OBSERVED[:, :, None] + random.normal(0, 2, (800, 2, 1, 2)) + random.normal(0, 2, (800, 2, 5, 2))
FORECAST, TRUTH = daily(MEMBERS, OBSERVED, leads=(3, 15))
TESTED = slice(400, 420)


def climates(rule):
    for day in DAYS[TESTED]:
        near = [other for other in DAYS if min(abs(other - day + 365.2425 * k) for k in (-1, 0, 1)) <= 15.5]
        days = {"all": DAYS, "nearby-days": near, "other-years": [other for other in near if abs(other - day) > 100]}
        yield OBSERVED[[other for other in days[rule] if abs(other - day) > 3]]


@pytest.mark.parametrize("rule", ["nearby-days", "other-years", "all"])
def test_a_local_threshold_comes_from_other_days_at_that_point_and_hour(rule):
    threshold = np.array([np.quantile(climate, 0.7, axis=0) for climate in climates(rule)])
    expected = ((MEMBERS[TESTED] > threshold[:, :, None]).mean(axis=2) - (OBSERVED[TESTED] > threshold)) ** 2
    truth = TRUTH[:, ::-1]
    truth.convert_units("degC")
    scores = ppframe.create("brier", quantile=0.7, climate=rule).score(FORECAST[TESTED], truth)
    np.testing.assert_allclose(filled(scores), expected, atol=1e-6)


def test_an_ideal_forecast_of_persistent_weather_looks_reliable():
    weather = signal.lfilter([0.6], [1, -0.8], np.random.default_rng(1).normal(size=(201, 1, 100)), axis=0)
    forecast, truth = daily(0.8 * weather[:-1, :, None] + np.array([[-0.6], [0.6]]) / np.sqrt(2), weather[1:])
    found = figures("reliability-diagram", ppframe.convert(forecast, "distribution"), truth, bins=5)
    np.testing.assert_allclose(found["observed_frequency"], found["probability"], atol=0.05)


def test_the_anomaly_correlation_gets_no_credit_for_knowing_the_climate():
    normal = np.array([climate.mean(axis=0) for climate in climates("nearby-days")])
    expected = np.corrcoef((MEMBERS[TESTED].mean(axis=2) - normal).ravel(), (OBSERVED[TESTED] - normal).ravel())[0, 1]
    assert verify("anomaly-correlation", FORECAST[TESTED], TRUTH).value == pytest.approx(expected, rel=1e-5)
    assert expected < 0.8 < np.corrcoef(MEMBERS[TESTED].mean(axis=2).ravel(), OBSERVED[TESTED].ravel())[0, 1]


@pytest.mark.parametrize(("rule", "within"), [("nearby-days", 1e-6), ("all", 1e-3)])
def test_climatology_is_the_ensemble_of_those_days(rule, within):
    expected = [
        np.abs(x - y).mean() - np.mean([np.abs(x - each).mean() for each in x]) / 2
        for x, y in zip(climates(rule), OBSERVED[TESTED], strict=True)
    ]
    result = verify("crps", FORECAST[TESTED], TRUTH, reference="climatology", climate=rule)
    assert result.overall["climatology"]["crps"] == pytest.approx(np.mean(expected), rel=within)


def test_a_point_with_too_short_a_record_has_no_score():
    truth = TRUTH[:60]
    truth.data[8:, 1] = np.nan
    assert verify("brier", FORECAST[:30], truth, by="site").cases_by_group.tolist() == [60, 0]
    with pytest.raises(InputError, match="too short for the climate 'other-years'"):
        verify("crps", FORECAST[:30], truth, reference="climatology", climate="other-years")
