"""The four kinds of plugin.

Users call the methods that take cubes. Authors write the abstract ones, which take arrays: float64, in the right
units, paired by coordinate, with NaN for every gap. The engine, which lies between, is imported on first use so that
listing plugins stays quick.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, Literal

from ppframe.errors import InputError
from ppframe.options import Options, option
from ppframe.training.options import GROUPS, PRESSURE, Training

if TYPE_CHECKING:
    from datetime import datetime

    from iris.cube import Cube
    from numpy import ndarray

    from ppframe.cubes.block import Block
    from ppframe.forms import Form
    from ppframe.model import Model
    from ppframe.training.pairs import Pairs

    Extras = Mapping[str, Cube] | None

POOLING = "Fit all points together, each by itself, or those with the same label in the extra `groups`."


class Plugin(Options, ABC):
    """A method and its options. The first line of a subclass's docstring is its summary in the help."""

    name: ClassVar[str]
    #: The forms it accepts. A chain converts any other form to the first, which may give levels: "percentiles:10,90".
    takes: ClassVar[tuple[str, ...]] = ("members", "percentiles", "probabilities", "distribution")

    @property
    def gives(self) -> str | None:
        """The form of the result, as `--to` would name it; None if it is that of the input."""
        return None

    @property
    def extras(self) -> tuple[str, ...]:
        """The names of the further inputs that it needs."""
        return ()

    @property
    def all_extras(self) -> tuple[str, ...]:
        """Those, and the ones that the core needs on its behalf."""
        return self.extras


class Learner(Plugin):
    """What calibrators and adjusters share: they are fitted to past forecasts and their truth."""

    pooling: Literal["global", "local", "groups"] = option("local", POOLING)
    pool_leads: int = option(0, "Also train on this many neighbouring leads on either side.", at_least=0)
    pool_run_hours: bool = option(False, "Train on the runs of every hour together.")
    training: Training | None = option(None, "Which past runs to train on; all of them if unset.")
    min_pairs: int | None = option(None, "Fewest pairs for a fit; the method's own minimum if unset.", at_least=1)
    min_runs: int = option(3, "Fewest runs that those pairs may come from.", at_least=1)
    limits: tuple[float, float] | None = option(
        None, "Lowest and highest possible value, in the forecast's units; from the standard name if unset."
    )

    def fit(self, forecast: Cube, truth: Cube, *, target: Cube | None = None, extras: Extras = None) -> Model:
        """Learn a model for each run hour and lead in `forecast`.

        `target` is the run that the model is meant for. Analogues and seasons are chosen for it, and only the truth
        that was valid by its start is used.
        """
        from ppframe.engine.cube_calls import fit

        return fit(self, forecast, truth, target, extras)

    @abstractmethod
    def estimate(self, pairs: Pairs) -> Mapping[str, ndarray]:
        """Fit each point of `pairs`. Returns coefficients by name, points last, and optionally their "status"."""

    def pairs_needed(self, form: Form) -> int:
        """The fewest pairs that `estimate` can do with, for forecasts in this form."""
        return 5

    @property
    def borrows(self) -> bool:
        """Whether points and groups draw on a fit of all points, which they then find in `Pairs.pooled`."""
        return False

    def share(self, sample: Pairs) -> Mapping[str, ndarray]:
        """What else a method that borrows is to find in `Pairs.pooled`, worked out once from a sample of the points."""
        return {}

    @property
    def all_extras(self) -> tuple[str, ...]:
        by_pressure = self.training is not None and self.training.select == "regime-analogues"
        return (*self.extras, *[GROUPS] * (self.pooling == "groups"), *[PRESSURE] * by_pressure)

    def check_forecast(self, form: Form, limits: tuple[float, float]) -> None:
        """Raise InputError if the options cannot work for such forecasts. It is called before any data are read."""

    def suits(self, trained_on: Form, given: Form) -> bool:
        """Whether a model of forecasts in one form holds for another. Members are taken to be exchangeable."""
        return given == trained_on or given.kind == trained_on.kind == "members"

    def check_options(self) -> None:
        if self.limits and not self.limits[0] < self.limits[1]:
            raise InputError(f"limits: the lowest value must come first, not {self.limits}")


class Calibrator(Learner):
    """Corrects each case of a forecast by what past cases have shown."""

    def apply(self, forecast: Cube, model: Model, *, extras: Extras = None) -> Cube:
        """Calibrate `forecast`, with the options that `model` was fitted with."""
        from ppframe.engine.cube_calls import apply

        return apply(self, forecast, model, extras)

    def predictors(self, forecast: Block) -> ndarray:
        """What `estimate` needs to know of each case, as (predictor, case). The less, the less memory a fit takes."""
        return forecast.values

    @abstractmethod
    def predict(self, forecast: Block, coefficients: Mapping[str, ndarray]) -> ndarray | tuple[ndarray, ndarray]:
        """The calibrated values (value, case), and optionally each case's status. Coefficients have cases last."""


class Reorderer(Plugin):
    """Turns calibrated cases into members that are coherent from point to point and lead to lead."""

    seed: int = option(0, "Seed for everything random.", at_least=0)

    @property
    def gives(self) -> str:
        return "members"

    def reorder(self, forecast: Cube, template: Cube, *, extras: Extras = None) -> Cube:
        """Members with the distribution of `forecast` and the structure of `template`."""
        from ppframe.engine.cube_calls import reorder

        return reorder(self, forecast, template, extras)

    @abstractmethod
    def arrange(self, forecast: Block, template: Block) -> ndarray:
        """A value for each member of the template, as (member, case)."""


class Adjuster(Learner):
    """Updates an issued forecast by the errors it has made so far.

    An error is the truth minus the forecast's mean. In the pairs that `estimate` gets, the predictors are the errors
    at the run's earlier leads, latest first, and the truth is the error at the lead being fitted.
    """

    @property
    def memory(self) -> int:
        """How many earlier leads it looks back on."""
        return 1

    def adjust(self, forecast: Cube, model: Model, truth: Cube, *, now: str | datetime, extras: Extras = None) -> Cube:
        """Update `forecast` with the truth that was valid by `now`."""
        from ppframe.engine.cube_calls import adjust

        return adjust(self, forecast, model, truth, now, extras)

    @abstractmethod
    def update(self, forecast: Block, errors: ndarray, coefficients: Mapping[str, ndarray]) -> ndarray:
        """The adjusted values (value, case). `errors` is (earlier lead, case), NaN where not known by now."""


class Scorer(Plugin):
    """Measures a forecast against the truth."""

    #: The score is in the quantity's units to this power.
    power_of_units: ClassVar[int] = 1

    def score(self, forecast: Cube, truth: Cube, *, extras: Extras = None) -> Cube:
        """A value for each case; missing where the case has no forecast or no truth."""
        from ppframe.engine.cube_calls import score

        return score(self, forecast, truth, extras)

    @abstractmethod
    def evaluate(self, forecast: Block, truth: ndarray) -> ndarray:
        """The score of each case."""
