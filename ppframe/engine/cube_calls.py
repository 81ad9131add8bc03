"""The plugins' public methods: cubes in, a cube or a model out."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from iris.cube import Cube

from ppframe.contract.learners import Adjuster, Calibrator, Learner
from ppframe.contract.plugins import ON_MISSING, OnMissing, Reorderer, Scorer
from ppframe.cubes.cases import Cases
from ppframe.cubes.converting import in_form
from ppframe.cubes.joint_draws import CORRELATION
from ppframe.cubes.times import DAY
from ppframe.cubes.writing import to_cube
from ppframe.engine import adjusting, reordering, scoring
from ppframe.engine.chain_run import ChainRun
from ppframe.engine.extras import Extras, read_extras
from ppframe.engine.passthrough import issued, untrained
from ppframe.engine.past import collect_history
from ppframe.engine.templates import joint_from
from ppframe.errors import InputError, MissingError, unknown
from ppframe.io.objects import read
from ppframe.models.lookup import as_fitted
from ppframe.models.model import Model, check_trained
from ppframe.status import Status

log = logging.getLogger("ppframe")

_STALE = 2 * DAY


def fit(
    method: Learner,
    forecast: Cube,
    truth: Cube,
    target: Cube | None,
    now: str | datetime | None,
    extras: Extras,
    predictors: Extras,
    on_missing: OnMissing,
) -> Any:
    check_on_missing(on_missing)
    wanted = None if target is None else read(target, "target")
    try:
        raw, observed = read_history(forecast, truth, now)
    except MissingError as error:
        return untrained(method, error, on_missing)
    given = read_extras(extras, [method], predictors)
    return ChainRun([method], raw, observed, given, on_missing=on_missing, is_lone=True).fit(wanted)[0]


def apply(
    method: Calibrator,
    forecast: Cube,
    model: Model | None,
    to: str | None,
    extras: Extras,
    predictors: Extras,
    on_missing: OnMissing,
) -> Cube:
    check_on_missing(on_missing)
    raw, method = read(forecast), as_fitted(method, model)

    def calibrate() -> Cases:
        given = read_extras(extras, [method], predictors) if check_trained(model) else {}
        return ChainRun([method], raw, None, given, on_missing=on_missing, is_lone=True).apply([model])

    return to_cube(issued(calibrate, [method], raw, to, on_missing))


def update(
    method: Calibrator,
    model: Model,
    forecast: Cube,
    truth: Cube,
    now: str | datetime | None,
    extras: Extras,
    predictors: Extras,
) -> Any:
    method = as_fitted(method, check_trained(model))
    given = read_extras(extras, [method], predictors)
    return ChainRun([method], *read_history(forecast, truth, now), given, is_lone=True).update([model])[0]


def reorder(
    method: Reorderer,
    forecast: Cube,
    template: Cube | None,
    truth: Cube | None,
    history: Cube | None,
    extras: Extras,
    on_missing: OnMissing,
) -> Cube:
    check_on_missing(on_missing)
    cases, pattern, past = read(forecast), None, None
    if template is not None and not method.takes_template:
        if truth is not None:
            raise InputError(f"{method.name} takes its order from the past, so it has no use for a template")
        template, truth = None, template
    if template is not None:
        is_matrix = isinstance(template, Cube) and template.name() == CORRELATION
        pattern = joint_from(template, cases) if is_matrix else read(template, "template")
    if truth is not None and method.past and (history is not None or method.past.of == "truth"):
        past = collect_history(method, None if history is None else read(history), read(truth, "truth"))
    elif not method.past and (truth is not None or history is not None):
        raise InputError(f"with these options, {method.name} has no use for the past")
    return to_cube(reordering.reorder(method, cases, pattern, past, read_extras(extras, [method]), on_missing))


def adjust(
    method: Adjuster,
    forecast: Cube,
    model: Model | None,
    truth: Cube | None,
    now: str | datetime,
    to: str | None,
    extras: Extras,
    on_missing: OnMissing,
) -> Cube:
    check_on_missing(on_missing)
    cases, method = read(forecast), as_fitted(method, model)
    given, observed = read_extras(extras, [method]), None if truth is None else read(truth, "truth")
    adjusted = adjusting.adjust(method, cases, model, observed, given, on_missing, now=cases.times.parse(now))
    return to_cube(in_form(adjusted, to))


def score(method: Scorer, forecast: Cube | Sequence[Cube], truth: Cube | Sequence[Cube], extras: Extras) -> Cube:
    forecasts = scoring.read_quantities(method, forecast, "forecast")
    truths = scoring.read_quantities(method, truth, "truth")
    return to_cube(scoring.score(method, forecasts, truths, read_extras(extras, [method])), with_form=False)


def read_history(forecast: Cube | None, truth: Cube | None, now: str | datetime | None) -> tuple[Cases, Cases]:
    if forecast is None or truth is None:
        raise MissingError("there is no history to train on", Status.TOO_FEW_PAIRS)
    raw, observed = read(forecast), read(truth, "truth")
    if now is None:
        return raw, observed
    if not (known := np.flatnonzero(observed.times.valid <= observed.times.parse(now))).size:
        raise MissingError(f"no truth was valid by {now}: it is from {observed.times.span()}")
    latest, due = observed.times.valid[known].max(), raw.times.valid[raw.times.valid <= observed.times.parse(now)]
    if due.size and due.max() - latest > _STALE:
        log.warning("the truth ends at %s, so the latest runs are not trained on", observed.times.text(latest))
    return raw, replace(observed.at_times(known), cut_at=observed.times.parse(now))


def check_on_missing(on_missing: OnMissing) -> None:
    if on_missing not in (None, *ON_MISSING):
        raise unknown("value of on_missing", on_missing, ON_MISSING)
