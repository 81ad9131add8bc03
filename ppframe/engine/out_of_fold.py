"""Cutting runs into folds, forecasting each fold by fits to the truth of the others, and joining the results."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ppframe import progress
from ppframe.contract.learners import Learner
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.converting import resolve
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.times import Times
from ppframe.errors import InputError, MissingError, error_context
from ppframe.form_request import ALL_PERCENTILES
from ppframe.forms import Distribution, Form, Percentiles, Probabilities
from ppframe.forms.base import Limits, as_stored
from ppframe.forms.conversion import convert_values
from ppframe.io.joining import join
from ppframe.models.fits import GLOBAL, OUT_OF_FOLD
from ppframe.models.model import Model
from ppframe.numerics.seasons import blocks_of_time

#: By its name, the index of each fold's times.
Folds = Mapping[str, np.ndarray]
#: From the starts of a fold's runs and the truth outside it, to one or more forecasts of those runs.
FoldForecaster = Callable[[np.ndarray, Cases], Iterable[Cases]]
#: Under this many cases there are more folds: a fit without a large part of them would look much worse than it is.
_FEW_CASES = 100
_FOLDS_OF_FEW_CASES = 10


def folds_by_year(times: Times, tested: np.ndarray) -> Folds:
    """A fold for each year that has a tested time. A run belongs to the year in which it starts."""
    years = times.year_of_run
    if len(np.unique(years)) < 2:
        raise InputError(f"no year can be left out, as all the runs are of {years[0]}")
    return {str(year): np.flatnonzero(years == year) for year in np.unique(years[tested])}


def training_folds(forecast: Cases, truth: Cases, tested: np.ndarray | None, count: int) -> tuple[Folds, int]:
    """The runs that are not tested, in blocks that each have as many with a truth; and how many cases have one."""
    times = forecast.times
    is_untested = ~np.isin(times.run, [] if tested is None else tested)
    untested = np.flatnonzero(is_untested)
    if not untested.size:
        raise MissingError("there is no earlier run to train on")

    has_values = np.asarray(np.isfinite(truth.values).any(axis=(1, 2)))
    is_verified = is_untested & np.isin(times.valid, truth.times.valid[has_values]) & times.verified_by(truth.cut_at)
    cases = int(is_verified.sum()) * len(forecast.points)
    if cases < _FEW_CASES:
        count = max(count, _FOLDS_OF_FEW_CASES)

    verified_runs = np.unique(times.run[is_verified]) if is_verified.any() else times.run[untested[:1]]
    # A run without a truth goes with the next one that has one.
    next_verified = np.searchsorted(verified_runs, times.run[untested])
    fold = blocks_of_time(verified_runs, count).take(next_verified, mode="clip")
    return {f"fold {number + 1}": untested[fold == number] for number in np.unique(fold)}, cases


def forecast_each_fold(
    forecaster: FoldForecaster, times: Times, truth: Cases, folds: Folds, task: str, *, may_skip: bool = False
) -> list[Cases]:
    """Each of the forecaster's results, joined over the folds. `task` is shown on the progress bar.

    With `may_skip`, a fold that leaves too little to train on is passed over.
    """
    results = []
    for name, fold in progress.track(list(folds.items()), task):
        try:
            with error_context(f"without {name}"):
                runs = np.unique(times.run[fold])
                results.append(list(forecaster(runs, _truth_outside(fold, times, truth))))
        except MissingError:
            if not may_skip:
                raise
    return [join_forecasts(parts) for parts in zip(*results, strict=True)]


def _truth_outside(fold: np.ndarray, times: Times, truth: Cases) -> Cases:
    """Runs on either side of a fold may share a validity time with it, and must then do without that truth."""
    place_among_runs = np.searchsorted(np.unique(times.run), times.run[fold])
    place_in_fold = np.searchsorted(np.unique(place_among_runs), place_among_runs)
    stretch = place_among_runs - place_in_fold  # the same for successive runs
    is_outside = np.ones(len(truth.times), bool)
    for each in np.unique(stretch):
        own = fold[stretch == each]
        is_outside &= (truth.times.valid < times.run[own].min()) | (truth.times.valid > times.valid[own].max())
    if not is_outside.any():
        raise MissingError("no truth is left")
    return truth.at_times(np.flatnonzero(is_outside))


def handed_on_by(method: Learner, model: Model, forecast: Cases) -> tuple[Model, Cases]:
    """A learner's model without the forecasts out of fold that it came with; and those, laid out like the forecast."""
    coefficients = dict(model.fits.coefficients)
    handed_on = np.asarray(coefficients.pop(OUT_OF_FOLD))[0, GLOBAL]
    (run, valid, key), own = np.split(handed_on, [3])
    pairs = Times(run.astype(np.int64), valid.astype(np.int64), np.zeros(len(run), np.int64), forecast.times.calendar)
    time = forecast.times.locate(pairs, by_run=True)
    keys = np.asarray(forecast.points.context)[0]  # as `Context.point` has them
    by_key = np.argsort(keys)
    point = by_key[np.searchsorted(keys[by_key], key)]

    form = resolve(method.gives, forecast).sized(len(own))
    values = np.full((len(forecast.times), form.size, len(forecast.points)), np.nan, np.float32)
    values[time, :, point] = form.confined(own, forecast.quantity.limits).T
    model = replace(model, fits=replace(model.fits, coefficients=coefficients))
    return model, replace(forecast, values=values, form=form, status=None)


