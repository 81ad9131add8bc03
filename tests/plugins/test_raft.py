import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import ppframe
from helpers import filled, mean_crps
from ppframe import InputError, Pipeline, backtest, derive, samples
from ppframe.forms import Distribution, Members, Percentiles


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


#: Each quantity's name, units, and value as a function of a normal variable and of the sun's height.
BOUNDED = {
    "rain": ("lwe_thickness_of_precipitation_amount", "mm", lambda x, _: np.maximum(x - 0.3, 0) ** 2),
    "cloud": ("cloud_area_fraction", "1", lambda x, _: np.clip(0.5 + 0.4 * x, 0, 1)),
    "sunshine": ("surface_downwelling_shortwave_flux_in_air", "W m-2", lambda x, sun: 500 * sun * special.expit(x)),
}


@functools.cache
def bounded(quantity, persistence):
    """A calibrated ensemble and its truth, whose errors have that correlation before they are transformed."""
    forecast, truth = samples.ensemble(runs=500, leads=(1, 2, 3), points=6, members=19)
    random, apart = np.random.default_rng(1), np.abs(np.subtract.outer(range(3), range(3)))
    signal, error, scatter = (
        np.moveaxis(random.multivariate_normal(np.zeros(3), correlation**apart, (500, size, 6)), -1, 1)
        for correlation, size in ((0.9, 1), (persistence, 1), (persistence, 19))
    )
    sun = np.maximum(np.cos(np.arange(500)[:, None] / 10) + np.arange(3) / 3 - 0.3, 0)[..., None, None]
    name, units, value_of = BOUNDED[quantity]
    for cube, noise in ((forecast, scatter), (truth, error)):
        cube.data, cube.units = np.float32(value_of(1.2 * signal + noise, sun)).reshape(cube.shape), units
        cube.rename(name)
    return forecast, truth


def in_form(form, forecast, truth):
    if form == "members":
        return forecast
    if form == "percentiles":
        return ppframe.convert(forecast, "percentiles:5,10,20,30,40,50,60,70,80,90,95")
    name, distribution, *transform = form.split()
    method = ppframe.create(
        name, pooling="global", distribution=distribution, **dict(zip(["transform"], transform, strict=False))
    )
    forecast = forecast[:, :, :3] if name == "bma" else forecast
    return method.apply(forecast, method.fit(forecast[:300], truth))


def skill(forecast, truth):
    """The CRPS, the Brier score of anything above 0, and how often the 90% interval covers."""
    ends, values = filled(ppframe.convert(forecast, "percentiles:5,95")), observed(forecast, truth)
    brier = ppframe.create("brier", threshold=0.0).score(forecast, truth).data.mean()
    return mean_crps(forecast, truth), brier, ((ends[:, :, 0] <= values) & (values <= ends[:, :, 1])).mean()


@pytest.mark.thorough
@pytest.mark.parametrize("persistence", [0.0, 0.8])
@pytest.mark.parametrize(
    ("quantity", "form", "options"),
    [
        *((quantity, form, {}) for quantity in BOUNDED for form in ("members", "percentiles")),
        *((quantity, "members", {"mode": "members"}) for quantity in BOUNDED),
        ("rain", "members", {"mode": "members", "spread": "keep", "pool_members": False}),
        ("rain", "emos censored-logistic sqrt", {}),
        ("rain", "emos censored-logistic sqrt", {"spread": "keep"}),
        ("rain", "emos censored-shifted-gamma", {}),
        ("rain", "emos censored-gev", {}),
        ("rain", "emos gamma", {}),
        ("rain", "bma zero-gamma", {}),
        ("cloud", "emos censored-normal", {}),
        ("sunshine", "emos censored-logistic sqrt", {}),
    ],
    ids=str,
)
def test_a_mass_on_a_limit_comes_to_no_harm_and_gains_where_errors_persist(quantity, form, options, persistence):
    forecast, truth = bounded(quantity, persistence)
    issued = in_form(form, forecast, truth)
    result = adjusted(ppframe.create("raft", **options), issued, truth)
    before, after = skill(issued[300:, 1:], truth), skill(result[:, 1:], truth)
    assert after[0] < (0.8 if persistence else 1.015) * before[0]
    gains = persistence and quantity != "sunshine" and form != "emos gamma"  # only those can be wrong about a zero
    assert after[1] < (0.8 * before[1] if gains else before[1] + 0.002)
    assert after[2] > min(before[2], 0.9) - 0.02


