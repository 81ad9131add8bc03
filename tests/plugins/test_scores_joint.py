import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize, stats
from scipy.spatial.distance import cdist

import ppframe
from helpers import filled
from ppframe import InputError, samples
from ppframe.verification import verify
from scored import daily, vectors

random = np.random.default_rng(0)
MEMBERS, TRUTH = random.normal(280, 2, (20, 8, 3)), random.normal(280, 2, (20, 3))


def score(name, forecast, truth, **options):
    return filled(ppframe.create(name, **options).score(forecast, truth))


def energy(members, truth):
    return cdist(members, [truth]).mean() - cdist(members, members).mean() / 2


def test_energy_and_variogram_scores_match_scoringrules(reference):
    for case in json.loads((reference / "reference/ensemble-scores.json").read_text())["multivariate"]:
        given = vectors([case["members"]], [case["y"]])
        repeated = np.repeat(case["members"], np.arange(len(case["members"])) + 1, axis=0)
        found = {
            "es": score("energy-score", *given),
            "es_weighted": score("energy-score", *vectors([repeated], [case["y"]])),
            "vs_p0.5_pair_weighted": score("variogram-score", *given, taper=True),
            **{f"vs_p{order}": score("variogram-score", *given, order=order) for order in (0.5, 1, 2)},
        }
        assert {name: value.item() for name, value in found.items()} == pytest.approx({n: case[n] for n in found})


@given(arrays(float, (5, 4), elements=st.sampled_from([np.nan, *range(-4, 5)])))
def test_a_gap_costs_its_component_or_its_member(points):
    truth, members = points[0], points[1:]
    known = ~np.isnan(truth) & ~np.isnan(members).all(axis=0)
    kept = members[:, known][~np.isnan(members[:, known]).any(axis=1)]
    expected = energy(kept, truth[known]) if len(kept) and known.sum() > 1 else np.nan
    found = score("energy-score", *vectors([members, np.ones((4, 4))], [truth, np.zeros(4)]))
    np.testing.assert_allclose(found, [expected, 2], rtol=1e-6, atol=1e-9)


def test_a_taper_counts_the_steps_across_a_gap():
    found = score("variogram-score", *vectors([[[0, 0, 0]]], [[0, np.nan, 9]]), taper=True)
    assert found.item() == pytest.approx(2 * 9 / 3)


def test_scores_of_the_covariance_match_scipy():
    laws = [stats.multivariate_normal(each.mean(axis=0), np.cov(each.T)) for each in MEMBERS]
    expected = [-2 * law.logpdf(y) - 3 * np.log(2 * np.pi) for law, y in zip(laws, TRUTH, strict=True)]
    np.testing.assert_allclose(score("joint-dawid-sebastiani", *vectors(MEMBERS, TRUTH)), expected, rtol=1e-6)
    expected = [np.linalg.det(law.cov) ** (1 / 6) for law in laws]
    np.testing.assert_allclose(score("determinant-sharpness", *vectors(MEMBERS, TRUTH)), expected, rtol=1e-6)
    in_step = np.float32(MEMBERS[..., :1] * [1, 1.1, 0.9])
    assert np.isnan(score("joint-dawid-sebastiani", *vectors(in_step[..., :2], TRUTH[:, :2]))).all()


def test_the_spatial_median_has_the_least_mean_distance():
    medians = [
        optimize.minimize(lambda m, x=x: cdist(x, [m]).sum(), x.mean(axis=0), method="Nelder-Mead", tol=1e-8).x
        for x in MEMBERS[:6]
    ]
    expected = np.linalg.norm(medians - TRUTH[:6], axis=1)
    np.testing.assert_allclose(score("euclidean-error", *vectors(MEMBERS[:6], TRUTH[:6])), expected, atol=1e-4)


@pytest.mark.parametrize(
    "members", [[[0, 0]] * 3, [[0, 0], [0, 0], [0, 0], [5, 1], [2, 7]], [[0, 0], [-1, 0], [9, 0]], [[-1, -1], [1, 1]]]
)
def test_the_spatial_median_may_be_a_member(members):
    assert score("euclidean-error", *vectors([members], [[3, 4]])).item() == pytest.approx(5)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_field_is_one_vector(lazy, tmp_path):
    forecast, truth = samples.ensemble(runs=3, leads=(6, 12), points=(4, 5))
    members, observed = filled(forecast).reshape(6, 10, 20), filled(truth).reshape(6, 20)
    if lazy:
        forecast = forecast.copy(forecast.lazy_data().rechunk((2, 1, 3, 2, 2)))
    ppframe.save(ppframe.create("energy-score", over="point").score(forecast, truth), tmp_path / "scores.nc")
    scores = ppframe.load(tmp_path / "scores.nc")
    assert (scores.shape, scores.units, scores.coords("latitude")) == ((3, 2), "K", [])
    np.testing.assert_allclose(filled(scores).ravel(), list(map(energy, members, observed)), rtol=1e-6)


