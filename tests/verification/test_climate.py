import re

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


def noise(days, members=60):
    """A forecast that is drawn from the very climate of its truth."""
    generator = np.random.default_rng(2)
    return daily(generator.normal(280, 1, (days, 1, members, 3000)), generator.normal(280, 1, (days, 1, 3000)))


@pytest.mark.parametrize("scorer", ["crps", ppframe.create("brier", threshold=280.0)], ids=["crps", "brier"])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_the_skill_that_a_small_climatology_gives_to_noise_is_stated(scorer, has_gaps, caplog):
    forecast, truth = noise(30 if has_gaps else 14)
    if has_gaps:
        truth.data[np.random.default_rng(3).random(truth.shape) < 0.55] = np.nan
    result = verify(scorer, forecast, truth, reference="climatology")
    stated = float(re.search(r"a skill of some (\d+)%", result.caveat)[1]) / 100
    assert stated == pytest.approx(result.overall["forecast"]["skill"], abs=0.03) and stated > 0.1
    assert result.caveat in caplog.messages and result.caveat in str(result)


def test_a_fair_score_and_a_long_record_need_no_caveat():
    fair = verify(ppframe.create("crps", fair=True), *noise(14), reference="climatology")
    assert fair.caveat is None and abs(fair.overall["forecast"]["skill"]) < 0.01
    assert verify("crps", FORECAST[TESTED], TRUTH, reference="climatology").caveat is None


def test_anomalies_from_other_years_flatter_even_a_fair_score():
    forecast, truth = noise(6, members=15)
    years = 24 * np.array([0, 366, 731, 1096, 1461, 1827.0])
    forecast.coord("forecast_reference_time").points = years
    truth.coord("time").points = years + 1
    forecast, truth = (ppframe.derive.anomalies(each, years="other") for each in (forecast, truth))
    result = verify(ppframe.create("crps", fair=True), forecast, truth, reference="climatology")
    assert result.overall["forecast"]["skill"] == pytest.approx(1 - 1.2**-0.5, abs=0.02)
    assert "own year" in result.caveat and "some 9%" in result.caveat
    made = ppframe.derive.climatology(truth, forecast, years="other")
    assert "about 5 values" in verify("crps", forecast, truth, reference=made).caveat


def test_noise_correlates_through_a_small_climate_and_is_said_to():
    result = verify("anomaly-correlation", *noise(14))
    assert result.value > 0.2 and "even noise scores above 0" in result.caveat


def test_the_report_of_a_backtest_has_the_caveat(tmp_path):
    forecast, truth = ppframe.samples.ensemble(runs=24, points=1)
    chain = ppframe.Pipeline([ppframe.create("bias-correction")])
    result = ppframe.backtest(chain, forecast, truth, test_from="2024-01-15", reference="climatology")
    result.report(tmp_path / "report.html")
    assert "the climatology flatters the skill" in (tmp_path / "report.html").read_text(encoding="utf-8")
