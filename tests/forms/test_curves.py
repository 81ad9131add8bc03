"""The curve through percentiles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ppframe.forms import Percentiles

ENDS = st.sampled_from([(-np.inf, np.inf), (0, np.inf), (-1, 2), (-np.inf, -3), (4, 5)])


@given(st.lists(st.integers(0, 100), min_size=3, max_size=7, unique=True), ENDS, st.integers(0, 999))
def test_the_moments_are_those_of_very_many_quantiles(levels, limits, seed):
    form, random = Percentiles(tuple(sorted(map(float, levels)))), np.random.default_rng(seed)
    values = np.sort(random.normal(0, 2, (len(levels), 3)).round(), axis=0)
    values[1, 1], values[:, 2] = np.nan, np.nan
    quantiles = form.quantiles(values, (np.arange(100_000) + 0.5) / 100_000, limits)
    np.testing.assert_allclose(form.moments(values, limits), (quantiles.mean(0), quantiles.var(0)), 2e-3, 1e-4)


def test_a_rare_downpour_counts_in_the_mean():
    values = np.array([[0.0], [0], [10], [100]])
    assert Percentiles((0.0, 99.0, 99.9, 100.0)).mean(values, (0, np.inf)) == pytest.approx([0.1])
