"""Running and scoring a backtest."""

from datetime import date

import numpy as np
from iris.cube import Cube

from ppframe.backtest import Backtest, Stage
from ppframe.cubes.cases import Cases
from ppframe.cubes.reading import read
from ppframe.cubes.writing import to_cube
from ppframe.engine.chaining import Walk, prepared
from ppframe.engine.cube_calls import Extras, read_extras
from ppframe.engine.scoring import score
from ppframe.errors import InputError
from ppframe.interfaces import Scorer
from ppframe.pipeline import Pipeline


def run_trial(
    chain: Pipeline,
    forecast: Cube,
    truth: Cube,
    test_from: str | date,
    notice: int | None,
    scorer: Scorer,
    extras: Extras,
) -> Backtest:
    raw, observed = read(forecast), read(truth, "truth")
    given = read_extras(extras, [*chain.steps, scorer])
    chain.check(raw.form.kind)
    start = raw.times.parse(test_from)
    tested = np.flatnonzero(raw.times.run >= start)
    if not tested.size:
        raise InputError(
            f"there is no run to test from {test_from} on: the last is {raw.times.text(raw.times.run.max())}"
        )

    def scored(cases: Cases) -> Cases:
        return score(scorer, prepared(scorer, cases), observed, given).in_memory()

    latest = raw.at_times(tested)
    scores = [scored(latest)]
    for latest in Walk(chain.steps, raw, observed, given, notice).backtest(start):
        scores.append(scored(latest))

    known = [~np.isnan(each.values) for each in scores]
    common = np.logical_and.reduce(known)
    if not common.any():
        raise InputError(f"no run from {test_from} on has both a truth and a forecast from every step")
    stages = tuple(
        Stage(
            name=name,
            score=float(each.values[common].mean(dtype=np.float64)),
            cases=int(common.sum()),
            lost=int((known[0] & ~present).sum()),
            scores=to_cube(each, with_form=False),
        )
        for name, each, present in zip(["raw", *(step.name for step in chain.steps)], scores, known, strict=True)
    )
    return Backtest(scorer.name, stages, to_cube(latest))
