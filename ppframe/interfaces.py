"""The four kinds of plugin.

Users call the methods that take cubes. Authors write the abstract ones, which take arrays: float64, in the right
units, paired by coordinate, with NaN for every gap. The engine, which lies between, is imported on first use so that
listing plugins stays quick.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, Self

from ppframe.errors import InputError
from ppframe.options import Options, option
from ppframe.training.options import GROUPS, PRESSURE, REGIME, Training

if TYPE_CHECKING:
    from datetime import datetime

    from iris.cube import Cube
    from numpy import ndarray

    from ppframe.cubes.block import Block
    from ppframe.cubes.places import Places
    from ppframe.engine.coefficients import Coefficients
    from ppframe.engine.errors_so_far import Errors
    from ppframe.forms import Form
    from ppframe.model import Model
    from ppframe.training.climate import Climate
    from ppframe.training.pairs import Pairs

    Extras = Mapping[str, Cube] | None

#: What to do about a missing model, lead, site or history. If unset, a site is flagged and the rest are refused.
OnMissing = Literal["error", "passthrough"] | None
ON_MISSING = ("error", "passthrough")
POOLING = "Fit all points together, each by itself, or those with the same label in the extra `groups`."


class Plugin(Options, ABC):
    """A method and its options. The first line of a subclass's docstring is its summary in the help."""

    name: ClassVar[str]
    #: The forms it accepts. A chain converts any other form to the first, which may give levels: "percentiles:10,90".
    takes: ClassVar[tuple[str, ...]] = ("members", "percentiles", "probabilities", "distribution")

    #: The options that a fit settles if they are unset.
    settles: ClassVar[tuple[str, ...]] = ()
    #: Whether it takes directions, for which `Block.circle` is set. If not, they are refused.
    circular: ClassVar[bool] = False

    @property
    def gives(self) -> str | None:
        """The form of the result, as `--to` would name it; None if it is that of the input."""
        return None

    @property
    def extras(self) -> tuple[str, ...]:
        """The names of the further inputs that it needs."""
        return ()

    def unused_options(self, form: Form) -> dict[str, str]:
        """The options that can have no effect beside the others, each with why. A user who sets one is warned."""
        return {}

    @property
    def all_extras(self) -> tuple[str, ...]:
        """Those, and the ones that the core needs on its behalf."""
        return self.extras

    @property
    def learns(self) -> bool:
        """Whether it needs a model in a chain."""
        return isinstance(self, Learner) or (isinstance(self, Reorderer) and self.past is not None)

    @property
    def learns_from_forecasts(self) -> bool:
        return isinstance(self, Learner) or (
            isinstance(self, Reorderer) and bool(self.past and self.past.of == "errors")
        )

    @property
    def joint(self) -> tuple[str, ...]:
        """Which of "lead", "point" and "quantity" it treats together. Its blocks then hold whole vectors."""
        return ()


