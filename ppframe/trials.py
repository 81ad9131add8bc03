"""The work of a backtest: from the archive to the tested runs after each step. `backtesting` then scores those."""

import inspect
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from iris.cube import Cube

from ppframe.contract.accepting import in_taken_form
from ppframe.cubes.cases import Cases
from ppframe.cubes.writing import to_cube
from ppframe.engine.chain import Chain
from ppframe.engine.cube_calls import Given
from ppframe.engine.extras import read_extras
from ppframe.engine.fitting import StepResult, TrainingData, backtest_chain
from ppframe.engine.out_of_fold import folds_by_year, forecast_each_fold
from ppframe.engine.scoring import terms_of
from ppframe.errors import InputError, error_context
from ppframe.execution.findings import without_warnings
from ppframe.forms.knots import Knots
from ppframe.interfaces import Scorer
from ppframe.io.objects import read
from ppframe.models.model import explained
from ppframe.pipeline import RAW, Pipeline
from ppframe.verification.areas import weights_of
from ppframe.verification.comparison import verify
from ppframe.verification.groups import groups_of


class Trials(NamedTuple):
    #: The tested runs: raw, and then after each step of a lone chain, or at the end of each of several.
    forecasts: dict[str, Cube]
    #: The truth, which need not be read again.
    truth: Cube
    #: For each chain and step, what the method says of its model.
    explanations: dict[str, dict[str, dict[str, str]]]


def read_archive(chains: Mapping[str, Pipeline], given: Given, notice: int | None, scorer: Scorer) -> TrainingData:
    """The forecast and the truth are read once, for all the chains."""
    raw = read(given.forecast)
    truth = read(given.truth, "truth")
    steps = [step for chain in chains.values() for step in chain.steps]
    extras = read_extras(given.extras, [*steps, scorer], given.predictors)
    for chain in chains.values():
        chain.check(raw.form.kind)
    return TrainingData(raw.staged(), truth.staged(), extras, notice)


def times_to_test(raw: Cases, test_from: str | date | None) -> np.ndarray:
    """The index of the times of every run from that date on."""
    tested = np.flatnonzero(raw.times.run >= _start(raw, test_from))
    if not tested.size:
        last = raw.times.text(raw.times.run.max())
        raise InputError(f"there is no run to test from {test_from} on: the last is {last}")
    return tested


def check_scoring(scorer: Scorer, data: TrainingData, tested: np.ndarray, settings: Mapping[str, Any]) -> None:
    """Refuse a truth, a scorer or a setting that does not suit, before the long part of the work."""
    inspect.signature(verify).bind_partial(**settings)
    raw = in_taken_form(scorer, data.raw.at_times(tested))
    with without_warnings():  # they come with the scores
        _, (terms,) = terms_of(scorer, [[raw]], [data.truth], data.extras)
    groups_of(terms, settings.get("by"))
    weights_of(terms.points, settings.get("weights"))


def try_chains(
    pipelines: Mapping[str, Pipeline],
    data: TrainingData,
    tested: np.ndarray,
    test_from: str | date | None,
    leave_out: str | None,
) -> Trials:
    are_several = len(pipelines) > 1
    stages = {RAW: data.raw.at_times(tested)}
    explanations: dict[str, dict[str, dict[str, str]]] = {}
    for name, pipeline in pipelines.items():
        chain = Chain(pipeline.steps)
        with error_context(name) if are_several else nullcontext():
            if leave_out:
                results = _leave_out_each_year(chain, data, tested)
            else:
                results = backtest_chain(chain, data, data.raw.times.run[tested], _start(data.raw, test_from))
            explanations[name] = {}
            for (number, step), result in zip(chain.numbered(), results, strict=True):
                step_name = f"{step.name}-{number}" if step.name in stages else step.name
                stages[name if are_several else step_name] = result.forecast
                if facts := explained(result.model):
                    explanations[name][chain.label(number)] = facts
    stages[RAW] = _within_limits_of_all(stages[RAW], list(stages.values()))
    forecasts = {name: to_cube(stage) for name, stage in stages.items()}
    return Trials(forecasts, to_cube(data.truth, with_form=False), explanations)


def _start(raw: Cases, test_from: str | date | None) -> int:
    return raw.times.run.min() if test_from is None else raw.times.parse(test_from)


def _leave_out_each_year(chain: Chain, data: TrainingData, tested: np.ndarray) -> Iterable[StepResult]:
    times = data.raw.times

    def forecast_year(runs: np.ndarray, truth_of_other_years: Cases) -> Iterable[Cases]:
        without_year = replace(data, truth_outside_fold=truth_of_other_years)
        results = backtest_chain(chain, without_year, np.intersect1d(runs, times.run[tested]))
        return [result.forecast for result in results]

    years = folds_by_year(times, tested)
    forecasts = forecast_each_fold(forecast_year, times, data.truth, years, "Leaving out each year")
    return [StepResult(forecast, model=None) for forecast in forecasts]


def _within_limits_of_all(raw: Cases, stages: list[Cases]) -> Cases:
    """ppframe draws the tails of raw percentiles or probabilities, so beyond a limit they must not count against it."""
    if not isinstance(raw.form, Knots):
        return raw
    lowest = max(stage.quantity.limits[0] for stage in stages)
    highest = min(stage.quantity.limits[1] for stage in stages)
    return replace(raw, quantity=raw.quantity.limited_to((lowest, highest)))
