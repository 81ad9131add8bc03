"""Boosting, forests and networks, on data whose ideal forecast is known."""

import subprocess
import sys

import lightgbm
import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import ElasticNet

import ppframe
from helpers import QUICK, filled, mean_crps, normal_crps, static, status_of
from ppframe import InputError, samples
from ppframe_plugins.boosting import linear, trees

RUNS, SITES, SPLIT = 500, 12, 400


def field(forecast, values):
    cube = forecast[:, 0].copy(np.float32(values))
    cube.remove_coord("realization")
    cube.rename("a predictor")
    return cube


def made():
    """The error bends with one predictor, and its spread grows with another."""
    (forecast, truth), random = samples.ensemble(runs=RUNS, points=SITES), np.random.default_rng(0)
    forecast = forecast[:, 0] if forecast.ndim == 4 else forecast
    bent, wide, noise = random.standard_normal((3, RUNS, SITES))
    location, scale = forecast.data.mean(axis=1) + 2 * np.abs(bent) + np.arange(SITES) / 4, np.exp(0.5 * np.tanh(wide))
    truth.data = np.float32(location + scale * noise)
    ideal = normal_crps(location, scale, truth.data)[SPLIT:].mean()
    return forecast, truth, {"bent": field(forecast, bent), "wide": field(forecast, wide)}, ideal


FORECAST, TRUTH, PREDICTORS, IDEAL = made()
START = "2025-02-04"


def tried(method, predictors=PREDICTORS, truth=TRUTH):
    return ppframe.backtest(ppframe.Pipeline([method]), FORECAST, truth, test_from=START, predictors=predictors)


@pytest.mark.parametrize(
    ("name", "options", "within"),
    [
        ("boosting", {}, 1.07),
        ("forest", {"trees": 60}, 1.16),
        ("network", {"networks": 3}, 1.07),
        ("network", {"networks": 3, "output": "quantiles"}, 1.07),
    ],
)
def test_it_comes_near_the_ideal_forecast_and_its_intervals_cover(name, options, within):
    result = tried(ppframe.create(name, **options))
    assert IDEAL < result.stages[-1].score < within * IDEAL
    low, high = np.moveaxis(filled(ppframe.convert(result.forecast, "percentiles:5,95")).reshape(-1, 2, SITES), 1, 0)
    assert 0.86 < np.mean((low < TRUTH.data[SPLIT:]) & (TRUTH.data[SPLIT:] < high)) < 0.96


def test_predictors_of_pure_noise_cost_little():
    noise = {
        f"noise {n}": field(FORECAST, each)
        for n, each in enumerate(np.random.default_rng(1).standard_normal((15, RUNS, SITES)))
    }
    plain, noisy = (tried(ppframe.create("boosting"), PREDICTORS | more).stages[-1].score for more in ({}, noise))
    assert noisy < 1.01 * plain


def test_later_observations_change_no_earlier_forecast():
    other = TRUTH.copy()
    other.data[450:] += 5
    first, second = (
        filled(tried(ppframe.create("boosting", rounds=10), truth=each).forecast) for each in (TRUTH, other)
    )
    np.testing.assert_array_equal(first[:51], second[:51])
    assert (first[51] != second[51]).any()


@pytest.mark.parametrize(
    ("family", "loss"), [("gamma", "crps"), ("t", "log"), ("log-normal", "crps"), ("truncated-logistic", "log")]
)
def test_any_family_is_boosted_about_as_well_as_emos_fits_it(family, loss):
    forecast, truth = samples.ensemble(runs=150, points=12, quantity="wind")
    methods = (ppframe.create(name, distribution=family, loss=loss) for name in ("boosting", "emos"))
    chains = {method.name: ppframe.Pipeline([method]) for method in methods}
    scores = {
        stage.name: stage.score for stage in ppframe.backtest(chains, forecast, truth, test_from="2024-04-20").stages
    }
    assert scores["boosting"] < 1.08 * scores["emos"]


