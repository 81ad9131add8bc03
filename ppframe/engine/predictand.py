"""Forecasting another quantity than the forecast's: the way into a chain, and the way out.

On the way in, a `Response` turns the raw forecast into one of the predictand, and the truth goes onto its common
scale. The chain then works as it does for any quantity. On the way out, each site gets its own scale, and its night.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ppframe.contract.learners import Calibrator
from ppframe.contract.plugins import OnMissing
from ppframe.cubes.block import PREDICTOR, Block
from ppframe.cubes.cases import Cases, Layout
from ppframe.cubes.converting import in_form
from ppframe.cubes.mapping import in_units_of, map_cases
from ppframe.cubes.pairing import has_times, input_label
from ppframe.cubes.quantity import UNNAMED, Quantity
from ppframe.cubes.running_values import watched_for_running
from ppframe.cubes.times import Times
from ppframe.cubes.units import parse_units
from ppframe.engine.chain import Chain
from ppframe.engine.extras import Extras, with_one_value_for_each_case
from ppframe.engine.fitting import StepResult, TrainingData
from ppframe.errors import InputError, error_context
from ppframe.execution.blocks import Array, take
from ppframe.forms import Distribution, Members, Percentiles, Probabilities
from ppframe.forms.conversion import convert_values
from ppframe.io.objects import read
from ppframe.models.model import Model
from ppframe.models.response import ALL_SITES, Response
from ppframe.registry import every_step
from ppframe.status import FIRST_UNCALIBRATED, FIRST_WITHOUT_FORECAST, Status, graver
from ppframe.training.response import SITE_LIMITS, Predictand, fit_response

log = logging.getLogger("ppframe")

#: The extra that is other than 0 wherever the truth is to be left out.
OUTAGE = "outage"
#: The predictors that the learners get beside the user's own.
_ORIGINAL = f"{PREDICTOR}original forecast"
_SUN = f"{PREDICTOR}height of the sun"
#: A curve may fall as well as rise, so it can only be applied to members. Other forms are turned into this many.
_STAND_IN_MEMBERS = 50


# Reading what was given


def other_extras(extras: Extras) -> Extras:
    """Without those that describe a predictand, and so are not for the chain's steps."""
    return {name: cube for name, cube in (extras or {}).items() if name not in (OUTAGE, *SITE_LIMITS)}


def read_predictand(name: str, truth: Cases, extras: Extras) -> tuple[Predictand, Cases]:
    """The predictand, and the truth under its name and without the outages."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"the predictand must be a name, such as power, not {name!r}")
    named = replace(truth.quantity, name=name, long_name=None, var_name=None)
    site_limits = {}
    for limit in SITE_LIMITS:
        if extras and limit in extras:
            with error_context(input_label(limit)):
                site_limits[limit] = _in_units_if_stated(read(extras[limit], "extra"), named)
    predictand = Predictand(name, truth.quantity.name, site_limits)
    return predictand, _without_outages(replace(truth, quantity=named), extras)


def _in_units_if_stated(limit: Cases, quantity: Quantity) -> Cases:
    if limit.quantity.units.is_unknown() or quantity.units.is_unknown():
        return limit
    nameless = replace(limit, quantity=Quantity(UNNAMED, limit.quantity.units))
    return in_units_of(nameless, Quantity(UNNAMED, quantity.units), ("limit", "truth"))


def _without_outages(truth: Cases, extras: Extras) -> Cases:
    """A time or a site that the extra lacks has no outage."""
    if not extras or OUTAGE not in extras:
        return truth
    with error_context(input_label(OUTAGE)):
        outage = read(extras[OUTAGE], "extra")
        if not has_times(outage):
            raise InputError("it has no times")
        marks = np.nan_to_num(np.asarray(outage.values)).any(axis=1)
        # A table by run and lead may have one validity time more than once.
        valid, first, which = np.unique(outage.times.valid, return_index=True, return_inverse=True)
        is_out = np.zeros((len(valid), 1, marks.shape[1]), np.int8)
        np.maximum.at(is_out[:, 0], which, marks)
        is_out = take(is_out, outage.times.take(first).locate(truth.times, by_run=False), 0, 0)
        if outage.points.axes.coords:
            is_out = take(is_out, outage.points.locate(truth.points), 2, 0)
    return replace(truth, values=np.where(is_out, truth.values.dtype.type(np.nan), truth.values))


def response_of(models: Sequence[object]) -> Response | None:
    """The model of a chain's first step keeps it."""
    first = models[0]
    return first.response if isinstance(first, Model) else None


def check_gives(response: Response | None, wanted: str | None) -> None:
    """Only a model knows its predictand, so where that is missing, only the user can say that one is wanted."""
    if wanted is None:
        return
    if response is None:
        raise InputError(f"there is no model with the predictand {wanted}, and the raw forecast cannot stand in for it")
    if response.quantity.name != wanted:
        raise InputError(f"the model's predictand is {response.quantity.name}, not {wanted}")


