"""The work of a backtest: from the archive to the tested runs after each step. `backtesting` then scores those."""

import inspect
import logging
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from iris.cube import Cube

from ppframe import progress
from ppframe.contract.accepting import in_taken_form
from ppframe.contract.learners import Learner
from ppframe.cubes.areas import weights_of
from ppframe.cubes.cases import Cases
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.writing import to_cube
from ppframe.engine import predictand
from ppframe.engine.chain import Chain
from ppframe.engine.cube_calls import Given, at_stations
from ppframe.engine.extras import read_extras
from ppframe.engine.fitting import StepResult, TrainingData, backtest_chain
from ppframe.engine.out_of_fold import folds_by_year, forecast_each_fold, join_forecasts
from ppframe.engine.scoring import terms_of
from ppframe.engine.site_folds import SiteFolds
from ppframe.engine.upgrading import read_dates, without_older_runs
from ppframe.errors import InputError, error_context
from ppframe.execution.findings import without_warnings
from ppframe.execution.staging import peek
from ppframe.forms import Members
from ppframe.forms.knots import Knots
from ppframe.interfaces import Scorer
from ppframe.io.objects import read
from ppframe.models.model import explained
from ppframe.models.response import Response
from ppframe.pipeline import RAW, Pipeline
from ppframe.registry import every_step
from ppframe.training.breaks import watched_for_break
from ppframe.training.upgrades import on_new_footing, runs_while_estimate_changes
from ppframe.verification.comparison import verify
from ppframe.verification.groups import groups_of

log = logging.getLogger("ppframe")


class Trials(NamedTuple):
    #: The tested runs: raw, and then after each step of a lone chain, or at the end of each of several.
    forecasts: dict[str, Cube]
    #: The truth, which need not be read again.
    truth: Cube
    #: For each chain and step, what the method says of its model.
    explanations: dict[str, dict[str, dict[str, str]]]
    #: With a predictand: that of the first chain's last fit.
    response: Response | None = None


def read_archive(chains: Mapping[str, Pipeline], given: Given, notice: int | None, scorer: Scorer) -> TrainingData:
    """The forecast and the truth are read once, for all the chains."""
    given, _ = at_stations(given, [step for chain in chains.values() for step in chain.steps])
    raw = read(given.forecast)
    truth = read(given.truth, "truth")
    steps = [step for chain in chains.values() for step in chain.steps]
    own_extras = given.extras
    stated = None
    if given.predictand is not None:
        own_extras = predictand.other_extras(given.extras)
        stated, truth = predictand.read_predictand(given.predictand, truth, given.extras)
    extras = read_extras(own_extras, [*steps, scorer], given.predictors)
    for chain in chains.values():
        chain.check("members" if stated else raw.form.kind)
    upgrades = read_dates(given.upgraded, raw.times)
    return TrainingData(raw.staged(), truth.staged(), extras, notice, upgrades=upgrades, predictand=stated)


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
    raw = data.raw.at_times(tested)
    if data.predictand:  # there is no response yet, so the truth stands in for a forecast of its own quantity
        like_truth = replace(raw, quantity=data.truth.quantity)
        with without_warnings():
            values = truth_for(like_truth, data.truth).values.repeat(raw.form.size, axis=1)
        raw = replace(like_truth, values=values, form=Members.counted(raw.form.size))
    raw = in_taken_form(scorer, raw)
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
    refit: int | None = None,
    site_folds: SiteFolds | None = None,
) -> Trials:
    """`refit` is the time between fits, in seconds. `site_folds` are for leaving out sites."""
    if not data.predictand:
        data = _watched_for_break(data)
    response = None
    runs = data.raw.times.run[tested]
    start = _start(data.raw, test_from)
    are_several = len(pipelines) > 1
    stages = {RAW: data.raw.at_times(tested)}
    explanations: dict[str, dict[str, dict[str, str]]] = {}
    for name, pipeline in pipelines.items():
        chain = Chain(pipeline.steps)
        with error_context(name) if are_several else nullcontext():
            if leave_out == "year":
                results = _leave_out_each_year(chain, data, tested)
            elif site_folds:
                results = _leave_out_sites(chain, data, site_folds, runs, start, refit)
            else:
                results = _as_in_a_suite(chain, data, runs, start, refit)
            if data.predictand:
                curve, *results = results
                if name == next(iter(pipelines)):
                    stages[RAW] = curve.forecast
                    response = curve.response
            explanations[name] = {}
            for (number, step), result in zip(chain.numbered(), results, strict=True):
                step_name = f"{step.name}-{number}" if step.name in stages else step.name
                stages[name if are_several else step_name] = result.forecast
                if facts := explained(result.model):
                    explanations[name][chain.label(number)] = facts
    stages[RAW] = _within_limits_of_all(stages[RAW], list(stages.values()))
    forecasts = {name: to_cube(stage) for name, stage in stages.items()}
    return Trials(forecasts, to_cube(data.truth, with_form=False), explanations, response)


def _start(raw: Cases, test_from: str | date | None) -> int:
    return raw.times.run.min() if test_from is None else raw.times.parse(test_from)


def _watched_for_break(data: TrainingData) -> TrainingData:
    """The whole archive is searched once, and not by each fit."""
    with without_warnings():  # the fits give them
        paired = truth_for(data.raw, data.truth)
        if peek(data.raw.values) is not None:  # then nothing else would compute the truth that is watched
            paired = paired.in_memory()
    raw, _ = watched_for_break(data.raw, paired, data.upgrades)
    return replace(data, raw=raw)


