import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import isotonic_regression

import ppframe
from helpers import filled, status_of
from ppframe import Status, samples
from ppframe_plugins.isotonic.steps import fit_steps, quantiles

LEVELS = np.arange(1, 100) / 100


def plain_quantiles(x, y, at):
    """SciPy's regression at each threshold, inverted at each mean of the training."""
    means, group, counts = np.unique(x, return_inverse=True, return_counts=True)
    thresholds = np.unique(y)
    shares = (np.bincount(group, y <= threshold) / counts for threshold in thresholds)
    cdf = np.array([isotonic_regression(each, weights=counts, increasing=False).x for each in shares])
    return np.array([np.interp(at, means, thresholds[(cdf >= level - 1e-9).argmax(axis=0)]) for level in LEVELS])


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(0, 8)), min_size=1, max_size=40))
def test_it_is_scipys_regression_at_every_threshold(pairs):
    (x, y), at = np.array(pairs, float).T, np.arange(-1, 14, 0.25)
    steps, ends = fit_steps(x[None].copy(), y[None].copy())
    found = quantiles(steps, np.zeros(len(at), int), np.full(len(at), ends[0]), at, LEVELS)
    np.testing.assert_allclose(found, plain_quantiles(x, y, at), atol=1e-9)


def test_each_point_has_a_model_of_its_own_size_and_a_new_extreme_is_flagged(tmp_path):
    forecast, truth = samples.ensemble(runs=80, points=3, quantity="rain")
    truth.data[:30, 1] = np.nan
    isotonic = ppframe.create("isotonic")
    ppframe.save(isotonic.fit(forecast, truth), tmp_path / "model.nc")
    model = ppframe.load_model(tmp_path / "model.nc")
    assert len({len(each) for each in model.fits.coefficients["steps"][0, :3]}) == 3
    today = forecast[-5:].copy()
    today.data[-1] += 100
    result, mean = isotonic.apply(today, model), forecast.data.mean(axis=-2, dtype=float).reshape(80, 3)
    at = today.data.mean(axis=-2, dtype=float).reshape(5, 3)[:, 1]
    expected = plain_quantiles(mean[30:, 1], truth.data[30:, 1], at)
    issued = filled(result).reshape(5, 99, 3)[..., 1].T
    np.testing.assert_allclose(issued[:, :-1], expected[:, :-1], atol=1e-2)
    np.testing.assert_allclose(issued[49, -1], at[-1], rtol=0.05)  # the raw forecast takes over
    np.testing.assert_array_equal(status_of(result).reshape(5, 3)[:, 1], [0, 0, 0, 0, Status.EXTRAPOLATED])
