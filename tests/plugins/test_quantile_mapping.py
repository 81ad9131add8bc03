import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from iris.coords import AuxCoord

import ppframe
from helpers import filled, status_of
from ppframe import InputError, Status, samples

LEVELS = [1, 3, *range(5, 100, 5), 97, 99]


def mapped(forecast, truth, today=None, **options):
    method = ppframe.create("quantile-mapping", **options)
    return filled(method.apply(forecast if today is None else today, method.fit(forecast, truth)))


def plain(values, source, target):
    return values + np.interp(values, source, target - source)


def test_it_interpolates_between_percentiles_and_keeps_the_correction_beyond():
    forecast, truth = samples.ensemble(runs=200, points=2)
    today = forecast.copy(281 + 3 * (forecast.data - 281))
    knots = (np.percentile(filled(each)[..., 1], LEVELS) for each in (forecast, truth))
    np.testing.assert_allclose(mapped(forecast, truth, today)[..., 1], plain(filled(today)[..., 1], *knots), atol=1e-4)


def test_padding_pools_the_cells_around_and_only_those_observed():
    forecast, truth = samples.ensemble(runs=60, points=(4, 5))
    truth.data[:, 1, 1] = np.nan
    observed = ~np.isnan(truth.data[0, :2, :3])
    knots = (np.percentile(filled(each)[..., :2, :3][..., observed], LEVELS) for each in (forecast, truth))
    result = mapped(forecast, truth, padding=1)
    np.testing.assert_allclose(result[..., 0, 1], plain(filled(forecast)[..., 0, 1], *knots), atol=1e-4)
    assert np.isfinite(result).all()


def test_blocks_average_the_percentiles_of_the_seasons():
    forecast, truth = samples.ensemble(runs=365, points=1)
    season = (truth.coord("time").points / (86_400 * 365.2425) + 1 / 12) % 1 * 4 // 1
    for cube in (forecast, truth):
        cube.data += np.float32(10 * season).reshape(-1, *[1] * (cube.ndim - 1))
    knots = (
        np.mean([np.percentile(filled(each)[season == s], LEVELS) for s in range(4)], axis=0)
        for each in (forecast, truth)
    )
    np.testing.assert_allclose(mapped(forecast, truth, seasons=4), plain(filled(forecast), *knots), atol=1e-4)


def test_each_system_has_its_own_map():
    forecast, truth = samples.ensemble(runs=200, points=1)
    forecast.add_aux_coord(AuxCoord(["A"] * 4 + ["B"] * 6, long_name="system"), 1)
    expected = mapped(forecast, truth)
    forecast.data[:, 4:] += 7
    np.testing.assert_allclose(mapped(forecast, truth), expected, atol=1e-4)


@pytest.mark.parametrize("shift", [-0.5, 0.3], ids=["too dry", "drizzle"])
def test_rain_gets_the_right_share_of_dry_cases(shift):
    forecast, truth = samples.ensemble(runs=2000, points=3, quantity="rain")
    forecast.data = np.maximum(
        forecast.data + shift + (shift > 0) * np.random.default_rng(0).random(forecast.shape) / 10, 0
    )
    result = mapped(forecast, truth)
    np.testing.assert_allclose((result == 0).mean(axis=(0, 1)), (truth.data == 0).mean(axis=0), atol=0.01)
    np.testing.assert_allclose(result.mean(axis=(0, 1)), truth.data.mean(axis=0), rtol=0.1)


@given(st.integers(0, 999), st.sampled_from([0.0, 1e-4, 1.0, 30.0]))
def test_members_keep_their_order_and_rain_stays_bounded(seed, factor):
    today, truth = samples.ensemble(runs=30, points=2, quantity="rain", seed=seed)
    result, raw = mapped(today.copy(today.data * factor), truth, today), filled(today)
    assert (result[:, :, None] <= result[:, None])[raw[:, :, None] < raw[:, None]].all()
    assert ((result >= 0) & (result <= raw + truth.data.max() + 1e-5)).all()


def test_bias_correction_takes_away_the_mean_error_or_scales_to_the_mean():
    forecast, truth = samples.ensemble(quantity="wind")
    additive, multiplicative = (
        ppframe.create("bias-correction"),
        ppframe.create("bias-correction", mode="multiplicative"),
    )
    means = filled(forecast).mean(axis=(0, 1)), filled(truth).mean(axis=0)
    expected = np.maximum(forecast.data - means[0] + means[1], 0), forecast.data * means[1] / means[0]
    for method, values in zip((additive, multiplicative), expected, strict=True):
        np.testing.assert_allclose(filled(method.apply(forecast, method.fit(forecast, truth))), values, atol=1e-5)

    traces = forecast.copy(forecast.data / 1000)
    result = multiplicative.apply(traces, multiplicative.fit(traces, truth))
    np.testing.assert_allclose(filled(result), 10 * traces.data, rtol=1e-6)
    assert (status_of(result) == Status.DEGENERATE_TRAINING).all()
    forecast, truth = samples.ensemble()
    forecast.convert_units("degC")
    with pytest.raises(InputError, match="never negative"):
        multiplicative.fit(forecast, truth)
