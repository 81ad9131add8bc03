import numpy as np
import pytest
from iris.coords import AuxCoord

import ppframe
from helpers import filled, mean_crps, static, status_of
from ppframe import InputError, Status, samples

noise = np.random.default_rng(0).standard_normal


def emos(**options):
    return ppframe.create("emos", **{"pooling": "global", **options})


def test_members_get_weights_that_are_not_negative_and_follow_their_numbers():
    forecast, truth = samples.ensemble(runs=200, points=50, members=4)
    truth.data = np.einsum("tmp,m->tp", filled(forecast), [0.7, 0.5, 0, -0.2]) + 0.1 * noise(truth.shape)
    model = emos(predictor="members").fit(forecast, truth)
    weights = model.coefficients["b"].ravel()
    assert weights[0] > weights[1] > 0.3
    assert weights[3] == weights.min() == 0
    expected = filled(emos().apply(forecast, model))
    np.testing.assert_allclose(filled(emos().apply(forecast[:, ::-1], model)), expected, rtol=1e-6)

    # A member that is late counts as the mean of the others.
    gappy = forecast.copy()
    gappy.data[:, 0] = np.nan
    np.testing.assert_array_equal(filled(emos().apply(forecast[:, 1:], model)), filled(emos().apply(gappy, model)))
    with pytest.raises(InputError, match=r"trained on the 4 members member_0, .* cannot be applied to the 51 members"):
        emos().apply(samples.ensemble(members=51)[0], model)


@pytest.mark.parametrize("spread_from", ["members", "systems"])
def test_systems_get_a_weight_each_whatever_their_size(spread_from):
    forecast, truth = samples.ensemble(runs=200, points=100, members=9)
    forecast.add_aux_coord(AuxCoord(["B"] * 3 + ["A"] * 6, long_name="system"), 1)
    members = filled(forecast)
    means = np.stack([members[:, 3:].mean(axis=1), members[:, :3].mean(axis=1)])
    variance = members.var(axis=1, ddof=1) if spread_from == "members" else means.var(axis=0, ddof=1)
    truth.data = 0.75 * means[0] + 0.25 * means[1] + np.sqrt(0.1 + 2 * variance) * noise(truth.shape)
    model = emos(predictor="systems", scale_predictor=spread_from).fit(forecast, truth)
    assert [*model.coefficients["b"].ravel(), model.coefficients["d"].item()] == pytest.approx([0.75, 0.25, 2], rel=0.1)
    assert emos().apply(forecast[:, 1:7], model).shape == (200, 2, 100)


def test_static_and_changing_extras_are_regressed_on():
    forecast, truth = samples.ensemble(runs=100, points=200)
    height, cloud = np.linspace(0, 900, 200), np.random.default_rng(1).random(truth.shape)
    truth.data = filled(forecast).mean(axis=1) - 0.0065 * height + 2 * cloud + np.exp(-cloud) * noise(truth.shape)
    extras = {"height": static(truth, height), "cloud": truth.copy(cloud)}
    method = emos(extra_predictors=["height", "cloud"], extra_scale_predictors=["cloud"], scale_link="log")
    model = method.fit(forecast, truth, extras=extras)
    found = model.coefficients
    assert [*found["b_extra"].ravel(), found["d_extra"].item()] == pytest.approx([-0.0065, 2, -1], rel=0.05)

    extras["cloud"].data[5, 7] = np.nan
    status = status_of(method.apply(forecast, model, extras=extras))
    assert (status[5, 7], np.count_nonzero(status)) == (Status.MISSING_INPUT, 1)


@pytest.mark.parametrize("scale_link", ["quadratic", "log"])
def test_an_annual_cycle_is_found_in_intercept_slope_and_scale(scale_link):
    forecast, truth = samples.ensemble(runs=730, points=30)
    wave = np.sin(2 * np.pi * np.arange(1, 731) / 365.25)[:, None]
    centre, spread = 281 + 2 * wave + (0.9 + 0.2 * wave) * (filled(forecast).mean(axis=1) - 281), np.exp(0.4 * wave)
    truth.data = centre + spread * noise(truth.shape)
    result = filled(emos().apply(forecast, emos(harmonics=2, scale_link=scale_link).fit(forecast, truth)))
    assert np.abs(result[:, 0] - centre).mean() < 0.03
    assert np.abs(result[:, 1] / spread - 1).mean() < 0.03


@pytest.mark.parametrize(
    "form", ["percentiles:5,20,40,60,80,95", "probabilities:" + ",".join(map(str, np.arange(0, 20, 0.25)))]
)
@pytest.mark.parametrize("transform", [None, "sqrt"])
def test_percentiles_and_probabilities_calibrate_about_as_well_as_members(form, transform):
    forecast, truth = samples.ensemble(runs=100, quantity="wind", members=30)
    method, given = emos(transform=transform), ppframe.convert(forecast, form)
    scores = [mean_crps(method.apply(each, method.fit(each, truth)), truth) for each in (forecast, given)]
    assert scores[1] == pytest.approx(scores[0], rel=0.02)
