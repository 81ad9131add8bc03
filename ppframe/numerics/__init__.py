"""Shared array kernels, and the one place that maps them over Dask blocks."""

from ppframe.numerics.kernels import kernel

__all__ = ["kernel"]