def test_a_trajectory_spans_its_leads():
    scores = ppframe.create("energy-score").score(*samples.ensemble(runs=3, leads=(6, 12, 18)))
    assert (scores.shape, scores.coord("forecast_period").bounds.tolist()) == ((3, 5), [[6 * 3600, 18 * 3600]])


def test_quantities_are_standardised_and_matched_by_member_and_site():
    temperature, rain = samples.ensemble(runs=4), samples.ensemble(runs=4, quantity="rain", seed=1)
    pairs = [(filled(forecast), filled(truth)) for forecast, truth in (temperature, rain)]
    members = np.stack([(x - y.mean()) / y.std() for x, y in pairs], axis=-1).swapaxes(1, 2).reshape(20, 10, 2)
    truth = np.stack([(y - y.mean()) / y.std() for _, y in pairs], axis=-1).reshape(20, 2)
    found = score("energy-score", [temperature[0], rain[0][:, ::-1, ::-1]], [temperature[1], rain[1]], over="quantity")
    np.testing.assert_allclose(found.ravel(), list(map(energy, members, truth)), rtol=1e-5)
    with pytest.raises(InputError, match="different members"):
        score("energy-score", [temperature[0], rain[0][:, :5]], [temperature[1], rain[1]], over="quantity")


def test_rivals_are_compared_on_the_same_components():
    forecast, truth = vectors(MEMBERS, TRUTH)
    result = verify("energy-score", forecast, truth, reference=forecast[:, :2]).overall
    expected = np.mean(list(map(energy, MEMBERS[..., :2], TRUTH[:, :2])))
    assert [each["energy-score"] for each in result.values()] == pytest.approx([expected] * 2)


@pytest.mark.parametrize(
    ("errors", "expected"),
    [([4, 2, 1], 0), ([2, -4, 6], 1), ([1, 3, 3.5], 0.25), ([0.4, -0.4, 0.4], 0), ([5, -3, -1], 0.25)],
)
def test_the_convergence_index_counts_divergences_and_oscillations(errors, expected):
    members = np.full((3, 3, 1, 1), np.nan)
    members[[0, 1, 2], [2, 1, 0], 0, 0] = errors
    forecast, _ = daily(members, np.zeros((3, 3, 1)))
    forecast.coord("forecast_period").points = [1, 25, 49]
    _, truth = daily(np.zeros((5, 1, 1, 1)), np.zeros((5, 1, 1)))
    result = verify("convergence-index", forecast[::-1], truth)
    assert (result.value, result.cases) == (expected, 1)


@pytest.mark.parametrize(
    ("name", "options", "sample", "message"),
    [
        ("energy-score", {}, {}, "several values of lead"),
        ("energy-score", {"over": "quantity"}, {}, "several values of quantity"),
        ("convergence-index", {}, {"leads": (6, 12)}, "several runs valid at one time"),
        ("determinant-sharpness", {"over": "point"}, {"members": 5}, "more members than points"),
        ("variogram-score", {"over": "point"}, {"points": (300, 200), "members": 1}, "the limit is 50000"),
    ],
)
def test_vectors_that_cannot_be_scored_are_refused(name, options, sample, message):
    with pytest.raises(InputError, match=message):
        score(name, *samples.ensemble(runs=2, **sample), **options)


def test_the_knmi_trajectories_have_their_known_scores(reference):
    path = reference / "data/stations/knmi_keps_temperature_hourly.csv.gz"
    chain = ppframe.Pipeline([ppframe.create("emos", pooling="local"), ppframe.create("ecc")])
    result = ppframe.backtest(chain, ppframe.load(path), ppframe.load_truth(path), test_from="2021-01-01")
    found = [result.verify(name).overall["ecc"][name] for name in ("energy-score", "variogram-score")]
    assert found == pytest.approx([6.3631, 428.32], rel=2e-3)  # from targets.toml: knmi-emos-ecc
