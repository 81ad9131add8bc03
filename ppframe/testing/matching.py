"""Checks that inputs are matched by what they are: by coordinate, identifier, units and time."""

from typing import Any

import numpy as np
from iris.cube import Cube

from ppframe.backtesting import backtest
from ppframe.interfaces import Adjuster, Calibrator, Learner, Reorderer, Scorer
from ppframe.pipeline import Pipeline
from ppframe.registry import every_step
from ppframe.testing.trial import LEADS, Trial, refusal, require, require_same, values_of

_OTHER_UNITS = {"temperature": "degC", "wind": "km h-1", "rain": "m"}


def matches_sites_by_identifier(trial: Trial) -> None:
    expected = trial.run()
    shuffled = trial.changed(lambda cube: cube[..., ::-1], "truth", "template")
    shuffled = shuffled.changed(lambda cube: cube[..., [2, 0, 5, 1, 4, 3]], "today")
    advice = "sites in another order give another result; match by identifier, never by position"
    require_same(values_of(shuffled.run(), like=expected), values_of(expected), advice)
    if "point" not in trial.looks_across:
        fewer = trial.changed(lambda cube: cube[..., [4, 1]], "today").run()
        require_same(values_of(fewer), values_of(expected, like=fewer), advice)


def matches_grids_by_coordinate(trial: Trial) -> None:
    def turned(cube: Cube) -> Cube:
        cube = cube[..., ::-1, :]
        cube.coord("longitude").points = cube.coord("longitude").points + 360
        cube.transpose([*range(cube.ndim - 2), cube.ndim - 1, cube.ndim - 2])
        return cube

    def shifted(cube: Cube) -> Cube:
        cube.coord("latitude").points = cube.coord("latitude").points + 0.5
        return cube

    trial = Trial.of(trial.plugin, trial.quantity, points=(3, 3))
    advice = "a grid with its axes swapped and reversed gives another result; match by coordinate"
    require_same(values_of(trial.changed(turned, "truth", "template").run()), values_of(trial.run()), advice)
    require(refusal(trial.changed(shifted, "truth", "template").run), "a different grid must be refused")


def fits_run_hours_apart(trial: Trial) -> None:
    if trial.learns:
        trial = Trial.of(trial.plugin, trial.quantity, run_hours=(0, 12))
        trial = trial.changed(lambda cube: cube[:1], "today")
        biased = trial.changed(lambda cube: cube, "history")
        biased.history.data[1::2] += 5
        backwards = biased.changed(lambda cube: cube[::-1], "history", "truth")
        advice = "the 12 UTC runs, or the order of the runs, changed the forecast of a 00 UTC run"
        steps: Any = [step for step in every_step([trial.plugin]) if isinstance(step, Learner)]
        pools_them = any(step.pool_run_hours or step.pool_leads == "all" for step in steps)
        expected = biased if pools_them else trial
        require_same(values_of(backwards.run()), values_of(expected.run()), advice)


def converts_units(trial: Trial) -> None:
    def in_other_units(cube: Cube) -> Cube:
        cube = cube.copy(cube.data.astype(np.float64))
        cube.convert_units(_OTHER_UNITS[trial.quantity])
        return cube

    def in_pascals(cube: Cube) -> Cube:
        cube.units = "Pa"
        return cube

    expected = trial.run()
    names = ["truth", "history"]
    if not isinstance(trial.plugin, Scorer):  # a score in squared units, or in none, is not converted as its quantity
        names.append("today")
    for name in names:
        result = trial.changed(in_other_units, name).run()
        advice = f"with the {name} in {_OTHER_UNITS[trial.quantity]} the result differs"
        if name != "history" or trial.plugin.gives is None or not trial.plugin.gives.startswith("probabilities"):
            require_same(values_of(result, like=expected), values_of(expected), advice, within=0.01)
    if not isinstance(trial.plugin, Reorderer):
        require(refusal(trial.changed(in_pascals, "truth").run), "a truth in unlike units must be refused")


def does_not_see_the_future(trial: Trial) -> None:
    def altered_after(index: int) -> Trial:
        altered = trial.changed(lambda cube: cube, "truth")
        altered.truth.data[index:] += 3
        return altered

    if isinstance(trial.plugin, Adjuster):
        advice = "truth that is valid after `now` changed the forecast"
        require_same(values_of(altered_after(1 - len(LEADS)).run()), values_of(trial.run()), advice)
    elif isinstance(trial.plugin, Calibrator):
        run = len(trial.history.data) - 3
        start = str(np.datetime64(int(trial.history.coord("forecast_reference_time").points[run]), "s"))
        history = trial.taken(trial.history)
        given = trial.given(trial.history)

        def first_run(chain: Pipeline, truth: Cube) -> np.ndarray:
            forecast = backtest(chain, history, truth, test_from=start, **given).forecast
            return values_of(forecast)[: len(LEADS)]

        altered = altered_after(run * len(LEADS))
        advice = "truth from after a run's start changed that run's forecast"
        trainings = [trial.plugin.options["training"]]
        if not (trial.plugin.needs.chains or trial.plugin.needs.follows):  # following takes no `training`
            trainings.append({"size": 40})
        for training in trainings:
            chain = Pipeline([trial.plugin.replaced(training=training)])
            require_same(first_run(chain, trial.truth), first_run(chain, altered.truth), advice)


CHECKS = (
    matches_sites_by_identifier,
    matches_grids_by_coordinate,
    fits_run_hours_apart,
    converts_units,
    does_not_see_the_future,
)
