import json

import numpy as np
import pytest
from iris.coords import AuxCoord
from scipy import optimize, stats

import ppframe
from helpers import filled, mean_crps, station_data, status_of
from ppframe import InputError, Status, samples


def bma(**options):
    return ppframe.create("bma", **{"pooling": "global", **options})


def found(model):
    return {name: values.squeeze() for name, values in model.coefficients.items()}


def mean_log_score(forecast, truth):
    return ppframe.average(ppframe.create("log-score").score(forecast, truth))[0].value


@pytest.fixture(scope="module")
def fits(reference):
    return json.loads((reference / "reference/fits.json").read_text())


def test_temperature_agrees_with_ensemblebma(reference, fits):
    forecast, truth = station_data(reference, "gefs_innsbruck_min_temperature")
    model, expected = bma().fit(forecast[:1708], truth), fits["innsbruck_temperature"]["ensembleBMA_normal"]
    assert [found(model)[name] for name in "abc"] == pytest.approx(
        [expected[k] for k in ("intercept", "slope", "sd")], rel=1e-4
    )
    assert mean_crps(bma().apply(forecast[1708:], model), truth) == pytest.approx(expected["test_crps"], rel=1e-5)


def test_rain_agrees_with_ensemblebma(reference, fits):
    forecast, truth = station_data(reference, "gefs_innsbruck_precipitation_12h", quantity="precipitation_amount")
    model, expected = (
        bma(distribution="zero-gamma").fit(forecast[:1708], truth),
        fits["innsbruck_precipitation"]["ensembleBMA_gamma0"],
    )
    ours = [found(model)[name] for name in ("dry_a", "dry_b", "dry_c", *"abcd")]
    assert ours == pytest.approx([*expected["prob0"], *expected["mean"], *expected["variance"]], rel=3e-3)
    assert mean_crps(bma().apply(forecast[1708:], model), truth) == pytest.approx(expected["test_crps_mm"], rel=1e-4)


@pytest.mark.thorough
@pytest.mark.parametrize("members", ["exchangeable", "distinct"])
def test_wind_is_no_less_likely_than_with_ensemblebma(reference, fits, members):
    forecast, truth = station_data(reference, "uwme_two_airports_max_wind", quantity="wind_speed")
    forecast, expected = (
        forecast[~np.ma.getmaskarray(forecast.data).any(axis=(1, 2))][:23],
        fits["wind"][f"ensembleBMA_gamma_{members}"],
    )
    model = bma(distribution="gamma", members=members).fit(forecast, truth)
    assert -46 * mean_log_score(bma().apply(forecast, model), truth) > expected["train_loglik"] - 1e-3
    if members == "exchangeable":
        assert [found(model)[name] for name in "abcd"] == pytest.approx([*expected["mean"], *expected["sd"]], rel=0.01)


def test_distinct_members_are_no_less_likely_than_with_ensemblebma(reference, fits):
    forecast, truth = station_data(reference, "uwme_temperature")
    model, expected = bma(members="distinct").fit(forecast[:25], truth), fits["srft"]["by_date"]["2004012800"]
    assert (
        -expected["n_train"] * mean_log_score(bma().apply(forecast[:25], model), truth)
        > expected["bma"]["train_loglik"]
    )
    np.testing.assert_allclose(found(model)["b"], expected["bma"]["slope"], rtol=1e-5)
    np.testing.assert_allclose(found(model)["weight"], expected["bma"]["weights"], atol=0.01)


def two_systems(runs=300, points=20):
    """The truth follows a member of A seven times in ten."""
    forecast, truth = samples.ensemble(runs=runs, points=points, members=6)
    forecast.add_aux_coord(AuxCoord(["A"] * 2 + ["B"] * 4, long_name="system"), 1)
    random = np.random.default_rng(0)
    forecast.data = forecast.data + random.normal(0, 2, forecast.shape)
    chosen = random.choice(6, (runs, 1, points), p=[0.35] * 2 + [0.075] * 4)
    truth.data = 20 + 0.9 * np.take_along_axis(forecast.data, chosen, 1)[:, 0] + random.normal(0, 0.7, truth.shape)
    return forecast, truth


@pytest.mark.parametrize("gaps", [False, True])
def test_scipy_finds_no_greater_likelihood(gaps):
    forecast, truth = two_systems(150, 1)
    forecast.data[::3, 0] = np.nan if gaps else forecast.data[::3, 0]
    members, observed, system = filled(forecast)[..., 0] - 280, filled(truth) - 272, np.array([0, 0, 1, 1, 1, 1])

    def loss(p):
        weights = np.where(system, (1 - p[0]) / 4, p[0] / 2) * ~np.isnan(members)
        density = stats.norm.pdf(observed, p[2:4][system] + p[4:6][system] * np.nan_to_num(members), p[1])
        return -np.log((weights * density).sum(axis=1) / weights.sum(axis=1)).mean()

    least = optimize.minimize(
        loss, [0.7, 0.7, 0, 0, 0.9, 0.9], bounds=[(0, 1), (0.1, 9), *[(None, None)] * 4], tol=1e-12
    )
    model = bma(members="systems", correction="likelihood", pooling="local").fit(forecast, truth)
    assert mean_log_score(bma().apply(forecast, model), truth) == pytest.approx(least.fun, abs=1e-5)
    assert found(model)["weight"][0] == pytest.approx(least.x[0], abs=2e-3)


def test_known_weights_are_recovered_and_the_mixture_saves_and_feeds_ecc(tmp_path):
    forecast, truth = two_systems()
    model = bma(members="systems", correction="likelihood").fit(forecast, truth)
    assert [found(model)["weight"][0], *found(model)["b"], found(model)["c"][0]] == pytest.approx(
        [0.7, 0.9, 0.9, 0.7], rel=0.04
    )
    result = bma().apply(forecast[:3], model)
    for name in ("mixture.nc", "mixture.csv"):
        ppframe.save(result, tmp_path / name)
        loaded = ppframe.load(tmp_path / name, quantity="air_temperature", units="K")
        members = ppframe.create("ecc").reorder(loaded, forecast)
        np.testing.assert_array_equal(np.sort(filled(members), axis=1), filled(ppframe.convert(result, "members")))
    with pytest.raises(InputError, match="cannot be applied to the 51 members"):
        bma().apply(samples.ensemble(members=51)[0], model)


@pytest.mark.parametrize("distribution", ["normal", "gamma", "zero-gamma"])
def test_degenerate_samples_give_bounded_output(distribution):
    today, truth = samples.ensemble(runs=20, points=6, quantity="rain")
    history = today.copy()
    truth.data[:, 0], truth.data[:, 1], truth.data[1:, 2], truth.data[0, 2] = 0, 3, 0, 20
    history.data[..., 3], history.data[..., 4], history.data[..., 5] = (
        0,
        history.data[:, :1, 4],
        history.data[..., 5] / 1e4,
    )
    result = bma().apply(today, bma(distribution=distribution, pooling="local").fit(history, truth))
    members = filled(ppframe.convert(result, "members:19"))
    assert ((members >= 0) & (members < 20 * max(today.data.max(), truth.data.max()))).all()
    assert members[..., 0].max() < 1e-6
    assert (status_of(result)[:, [0, 1, 3]] >= Status.DEGENERATE_TRAINING).all()
