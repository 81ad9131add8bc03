import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ppframe.numerics.sorting import sample_quantiles


@given(size=st.integers(1, 300), cases=st.integers(1, 200), missing=st.sampled_from([0, 0.3]))
def test_quantiles_are_numpys(size, cases, missing):
    random, levels = np.random.default_rng(size), np.linspace(0, 1, 41)
    samples = random.normal(size=(size, cases)).round(1)
    samples[1:][random.random((size - 1, cases)) < missing] = np.nan
    found = sample_quantiles(samples, np.repeat(levels[:, None], cases, axis=1))
    np.testing.assert_allclose(found, np.nanquantile(samples, levels, axis=0), atol=1e-6)
