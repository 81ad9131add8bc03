"""Calibrate, reorder, update and verify ensemble weather forecasts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ppframe.backtest import Backtest, Stage, backtest
from ppframe.errors import InputError
from ppframe.hookspecs import hookimpl
from ppframe.interfaces import Adjuster, Calibrator, Learner, Past, Plugin, Reorderer, Scorer
from ppframe.options import option
from ppframe.pipeline import Pipeline
from ppframe.registry import create
from ppframe.status import Status

if TYPE_CHECKING:
    from ppframe.cubes.block import Block
    from ppframe.cubes.known_quantities import KnownQuantity
    from ppframe.cubes.places import Places
    from ppframe.engine.coefficients import Coefficients
    from ppframe.engine.converting import convert
    from ppframe.engine.errors_so_far import Errors
    from ppframe.io.loading import load, load_truth
    from ppframe.io.models import load_model
    from ppframe.io.saving import save
    from ppframe.model import Model
    from ppframe.training.climate import Climate
    from ppframe.training.pairs import Pairs
    from ppframe.verification import Verification, verify
    from ppframe.verification.averages import average

# Iris and Numba take a second to import, so names that need them are fetched on first use.
_HOMES = {
    "Block": "cubes.block",
    "Climate": "training.climate",
    "KnownQuantity": "cubes.known_quantities",
    "Places": "cubes.places",
    "Coefficients": "engine.coefficients",
    "Errors": "engine.errors_so_far",
    "Model": "model",
    "Pairs": "training.pairs",
    "Verification": "verification",
    "verify": "verification",
    "average": "verification.averages",
    "convert": "engine.converting",
    "load": "io.loading",
    "load_model": "io.models",
    "load_truth": "io.loading",
    "save": "io.saving",
}
_PACKAGES = ("derive", "distributions", "forms", "numerics", "samples", "testing", "verification")

__all__ = [
    "Adjuster",
    "Backtest",
    "Block",
    "Calibrator",
    "Climate",
    "Coefficients",
    "Errors",
    "InputError",
    "KnownQuantity",
    "Learner",
    "Model",
    "Pairs",
    "Past",
    "Pipeline",
    "Places",
    "Plugin",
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
    "load_truth",
    "option",
    "save",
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
