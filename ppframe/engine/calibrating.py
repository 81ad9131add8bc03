"""Applying a calibrator."""

from collections.abc import Mapping

import numpy as np

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.engine.converting import resolve
from ppframe.engine.lookup import Lookup, check_coverage, look_up, suited
from ppframe.engine.model_units import in_model_units
from ppframe.engine.results import after_step, check_shape, settled
from ppframe.interfaces import Calibrator
from ppframe.model import Model
from ppframe.numerics.blocks import Array
from ppframe.status import Status
from ppframe.training.pairing import extras_for


def apply(method: Calibrator, forecast: Cases, model: Model, extras: Mapping[str, Cases]) -> Cases:
    forecast, back = in_model_units(suited(method, model, forecast), model)
    lookup = look_up(method, model, forecast, extras)
    check_coverage(method, lookup)
    return back(predict(method, forecast, lookup, extras_for(forecast, extras, method.extras, model.extra_units)))


def predict(method: Calibrator, forecast: Cases, lookup: Lookup, extras: Mapping[str, Array]) -> Cases:
    form = resolve(method.gives, forecast)

    def on_block(
        block: Block, row: np.ndarray, column: np.ndarray, earlier: np.ndarray | int = Status.CALIBRATED
    ) -> dict[str, np.ndarray]:
        present = block.present()
        coefficients, status = lookup.gather(row, column)
        values = method.predict(block, coefficients)
        if isinstance(values, tuple):
            values, status = values[0], np.maximum(status, values[1])
        check_shape(method, values, (form.size, len(present)))
        return settled(form.confined(values, block.limits), form, present, status, earlier)

    results = map_cases(on_block, forecast, extras, earlier=forecast.status, **lookup.arrays)
    return after_step(method, forecast, form, results)
