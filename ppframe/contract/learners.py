"""The kinds of plugin that learn a model from pairs, as their authors see them."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

from ppframe.contract.needs import GROUPS, PRESSURE, REGIME, Training
from ppframe.contract.plugins import Plugin
from ppframe.errors import InputError
from ppframe.options import option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.contract.climate import Climate
    from ppframe.contract.coefficients import Coefficients
    from ppframe.contract.pairs import Pairs
    from ppframe.cubes.block import Block, Context
    from ppframe.cubes.places import Places
    from ppframe.forms import Form

POOLING = "Fit all points together, each by itself, or those with the same label in the extra `groups`."


class Learner(Plugin):
    """What calibrators and adjusters share: they are fitted to past forecasts and their truth."""

    pooling: Literal["global", "local", "groups"] = option("local", POOLING)
    padding: int = option(0, "Each point also trains on the cells within this many, or on as many sites.", at_least=0)
    pool_leads: int | Literal["all"] = option(
        0, "Also train on this many leads on either side; or make one fit for all leads and run hours.", at_least=0
    )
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

    #: Short for `Needs.adds_up`.
    adds_up: ClassVar[bool] = False
    learns = True
    learns_from_forecasts = True

    @abstractmethod
    def estimate(self, pairs: Pairs) -> Mapping[str, Any]:
        """Fit each point.

        Parameters
        ----------
        pairs
            The training pairs of some points.

        Returns
        -------
        Coefficients by name, and optionally each point's "status". A coefficient is an array of numbers with the points
        last; or, if it has another type or differs in shape from fit to fit, a list with an array for each point.
        If `pairs.wants_out_of_fold`, then "out_of_fold" may hold what `predict` would give for each pair from a fit
        without its block of time, as (value, pair, point), with NaN for a pair that was not used.
        """

    # Most methods need none of what follows.

    def pairs_needed(self, form: Form) -> int:
        """Say how few pairs `estimate` can do with.

        Parameters
        ----------
        form
            The form of the forecasts.

        Returns
        -------
        The fewest pairs for a fit, unless the user sets `min_pairs`.
        """
        return 5

    def suits(self, trained_on: Form, given: Form) -> bool:
        """Say whether a model of forecasts in one form holds for another.

        Parameters
        ----------
        trained_on, given
            The form in training, and that of the forecast to be corrected.

        Returns
        -------
        By default, true if they are the same or both are members, which are taken to be exchangeable.
        """
        return given == trained_on or given.kind == trained_on.kind == "members"

    def check_forecast(self, form: Form, limits: tuple[float, float]) -> None:
        """Raise InputError if the options cannot work for such forecasts. It is called before a fit.

        Parameters
        ----------
        form
            The form of the forecasts.
        limits
            The quantity's lowest and highest possible value.
        """

    def settled(self, climate: Climate) -> Self:
        """Fill in the options that the method `settles`, for this quantity.

        Parameters
        ----------
        climate
            What is known of the quantity and of its truth in training.

        Returns
        -------
        The method with those options set. The model records them.
        """
        return self

    def describe(self, coefficients: Mapping[str, ndarray]) -> dict[str, str]:
        """Give facts about a model for `ppframe describe`.

        Parameters
        ----------
        coefficients
            Those of the fits of all points together. Run hours and leads come last.

        Returns
        -------
        A line of text for each heading.
        """
        return {}

    @property
    def borrows(self) -> bool:
        """Short for `Needs.borrows`."""
        return False

    @property
    def shrinks(self) -> bool:
        """Short for `Needs.shrinks`."""
        return False

    @property
    def mixes_regimes(self) -> bool:
        """Short for `Needs.mixes_regimes`."""
        return False

    def shared_coefficients(self, sample: Pairs) -> Mapping[str, ndarray]:
        """Estimate hyperparameters that all local fits share, such as a ridge penalty.

        Called once for each training set of a method that borrows, after the global fit and before the local ones.

        Parameters
        ----------
        sample
            The pairs of a reproducible sample of points. `sample.pooled` has the global fit.

        Returns
        -------
        Arrays by name, which each local call of `estimate` finds in `pairs.pooled`.
        """
        return {}

    @property
    def all_extras(self) -> tuple[str, ...]:
        names = list(self.extras)
        if self.pooling == "groups":
            names.append(GROUPS)
        if self.training is not None and self.training.select == "regime-analogues":
            names.append(PRESSURE)
        if self.regime:
            names.append(REGIME)
        return tuple(names)

    def unused_options(self, form: Form) -> dict[str, str]:
        unused = {}
        if self.pool_leads == "all":
            unused["pool_run_hours"] = "pool_leads = all pools them anyway"
        if self.needs.adds_up or (self.pooling == "local" and not self.needs.borrows):
            unused["max_pairs"] = "every pair is used; choose fewer runs with training"
        return unused

    def check_options(self) -> None:
        if self.limits and not self.limits[0] < self.limits[1]:
            raise InputError(f"limits: the lowest value must come first, not {self.limits}")
        if self.padding and self.pooling in ("global", "groups"):
            raise InputError(f"padding goes with a fit for each point, not with pooling = {self.pooling}")
        if self.pool_leads == "all" and self.training and self.training.select.endswith("analogues"):
            raise InputError("analogues are chosen for each lead, so they do not go with pool_leads = all")
        if self.needs.follows and self.training:
            raise InputError("it follows the errors of one fit; set training for the step before it instead")
        if self.needs.joint and (self.pooling != "local" or self.padding or self.pool_leads):
            raise InputError("a joint fit cannot pool points or leads")


class Calibrator(Learner):
    """Corrects each case of a forecast by what past cases have shown."""

    def predictors(self, forecast: Block) -> ndarray:
        """Give what `estimate` needs to know of each case. The less, the less memory a fit takes.

        Parameters
        ----------
        forecast
            Some cases of the training.

        Returns
        -------
        An array of (predictor, case). By default, the forecast's own values.
        """
        return forecast.values

    def predictors_used(self, names: Sequence[str], coefficients: Mapping[str, ndarray]) -> Sequence[str]:
        """Say which of the user's predictors a model needs. The others are not demanded, and are NaN in `predict`.

        Parameters
        ----------
        names
            Those that it was fitted with.
        coefficients
            Its coefficients, with the fits along the last two axes.

        Returns
        -------
        Some of the names; by default, all.
        """
        return names

    def prepare(self, coefficients: Mapping[str, ndarray], places: Places | None) -> Mapping[str, ndarray] | None:
        """Transform one fit's coefficients at all points, before `predict` gets them; by smoothing them, say.

        Parameters
        ----------
        coefficients
            By name, with the points last.
        places
            Which of those points are near which; None if the fit has no points of its own.

        Returns
        -------
        The new coefficients, or None to leave them as they are.
        """
        return None

    def observe(self, forecast: Block, truth: ndarray) -> ndarray:
        """Give what the running state is to learn from each verified case.

        Parameters
        ----------
        forecast, truth
            The cases, and the truth of each.

        Returns
        -------
        An array of (value, case), for `advance`. By default the error: the truth less the mean.
        """
        return (truth - forecast.mean())[None]

    def advance(self, state: ndarray, observed: ndarray) -> ndarray:
        """Bring the running state up to date, for a method that needs one.

        Parameters
        ----------
        state
            As (value, series), where a series is a point at one run hour and lead. It is NaN before the first case.
        observed
            What `observe` gave for the next verified case of each series.

        Returns
        -------
        The new state. A forecast finds the one that was known when its run started in `Block.state`.
        """
        raise NotImplementedError(f"{self.name} needs a running state, so it must define advance")

    def compare(self, forecast: Block, coefficients: Coefficients, truth: ndarray) -> ndarray:
        """Give what `follow` is to learn from each verified case.

        Parameters
        ----------
        forecast, coefficients
            As `predict` got them when the cases were issued. In the training, its chains' forecasts are out of fold.
        truth
            The truth of each case.

        Returns
        -------
        An array of (value, case). A case with a gap is passed over.
        """
        raise NotImplementedError(f"{self.name} follows its errors, so it must define compare")

    def follow(
        self, memory: ndarray, compared: ndarray, context: Context, limits: tuple[float, float], upgrades: ndarray
    ) -> tuple[ndarray, ndarray]:
        """Learn corrections that all points and leads share, for a method that `Needs.follows`.

        Parameters
        ----------
        memory
            The vector that it gave last time; empty at first.
        compared, context
            What `compare` gave for the new cases at up to 2,000 points, in order of validity time; and their context.
        limits
            The quantity's lowest and highest possible value.
        upgrades
            The times at which the weather model is known to have changed, in seconds since 1970.

        Returns
        -------
        The new memory, and the corrections after each validity time, as (time, correction). A forecast finds those that
        were known when its run started in `Block.followed`.
        """
        raise NotImplementedError(f"{self.name} follows its errors, so it must define follow")

    def _further_inputs(self, forecast: Any, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """For the core's own calibrators: arrays that are made from the whole forecast, and not from one block."""
        return {}

    def shown(self, forecast: Block) -> ndarray:
        """Give what each case shows to others in `Block.surroundings`.

        Parameters
        ----------
        forecast
            Some cases.

        Returns
        -------
        An array of (value, case). By default, the mean.
        """
        return forecast.mean()[None]

    @abstractmethod
    def predict(self, forecast: Block, coefficients: Coefficients) -> ndarray | tuple[ndarray, ndarray]:
        """Calibrate some cases.

        Parameters
        ----------
        forecast
            The cases, in a form that the method `takes`.
        coefficients
            What `estimate` gave for each case's run hour, lead and point, with the cases last.

        Returns
        -------
        The values as (value, case), in the form that the method `gives`; or those and each case's status.
        """


