"""What the methods that learn from many features share. Importing it is quick; NumPy waits until it is needed."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ppframe.learning.calibrators import FeatureCalibrator, ParametricCalibrator, library

if TYPE_CHECKING:
    from ppframe.learning.anomalies import AnomalyLoss
    from ppframe.learning.table import FeatureTable
    from ppframe.learning.trees import check_trees, leaf_of

_HOMES = {"AnomalyLoss": "anomalies", "FeatureTable": "table", "check_trees": "trees", "leaf_of": "trees"}
__all__ = [
    "AnomalyLoss",
    "FeatureCalibrator",
    "FeatureTable",
    "ParametricCalibrator",
    "check_trees",
    "leaf_of",
    "library",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
