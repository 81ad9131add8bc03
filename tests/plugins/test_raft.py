import functools

import numpy as np
import pytest
from scipy import stats

import ppframe
from helpers import filled, mean_crps
from ppframe import InputError, Pipeline, backtest, derive, samples


@functools.cache
def autoregressive(persistence, leads=tuple(range(1, 7)), runs=600, points=20):
    """A calibrated forecast whose errors have variance 4, and that correlation from hour to hour."""
    forecast, truth = samples.ensemble(runs=runs, leads=leads, points=points, members=11)
    random, covariance = np.random.default_rng(0), 4 * persistence ** np.abs(np.subtract.outer(leads, leads))
    when = np.searchsorted(truth.coord("time").points, forecast.coord("time").points)
    errors, scatter = (
        np.moveaxis(random.multivariate_normal(np.zeros(len(leads)), covariance, (runs, size, points)), -1, 1)
        for size in (1, 11)
    )
    mean = filled(truth)[when][:, :, None] - errors
    distribution = ppframe.convert(forecast, "distribution")
    distribution.data = np.concatenate([mean, 2 + 0 * mean], axis=2)
    return distribution, ppframe.create("ecc").reorder(distribution, forecast.copy(scatter)), truth


def adjusted(method, forecast, truth, notice="1h"):
    return backtest(Pipeline([method]), forecast, truth, test_from="2024-10-27", notice=notice).forecast


def observed(forecast, truth):
    return filled(truth)[np.searchsorted(truth.coord("time").points, forecast.coord("time").points)]


@pytest.mark.parametrize("mode", ["mean", "members"])
def test_it_recovers_the_coefficients_of_autoregressive_errors(mode):
    distribution, members, truth = autoregressive(0.8)
    model = ppframe.create("raft", mode=mode, pooling="global").fit(
        members if mode == "members" else distribution, truth
    )
    intercept, on_latest, on_running, share = model.coefficients["line"][:5, :, 0, -1].T
    np.testing.assert_allclose(on_latest + on_running, 0.8 ** np.arange(1, 6), atol=0.03)
    np.testing.assert_allclose([intercept, on_running], 0, atol=0.06)
    np.testing.assert_allclose(share, 1 - 0.64 ** np.arange(1, 6), atol=0.025)


def test_the_published_method_is_least_squares_on_the_latest_error():
    distribution, _, truth = autoregressive(0.8)
    errors, raft = (
        (observed(distribution, truth) - filled(distribution)[:, :, 0])[..., 3],
        ppframe.create("raft", spread="keep"),
    )
    result = filled(raft.adjust(distribution[0], raft.fit(distribution, truth), truth, now="2024-01-01T03:00"))[..., 3]
    line = stats.linregress(errors[:, 2], errors[:, 4])
    assert result[4] == pytest.approx(
        [filled(distribution)[0, 4, 0, 3] + line.intercept + line.slope * errors[0, 2], 2]
    )


def test_the_period_ends_before_the_first_lag_that_is_not_significant_unless_it_is_given():
    distribution, _, truth = autoregressive(0.6, tuple(range(1, 13)), 100)
    errors = observed(distribution, truth) - filled(distribution)[:, :, 0]
    significant = [
        [stats.linregress(errors[:, 11 - lag, point], errors[:, 11, point]).pvalue < 0.1 for lag in range(1, 12)]
        for point in range(20)
    ]
    periods = ppframe.create("raft").fit(distribution, truth).coefficients["adjustment_period"][0, -1]
    np.testing.assert_array_equal(periods, np.cumprod(significant, axis=1).sum(axis=1))
    assert (
        ppframe.create("raft", adjustment_period=7).fit(distribution, truth).coefficients["adjustment_period"][0, -1]
        == 7
    ).all()


@pytest.mark.parametrize("mode", ["mean", "members", "each member"])
def test_updating_the_spread_gives_flat_histograms(mode):
    distribution, members, truth = autoregressive(0.8)
    method = ppframe.create("raft", mode=mode.replace("each member", "members"), pool_members=mode != "each member")
    result = adjusted(method, distribution if mode == "mean" else members, truth)[:, 1:]
    values = filled(ppframe.convert(result, "members"))
    shares = np.bincount((values < observed(result, truth)[:, :, None]).sum(axis=2).ravel()) / values[:, :, 0].size
    np.testing.assert_allclose(shares, 1 / 12, atol=0.007)
    assert mean_crps(result, truth) < 0.65 * mean_crps(members[300:, 1:], truth)


@pytest.mark.parametrize("mode", ["mean", "members"])
def test_with_independent_errors_it_does_no_harm(mode):
    _, members, truth = autoregressive(0.0)
    assert mean_crps(adjusted(ppframe.create("raft", mode=mode), members, truth), truth) < 1.003 * mean_crps(
        members[300:], truth
    )


