import dask.array as da
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ppframe.training.analogues import VARIANCE_KEPT, leading_patterns


@given(st.integers(2, 12), st.integers(2, 30), st.integers(1, 30))
def test_patterns_are_the_leading_eigenvectors_in_any_chunks(times, points, chunk):
    fields = np.random.default_rng(times * points).normal(size=(times, points)) * np.linspace(1, 5, points)
    variances, vectors = (each[..., ::-1] for each in np.linalg.eigh(np.cov(fields.T)))
    count = np.argmax(np.cumsum(variances) >= VARIANCE_KEPT * variances.sum()) + 1
    for array in (fields, da.from_array(fields, (3, chunk))):
        patterns = np.asarray(leading_patterns(array))
        np.testing.assert_allclose(np.abs(patterns @ vectors[:, :count]), np.eye(count), atol=1e-8)