def test_stored_trees_sum_to_lightgbms_prediction():
    x = np.random.default_rng(0).standard_normal((500, 4)).astype(np.float32)
    booster = lightgbm.train({"verbosity": -1, "num_threads": 1}, lightgbm.Dataset(x, x[:, 0] * x[:, 1]), 12)
    twice = trees.Trees.from_lightgbm([booster.model_to_string()] * 2)
    np.testing.assert_allclose(twice.predict(x), 2 * booster.predict(x), atol=1e-9)


def test_the_elastic_net_is_scikit_learns():
    x = np.c_[np.ones(200), np.random.default_rng(0).standard_normal((200, 6))]
    y, line = x @ [1, 2, 0, 0.1, -1, 0, 0] + stats.norm.rvs(size=200, random_state=1), np.zeros(7)
    linear._descend(x.T @ x / 200, x.T @ y / 200, 0.15, 0.05, line)
    theirs = ElasticNet(alpha=0.2, l1_ratio=0.75, tol=1e-10).fit(x[:, 1:], y)
    np.testing.assert_allclose(line, [theirs.intercept_, *theirs.coef_], atol=1e-4)


APPLY_WITHOUT_THEM = """
import sys
sys.modules.update(sklearn=None, lightgbm=None)
from ppframe.cli.main import main
for name in ("boosting", "forest", "network"):
    assert not main(f"{name} apply --forecast f.nc --model {name}.nc --predictors p.nc --output {name}-out.nc".split())
assert main("forest fit --forecast f.nc --truth t.nc --output no.nc".split())
"""


@pytest.mark.thorough
def test_models_apply_without_their_libraries_and_name_what_matters(cli):
    ppframe.save(FORECAST[:150], "f.nc"), ppframe.save(TRUTH, "t.nc"), ppframe.save(PREDICTORS["bent"], "p.nc")
    for name in ("boosting", "forest", "network"):
        method = ppframe.create(name, **QUICK[name])
        ppframe.save(method.fit(FORECAST[:150], TRUTH, predictors=ppframe.load_predictors("p.nc")), f"{name}.nc")
    assert "main features    a predictor" in cli("describe forest.nc")[1]
    done = subprocess.run([sys.executable, "-c", APPLY_WITHOUT_THEM], capture_output=True, text=True)
    assert done.returncode == 0 and "pip install 'ppframe[forest]'" in done.stderr, done.stderr
    assert mean_crps(ppframe.load("forest-out.nc"), TRUTH) < mean_crps(FORECAST[:150], TRUTH)
    assert "not given: a predictor" in cli("forest apply --forecast f.nc --model forest.nc --output o.nc")[2]


