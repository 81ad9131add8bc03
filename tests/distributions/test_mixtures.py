import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from ppframe.forms import Distribution

FREE, POSITIVE = (-np.inf, np.inf), (0.0, np.inf)
pytestmark = pytest.mark.usefixtures("quietly")


def column(*parts):
    return np.concatenate([np.array(part, float) for part in parts])[:, None]


def test_normal_mixtures_are_exact(reference):
    with (reference / "reference/scores.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["family"] == "normal_mixture"]
    assert len(rows) == 24
    for row in rows:
        values = column(*(row[key].split() for key in ("weights", "location", "scale")))
        form, truth = Distribution(components=len(values) // 3), np.array([float(row["y"])])
        assert form.crps(values, truth, FREE)[0] == pytest.approx(float(row["crps_exact"]), rel=1e-9)
        assert form.log_score(values, truth, FREE)[0] == pytest.approx(float(row["logs_exact"]), rel=1e-9)


def rain_cdf(x):
    return 0.3 + 0.5 * stats.gamma(4, 0, 0.2).cdf(np.cbrt(x)) + 0.2 * stats.gamma(30, 0, 0.07).cdf(np.cbrt(x))


MIXTURES = {
    "censored": (
        Distribution(components=2),
        column([0.4, 0.6], [0.5, 6], [1, 0.01]),
        lambda x: 0.4 * stats.norm(0.5, 1).cdf(x) + 0.6 * stats.norm(6, 0.01).cdf(x),
    ),
    "gamma": (
        Distribution("gamma", components=2),
        column([0.4, 0.6], [0, 0], [2, 0.3], [0.7, 20]),
        lambda x: 0.4 * stats.gamma(0.7, 0, 2).cdf(x) + 0.6 * stats.gamma(20, 0, 0.3).cdf(x),
    ),
    "rain": (
        Distribution("gamma", "cbrt", 3),
        column([0.5, 0.2, 0.3], [0, 0, 0], [0.2, 0.07, 0], [4, 30, 1], [0, 1, 1]),
        rain_cdf,
    ),
}


@pytest.mark.parametrize("name", MIXTURES)
def test_a_mixture_agrees_with_quadrature(name):
    form, values, cdf = MIXTURES[name]

    def integral(function, start, stop):
        return integrate.quad(function, start, stop, points=np.clip([1, 5.9, 6, 6.1, 30], start, stop), limit=500)[0]

    levels = np.array([0.01, 0.25, 0.39, 0.5, 0.9, 0.9999])
    quantiles = form.quantiles(values, levels, POSITIVE)[:, 0]
    np.testing.assert_allclose(cdf(quantiles), np.maximum(levels, cdf(0)), atol=1e-9)
    np.testing.assert_allclose(
        form.survival(values, quantiles[:, None], POSITIVE)[:, 0], 1 - cdf(quantiles), atol=1e-12
    )
    assert form.mean(values, POSITIVE)[0] == pytest.approx(integral(lambda x: 1 - cdf(x), 0, 3000), rel=1e-6)
    for y in (0, 0.7, 6, 900):
        crps = integral(lambda x: cdf(x) ** 2, 0, y) + integral(lambda x: (1 - cdf(x)) ** 2, y, 3000)
        assert form.crps(values, np.array([y], float), POSITIVE)[0] == pytest.approx(crps, rel=1e-6)


def test_no_rain_is_scored_by_its_probability_and_rain_by_its_density():
    form, values, cdf = MIXTURES["rain"]
    scores = form.log_score(np.repeat(values, 2, axis=1), np.array([0.0, 2.0]), POSITIVE)
    np.testing.assert_allclose(scores, -np.log([0.3, (cdf(2 + 1e-6) - cdf(2 - 1e-6)) / 2e-6]), rtol=1e-6)


@given(st.integers(0, 10**6))
def test_quantiles_of_any_mixture_invert_its_distribution_function(seed):
    random, form, levels = np.random.default_rng(seed), Distribution(components=5), np.linspace(0.001, 0.999, 40)
    values = column(random.dirichlet(np.full(5, 0.3)), 20 * random.standard_normal(5), 10 ** random.uniform(-3, 1, 5))
    np.testing.assert_allclose(form.cdf(values, form.quantiles(values, levels, FREE), FREE)[:, 0], levels, atol=1e-7)


@pytest.mark.parametrize(
    ("form", "values"),
    [
        (Distribution("truncated-normal"), column([-3, 1])),
        (Distribution("censored-logistic", "sqrt"), column([0.2, 0.5, 0, 1, 1])),
        (Distribution("gamma"), column([0, 0.5, 3])),
        *(mixture[:2] for mixture in MIXTURES.values()),
    ],
    ids=str,
)
@pytest.mark.parametrize("share", [-5, -0.6, 0, 0.3, 20])
def test_any_distribution_can_be_moved_to_a_new_mean_within_its_limits(form, values, share):
    mean = form.mean(values, POSITIVE)
    moved = form.moved(values, share * mean, np.array([0.8]), POSITIVE)
    assert form.mean(moved, POSITIVE) == pytest.approx(max(1 + share, 0.05) * mean, rel=1e-5)
