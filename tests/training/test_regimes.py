import numpy as np
import pytest
from scipy import optimize, stats

import ppframe
from helpers import Shift, filled, mean_crps, status_of
from ppframe import InputError, Pipeline, Status, backtest, derive, samples


def labels_at_start(truth, labels):
    """One label for each run of a sample whose lead is a day."""
    cube = truth[:, 0].copy(np.array(labels, float))
    cube.coord("time").points = cube.coord("time").points - 86_400
    for name in ("station", "spot_index", "latitude", "longitude"):
        cube.remove_coord(name)
    return {"regime": cube}


def test_any_calibrator_is_split_by_the_regime_at_the_start(tmp_path):
    forecast, truth = samples.ensemble()
    labels, errors = np.r_[[3, 8] * 18, 5, 5, np.nan, 9], filled(forecast).mean(axis=1) - filled(truth)
    method = Shift(regime="initialisation")
    model = method.fit(forecast[:39], truth, extras=labels_at_start(truth[:39], labels[:39]))
    ppframe.save(model, tmp_path / "model.nc")
    result = method.apply(forecast, ppframe.load_model(tmp_path / "model.nc"), extras=labels_at_start(truth, labels))
    expected = [
        errors[labels == label].mean(axis=0) if label in (3, 8) else errors[:39].mean(axis=0) for label in labels
    ]
    np.testing.assert_allclose((filled(forecast) - filled(result))[:, 0], expected, atol=1e-4)
    assert status_of(result)[:, 0].tolist() == [0] * 36 + [Status.POOLED_FIT] * 4  # rare, not known, and new


def test_a_window_holds_the_latest_runs_of_the_regime():
    forecast, truth = samples.ensemble()
    labels, errors = np.r_[[0, 1] * 19, 2, 1], filled(forecast).mean(axis=1) - filled(truth)
    chain = Pipeline([Shift(regime="initialisation", training={"size": 10})])
    result = backtest(chain, forecast, truth, test_from="2024-02-08", extras=labels_at_start(truth, labels)).forecast
    expected = errors[28:38].mean(axis=0), errors[19:38:2].mean(axis=0)
    np.testing.assert_allclose((filled(forecast)[38:] - filled(result))[:, 0], expected, atol=1e-4)
    assert status_of(result)[:, 0].tolist() == [Status.POOLED_FIT, 0]


def with_member_regimes(runs, points):
    """The truth follows one member, with the bias and the noise of that member's regime."""
    forecast, truth = samples.ensemble(runs=runs, points=points)
    random = np.random.default_rng(0)
    labels = random.random(forecast.shape) < random.beta(0.4, 0.6, (runs, 1, points))
    chosen = random.integers(0, 10, (runs, 1, points))
    member, regime = (np.take_along_axis(each, chosen, 1)[:, 0] for each in (filled(forecast), labels))
    truth.data = member + np.where(regime, random.normal(2, 0.5, truth.shape), random.normal(-1, 1.5, truth.shape))
    return forecast, truth, forecast.copy(10.0 + labels)


def test_emos_at_validation_has_the_least_crps_of_its_mixture():
    forecast, truth, labels = with_member_regimes(300, 1)
    mean, variance = filled(forecast).mean(axis=1).ravel() - 280, filled(forecast).var(axis=1, ddof=1).ravel()
    share, observed = (filled(labels) - 10).mean(axis=1).ravel(), filled(truth).ravel() - 280

    def distance(centre, variance):
        return stats.foldnorm(np.abs(centre) / np.sqrt(variance), 0, np.sqrt(variance)).mean()

    def loss(p):
        parts = [
            (w, a + b * mean, c**2 + d**2 * variance)
            for w, (a, b, c, d) in zip((1 - share, share), p.reshape(2, 4), strict=True)
        ]
        apart = sum(w * v * distance(m - n, s + t) for w, m, s in parts for v, n, t in parts)
        return np.mean(sum(w * distance(m - observed, s) for w, m, s in parts) - apart / 2)

    emos, extras = ppframe.create("emos", regime="validation", pooling="local"), {"regime": labels}
    result = emos.apply(forecast, emos.fit(forecast, truth, extras=extras), extras=extras)
    assert mean_crps(result, truth) == pytest.approx(
        optimize.minimize(loss, [-1, 1, 1.5, 1, 2, 1, 0.5, 1]).fun, abs=1e-5
    )


