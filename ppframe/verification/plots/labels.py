"""What the pictures of forecasts call their parts, and how a run is picked."""

import logging
from datetime import date
from typing import Any

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.cubes.quantity import UNNAMED, Quantity
from ppframe.cubes.sense import why_unpaired
from ppframe.cubes.times import Times
from ppframe.errors import InputError
from ppframe.forms import Members, Percentiles
from ppframe.status import FIRST_UNCALIBRATED, FIRST_WITHOUT_FORECAST


def name_of(quantity: Quantity) -> str:
    name = "forecast" if quantity.name == UNNAMED else quantity.name.removeprefix("lwe_thickness_of_").replace("_", " ")
    return name[0].upper() + name[1:]


def units_of(quantity: Quantity) -> str:
    return "" if quantity.units.is_unknown() or quantity.units == "1" else str(quantity.units)


def value_names(cases: Cases) -> list[str]:
    """For each member, percentile or threshold."""
    form: Any = cases.form
    if isinstance(form, Members):
        return list(form.names or (f"member {number}" for number in form.numbers))
    if isinstance(form, Percentiles):
        return ["median" if level == 50 else f"percentile {level:g}" for level in form.levels]
    return [f"{form.event.replace('-', ' ')} {each:.6g} {units_of(cases.quantity)}".strip() for each in form.thresholds]


def outcomes(form: Any, truth: np.ndarray) -> np.ndarray:
    """Whether each of the events of some probabilities happened, as (threshold, case)."""
    return np.where(np.isnan(truth), np.nan, (np.float32(truth) > form.edges) == (form.side == "above"))


def minute(times: Times, seconds: int) -> str:
    return times.text(seconds)[:-4].replace("T", " ") + " UTC"


def start_of(times: Times, run: str | date) -> int:
    if (start := times.parse(run)) not in times.run:
        first, last = times.text(times.run.min()), times.text(times.run.max())
        raise InputError(f"there is no run of {run}; they go from {first} to {last}")
    return start


def with_passthrough(name: str, flags: np.ndarray | None) -> str:
    """A title must not call a forecast calibrated that was not."""
    if flags is None or not (is_raw := flags[flags < FIRST_WITHOUT_FORECAST] >= FIRST_UNCALIBRATED).any():
        return name
    return f"{'uncalibrated' if is_raw.all() else 'partly uncalibrated'} {name.replace('calibrated', '')}".strip()


def warn_of_no_truth(shown: Cases, truth: Cases) -> None:
    logging.getLogger("ppframe").warning("no truth is drawn: %s", why_unpaired(shown, truth))
