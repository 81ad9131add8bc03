import numpy as np
import pytest
from iris.coords import AuxCoord
from scipy import stats

import ppframe
from helpers import filled, status_of
from ppframe import InputError, Pipeline, Status, backtest, derive, samples

SIZES = (12, 8, 20, 10, 9, 11)


def correlated(dimensions, size, correlation):
    return size**2 * correlation ** np.abs(np.arange(dimensions) - np.arange(dimensions)[:, None])


def simulated(runs, leads, points, sizes=SIZES):
    """From equations 4 to 6. The dimensions are the leads and then the points; members are (run, member, dimension)."""
    forecast, truth = samples.ensemble(runs=runs, leads=range(1, leads + 1), points=points, members=sum(sizes))
    random, dimensions = np.random.default_rng(0), leads * points

    def normal(size, correlation, *shape):
        return random.multivariate_normal(
            np.zeros(dimensions), correlated(dimensions, size, correlation), (runs, *shape)
        )

    observed = 280 + normal(4, 0.5)
    consensus = observed + np.linspace(-1, 2, dimensions) + normal(1, 0.7)
    members = np.concatenate([(consensus + normal(1, 0.3))[:, None] + normal(1.5, 0.5, size) for size in sizes], axis=1)
    members, observed = np.float32(members).astype(float), np.float32(observed).astype(float)
    forecast.data = members.reshape(runs, -1, leads, points).swapaxes(1, 2).reshape(forecast.shape)
    truth.data = observed.reshape(truth.shape)
    forecast.add_aux_coord(
        AuxCoord(np.repeat(list("ABCDEF"[: len(sizes)]), sizes), long_name="system"), forecast.ndim - 2
    )
    return forecast, truth, members, observed


def mean_and_covariance(result, runs):
    """Of each run, for a result that is joint over all of its cases."""
    values = np.moveaxis(filled(result), -2, -1).reshape(runs, -1, result.shape[-2])
    scaled = values[..., 1:2] * values[..., 2:]
    return values[..., 0], scaled @ scaled.mT


def by_the_equations(members, observed, prior, discrepancy=None):
    inv, systems = np.linalg.inv, np.split(members, np.cumsum(SIZES)[:-1], axis=1)
    consensus, uncertainty = [], []
    for run in zip(*systems, strict=True):
        means = np.array([each.mean(axis=0) for each in run])
        precisions = [inv(np.atleast_2d(np.cov(means.T) + np.cov(each.T) / len(each))) for each in run]
        uncertainty.append(inv(sum(precisions)))
        consensus.append(uncertainty[-1] @ sum(p @ mean for p, mean in zip(precisions, means, strict=True)))
    errors = np.array(consensus) - observed
    discrepancy = inv(np.array(uncertainty) + (np.cov(errors.T) if discrepancy is None else discrepancy))
    climate = prior * inv(np.atleast_2d(np.cov(observed.T)))
    covariance = inv(climate + discrepancy)
    pulled = climate @ observed.mean(axis=0) + (discrepancy @ (consensus - errors.mean(axis=0))[..., None])[..., 0]
    return (covariance @ pulled[..., None])[..., 0], covariance


@pytest.mark.parametrize(("prior", "discrepancy"), [(None, "gross"), (None, "net"), ("climatology", "net")])
def test_the_joint_posterior_is_that_of_the_equations(prior, discrepancy):
    forecast, truth, members, observed = simulated(60, 2, 3)
    method = ppframe.create("bayesian-multimodel", over=["lead", "point"], prior=prior, discrepancy=discrepancy)
    model = method.fit(forecast, truth)
    ours = mean_and_covariance(method.apply(forecast, model), 60)
    # The model has the points first, and then the leads.
    net = model.coefficients["discrepancy_covariance"].reshape(3, 2, 3, 2).transpose(1, 0, 3, 2).reshape(6, 6)
    for own, expected in zip(
        ours, by_the_equations(members, observed, bool(prior), net if discrepancy == "net" else None), strict=True
    ):
        np.testing.assert_allclose(own, expected, atol=2e-4)


