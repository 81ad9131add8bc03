"""Applying an adjuster."""

from collections.abc import Mapping

import numpy as np

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.engine.errors_so_far import earlier_errors, errors_of
from ppframe.engine.lookup import Lookup, look_up, suited
from ppframe.engine.model_units import in_model_units
from ppframe.engine.results import after_step, check_shape, settled
from ppframe.interfaces import Adjuster
from ppframe.model import Model
from ppframe.numerics.blocks import Array
from ppframe.status import FIRST_WITHOUT_FORECAST, Status
from ppframe.training.pairing import extras_for, truth_for


def adjust(
    method: Adjuster, forecast: Cases, model: Model, truth: Cases, extras: Mapping[str, Cases], notice: int = 0
) -> Cases:
    """Each case may use the truth up to `notice` seconds before it is valid."""
    forecast, back = in_model_units(suited(method, model, forecast), model)
    given = extras_for(forecast, extras, method.extras, model.extra_units)
    return back(update(method, forecast, look_up(method, model, forecast, extras), truth, given, notice))


def update(
    method: Adjuster, forecast: Cases, lookup: Lookup, truth: Cases, extras: Mapping[str, Array], notice: int
) -> Cases:
    """A case that has no fit, or no known error, stays as it was issued."""
    form = forecast.form

    def on_block(
        block: Block, errors: np.ndarray, row: np.ndarray, column: np.ndarray, earlier: np.ndarray | int = 0
    ) -> dict[str, np.ndarray]:
        issued, present, informed = block.values.copy(), block.present(), ~np.isnan(errors).all(axis=0)
        coefficients, status = lookup.gather(row, column)
        values = method.update(block, errors, coefficients)
        check_shape(method, values, issued.shape)
        updated = informed & (status < FIRST_WITHOUT_FORECAST) & form.present(values)
        values = np.where(updated, form.confined(values, block.limits), issued)
        return settled(values, form, present, np.where(updated, status, Status.CALIBRATED), earlier)

    errors = earlier_errors(
        errors_of(forecast, truth_for(forecast, truth).values), forecast.times, method.memory, notice
    )
    results = map_cases(on_block, forecast, extras, errors=errors, earlier=forecast.status, **lookup.arrays)
    return after_step(method, forecast, form, results)
