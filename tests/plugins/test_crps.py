import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import ppframe
from helpers import cases, filled, normal, normal_crps, percentiles, probabilities

crps, fair = ppframe.create("crps"), ppframe.create("crps", fair=True)
RAIN = {"name": "lwe_thickness_of_precipitation_amount", "units": "mm"}
numbers = st.floats(-100, 100, width=32)


def plain(members, truth, fair):
    members = members[~np.isnan(members)]
    pairs = len(members) * (len(members) - fair)
    return np.abs(members - truth).mean() - np.abs(members[:, None] - members).sum() / (2 * pairs)


@given(arrays(float, st.integers(2, 30), elements=numbers), numbers, st.booleans(), st.booleans())
def test_members_match_the_definition(members, truth, is_fair, gap):
    members = np.append(members, [np.nan] * gap)
    score = (fair if is_fair else crps).score(cases(members[:, None]), cases([truth]))
    assert filled(score)[0] == pytest.approx(plain(members, truth, is_fair), rel=1e-6, abs=1e-9)


def test_members_match_scoringrules(reference):
    for case in json.loads((reference / "reference/ensemble-scores.json").read_text())["univariate"]:
        score = crps.score(cases(np.reshape(case["members"], (-1, 1))), cases([case["y"]]))
        assert filled(score)[0] == pytest.approx(case["crps"], rel=1e-6, abs=1e-9)


def test_a_normal_matches_its_closed_form():
    truth = np.array([280, 283, 200])
    score = crps.score(normal([280] * 3, [2] * 3), cases(truth))
    np.testing.assert_allclose(filled(score), normal_crps(280, 2, truth), rtol=1e-6)


@pytest.mark.parametrize("truth", [-3, 0, 0.5, 2, 4.5, 30])
@pytest.mark.parametrize(
    "forecast",
    [
        normal(1, 2, **RAIN),
        percentiles([[-1], [2], [2], [4]], [10, 40, 60, 80]),
        percentiles([[0], [0], [1], [4]], [10, 40, 60, 95], **RAIN),
        percentiles([[1], [np.nan], [2], [4]], [30, 40, 60, 95], **RAIN),
        probabilities([[0.6], [0.5], [0.5], [0.1]], [0.1, 1, 2, 5], **RAIN),
        probabilities([[0], [0.7], [1]], [0, 1, 3], relation="less_than"),
    ],
)
def test_every_form_matches_the_integral_of_its_quantile_scores(forecast, truth):
    levels = (np.arange(4000) + 0.5) / 4000
    quantiles = filled(ppframe.convert(forecast, "percentiles:" + ",".join(map(str, 100 * levels))))[:, 0]
    expected = 2 * np.mean(((truth < quantiles) - levels) * (quantiles - truth))
    observed = cases([truth], **(RAIN if "precipitation" in forecast.name() else {}))
    assert filled(crps.score(forecast, observed))[0] == pytest.approx(expected, abs=5e-4)


def test_a_case_without_members_or_truth_is_missing_and_not_counted():
    scores = crps.score(cases([[1, np.nan, 1], [3, np.nan, 3]]), cases([2, 2, np.nan]))
    assert list(np.ma.getmaskarray(scores.data)) == [False, True, True]
    assert ppframe.average(scores) == [(None, 0.5, 1)]


def test_one_member_has_its_absolute_error_and_no_fair_score():
    assert filled(crps.score(cases([[1]]), cases([3]))) == 2
    assert np.isnan(filled(fair.score(cases([[1]]), cases([3]))))


def test_a_score_of_celsius_is_a_difference():
    score = crps.score(probabilities([[1], [0]], [0, 3], units="degC"), cases([273.15]))
    assert score.units == "K"
    assert filled(score)[0] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("table", "expected", "count"),
    [
        ("knmi_keps_temperature_hourly", 0.8358, 77568),
        ("uwme_temperature", 2.1696, 36826),
        ("meps_nordic_wind_speed", 1.0697, 14885),
    ],
)
def test_raw_scores_of_real_tables(reference, table, expected, count):
    path = reference / f"data/stations/{table}.csv.gz"
    (mean,) = ppframe.average(crps.score(ppframe.load(path), ppframe.load_truth(path)))
    assert (round(mean.value, 4), mean.cases) == (expected, count)
