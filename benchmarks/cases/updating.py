"""One live update by RAFT, beside the application of EMOS that made the forecast."""

import numpy as np

import ppframe
from harness import Row, require, timed
from ppframe import samples


def raft_update():
    history, truth = samples.ensemble(runs=21, leads=range(1, 49), points=10_000, members=12)
    today, emos, raft = history[-1], ppframe.create("emos", pooling="global"), ppframe.create("raft")
    calibration = emos.fit(history[:3], truth)
    model = raft.fit(emos.apply(history[:-2], calibration), truth)
    issued, emos_seconds = timed(lambda: emos.apply(today, calibration), 10)
    updated, seconds = timed(lambda: raft.adjust(issued, model, truth, now="2024-01-21T12:00"), 10)
    require(not np.array_equal(updated.data, issued.data), "nothing was updated")
    yield Row("RAFT update, 10,000 sites × 48 leads", seconds, "Applying EMOS to them", emos_seconds, 0.5)


CASES = (raft_update,)
