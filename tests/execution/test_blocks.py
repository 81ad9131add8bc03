import threading

import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ppframe.execution.blocks import is_lazy, map_blocks, run_blocks, take


@given(st.integers(1, 7), st.integers(1, 9), st.integers(1, 300), st.none() | st.integers(1, 5))
def test_blocks_give_what_the_whole_gives(times, points, block_size, chunk):
    random = np.random.default_rng(0)
    field, by_time, by_point = (random.random(shape) for shape in ((times, 3, points), (times, 1, 1), (1, 1, points)))

    def function(block):
        total = block["field"].sum(axis=1, keepdims=True) + block["by time"] * block["by point"]
        return {"total": total, "large": block["field"] > 0.5}

    arrays = {"field": field, "by time": by_time, "by point": by_point}
    with dask.config.set({"ppframe.block-size": block_size}):
        results = map_blocks(function, {**arrays, "field": da.from_array(field, chunk) if chunk else field})
    assert is_lazy(results["total"]) == bool(chunk)
    np.testing.assert_array_equal(results["total"], function(arrays)["total"].astype(np.float32))
    np.testing.assert_array_equal(results["large"], field > 0.5)


def test_blocks_run_side_by_side():
    meeting = threading.Barrier(2, timeout=60)
    with dask.config.set(num_workers=2):
        assert sorted(run_blocks(lambda block: meeting.wait(), [0, 1])) == [0, 1]


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_take_marks_what_is_absent(wrap):
    np.testing.assert_array_equal(take(wrap(np.array([[1.0, 2.0]])), np.array([1, -1, 0]), 1), [[2, np.nan, 1]])


@pytest.mark.parametrize("chunks", [-1, (1, 2, 30)])
def test_a_sample_of_a_lazy_array_is_that_of_the_same_in_memory(chunks):
    values, index = np.arange(600, dtype=np.float32).reshape(3, 2, 100), np.array([70, -1, 3])
    expected = np.stack([values[..., 70], np.full((3, 2), np.nan), values[..., 3]], axis=-1)
    np.testing.assert_array_equal(take(da.from_array(values, chunks), index, 2), expected)
