"""What a `FeatureCalibrator` does around `learn` and `forecast_from`: from pairs to fits, and on to forecasts."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ppframe.contract.coefficients import Coefficients
from ppframe.contract.pairs import Pairs
from ppframe.cubes.block import PREDICTOR, Block, Context
from ppframe.cubes.times import DAY
from ppframe.form_request import FormRequest
from ppframe.forms import Distribution
from ppframe.learning import optional
from ppframe.learning.ensemble import Scale
from ppframe.learning.features import InputLayout, make_features
from ppframe.learning.table import Arrays, FeatureTable, Scaling, rounded_anomalies
from ppframe.numerics.random import number_keys, scramble, uniform
from ppframe.numerics.seasons import SeasonGap
from ppframe.status import Status

#: This share of the training runs is shown as if the truth had stopped, so that a method learns to do without it.
_SHARE_OF_OUTAGES = 0.08
_LONGEST_OUTAGE_DAYS = 30.0
#: Recent errors are out of date after this many days, or after the longest gap that is usual in training.
_STALE_DAYS = 3.0
#: The season has at most this many harmonics, and each needs so many runs.
_MOST_SEASON_WAVES = 2
_RUNS_FOR_A_WAVE = 40
#: Of at least so many pairs whose outcome is certain, this share is trained on.
_MANY_CERTAIN_PAIRS = 2000
_SHARE_OF_CERTAIN_PAIRS = 0.1
#: How many features a model's description names.
_MAIN_FEATURES = 8


class Training(NamedTuple):
    """The pairs of one fit, ready for `learn`."""

    table: FeatureTable
    #: What the model must keep, to make later tables like this one.
    stored: dict[str, np.ndarray]
    #: For each pair of the table, its index in the `Pairs`.
    used: np.ndarray


def fit_each_point(method: Any, pairs: Pairs) -> dict[str, Any]:
    """Call `learn` for each point of the pairs. Each coefficient is a list, with an array for each point."""
    fits = []
    out_of_fold = None
    for point in range(pairs.truth.shape[1]):
        training = prepare_training(method, pairs, point)
        learnt = dict(method.learn(training.table))
        forecasts = learnt.pop("out_of_fold", None)
        fits.append(training.stored | learnt)
        if forecasts is None or not pairs.wants_out_of_fold:
            continue
        if out_of_fold is None:
            out_of_fold = np.full((len(forecasts), *pairs.truth.shape), np.nan)
        if np.ptp(training.table.run) > 0:  # from a single run, nothing can have been left out
            out_of_fold[:, training.used, point] = forecasts

    result: dict[str, Any] = {name: [fit[name] for fit in fits] for name in fits[0]}
    result["status"] = np.where(pairs.has_constant_truth, Status.DEGENERATE_TRAINING, Status.CALIBRATED)
    if out_of_fold is not None:
        result["out_of_fold"] = out_of_fold
    return result


def prepare_training(method: Any, pairs: Pairs, point: int) -> Training:
    """Make the table of one point's usable pairs."""
    scale = Scale.of(method)
    used = _without_most_certain_pairs(_usable_pairs_in_order(pairs, point), pairs, point, scale)
    context = Context(*(field[used, point] for field in pairs.context))
    truth = scale.forward(np.clip(pairs.truth[used, point], *pairs.limits))
    layout = InputLayout.of(method, pairs.form, pairs.limits, pairs.predictor_names)
    inputs = layout.unpack(pairs.predictors[:, used, point])

    runs, run_of_pair = np.unique(context.run, return_inverse=True)
    season_gap = SeasonGap.of(context.year[:, None])
    season_waves = int(min(season_gap.waves[0], _MOST_SEASON_WAVES, len(runs) // _RUNS_FOR_A_WAVE))
    outage_days = _draw_outages(runs, method.seed)[run_of_pair]
    kinds = optional.kinds_supported(context, truth - inputs["mean"], method.without)
    optional_features = optional.features(kinds, inputs, context)
    features = make_features(layout, inputs, context, season_waves, outage_days) | optional_features

    may_identify_points = "place" not in method.without
    stored = Scaling.from_training(features, truth, context.point, may_identify_points).to_arrays()
    stored["season"] = np.array([season_gap.start[0], season_gap.length[0], season_waves])
    stored["stale_after"] = np.array(_days_until_stale(runs))

    # Read back as a forecast will read it, so that both round alike.
    scaling = Scaling.from_arrays(stored)
    table = scaling.make_table(features, context.point, scale, pairs.limits)
    table = replace(table, truth=rounded_anomalies(table, truth), run=context.run)
    if pairs.wants_out_of_fold:
        true_features = make_features(layout, inputs, context, season_waves) | optional_features
        table = replace(table, as_issued=scaling.make_table(true_features, context.point, scale, pairs.limits))
    return Training(table, stored, used)


def _usable_pairs_in_order(pairs: Pairs, point: int) -> np.ndarray:
    """By run, lead and place, so that a fit does not depend on the order of the input."""
    usable = np.flatnonzero(np.isfinite(pairs.truth[:, point]))
    context = pairs.context
    order = np.lexsort((context.point[usable, point], context.lead[usable, point], context.run[usable, point]))
    return usable[order]


def _without_most_certain_pairs(used: np.ndarray, pairs: Pairs, point: int, scale: Scale) -> np.ndarray:
    """Where a mean on the lower limit always comes true, as at night, a few such pairs teach all that there is."""
    lowest = pairs.limits[0]
    on_limit = np.flatnonzero(pairs.predictors[0, used, point] <= scale.forward(lowest))
    if len(on_limit) < _MANY_CERTAIN_PAIRS:
        return used
    excess = pairs.truth[used, point] - lowest
    if np.mean(excess[on_limit] > 0.01 * excess.std()) > 0.002:
        return used
    context = pairs.context
    keys = scramble(number_keys(context.valid[used[on_limit], point].astype(np.int64)))
    return np.delete(used, on_limit[uniform(keys) > _SHARE_OF_CERTAIN_PAIRS])


def _draw_outages(runs: np.ndarray, seed: int) -> np.ndarray:
    """For each run, how many days ago its truth is taken to have stopped: mostly 0. Its time and the seed decide."""
    keys = number_keys(runs.astype(np.int64)) ^ number_keys(seed)
    draw = uniform(scramble(keys)) / _SHARE_OF_OUTAGES
    return np.where(draw < 1, _LONGEST_OUTAGE_DAYS**draw, 0.0)


def _days_until_stale(runs: np.ndarray) -> float:
    if len(runs) < 2:
        return _STALE_DAYS
    long_gap = np.quantile(np.diff(runs), 0.95)
    return max(_STALE_DAYS, 1.5 * long_gap / DAY)


def forecast_with_each_fit(method: Any, forecast: Block, coefficients: Coefficients) -> tuple[np.ndarray, np.ndarray]:
    """Call `forecast_from` for the cases of each fit. Gives the values as (value, case), and each case's status."""
    layout = InputLayout.of(method, forecast.form, forecast.limits, list(forecast.predictors))
    rows = method.predictors(forecast).astype(np.float64)
    is_present = forecast.present()
    values = np.full((_values_in_form(method.gives), len(is_present)), np.nan)
    status = np.zeros(len(is_present), np.int8)
    for all_cases, learnt in coefficients.by_fit():
        cases = all_cases[is_present[all_cases]]
        if not cases.size:
            continue
        context = Context(*(field[cases] for field in forecast.context))
        gap_start, gap_length, season_waves = learnt["season"]
        inputs = layout.unpack(rows[:, cases])
        scaling = Scaling.from_arrays(learnt)
        features = make_features(layout, inputs, context, int(season_waves))
        features |= optional.features(optional.kinds_among(scaling.statistics), inputs, context)
        table = scaling.make_table(features, context.point, Scale.of(method), forecast.limits)
        values[:, cases] = method.forecast_from(table, learnt)

        is_out_of_season = SeasonGap(gap_start, gap_length).holds(context.year)
        is_extrapolated = scaling.is_beyond_training(features) | is_out_of_season
        status[cases[is_extrapolated]] = Status.EXTRAPOLATED
        if layout.has_state:
            has_recent_truth = forecast.state_age[cases] <= DAY * learnt["stale_after"]
            status[cases[~has_recent_truth]] = Status.NO_RECENT_TRUTH
    return values, status


def _values_in_form(gives: str) -> int:
    request = FormRequest.parse(gives)
    if request.kind == "distribution":
        return Distribution.described(request.words).size
    return len(request.numbers)


def describe_main_features(coefficients: Arrays) -> str:
    """The features with the largest shares of the importance, over all of a model's fits."""
    names_by_fit = np.asarray(coefficients["feature_names"])
    importance_by_fit = np.asarray(coefficients["importance"])
    totals: dict[str, float] = defaultdict(float)
    for names, importance in zip(names_by_fit, importance_by_fit, strict=True):
        if importance is None:
            continue
        shares = importance / max(importance.sum(), 1e-30)
        for name, share in zip(names, shares, strict=False):
            totals[name] += share
    useful = [name for name in totals if totals[name] > 0]
    useful.sort(key=lambda name: totals[name], reverse=True)
    whole = sum(totals.values())
    return ", ".join(f"{name.removeprefix(PREDICTOR)} ({totals[name] / whole:.0%})" for name in useful[:_MAIN_FEATURES])
