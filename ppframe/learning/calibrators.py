"""Calibrators that learn from a table of features, with one fit for all points and leads."""

from __future__ import annotations

import math
import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from ppframe.contract.needs import Needs
from ppframe.errors import InputError
from ppframe.interfaces import Calibrator
from ppframe.learning.half_lives import HALF_LIVES
from ppframe.options import option
from ppframe.status import Status

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.contract.climate import Climate
    from ppframe.contract.coefficients import Coefficients
    from ppframe.contract.pairs import Pairs
    from ppframe.cubes.block import Block
    from ppframe.distributions import Family
    from ppframe.forms import Form
    from ppframe.learning.table import FeatureTable

Group = Literal["ensemble", "time", "place", "surroundings", "recent"]
_INSTALLING_OPENMP = (
    "install the system's OpenMP library: apt install libgomp1, dnf install libgomp, or brew install libomp"
)


class FeatureCalibrator(Calibrator):
    """A calibrator that gets every feature that ppframe can make. It writes `learn` and `forecast_from`.

    Examples
    --------
    >>> import numpy as np, ppframe
    >>> from ppframe.learning import FeatureCalibrator
    >>> class Dressed(FeatureCalibrator):
    ...     name, gives = "dressed", "percentiles:10,50,90"
    ...     def learn(self, table):
    ...         return {"errors": np.percentile(table.truth, [10, 50, 90])}
    ...     def forecast_from(self, table, learnt):
    ...         return table.restored(learnt["errors"][:, None])
    >>> result = ppframe.backtest(ppframe.Pipeline([Dressed()]), *ppframe.samples.ensemble(), test_from="2024-01-31")
    >>> [round(stage.score, 1) for stage in result.stages]
    [1.5, 0.9]
    """

    settles: ClassVar[tuple[str, ...]] = ("transform", "limits", "lead_step", "to_standard")

    pooling: Literal["global", "groups"] = option(
        "global", "Fit all points together, or those with the same label in the extra `groups`."
    )
    pool_leads: int | Literal["all"] = option(
        "all", "Make one fit for all leads and run hours; or one for each, with this many on either side.", at_least=0
    )
    max_pairs: int = option(200_000, "A fit draws about this many of its pairs.", at_least=1000)
    transform: Literal["none", "sqrt"] | None = option(None, "The scale to learn on; from the quantity if unset.")
    without: tuple[Group, ...] = option((), "Groups of features to leave out.")
    lead_step: float | None = option(
        None, "Hours to the neighbouring leads, or 0 for none; the usual step if unset.", at_least=0
    )
    to_standard: tuple[float, float] | None = option(
        None, "The factor and the offset to the units that are learnt in; the quantity's standard ones if unset."
    )
    seed: int = option(0, "Seed for everything random.", at_least=0)

    @abstractmethod
    def learn(self, table: FeatureTable) -> Mapping[str, ndarray]:
        """Make one fit.

        Parameters
        ----------
        table
            The features and the truth of the training pairs.

        Returns
        -------
        Arrays of any shape, by name. One called "importance", with a value for each feature, is described.
        """

    @abstractmethod
    def forecast_from(self, table: FeatureTable, learnt: Mapping[str, ndarray]) -> ndarray:
        """Forecast some cases.

        Parameters
        ----------
        table
            Their features.
        learnt
            What `learn` gave.

        Returns
        -------
        The forecast of each case, as (value, case); `table.restored` makes quantiles from anomalies.
        """

    @property
    def needs(self) -> Needs:
        return Needs(
            context=True,
            predictors=True,
            state=0 if "recent" in self.without else len(HALF_LIVES) + 5,
            surroundings=None if "surroundings" in self.without else self.lead_step or 0.0,
        )

    def check_options(self) -> None:
        super().check_options()
        if self.to_standard and not (0 < self.to_standard[0] < math.inf and math.isfinite(self.to_standard[1])):
            raise InputError("to_standard needs a positive factor and a finite offset")

    def unused_options(self, form: Form) -> dict[str, str]:
        unused = super().unused_options(form)
        return unused | ({"lead_step": "the surroundings are left out"} if "surroundings" in self.without else {})

    def settled(self, climate: Climate) -> Self:
        from ppframe.learning.settling import settled_options

        return self.replaced(**settled_options(self, climate))

    def check_forecast(self, form: Form, limits: tuple[float, float]) -> None:
        if self.transform == "sqrt" and limits[0] < 0:
            raise InputError("transform = sqrt needs a quantity that is never negative; name it, or set limits")

    def pairs_needed(self, form: Form) -> int:
        return 40

    def suits(self, trained_on: Form, given: Form) -> bool:
        from ppframe.learning.ensemble import distinct_members

        is_alike = (trained_on.kind == "distribution") == (given.kind == "distribution")
        is_alike &= (trained_on.size == 1) == (given.size == 1)
        return is_alike and (
            "ensemble" in self.without or distinct_members(trained_on).keys() == distinct_members(given).keys()
        )

    def observe(self, forecast: Block, truth: ndarray) -> ndarray:
        from ppframe.learning import recent

        return recent.observe(recent.Scale.of(self), forecast, truth)

    def advance(self, state: ndarray, observed: ndarray) -> ndarray:
        from ppframe.learning import recent

        return recent.advance(state, observed)

    def shown(self, forecast: Block) -> ndarray:
        from ppframe.learning.features import shown

        return shown(self, forecast)

    def predictors(self, forecast: Block) -> ndarray:
        from ppframe.learning.features import kept

        return kept(self, forecast)

    def predictors_used(self, names: Sequence[str], coefficients: Mapping[str, ndarray]) -> Sequence[str]:
        import numpy as np

        from ppframe.cubes.block import PREDICTOR

        of_each_fit = np.asarray(coefficients["feature_names"]).ravel()
        features = {name for each in of_each_fit if each is not None for name in each}
        return [name for name in names if PREDICTOR + name in features]

    def estimate(self, pairs: Pairs) -> Mapping[str, Any]:
        import numpy as np

        from ppframe.learning.table import table_to_learn

        fits = []
        for point in range(pairs.truth.shape[1]):
            table, scaling = table_to_learn(self, pairs, point)
            fits.append({**scaling, **self.learn(table)})
        is_constant = np.fmin.reduce(pairs.truth) == np.fmax.reduce(pairs.truth)
        return {name: [each[name] for each in fits] for name in fits[0]} | {
            "status": is_constant * Status.DEGENERATE_TRAINING
        }

    def predict(self, forecast: Block, coefficients: Coefficients) -> tuple[ndarray, ndarray]:
        from ppframe.learning.table import forecast_by_fit

        return forecast_by_fit(self, forecast, coefficients)

    def describe(self, coefficients: Mapping[str, ndarray]) -> dict[str, str]:
        from ppframe.learning.table import most_important

        return {"main features": most_important(coefficients)} if "importance" in coefficients else {}


