"""What a second core adds."""

import dask

import ppframe
from harness import Row, once, require_close
from ppframe import samples


def two_cores():
    forecast, truth = samples.ensemble(runs=30, points=(400, 400), members=12)

    def fit(threads):
        with dask.config.set(num_workers=threads):
            return once(lambda: ppframe.create("emos", pooling="local").fit(forecast, truth).coefficients["a"])

    # In turns, so that a busy spell on the machine falls on both.
    ones, twos = zip(*((fit(1), fit(2)) for _ in range(5)), strict=True)
    require_close(ones[0][0], twos[0][0], "the coefficients", rtol=0)
    one, two = (min(seconds for _, seconds in runs) for runs in (ones, twos))
    yield Row("Local EMOS fit on two threads, 400 × 400 × 12 × 30", two, "On one", one)


CASES = (two_cores,)
