"""Calibrate, reorder, update and verify ensemble weather forecasts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ppframe.backtesting import Backtest, Stage, backtest
from ppframe.contract.needs import Needs
from ppframe.contract.plugins import Past, Plugin
from ppframe.contract.readers import Reader
from ppframe.errors import InputError
from ppframe.hookspecs import hookimpl
from ppframe.interfaces import Adjuster, Calibrator, Learner, Reorderer, Scorer
from ppframe.options import Chains, option
from ppframe.pipeline import Pipeline
from ppframe.registry import create
from ppframe.status import Status

if TYPE_CHECKING:
    from ppframe.contract.climate import Climate
    from ppframe.contract.coefficients import Coefficients
    from ppframe.contract.learners import Errors
    from ppframe.contract.pairs import Pairs
    from ppframe.cubes.block import Block, Context
    from ppframe.cubes.known_quantities import KnownQuantity
    from ppframe.cubes.places import Places
    from ppframe.derive.conversion import convert
    from ppframe.io.loading import load, load_truth
    from ppframe.io.netcdf.models import load_model
    from ppframe.io.objects import to_pandas, to_xarray
    from ppframe.io.predictors import load_predictors
    from ppframe.io.saving import save
    from ppframe.models.model import Model
    from ppframe.monitoring.checking import monitor
    from ppframe.verification import Verification, verify
    from ppframe.verification.averages import average
    from ppframe.verification.plots.forecasts import plot

# Iris and Numba take a second to import, so names that need them are fetched on first use.
_HOMES = {
    "Block": "cubes.block",
    "Context": "cubes.block",
    "Climate": "contract.climate",
    "KnownQuantity": "cubes.known_quantities",
    "Places": "cubes.places",
    "Coefficients": "contract.coefficients",
    "Errors": "contract.learners",
    "Model": "models.model",
    "Pairs": "contract.pairs",
    "Verification": "verification",
    "verify": "verification",
    "plot": "verification.plots.forecasts",
    "monitor": "monitoring.checking",
    "average": "verification.averages",
    "convert": "derive.conversion",
    "to_pandas": "io.objects",
    "to_xarray": "io.objects",
    "load": "io.loading",
    "load_model": "io.netcdf.models",
    "load_predictors": "io.predictors",
    "load_truth": "io.loading",
    "save": "io.saving",
}
_PACKAGES = ("derive", "distributions", "forms", "learning", "numerics", "samples", "testing", "verification")

__all__ = [
    "Adjuster",
    "Backtest",
    "Block",
    "Calibrator",
    "Chains",
    "Climate",
    "Coefficients",
    "Context",
    "Errors",
    "InputError",
    "KnownQuantity",
    "Learner",
    "Model",
    "Needs",
    "Pairs",
    "Past",
    "Pipeline",
    "Places",
    "Plugin",
    "Reader",
    "Reorderer",
    "Scorer",
    "Stage",
    "Status",
    "Verification",
    "average",
    "backtest",
    "convert",
    "create",
    "hookimpl",
    "load",
    "load_model",
    "load_predictors",
    "load_truth",
    "monitor",
    "option",
    "plot",
    "save",
    "to_pandas",
    "to_xarray",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"ppframe.{_HOMES[name]}"), name)
    if name in _PACKAGES:
        return import_module(f"ppframe.{name}")
    raise AttributeError(f"module 'ppframe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