@pytest.mark.parametrize("members", [1, 19])
@pytest.mark.parametrize("mode", ["mean", "members"])
def test_the_night_stays_dark(mode, members):
    forecast, truth = bounded("sunshine", 0.8)
    result = filled(adjusted(ppframe.create("raft", mode=mode), forecast[:, :, :members], truth))
    issued = filled(forecast[300:, :, :members])
    assert 0.2 < (issued == 0).mean() < 0.8
    assert (result[issued == 0] == 0).all()
    assert (result[issued > 0] > 0).mean() > 0.999


def test_the_censored_regression_recovers_the_correlation_behind_both_limits():
    distribution, _, truth = autoregressive(0.8)
    errors, distribution = observed(distribution, truth) - filled(distribution)[:, :, 0], distribution.copy()
    distribution.data[:, :, 0] = means = np.random.default_rng(2).uniform(278, 286, errors.shape)
    raft = ppframe.create("raft", pooling="global", predictor="latest", limits=(280, 285))
    model = raft.fit(distribution, truth.copy(np.clip(means + errors, 280, 285).reshape(truth.shape)))
    wanted = [[0, 0.8, 0, 0.6], [0, 0.64, 0, 0.77]]
    np.testing.assert_allclose(model.coefficients["score_line"][:2, :, -1], wanted, atol=0.03)


def updated_by_scores(form, values, limits, mean, deviation, error=0.0):
    """One case, from a model that predicts that mean and deviation of its score."""
    block = ppframe.Block(np.array(values, float)[:, None], form, limits, np.zeros(1, np.uint64))
    tables = {
        "line": np.full((1, 4, 1, 1), np.nan),
        "score_line": np.reshape([mean, 0, 0, deviation], (1, 4, 1)),
        "on_scores": np.ones(1),
    }
    errors = ppframe.Errors(np.full((5, 1), error), np.zeros((5, 1)), np.zeros(1, int))
    return block, ppframe.create("raft").update(block, errors, ppframe.Coefficients(tables, np.zeros(1, int)))


@pytest.mark.parametrize("mean", [-0.8, 0.0, 0.7])
@pytest.mark.parametrize(
    ("form", "values", "highest", "within"),
    [
        (Distribution("censored-normal", "sqrt"), [0.2, 0.8, 0, 1, 1], np.inf, 1e-6),
        (Distribution("censored-normal"), [0.6, 0.5], 1.0, 1e-6),
        (Distribution("log-normal"), [0, 1.5, 0.7], np.inf, 1e-6),
        (Distribution("censored-logistic"), [0.3, 0.9], np.inf, 0.05),
        (Distribution("censored-shifted-gamma"), [-0.4, 1.5, 0.8], np.inf, 0.05),
        (Distribution("truncated-normal", "sqrt"), [1.0, 0.6, 0, 1, 1], np.inf, 0.05),
        (Distribution("gamma", "cbrt", 3), [0.3, 0.3, 0.4, 0, 0, 0, 0.15, 0.2, 0, 6, 7, 1, 0, 1, 1], np.inf, 0.05),
        (Distribution("normal", None, 2), [0.5, 0.5, 0.2, 1.0, 0.8, 1.0], np.inf, 0.05),
    ],
    ids=str,
)
def test_a_distribution_becomes_the_conditional_one(form, values, highest, within, mean, quietly):
    block, result = updated_by_scores(form, values, (0.0, highest), mean, 0.6)
    at = np.linspace(0, min(highest, 6), 60, endpoint=False)[:, None]
    wanted = special.ndtr((special.ndtri(block.cdf(at)) - mean) / 0.6)
    found = replace(block, values=result).cdf(at)
    np.testing.assert_allclose(found, wanted, atol=within)  # only some families can follow it exactly
    assert wanted[0, 0] < 0.1 or found[0, 0] == pytest.approx(wanted[0, 0], abs=1e-5)


def test_members_and_percentiles_become_the_conditional_quantiles_around_their_gaps(quietly):
    scores, rain = special.ndtri(np.arange(1, 10) / 10), lambda score: (3 + score) ** 2
    order = [3, 0, 8, 1, 7, 2, 6, 4, 5]
    members = updated_by_scores(Members.counted(10), [np.nan, *rain(scores[order])], (0.0, np.inf), 0.9, 0.6)[1]
    np.testing.assert_allclose(members[:, 0], [np.nan, *rain(0.9 + 0.6 * scores[order])])
    scores[2] = np.nan
    percentiles = updated_by_scores(Percentiles(tuple(range(10, 100, 10))), rain(scores), (0.0, np.inf), -1, 0.6)[1]
    np.testing.assert_allclose(percentiles[:, 0], rain(-1 + 0.6 * scores))


