import numpy as np
import pytest
from scipy import optimize, stats

import ppframe
from helpers import filled, mean_crps, status_of
from ppframe import InputError, samples
from ppframe_plugins.blend.weights import best_weights

FORECAST, TRUTH = samples.ensemble(runs=60, points=8)
CHAINS = [{"method": "emos", "pooling": "global"}, ["bias-correction", {"method": "emos", "pooling": "local"}]]


@pytest.mark.parametrize("pool", [False, True])
def test_the_weights_have_the_least_crps(pool):
    first, second, noise = np.random.default_rng(0).standard_normal((3, 500))
    truth, spread = first + 0.6 * second + 0.3 * noise, stats.norm.ppf(np.arange(0.025, 1, 0.05))[:, None]
    quantiles = np.stack([first + 0.7 * spread, 0.6 * second + spread])

    def crps(w):
        x = np.concatenate(quantiles) if pool else w * quantiles[0] + (1 - w) * quantiles[1]
        p = np.repeat([w, 1 - w], 20) / 20 if pool else np.full(20, 0.05)
        return np.mean(p @ np.abs(x - truth) - np.einsum("a,b,abn->n", p, p, np.abs(x - x[:, None])) / 2)

    best = optimize.minimize_scalar(crps, bounds=(0, 1)).x
    np.testing.assert_allclose(
        best_weights(quantiles[..., None], truth[:, None], for_pool=pool)[:, 0], [best, 1 - best], atol=0.01
    )


def test_one_storm_does_not_decide_the_weights_of_a_short_record():
    truth, spread = np.append(np.ones(19), 100), stats.norm.ppf(np.arange(0.025, 1, 0.05))[:, None]
    usually_right, right_once = np.append(np.ones(19), 50), np.append(np.full(19, 2), 100)
    quantiles = np.stack([each * (1 + 0.1 * spread) for each in (usually_right, right_once)])
    assert best_weights(quantiles[..., None], truth[:, None], for_pool=False)[0, 0] > 0.8


@pytest.mark.parametrize(
    ("points", "pool_leads", "expected"), [(300, "all", [0.08]), (4, 0, [0.08] * 3), (300, 0, [0.2, 0.2, 0.08])]
)
def test_a_learner_is_fitted_once_if_it_hands_on_its_folds_and_else_tried_quickly(
    points, pool_leads, expected, monkeypatch
):
    boosting, rates = type(ppframe.create("boosting")), []
    learn = boosting.learn
    monkeypatch.setattr(boosting, "learn", lambda self, table: rates.append(self.learning_rate) or learn(self, table))
    # With a running state, it would be fitted once more, for places without observations.
    learner = {"method": "boosting", "rounds": 0, "pool_leads": pool_leads, "without": ["recent"]}
    blend = ppframe.create("blend", chains=[[], learner], folds=2)
    blend.fit(*samples.ensemble(runs=40, points=points))
    assert rates == expected


@pytest.mark.parametrize("combine", ["quantiles", "pool"])
def test_a_stored_blend_combines_what_its_chains_give_alone(combine, tmp_path):
    blend = ppframe.create("blend", chains=CHAINS, combine=combine)
    ppframe.save(blend.fit(FORECAST[:-1], TRUTH), tmp_path / "model.nc")
    model, today = ppframe.load_model(tmp_path / "model.nc"), FORECAST[-1]
    alone = [ppframe.Pipeline([ppframe.create("emos", pooling="global")])]
    alone.append(ppframe.Pipeline([ppframe.create("bias-correction"), ppframe.create("emos", pooling="local")]))
    laws = [stats.norm(*filled(each.apply(today, each.fit(FORECAST[:-1], TRUTH))).reshape(2, 8)) for each in alone]
    weights, levels = model.fits.coefficients["weight"].ravel(), np.arange(1, 100)[:, None] / 100
    found = filled(blend.apply(today, model)).reshape(99, 8)
    if combine == "pool":
        np.testing.assert_allclose(np.tensordot(weights, [law.cdf(found) for law in laws], 1) - levels, 0, atol=2e-3)
    else:
        np.testing.assert_allclose(found, np.tensordot(weights, [law.ppf(levels) for law in laws], 1), atol=1e-3)


def test_a_chain_that_only_looks_good_in_sample_gets_little_weight():
    forecast, truth = samples.ensemble(runs=45, points=60)
    chains = [{"method": "emos", "pooling": "local", "predictor": "members"}, "emos"]
    greedy, plain = (
        ppframe.create("emos", **options) for options in ({"pooling": "local", "predictor": "members"}, {})
    )
    in_sample = [mean_crps(each.apply(forecast, each.fit(forecast, truth)), truth) for each in (greedy, plain)]
    assert in_sample[0] < in_sample[1]
    assert ppframe.create("blend", chains=chains).fit(forecast, truth).fits.coefficients["weight"][0].item() < 0.3


@pytest.mark.parametrize(
    ("chains", "said"),
    [(["emos"], "at least two"), (["emos", "emso"], "chain 2: .*emos"), (["emos", "ecc"], "ecc is not a calibrator")],
)
def test_chains_that_cannot_be_blended_are_refused_at_once(chains, said):
    with pytest.raises(InputError, match=said):
        ppframe.create("blend", chains=chains)


def test_a_site_that_its_main_chain_lacks_is_flagged():
    blend = ppframe.create("blend", chains=[[], {"method": "emos", "pooling": "local"}])
    status = status_of(blend.apply(FORECAST[-1], blend.fit(FORECAST[..., 1:], TRUTH)))
    np.testing.assert_array_equal(status.ravel()[:2], [ppframe.Status.POOLED_FIT, 0])


def test_a_chain_that_no_fold_can_train_gets_an_equal_share_and_a_warning(caplog):
    blend = ppframe.create("blend", chains=[[], {"method": "emos", "min_runs": 11}])
    model = blend.fit(*samples.ensemble(runs=11, points=1))
    np.testing.assert_allclose(model.fits.coefficients["weight"].ravel(), 0.5)
    assert "too short to try emos out of fold" in caplog.text


def test_a_site_that_one_chain_lacks_is_not_called_missing(caplog):
    forecast, truth = samples.ensemble(runs=40, points=3)
    truth.data[..., 0] = np.nan
    blend = ppframe.create("blend", chains=[[], {"method": "emos", "pooling": "local"}])
    assert np.isfinite(blend.apply(forecast[-1], blend.fit(forecast, truth)).data).all()
    assert "they are left to the other chains" in caplog.text


def test_runs_without_a_truth_yet_do_not_move_the_folds():
    blend = ppframe.create("blend")
    whole, cut = (
        blend.fit(each, TRUTH, now="2024-02-01").fits.coefficients["weight"] for each in (FORECAST, FORECAST[:31])
    )
    np.testing.assert_allclose(whole, cut, atol=1e-6)


def test_few_cases_are_tried_with_nearly_all_of_the_others(caplog):
    model = ppframe.create("blend", folds=2).fit(*samples.ensemble(runs=14, points=1))
    raw, emos = model.fits.coefficients["chain_crps"].ravel()
    assert emos < raw and "too short" not in caplog.text