def test_point_by_point_is_the_same_in_one_dimension():
    forecast, truth, members, observed = simulated(60, 1, 3)
    method = ppframe.create("bayesian-multimodel", discrepancy="gross")
    mean, variance = by_the_equations(members[..., 2:], observed[:, 2:], False)
    result = filled(method.apply(forecast, method.fit(forecast, truth)))[..., 2]
    np.testing.assert_allclose(result, np.c_[mean, np.sqrt(variance[:, 0])], atol=1e-4)


def test_a_given_prior_is_weighed_by_its_precision():
    forecast, truth, *_ = simulated(30, 1, 2)
    extras = {
        "prior_mean": truth.copy(np.full(truth.shape, 275.0)),
        "prior_variance": truth.copy(np.full(truth.shape, 2.0)),
    }
    plain, informed = ppframe.create("bayesian-multimodel"), ppframe.create("bayesian-multimodel", prior="given")
    mean, deviation = filled(plain.apply(forecast, plain.fit(forecast, truth))).swapaxes(0, 1)
    result = filled(informed.apply(forecast, informed.fit(forecast, truth, extras=extras), extras=extras))
    variance = 1 / (1 / 2 + 1 / deviation**2)
    np.testing.assert_allclose(
        result.swapaxes(0, 1), [variance * (275 / 2 + mean / deviation**2), variance**0.5], atol=1e-3
    )


@pytest.mark.parametrize(("points", "sizes", "slack"), [(4, SIZES, 0.05), (30, (6, 4, 5), 0.12)])
def test_on_its_own_model_the_joint_posterior_is_calibrated(points, sizes, slack):
    """Also with more dimensions than members."""
    forecast, truth, _, observed = simulated(2000, 1, points, sizes)
    method = ppframe.create("bayesian-multimodel", over=["point"])
    mean, covariance = mean_and_covariance(method.apply(forecast[1000:], method.fit(forecast[:1000], truth)), 1000)
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (observed[1000:] - mean)[..., None])[..., 0]
    assert (whitened**2).mean() == pytest.approx(1, abs=slack)
    assert stats.kstest(whitened.ravel(), "norm").statistic < 0.02


def test_members_drawn_from_it_keep_its_covariance_and_it_serves_as_a_copula(tmp_path):
    forecast, truth, *_ = simulated(60, 2, 2)
    chain = Pipeline([ppframe.create("bayesian-multimodel", over=["lead", "point"])])
    ppframe.save(chain.fit(forecast, truth), tmp_path / "model.nc")
    ppframe.save(chain.apply(forecast[:1], ppframe.load_model(tmp_path / "model.nc")), tmp_path / "joint.nc")
    joint = ppframe.load(tmp_path / "joint.nc")
    _, (covariance,) = mean_and_covariance(joint, 1)
    copula = ppframe.create("gaussian-copula", correlation="template", members=3000)
    drawn = filled(copula.reorder(joint, joint))[0].swapaxes(0, 1).reshape(3000, 4)
    np.testing.assert_allclose(np.cov(drawn.T), covariance, atol=0.07)

    other = (
        filled(copula.reorder(ppframe.convert(forecast[:1], "distribution"), joint))[0].swapaxes(0, 1).reshape(3000, 4)
    )
    np.testing.assert_array_equal(np.argsort(other, axis=0)[[0, -1]], np.argsort(drawn, axis=0)[[0, -1]])


def test_dimensions_are_matched_by_name_and_may_be_absent():
    forecast, truth, *_ = simulated(60, 3, 4)
    method = ppframe.create("bayesian-multimodel", over=["lead", "point"])
    model = method.fit(forecast[..., :3], truth)
    expected = filled(method.apply(forecast[..., :3], model))[:, :, :2]
    result = method.apply(forecast[:, ::-1, :, ::-1], model)
    np.testing.assert_allclose(filled(result)[:, ::-1, :2, :0:-1], expected, atol=1e-4)
    assert (status_of(result)[..., 0] == Status.UNKNOWN_POINT).all()
    assert np.isfinite(filled(method.apply(forecast[:, 1:, :, :2], model))).all()


