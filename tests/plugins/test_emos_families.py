"""Every family and loss, against simulated data and against SciPy."""

import functools

import numpy as np
import pytest
from scipy import optimize, special, stats

import ppframe
from helpers import filled, mean_crps, status_of
from ppframe import InputError, Status, samples
from ppframe.distributions import family_names
from ppframe.forms import Distribution

TRUE = {"a": -1.0, "b": 0.8, "c": 0.6, "d": 1.5}


def gamma_of(mean, spread, shift=0.0):
    return -shift + 0 * mean, spread**2 / mean, (mean / spread) ** 2


def log_normal_of(mean, spread, _):
    return 0 * mean, mean**2 / np.hypot(mean, spread), np.sqrt(np.log1p((spread / mean) ** 2))


def plain(centre, spread, shape):
    return centre, spread, shape + 0 * centre


def truncated(law):
    def draw(levels, location, scale, _):
        start = law.cdf(0, location, scale)
        return law.ppf(start + levels * (1 - start), location, scale)

    return draw


def quantile_of(law, sign=1):
    return lambda levels, location, scale, shape: law.ppf(levels, *[sign * shape] * law.numargs, location, scale)


# For each family: its true shape, its parameters from centre, spread and shape, and SciPy's quantile function.
MODELS = {
    "normal": (0, plain, quantile_of(stats.norm)),
    "logistic": (0, plain, quantile_of(stats.logistic)),
    "t": (4, plain, quantile_of(stats.t)),
    "skew-logistic": (0.5, plain, quantile_of(stats.genlogistic)),
    "gev": (0.15, plain, quantile_of(stats.genextreme, -1)),
    "truncated-normal": (0, plain, truncated(stats.norm)),
    "truncated-logistic": (0, plain, truncated(stats.logistic)),
    "censored-normal": (0, plain, quantile_of(stats.norm)),
    "censored-logistic": (0, plain, quantile_of(stats.logistic)),
    "log-normal": (0, log_normal_of, quantile_of(stats.lognorm)),
    "gamma": (0, gamma_of, quantile_of(stats.gamma)),
    "censored-shifted-gamma": (1.5, gamma_of, quantile_of(stats.gamma)),
    "censored-gev": (
        0.15,
        lambda mean, scale, shape: plain(mean - scale * (special.gamma(1 - shape) - 1) / shape, scale, shape),
        quantile_of(stats.genextreme, -1),
    ),
}
every_model = pytest.mark.parametrize(("name", "loss"), [(name, loss) for name in MODELS for loss in ("crps", "log")])


def is_limited(name):
    return name.startswith(("truncated", "censored")) or name in ("log-normal", "gamma")


@functools.cache
def simulated(name, points):
    forecast, truth = samples.ensemble(runs=200, points=points, quantity="wind" if is_limited(name) else "temperature")
    forecast.data += 2 if name.endswith(("gamma", "log-normal")) else 0
    mean, variance = filled(forecast).mean(axis=1), filled(forecast).var(axis=1, ddof=1)
    shape, parameters, quantile = MODELS[name]
    true = parameters(TRUE["a"] + TRUE["b"] * mean, np.sqrt(TRUE["c"] + TRUE["d"] * variance), shape)
    drawn = quantile(np.random.default_rng(1).random(mean.shape), *true)
    return forecast, truth.copy(np.float32(np.maximum(drawn, 0))), mean, variance


def test_every_family_is_tried():
    assert sorted(MODELS) == family_names()


@every_model
def test_known_parameters_are_recovered(name, loss):
    forecast, truth, mean, _ = simulated(name, 150)
    emos = ppframe.create("emos", distribution=name, loss=loss, pooling="global", scale_predictor="members")
    model = emos.fit(forecast, truth)
    found = {key: values.item() for key, values in model.coefficients.items()}
    shift = found["shape"] - MODELS[name][0] if name == "censored-shifted-gamma" else 0
    assert found["a"] - shift + found["b"] * mean.mean() == pytest.approx(TRUE["a"] + TRUE["b"] * mean.mean(), abs=0.08)
    assert found["b"] == pytest.approx(TRUE["b"], rel=0.02)
    assert (found["c"], found["d"]) == pytest.approx((TRUE["c"], TRUE["d"]), rel=0.12)
    assert found.get("shape", 0) == pytest.approx(MODELS[name][0], rel=0.15)
    assert model.status == Status.CALIBRATED


@every_model
def test_scipy_finds_no_lower_loss(name, loss):
    forecast, truth, mean, variance = simulated(name, 1)
    emos = ppframe.create("emos", distribution=name, loss=loss, pooling="local", scale_predictor="members")
    model, form, (true_shape, parameters, _) = emos.fit(forecast, truth), Distribution(name), MODELS[name]
    score, limits = form.crps if loss == "crps" else form.log_score, (0 if is_limited(name) else -np.inf, np.inf)
    mean, variance, observed = mean.ravel(), variance.ravel(), filled(truth).ravel()

    def plain_loss(p):
        values = np.array(parameters(p[0] + p[1] * (mean - mean.mean()), np.sqrt(p[2] + p[3] * variance), p[4]))
        with np.errstate(all="ignore"):
            return np.nan_to_num(score(values[: form.size], observed, limits).mean(), nan=1e9, posinf=1e9)

    shape = form.family.shape
    bounds = [(None, None), (0.5, 1.5), (1e-6, None), (0, None), (shape.lowest, shape.highest) if shape else (0, 0)]
    start = [TRUE["a"] + TRUE["b"] * mean.mean(), TRUE["b"], TRUE["c"], TRUE["d"], true_shape]
    least = optimize.minimize(plain_loss, start, bounds=bounds, method="SLSQP", tol=1e-10).fun
    with np.errstate(all="ignore"):
        ours = score(filled(emos.apply(forecast, model))[..., 0].T.copy(), observed, limits).mean()
    assert least - 1e-3 < ours < least + 2e-6