def check_sizes_known(response: Response, raw: Cases, on_missing: OnMissing) -> None:
    """Where the sites differ in size, any other point gets no forecast, and nothing can be passed through for it."""
    if not response.sites_differ:
        return
    unknown = np.count_nonzero(response.rows_of(raw.points) == ALL_SITES)
    if not unknown:
        return
    message = (
        f"there is no forecast of {response.quantity.name} at {unknown} of {len(raw.points)} points: the model does "
        "not know them, and its sites differ in size; for other places, fit a share of the size, with limits 0,1"
    )
    if on_missing == "error":
        raise InputError(message)
    log.warning("%s", message)


def with_response(models: tuple[Any, ...], response: Response | None) -> tuple[Any, ...]:
    return models if response is None else (replace(models[0], response=response), *models[1:])


# The way in


def learn_response(
    chain: Chain, predictand: Predictand, raw: Cases, truth: Cases, issued: int | None = None
) -> Response:
    """Its limits are those of the first step that has any."""
    first = chain.steps[0]
    if not isinstance(first, Calibrator):
        raise InputError(
            f"{first.name} cannot turn {raw.quantity.name} into {predictand.name}; "
            "a predictand needs a chain that starts with a calibrator"
        )
    raw.quantity.check_straight("a response curve")
    truth.quantity.check_straight("a response curve")
    limits = next((step.limits for step in chain.steps if isinstance(step, Calibrator) and step.limits), None)
    response = fit_response(raw, truth, predictand, limits, issued)
    if limits and predictand.site_limits and not np.allclose(limits, response.quantity.limits):
        lowest, highest = response.quantity.limits
        raise InputError(f"the sites' limits span {lowest:g} to {highest:g}; leave the option limits out")
    return response


def as_predictand(response: Response, raw: Cases) -> Cases:
    """The forecast through the curves, member by member, on the common scale."""
    source = _as_in_training(response, raw)
    members = source
    if not isinstance(source.form, Members):
        members = in_form(source, "members" if source.ensemble else f"members:{_STAND_IN_MEMBERS}")

    def on_block(block: Block, row: np.ndarray) -> dict[str, np.ndarray]:
        values = response.at(block.values, row)
        if response.night:
            is_night = response.is_night(block.mean(), block.context, row[0])
            values = np.where(is_night & np.isfinite(values), 0.0, values)
        return {"values": values}

    values = map_cases(on_block, members, context=bool(response.night), row=_rows(response, raw))["values"]
    attributes = dict(response.quantity.attributes)
    if "history" in raw.quantity.attributes:
        attributes["history"] = raw.quantity.attributes["history"]
    return replace(members, values=values, quantity=replace(response.quantity, attributes=attributes))


def _predictors_from(response: Response, raw: Cases) -> dict[str, Cases]:
    """What a curve hides from the learners: the forecast as it came, and the sun's height if there is a night."""
    source = _as_in_training(response, raw)
    predictors = with_one_value_for_each_case(_ORIGINAL, source)
    if response.night:

        def on_block(block: Block, row: np.ndarray) -> dict[str, np.ndarray]:
            return {"height": response.sun_height(block.context, row[0])}

        height = map_cases(on_block, source, context=True, row=_rows(response, raw))["height"]
        number = Quantity(UNNAMED, parse_units("1"))
        predictors[_SUN] = replace(predictors[_ORIGINAL], values=height, quantity=number)
    return predictors


def further_predictors(response: Response, chain: Chain, raw: Cases, target: Cases | None = None) -> dict[str, Cases]:
    """Only a method that makes features gets them. One that fits a slope to each predictor takes only the user's."""
    if not any(step.needs.predictors and step.needs.context for step in every_step(chain.steps)):
        return {}
    predictors = _predictors_from(response, raw)
    if target is None:
        return predictors
    of_target = _predictors_from(response, target)
    return {name: _followed_by(each, of_target.get(name)) for name, each in predictors.items()}


def _followed_by(history: Cases, target: Cases | None) -> Cases:
    """One predictor for the times of both, at the history's points."""
    if target is None:
        return history
    new = np.flatnonzero(history.times.locate(target.times, by_run=True) < 0)
    if not new.size:
        return history
    added = target.aligned(history, new, target.points.locate(history.points))
    old = history.times
    times = Times(
        np.r_[old.run, target.times.run[new]],
        np.r_[old.valid, target.times.valid[new]],
        np.r_[old.period, target.times.period[new]],
        old.calendar,
    )
    return replace(history, values=np.concatenate([history.values, added.values]), times=times, layout=Layout())


