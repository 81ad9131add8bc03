"""Calibrators that learn from a table of features, with one fit for all points and leads.

`--help` and `plugins` import this file, so whatever needs NumPy is imported late.
"""

from __future__ import annotations

import math
import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from importlib import import_module
from itertools import pairwise
from statistics import median_low
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from ppframe.contract.needs import Needs
from ppframe.errors import InputError
from ppframe.interfaces import Calibrator
from ppframe.options import option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.contract.climate import Climate
    from ppframe.contract.coefficients import Coefficients
    from ppframe.contract.pairs import Pairs
    from ppframe.cubes.block import Block
    from ppframe.cubes.cases import Cases
    from ppframe.distributions import Family
    from ppframe.forms import Form
    from ppframe.learning.table import FeatureTable

Group = Literal["ensemble", "time", "place", "surroundings", "recent"]
#: How many rows `recent.STATE_ROWS` names. That module cannot be asked, since it imports NumPy.
_STATE_SIZE = 9
#: By its place a learner would know a station's own errors, and the surroundings depend on which points are forecast.
_LEFT_OUT_IF_UNOBSERVED = ("place", "surroundings")
#: The features from further leads need this many cases, this many leads, at most so many hours apart, and points few
#: enough for all their features to be held at once. Those from other sites need fewer points still.
_CASES_FOR_NEIGHBOURS = 10_000
_LEADS_FOR_NEIGHBOURS = 12
_LONGEST_STEP_FOR_NEIGHBOURS = 3
_MOST_POINTS_FOR_NEIGHBOURS = 200
_MOST_OTHER_SITES = 20
_LEADS_AROUND = 3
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

    settles: ClassVar[tuple[str, ...]] = (
        "transform",
        "limits",
        "lead_step",
        "leads_around",
        "other_sites",
        "to_standard",
        "robust_domain",
    )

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
    leads_around: int | None = option(
        None, "How many leads on either side give features; 3 for many close leads if unset, or else 0.", at_least=0
    )
    other_sites: tuple[str, ...] | None = option(
        None, "The sites whose forecasts are features at every site; all of a few, with many close leads, if unset."
    )
    to_standard: tuple[float, float] | None = option(
        None, "The factor and the offset to the units that are learnt in; the quantity's standard ones if unset."
    )
    robust_domain: bool | None = option(
        None, "Leave a site that is far from the rest out of the domain's recent errors; true in a new fit if unset."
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
        One called "out_of_fold" is handed on and not stored: each pair's forecast from `table.as_issued`, as
        (value, pair), by a fit without the pair's block of time.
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
        state = 0 if "recent" in self.without else _STATE_SIZE
        surroundings = None if "surroundings" in self.without else (self.lead_step or 0.0)
        without_if_unobserved = sorted({*self.without, *_LEFT_OUT_IF_UNOBSERVED})
        return Needs(
            context=True,
            predictors=True,
            state=state,
            carries_state=state > 0,
            options_if_unobserved={"without": without_if_unobserved, "leads_around": 0, "other_sites": ()},
            surroundings=surroundings,
            robust_surroundings=bool(self.robust_domain),
        )

    def check_options(self) -> None:
        super().check_options()
        if self.to_standard:
            factor, offset = self.to_standard
            if not (0 < factor < math.inf and math.isfinite(offset)):
                raise InputError("to_standard needs a positive factor and a finite offset")

    def unused_options(self, form: Form) -> dict[str, str]:
        unused = super().unused_options(form)
        if "surroundings" in self.without:
            if self.leads_around == 0 and not self.other_sites:  # as a fit settles them, so nothing was asked for
                return unused
            return unused | dict.fromkeys(("lead_step", "leads_around", "other_sites"), "the surroundings are left out")
        if self.lead_step == 0 and self.leads_around:
            return unused | {"leads_around": "there is no step between leads"}
        return unused

    def settled(self, climate: Climate) -> Self:
        usual_family, usual_transform, usual_limits = climate.usual
        limits = self.limits or usual_limits
        chosen_family = getattr(self, "distribution", None)
        is_never_negative = (limits or climate.limits)[0] >= 0
        # A family that is skewed already is not meant for a transformed scale.
        suits_root = usual_transform == "sqrt" and is_never_negative and not _is_skewed(chosen_family)

        options: dict[str, Any] = {"limits": limits}
        options["transform"] = self.transform or ("sqrt" if suits_root else "none")
        options["to_standard"] = self.to_standard or _conversion_to_standard_units(climate)
        if self.lead_step is None and "surroundings" not in self.without:
            options["lead_step"] = _usual_lead_step(climate)
        # A model of an earlier release has this unset, and has learnt from the plain mean.
        options["robust_domain"] = self.robust_domain is not False
        if "surroundings" not in self.without:
            options |= self._settled_neighbours(climate, self.lead_step or options.get("lead_step", 0.0))
        if "distribution" in self.declared:
            options["distribution"] = chosen_family or usual_family
        return self.replaced(**options)

    def _settled_neighbours(self, climate: Climate, lead_step: float) -> dict[str, Any]:
        points = climate._truth.points
        has_close_leads = 0 < lead_step <= _LONGEST_STEP_FOR_NEIGHBOURS and len(climate.leads) >= _LEADS_FOR_NEIGHBOURS
        is_supported = has_close_leads and len(points) <= _MOST_POINTS_FOR_NEIGHBOURS
        is_supported = is_supported and climate.size[1] >= _CASES_FOR_NEIGHBOURS
        options: dict[str, Any] = {}
        if self.leads_around is None:
            options["leads_around"] = _LEADS_AROUND if is_supported else 0
        if self.other_sites is None:
            sites = points.sites() if is_supported and "place" not in self.without else None
            are_few = sites is not None and 1 < len(sites.labels) == len(points) <= _MOST_OTHER_SITES
            options["other_sites"] = tuple(sorted(map(str, sites.labels))) if sites and are_few else ()
        return options

    def _further_inputs(self, forecast: Cases, inputs: Mapping[str, Any]) -> dict[str, Any]:
        from ppframe.learning import neighbours

        if not neighbours.feature_names(self, ()):
            return {}
        return {neighbours.NEIGHBOURS: neighbours.features(self, forecast, inputs)}

    def check_forecast(self, form: Form, limits: tuple[float, float]) -> None:
        if self.transform == "sqrt" and limits[0] < 0:
            raise InputError("transform = sqrt needs a quantity that is never negative; name it, or set limits")

    def pairs_needed(self, form: Form) -> int:
        return 40

    def suits(self, trained_on: Form, given: Form) -> bool:
        from ppframe.learning.ensemble import distinct_members

        if (trained_on.kind == "distribution") != (given.kind == "distribution"):
            return False
        if (trained_on.size == 1) != (given.size == 1):
            return False
        if "ensemble" in self.without:
            return True
        return distinct_members(trained_on).keys() == distinct_members(given).keys()

    def observe(self, forecast: Block, truth: ndarray) -> ndarray:
        import numpy as np

        from ppframe.learning.ensemble import Scale, moments

        scale = Scale.of(self)
        forecast_mean, _ = moments(scale, forecast)
        scaled_truth = scale.forward(np.clip(truth, *forecast.limits))
        return np.stack([forecast_mean, scaled_truth])

    def advance(self, state: ndarray, observed: ndarray) -> ndarray:
        from ppframe.learning import recent

        forecast_mean, truth = observed
        return recent.advance(state, forecast_mean, truth)

    def shown(self, forecast: Block) -> ndarray:
        from ppframe.learning.features import shown_to_surroundings

        return shown_to_surroundings(self, forecast)

    def predictors(self, forecast: Block) -> ndarray:
        from ppframe.learning.features import pack_inputs

        return pack_inputs(self, forecast)

    def predictors_used(self, names: Sequence[str], coefficients: Mapping[str, ndarray]) -> Sequence[str]:
        import numpy as np

        from ppframe.cubes.block import PREDICTOR

        features: set[str] = set()
        for features_of_fit in np.asarray(coefficients["feature_names"]).ravel():
            if features_of_fit is not None:
                features.update(features_of_fit)
        return [name for name in names if PREDICTOR + name in features]

    def estimate(self, pairs: Pairs) -> Mapping[str, Any]:
        from ppframe.learning.fits import fit_each_point

        return fit_each_point(self, pairs)

    def predict(self, forecast: Block, coefficients: Coefficients) -> tuple[ndarray, ndarray]:
        from ppframe.learning.fits import forecast_with_each_fit

        return forecast_with_each_fit(self, forecast, coefficients)

    def describe(self, coefficients: Mapping[str, ndarray]) -> dict[str, str]:
        from ppframe.learning.fits import describe_main_features

        if "importance" not in coefficients:
            return {}
        return {"main features": describe_main_features(coefficients)}


def _is_skewed(family_name: str | None) -> bool:
    """Whether a family was chosen that is skewed even before it is censored or truncated."""
    if not family_name:
        return False
    parent = family_name.removeprefix("censored-").removeprefix("truncated-")
    return parent not in ("normal", "logistic", "t")


def _conversion_to_standard_units(climate: Climate) -> tuple[float, float] | None:
    """The factor and the offset to kelvin, or else to the quantity's standard units; None if those are not known."""
    import numpy as np

    if not climate.known:
        return None
    for units in ("K", climate.known.units):
        converted = climate.in_own_units(np.array([0.0, 1.0]), units)
        if converted is not None:
            zero, one = converted
            return _without_rounding_error(1 / (one - zero)), _without_rounding_error(-zero / (one - zero))
    return None


def _without_rounding_error(value: float) -> float:
    return float(f"{value:.12g}") + 0.0  # the sum turns -0.0 into 0.0


def _usual_lead_step(climate: Climate) -> float:
    steps = [later - earlier for earlier, later in pairwise(climate.leads)]
    return float(median_low(steps)) if steps else 0.0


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
        form = f"distribution:{self.distribution or 'normal'}"
        return f"{form},sqrt" if self.transform == "sqrt" else form

    def check_options(self) -> None:
        super().check_options()
        if self.distribution and self.loss == "crps" and self.family.crps is None:
            raise InputError(f"distribution = {self.distribution} has no closed-form CRPS, so it needs loss = log")

    def check_forecast(self, form: Form, limits: tuple[float, float]) -> None:
        super().check_forecast(form, limits)
        needs_limits = self.family.at_limits != "ignored" or self.family.positive
        if needs_limits and limits == (-math.inf, math.inf):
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