@pytest.mark.parametrize("error", ["OSError", "ImportError"])
@pytest.mark.parametrize("method", ["auto", "boosting"])
def test_a_missing_openmp_is_named_before_anything_is_fitted(method, error, tmp_path, monkeypatch):
    (tmp_path / "lightgbm.py").write_text(f"raise {error}('libgomp.so.1: cannot open shared object file')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "lightgbm")
    monkeypatch.setattr(type(ppframe.create("emos")), "estimate", None)
    with pytest.raises(InputError, match=r"needs lightgbm, which is installed but cannot be loaded .* OpenMP library"):
        ppframe.create(method).fit(FORECAST[:60], TRUTH)


def test_damaged_trees_are_refused():
    forest = ppframe.create("forest", trees=2)
    model = forest.fit(FORECAST[:60], TRUTH)
    model.fits.coefficients["splits"][0, 0][0, 1] = 0
    with pytest.raises(InputError, match="damaged"):
        forest.apply(FORECAST[60], model)


def test_emos_regresses_on_predictors_and_takes_a_gap_for_the_mean():
    emos, predictors = (
        ppframe.create("emos", pooling="global"),
        {"size": field(FORECAST, np.abs(PREDICTORS["bent"].data))},
    )
    model = emos.fit(FORECAST, TRUTH, predictors=predictors)
    assert model.coefficients["b_predictor"].item() == pytest.approx(2, abs=0.1)
    results = []
    for value in (np.nan, predictors["size"].data.mean()):
        results.append(
            filled(emos.apply(FORECAST[-1], model, predictors={"size": field(FORECAST, np.full((RUNS, SITES), value))}))
        )
    np.testing.assert_allclose(*results, atol=1e-3)


@pytest.mark.parametrize("pooling", ["local", "shrunk"])
@pytest.mark.parametrize("runs", [10, 30])
def test_parameter_uncertainty_makes_emos_cover_for_no_worse_a_crps(runs, pooling):
    (forecast, truth), random = samples.ensemble(runs=runs + 20, points=600), np.random.default_rng(2)
    members = forecast.data.reshape(runs + 20, 10, 600)
    scale = np.sqrt(0.5 + members.var(axis=1, ddof=1))
    truth.data = np.float32(
        members.mean(axis=1)
        + (pooling == "local") * random.standard_normal(600)
        + scale * random.standard_normal(scale.shape)
    )
    found = []
    for allowed in (False, True):
        emos = ppframe.create("emos", pooling=pooling, parameter_uncertainty=allowed)
        location, scale = np.moveaxis(
            filled(emos.apply(forecast[runs:], emos.fit(forecast[:runs], truth))).reshape(20, 2, 600), 1, 0
        )
        found.append(
            (
                np.mean(np.abs(truth.data[runs:] - location) < 1.645 * scale),
                normal_crps(location, scale, truth.data[runs:]).mean(),
            )
        )
    assert 0.88 <= found[1][0] <= 0.92 and found[1][1] <= 1.001 * found[0][1], found


def test_lead_0_is_not_forecast_from_its_own_truth_and_live_use_agrees():
    forecast, truth = samples.ensemble(runs=60, leads=(0, 24), points=8)
    boosting, other = ppframe.create("boosting", rounds=0), truth.copy()
    other.data[55] += 5
    chain = ppframe.Pipeline([boosting])
    first, second = (
        filled(ppframe.backtest(chain, forecast, each, test_from="2024-02-20").forecast) for each in (truth, other)
    )
    np.testing.assert_array_equal(first[5, 0], second[5, 0])
    model = boosting.update(boosting.fit(forecast, truth, now="2024-02-20"), forecast[48:], truth, now="2024-02-25")
    np.testing.assert_allclose(filled(boosting.apply(forecast[55], model)), first[5], atol=1e-4)


@pytest.mark.parametrize(("name", "options"), [("emos", {}), ("boosting", {"rounds": 0, "without": ["recent"]})])
def test_a_predictor_that_is_missing_or_wild_is_flagged_and_one_without_its_times_refused(name, options):
    method = ppframe.create(name, **options)
    model, spoilt = method.fit(FORECAST, TRUTH, predictors=PREDICTORS), PREDICTORS["bent"].copy()
    spoilt.data[-1, :3] = np.nan, 999, 0
    status = status_of(method.apply(FORECAST[-1], model, predictors=PREDICTORS | {"bent": spoilt})).ravel()
    np.testing.assert_array_equal(status[:3], [ppframe.Status.EXTRAPOLATED, ppframe.Status.EXTRAPOLATED, 0])
    with pytest.raises(InputError, match="'bent' has no times"):
        method.apply(FORECAST[-2:], model, predictors=PREDICTORS | {"bent": static(TRUTH, np.zeros(SITES))})


def test_a_predictor_that_is_the_truth_is_named(caplog):
    ppframe.create("boosting", rounds=0).fit(FORECAST, TRUTH, predictors={"t2m": field(FORECAST, TRUTH.data - 273.15)})
    assert "the predictor t2m all but equals the truth" in caplog.text
