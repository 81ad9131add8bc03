"""What restores structure, beyond plain ECC."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from iris.coords import DimCoord
from iris.cube import Cube
from scipy import linalg, stats

import ppframe
from helpers import cases, filled, normal
from ppframe import InputError, Pipeline, backtest, samples

REORDERERS = [
    *(ppframe.create("ecc", sampling=how) for how in ("quantile", "random", "stratified", "transformation")),
    ppframe.create("ecc", dual=True),
    ppframe.create("ecc", dual=True, autocorrelation=0.8),
    *(ppframe.create("schaake", select=how) for how in ("season", "analogues")),
    *(ppframe.create("gaussian-copula", correlation=source) for source in ("truth", "errors")),
]


def ranks(values, axis):
    return np.argsort(np.argsort(values, axis=axis), axis=axis)


@given(st.sampled_from(REORDERERS), st.integers(0, 999), st.sampled_from(["temperature", "rain"]))
def test_every_reorderer_leaves_each_points_values_exactly_as_they_were(method, seed, quantity):
    forecast, truth = samples.ensemble(runs=12, leads=(6, 12, 30), points=3, members=5, quantity=quantity, seed=seed)
    truth.data[np.random.default_rng(seed).random(truth.shape) < 0.1] = np.nan
    chain = Pipeline([method])
    result = chain.apply(forecast[-2:], chain.fit(forecast, truth))
    np.testing.assert_array_equal(np.sort(filled(result), axis=2), np.sort(filled(forecast[-2:]), axis=2))


@pytest.mark.parametrize("sampling", ["random", "stratified"])
def test_random_sampling_is_uniform_and_follows_the_template(sampling):
    template = np.random.default_rng(0).random((5, 2000))
    result = filled(ppframe.create("ecc", sampling=sampling).reorder(normal([0] * 2000, [1] * 2000), cases(template)))
    assert stats.kstest(result.ravel(), "norm").pvalue > 0.01
    np.testing.assert_array_equal(ranks(result, 0), ranks(template, 0))
    assert (np.floor(5 * stats.norm.cdf(result)) == ranks(template, 0)).all() == (sampling == "stratified")


def test_transformation_keeps_the_templates_spacing():
    template = np.array([[1.0], [2], [2.5], [9]])
    result = ppframe.create("ecc", sampling="transformation").reorder(normal(10, 2), cases(template))
    np.testing.assert_allclose(filled(result), 10 + 2 * stats.zscore(template, ddof=1), rtol=1e-6)


def test_more_members_come_from_replicas_of_the_template():
    result = filled(ppframe.create("ecc", members=7).reorder(normal(0, 1), cases([[5], [9], [1]])))[:, 0]
    np.testing.assert_allclose(np.sort(result), stats.norm.ppf(np.arange(1, 8) / 8), atol=1e-6)
    assert max(result[[2, 5]]) < min(result[[0, 3, 6]]) <= max(result[[0, 3, 6]]) < min(result[[1, 4]])


@pytest.mark.parametrize("supplied", [True, False])
def test_dual_ecc_follows_the_template_with_correlated_corrections(supplied):
    forecast, truth = samples.ensemble(runs=41, leads=(1, 2, 4, 8), points=2)
    raw, errors = (
        filled(forecast)[-1, ..., 1],
        (filled(truth).reshape(41, 4, 2) - filled(forecast).mean(axis=2))[:-1, :, 1],
    )
    calibrated = ppframe.convert(forecast[-1].copy(281 + 4 * (forecast.data[-1] - 281)), "distribution")
    correlation = linalg.toeplitz(0.7 ** np.arange(4)) if supplied else np.corrcoef(errors.T)
    plain = filled(ppframe.create("ecc").reorder(calibrated, forecast))[..., 1]
    method = ppframe.create("ecc", dual=True, autocorrelation=0.7 if supplied else None)
    result = method.reorder(calibrated, forecast, **({} if supplied else {"truth": truth, "history": forecast}))
    np.testing.assert_array_equal(
        ranks(filled(result)[..., 1], 1), ranks(raw + linalg.sqrtm(correlation) @ (plain - raw), 1)
    )


def test_schaake_takes_the_nearest_dates_in_the_year_that_are_past_and_complete():
    forecast, truth = samples.ensemble(runs=400, leads=(6, 30), points=3, members=6)
    days = filled(truth)[:-1].reshape(400, 3)
    truth.data[379] = np.nan
    result = ppframe.create("schaake").reorder(forecast[382], truth)
    # The run of 17 January 2025. The day before it is not over yet, and two others need the day that is missing.
    dates = np.array([16, 17, 15, 380, 18, 14])
    np.testing.assert_array_equal(ranks(filled(result), 1), ranks(np.stack([days[dates], days[dates + 1]]), 1))


def test_schaake_by_similarity_takes_the_dates_most_like_the_forecast():
    forecast, truth = samples.ensemble(runs=100, leads=[6], points=4, members=6)
    past = filled(truth)[:90]
    dates = np.argsort((((past - filled(forecast)[90].mean(axis=0)) / past.std(axis=0)) ** 2).sum(axis=1))[:6]
    result = ppframe.create("schaake", select="analogues").reorder(forecast[90], truth)
    np.testing.assert_array_equal(ranks(filled(result), 0), ranks(past[dates], 0))


@pytest.mark.parametrize("method", REORDERERS[4:], ids=repr)
def test_no_reorderer_sees_the_future_and_its_past_is_saved_with_the_chain(method, tmp_path):
    forecast, truth = samples.ensemble(runs=50, leads=(6, 30))
    chain = Pipeline([ppframe.create("bias-correction"), method])
    expected = filled(backtest(chain, forecast, truth, test_from="2024-02-10").forecast)[0]
    ppframe.save(chain.fit(forecast, truth, target=forecast[40]), tmp_path / "models.nc")
    np.testing.assert_array_equal(
        filled(chain.apply(forecast[40], ppframe.load_model(tmp_path / "models.nc"))), expected
    )

    past = {"truth": truth, "history": forecast if method.past.of == "errors" else None} if method.past else {}
    given = forecast[40], forecast if method.takes_template else None
    before = filled(method.reorder(*given, **past))
    truth.data[40:] *= np.random.default_rng(0).random(truth[40:].shape, np.float32)
    np.testing.assert_array_equal(filled(method.reorder(*given, **past)), before)


def test_schaake_makes_any_number_of_members_and_refuses_to_work_without_a_past():
    forecast, truth = samples.ensemble(runs=10)
    calibrated = ppframe.convert(forecast[-1], "distribution")
    result = ppframe.create("schaake", members=40).reorder(calibrated, truth)
    np.testing.assert_array_equal(np.sort(filled(result), axis=0), filled(ppframe.convert(calibrated, "members:40")))
    with pytest.raises(InputError, match="found no past dates"):
        ppframe.create("schaake").reorder(forecast[0], truth)
    with pytest.raises(InputError, match="needs the past truth"):
        ppframe.create("schaake").reorder(forecast[0])


@pytest.mark.parametrize("source", ["truth", "errors"])
def test_the_gaussian_copula_has_the_correlations_of_the_past(source):
    forecast, truth = samples.ensemble(runs=51, leads=(1, 4, 12), points=2)
    past = (filled(truth).reshape(51, 3, 2) - (source == "errors") * filled(forecast).mean(axis=2))[:-1].reshape(50, 6)
    method = ppframe.create("gaussian-copula", correlation=source, members=3000)
    result = method.reorder(ppframe.convert(forecast[-1], "distribution"), truth=truth, history=forecast)
    np.testing.assert_allclose(
        np.corrcoef(filled(result).swapaxes(1, 2).reshape(6, -1)), np.corrcoef(past.T), atol=0.06
    )


def test_the_gaussian_copula_takes_a_matrix(cli):
    forecast, _ = samples.ensemble(runs=1, leads=(1, 4, 12), points=2)
    matrix = Cube(np.array([[1, -0.5, 0.2], [-0.5, 1, 0.6], [0.2, 0.6, 1]]), long_name="correlation")
    matrix.add_dim_coord(DimCoord([12, 4, 1], "forecast_period", units="hours"), 0)
    ppframe.save(matrix, "matrix.nc")
    ppframe.save(ppframe.convert(forecast, "distribution"), "f.nc")
    line = "gaussian-copula --forecast f.nc --template matrix.nc --correlation template --members 3000 --output out.nc"
    assert cli(line)[0] == 0
    members = filled(ppframe.load("out.nc")).transpose(2, 0, 1).reshape(6, -1)
    np.testing.assert_allclose(np.corrcoef(members), np.kron(np.eye(2), matrix.data[::-1, ::-1]), atol=0.06)


@pytest.mark.parametrize("name", ["ecc", "schaake"])
def test_two_quantities_reordered_with_one_template_stay_consistent(name):
    forecast, truth = samples.ensemble(leads=(6, 12))
    temperature, template = (
        forecast[-1],
        forecast.copy(forecast.data.round()) if name == "ecc" else truth.copy(truth.data.round()),
    )
    dew_point = temperature.copy(np.minimum(temperature.data, 280 + 0.5 * (temperature.data - 281))[:, ::-1])
    dew_point.rename("dew_point_temperature")
    warm, moist = (filled(ppframe.create(name).reorder(each, template)) for each in (temperature, dew_point))
    assert (moist <= warm).all()