def join_forecasts(parts: Sequence[Cases]) -> Cases:
    """Forecasts of different runs by different fits, as one."""
    named = [(f"part {number}", part) for number, part in enumerate(in_one_form(parts))]
    return join(named, by_run=True)


def at_all_times(parts: Sequence[Cases], like: Cases) -> Cases:
    """The parts joined, with gaps at those of `like`'s times that none of them has."""
    every_point = np.arange(len(like.points))
    if not parts:
        return like.aligned(like, np.full(len(like.times), -1), every_point)
    whole = join_forecasts(parts) if len(parts) > 1 else parts[0]
    when = whole.times.locate(like.times, by_run=True)
    return whole if (when >= 0).all() else whole.aligned(like, when, every_point)


def in_one_form(parts: Sequence[Cases]) -> Sequence[Cases]:
    """Thresholds, limits and families may be settled from the training, and so differ from fit to fit."""
    forms = [part.form for part in parts]
    limits = np.array([part.quantity.limits for part in parts])
    if len(set(forms)) == 1 and (limits == limits[0]).all():
        return parts
    widest = (limits[:, 0].min(), limits[:, 1].max())
    inner_limits = limits[(limits > widest[0]) & (limits < widest[1])]
    form = _common_form(forms, inner_limits)
    return [_converted(part, form, widest) for part in parts]


def _common_form(forms: Sequence[Form], inner_limits: np.ndarray) -> Form:
    """Probabilities get every part's thresholds and limits. Unlike families become percentiles."""
    first = forms[0]
    if isinstance(first, Probabilities):
        thresholds = [form.thresholds for form in forms if isinstance(form, Probabilities)]
        return replace(first, thresholds=as_stored(np.unique(np.concatenate([*thresholds, inner_limits]))))
    if isinstance(first, Distribution) and len(set(forms)) > 1:
        return Percentiles(ALL_PERCENTILES)
    return first


def _converted(cases: Cases, form: Form, limits: Limits) -> Cases:
    def on_block(block: Block) -> dict[str, np.ndarray]:
        return {"values": convert_values(block.values, block.form, form, block.limits)}

    values = cases.values if cases.form == form else map_cases(on_block, cases)["values"]
    return replace(cases, values=values, form=form, quantity=cases.quantity.limited_to(limits))