@pytest.mark.parametrize(
    "leads", [(1, 2, 3, 6, 9, 15), (24, 48, 72, 96), (168, 336, 504)], ids=["uneven", "daily", "weekly"]
)
def test_any_spacing_of_leads_will_do(leads):
    distribution, _, truth = autoregressive(0.7 ** (1 / (leads[-1] - leads[-2])), leads, points=4)
    result = adjusted(ppframe.create("raft"), distribution, truth, f"{leads[-1] - leads[-2]}h")
    assert mean_crps(result[:, -1], truth) / mean_crps(distribution[300:, -1], truth) == pytest.approx(
        0.51**0.5, abs=0.04
    )


def used(result):
    """The hour of the observation that each case used, counted from the start of the sample."""
    seconds = np.ma.filled(result.ancillary_variable("observation_used").data.astype(float), np.nan)
    return (seconds - np.datetime64("2024-01-01", "s").astype(int)) / 3600


def test_live_use_takes_the_latest_observation_that_has_arrived(cli):
    distribution, _, truth = autoregressive(0.9)
    model, truth = ppframe.create("raft", delay=1).fit(distribution, truth), truth[:6].copy()
    truth.data[2, 1], truth.data[:, 2] = np.nan, np.nan
    for name, each in {"issued.nc": distribution[0, ..., :3], "truth.nc": truth, "model.nc": model}.items():
        ppframe.save(each, name)
    line = "raft adjust --forecast issued.nc --model model.nc --truth truth.nc --now 2024-01-01T04:30 --output"
    assert cli(f"{line} first.nc")[0] == 0
    first = ppframe.load("first.nc")
    np.testing.assert_array_equal(used(first).T, [[np.nan, 1, 2, 3, 3, 3], [np.nan, 1, 2, 2, 2, 2], [np.nan] * 6])
    np.testing.assert_allclose(filled(first)[..., 2], filled(distribution)[0, ..., 2], rtol=1e-7)

    truth.data[3:] += 50
    ppframe.save(truth, "truth.nc")
    assert cli(f"{line} second.csv")[0] == 0
    second = ppframe.load("second.csv")
    np.testing.assert_equal([filled(second), used(second)], [filled(first), used(first)])
    assert "adjusted already" in cli(f"{line} third.nc".replace("issued.nc", "first.nc"))[2]


def test_adjusted_runs_stay_marked_when_they_are_joined(tmp_path):
    forecast, truth = samples.ensemble(runs=60, leads=(1, 2, 25, 26))
    raft, now = ppframe.create("raft"), "2024-02-29T01:30"
    model = raft.fit(forecast, truth)
    both = raft.adjust(forecast[-2:], model, truth, now=now)
    for run in range(2):
        ppframe.save(both[run], tmp_path / f"{run}.nc")
    joined, lagged = ppframe.load(tmp_path / "0.nc", tmp_path / "1.nc"), derive.lagged(both, [24])
    assert np.isfinite(used(both)[1, 1]).all()
    np.testing.assert_array_equal(used(joined), used(both))
    np.testing.assert_array_equal(used(lagged)[1, 1], used(both)[1, 1])
    for adjusted_already in (joined, lagged):
        with pytest.raises(InputError, match="adjusted already"):
            raft.adjust(adjusted_already, model, truth, now=now)


def test_the_first_leads_use_the_run_of_the_day_before():
    forecast, truth = samples.ensemble(runs=200, leads=range(3, 37, 3), points=4)
    forecast.data += np.repeat(np.random.default_rng(0).normal(0, 4, 20), 10).reshape(-1, 1, 1, 1).astype(np.float32)
    raft = ppframe.create("raft")
    result = raft.adjust(forecast[50:52], raft.fit(forecast, truth), truth, now="2024-02-21T00:00")
    assert np.isnan(used(result)[0, 0]).all()
    assert (used(result)[1, :2] == 51 * 24).all()


@pytest.mark.parametrize(
    "steps",
    [
        [("emos", {"distribution": "truncated-normal"}), ("raft", {}), ("ecc", {})],
        [("emos", {"distribution": "truncated-normal"}), ("ecc", {}), ("raft", {"mode": "members"})],
        [("emos", {"pooling": "global", "training": {"size": 30}}), ("raft", {"training": {"size": 60}})],
    ],
    ids=["EMOS, RAFT, ECC", "EMOS, ECC, RAFT", "rolling"],
)
def test_chains_gain_and_wind_stays_within_bounds(steps):
    forecast, truth = samples.ensemble(runs=150, leads=(1, 2, 3, 4), quantity="wind")
    forecast.data, truth.data = np.maximum(forecast.data - 3, 0), np.maximum(truth.data - 3, 0)
    chain = Pipeline([ppframe.create(name, **options) for name, options in steps])
    result = backtest(chain, forecast, truth, test_from="2024-04-20", notice="1h")
    assert result.stages[-1].score < 0.8 * result.stages[1].score
    assert filled(ppframe.convert(result.forecast, "members")).min() >= 0


def test_one_lead_is_refused():
    with pytest.raises(InputError, match="needs forecasts of several leads"):
        ppframe.create("raft").fit(*samples.ensemble())