class Errors(NamedTuple):
    """What is known of the errors before each case of a block. They are NaN where nothing is.

    Examples
    --------
    >>> import numpy as np, ppframe
    >>> errors = ppframe.Errors(latest=np.array([[2.0, 2.0]]), mean=np.array([[1.0, 1.5]]), lag=np.array([0, 1]))
    >>> shares = ppframe.Coefficients({"share": np.array([[0.8], [0.5]])}, index=np.array([0, 0]))
    >>> (shares.pick("share", errors.lag) * errors.latest).tolist()  # an older error counts for less
    [[1.6, 1.0]]
    """

    #: The latest, as (error, case).
    latest: ndarray
    #: The mean of all that are known within the lags.
    mean: ndarray
    #: Which of the lags the latest is from, or -1.
    lag: ndarray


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

    def errors(self, forecast: Block, truth: ndarray) -> ndarray:
        """Give the errors that the method learns from and adjusts by.

        Parameters
        ----------
        forecast, truth
            Some cases, and the truth of each.

        Returns
        -------
        An array of (error, case). By default there is one: the truth less the mean.
        """
        return (truth - forecast.mean())[None]

    @abstractmethod
    def update(self, forecast: Block, errors: Errors, coefficients: Coefficients) -> ndarray:
        """Adjust some cases.

        Parameters
        ----------
        forecast
            The cases as they were issued.
        errors
            What is known of the errors before each.
        coefficients
            What `estimate` gave, with the cases last.

        Returns
        -------
        The adjusted values, as (value, case); NaN for a case that is to stay as it is.
        """