def _as_in_a_suite(
    chain: Chain, data: TrainingData, runs: np.ndarray, start: int, refit: int | None
) -> Iterable[StepResult]:
    """Each run is forecast by the latest fit before it. `runs` has the start of each tested time's run."""
    fitted_at = _times_of_fits(chain, data, runs, start, refit)
    moments = np.unique(fitted_at).tolist()
    if refit is None:
        _warn_of_upgrade_after_last_fit(chain, data, runs, moments[-1])
    if len(moments) == 1:
        return _after_one_fit(chain, data, runs, moments[0])

    times = data.raw.times
    of_each_fit = []
    for moment in progress.track(moments, "Refitting"):
        served = runs[fitted_at == moment]
        so_far = replace(data, raw=data.raw.at_times(np.flatnonzero(times.run <= served.max())))
        with error_context(f"the fit at {times.text(moment)}"):
            results = list(_after_one_fit(chain, so_far, served, moment))
        is_last = moment == moments[-1]
        of_each_fit.append([each if is_last else each._replace(model=None) for each in results])

    joined = []
    for of_step in zip(*of_each_fit, strict=True):
        forecast = join_forecasts([each.forecast for each in of_step])
        joined.append(of_step[-1]._replace(forecast=forecast))
    return joined


def _times_of_fits(chain: Chain, data: TrainingData, runs: np.ndarray, start: int, refit: int | None) -> np.ndarray:
    """For each run, when its model was fitted."""
    fitted_at = np.full(len(runs), start) if refit is None else runs - (runs - start) % refit
    trainings = [step.training for step in every_step(chain.steps) if isinstance(step, Learner) and step.training]
    if not trainings:
        return fitted_at
    # A step with `training` is fitted for each run, so it needs the older runs as they would be moved at that time.
    # Windows soon hold none of those.
    are_windows = all(each.select == "window" for each in trainings)
    most_days = sum(each.runs or 0 for each in trainings) if are_windows else None
    moments = np.r_[start, runs_while_estimate_changes(data.raw.times, data.upgrades, most_days)]
    moments = moments[moments >= start]
    return np.maximum(fitted_at, moments[np.searchsorted(moments, runs, "right") - 1])


def _after_one_fit(chain: Chain, data: TrainingData, runs: np.ndarray, moment: int) -> Iterable[StepResult]:
    if data.predictand:
        return predictand.backtest(chain, data, moment, lambda common: _after_one_fit(chain, common, runs, moment))
    raw, upgrades = on_new_footing(data.raw, data.truth, data.upgrades, moment)
    raw = without_older_runs(raw, upgrades, valid_after=moment)  # as in the updates that follow
    return backtest_chain(chain, replace(data, raw=raw), runs, moment)


def _warn_of_upgrade_after_last_fit(chain: Chain, data: TrainingData, runs: np.ndarray, last_fit: int) -> None:
    missed = [upgrade for upgrade in data.upgrades if last_fit <= upgrade <= runs.max()]
    if missed and not any(step.needs.follows for step in chain.steps):
        log.warning(
            "the chain is not fitted after the upgrade of %s, and does not follow its errors; give --refit, such as 7d",
            data.raw.times.text(missed[0]),
        )


def _leave_out_sites(
    chain: Chain, data: TrainingData, folds: SiteFolds, runs: np.ndarray, start: int, refit: int | None
) -> Iterable[StepResult]:
    """The whole suite is run once for each fold of sites, with no truth at those."""
    of_each_fold = []
    for number in progress.track(range(len(folds)), "Leaving out sites"):
        without_sites = replace(data, truth=folds.truth_without(number, data.truth))
        with error_context(f"without fold {number + 1} of the sites"):
            results = list(_as_in_a_suite(chain, without_sites, runs, start, refit))
            response = results[0].response
            if response and response.sites_differ:
                raise InputError(
                    f"the sites differ in size, so one that is left out gets no forecast of {response.quantity.name}; "
                    "give the truth as a share of each site's size, with the limits 0,1"
                )
            of_each_fold.append([result.forecast for result in results])
    return [StepResult(folds.join(of_step), model=None) for of_step in zip(*of_each_fold, strict=True)]


def _leave_out_each_year(chain: Chain, data: TrainingData, tested: np.ndarray) -> Iterable[StepResult]:
    times = data.raw.times

    def forecast_year(runs: np.ndarray, truth_of_other_years: Cases) -> Iterable[Cases]:
        without_year = replace(data, truth_outside_fold=truth_of_other_years)
        results = _after_fit_outside_fold(chain, without_year, np.intersect1d(runs, times.run[tested]))
        return [result.forecast for result in results]

    years = folds_by_year(times, tested)
    forecasts = forecast_each_fold(forecast_year, times, data.truth, years, "Leaving out each year")
    return [StepResult(forecast, model=None) for forecast in forecasts]


def _after_fit_outside_fold(chain: Chain, data: TrainingData, runs: np.ndarray) -> Iterable[StepResult]:
    if data.predictand:
        return predictand.backtest(chain, data, None, lambda common: _after_fit_outside_fold(chain, common, runs))
    raw, _ = on_new_footing(data.raw, data.truth_to_fit, data.upgrades, None)
    return backtest_chain(chain, replace(data, raw=raw), runs)


def _within_limits_of_all(raw: Cases, stages: list[Cases]) -> Cases:
    """ppframe draws the tails of raw percentiles or probabilities, so beyond a limit they must not count against it."""
    if not isinstance(raw.form, Knots):
        return raw
    lowest = max(stage.quantity.limits[0] for stage in stages)
    highest = min(stage.quantity.limits[1] for stage in stages)
    return replace(raw, quantity=raw.quantity.limited_to((lowest, highest)))