@pytest.mark.parametrize("training", [{"size": 20}, {"select": "analogues", "size": 20}, {"select": "season"}], ids=str)
@pytest.mark.parametrize("over", [[], ["lead"], ["point"]], ids=str)
def test_it_works_with_any_training_set(training, over):
    forecast, truth, *_ = simulated(60, 2, 2)
    step = ppframe.create("bayesian-multimodel", over=over, training=training)
    raw, posterior = backtest(Pipeline([step]), forecast, truth, test_from="2024-02-01").stages
    assert (posterior.score < raw.score, posterior.lost) == (True, 0)


def test_quantities_can_be_joint():
    forecast, truth, *_ = simulated(60, 1, 4)
    parts = [[cube[..., :2], cube[..., 2:]] for cube in (forecast, truth)]
    for first, second in parts:
        second.rename("dew_point_temperature")
        second.coord("station").points = first.coord("station").points
    stacked, observed = derive.stack_quantities(parts[0]), derive.stack_quantities(parts[1], truth=True)
    method, by_point = (ppframe.create("bayesian-multimodel", over=[name]) for name in ("quantity", "point"))
    temperature, dew_point = derive.split_quantities(method.apply(stacked, method.fit(stacked, observed)))
    expected = filled(by_point.apply(forecast[..., ::2], by_point.fit(forecast[..., ::2], truth)))
    np.testing.assert_allclose(
        np.stack([filled(temperature)[..., 0], filled(dew_point)[..., 0]], -1), expected, atol=1e-4
    )
    assert dew_point.name() == "distribution_of_dew_point_temperature"
    with pytest.raises(InputError, match="a forecast needs several"):
        method.fit(forecast, truth)


def test_the_superensemble_has_the_moments_of_all_members():
    forecast, truth, members, _ = simulated(5, 1, 3)
    method = ppframe.create("superensemble", over=["point"])
    mean, covariance = mean_and_covariance(method.apply(forecast, method.fit(forecast, truth)), 5)
    np.testing.assert_allclose(mean, members.mean(axis=1), atol=1e-4)
    np.testing.assert_allclose(covariance, [np.cov(run.T) for run in members], atol=1e-4)


def test_systems_in_separate_files_become_one_forecast(cli):
    (large, _), (small, _) = samples.ensemble(members=5), samples.ensemble(members=3, seed=1)
    ppframe.save(large, "large.nc")
    ppframe.save(small[1:], "small.csv")
    assert cli("convert --forecast ECMF=large.nc EGRR=small.csv --to members --units K --output both.nc")[0] == 0
    both = ppframe.load("both.nc")
    assert list(both.coord("system").points) == ["ECMF"] * 5 + ["EGRR"] * 3
    np.testing.assert_array_equal(filled(both)[1:], np.concatenate([large.data, small.data], axis=1)[1:])
    assert np.isnan(filled(both)[0, 5:]).all()


def test_a_joint_rolling_backtest_serves_runs_that_lack_a_lead(tmp_path):
    forecast, truth = samples.ensemble(runs=50, leads=(6, 12, 18), points=3)
    for name, part in (("old", forecast[:-2]), ("new", forecast[-2:, 1:])):
        ppframe.save(part, tmp_path / f"{name}.csv")
    ragged = ppframe.load(tmp_path / "*.csv")
    gaps = forecast.copy(np.ma.masked_array(forecast.data))
    gaps.data[-2:, 0] = np.ma.masked
    chain = ppframe.Pipeline([ppframe.create("bayesian-multimodel", over=["lead"], training={"size": 30})])
    scores = [ppframe.backtest(chain, each, truth, test_from="2024-02-18").stages[-1].score for each in (ragged, gaps)]
    assert scores[0] == pytest.approx(scores[1], rel=1e-4)
