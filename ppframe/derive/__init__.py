"""Forecasts and labels that are derived from others, without any fitting to the truth."""

from ppframe.derive.aggregating import aggregate
from ppframe.derive.climate import anomalies, climatology
from ppframe.derive.conversion import split_quantities, stack_quantities
from ppframe.derive.gathering import periods
from ppframe.derive.interpolation import interpolate, regrid
from ppframe.derive.lagging import lagged
from ppframe.derive.nearest_times import nearest_in_time
from ppframe.derive.neighbourhoods import neighbourhood_means
from ppframe.derive.regimes import regimes
from ppframe.derive.wind import wind_direction, wind_speed

__all__ = [
    "aggregate",
    "anomalies",
    "climatology",
    "interpolate",
    "lagged",
    "nearest_in_time",
    "neighbourhood_means",
    "periods",
    "regimes",
    "regrid",
    "split_quantities",
    "stack_quantities",
    "wind_direction",
    "wind_speed",
]
