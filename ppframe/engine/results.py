"""What holds for the result of every step: its limits, its flags and its history."""

from dataclasses import replace

import numpy as np

from ppframe.contract.plugins import Plugin
from ppframe.cubes.cases import Cases
from ppframe.execution.blocks import Array
from ppframe.forms import Form, Members
from ppframe.status import FIRST_WITHOUT_FORECAST, Status


def check_shape(method: Plugin, values: np.ndarray, shape: tuple[int, ...]) -> None:
    if np.shape(values) != shape:
        raise TypeError(f"{method.name} returned an array of shape {np.shape(values)} in place of {shape}")


def with_status(
    values: np.ndarray, form: Form, present: np.ndarray, status: np.ndarray | int, earlier: np.ndarray | int
) -> dict[str, np.ndarray]:
    """Values and status that agree: a case is missing exactly when its status says why.

    `present` marks the cases that had a forecast before this step, and `earlier` is their status from then.
    """
    earlier, values = np.ravel(earlier), np.asarray(values, np.float32)
    if present.all() and np.max(status) < FIRST_WITHOUT_FORECAST > earlier.max() and np.isfinite(values).all():
        return {
            "values": values,
            "status": np.maximum(np.full(present.shape, status, np.int8), earlier.astype(np.int8)),
        }
    status = np.where(
        present,
        np.maximum(status, earlier),
        np.where(earlier >= FIRST_WITHOUT_FORECAST, earlier, Status.MISSING_FORECAST),
    )
    if np.isinf(values).any():
        values = np.where(np.isinf(values), np.nan, values)
    status = np.where(form.present(values) | (status >= FIRST_WITHOUT_FORECAST), status, Status.MISSING_INPUT)
    if (without := status >= FIRST_WITHOUT_FORECAST).any():
        values = np.where(without, np.nan, values)
    return {"values": values, "status": status.astype(np.int8)}


def after_step(method: Plugin, forecast: Cases, form: Form, results: dict[str, Array]) -> Cases:
    return replace(
        forecast,
        values=results["values"],
        status=results["status"],
        form=form,
        ensemble=form if isinstance(form, Members) else forecast.ensemble,
        quantity=forecast.quantity.with_history(f"ppframe {method.name}({method.changes})"),
    )
