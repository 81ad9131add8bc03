"""Reading the extras and the predictors that a user gives."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from cf_units import Unit
from iris.cube import Cube

from ppframe.contract.plugins import Plugin
from ppframe.cubes.block import PREDICTOR, Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.quantity import UNNAMED, Quantity
from ppframe.cubes.units import of_differences
from ppframe.errors import InputError, error_context, listing, unknown
from ppframe.execution.blocks import Array
from ppframe.forms import Members
from ppframe.io.objects import read
from ppframe.io.opening import is_foreign
from ppframe.io.predictors import load_predictors, named_predictors
from ppframe.registry import every_step

_NUMBER = Quantity(UNNAMED, Unit("1"))
Extras = Mapping[str, Cube] | None


def read_extras(extras: Extras, users: Iterable[Plugin], predictors: Extras = None) -> dict[str, Cases]:
    """An extra that no step asks for is refused: leaving it out quietly would not be what was meant."""
    steps = list(every_step(users))
    wanted = sorted({name for step in steps for name in step.all_extras})
    cases = {}
    for name, cube in (extras or {}).items():
        if name not in wanted:
            raise unknown("extra", name, wanted)
        with error_context(name):
            cases[name] = read(cube, "extra")
    return cases if predictors is None else cases | _read_predictors(predictors, steps)


def _read_predictors(predictors: Mapping[str, Cube], steps: Sequence[Plugin]) -> dict[str, Cases]:
    if is_foreign(predictors):
        predictors = load_predictors(predictors)
    if not isinstance(predictors, Mapping):
        raise InputError("predictors must be cubes by name, as ppframe.load_predictors gives them")
    if predictors and not any(step.needs.predictors for step in steps):
        raise InputError(f"predictors were given, but {listing(step.name for step in steps)} cannot use them")
    cases: dict[str, Cases] = {}
    for name, given in predictors.items():
        with error_context(f"the predictor {name!r}"):
            for own_name, cube in named_predictors(name, given).items():
                field = read(cube, "extra", f"predictor {own_name!r}")
                cases |= with_one_value_for_each_case(PREDICTOR + own_name, field)
    return cases


def with_one_value_for_each_case(name: str, field: Cases) -> dict[str, Cases]:
    """An ensemble gives two predictors, its mean and its spread. A direction gives its sine and its cosine."""

    def sine_and_cosine(block: Block) -> dict[str, np.ndarray]:
        mean_vector = np.nanmean(np.exp(2j * np.pi * block.values / block.circle), axis=0)
        return {"sine": mean_vector.imag, "cosine": mean_vector.real}

    def mean_and_spread(block: Block) -> dict[str, np.ndarray]:
        mean, variance = block.moments()
        return {"mean": mean, "spread": np.sqrt(variance)}

    def as_predictor(values: Array, quantity: Quantity) -> Cases:
        return replace(field, values=values, form=Members.counted(1), quantity=quantity, status=None)

    if field.quantity.circle:
        parts = map_cases(sine_and_cosine, field)
        return {f"{name} {part}": as_predictor(values, _NUMBER) for part, values in parts.items()}
    if field.form.size == 1:
        return {name: field if field.form.kind == "members" else as_predictor(field.values, _NUMBER)}
    parts = map_cases(mean_and_spread, field)
    of_spread = Quantity(UNNAMED, of_differences(field.quantity.units))
    return {
        name: as_predictor(parts["mean"], field.quantity),
        f"{name} spread": as_predictor(parts["spread"], of_spread),
    }
