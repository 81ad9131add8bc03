"""Reading the extras and the predictors that a user gives."""

from collections.abc import Iterable, Mapping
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
    wanted, cases = sorted({name for step in steps for name in step.all_extras}), {}
    for name, cube in (extras or {}).items():
        if name not in wanted:
            raise unknown("extra", name, wanted)
        with error_context(name):
            cases[name] = read(cube, "extra")
    if predictors is None:
        return cases
    predictors = load_predictors(predictors) if is_foreign(predictors) else predictors
    if not isinstance(predictors, Mapping):
        raise InputError("predictors must be cubes by name, as ppframe.load_predictors gives them")
    if predictors and not any(step.needs.predictors for step in steps):
        raise InputError(f"predictors were given, but {listing(step.name for step in steps)} cannot use them")
    for name, given in predictors.items():
        with error_context(f"the predictor {name!r}"):
            for key, cube in named_predictors(name, given).items():
                cases |= _as_predictors(PREDICTOR + key, read(cube, "extra", f"predictor {key!r}"))
    return cases


def _as_predictors(name: str, field: Cases) -> dict[str, Cases]:
    """One value for each case: an ensemble gives its mean and its spread, and a direction its sine and cosine."""

    def on_block(block: Block) -> dict[str, np.ndarray]:
        if block.circle:
            unit = np.nanmean(np.exp(2j * np.pi * block.values / block.circle), axis=0)
            return {f"{name} sine": unit.imag, f"{name} cosine": unit.real}
        mean, variance = block.moments()
        return {name: mean, f"{name} spread": np.sqrt(variance)}

    quantity, single = field.quantity, Members.counted(1)
    if field.form.size == 1 and not quantity.circle:
        return {name: field if field.form.kind == "members" else replace(field, form=single, quantity=_NUMBER)}
    other = _NUMBER if quantity.circle else Quantity(UNNAMED, of_differences(quantity.units))
    return {
        key: replace(field, values=values, form=single, quantity=quantity if key == name else other, status=None)
        for key, values in map_cases(on_block, field).items()
    }
