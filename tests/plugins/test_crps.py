import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import integrate, stats

import ppframe
from helpers import cases, filled, normal, normal_crps, percentiles, probabilities
from scored import RAIN, figures

crps, fair = ppframe.create("crps"), ppframe.create("crps", fair=True)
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


@pytest.mark.parametrize("size", [*range(1, 20), 31, 32, 33, 51, 200])
def test_any_number_of_members_is_sorted(size):
    random = np.random.default_rng(size)
    members, truth = random.normal(280, 1, (size, 300)), random.normal(280, 1, 300)
    members[1:][random.random((size - 1, 300)) < 0.1] = np.nan
    expected = [plain(*case, fair=False) for case in zip(members.T, truth, strict=True)]
    np.testing.assert_allclose(filled(crps.score(cases(members), cases(truth))), expected, rtol=2e-7)


def test_members_match_scoringrules(reference):
    for case in json.loads((reference / "reference/ensemble-scores.json").read_text())["univariate"]:
        members, truth, at = np.reshape(case["members"], (-1, 1)), cases([case["y"]]), case["threshold"]
        # The k-th member has a weight in proportion to k.
        weighted = np.repeat(members, np.arange(len(members)) + 1, axis=0)
        found = {
            "crps": crps.score(cases(members), truth),
            "crps_weighted": crps.score(cases(weighted), truth),
            "twcrps_above": ppframe.create("twcrps", lower=at).score(cases(members), truth),
            "twcrps_below": ppframe.create("twcrps", upper=at).score(cases(members), truth),
            "twcrps_between": ppframe.create("twcrps", lower=at, upper=at + 1).score(cases(members), truth),
        }
        for name, score in found.items():
            assert filled(score)[0] == pytest.approx(case[name], rel=1e-6, abs=1e-9), name


def test_a_normal_matches_its_closed_form():
    truth = np.array([280, 283, 200])
    score = crps.score(normal([280] * 3, [2] * 3), cases(truth))
    np.testing.assert_allclose(filled(score), normal_crps(280, 2, truth), rtol=1e-6)


EMPHASES = {
    "upper": lambda level: level**2,
    "lower": lambda level: (1 - level) ** 2,
    "centre": lambda level: level * (1 - level),
    "tails": lambda level: (2 * level - 1) ** 2,
}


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
def test_every_form_matches_the_integral_of_its_quantile_scores(forecast):
    levels = (np.arange(4000) + 0.5) / 4000
    quantiles = filled(ppframe.convert(forecast, "percentiles:" + ",".join(map(str, 100 * levels))))[:, 0]
    for truth in (-3, 0, 0.5, 2, 4.5, 30):
        observed = cases([truth], **(RAIN if "precipitation" in forecast.name() else {}))
        for scorer, weight, clip in [
            (crps, 1, (None, None)),
            (ppframe.create("twcrps", lower=0.5, upper=6), 1, (0.5, 6)),
            *((ppframe.create("qwcrps", emphasis=name), w(levels), (None, None)) for name, w in EMPHASES.items()),
        ]:
            excess = np.clip(quantiles, *clip) - np.clip(truth, *clip)
            expected = 2 * np.mean(weight * ((excess > 0) - levels) * excess)
            assert filled(scorer.score(forecast, observed))[0] == pytest.approx(expected, abs=5e-4), scorer


@pytest.mark.parametrize("lower", [-np.inf, 279, 284, 288])
def test_a_threshold_weighted_normal_matches_quadrature(lower):
    truth, law = [250, 279.5, 283, 291], stats.norm(280, 2)
    expected = [
        integrate.quad(lambda x: law.cdf(x) ** 2, min(max(lower, 240), y), y)[0]
        + integrate.quad(lambda x: law.sf(x) ** 2, max(lower, y), 320, epsabs=0)[0]
        for y in truth
    ]
    score = ppframe.create("twcrps", lower=lower).score(normal([280] * 4, [2] * 4), cases(truth))
    np.testing.assert_allclose(filled(score), expected, rtol=1e-4)


@given(arrays(float, st.integers(1, 9), elements=numbers), numbers, st.sampled_from(list(EMPHASES)))
def test_quantile_weighted_members_match_a_direct_sum(members, truth, emphasis):
    levels = (np.arange(2520 * 4) + 0.5) / (2520 * 4)
    excess = np.quantile(members, levels, method="inverted_cdf") - truth
    expected = 2 * np.mean(EMPHASES[emphasis](levels) * ((excess > 0) - levels) * excess)
    score = ppframe.create("qwcrps", emphasis=emphasis).score(cases([*members[:, None], [np.nan]]), cases([truth]))
    assert filled(score)[0] == pytest.approx(expected, rel=1e-4, abs=1e-9)


def test_the_decomposition_is_that_of_hersbach():
    random = np.random.default_rng(0)
    x, y = np.sort(random.normal(0.3, 0.7, (6, 500)), axis=0), random.normal(0, 1, 500)
    below = [np.clip(y - x[k], 0, x[k + 1] - x[k]).mean() for k in range(5)]
    width = [np.mean((x[0] - y)[y < x[0]]), *np.diff(x, axis=0).mean(axis=1), np.mean((y - x[-1])[y > x[-1]])]
    often = np.array([np.mean(y < x[0]), *(1 - np.divide(below, width[1:-1])), np.mean(y <= x[-1])])
    found = figures("crps", cases(x), cases(y), decompose=True)
    assert found["reliability"] == pytest.approx(np.dot(width, (often - np.arange(7) / 6) ** 2))
    assert found["potential"] == pytest.approx(np.dot(width, often * (1 - often)))
    assert found["crps"] == pytest.approx(np.mean([plain(*case, fair=False) for case in zip(x.T, y, strict=True)]))


def test_only_a_calibrated_distribution_is_reliable():
    truth = cases(np.random.default_rng(0).normal(0, 1, 4000))
    right, biased = (figures("crps", normal([mean] * 4000, [1] * 4000), truth, decompose=True) for mean in (0, 1))
    # A bias of 1 adds E CRPS(N(1, 1)) − E CRPS(N(0, 1)) = 0.271.
    assert (right["reliability"], biased["reliability"]) == (pytest.approx(0, abs=1e-3), pytest.approx(0.271, abs=0.03))


@pytest.mark.parametrize(
    ("name", "options"), [("crps", {"fair": True, "decompose": True}), ("twcrps", {"lower": 2, "upper": 1})]
)
def test_options_that_conflict_are_refused(name, options):
    with pytest.raises(ppframe.InputError, match=next(iter(options))):
        ppframe.create(name, **options)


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