@pytest.mark.parametrize(
    ("form", "values"),
    [
        (Members.counted(3), [0, 0, 0]),
        (Percentiles((10, 50, 90)), [0, 0, 0]),
        (Distribution("censored-logistic", "sqrt"), [0, 0, 0, 1, 1]),
        (Distribution("gamma", "cbrt", 2), [0, 1, 0, 0, 0.2, 0, 6, 1, 0, 1, 1]),
    ],
    ids=str,
)
def test_a_forecast_that_is_sure_of_no_rain_stays_so(form, values, quietly):
    np.testing.assert_array_equal(updated_by_scores(form, values, (0.0, np.inf), 2.0, 0.6)[1][:, 0], values)


def test_a_surprising_shower_does_not_become_a_flood(quietly):
    form = Distribution("censored-normal", "sqrt")
    block, result = updated_by_scores(form, [1, 1, 0, 1, 1], (0.0, np.inf), 3.0, 0.6, error=0.25)
    assert replace(block, values=result).quantiles(np.array([0.5])) == pytest.approx(2**2 + 2 * 0.25)


def test_a_model_without_scores_says_that_it_does_not_suit_rain(caplog):
    forecast, truth = bounded("rain", 0.8)
    model = (raft := ppframe.create("raft")).fit(forecast, truth)
    lines = {name: model.fits.coefficients[name] for name in ("line", "adjustment_period")}
    model = replace(model, fits=replace(model.fits, coefficients=lines))
    raft.adjust(forecast[:9], model, truth, now="2024-01-09T01:00")
    assert "does not allow for the forecast's mass on a limit" in caplog.text


@functools.cache
def lasting(quantity="temperature", leads=tuple(range(3, 37, 3)), run_hours=(0,)):
    """Errors that last from one run to the next."""
    forecast, truth = samples.ensemble(runs=120, leads=leads, points=4, quantity=quantity, run_hours=run_hours)
    drift = np.float32(np.sin(np.arange(forecast.shape[0]) / 5)).reshape(-1, 1, 1, 1)
    forecast.data = forecast.data + 4 * drift if quantity == "temperature" else forecast.data * np.exp(drift)
    return forecast, truth


@pytest.mark.parametrize("mode", ["mean", "members"])
@pytest.mark.parametrize("quantity", ["temperature", "rain"])
def test_live_use_with_the_run_of_the_day_before_equals_the_backtest(quantity, mode, caplog):
    forecast, truth = lasting(quantity)
    chain = Pipeline(
        [ppframe.create("emos", pooling="local"), ppframe.create("ecc"), ppframe.create("raft", mode=mode)]
    )
    wanted = filled(backtest(chain, forecast, truth, test_from="2024-04-25", notice="3h").forecast)
    models = chain.fit(forecast[:115], truth, now="2024-04-25")
    for lead in range(3):
        now = f"2024-04-27T{3 * lead:02d}:00"
        live = chain.apply(forecast[116:118], models, truth=truth, now=now)
        np.testing.assert_allclose(filled(live)[1, lead], wanted[2, lead], rtol=1e-6, atol=1e-5)
    assert "not in the forecast" not in caplog.text
    chain.apply(forecast[117], models, truth=truth, now=now)
    assert caplog.text.count("the run of 2024-04-26T00:00:00Z, which is not in the forecast") == 1


@pytest.mark.parametrize(
    ("leads", "options", "now", "first_observed", "warns"),
    [
        (range(3, 37, 3), {}, "27T00", "01", True),
        (range(3, 37, 3), {"spread": "keep"}, "27T00", "01", True),
        (range(3, 37, 3), {}, "25T12", "01", False),  # nothing of that run is observed yet
        (range(3, 37, 3), {}, "27T06", "27T03", False),  # nor here
        (range(3, 37, 3), {"delay": 48, "look_back": 60}, "27T12", "01", False),
        ((1, 2, 3), {"look_back": 12}, "27T02", "01", False),  # it ends too long before
        ((1, 2, 3, 4, 5), {"predictor": "latest", "adjustment_period": 4}, "27T02", "01", False),
        ((1, 2, 3, 4, 5), {"predictor": "running", "adjustment_period": 4}, "27T02", "01", True),
        (range(3, 37, 3), {"mode": "members"}, "27T06", "01", True),
    ],
    ids=str,
)
def test_it_warns_exactly_if_the_run_of_the_day_before_would_have_changed_a_case(
    leads, options, now, first_observed, warns, caplog
):
    forecast, truth = lasting(leads=tuple(leads))
    model = (raft := ppframe.create("raft", **options)).fit(forecast, truth)
    truth = truth[truth.coord("time").points >= np.datetime64(f"2024-04-{first_observed}", "s").astype(int)]
    both = raft.adjust(forecast[116:118], model, truth, now=f"2024-04-{now}:00")
    assert "not in the forecast" not in caplog.text
    alone = raft.adjust(forecast[117], model, truth, now=f"2024-04-{now}:00")
    assert ("not in the forecast" in caplog.text) == (not np.array_equal(alone.data, both[1].data)) == warns


