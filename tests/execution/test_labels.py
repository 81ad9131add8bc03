from collections import Counter

import dask.array as da
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from ppframe.execution.labels import position, tally

LABELS = arrays(float, array_shapes(min_dims=3, max_dims=3), elements=st.sampled_from([-2, 0, 1, 7.5, np.nan, np.inf]))


@given(LABELS, st.integers(1, 4), st.integers(1, 4))
def test_a_tally_is_that_of_a_counter_in_any_chunks(labels, chunk, most):
    counted = sorted(Counter(labels[np.isfinite(labels)].tolist()).items())
    for array in (labels, da.from_array(labels, chunk)):
        assert list(zip(*tally(array, most), strict=True)) == counted[: most + 1]


@given(LABELS, st.sets(st.sampled_from([-2.0, 0.5, 1.0, 7.5])).map(sorted))
def test_positions_are_those_in_a_list(labels, known):
    expected = [known.index(label) if label in known else -1 for label in labels.flat]
    for array in (labels, da.from_array(labels, 2)):
        assert np.asarray(position(np.array(known), array)).ravel().tolist() == expected
