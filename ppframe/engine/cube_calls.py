"""The plugins' public methods: cubes in, a cube or a model out."""

from collections.abc import Iterable, Mapping
from datetime import datetime

from iris.cube import Cube

from ppframe.cubes.cases import Cases
from ppframe.cubes.reading import read
from ppframe.cubes.writing import to_cube
from ppframe.engine import adjusting, calibrating, reordering, scoring
from ppframe.engine.learning import Study
from ppframe.engine.lookup import as_fitted
from ppframe.engine.past import remember
from ppframe.engine.templates import CORRELATION, joint_from
from ppframe.errors import InputError, blaming, unknown
from ppframe.interfaces import Adjuster, Calibrator, Learner, Plugin, Reorderer, Scorer
from ppframe.model import Model

Extras = Mapping[str, Cube] | None


def fit(method: Learner, forecast: Cube, truth: Cube, target: Cube | None, extras: Extras) -> Model:
    wanted = None if target is None else read(target, "target")
    issued = None if wanted is None else wanted.times.run.min()
    return Study.of(method, read(forecast), read(truth, "truth"), read_extras(extras, [method]), issued).fit(
        target=wanted
    )


def apply(method: Calibrator, forecast: Cube, model: Model, extras: Extras) -> Cube:
    cases = read(forecast)
    method = as_fitted(method, model)
    return to_cube(calibrating.apply(method, cases, model, read_extras(extras, [method])))


def reorder(
    method: Reorderer, forecast: Cube, template: Cube | None, truth: Cube | None, history: Cube | None, extras: Extras
) -> Cube:
    cases, pattern, past = read(forecast), None, None
    if template is not None and not method.takes_template:
        if truth is not None:
            raise InputError(f"{method.name} takes its order from the past, so it has no use for a template")
        template, truth = None, template
    if template is not None:
        is_matrix = isinstance(template, Cube) and template.name() == CORRELATION
        pattern = joint_from(template, cases) if is_matrix else read(template, "template")
    if truth is not None and method.past:
        past = remember(method, None if history is None else read(history), read(truth, "truth"))
    elif truth is not None or history is not None:
        raise InputError(f"with these options, {method.name} has no use for the past")
    return to_cube(reordering.reorder(method, cases, pattern, past, read_extras(extras, [method])))


def adjust(method: Adjuster, forecast: Cube, model: Model, truth: Cube, now: str | datetime, extras: Extras) -> Cube:
    cases, method = read(forecast), as_fitted(method, model)
    given, moment = read_extras(extras, [method]), cases.times.parse(now)
    return to_cube(adjusting.adjust(method, cases, model, read(truth, "truth"), given, now=moment))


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
