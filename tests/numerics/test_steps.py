import numpy as np
import pytest
from scipy import signal

from ppframe.numerics.steps import find_step


def persistent(correlation, shape, seed=0):
    """AR(1) series of variance 1, along the last axis."""
    noise = np.random.default_rng(seed).normal(size=(*shape[:-1], shape[-1] + 50))
    return signal.lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], noise)[..., 50:]


def test_the_step_is_that_of_least_squares_whatever_the_order_and_the_gaps():
    days = np.datetime64("2024-01-01") + np.arange(200)
    values = persistent(0.4, (200,)) - 2 * (np.arange(200) >= 140)
    values[::9] = np.nan
    kept = values[~np.isnan(values)]
    split = min(range(3, len(kept) - 2), key=lambda k: kept[:k].var() * k + kept[k:].var() * (len(kept) - k))
    shuffled = np.random.default_rng(0).permutation(200)

    step = find_step(values[shuffled], days[shuffled])

    assert step.time == days[~np.isnan(values)][split]
    assert abs(step.time - days[140]) <= np.timedelta64(3, "D")
    assert step.size == pytest.approx(kept[split:].mean() - kept[:split].mean())
    assert step.p_value < 1e-4


@pytest.mark.parametrize(("days", "correlation"), [(30, 0), (60, 0.5), (200, 0), (200, 0.8), (1000, 0.6)])
def test_persistence_is_not_taken_for_a_step(days, correlation):
    p_values = np.array([find_step(each, np.arange(days)).p_value for each in persistent(correlation, (500, days))])
    assert np.mean(p_values < 0.05) <= 0.06
    assert np.mean(p_values < 0.01) <= 0.02


def test_a_slow_drift_under_noise_is_seldom_taken_for_a_step():
    series = persistent(0, (300, 700)) + 0.5 * persistent(0.9, (300, 700), seed=1)
    assert np.mean([find_step(each, np.arange(700)).p_value < 0.01 for each in series]) <= 0.03


def test_short_constant_and_noiseless_series():
    assert find_step(np.arange(10.0), np.arange(10)) is None
    assert find_step(np.full(40, np.nan), np.arange(40)) is None
    assert find_step(np.full(40, 0.1), np.arange(40))[1:] == (0, 1)
    assert find_step(np.repeat([0.0, 2.0], 20), np.arange(40)) == (20, 2, 0)
