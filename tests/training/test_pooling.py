import numpy as np
import pytest

import ppframe
from helpers import Shift, filled, static, status_of
from ppframe import InputError, Pipeline, Status, backtest, samples

shrunk = ppframe.create("emos")


def test_groups_share_a_fit_and_a_new_label_gets_the_pooled_one(tmp_path):
    forecast, truth = samples.ensemble(points=6)
    method, errors = Shift(pooling="groups"), filled(forecast).mean(axis=1) - filled(truth)
    model = method.fit(forecast[..., :5], truth, extras={"groups": static(truth, [7, 1, 7, 1, np.nan, 1])})
    ppframe.save(model, tmp_path / "model.nc")
    labels = {"groups": static(truth, [7, 1, 7, 3, np.nan, 1])}
    result = method.apply(forecast, ppframe.load_model(tmp_path / "model.nc"), extras=labels)
    seven, one, every = errors[:, [0, 2]].mean(), errors[:, [1, 3]].mean(), errors[:, :5].mean()
    np.testing.assert_allclose(
        (filled(forecast) - filled(result))[0, 0], [seven, one, seven, every, every, one], atol=1e-4
    )
    assert status_of(result)[0].tolist() == [0, 0, 0, Status.POOLED_FIT, Status.POOLED_FIT, 0]


def test_labels_must_be_whole_numbers_that_do_not_change():
    forecast, truth = samples.ensemble()
    for labels, message in ((static(truth, np.arange(5) / 3), "whole numbers"), (truth, "the same at all times")):
        with pytest.raises(InputError, match=message):
            Shift(pooling="groups").fit(forecast, truth, extras={"groups": labels})


def test_an_unseen_or_thinly_observed_site_gets_the_pooled_fit():
    forecast, truth = samples.ensemble(points=8)
    truth.data[2:, 6] = np.nan
    result = shrunk.apply(forecast, shrunk.fit(forecast[..., :7], truth))
    pooled = ppframe.create("emos", pooling="global")
    np.testing.assert_array_equal(
        filled(result)[..., 6:], filled(pooled.apply(forecast, pooled.fit(forecast[..., :7], truth)))[..., 6:]
    )
    assert (status_of(result) == [0] * 6 + [Status.POOLED_FIT] * 2).all()
    assert (status_of(shrunk.apply(forecast[..., 7:], shrunk.fit(forecast[..., :7], truth))) == Status.POOLED_FIT).all()


def test_for_one_point_shrinking_is_the_local_fit():
    forecast, truth = samples.ensemble(points=1)
    local = ppframe.create("emos", pooling="local")
    result = shrunk.apply(forecast, shrunk.fit(forecast, truth))
    np.testing.assert_allclose(filled(result), filled(local.apply(forecast, local.fit(forecast, truth))), rtol=1e-6)
    assert not status_of(result).any()


@pytest.mark.parametrize("runs", [10, 25, 100])
@pytest.mark.parametrize("points_differ", [True, False])
def test_shrinking_is_as_good_as_the_better_of_global_and_local(runs, points_differ):
    forecast, truth = samples.ensemble(runs=runs + 100, points=100)
    if not points_differ:
        random = np.random.default_rng(0)
        truth.data = filled(forecast).mean(axis=1) + 2 * filled(forecast).std(axis=1) * random.standard_normal(
            truth.shape
        )
    start = np.datetime64("2024-01-01") + runs
    scores = {
        pooling: backtest(Pipeline([ppframe.create("emos", pooling=pooling)]), forecast, truth, test_from=start)
        .stages[1]
        .score
        for pooling in ("global", "local", "shrunk")
    }
    assert scores["shrunk"] < 1.005 * min(scores["global"], scores["local"])


@pytest.mark.parametrize("scale_link", ["quadratic", "log"])
def test_with_much_data_each_point_gets_its_own_slope_and_spread(scale_link):
    forecast, truth = samples.ensemble(runs=2000, points=6)
    slope, spread = np.linspace(0.6, 1.2, 6), np.geomspace(0.5, 2, 6)
    centre = 280 + slope * (filled(forecast).mean(axis=1) - 280)
    truth.data = centre + spread * np.random.default_rng(0).standard_normal(truth.shape)
    model = ppframe.create("emos", scale_link=scale_link).fit(forecast, truth)
    np.testing.assert_allclose(model.coefficients["b"][0], slope, atol=0.03)
    np.testing.assert_allclose(filled(shrunk.apply(forecast, model))[:, 1].mean(axis=0), spread, rtol=0.07)


def test_neighbouring_leads_and_run_hours_can_be_pooled():
    forecast, truth = samples.ensemble(leads=(1, 2, 3, 4), run_hours=(0, 12), points=1)
    errors = (filled(forecast).mean(axis=2).ravel() - filled(truth).ravel()).reshape(40, 2, 4)
    by_lead = Shift(pool_leads=1).fit(forecast, truth).coefficients["bias"].reshape(2, 4)
    np.testing.assert_allclose(
        by_lead[1], [errors[:, 1, max(lead - 1, 0) : lead + 2].mean() for lead in range(4)], atol=1e-5
    )
    by_hour = Shift(pool_run_hours=True).fit(forecast, truth)
    np.testing.assert_allclose(by_hour.coefficients["bias"].reshape(2, 4)[0], errors.mean(axis=(0, 1)), atol=1e-5)
    other_hour, _ = samples.ensemble(leads=(1, 2, 3, 4), run_hours=[6], points=1)
    assert not status_of(Shift().apply(other_hour, by_hour)).any()


def test_a_large_pooled_fit_draws_the_same_pairs_however_the_points_are_laid_out():
    class Counting(Shift):
        def estimate(self, pairs):
            return {**super().estimate(pairs), "count": np.array([float(len(pairs.truth))])}

    forecast, truth = samples.ensemble(runs=20, points=500)
    method = Counting(pooling="global", max_pairs=2000)
    drawn, reversed_ = (method.fit(each, truth).coefficients for each in (forecast, forecast[::-1, :, ::-1]))
    assert drawn["count"] == reversed_["count"] == pytest.approx(2000, abs=150)
    assert drawn["bias"] == pytest.approx(reversed_["bias"], rel=1e-12)
    whole = Counting(pooling="global").fit(forecast, truth).coefficients
    assert whole["count"] == 10_000
    assert drawn["bias"] == pytest.approx(whole["bias"], abs=0.1)


def test_labels_of_groups_hold_at_all_times_whichever_they_bear():
    forecast, truth = samples.ensemble(points=4)
    dated, method = {"groups": truth[0].copy(np.array([0.0, 0, 1, 1]))}, Shift(pooling="groups")
    model = method.fit(forecast, truth, extras=dated)
    expected = method.apply(forecast[-1], model, extras={"groups": static(truth, [0, 0, 1, 1])})
    assert method.apply(forecast[-1], model, extras=dated) == expected