@every_model
@pytest.mark.parametrize("pooling", ["local", "shrunk"])
def test_degenerate_samples_give_bounded_output_or_a_flag(name, loss, pooling):
    today, truth = samples.ensemble(runs=20, points=7, quantity="rain")
    history = today.copy()
    truth.data[:, 0], truth.data[:, 1], truth.data[1:, 2] = 0, 3, 0  # all dry; constant; one wet day
    truth.data[0, 2] = 20
    history.data[..., 3], history.data[..., 4] = 0, history.data[:, :1, 4]  # always dry; identical members
    history.data[..., 5] /= 1e4  # only traces
    emos = ppframe.create("emos", distribution=name, loss=loss, pooling=pooling)
    result = emos.apply(today, emos.fit(history, truth))
    members, status = filled(ppframe.convert(result, "members:19")), status_of(result)
    assert (np.isfinite(members).all(axis=1) == (status < Status.TOO_FEW_PAIRS)).all()
    assert np.isfinite(members[..., 6]).all()
    assert np.nanmin(members) >= 0
    assert np.nanmax(members) < 20 * max(today.data.max(), truth.data.max())


def test_a_truncation_at_both_ends_is_fitted():
    forecast, truth = samples.ensemble(runs=200, points=50)
    centre = 30 + 0.9 * filled(forecast).mean(axis=1)
    truth.data = stats.truncnorm.rvs((276 - centre) / 2, (284 - centre) / 2, centre, 2, random_state=0)
    emos = ppframe.create("emos", distribution="truncated-normal", limits=(276, 284), pooling="global")
    found = emos.fit(forecast, truth).coefficients
    assert (found["b"].item(), found["c"].item()) == pytest.approx((0.9, 4), rel=0.06)


@pytest.mark.parametrize("options", [{"transform": "yeo-johnson"}, {"distribution": "skew-logistic"}], ids=str)
def test_skewed_temperatures_are_forecast_better_than_by_the_normal(options):
    """Nights that turn out far colder than forecast give the errors, and so the temperatures, a long lower tail."""
    forecast, truth = samples.ensemble(runs=400, points=40)
    surprise = np.random.default_rng(0).gamma(2, 1, truth.shape)
    truth.data = filled(forecast).mean(axis=1) - (2 + filled(forecast).std(axis=1)) * surprise
    scores = []
    for emos in (ppframe.create("emos", pooling="local"), ppframe.create("emos", pooling="local", **options)):
        scores.append(mean_crps(emos.apply(forecast[300:], emos.fit(forecast[:300], truth)), truth))
    assert scores[1] < scores[0]


def test_the_yeo_johnson_shape_has_the_greatest_likelihood():
    forecast, truth = samples.ensemble(runs=200, points=4, quantity="wind")
    observed = filled(truth)
    for options, parts in (({}, observed.T), ({"pool_transform": True}, [observed.ravel()] * 4)):
        model = ppframe.create("emos", transform="yeo-johnson", pooling="local", **options).fit(forecast, truth)
        expected = [stats.yeojohnson_normmax(stats.zscore(part)) for part in parts]
        np.testing.assert_allclose(model.coefficients["transform_shape"][0], expected, atol=2e-4)
        np.testing.assert_allclose(model.coefficients["transform_centre"][0], observed.mean(axis=0))


@pytest.mark.parametrize(("transform", "forward", "back"), [("log", np.log, np.exp), ("sqrt", np.sqrt, np.square)])
def test_a_transform_is_a_fit_of_the_transformed_data(transform, forward, back):
    forecast, truth = samples.ensemble(quantity="wind")
    emos, by_hand = (
        ppframe.create("emos", transform=transform, pooling="local"),
        ppframe.create("emos", pooling="local"),
    )
    result = ppframe.convert(emos.apply(forecast, emos.fit(forecast, truth)), "percentiles:10,90")
    forecast, truth = (cube.copy(forward(cube.data) + 5) for cube in (forecast, truth))
    expected = ppframe.convert(by_hand.apply(forecast, by_hand.fit(forecast, truth)), "percentiles:10,90")
    np.testing.assert_allclose(filled(result), back(filled(expected) - 5), rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distribution": "gamma", "transform": "log"}, "gamma starts at zero, which transform = log"),
        ({"distribution": "censored-gev", "transform": "yeo-johnson"}, "censored-gev starts at zero"),
        ({"distribution": "censored-normal", "transform": "log"}, "sends zero to"),
        ({"pool_transform": True}, "needs transform = yeo-johnson"),
        ({"distribution": "truncated-normal"}, "truncated-normal needs a quantity with limits"),
        ({"dry_share": True}, "dry_share needs a quantity with limits"),
        ({"predictor": "systems"}, "needs members of several systems"),
        ({"distribution": "gamma"}, "gamma is for quantities that are never negative"),
        ({"transform": "sqrt"}, "sqrt is for quantities that are never negative"),
        ({"training": {"select": "window", "days": 3}}, "days goes with select = season"),
        ({"training": {"select": "analogues"}}, "needs the forecast that it is for"),
        ({"pooling": "groups"}, "the extra 'groups' is needed"),
    ],
)
def test_an_impossible_combination_is_refused_by_name(options, message):
    forecast, truth = samples.ensemble()
    forecast.convert_units("degC")
    with pytest.raises(InputError, match=message):
        ppframe.create("emos", **options).fit(forecast, truth)
