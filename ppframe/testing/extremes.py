"""Checks that a plugin stays sane on data that never vary, or that are unlike its training."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from iris.cube import Cube

from ppframe import samples
from ppframe.cubes.reading import read
from ppframe.derive.conversion import convert
from ppframe.errors import InputError
from ppframe.interfaces import Calibrator, Reorderer, Scorer
from ppframe.status import FIRST_WITHOUT_FORECAST, Status
from ppframe.testing.trial import LEADS, RUNS, SITES, Trial, require, require_same, values_of

#: No sane result is further than this from the synthetic data, whose standard deviation is about 4.
_FAR = 100.0


def _constant(trial: Trial) -> Callable[[Cube], Cube]:
    value = 280.0 if trial.quantity == "temperature" else 0.0
    return lambda cube: cube.copy(np.full(cube.shape, value, np.float32))


def _identical(cube: Cube) -> Cube:
    return cube.copy(np.repeat(cube.data[:, :, :1], cube.shape[2], axis=2))


def _require_sane(trial: Trial, what: str) -> None:
    """Require a result that is finite, in order and near the data, unless it is flagged or refused."""
    try:
        result = trial.run()
    except InputError:
        return
    if isinstance(trial.plugin, Scorer):
        return
    cases = read(result).in_memory()
    if cases.form.kind == "probabilities":
        steps = np.diff(cases.values, axis=1) * (1 if "below" in result.name() else -1)
        wrong = (cases.values < 0).any() or (cases.values > 1).any() or (steps < 0).any()
        require(not wrong, f"with {what}, probabilities must lie from 0 to 1 and be monotone in the threshold")
    issued = np.asarray(cases.status)[:, 0] < FIRST_WITHOUT_FORECAST
    quantiles = values_of(convert(result, "percentiles:5,50,95")).transpose(0, 2, 1)[issued]
    require((np.diff(quantiles) >= 0).all(), f"with {what}, the percentiles must be finite and in order")
    lowest = min(trial.today.data.min(), trial.truth.data.min())
    highest = max(trial.today.data.max(), trial.truth.data.max())
    margin = _FAR + 2 * (highest - lowest)
    far = quantiles[(quantiles <= lowest - margin) | (quantiles >= highest + margin)]
    if far.size:
        raise AssertionError(
            f"with {what}, it gave values far from any that it had seen, such as {far[np.abs(far).argmax()]:g} for "
            f"data from {lowest:g} to {highest:g}; bound the result, or flag the case"
        )


def survives_data_that_never_vary(trial: Trial) -> None:
    _require_sane(trial.changed(_constant(trial), "history", "truth"), "training that never varies")
    _require_sane(trial.changed(_constant(trial), "truth"), "a constant truth")
    _require_sane(trial.changed(_identical, "history", "today"), "identical members")


def a_trace_never_becomes_a_flood(trial: Trial) -> None:
    def trace(cube: Cube) -> Cube:
        still = _constant(trial)(cube)
        return still.copy(still.data + 1e-4 * np.abs(cube.data - still.data))

    _require_sane(trial.changed(trace, "history"), "training forecasts that barely vary")


def survives_values_beyond_its_training(trial: Trial) -> None:
    _require_sane(trial.changed(lambda cube: cube.copy(cube.data + 40), "today"), "values beyond the training")


def flags_a_case_far_beyond_its_training(trial: Trial) -> None:
    if not isinstance(trial.plugin, Calibrator):
        return
    step = 4 * np.ptp(trial.history.data)
    try:
        result = trial.changed(lambda cube: cube.copy(cube.data + step), "today").run()
    except InputError:
        return
    is_flagged = np.asarray(read(result).status) >= Status.EXTRAPOLATED
    require(is_flagged.all(), "a case far beyond the training must be flagged; give it Status.EXTRAPOLATED")


def takes_more_members_or_refuses_them(trial: Trial) -> None:
    if trial.learns:
        larger, _ = samples.ensemble(runs=RUNS, leads=LEADS, points=SITES, members=51, quantity=trial.quantity)
        _require_sane(replace(trial, today=larger[-2:]), "51 members in place of 10")


def breaks_ties_at_random(trial: Trial) -> None:
    if isinstance(trial.plugin, Reorderer):
        tied = trial.changed(_constant(trial), "template", "truth", "history")
        members = values_of(tied.run())
        require_same(values_of(tied.run()), members, "one seed must give one result")
        highest = members.argmax(axis=1).ravel()
        favoured = np.bincount(highest).max() > highest.size / 2
        require(not favoured, "where the template is tied, one member is always the highest; see `Block.ranks`")


CHECKS = (
    survives_data_that_never_vary,
    a_trace_never_becomes_a_flood,
    survives_values_beyond_its_training,
    flags_a_case_far_beyond_its_training,
    takes_more_members_or_refuses_them,
    breaks_ties_at_random,
)