def truth_as_fitted(response: Response, truth: Cases, extras: Extras) -> Cases:
    """A later truth, as it came, for a chain that has been fitted."""
    name = response.quantity.name
    if truth.quantity.name not in (UNNAMED, name, response.truth_name):
        raise InputError(f"the truth is of {truth.quantity.name}, but the model's predictand is {name}")
    predictand, truth = read_predictand(name, truth, extras)
    if predictand.site_limits:
        raise InputError("the model has the limits of its sites already; to change them, fit it again")
    return on_common_scale(response, in_units_of(truth, response.quantity, ("truth", "model")))


def on_common_scale(response: Response, truth: Cases) -> Cases:
    if not response.sites_differ:
        return truth
    common = response.to_common(truth.values, _rows(response, truth))
    return replace(truth, values=common.astype(truth.values.dtype))


def _as_in_training(response: Response, raw: Cases) -> Cases:
    converted = in_units_of(raw, response.source, ("forecast", "model"))
    return watched_for_running(converted, "forecast")


def _rows(response: Response, cases: Cases) -> Array:
    return response.rows_of(cases.points)[None, None]


# The way out


def issued(response: Response, result: Cases, raw: Cases) -> Cases:
    """A chain's result in each site's own values, with its night, and flagged where the curve had no grounds.

    `raw` is the forecast as it came, with at least the result's times.
    """
    if isinstance(result.form, Distribution) and (response.sites_differ or response.night):
        # A distribution has one pair of limits for all its sites, and cannot be certain of 0.
        result = in_form(result, "percentiles:all")
    form = result.form
    if isinstance(form, Probabilities) and response.sites_differ:
        raise InputError("the sites differ in size, so the chain must not end in a method that gives probabilities")
    source = _as_in_training(response, raw)
    source = source.aligned(result, source.times.locate(result.times, by_run=True), np.arange(len(raw.points)))
    has_own_curves = bool(len(response.site_keys))

    def on_block(
        block: Block, source: Block, row: np.ndarray, earlier: np.ndarray | int = Status.CALIBRATED
    ) -> dict[str, np.ndarray]:
        values = block.values
        row = row[0]
        mean = source.mean()
        status = np.where(block.present(), Status.CALIBRATED, Status.MISSING_FORECAST)
        if isinstance(earlier, np.ndarray):
            status = earlier[0]
        if has_own_curves:
            status = np.where(row == ALL_SITES, graver(status, Status.POOLED_FIT), status)
        is_beyond_curve = (mean < response.knots[0]) | (mean > response.knots[-1])
        status = np.where(is_beyond_curve, graver(status, Status.EXTRAPOLATED), status)
        if response.sites_differ:
            values = response.from_common(values, row)
            status = np.where(row == ALL_SITES, graver(status, Status.UNKNOWN_POINT), status)
        if response.night:
            is_night = response.is_night(mean, block.context, row) & (status < FIRST_WITHOUT_FORECAST)
            values = np.where(is_night & np.isfinite(values), _certain_zero(block), values)
            status = np.where(is_night & (status < FIRST_UNCALIBRATED), Status.CALIBRATED, status)
        return {"values": values, "status": status.astype(np.int8)}

    rows = _rows(response, result)
    results = map_cases(on_block, result, context=bool(response.night), source=source, row=rows, earlier=result.status)
    return replace(result, values=results["values"], status=results["status"])


def _certain_zero(block: Block) -> np.ndarray:
    """The values of such a forecast in the block's form, as (value, 1)."""
    if isinstance(block.form, Members | Percentiles):
        return np.zeros((1, 1))
    return convert_values(np.zeros((1, 1)), Members.counted(1), block.form, block.limits)


def curve_alone(response: Response, through_curve: Cases, raw: Cases) -> Cases:
    """What `as_predictand` gave, in each site's own values. It is the raw forecast of the predictand."""
    return replace(issued(response, through_curve, raw), status=through_curve.status)


# Both ways, in a backtest


def backtest(
    chain: Chain, data: TrainingData, moment: int | None, try_chain: Callable[[TrainingData], Iterable[StepResult]]
) -> list[StepResult]:
    """The curve's forecast of the tested runs, and then each step's. The response is learnt at that moment."""
    assert data.predictand is not None
    response = learn_response(chain, data.predictand, data.raw, data.truth_to_fit, moment)
    common = replace(
        data,
        raw=as_predictand(response, data.raw).staged(),
        truth=on_common_scale(response, data.truth),
        extras={**data.extras, **further_predictors(response, chain, data.raw)},
        truth_outside_fold=data.truth_outside_fold and on_common_scale(response, data.truth_outside_fold),
        predictand=None,
    )
    results = [each._replace(forecast=issued(response, each.forecast, data.raw).staged()) for each in try_chain(common)]
    tested = common.raw.times.locate(results[0].forecast.times, by_run=True)
    reference = curve_alone(response, common.raw.at_times(tested), data.raw)
    return [StepResult(reference.staged(), None, response), *results]
