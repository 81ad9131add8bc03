"""Applying a calibrator: finding each case's fit in the model, and calling the method's `predict` block by block."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppframe.contract.learners import Calibrator
from ppframe.contract.plugins import OnMissing
from ppframe.cubes.block import CHAIN, FOLLOWED, STATE, Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.converting import resolve
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import has_times, input_label
from ppframe.cubes.vectors import VectorLayout
from ppframe.engine.carrying import CarriedTable
from ppframe.engine.missing_systems import expected_by, filled, flagged, warn_of_new_systems, with_wider_chains
from ppframe.engine.passthrough import with_flag
from ppframe.engine.results import after_step, check_shape, with_status
from ppframe.errors import InputError, error_context
from ppframe.execution.blocks import Array, take
from ppframe.models.categories import with_absent_categories
from ppframe.models.inputs import inputs_for, predictors_used
from ppframe.models.lookup import check_coverage, in_model_units, look_up, suited
from ppframe.models.model import Model
from ppframe.models.predictor_scales import has_changed_scale
from ppframe.models.tables import FitTable
from ppframe.models.training_range import BeyondTraining
from ppframe.status import FIRST_UNCALIBRATED, Status, graver


class Matched(NamedTuple):
    """A forecast that is ready for a method's blocks."""

    #: In the model's units.
    forecast: Cases
    table: FitTable
    inputs: dict[str, Cases | Array]
    to_forecast_units: Callable[[Cases], Cases]


def apply(
    method: Calibrator,
    forecast: Cases,
    model: Model,
    extras: Mapping[str, Cases],
    on_missing: OnMissing,
    *,
    is_inner: bool = False,
    table_from: Callable[[FitTable], CarriedTable] | None = None,
) -> Cases:
    """With `table_from`, the cases get their coefficients from what that makes of the model's fits."""
    matched = match_with_model(method, forecast, model, extras, on_missing, is_inner=is_inner)
    if not is_inner:
        warn_of_new_systems(forecast.form, model.form)
    table = matched.table if table_from is None else table_from(matched.table)
    result = predict(method, matched.forecast, table, matched.inputs)
    predictors = {name: matched.inputs[name] for name in predictors_used(method, model)}
    if has_changed_scale(predictors, forecast.times, model.predictor_scales):
        result = with_flag(result, Status.EXTRAPOLATED)
    result = flagged(result, forecast, expected_by(model, is_inner=is_inner))
    return matched.to_forecast_units(result)


def match_with_model(
    method: Calibrator,
    forecast: Cases,
    model: Model,
    extras: Mapping[str, Cases],
    on_missing: OnMissing,
    *,
    is_inner: bool,
) -> Matched:
    """Find each case's fit and inputs, and refuse what the model does not hold for."""
    forecast = suited(method, model, forecast)
    forecast, to_forecast_units = in_model_units(forecast, model)
    extras = with_absent_categories(extras, model, forecast)
    _check_predictors_have_times(model, forecast, extras)
    table = look_up(method, model, forecast, extras, on_missing).prepared(method)
    check_coverage(method, table, forecast, on_missing, is_inner=is_inner)
    inputs = inputs_for(method, forecast, extras, model.regimes, model.extra_units, predictors_used(method, model))
    expected = expected_by(model, is_inner=is_inner)
    inputs = with_wider_chains(inputs, forecast, expected)
    return Matched(filled(forecast, expected), table, inputs, to_forecast_units)


def predict(method: Calibrator, forecast: Cases, table: FitTable | CarriedTable, inputs: Mapping[str, Array]) -> Cases:
    """For a forecast in the model's units, and a table that has been prepared."""
    if method.needs.joint:
        assert isinstance(table, FitTable)
        return _predict_vectors(method, forecast, table, inputs)
    return _predict_cases(method, forecast, table, inputs)


def _check_predictors_have_times(model: Model, forecast: Cases, extras: Mapping[str, Cases]) -> None:
    if len(forecast.times) == 1:
        return
    for name in model.timed:
        if name in extras and not has_times(extras[name]):
            raise InputError(f"{input_label(name)} has no times, but in training it changed with time")


def _predict_cases(
    method: Calibrator, forecast: Cases, table: FitTable | CarriedTable, inputs: Mapping[str, Array]
) -> Cases:
    given_form = resolve(method.gives, forecast)
    learns_as_it_goes = STATE in inputs or FOLLOWED in inputs

    def on_block(
        block: Block,
        table: FitTable,
        row: np.ndarray,
        column: np.ndarray,
        earlier: np.ndarray | int = Status.CALIBRATED,
    ) -> dict[str, np.ndarray]:
        present = block.present()
        coefficients, status = table.gather(row, column)
        training_range = table.training_range(coefficients)
        beyond = None if training_range is None else BeyondTraining(block, training_range)
        values = method.predict(block, coefficients)
        if isinstance(values, tuple):
            values, own_status = values
            status = np.maximum(status, own_status)
        form = given_form.sized(len(values))
        check_shape(method, values, (form.size, len(present)))
        if beyond is not None:
            values = beyond.drawn_towards_raw(values, form, learns_as_it_goes=learns_as_it_goes)
            status[beyond.far_cases] = np.maximum(status[beyond.far_cases], Status.EXTRAPOLATED)
        return with_status(form.confined(values, block.limits), form, present, status, earlier)

    earlier = _earlier_status(forecast, inputs)
    results = map_cases(on_block, forecast, inputs, context=method.needs.context, earlier=earlier, **table.inputs)
    return after_step(method, forecast, given_form.sized(results["values"].shape[1]), results)


def _earlier_status(forecast: Cases, inputs: Mapping[str, Array]) -> Array | None:
    """The caveats of an inner chain's forecast, or of the running state, hold for what is made of it."""
    status = forecast.status
    for name, each in inputs.items():
        if name.startswith((CHAIN, STATE)) and each.status is not None:
            caveats = np.where(each.status < FIRST_UNCALIBRATED, each.status, np.int8(Status.CALIBRATED))
            status = caveats if status is None else graver(status, caveats)
    return status


def _predict_vectors(method: Calibrator, forecast: Cases, table: FitTable, inputs: Mapping[str, Array]) -> Cases:
    """For a joint method. Every vector must have the dimensions that were fitted, in their order."""
    layout = VectorLayout.of(forecast, method.needs.joint)
    fitted_points = table.fits.points
    assert fitted_points is not None
    with error_context("the forecast"):
        index = layout.points.locate(fitted_points)

    def in_fitted_order(each: Cases | Array) -> Cases | Array:
        each = layout.array(each)
        return replace(each, values=take(each.values, index, 2)) if isinstance(each, Cases) else take(each, index, 2)

    vectors = layout.folded(forecast)
    vectors = vectors.aligned(replace(vectors, points=fitted_points), np.arange(len(layout.times)), index)
    inputs = {name: in_fitted_order(each) for name, each in inputs.items()}
    result = _predict_cases(method, vectors, replace(table, columns=np.arange(len(fitted_points))), inputs)

    values = take(result.values, table.columns, 2)
    status = take(result.status, table.columns, 2, Status.UNKNOWN_POINT)
    return layout.unfolded(replace(result, values=values, status=status))
