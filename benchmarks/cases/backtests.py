"""A rolling backtest with the default pooling, beside the same with local fits."""

import ppframe
from harness import measured, require, timed
from ppframe import samples


def rolling():
    for points, leads in ((10, range(3, 49, 3)), (100, (6, 12, 18, 24))):
        forecast, truth = samples.ensemble(runs=200, leads=leads, points=points, members=12)

        def backtest(pooling, forecast=forecast, truth=truth):
            chain = ppframe.Pipeline([ppframe.create("emos", pooling=pooling, training={"size": 40})])
            return ppframe.backtest(chain, forecast, truth, test_from="2024-03-01").stages[-1].score

        case = f"Rolling backtest, default pooling, {points} sites × {len(leads)} leads × 140 windows"
        ours, (local, seconds) = measured(case, lambda: backtest("shrunk"), 2), timed(lambda: backtest("local"), 2)
        require(ours.result < 1.01 * local, "shrunk fits score worse than local ones")
        yield ours.beside("Local pooling", seconds)


CASES = (rolling,)