#: For each option, a setting that must change the result, and any others that it goes with.
SETTINGS = {
    "pooling": ("global", {}),
    "padding": (1, {}),
    "pool_leads": (1, {}),
    "pool_run_hours": (True, {}),
    "training": ({"size": 20}, {}),
    "min_pairs": (500, {}),
    "max_pairs": (1000, {"pooling": "global", "pool_leads": 2, "pool_run_hours": True}),
    "min_runs": (500, {}),
    "limits": ((0.5, 282.0), {}),
    "look_back": (2, {}),
    "delay": (1, {}),
    "spread": ("keep", {"predictor": "running"}),
    "predictor": ("latest", {}),
    "adjustment_period": (1, {}),
    "pool_members": (False, {}),
}


@pytest.mark.parametrize("option", sorted(set(ppframe.create("raft").options) - {"mode", "regime", "screen_truth"}))
@pytest.mark.parametrize("mode", ["mean", "members"])
@pytest.mark.parametrize("quantity", ["temperature", "rain"])
def test_every_option_has_an_effect(quantity, mode, option):
    (forecast, truth), (value, others) = lasting(quantity, (1, 2, 3, 4, 24), (0, 12)), SETTINGS[option]
    if (mode, option) == ("mean", "pool_members"):
        with pytest.raises(InputError, match="goes with mode = members"):
            ppframe.create("raft", pool_members=False)
        return
    if option in ("min_pairs", "min_runs"):
        with pytest.raises(InputError, match=f"needed are .*{value} {option[4:]}"):
            ppframe.create("raft", mode=mode, **{option: value}).fit(forecast, truth)
        return
    chains = [Pipeline([ppframe.create("raft", mode=mode, **each)]) for each in (others, others | {option: value})]
    plain, changed = (backtest(each, forecast, truth, test_from="2024-04-25", notice="1h").forecast for each in chains)
    assert not np.allclose(filled(plain), filled(changed), rtol=0, atol=1e-3)


def test_min_pairs_lets_a_short_history_be_used():
    distribution, _, truth = autoregressive(0.8, (1, 2), 1100, 2)
    errors = (observed(distribution, truth) - filled(distribution)[:, :, 0])[..., 0]
    model = ppframe.create("raft", spread="keep", adjustment_period=1, min_pairs=5).fit(distribution[:6], truth)
    line = stats.linregress(*errors[:6].T)
    assert model.coefficients["line"][0, :2, 0, 1, 0] == pytest.approx([line.intercept, line.slope], abs=1e-4)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"min_pairs": 3}, "its regression needs 4 pairs"),
        ({"look_back": 0.5}, "look_back = 0.5 is less than the shortest lag"),
        ({"adjustment_period": 0.5}, "adjusts nothing: the latest error to arrive is 1 h old"),
        ({"adjustment_period": 2, "delay": 3}, "adjusts nothing: the latest error to arrive is 3 h old"),
        ({"adjustment_period": 6, "look_back": 3}, "no error is used beyond look_back = 3"),
        ({"adjustment_period": 26}, "longer than the longest lag, 23 h; set look_back too"),
        ({"delay": 24}, "no error arrives within the longest lag, 23 h"),
        ({"predictor": "running", "look_back": 1}, "needs several lags"),
    ],
    ids=str,
)
@pytest.mark.parametrize("mode", ["mean", "members"])
def test_an_option_that_can_have_no_effect_is_warned_of_once(mode, options, said, caplog):
    ppframe.create("raft", mode=mode, **options).fit(*samples.ensemble(runs=12, leads=range(1, 31), points=2))
    assert caplog.text.count(said) == 1
