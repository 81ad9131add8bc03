"""The scores of single values, of spread, of events and of densities, and the divergences."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import ppframe
from helpers import cases, filled, normal, percentiles, probabilities
from ppframe import InputError
from scored import RAIN, figures

random = np.random.default_rng(0)
SIGNAL = random.normal(0, 1, 600)
MEMBERS, TRUTH = SIGNAL + random.normal(0.3, 0.6, (9, 600)), SIGNAL + random.normal(0, 1, 600)
MEAN, VARIANCE = MEMBERS.mean(axis=0), MEMBERS.var(axis=0, ddof=1)
LOW, HIGH = np.quantile(MEMBERS, [0.25, 0.75], axis=0, method="weibull")
EXCESS = np.quantile(MEMBERS, 0.9, axis=0) - TRUTH


def score(name, forecast, truth, **options):
    return filled(ppframe.create(name, **options).score(forecast, truth))


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("mae", {}, np.abs(np.median(MEMBERS, axis=0) - TRUTH).mean()),
        ("rmse", {}, np.sqrt(np.mean((MEAN - TRUTH) ** 2))),
        ("bias", {}, np.mean(MEAN - TRUTH)),
        ("quantile-score", {}, np.maximum(0.1 * EXCESS, -0.9 * EXCESS).mean()),
        ("coverage", {"probability": 0.5}, np.mean((LOW <= TRUTH) & (TRUTH <= HIGH))),
        ("width", {"probability": 0.5}, np.mean(HIGH - LOW)),
        ("spread-error", {}, np.sqrt(VARIANCE.mean() * 10 / 9 / np.mean((MEAN - TRUTH) ** 2))),
        ("dawid-sebastiani", {}, np.mean(-2 * stats.norm.logpdf(TRUTH, MEAN, VARIANCE**0.5)) - np.log(2 * np.pi)),
        ("brier", {"threshold": 1}, np.mean(((MEMBERS > 1).mean(axis=0) - (TRUTH > 1)) ** 2)),
        ("mean-divergence", {}, (MEMBERS.mean() - TRUTH.mean()) ** 2),
        ("brier-divergence", {"threshold": 1}, (np.mean(MEMBERS > 1) - np.mean(TRUTH > 1)) ** 2),
    ],
)
def test_members_match_a_direct_sum(name, options, expected):
    assert figures(name, cases(MEMBERS), cases(TRUTH), **options)[name] == pytest.approx(expected, rel=1e-5)


def test_dawid_sebastiani_matches_scoringrules(reference):
    for case in json.loads((reference / "reference/ensemble-scores.json").read_text())["univariate"]:
        found = score(
            "dawid-sebastiani", cases(np.reshape(case["members"], (-1, 1))), cases([case["y"]]), unbiased=False
        )
        assert found[0] == pytest.approx(float(case["dss"]), rel=1e-6, nan_ok=True)


def test_a_calibrated_ensemble_has_its_nominal_coverage_and_spread():
    draws = np.random.default_rng(1).normal(size=(6, 20_000))
    forecast, truth = cases(draws[1:]), cases(draws[0])
    for level, nominal in ((1 / 3, 1 / 3), (0.9, 4 / 6)):
        found = figures("coverage", forecast, truth, probability=level)
        assert found == {"coverage": pytest.approx(nominal, abs=0.01), "nominal": pytest.approx(nominal)}
    assert figures("spread-error", forecast, truth)["spread-error"] == pytest.approx(1, abs=0.02)


def test_a_lone_percentile_or_probability_can_be_verified():
    assert score("mae", percentiles([[3]], [50]), cases([1])) == 2
    assert score("brier", probabilities([[0.75]], [273.15]), cases([280]), threshold=273.15) == 0.0625
    assert score("brier", probabilities([[0.75]], [2]), cases([1]), threshold=2, event="at-or-below") == 0.5625
    with pytest.raises(InputError, match="at least two"):
        score("quantile-score", percentiles([[3]], [50]), cases([1]))


@pytest.mark.parametrize(
    ("event", "chance", "outcome"),
    [("above", 0.25, 0), ("at-or-above", 0.75, 1), ("below", 0.25, 0), ("at-or-below", 0.75, 1)],
)
def test_a_value_on_the_threshold_counts_as_the_event_says(event, chance, outcome):
    forecast, truth = cases([[0], [0.1], [np.float32(0.1)], [2]], **RAIN), cases([0.1], **RAIN)
    assert score("brier", forecast, truth, threshold=0.1, event=event) == (chance - outcome) ** 2


def test_probabilities_of_another_event_are_refused():
    forecast = probabilities([[0.5], [0.1]], [0.1, 1], relation="greater_than_or_equal_to", **RAIN)
    with pytest.raises(InputError, match="set event to at-or-above"):
        score("brier", forecast, cases([0.1], **RAIN), threshold=0.1)


@given(st.floats(-2, 2, width=32), st.integers(2, 12))
def test_the_brier_decomposition_adds_up(threshold, bins):
    chance, outcome = stats.norm.sf(threshold, MEAN, VARIANCE**0.5), threshold < TRUTH
    where = np.floor(chance * (bins - 1) + 0.5).astype(int)
    p, o = (np.bincount(where, each)[where] / np.bincount(where)[where] for each in (chance, outcome))
    found = figures("brier", normal(MEAN, VARIANCE**0.5), cases(TRUTH), threshold=threshold, decompose=True, bins=bins)
    expected = {
        "brier": np.mean((chance - outcome) ** 2),
        "reliability": np.mean((p - o) ** 2),
        "resolution": o.var(),
        "uncertainty": outcome.var(),
        "within_bins": np.mean((chance - p) ** 2 - 2 * (chance - p) * (outcome - o)),
    }
    assert found == pytest.approx(expected, abs=1e-6)


def test_members_leave_nothing_within_the_bins():
    found = figures("brier", cases(MEMBERS), cases(TRUTH), threshold=0, decompose=True)
    assert found["brier"] == pytest.approx(found["reliability"] - found["resolution"] + found["uncertainty"])


def test_the_reliability_diagram_counts_each_probability():
    found = figures("reliability-diagram", cases(MEMBERS), cases(TRUTH), threshold=0, bins=10)
    above = (MEMBERS > 0).sum(axis=0)
    np.testing.assert_allclose(found["probability"], np.arange(10) / 9, rtol=1e-6)
    np.testing.assert_allclose(found["observed_frequency"], [np.mean(TRUTH[above == k] > 0) for k in range(10)])
    np.testing.assert_allclose(found["share"], np.bincount(above) / 600)


def test_the_roc_area_is_the_mann_whitney_statistic():
    chance, event = (MEMBERS > 0.5).mean(axis=0), TRUTH > 0.5
    found = figures("roc", cases(MEMBERS), cases(TRUTH), threshold=0.5)
    wins = stats.mannwhitneyu(chance[event], chance[~event]).statistic
    assert found["roc"] == pytest.approx(wins / event.sum() / (~event).sum())
    assert (found["hit_rate"][1], found["false_alarm_rate"][1]) == pytest.approx(
        (np.mean(chance[event] == 1), np.mean(chance[~event] == 1))
    )
    assert np.isnan(figures("roc", cases(MEMBERS), cases(TRUTH), threshold=99)["roc"])


def test_the_likelihood_scores_match_their_definitions():
    truth, law = np.array([-1, 0.5, 3, 30]), stats.norm(1, 2)
    given = normal([1] * 4, [2] * 4), cases(truth)
    np.testing.assert_allclose(score("log-score", *given), -law.logpdf(truth), rtol=1e-6)
    for event, inside, chance in (("above", truth > 2, law.sf(2)), ("below", truth < 2, law.cdf(2))):
        censored = np.where(inside, -law.logpdf(truth), -np.log(1 - chance))
        conditional = np.where(inside, -law.logpdf(truth) + np.log(chance), 0)
        np.testing.assert_allclose(score("censored-likelihood", *given, threshold=2, event=event), censored, 1e-6)
        np.testing.assert_allclose(score("conditional-likelihood", *given, threshold=2, event=event), conditional, 1e-6)


def test_no_rain_is_scored_by_its_probability():
    given = normal(1, 2, **RAIN), cases([0], **RAIN)
    assert score("log-score", *given)[0] == pytest.approx(-stats.norm.logcdf(0, 1, 2))
    assert score("censored-likelihood", *given, threshold=0)[0] == pytest.approx(-stats.norm.logcdf(0, 1, 2))


def test_the_quadratic_divergence_is_half_the_squared_energy_distance():
    found = figures("quadratic-divergence", cases(MEMBERS), cases(TRUTH))["quadratic-divergence"]
    assert found == pytest.approx(stats.energy_distance(MEMBERS.ravel(), TRUTH) ** 2 / 2, rel=0.005)


@given(st.lists(st.integers(-30, 30), min_size=2, max_size=12, unique=True), st.integers(0, 99))
def test_the_quadratic_divergence_counts_each_case_alike_whatever_its_gaps_and_edges(tenths, seed):
    random, edges = np.random.default_rng(seed), np.sort(tenths) / 10
    members, truth = random.normal(0.3, 2, (4, 30)).round(1), random.normal(0, 1, 30).round(1)
    members[1:][random.random((3, 30)) < 0.3] = np.nan
    steps = [np.clip((edges[1:] - each[..., None]) / np.diff(edges), 0, 1) for each in (members, truth)]
    expected = np.diff(edges) @ (np.nanmean(steps[0], axis=0) - steps[1]).mean(axis=0) ** 2
    found = figures("quadratic-divergence", cases(members), cases(truth), edges=edges.tolist())
    assert found["quadratic-divergence"] == pytest.approx(expected, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("edges", [(-1e20, -1, 0, 1, 1e20), (0, 1e-310), (0, 1e20)])
def test_the_quadratic_divergence_of_the_truths_own_climate_is_0_in_any_bins(edges):
    members = np.stack([np.roll(TRUTH, shift) for shift in range(1, 8)])
    assert figures("quadratic-divergence", cases(members), cases(TRUTH), edges=edges)["quadratic-divergence"] < 1e-12


def test_the_quadratic_divergence_takes_a_distributions_mean_in_a_wide_bin():
    truth = cases(stats.norm.ppf((np.arange(1000) + 0.5) / 1000))
    found = figures("quadratic-divergence", normal([0] * 1000, [1] * 1000), truth, edges=(-9, 0, 1, 9))
    assert found["quadratic-divergence"] < 1e-6


@pytest.mark.parametrize(("mean", "deviation"), [(0.5, 1), (0, 2), (-9, 0.3)])
def test_the_quadratic_divergence_of_normals_matches_quadrature(mean, deviation):
    truth = cases(stats.norm.ppf((np.arange(1000) + 0.5) / 1000))
    expected = integrate.quad(lambda x: (stats.norm.cdf(x, mean, deviation) - stats.norm.cdf(x)) ** 2, -15, 15)[0]
    found = figures("quadratic-divergence", normal([mean] * 1000, [deviation] * 1000), truth)
    assert found["quadratic-divergence"] == pytest.approx(expected, rel=0.002)


@pytest.mark.parametrize("edges", [(), (-1, 0, 2)])
def test_the_kl_divergence_is_that_of_the_histograms(edges):
    inner = edges or np.sort(TRUTH)[59:-1:60]
    forecast, observed = (np.bincount(np.searchsorted(inner, each.ravel())) for each in (MEMBERS, TRUTH))
    found = figures("kl-divergence", cases(MEMBERS), cases(TRUTH), edges=edges)
    assert found["kl-divergence"] == pytest.approx(stats.entropy(forecast, observed), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("log-score", {}, "log-score takes distribution, not members"),
        ("rmse", {}, "no value for a single case"),
        ("brier", {}, "too short for the climate"),
        ("brier", {"threshold": 1, "quantile": 0.5}, "not both"),
        ("brier", {"quantile": 90}, "between 0 and 1"),
        ("coverage", {"probability": 1}, "between 0 and 1"),
        ("kl-divergence", {"edges": (2, 1)}, "rise"),
    ],
)
def test_what_is_undefined_is_refused_by_name(name, options, message):
    with pytest.raises(InputError, match=message):
        score(name, cases(MEMBERS), cases(TRUTH), **options)