class Learner(Plugin):
    """What calibrators and adjusters share: they are fitted to past forecasts and their truth."""

    pooling: Literal["global", "local", "groups"] = option("local", POOLING)
    padding: int = option(0, "Each point also trains on the cells within this many, or on as many sites.", at_least=0)
    pool_leads: int = option(0, "Also train on this many neighbouring leads on either side.", at_least=0)
    pool_run_hours: bool = option(False, "Train on the runs of every hour together.")
    training: Training | None = option(None, "Which past runs to train on; all of them if unset.")
    regime: Literal["initialisation"] | None = option(None, "Fit each label of the extra `regime` by itself.")
    min_pairs: int | None = option(None, "Fewest pairs for a fit; the method's own minimum if unset.", at_least=1)
    max_pairs: int = option(2_000_000, "A fit of many points draws about this many of its pairs.", at_least=1000)
    min_runs: int = option(3, "Fewest runs that those pairs may come from.", at_least=1)
    limits: tuple[float, float] | None = option(
        None, "Lowest and highest possible value, in the forecast's units; from the standard name if unset."
    )

    screen_truth: bool = option(False, "Leave out of the training the truths that are grossly unlike their forecasts.")

    #: Whether the fit of many pairs is the sum of the fits of their parts. Such models can be added and subtracted.
    adds_up: ClassVar[bool] = False

    def fit(
        self,
        forecast: Cube,
        truth: Cube,
        *,
        target: Cube | None = None,
        now: str | datetime | None = None,
        extras: Extras = None,
        on_missing: OnMissing = None,
    ) -> Model:
        """Learn a model for each run hour and lead in `forecast`.

        `target` is the run that the model is meant for. Analogues and seasons are chosen for it, and only the truth
        that was valid by its start is used. Nor is any used that is valid after `now`.
        """
        from ppframe.engine.cube_calls import fit

        return fit(self, forecast, truth, target, now, extras, on_missing)

    @abstractmethod
    def estimate(self, pairs: Pairs) -> Mapping[str, ndarray]:
        """Fit each point of `pairs`. Returns coefficients by name, points last, and optionally their "status"."""

    # Most methods need none of what follows.

    def pairs_needed(self, form: Form) -> int:
        """The fewest pairs that `estimate` can do with, for forecasts in this form."""
        return 5

    def suits(self, trained_on: Form, given: Form) -> bool:
        """Whether a model of forecasts in one form holds for another. Members are taken to be exchangeable."""
        return given == trained_on or given.kind == trained_on.kind == "members"

    def check_forecast(self, form: Form, limits: tuple[float, float]) -> None:
        """Raise InputError if the options cannot work for such forecasts. It is called before a fit."""

    def settled(self, climate: Climate) -> Self:
        """The method with the options that it `settles` filled in for this quantity. The model records them."""
        return self

    @property
    def borrows(self) -> bool:
        """Whether points and groups draw on a fit of all points, which they then find in `Pairs.pooled`."""
        return False

    @property
    def shrinks(self) -> bool:
        """Whether each point's fit is drawn towards that of all points, which then serves a point with no pairs."""
        return False

    @property
    def mixes_regimes(self) -> bool:
        """Whether it is to find each member's regime, numbered from 0, in `forecast.extras["regime"]`."""
        return False

    def shared_coefficients(self, sample: Pairs) -> Mapping[str, ndarray]:
        """What else a method that borrows is to find in `Pairs.pooled`, worked out once from a sample of the points."""
        return {}

    @property
    def all_extras(self) -> tuple[str, ...]:
        by_pressure = self.training is not None and self.training.select == "regime-analogues"
        return (
            *self.extras,
            *[GROUPS] * (self.pooling == "groups"),
            *[PRESSURE] * by_pressure,
            *[REGIME] * bool(self.regime),
        )

    def unused_options(self, form: Form) -> dict[str, str]:
        if self.adds_up or (self.pooling == "local" and not self.borrows):
            return {"max_pairs": "every pair is used; choose fewer runs with training"}
        return {}

    def check_options(self) -> None:
        if self.limits and not self.limits[0] < self.limits[1]:
            raise InputError(f"limits: the lowest value must come first, not {self.limits}")
        if self.padding and self.pooling in ("global", "groups"):
            raise InputError(f"padding goes with a fit for each point, not with pooling = {self.pooling}")
        if self.joint and (self.pooling != "local" or self.padding or self.pool_leads):
            raise InputError("a joint fit cannot pool points or leads")


class Calibrator(Learner):
    """Corrects each case of a forecast by what past cases have shown."""

    def apply(
        self,
        forecast: Cube,
        model: Model | None,
        *,
        to: str | None = None,
        extras: Extras = None,
        on_missing: OnMissing = None,
    ) -> Cube:
        """Calibrate `forecast`, with the options that `model` was fitted with, and give it in the form `to`."""
        from ppframe.engine.cube_calls import apply

        return apply(self, forecast, model, to, extras, on_missing)

    def predictors(self, forecast: Block) -> ndarray:
        """What `estimate` needs to know of each case, as (predictor, case). The less, the less memory a fit takes."""
        return forecast.values

    def prepare(self, coefficients: Mapping[str, ndarray], places: Places | None) -> Mapping[str, ndarray] | None:
        """What `predict` is to get in place of one fit's coefficients, for a method that looks across the points."""
        return None

    @abstractmethod
    def predict(self, forecast: Block, coefficients: Coefficients) -> ndarray | tuple[ndarray, ndarray]:
        """The calibrated values (value, case), and optionally each case's status. Coefficients have cases last."""


