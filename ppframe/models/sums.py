"""Models whose fits add up: adding and dropping days without reading the archive."""

from dataclasses import replace
from typing import Any

import numpy as np

from ppframe.cubes.times import DAY, Times
from ppframe.errors import InputError, error_context
from ppframe.execution.blocks import Array, take
from ppframe.execution.cluster import check_reachable
from ppframe.models.fits import Fits
from ppframe.registry import installed
from ppframe.status import Status

#: The class itself cannot be named here, as its methods call these functions.
Model = Any


def combined(model: Model, other: Model, sign: int) -> Model:
    """`other` is added or, with a negative sign, taken away."""
    if type(other) is type(model) and other.method == model.method and not other.fits.coefficients:
        return model  # a day without history
    _check_alike(model, other)
    own, theirs, dates = set(model.added_up), set(other.added_up), Times(np.zeros(1), np.zeros(1), np.zeros(1))
    if wrong := sorted(theirs & own if sign > 0 else theirs - own):
        raise InputError(f"the run of {dates.text(wrong[0][0])} is {'already' if sign > 0 else 'not'} in the model")
    if not (kept := sorted(own ^ theirs)):
        raise InputError("nothing would be left of the model")

    check_reachable(model.fits.status)
    check_reachable(other.fits.status)

    row_of = {key: row for row, key in enumerate(_row_keys(other))}
    if not row_of.keys() <= set(_row_keys(model)):
        raise InputError("the other model has a run hour, a lead or a period that this one lacks; fit a new model")
    rows, fits = np.array([row_of.get(key, -1) for key in _row_keys(model)]), model.fits
    columns = np.zeros(1, np.int64)
    if fits.points and other.fits.points:
        with error_context("the model"):
            found = fits.points.locate(other.fits.points)
        if (found < 0).any():
            raise InputError("the other model has sites that this one lacks; fit a new model")
        columns = np.full(len(fits.points) + 1, -1)
        columns[np.append(found, -1)] = np.arange(len(found) + 1)

    def total(array: Array, more: Array) -> Array:
        return array + sign * take(take(more, rows, more.ndim - 2, 0), columns, more.ndim - 1, 0)

    if ((pairs := total(fits.pairs, other.fits.pairs)) < 0).any():
        raise InputError("the model to drop has pairs that were never added")
    status = np.where(pairs > 0, Status.CALIBRATED, Status.TOO_FEW_PAIRS).astype(np.int8)
    if fits.points:
        status = np.concatenate([status[:, :-1], fits.status[:, -1:]], axis=1)
    coefficients = {name: total(values, other.fits.coefficients[name]) for name, values in fits.coefficients.items()}
    valid = [time for _, time in kept]
    period = dates.text(min(valid)), dates.text(max(valid))
    return replace(
        model, fits=Fits(coefficients, status, pairs, fits.points).kept(), added_up=tuple(kept), training_period=period
    )


def _row_keys(model: Model) -> list[tuple[int, ...]]:
    return list(zip(model.run_hours.tolist(), model.leads.tolist(), model.periods.tolist(), strict=True))


def _check_alike(model: Model, other: Model) -> None:
    if type(other) is not type(model) or other.method != model.method or not model.added_up or model.regimes:
        raise InputError("only two models of one method whose fits add up, and without regimes, can be combined")
    # A stored model lacks the options that came after it.
    plugin = installed().plugins.get(model.method)
    own, theirs = (plugin(**each.options).options if plugin else each.options for each in (model, other))
    for name, value in reversed(list(own.items())):  # the method's own options come last, and say the most
        if name == "limits" and plugin and name in plugin.settles:  # they only close the result; the first model's hold
            continue
        if not np.array_equal(value, theirs[name]):
            raise InputError(f"the models differ in {name}: {value} and {theirs[name]}")
    if model.options.get("pool_run_hours") and set(_row_keys(model)) != set(_row_keys(other)):
        raise InputError("with pool_run_hours, every run hour has the same pairs; so both models need every run hour")
    if other.quantity.conversion_to(model.quantity, ("other model", "model")) != (1, 0):
        raise InputError(f"the models are in {model.quantity.units} and in {other.quantity.units}")


def runs_in_each_row(model: Model) -> np.ndarray:
    """How many runs are in each row of a model whose fits add up."""
    run, valid = np.array(model.added_up).T
    leads, which = np.unique(valid - run, return_inverse=True)
    # The nearest, as a model's leads count 30 days to a calendar month.
    nominal = model.leads[np.abs(leads[:, None] - model.leads).argmin(axis=1)][which]
    any_hour = bool(model.options.get("pool_run_hours"))
    if model.options.get("pool_leads") == "all":
        return np.full(len(model.leads), len(np.unique(run)))
    return np.array(
        [
            len(np.unique(run[(nominal == lead) & ((run % DAY == run_hour) | any_hour)]))
            for run_hour, lead in zip(model.run_hours, model.leads, strict=True)
        ]
    )
