"""Forecasts and labels that are derived from others, without any fitting to the truth."""

from ppframe.derive.accumulations import periods
from ppframe.derive.climate import anomalies, climatology
from ppframe.derive.interpolation import interpolate
from ppframe.derive.lagging import lagged
from ppframe.derive.quantities import split_quantities, stack_quantities
from ppframe.derive.regimes import regimes

__all__ = [
    "anomalies",
    "climatology",
    "interpolate",
    "lagged",
    "periods",
    "regimes",
    "split_quantities",
    "stack_quantities",
]
