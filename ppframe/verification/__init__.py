"""Making sense of scores: means, skill, intervals, tests, figures and the report."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ppframe.contract.statistics import Binned, Vectors
from ppframe.verification.kinds import ClimateStatistic, JointScorer, Statistic

if TYPE_CHECKING:
    from ppframe.verification.comparison import verify
    from ppframe.verification.report.page import write_report
    from ppframe.verification.results import Verification

# Plugins import this package for `ppframe --help`, so names that need NumPy are fetched on first use.
_HOMES = {"Verification": "results", "verify": "comparison", "write_report": "report.page"}

__all__ = [
    "Binned",
    "ClimateStatistic",
    "JointScorer",
    "Statistic",
    "Vectors",
    "Verification",
    "verify",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
