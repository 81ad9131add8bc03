import itertools
import threading
from collections import Counter

import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ppframe
from helpers import Shift
from ppframe import InputError, samples
from ppframe.execution.scratch import Scratch


@pytest.fixture
def counted():
    """A lazy forecast and truth, and how often each of their chunks has been read."""
    reads = Counter()

    def counting(name, cube):
        def read(block, block_id=None):
            reads[name, block_id] += 1
            return block

        lazy = cube.lazy_data().rechunk({0: 8})
        return cube.copy(lazy.map_blocks(read, meta=lazy, name=name))

    forecast, truth = samples.ensemble(runs=24, leads=(6, 12), points=(6, 8))
    with dask.config.set({"ppframe.block-size": 4000, "ppframe.held-in-memory": 0}):
        yield counting("forecast", forecast), counting("truth", truth), reads


def chain_of(**options):
    return ppframe.Pipeline([ppframe.create("emos", **options), ppframe.create("raft"), ppframe.create("ecc")])


@pytest.mark.parametrize(
    "work",
    [
        lambda forecast, truth: ppframe.create("emos").fit(forecast, truth),
        lambda forecast, truth: ppframe.create("quantile-mapping", padding=1).fit(forecast, truth),
        lambda forecast, truth: ppframe.create("reliability").fit(forecast, truth),
        lambda forecast, truth: chain_of().fit(forecast, truth),
        lambda forecast, truth: ppframe.verify("crps", forecast, truth, by="lead", intervals=True),
        lambda forecast, truth: ppframe.backtest(
            chain_of(pooling="local", training={"size": 10}), forecast, truth, test_from="2024-01-23", notice="1h"
        ),
    ],
    ids=["emos", "padding", "reliability", "chain", "score", "backtest"],
)
def test_each_chunk_is_read_once(counted, work):
    forecast, truth, reads = counted
    work(forecast, truth)
    assert len(reads) == 9
    assert set(reads.values()) == {1}


def test_applying_and_reordering_read_the_forecast_once(counted, tmp_path):
    forecast, _, reads = counted
    chain = ppframe.Pipeline([Shift(), ppframe.create("ecc")])
    ppframe.save(chain.apply(forecast, chain.fit(*samples.ensemble(leads=(6, 12), points=(6, 8)))), tmp_path / "out.nc")
    assert list(reads.values()) == [1, 1, 1]


def test_a_rolling_backtest_works_out_each_predictor_once():
    cases = []

    class Counting(Shift):
        def predictors(self, forecast):
            cases.append(forecast.values.shape[1])
            return super().predictors(forecast)

    forecast, truth = samples.ensemble(runs=30, points=7)
    ppframe.backtest(ppframe.Pipeline([Counting(training={"size": 10})]), forecast, truth, test_from="2024-01-12")
    assert sum(cases) == 30 * 7 + 1  # and one made-up case, which shows their shape


def test_the_number_of_workers_limits_the_threads():
    busy, most, lock = set(), [], threading.Lock()

    class Watched(Shift):
        def estimate(self, pairs):
            with lock:
                busy.add(threading.get_ident())
                most.append(len(busy))
            return super().estimate(pairs)

    with dask.config.set(num_workers=1):
        Watched().fit(*samples.ensemble(runs=5, points=600))
    assert len(most) > 1
    assert max(most) == 1


@given(st.tuples(*[st.integers(1, 5)] * 3), st.integers(1, 3), st.randoms())
def test_a_scratch_file_gives_back_what_an_array_would(shape, step, random):
    array, scratch = np.arange(np.prod(shape), dtype=np.float32).reshape(shape), Scratch(shape, np.dtype(np.float32))
    for key in itertools.product(*([slice(start, start + step) for start in range(0, size, step)] for size in shape)):
        scratch[key] = array[key]
    times, points = (np.array(random.choices(range(size), k=3)) for size in shape[::2])
    np.testing.assert_array_equal(scratch[times, :, points], array[times][:, :, points])
    np.testing.assert_array_equal(scratch.lazy((2, -1, 2))[1:, -1, ::2], array[1:, -1, ::2])


def test_a_scratch_folder_that_cannot_be_used_is_named(counted, tmp_path):
    with (
        dask.config.set({"temporary-directory": tmp_path / "no"}),
        pytest.raises(InputError, match=r"scratch file.*/no"),
    ):
        Shift().fit(*counted[:2])