def _families() -> list[str]:
    from ppframe.distributions import family_names

    return family_names()


class ParametricCalibrator(FeatureCalibrator):
    """A `FeatureCalibrator` that gives a family's parameters. `AnomalyLoss` has their gradients.

    Examples
    --------
    >>> import numpy as np, ppframe
    >>> from ppframe.learning import AnomalyLoss, ParametricCalibrator
    >>> class Constant(ParametricCalibrator):
    ...     name = "constant"
    ...     def learn(self, table):
    ...         return {"moments": np.array([table.truth.mean(), np.log(table.truth.std())])}
    ...     def forecast_from(self, table, learnt):
    ...         return AnomalyLoss(self, table).parameters(*learnt["moments"], 0.0)
    >>> result = ppframe.backtest(ppframe.Pipeline([Constant()]), *ppframe.samples.ensemble(), test_from="2024-01-31")
    >>> [round(stage.score, 1) for stage in result.stages]
    [1.5, 0.9]
    """

    settles = (*FeatureCalibrator.settles, "distribution")

    distribution: str | None = option(None, "The family; from the quantity if unset.", choices=_families)
    loss: Literal["crps", "log"] = option("crps", "The score to minimise; log is maximum likelihood.")

    @property
    def family(self) -> Family:
        """The family that `distribution` names; the normal while that is unset."""
        from ppframe.distributions import family

        return family(self.distribution or "normal")

    @property
    def gives(self) -> str:
        return f"distribution:{self.distribution or 'normal'}" + ",sqrt" * (self.transform == "sqrt")

    def check_options(self) -> None:
        super().check_options()
        if self.distribution and self.loss == "crps" and self.family.crps is None:
            raise InputError(f"distribution = {self.distribution} has no closed-form CRPS, so it needs loss = log")

    def check_forecast(self, form: Form, limits: tuple[float, float]) -> None:
        super().check_forecast(form, limits)
        if (self.family.at_limits != "ignored" or self.family.positive) and limits == (-float("inf"), float("inf")):
            raise InputError(f"distribution = {self.distribution} needs a quantity with limits; name it, or set limits")


def library(name: str, extra: str | None) -> Any:
    """Import what a method trains with, or else raise an InputError that says how to install it.

    Parameters
    ----------
    name
        The module.
    extra
        Which of ppframe's extras has it; None for one that is installed with ppframe itself.

    Returns
    -------
    The imported module.

    Examples
    --------
    >>> from ppframe.learning import library
    >>> library("absent_learner.trees", "forest")
    Traceback (most recent call last):
    ppframe.errors.InputError: this fit needs absent_learner: pip install 'ppframe[forest]'
    """
    package = name.partition(".")[0]
    try:
        return import_module(name)
    except ModuleNotFoundError:
        requirement = f"'ppframe[{extra}]'" if extra else package
        raise InputError(f"this fit needs {package}: pip install {requirement}") from None
    except (ImportError, OSError) as error:  # Python raises the first for a shared library, and ctypes the second
        cause = str(error).strip().partition("\n")[0]
        message = f"this fit needs {package}, which is installed but cannot be loaded ({cause})"
        if re.search(r"lib[gi]?omp|vcomp", str(error)):
            message += f"; {_INSTALLING_OPENMP}"
        raise InputError(message) from None