class Past(NamedTuple):
    """Values on past dates that a reorderer needs, which it finds in `forecast.extras["past"]` as (date, case)."""

    of: Literal["truth", "errors"]
    #: Dates near the forecast's in any year, or those whose truth is most like its mean.
    select: Literal["season", "analogues"] = "season"
    #: How many; as many as there are members if None.
    dates: int | None = None


class Reorderer(Plugin):
    """Turns calibrated cases into members that are coherent from point to point and lead to lead."""

    members: int | None = option(
        None, "How many members to make; as many as the raw ensemble has if unset.", at_least=2
    )
    sampling: Literal["quantile", "random", "stratified", "transformation"] = option(
        "quantile", "Evenly spaced levels, random ones, one at random in each M-th, or those of the template's members."
    )
    seed: int = option(0, "Seed for everything random.", at_least=0)

    #: Whether, in a chain, a joint forecast is its own template.
    prefers_joint: ClassVar[bool] = False

    @property
    def gives(self) -> str:
        return "members"

    @property
    def takes_template(self) -> bool:
        """If not, the template that `arrange` gets is empty, and only says which members are wanted."""
        return True

    @property
    def past(self) -> Past | None:
        return None

    def unused_options(self, form: Form) -> dict[str, str]:
        is_rearranged = form.kind == "members" and self.members in (None, form.size)
        return {"sampling": "members are only rearranged"} if is_rearranged else {}

    def reorder(
        self,
        forecast: Cube,
        template: Cube | None = None,
        *,
        truth: Cube | None = None,
        history: Cube | None = None,
        extras: Extras = None,
        on_missing: OnMissing = None,
    ) -> Cube:
        """Members with the distribution of `forecast` and the structure of `template`.

        A method that looks at the past needs its `truth`, and for errors the `history` of forecasts too.
        """
        from ppframe.engine.cube_calls import reorder

        return reorder(self, forecast, template, truth, history, extras, on_missing)

    @abstractmethod
    def arrange(self, forecast: Block, template: Block) -> ndarray:
        """A value for each member of the template, as (member, case)."""


class Adjuster(Learner):
    """Updates an issued forecast by the errors that it has made so far.

    In the pairs that `estimate` gets, the predictors are the case's own errors and then those at each of `Pairs.lags`.
    """

    look_back: float | None = option(
        None, "Hours of errors to look back on; 23 usual steps of lead if unset.", at_least=0
    )
    delay: float = option(0.0, "Hours that an observation takes to arrive.", at_least=0)

    def check_options(self) -> None:
        super().check_options()
        if not math.isfinite(self.delay) or self.look_back == 0:
            raise InputError("delay must be finite, and look_back more than 0")

    def adjust(
        self,
        forecast: Cube,
        model: Model | None,
        truth: Cube | None,
        *,
        now: str | datetime,
        to: str | None = None,
        extras: Extras = None,
        on_missing: OnMissing = None,
    ) -> Cube:
        """Update an issued `forecast` with the truth that had arrived by `now`."""
        from ppframe.engine.cube_calls import adjust

        return adjust(self, forecast, model, truth, now, to, extras, on_missing)

    def errors(self, forecast: Block, truth: ndarray) -> ndarray:
        """As (error, case)."""
        return (truth - forecast.mean())[None]

    @abstractmethod
    def update(self, forecast: Block, errors: Errors, coefficients: Coefficients) -> ndarray:
        """The adjusted values (value, case); NaN for a case that is to stay as it is."""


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
