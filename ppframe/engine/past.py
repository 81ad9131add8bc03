"""What a reorderer keeps of the past: truths, errors, or the truth's normal scores in its forecasts."""

from dataclasses import replace

import numpy as np
from cf_units import Unit
from scipy.special import ndtr, ndtri

from ppframe.contract.plugins import Reorderer
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases, Layout, calibrated_only
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import Times
from ppframe.engine.settling import settled_options
from ppframe.errors import MissingError, error_context
from ppframe.execution.blocks import take
from ppframe.forms import Members
from ppframe.models.model import History
from ppframe.numerics.random import number_keys, uniform

_SCORES_OF = "normal_score_of_"
#: The attribute of the scores that has the notice, in seconds, with which their forecasts had been adjusted.
_NOTICE = "notice"
#: No truth counts as further out in its forecast than this probability.
_FURTHEST_LEVEL = 1e-6
#: The same for members, in standard deviations. Raw ensembles are often far too narrow.
_FURTHEST_SCORE = 10.0
#: An update keeps this many runs for each run hour, or as many as there were: three years of daily ones.
_KEPT_RUNS = 1100


def collect_history(
    method: Reorderer, forecast: Cases | None, truth: Cases, until: int | None = None, raw: Cases | None = None
) -> History:
    """What was valid by some time, and the options that it settles. `raw` is the template of the past forecasts."""
    assert method.past is not None
    if method.past.of == "truth":
        past = replace(truth, status=None)
    else:
        assert forecast is not None
        past = _errors_of_mean(forecast, truth) if method.past.of == "errors" else _normal_scores(forecast, truth)
    known = np.flatnonzero(past.times.valid <= (np.inf if until is None else until))
    if not known.size:
        raise MissingError(f"{method.name} needs truth from before the forecast, but it starts at {past.times.span()}")
    past = past.at_times(known).kept()
    times = replace(past.times, source=past.times.valid_axes) if method.past.of == "truth" else past.times
    history = History(method.name, method.options, replace(past, times=times, layout=Layout()))
    if forecast is None or all(method.options[name] is not None for name in method.settles):
        return history
    return replace(history, options=settled_options(method, history, forecast, truth, raw))


def is_kept_up_to_date(model: object) -> bool:
    """Whether it is a past that an update adds to."""
    return isinstance(model, History) and model.past.quantity.name.startswith(_SCORES_OF)


def with_notice(history: History, notice: int) -> History:
    """Record the notice of the adjusters before it, so that an update can adjust its forecasts alike."""
    quantity = replace(history.past.quantity, attributes={_NOTICE: np.int32(notice)})
    return replace(history, past=replace(history.past, quantity=quantity))


def notice_of(model: object) -> int | None:
    if isinstance(model, History) and _NOTICE in model.past.quantity.attributes:
        return int(model.past.quantity.attributes[_NOTICE])
    return None


def brought_up_to_date(history: History, forecast: Cases, truth: Cases, *, may_forget: bool = True) -> History:
    """With the scores of more runs. One that it has is kept, since a forecast that is made again may know its truth."""
    old = history.past
    if not np.isin(forecast.times.valid, truth.times.valid).any():
        return history
    new = _normal_scores(forecast, truth)
    with error_context("the forecast"):
        where = new.points.locate(old.points)
    added = new.times.take(np.flatnonzero(old.times.locate(new.times, by_run=True) < 0))
    times = Times(
        run=np.r_[old.times.run, added.run],
        valid=np.r_[old.times.valid, added.valid],
        period=np.r_[old.times.period, added.period],
        calendar=old.times.calendar,
    )
    order = np.lexsort((times.valid, times.run))
    if may_forget:
        most = max(_KEPT_RUNS * len(np.unique(times.run_hour)), len(np.unique(old.times.run)))
        oldest = np.unique(times.run)[-most:][0]
        order = order[times.run[order] >= oldest]
    times = times.take(order)

    kept = take(old.values, old.times.locate(times, by_run=True), 0)
    fresh = take(new.values, new.times.locate(times, by_run=True), 0)
    values = np.where(np.isnan(kept), take(fresh, where, 2), kept)
    return replace(history, past=replace(old, values=values, times=times, layout=Layout()).kept())


def _errors_of_mean(forecast: Cases, truth: Cases) -> Cases:
    paired = truth_for(forecast, truth).values
    errors = map_cases(lambda block, truth: {"errors": truth - block.mean()}, forecast, truth=paired)["errors"]
    name = f"forecast_error_of_{forecast.quantity.name}"
    quantity = replace(forecast.quantity, name=name, long_name=None, stated_limits=None)
    return Cases(errors, Members.counted(1), quantity, forecast.times, forecast.points)


def _normal_scores(forecast: Cases, truth: Cases) -> Cases:
    """Where each truth fell in its forecast, on a standard normal scale, at the times that have a truth."""
    verified = np.flatnonzero(np.isin(forecast.times.valid, truth.times.valid))
    if not verified.size:
        raise MissingError(
            f"no past forecast has a truth: they are valid from {forecast.times.span()}, "
            f"and the truth from {truth.times.span()}"
        )
    forecast = calibrated_only(forecast.at_times(verified))
    scores = map_cases(_scores_in_block, forecast, truth=truth_for(forecast, truth).values)["scores"]
    quantity = Quantity(_SCORES_OF + forecast.quantity.name, Unit("1"))
    return Cases(scores, Members.counted(1), quantity, forecast.times, forecast.points)


def _scores_in_block(forecast: Block, truth: np.ndarray) -> dict[str, np.ndarray]:
    if isinstance(forecast.form, Members):
        scores = _standardised_errors(forecast, truth[0])
    else:
        levels = _levels(forecast, truth)
        scores = ndtri(np.clip(levels, _FURTHEST_LEVEL, 1 - _FURTHEST_LEVEL))
    return {"scores": scores}


def _standardised_errors(forecast: Block, truth: np.ndarray) -> np.ndarray:
    """The truth's rank among a few members would be too coarse, and would not tell one outlier from another."""
    mean, variance = forecast.moments()
    errors = truth - mean
    if forecast.form.size == 1:
        return errors
    scores = np.clip(errors / np.sqrt(variance), -_FURTHEST_SCORE, _FURTHEST_SCORE)
    is_tied = (errors == 0) & (variance == 0)
    return np.where(is_tied, _tie_breakers(forecast), scores) if is_tied.any() else scores


def _levels(forecast: Block, truth: np.ndarray) -> np.ndarray:
    """The distribution function at the truth. On a limit, as when it is dry, any level within the jump is as true."""
    lowest, highest = forecast.limits
    truth = np.clip(truth, lowest, highest)
    upper = forecast.cdf(truth)[0]
    is_lowest = truth[0] == lowest
    is_highest = truth[0] == highest
    if not (is_lowest.any() or is_highest.any()):
        return upper
    lower = np.where(is_lowest, 0.0, upper)
    if is_highest.any():
        just_below = np.nextafter(np.float32(highest), np.float32(-np.inf))
        lower = np.where(is_highest, forecast.cdf(np.full((1, 1), just_below, float))[0], lower)
    return lower + (upper - lower) * ndtr(_tie_breakers(forecast))


def _tie_breakers(forecast: Block) -> np.ndarray:
    """Standard normal numbers. A run shares half of their variance, or a dry spell would look like unrelated cases."""
    of_run = ndtri(uniform(number_keys(forecast.run)))
    of_case = ndtri(forecast.random(0, 1)[0])
    return (of_run + of_case) / np.sqrt(2)
