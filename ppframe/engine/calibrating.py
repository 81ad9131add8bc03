"""Applying a calibrator."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.folding import Fold
from ppframe.cubes.mapping import map_cases
from ppframe.engine.coefficients import Tables
from ppframe.engine.converting import resolve
from ppframe.engine.lookup import Lookup, check_coverage, look_up, suited
from ppframe.engine.model_units import in_model_units
from ppframe.engine.results import after_step, check_shape, settled
from ppframe.errors import blaming
from ppframe.interfaces import Calibrator, OnMissing
from ppframe.model import Model
from ppframe.numerics.blocks import Array, take
from ppframe.status import Status
from ppframe.training.regimes import block_extras


def apply(
    method: Calibrator, forecast: Cases, model: Model, extras: Mapping[str, Cases], on_missing: OnMissing
) -> Cases:
    forecast, back = in_model_units(suited(method, model, forecast), model)
    lookup = look_up(method, model, forecast, extras, on_missing).prepared(method)
    check_coverage(method, lookup, forecast, on_missing)
    return back(
        predict(method, forecast, lookup, block_extras(method, forecast, extras, model.regimes, model.extra_units))
    )


def predict(method: Calibrator, forecast: Cases, lookup: Lookup, extras: Mapping[str, Array]) -> Cases:
    """For a lookup that has been prepared."""
    if not method.joint:
        return _predict(method, forecast, lookup, extras)
    # Every vector must have the dimensions that were fitted, in their order.
    fold, fitted = Fold.of(forecast, method.joint), lookup.fits.points
    assert fitted is not None
    folded, every_time = fold.folded(forecast), np.arange(len(fold.times))
    with blaming("the forecast"):
        index = fold.points.locate(fitted)
    extras = {name: take(fold.array(array), index, 2) for name, array in extras.items()}
    in_order = replace(lookup, columns=np.arange(len(fitted)))
    result = _predict(method, folded.aligned(replace(folded, points=fitted), every_time, index), in_order, extras)
    status = take(result.status, lookup.columns, 2, Status.UNKNOWN_POINT)
    return fold.unfolded(replace(result, values=take(result.values, lookup.columns, 2), status=status))


def _predict(method: Calibrator, forecast: Cases, lookup: Lookup, extras: Mapping[str, Array]) -> Cases:
    asked = resolve(method.gives, forecast)

    def on_block(
        block: Block, tables: Tables, row: np.ndarray, column: np.ndarray, earlier: np.ndarray | int = Status.CALIBRATED
    ) -> dict[str, np.ndarray]:
        present = block.present()
        coefficients, status = tables.gather(row, column)
        values = method.predict(block, coefficients)
        if isinstance(values, tuple):
            values, status = values[0], np.maximum(status, values[1])
        form = asked.sized(len(values))
        check_shape(method, values, (form.size, len(present)))
        return settled(form.confined(values, block.limits), form, present, status, earlier)

    results = map_cases(on_block, forecast, extras, earlier=forecast.status, **lookup.inputs)
    return after_step(method, forecast, asked.sized(results["values"].shape[1]), results)
