"""Mathematics that several methods share, and the means to compile and run their own."""

from ppframe.execution.blocks import run_blocks
from ppframe.execution.kernels import kernel, summing_kernel
from ppframe.numerics.aggregates import aggregate_coverage
from ppframe.numerics.components import shrunk_covariance, square_root
from ppframe.numerics.ensembles import mean_and_count, mean_and_variance, order_statistics
from ppframe.numerics.extrapolation import beyond, held_back, held_on_own_scale, trace_of
from ppframe.numerics.locations import Locations
from ppframe.numerics.minimising import ROUNDING, TOLERANCE, first_share, minimiser, newton_search
from ppframe.numerics.newton import bounded_step
from ppframe.numerics.seasons import SeasonGap
from ppframe.numerics.sorting import in_order, sample_quantiles, sort_columns, sorting_network

__all__ = [
    "ROUNDING",
    "TOLERANCE",
    "Locations",
    "SeasonGap",
    "aggregate_coverage",
    "beyond",
    "bounded_step",
    "first_share",
    "held_back",
    "held_on_own_scale",
    "in_order",
    "kernel",
    "mean_and_count",
    "mean_and_variance",
    "minimiser",
    "newton_search",
    "order_statistics",
    "run_blocks",
    "sample_quantiles",
    "shrunk_covariance",
    "sort_columns",
    "sorting_network",
    "square_root",
    "summing_kernel",
    "trace_of",
]
