"""What a model records of the systems that it was trained with, for the days on which one is missing."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.cubes.times import DAY, Times
from ppframe.forms import Form, Members

#: More names than these are those of an ensemble's members, and not of systems.
_MOST_SYSTEMS = 40


def systems_of(form: Form) -> dict[str, np.ndarray]:
    """The rows of each system, by name. ECMF_07 and P7 are of ECMF and P; a name without a number is its own system."""
    if not isinstance(form, Members):
        return {}
    names = np.array([re.sub(r"_?\d+$", "", label) for label in form.labels])
    systems = {str(name): np.flatnonzero(names == name) for name in np.unique(names)}
    return systems if len(systems) <= _MOST_SYSTEMS else {}


@dataclass(frozen=True, eq=False)
class SystemRecord:
    """A stratum is a run hour and a lead. The systems are those of the model's form, in order of name."""

    #: Those of each stratum, in seconds.
    run_hours: np.ndarray
    leads: np.ndarray
    #: How far a system's mean lies above the mean of all, as (stratum, system). NaN unless every point usually has it.
    offsets: np.ndarray
    #: Whether the quantity is an amount. Offsets are then shares of the mean of all, and errors are of square roots.
    is_amount: bool = False
    # The rest is only in a model that fills in missing systems.
    #: The offsets at each point, with a time for each stratum; NaN where the point does not usually have the system.
    #: A last value is the point's usual mean of all, from which anomalies are measured. That of an amount is 0.
    local_offsets: Cases | None = None
    #: The usual standard deviation of each system's members, as (stratum, system).
    spreads: np.ndarray | None = None
    #: Those of the systems' means without their offsets, each as (stratum, system, system).
    anomaly_covariance: np.ndarray | None = None
    error_covariance: np.ndarray | None = None

    @staticmethod
    def expecting_all(count: int) -> "SystemRecord":
        """For an older model, which does not say which leads had which systems."""
        zero = np.zeros(1, np.int64)
        return SystemRecord(zero, zero, np.zeros((1, count)))

    @property
    def fills(self) -> bool:
        return self.local_offsets is not None

    def strata_for(self, times: Times) -> np.ndarray:
        """The stratum of each time: that of the nearest lead, and then of the nearest run hour."""
        lead_distance = np.abs(times.nominal.lead[:, None] - self.leads)
        hour_distance = np.abs(times.run_hour[:, None] - self.run_hours)
        return (lead_distance * DAY + hour_distance).argmin(axis=1)

    def as_json(self) -> dict[str, Any]:
        """All but the local offsets."""
        described: dict[str, Any] = {"is_amount": self.is_amount}
        for name in ("run_hours", "leads", "offsets", "spreads", "anomaly_covariance", "error_covariance"):
            array = getattr(self, name)
            if array is not None:
                described[name] = np.ma.masked_invalid(array).tolist()
        return described

    @staticmethod
    def from_json(described: Mapping[str, Any], local_offsets: Cases | None, form: Form) -> "SystemRecord":
        """Raises ValueError if the parts do not fit one another."""
        count = len(systems_of(form))
        strata = len(described["leads"])
        record = SystemRecord(
            run_hours=np.array(described["run_hours"], np.int64).reshape(strata),
            leads=np.array(described["leads"], np.int64),
            offsets=np.array(described["offsets"], float).reshape(strata, count),
        )
        if "spreads" not in described:
            return record
        if local_offsets is None or local_offsets.values.shape[:2] != (strata, count + 1):
            raise ValueError("the offsets of the systems do not fit the rest")
        return replace(
            record,
            is_amount=described["is_amount"] is True,
            local_offsets=local_offsets,
            spreads=np.array(described["spreads"], float).reshape(strata, count),
            anomaly_covariance=np.array(described["anomaly_covariance"], float).reshape(strata, count, count),
            error_covariance=np.array(described["error_covariance"], float).reshape(strata, count, count),
        )


def without_offsets(values: np.ndarray, offsets: np.ndarray, *, is_amount: bool) -> np.ndarray:
    """A system's values as if it had the bias that all have on average."""
    return values / (1 + offsets) if is_amount else values - offsets


def with_offsets(values: np.ndarray, offsets: np.ndarray, *, is_amount: bool) -> np.ndarray:
    return values * (1 + offsets) if is_amount else values + offsets