def test_bma_dresses_each_member_by_its_own_regime():
    forecast, truth, labels = with_member_regimes(300, 30)
    found = (
        ppframe.create("bma", regime="validation", pooling="global")
        .fit(forecast, truth, extras={"regime": labels[:, ::-1]})
        .coefficients
    )
    np.testing.assert_allclose((found["a"] + 280 * (found["b"] - 1)).ravel()[:2], [-1, 2], atol=0.06)
    np.testing.assert_allclose(found["c"].ravel()[:2], [1.5, 0.5], rtol=0.05)


@pytest.mark.parametrize("method", ["emos", "bma"])
def test_members_in_a_new_regime_get_the_plain_fit_and_a_flag(method):
    forecast, truth, labels = with_member_regimes(200, 4)
    by_regime, plain = ppframe.create(method, regime="validation"), ppframe.create(method)
    model = by_regime.fit(forecast, truth, extras={"regime": labels})
    expected = plain.apply(forecast, plain.fit(forecast, truth))
    assert mean_crps(by_regime.apply(forecast, model, extras={"regime": labels}), truth) < 0.9 * mean_crps(
        expected, truth
    )
    result = by_regime.apply(forecast, model, extras={"regime": labels.copy(labels.data + 5)})
    np.testing.assert_allclose(*(filled(ppframe.convert(each, "members:3")) for each in (result, expected)), atol=1e-3)
    assert (status_of(result) == Status.POOLED_FIT).all()


def test_regimes_that_cannot_be_used_are_refused():
    forecast, truth, labels = with_member_regimes(40, 2)
    for options, given, message in [
        ({"regime": "validation"}, truth.copy(truth.data.round() % 2), "an analysis would be from the future"),
        ({"regime": "validation"}, forecast, "must hold whole numbers"),
        ({"regime": "initialisation"}, labels, "one label for each time"),
        ({"regime": "validation", "loss": "log"}, labels, "cannot have loss = log"),
    ]:
        with pytest.raises(InputError, match=message):
            ppframe.create("emos", **options).fit(forecast, truth, extras={"regime": given})


def test_regimes_are_found_in_a_pressure_field(cli):
    forecast, analyses = samples.ensemble(runs=90, points=(5, 6), members=3)
    random, north, east = np.random.default_rng(0), np.linspace(-1, 1, 5)[:, None], np.linspace(-1, 1, 6)
    patterns = 800 * np.stack([north + 0 * east, east + 0 * north, -north - east])
    analysed, forecast_labels = np.repeat([0, 1, 2], [45, 30, 15]), random.integers(0, 3, (90, 3))
    analyses.data = patterns[analysed] + random.normal(1e5, 900, (90, 1, 1)) + random.normal(0, 100, analyses.shape)
    forecast.data = 1e5 + patterns[forecast_labels]
    np.testing.assert_array_equal(derive.regimes(analyses, count=3).data, analysed)
    ppframe.save(analyses, "analyses.nc")
    ppframe.save(forecast[..., ::-1, :], "forecast.nc")
    assert cli("regimes --truth analyses.nc --forecast forecast.nc --count 3 --output labels.nc")[0] == 0
    np.testing.assert_array_equal(ppframe.load("labels.nc").data, forecast_labels)
    line = (
        "emos fit --forecast forecast.nc --truth analyses.nc --regime validation --extra regime=labels.nc --output m.nc"
    )
    assert cli(f"{line} --pooling global")[0] == 0
    assert ppframe.load_model("m.nc").regimes == (0, 1, 2)


def test_the_lorenz_96_sample_has_the_papers_climate():
    """Table 2 has the true system in regime B a fifth of the time, and section 5.2 the energy's first percentile."""
    data = samples.lorenz96(runs=2000, hours_apart=96, leads=(0, 24, 168), members=5)
    assert data.regime.truth.data.mean() == pytest.approx(0.2, abs=0.04)
    assert np.percentile(data.energy.truth.data, 1) == pytest.approx(29.1, abs=0.7)
    scores = [mean_crps(data.x1.forecast[:, lead], data.x1.truth) for lead in range(3)]
    assert scores[0] < 0.06 < scores[1] < 0.3 < 1.9 < scores[2] < 2.4
