"""What holds for the result of every step: its shape, its flags and its history."""

from dataclasses import replace

import numpy as np

from ppframe.contract.plugins import Plugin
from ppframe.cubes.cases import Cases
from ppframe.execution.blocks import Array
from ppframe.forms import Form, Members
from ppframe.status import FIRST_WITHOUT_FORECAST, Status, graver


def check_shape(method: Plugin, values: np.ndarray, shape: tuple[int, ...]) -> None:
    if np.shape(values) != shape:
        raise TypeError(f"{method.name} returned an array of shape {np.shape(values)} in place of {shape}")


def with_status(
    values: np.ndarray, form: Form, present: np.ndarray, status: np.ndarray | int, earlier: np.ndarray | int
) -> dict[str, np.ndarray]:
    """Values and status that agree: a case is missing exactly when its status says why.

    `present` marks the cases that had a forecast before this step, and `earlier` is their status from then.
    """
    values = np.asarray(values, np.float32)
    earlier = np.ravel(earlier)
    is_all_issued = present.all() and max(np.max(status), earlier.max()) < FIRST_WITHOUT_FORECAST
    if is_all_issued and np.isfinite(values).all():  # the usual case, which needs no further pass
        own = np.full(present.shape, status, np.int8)
        return {"values": values, "status": graver(own, earlier.astype(np.int8))}

    status = np.where(present, graver(status, earlier), reason_for_absence(earlier))
    if np.isinf(values).any():
        values = np.where(np.isinf(values), np.nan, values)
    is_unexplained = ~form.present(values) & (status < FIRST_WITHOUT_FORECAST)
    status = np.where(is_unexplained, Status.MISSING_INPUT, status)
    is_missing = status >= FIRST_WITHOUT_FORECAST
    if is_missing.any():
        values = np.where(is_missing, np.nan, values)
    return {"values": values, "status": status.astype(np.int8)}


def reason_for_absence(earlier: np.ndarray | int) -> np.ndarray:
    """The status of cases that come to a step without a forecast: that of the step which lost them, if one did."""
    return np.where(np.asarray(earlier) >= FIRST_WITHOUT_FORECAST, earlier, Status.MISSING_FORECAST)


def after_step(method: Plugin, forecast: Cases, form: Form, results: dict[str, Array]) -> Cases:
    """The forecast with a step's values and status, and with the step in its history."""
    return replace(
        forecast,
        values=results["values"],
        status=results["status"],
        form=form,
        ensemble=form if isinstance(form, Members) else forecast.ensemble,
        quantity=forecast.quantity.with_history(f"ppframe {method.name}({method.changes})"),
    )
