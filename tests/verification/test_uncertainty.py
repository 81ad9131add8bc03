"""Each site is one experiment, so a single verification by site repeats it hundreds of times."""

import numpy as np
import pytest
from scipy import signal, stats

from ppframe.verification import verify
from scored import daily

TRIALS = 400


def persistent(seed, runs, correlation, trials=TRIALS):
    """Standard normal errors as (run, lead, 1, site): AR(1) from run to run, and the same at all three leads."""
    noise = np.random.default_rng(seed).normal(size=(runs + 50, 1, 1, trials))
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise, axis=0)[50:].repeat(3, axis=1)


def compared(scorer, first, second, **settings):
    forecast, truth = daily(first, 0 * first[:, :, 0])
    result = verify(scorer, forecast, truth, reference=forecast.copy(second), by="site", intervals=True, **settings)
    return result.by_group["forecast"]


def rejections(found):
    outside = (found["skill_low"] > 0) | (found["skill_high"] < 0)
    return [np.mean(each) for each in (found["p_diebold_mariano"] < 0.05, found["p_permutation"] < 0.05, outside)]


@pytest.mark.parametrize(("scorer", "runs", "correlation"), [("mae", 40, 0), ("mae", 60, 0.5), ("rmse", 200, 0.8)])
def test_equal_forecasts_are_told_apart_at_about_the_nominal_rate(scorer, runs, correlation):
    # An offset makes the scores as persistent as the errors.
    first, second = (3 + persistent(seed, runs, correlation) for seed in (0, 1))
    assert rejections(compared(scorer, first, second)) == pytest.approx([0.05] * 3, abs=0.035)


def test_ignoring_persistence_would_reject_far_too_often():
    first, second = (3 + persistent(seed, 100, 0.8, 100) for seed in (0, 1))
    assert min(rejections(compared("mae", first, second, block_length=1))) > 0.35


def test_a_real_gain_is_found_and_the_interval_holds_the_true_score():
    found = compared("mae", 3 + persistent(0, 150, 0.5, 200), 3.8 + persistent(1, 150, 0.5, 200))
    assert min(rejections(found)) > 0.85
    truth = stats.foldnorm.mean(3)
    assert np.mean((found["mae_low"] < truth) & (truth < found["mae_high"])) == pytest.approx(0.95, abs=0.035)


def test_a_huge_gain_is_found_however_persistent_the_errors():
    found = compared("mae", 3 + persistent(0, 50, 0.9, 50), 30 + persistent(1, 50, 0.9, 50))
    assert rejections(found) == [1, 1, 1]


def test_with_single_runs_the_tests_are_the_classical_ones():
    first, second = (np.abs(persistent(seed, 12, 0, 5)) for seed in (2, 3))
    found, x, y = compared("mae", first, second, block_length=1), first[:, 0, 0], second[:, 0, 0]
    np.testing.assert_allclose(found["p_diebold_mariano"], stats.ttest_rel(x, y).pvalue, rtol=1e-4)
    exact = stats.permutation_test((x - y,), np.mean, permutation_type="samples").pvalue
    np.testing.assert_allclose(found["p_permutation"], exact, atol=0.035)


def test_the_seed_alone_decides_the_resamples():
    errors = [persistent(seed, 30, 0, 2) for seed in (0, 1)]
    first, again, other = (compared("rmse", *errors, seed=seed)["skill_low"].tolist() for seed in (0, 0, 1))
    assert first == again != other


def test_a_forecast_does_not_differ_from_itself():
    found = compared("rmse", *[persistent(0, 30, 0.5, 1)] * 2)
    assert [found[name].item() for name in ("skill_low", "skill_high", "p_diebold_mariano", "p_permutation")] == [
        0,
        0,
        1,
        1,
    ]


@pytest.mark.parametrize(("runs", "lead", "block"), [(4, 12, 0), (5, 12, 1), (14, 72, 0), (15, 72, 3)])
def test_a_block_is_as_long_as_the_runs_overlap_and_five_are_needed(runs, lead, block):
    errors = persistent(0, runs, 0, 1)[:, :1]
    result = verify("rmse", *daily(errors, 0 * errors[:, :, 0], leads=[lead]), intervals=True)
    assert (result.block_length, "Too few runs" in str(result)) == (block, block == 0)
    assert np.isnan(result.overall["forecast"]["rmse_low"]) == (block == 0)
