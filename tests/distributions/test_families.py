import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from ppframe.distributions import family, family_names
from ppframe.forms import Distribution

FREE, POSITIVE, SHARE = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)
pytestmark = pytest.mark.usefixtures("quietly")


def column(*numbers):
    return np.array(numbers, float)[:, None]


REFERENCE_NAMES = ["normal", "logistic", "t", "lognormal", "gamma", "gev"]
REFERENCE_NAMES += [f"{kind}_{base}" for kind in ("truncated", "censored") for base in ("normal", "logistic")]


@pytest.mark.parametrize("name", REFERENCE_NAMES)
def test_scores_are_exact_in_the_far_tails(reference, name):
    with (reference / "reference/scores.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["family"] == name]
    assert len(rows) >= 50
    form = Distribution(name.replace("_", "-").replace("lognormal", "log-normal"))
    for row in rows:
        location, scale, shape = (float(row[key] or 0) for key in ("location", "scale", "shape"))
        values = column(*((0, np.exp(location), scale) if name == "lognormal" else (location, scale, shape)))[
            : form.size
        ]
        given = values, np.array([float(row["y"])]), (float(row["lower"] or "-inf"), float(row["upper"] or "inf"))
        assert form.crps(*given)[0] == pytest.approx(float(row["crps_exact"]), rel=2e-9, abs=1e-14 * min(scale, 1)), row
        # A log score near 0 is a difference of logarithms that are not.
        assert form.log_score(*given)[0] == pytest.approx(float(row["logs_exact"]), rel=2e-9, abs=1e-13), row


class Truncated:
    """SciPy has no truncated logistic distribution."""

    def __init__(self, law, lower, upper):
        self.law, self.start, self.mass, self.ends = (
            law,
            law.cdf(lower),
            law.cdf(upper) - law.cdf(lower),
            (lower, upper),
        )

    def cdf(self, x):
        return (self.law.cdf(np.clip(x, *self.ends)) - self.start) / self.mass

    def ppf(self, level):
        return self.law.ppf(self.start + level * self.mass)

    def pdf(self, x):
        return self.law.pdf(x) / self.mass


# A form, its parameters, the limits, and SciPy's distribution before censoring.
LAWS = [
    ("normal", (0.3, 0.5), SHARE, stats.norm(0.3, 0.5)),
    ("censored-logistic", (0.3, 0.5), POSITIVE, stats.logistic(0.3, 0.5)),
    ("t", (0.3, 0.5, 3), FREE, stats.t(3, 0.3, 0.5)),
    ("t", (0.3, 0.5, 3), POSITIVE, stats.t(3, 0.3, 0.5)),
    ("skew-logistic", (0.3, 0.5, 0.05), FREE, stats.genlogistic(0.05, 0.3, 0.5)),
    ("skew-logistic", (0.3, 0.5, 0.6), FREE, stats.genlogistic(0.6, 0.3, 0.5)),
    ("skew-logistic", (-1, 0.5, 20), FREE, stats.genlogistic(20, -1, 0.5)),
    ("skew-logistic", (0.3, 0.5, 2), SHARE, stats.genlogistic(2, 0.3, 0.5)),
    ("truncated-normal", (-1, 0.5), POSITIVE, stats.truncnorm(2, np.inf, -1, 0.5)),
    ("truncated-normal", (2, 0.5), SHARE, stats.truncnorm(-4, -2, 2, 0.5)),
    ("truncated-normal", (2, 0.5), FREE, stats.norm(2, 0.5)),
    ("truncated-logistic", (0.3, 0.5), POSITIVE, Truncated(stats.logistic(0.3, 0.5), 0, np.inf)),
    ("truncated-logistic", (0.8, 0.5), SHARE, Truncated(stats.logistic(0.8, 0.5), 0, 1)),
    ("log-normal", (0, 0.7, 0.6), POSITIVE, stats.lognorm(0.6, 0, 0.7)),
    ("log-normal", (0, 0.7, 0.6), SHARE, stats.lognorm(0.6, 0, 0.7)),
    ("gamma", (0, 0.5, 2.5), POSITIVE, stats.gamma(2.5, 0, 0.5)),
    ("censored-shifted-gamma", (-0.2, 2, 0.4), POSITIVE, stats.gamma(0.4, -0.2, 2)),
    ("gev", (0.3, 0.5, -0.3), FREE, stats.genextreme(0.3, 0.3, 0.5)),
    ("censored-gev", (0.1, 0.5, 0.2), POSITIVE, stats.genextreme(-0.2, 0.1, 0.5)),
    ("censored-gev", (0.1, 0.5, 0), POSITIVE, stats.gumbel_r(0.1, 0.5)),
]


def integral(function, start, stop):
    return integrate.quad(function, start, stop, epsabs=1e-11, limit=200)[0]


def check(form, values, limits, cdf, quantile, density):
    at, levels = np.array([0.05, 0.4, 0.9]), np.array([1e-6, 0.1, 0.5, 0.99])
    np.testing.assert_allclose(form.cdf(values, at[:, None], limits)[:, 0], cdf(at), rtol=1e-9)
    np.testing.assert_allclose(form.survival(values, at[:, None], limits)[:, 0], 1 - cdf(at), rtol=1e-9)
    np.testing.assert_allclose(form.quantiles(values, levels, limits)[:, 0], np.clip(quantile(levels), *limits), 1e-7)
    mean = integral(lambda x: 1 - cdf(x), 0, limits[1]) - integral(cdf, limits[0], 0)
    assert (form.mean(values, limits)[0], form.moments(values, limits)[0][0]) == pytest.approx((mean, mean), rel=1e-6)
    for y in at:
        crps = integral(lambda x: cdf(x) ** 2, limits[0], y) + integral(lambda x: (1 - cdf(x)) ** 2, y, limits[1])
        assert form.crps(values, np.array([y]), limits)[0] == pytest.approx(crps, rel=1e-6)
        assert form.log_score(values, np.array([y]), limits)[0] == pytest.approx(-np.log(density(y)), rel=1e-6)


@pytest.mark.parametrize(("name", "parameters", "limits", "law"), LAWS)
def test_a_family_agrees_with_scipy_and_quadrature(name, parameters, limits, law):
    check(Distribution(name), column(*parameters), limits, law.cdf, law.ppf, law.pdf)


@pytest.mark.parametrize(
    ("transform", "warp", "limits", "forward"),
    [
        ("sqrt", (0, 1, 1), POSITIVE, np.sqrt),
        ("cbrt", (0, 2, 1), POSITIVE, lambda x: np.cbrt(x / 2)),
        ("log", (0, 1, 1), POSITIVE, np.log),
        ("yeo-johnson", (0.5, 2, 0.4), FREE, lambda x: stats.yeojohnson(np.atleast_1d(x - 0.5) / 2, 0.4).squeeze()),
        ("yeo-johnson", (0.5, 2, 2), SHARE, lambda x: stats.yeojohnson(np.atleast_1d(x - 0.5) / 2, 2).squeeze()),
    ],
)
def test_a_transformed_family_is_exact_in_the_original_units(transform, warp, limits, forward):
    def cdf(x):
        return stats.norm(0.3, 0.5).cdf(forward(x))

    def quantile(levels):
        low, high = np.full(len(levels), max(limits[0], -1e3)), np.full(len(levels), 1e3)
        for _ in range(1100):
            below = cdf(middle := (low + high) / 2) < levels
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return low

    values = column(0.3, 0.5, *warp)
    check(
        Distribution("normal", transform),
        values,
        limits,
        cdf,
        quantile,
        lambda y: (cdf(y + 1e-6) - cdf(y - 1e-6)) / 2e-6,
    )


def test_a_normal_truncated_40_deviations_out_is_accurate():
    levels, law = np.array([1e-4, 0.5, 0.999]), stats.truncnorm(40, np.inf, -40, 1)
    form, values = Distribution("truncated-normal"), column(-40, 1)
    np.testing.assert_allclose(form.quantiles(values, levels, POSITIVE)[:, 0], law.ppf(levels), rtol=1e-7)
    assert form.mean(values, POSITIVE)[0] == pytest.approx(1 / 40 - 2 / 40**3 + 10 / 40**5, rel=1e-7)


@pytest.mark.parametrize("name", family_names())
@given(st.floats(-60, 60), st.floats(1e-3, 50), st.floats(0, 1))
def test_quantiles_are_finite_in_order_and_within_limits(name, location, scale, share):
    form, shape = Distribution(name), family(name).shape
    shape = shape.lowest + share * (shape.highest - shape.lowest) if shape else 0.1 + share
    values = column(location, scale, shape)[: form.size]
    quantiles = form.sample(values, 30, POSITIVE)[:, 0]
    assert np.isfinite(quantiles).all()
    assert quantiles[0] >= 0
    assert (np.diff(quantiles) >= 0).all()
    assert np.isfinite([form.crps(values, np.ones(1), POSITIVE), form.mean(values, POSITIVE)]).all()


@pytest.mark.parametrize("name", family_names())
def test_a_scale_of_zero_is_a_point_mass(name):
    form = Distribution(name)
    values = np.array([[0, 2], [0, 0], [0.3, 3]], float)[: form.size]
    np.testing.assert_allclose(form.sample(values, 3, POSITIVE), [[0, 2]] * 3, atol=1e-30)
    np.testing.assert_array_equal(form.survival(values, column(0, 2), POSITIVE), [[0, 1], [0, 0]])
    np.testing.assert_array_equal(form.crps(values, np.array([1.0, 1.0]), POSITIVE), [1, 1])
