"""Running the chains of a backtest."""

import inspect
from collections.abc import Mapping
from contextlib import nullcontext
from datetime import date
from typing import Any

import numpy as np
from iris.cube import Cube

from ppframe.backtest import RAW
from ppframe.cubes.reading import read
from ppframe.cubes.writing import to_cube
from ppframe.engine.chaining import Walk, prepared
from ppframe.engine.converting import is_taken
from ppframe.engine.cube_calls import Extras, read_extras
from ppframe.engine.leaving_out import year_by_year
from ppframe.engine.scoring import terms_of
from ppframe.errors import InputError, blaming
from ppframe.interfaces import Scorer
from ppframe.numerics.findings import findings_together
from ppframe.pipeline import Pipeline
from ppframe.verification.areas import weights_of
from ppframe.verification.comparison import verify
from ppframe.verification.groups import groups_of


@findings_together()
def run_trials(
    chains: Mapping[str, Pipeline],
    forecast: Cube,
    truth: Cube,
    test_from: str | date | None,
    leave_out: str | None,
    notice: int | None,
    scorer: Scorer,
    extras: Extras,
    settings: Mapping[str, Any],
) -> tuple[dict[str, Cube], Cube]:
    """The test runs: raw, then after each step of a lone chain, or at the end of each of several.

    With them comes the truth, which need not be read again.
    """
    raw, observed = read(forecast), read(truth, "truth")
    given = read_extras(extras, [*(step for chain in chains.values() for step in chain.steps), scorer])
    for chain in chains.values():
        chain.check(raw.form.kind)
    start = raw.times.run.min() if test_from is None else raw.times.parse(test_from)
    tested = np.flatnonzero(raw.times.run >= start)
    if not tested.size:
        raise InputError(
            f"there is no run to test from {test_from} on: the last is {raw.times.text(raw.times.run.max())}"
        )

    raw, observed = raw.held(), observed.held()
    stages, several = {RAW: raw.at_times(tested)}, len(chains) > 1
    # A truth, a scorer or a setting that does not suit is refused before the long part.
    inspect.signature(verify).bind_partial(**settings)
    _, (terms,) = terms_of(scorer, [[prepared(scorer, stages[RAW])]], [observed], given)
    groups_of(terms, settings.get("by"))
    weights_of(terms.points, settings.get("weights"))
    for name, chain in chains.items():
        with blaming(name) if several else nullcontext():
            walk = Walk(chain.steps, raw, observed, given, notice)
            results = year_by_year(walk, tested) if leave_out else walk.backtest(raw.times.run[tested], start)
            for number, (step, result) in enumerate(zip(chain.steps, results, strict=True), 1):
                stages[name if several else f"{step.name}-{number}" if step.name in stages else step.name] = result
    return {name: to_cube(stage) for name, stage in stages.items()}, to_cube(observed, with_form=False)


def taken_by(scorer: Scorer, forecast: Cube) -> Cube:
    """The forecast in a form that the scorer takes, converted as it would be for a step of a chain."""
    cases = read(forecast)
    return forecast if is_taken(scorer, cases.form) else to_cube(prepared(scorer, cases))
