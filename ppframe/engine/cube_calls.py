"""The plugins' public methods: cubes in, a cube or a model out."""

import logging
from collections.abc import Iterable, Mapping
from datetime import datetime

import numpy as np
from iris.cube import Cube

from ppframe.cubes.cases import Cases
from ppframe.cubes.reading import read
from ppframe.cubes.times import DAY
from ppframe.cubes.writing import to_cube
from ppframe.engine import adjusting, calibrating, reordering, scoring
from ppframe.engine.converting import in_form
from ppframe.engine.learning import Study
from ppframe.engine.lookup import as_fitted
from ppframe.engine.passthrough import check_trained, issued, untrained
from ppframe.engine.past import remember
from ppframe.engine.templates import CORRELATION, joint_from
from ppframe.errors import InputError, MissingError, blaming, unknown
from ppframe.interfaces import ON_MISSING, Adjuster, Calibrator, Learner, OnMissing, Plugin, Reorderer, Scorer
from ppframe.model import Model
from ppframe.status import Status

log = logging.getLogger("ppframe")

_STALE = 2 * DAY
Extras = Mapping[str, Cube] | None


def fit(
    method: Learner,
    forecast: Cube,
    truth: Cube,
    target: Cube | None,
    now: str | datetime | None,
    extras: Extras,
    on_missing: OnMissing,
) -> Model:
    check_on_missing(on_missing)
    wanted = None if target is None else read(target, "target")
    start = None if wanted is None else wanted.times.run.min()
    try:
        return Study.of(method, *read_history(forecast, truth, now), read_extras(extras, [method]), start).fit(
            target=wanted
        )
    except MissingError as error:
        return untrained(method, error, on_missing)


def apply(
    method: Calibrator, forecast: Cube, model: Model | None, to: str | None, extras: Extras, on_missing: OnMissing
) -> Cube:
    check_on_missing(on_missing)
    cases, method = read(forecast), as_fitted(method, model)

    def calibrate() -> Cases:
        return calibrating.apply(method, cases, check_trained(model), read_extras(extras, [method]), on_missing)

    return to_cube(issued(calibrate, [method], cases, to, on_missing))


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
        past = remember(method, None if history is None else read(history), read(truth, "truth"))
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


def score(method: Scorer, forecast: Cube, truth: Cube, extras: Extras) -> Cube:
    scores = scoring.score(method, read(forecast), read(truth, "truth"), read_extras(extras, [method]))
    return to_cube(scores, with_form=False)


def read_extras(extras: Extras, users: Iterable[Plugin]) -> dict[str, Cases]:
    """An extra that no step asks for is refused: leaving it out quietly would not be what was meant."""
    wanted = sorted({name for user in users for name in user.all_extras})
    cases = {}
    for name, cube in (extras or {}).items():
        if name not in wanted:
            raise unknown("extra", name, wanted)
        with blaming(name):
            cases[name] = read(cube, "extra")
    return cases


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
    return raw, observed.at_times(known)


def check_on_missing(on_missing: OnMissing) -> None:
    if on_missing not in (None, *ON_MISSING):
        raise unknown("value of on_missing", on_missing, ON_MISSING)
