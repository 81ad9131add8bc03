"""The plugins' public methods: cubes in, a cube or a model out."""

from collections.abc import Iterable, Mapping
from datetime import datetime

from iris.cube import Cube

from ppframe.cubes.cases import Cases
from ppframe.cubes.reading import read
from ppframe.cubes.writing import to_cube
from ppframe.engine import adjusting, calibrating, learning, reordering, scoring
from ppframe.engine.lookup import as_fitted
from ppframe.errors import blaming, unknown
from ppframe.interfaces import Adjuster, Calibrator, Learner, Plugin, Reorderer, Scorer
from ppframe.model import Model
from ppframe.training.pairing import known_by

Extras = Mapping[str, Cube] | None


def fit(method: Learner, forecast: Cube, truth: Cube, target: Cube | None, extras: Extras) -> Model:
    archive = learning.gather(method, read(forecast), read(truth, "truth"), read_extras(extras, [method]))
    return learning.fit(method, archive, target=None if target is None else read(target, "target"))


def apply(method: Calibrator, forecast: Cube, model: Model, extras: Extras) -> Cube:
    cases = read(forecast)
    method = as_fitted(method, model)
    return to_cube(calibrating.apply(method, cases, model, read_extras(extras, [method])))


def reorder(method: Reorderer, forecast: Cube, template: Cube, extras: Extras) -> Cube:
    return to_cube(
        reordering.reorder(method, read(forecast), read(template, "template"), read_extras(extras, [method]))
    )


def adjust(method: Adjuster, forecast: Cube, model: Model, truth: Cube, now: str | datetime, extras: Extras) -> Cube:
    cases = read(forecast)
    method = as_fitted(method, model)
    known = known_by(read(truth, "truth"), cases.times.parse(now))
    return to_cube(adjusting.adjust(method, cases, model, known, read_extras(extras, [method])))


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
