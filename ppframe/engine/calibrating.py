"""Applying a calibrator."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ppframe.contract.learners import Calibrator
from ppframe.contract.plugins import OnMissing
from ppframe.cubes.block import CHAIN, STATE, Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.converting import resolve
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import has_times, spelt
from ppframe.cubes.vectors import VectorLayout
from ppframe.engine.results import after_step, check_shape, with_status
from ppframe.errors import InputError, error_context
from ppframe.execution.blocks import Array, take
from ppframe.models.categories import with_absent_categories
from ppframe.models.inputs import inputs_for, predictors_used
from ppframe.models.lookup import check_coverage, look_up, suited
from ppframe.models.model import Model
from ppframe.models.predictor_scales import has_changed_scale
from ppframe.models.tables import FitTable
from ppframe.models.training_range import is_far_beyond
from ppframe.models.units import in_model_units
from ppframe.status import FIRST_UNCALIBRATED, Status


def apply(
    method: Calibrator,
    forecast: Cases,
    model: Model,
    extras: Mapping[str, Cases],
    on_missing: OnMissing,
    *,
    is_inner: bool = False,
) -> Cases:
    forecast, back = in_model_units(suited(method, model, forecast), model)
    extras = with_absent_categories(extras, model, forecast)
    for name in model.timed if len(forecast.times) > 1 else ():
        if name in extras and not has_times(extras[name]):
            raise InputError(f"{spelt(name)} has no times, but in training it changed with time")
    table = look_up(method, model, forecast, extras, on_missing).prepared(method)
    check_coverage(method, table, forecast, on_missing, is_inner=is_inner)
    used = predictors_used(method, model)
    inputs = inputs_for(method, forecast, extras, model.regimes, model.extra_units, used)
    result = predict(method, forecast, table, inputs)
    if has_changed_scale({name: inputs[name] for name in used}, forecast.times, model.predictor_scales):
        result = replace(result, status=np.maximum(result.status, np.int8(Status.EXTRAPOLATED)))
    return back(result)


def predict(method: Calibrator, forecast: Cases, table: FitTable, extras: Mapping[str, Array]) -> Cases:
    """For a table that has been prepared."""
    if not method.needs.joint:
        return _predict(method, forecast, table, extras)
    # Every vector must have the dimensions that were fitted, in their order.
    fold, fitted = VectorLayout.of(forecast, method.needs.joint), table.fits.points
    assert fitted is not None
    folded, every_time = fold.folded(forecast), np.arange(len(fold.times))
    with error_context("the forecast"):
        index = fold.points.locate(fitted)
    extras = {name: fold.array(each) for name, each in extras.items()}
    extras = {
        name: replace(each, values=take(each.values, index, 2)) if isinstance(each, Cases) else take(each, index, 2)
        for name, each in extras.items()
    }
    in_order = replace(table, columns=np.arange(len(fitted)))
    result = _predict(method, folded.aligned(replace(folded, points=fitted), every_time, index), in_order, extras)
    status = take(result.status, table.columns, 2, Status.UNKNOWN_POINT)
    return fold.unfolded(replace(result, values=take(result.values, table.columns, 2), status=status))


def _predict(method: Calibrator, forecast: Cases, table: FitTable, extras: Mapping[str, Array]) -> Cases:
    asked = resolve(method.gives, forecast)

    def on_block(
        block: Block,
        table: FitTable,
        row: np.ndarray,
        column: np.ndarray,
        earlier: np.ndarray | int = Status.CALIBRATED,
    ) -> dict[str, np.ndarray]:
        present = block.present()
        coefficients, status = table.gather(row, column)
        if (mean_range := table.mean_range(coefficients)) is not None:
            is_far = is_far_beyond(block.mean(), mean_range, block.limits)
            status = np.maximum(status, is_far * np.int8(Status.EXTRAPOLATED))
        values = method.predict(block, coefficients)
        if isinstance(values, tuple):
            values, status = values[0], np.maximum(status, values[1])
        form = asked.sized(len(values))
        check_shape(method, values, (form.size, len(present)))
        return with_status(form.confined(values, block.limits), form, present, status, earlier)

    earlier = forecast.status
    for name, each in extras.items():
        # The caveats of a chain's forecast, or of the state, hold for what is made of it.
        if name.startswith((CHAIN, STATE)) and each.status is not None:
            caveats = each.status * (each.status < FIRST_UNCALIBRATED)
            earlier = caveats if earlier is None else np.maximum(earlier, caveats)
    results = map_cases(on_block, forecast, extras, context=method.needs.context, earlier=earlier, **table.inputs)
    return after_step(method, forecast, asked.sized(results["values"].shape[1]), results)
