from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import ppframe
from helpers import filled, normal_crps, status_of
from ppframe import Status, samples
from ppframe.distributions import family
from ppframe.numerics import kernel

local, pooled = ppframe.create("emos", pooling="local"), ppframe.create("emos", pooling="global")


def moments(forecast):
    members = filled(forecast)
    return members.mean(axis=1), members.var(axis=1, ddof=1)


def least_crps(mean, variance, truth):
    """By SciPy, from several starts."""
    centre = mean.mean()

    def loss(p):
        return normal_crps(
            truth.mean() + p[0] + p[1] * (mean - centre), np.hypot(p[2], p[3] * variance**0.5), truth
        ).mean()

    return min(optimize.minimize(loss, [0, 1, c, d]).fun for c, d in ((1, 1), (1, 0.01), (0.01, 2)))


@pytest.mark.parametrize("runs", [8, 30, 300])
def test_it_reaches_the_minimum_that_scipy_finds(runs):
    forecast, truth = samples.ensemble(runs=runs, points=10, seed=runs)
    model = local.fit(forecast, truth)
    (mean, variance), y = moments(forecast), filled(truth)
    a, b, c, d = (model.coefficients[name][0] for name in "abcd")
    ours = normal_crps(a + b * mean, np.sqrt(c + d * variance), y).mean(axis=0)
    assert (ours <= np.array([least_crps(*each) for each in zip(mean.T, variance.T, y.T, strict=True)]) + 1e-7).all()
    assert min(c.min(), d.min()) >= 0
    assert not model.status.any()


def test_it_finds_the_lower_of_two_minima():
    forecast, truth = samples.ensemble(runs=8, points=3000, seed=5)
    model = local.fit(forecast, truth)
    (mean, variance), y = moments(forecast), filled(truth)
    a, b, c, d = (model.coefficients[name][0] for name in "abcd")
    ours = normal_crps(a + b * mean, np.sqrt(c + d * variance), y).mean(axis=0)
    # With the same line, no other spread may do better: neither a constant one nor one in proportion to the ensemble's.
    sizes = np.geomspace(0.05, 10, 100)[:, None, None]
    for spread in (np.ones_like(variance), np.sqrt(variance)):
        assert (ours <= normal_crps(a + b * mean, sizes * spread, y).mean(axis=1).min(axis=0) + 1e-6).all()


def test_it_recovers_known_coefficients():
    forecast, truth = samples.ensemble(runs=100, points=1000)
    mean, variance = moments(forecast)
    truth.data = np.random.default_rng(0).normal(30 + 0.9 * mean, np.sqrt(0.5 + 2 * variance))
    found = {name: values.item() for name, values in pooled.fit(forecast, truth).coefficients.items()}
    assert [found[name] for name in "abcd"] == pytest.approx([30, 0.9, 0.5, 2], rel=0.04)


@given(st.integers(-9, 6))
def test_the_fit_does_not_depend_on_the_size_of_the_numbers(power):
    forecast, truth = samples.ensemble(runs=20, points=3, quantity="wind")
    expected = filled(local.apply(forecast, local.fit(forecast, truth)))
    forecast, truth = (cube.copy(filled(cube) * 10.0**power) for cube in (forecast, truth))
    np.testing.assert_allclose(filled(local.apply(forecast, local.fit(forecast, truth))) / 10.0**power, expected, 2e-3)


def test_a_search_that_fails_is_flagged(monkeypatch):
    @kernel
    def misleading(z, shape, lower, upper):
        return z * z + 1, 2 * z + 1, 1.0, 2.0, 0.0, 1.0

    monkeypatch.setattr(type(local), "family", replace(family("normal"), crps_slopes=misleading))
    forecast, truth = samples.ensemble()
    assert (local.fit(forecast, truth).status == Status.NOT_CONVERGED).all()


@pytest.mark.parametrize("method", [local, pooled])
@pytest.mark.parametrize("flaw", ["all dry", "constant truth", "constant forecast", "identical members", "perfect"])
def test_degenerate_training_gives_bounded_output(method, flaw):
    today, truth = samples.ensemble(quantity="rain")
    history = today.copy()
    if flaw in ("all dry", "constant truth"):
        truth.data[:] = flaw != "all dry"
    if flaw in ("all dry", "constant forecast"):
        history.data[:] = 0
    if flaw in ("identical members", "perfect"):
        history.data[:] = history.data[:, :1] if flaw != "perfect" else truth.data[:, None]
    result = method.apply(today, method.fit(history, truth))
    members = filled(ppframe.convert(result, "members:99"))
    assert ((members >= 0) & (members < 3 * today.data.max())).all()
    assert status_of(result).all() or flaw == "identical members"


def test_a_trace_of_rain_never_becomes_a_flood():
    today, truth = samples.ensemble(quantity="rain", points=1)
    history = today.copy(today.data / 1000)
    model = local.fit(history, truth)
    assert model.coefficients["b"] > 300
    today.data[:] = np.linspace(3, 6, 10)[:, None]
    result = local.apply(today, model)
    assert filled(ppframe.convert(result, "percentiles:50")).max() < 9 + 3 * truth.data.max()
    assert (status_of(result) == Status.EXTRAPOLATED).all()


def test_an_ordinary_line_holds_far_beyond_the_training_range():
    forecast, truth = samples.ensemble()
    model, extreme = local.fit(forecast, truth), forecast.copy(forecast.data - 80)
    result = local.apply(extreme, model)
    np.testing.assert_allclose(
        filled(result)[:, 0], model.coefficients["a"] + model.coefficients["b"] * moments(extreme)[0], 1e-6
    )
    assert (status_of(result) == Status.EXTRAPOLATED).all()


def test_a_model_of_11_members_serves_51_and_percentiles():
    model = local.fit(*samples.ensemble(members=11))
    larger, _ = samples.ensemble(members=51)
    result = local.apply(larger, model)
    assert ppframe.convert(result, "members").shape == larger.shape
    from_percentiles = local.apply(ppframe.convert(larger, "percentiles:5,10,25,40,50,60,75,90,95"), model)
    np.testing.assert_allclose(filled(from_percentiles), filled(result), atol=0.5)
    with pytest.raises(ppframe.InputError, match="trained on members, so it cannot be applied to distribution"):
        local.apply(result, model)
