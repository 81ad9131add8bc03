"""Backtests that forecast each year by fits to all the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ppframe import progress
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.engine.chaining import Walk
from ppframe.errors import InputError, blaming
from ppframe.forms import Probabilities
from ppframe.forms.base import as_stored
from ppframe.forms.conversion import convert_values
from ppframe.io.joining import join


def year_by_year(walk: Walk, tested: np.ndarray) -> list[Cases]:
    """After each step, the tested times of the raw forecast. A run belongs to the year in which it starts."""
    times, truth, years = walk.raw.times, walk.truth, []
    assert truth is not None
    if len(np.unique(times.year_of_run)) < 2:
        raise InputError(f"no year can be left out, as all the runs are of {times.year_of_run[0]}")
    for year in progress.track(np.unique(times.year_of_run[tested]).tolist(), "Leaving out each year"):
        own = times.year_of_run == year
        # Runs of the years on either side may share a validity time with this one's, and so must do without it.
        apart = (truth.times.valid < times.run[own].min()) | (truth.times.valid > times.valid[own].max())
        with blaming(f"without {year}"):
            if not apart.any():
                raise InputError("no truth is left")
            trial = replace(walk, hindsight=truth.at_times(np.flatnonzero(apart)))
            years.append([(str(year), stage) for stage in trial.backtest(times.run[tested[own[tested]]])])
    return [join(_in_one_form(stage), by_run=True) for stage in zip(*years, strict=True)]


def _in_one_form(years: Sequence[tuple[str, Cases]]) -> Sequence[tuple[str, Cases]]:
    """Thresholds and limits that come from the climate differ from year to year. Each year is given all of them."""
    forms, limits = [each.form for _, each in years], np.array([each.quantity.limits for _, each in years])
    if len(set(forms)) == 1 and (limits == limits[0]).all():
        return years
    widest, form = (limits[:, 0].min(), limits[:, 1].max()), forms[0]
    if isinstance(form, Probabilities):
        own = (each.thresholds for each in forms if isinstance(each, Probabilities))
        inner = limits[(limits > widest[0]) & (limits < widest[1])]
        form = replace(form, thresholds=as_stored(np.unique(np.concatenate([*own, inner]))))

    def widened(cases: Cases) -> Cases:
        def on_block(block: Block) -> dict[str, np.ndarray]:
            return {"values": convert_values(block.values, block.form, form, block.limits)}

        values = cases.values if cases.form == form else map_cases(on_block, cases)["values"]
        return replace(cases, values=values, form=form, quantity=cases.quantity.limited_to(widest))

    return [(name, widened(cases)) for name, cases in years]
