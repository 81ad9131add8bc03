import numpy as np
import pytest
from scipy import optimize, stats

import ppframe
from helpers import filled, status_of
from ppframe import Status, samples
from ppframe.distributions import Loss, family, regress


def seasonal(runs):
    """Sites with unlike climates, whose anomalies all follow one law; and the ideal forecast."""
    (forecast, truth), random = samples.ensemble(runs=runs, points=6), np.random.default_rng(0)
    wave = np.cos(2 * np.pi * np.arange(runs) / 365.25)[:, None]
    centre, size = 275 + np.arange(6) * (2 - 2 * wave), np.linspace(1, 4, 6) * np.exp(0.3 * wave)
    signal = random.standard_normal((runs, 6))
    truth.data = (centre + size * (0.8 * signal + 0.6 * random.standard_normal((runs, 6)))).astype(np.float32)
    members = (280 + 5 * wave + 3 * signal)[:, None] + stats.norm.ppf(np.arange(1, 11) / 11)[:, None]
    forecast.data = members.reshape(forecast.shape).astype(np.float32)
    return forecast, truth, centre + 0.8 * size * signal, 0.6 * size


def test_it_finds_the_ideal_forecast_with_one_regression_for_all_sites():
    forecast, truth, location, scale = seasonal(1500)
    samos = ppframe.create("samos")
    model = samos.fit(forecast, truth)
    assert np.ptp(slope := model.fits.coefficients["b"][0, :6]) == 0 and slope[0] == pytest.approx(0.8, abs=0.02)
    found = filled(samos.apply(forecast, model)).reshape(1500, 2, 6)
    assert np.abs((found[:, 0] - location) / scale).mean() < 0.1
    assert np.abs(np.log(found[:, 1] / scale)).mean() < 0.06


def test_a_season_that_it_has_not_seen_is_flagged(caplog):
    forecast, truth, _, _ = seasonal(200)
    samos = ppframe.create("samos")
    status = status_of(samos.apply(forecast, samos.fit(forecast[:60], truth)))
    assert (status[:70] == 0).all() and (status[80:] == Status.EXTRAPOLATED).all()
    assert "no annual cycle is fitted" in caplog.text


def test_a_censored_regression_is_scipys_maximum_of_the_likelihood():
    x, s, noise = np.random.default_rng(1).standard_normal((3, 400, 1))
    y = np.maximum(0.3 + x + np.exp(0.4 * s) * noise, 0)

    def loss(at):
        law = stats.norm(at[0] + at[1] * x, np.exp(at[2] + at[3] * s))
        return 0.05 * at @ at - np.where(y > 0, law.logpdf(y), law.logcdf(0)).sum()

    found, converged = regress(Loss.of(family("censored-normal"), "log"), [1.0, x], [1.0, s], y, (0.0, np.inf))
    np.testing.assert_allclose(found[:, 0], optimize.minimize(loss, np.zeros(4)).x, atol=1e-4)
    assert converged.all()


def test_every_climate_converges_and_a_stuck_sensor_is_flagged():
    forecast, truth = samples.ensemble(runs=400, points=60)
    wave = 10 * np.cos(2 * np.pi * np.arange(400, dtype=np.float32) / 365)[:, None]
    forecast.data, truth.data = forecast.data + wave[:, None], truth.data + wave
    truth.data[:, 0] = 280
    status = ppframe.create("samos").fit(forecast, truth).fits.status[0, :60]
    np.testing.assert_array_equal(status, [Status.DEGENERATE_TRAINING, *[0] * 59])
