"""What a plugin sees of a forecast: some of its cases, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import ndtr

from ppframe.execution.deferred import AsFloat64, Deferred
from ppframe.forms import Form, Members
from ppframe.forms.base import Limits, middle_levels
from ppframe.numerics.ensembles import in_rank_order, ranks
from ppframe.numerics.random import number_keys, scramble, uniform

Sampling = Literal["quantile", "random", "stratified", "transformation"]


# The core supplies some inputs among a method's own extras. These are their names; the first two are prefixes.
PREDICTOR = "predictor "
CHAIN = "chain "
STATE = "running state"
FOLLOWED = f"{STATE} of all points"
SURROUNDINGS = ("the lead before", "the lead after", "the domain", "the lead last verified")


class Context(NamedTuple):
    """When and where each case or pair is. Times are in seconds since 1970, and what is not known is NaN.

    Examples
    --------
    >>> import ppframe
    >>> class Hourly(ppframe.Scorer):
    ...     name, needs = "error-per-hour", ppframe.Needs(context=True)
    ...     def evaluate(self, forecast, truth):
    ...         return abs(forecast.mean() - truth) / (forecast.context.lead / 3600)
    >>> round(ppframe.verify(Hourly(), *ppframe.samples.ensemble()).value, 3)
    0.074
    """

    #: When the run started.
    run: np.ndarray
    #: In seconds.
    lead: np.ndarray
    #: The validity time.
    valid: np.ndarray
    #: The validity time in years since 1970: the fraction is the time of year.
    year: np.ndarray
    #: A whole number that stands for the same site or cell in any file.
    point: np.ndarray
    #: In degrees north.
    latitude: np.ndarray
    #: In degrees east.
    longitude: np.ndarray
    #: In metres.
    altitude: np.ndarray


NO_CONTEXT = Context(*np.empty((len(Context._fields), 0)))


class Input(NamedTuple):
    """A further input of a block: its values as (value, case), or a function that gives them, and what they mean."""

    values: Any
    form: Form
    limits: Limits


@dataclass(frozen=True, eq=False)
class Block:
    """Cases from any runs, leads and points. The arrays are the plugin's own copies, all but `stored`.

    Examples
    --------
    >>> import ppframe
    >>> class Spread(ppframe.Scorer):
    ...     name = "spread"
    ...     def evaluate(self, forecast: ppframe.Block, truth):
    ...         return forecast.moments()[1] ** 0.5
    >>> round(ppframe.verify(Spread(), *ppframe.samples.ensemble()).value, 2)
    0.66
    """

    #: The members, percentiles, probabilities or parameters, as (value, case), with NaN for gaps.
    values: Deferred[np.ndarray] = Deferred()
    #: What those values mean.
    form: Form  # type: ignore[misc]
    #: The quantity's lowest and highest possible value; infinite where it has none.
    limits: Limits  # type: ignore[misc]
    #: A hash of each case's run, lead and point.
    identity: Deferred[np.ndarray] = Deferred()
    #: When each case is valid, in years since 1970: the fraction is the time of year.
    year: Deferred[np.ndarray] = Deferred(lambda: np.empty(0))
    #: When each case's run started, in seconds since 1970.
    run: Deferred[np.ndarray] = Deferred(lambda: np.empty(0, np.int64))
    #: The further inputs, by name, each as (value, case).
    extras: Deferred[Mapping[str, np.ndarray]] = Deferred(dict)
    #: For a joint method: this many cases in a row make one vector.
    dimensions: int = 1
    #: For a direction: a whole turn, such as 360.
    circle: float | None = None
    #: If the method needs it: when and where each case is.
    context: Context = NO_CONTEXT
    _inputs: Mapping[str, Input] = field(default_factory=dict)

    @property
    def stored(self) -> np.ndarray:
        """The values without a copy, for a kernel that only reads them: usually float32, and a slice of a field."""
        values = vars(self)["values"]
        return values.stored if isinstance(values, AsFloat64) else values

    def extra(self, name: str) -> "Block":
        """Give a further input in its own form, so that it has moments and quantiles as the forecast does.

        Parameters
        ----------
        name
            One of the method's `extras`.

        Returns
        -------
        A block of that input, for the same cases.
        """
        extra = self._inputs[name]
        return self._with(values=extra.values, form=extra.form, limits=extra.limits, circle=None)

    @property
    def predictors(self) -> dict[str, np.ndarray]:
        """If the method needs them: the user's predictors by name. An ensemble gives NAME and "NAME spread"."""
        return {
            name.removeprefix(PREDICTOR): each.values[0]
            for name, each in self._inputs.items()
            if name.startswith(PREDICTOR)
        }

    @property
    def chains(self) -> list["Block"]:
        """The forecast of each chain that the method holds."""
        return [self.extra(name) for name in self._inputs if name.startswith(CHAIN)]

    @property
    def state(self) -> np.ndarray:
        """The running state when each case's run started, as (value, case); NaN if nothing had been verified."""
        # The last two rows hold the day and the second of the latest truth.
        return self._inputs[STATE].values[:-2]

    @property
    def state_age(self) -> np.ndarray:
        """Seconds from the latest truth in that state to the start of the run."""
        day, second = self._inputs[STATE].values[-2:]
        return np.maximum(self.run - day * 86_400 - second, 0)

    @property
    def followed(self) -> np.ndarray | None:
        """The corrections that `Calibrator.follow` had given by each case's run, as (correction, case).

        They are NaN for a run before the first of them, and None if nothing has been followed.
        """
        return self._inputs[FOLLOWED].values if FOLLOWED in self._inputs else None

    @property
    def surroundings(self) -> np.ndarray:
        """What others show, as (4, value, case), or else NaN.

        They are the lead before, the lead after, all points on average, and the lead of this run that is nearest below
        a whole number of days: of daily runs, that one was verified last.
        """
        return np.stack([self._inputs[name].values for name in SURROUNDINGS])

    def present(self) -> np.ndarray:
        """Which cases have a forecast."""
        return self.form.present(self.stored)

    def mean(self) -> np.ndarray:
        """The mean of each case."""
        return self.form.mean(self._readable, self.limits)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each case; for members the divisor is M − 1."""
        return self.form.moments(self._readable, self.limits)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Give quantiles of each case.

        Parameters
        ----------
        levels
            From 0 to 1, as (level,) or (level, case).

        Returns
        -------
        An array of (level, case).
        """
        return self.form.quantiles(self._readable, np.atleast_1d(levels), self.limits)

    def stand_ins(self, count: int) -> np.ndarray:
        """Give quantiles in the middle of equal shares of probability, which therefore have the forecast's moments.

        Parameters
        ----------
        count
            How many shares.

        Returns
        -------
        An array of (share, case).
        """
        return self.quantiles(middle_levels(count))

    def cdf(self, at: np.ndarray) -> np.ndarray:
        """Give the distribution function of each case.

        Parameters
        ----------
        at
            Values of the quantity, as (row, case) or (row, 1).

        Returns
        -------
        P(X ≤ at), as (row, case).
        """
        return self.form.cdf(self._readable, at, self.limits)

    def sample(self, size: int | np.ndarray) -> np.ndarray:
        """Give evenly spaced quantiles in rising order.

        Parameters
        ----------
        size
            How many: one number, or one for each case.

        Returns
        -------
        An array of (member, case), with NaN beyond a case's own size.
        """
        sizes = np.asarray(size)
        if sizes.min() == sizes.max() > 0:
            return self.form.sample(self._readable, int(sizes.max()), self.limits)
        result = np.full((max(sizes.max(), 1), len(sizes)), np.nan)
        for each in np.unique(sizes[sizes > 0]):
            chosen = sizes == each
            result[:each, chosen] = self.form.sample(self.values.compress(chosen, axis=1), each, self.limits)
        return result

    def following(
        self, template: "Block", seed: int, sampling: Sampling = "quantile", dtype: Any = float
    ) -> np.ndarray:
        """Draw members from this forecast, in the rank order of a template's. M members are only rearranged.

        Parameters
        ----------
        template
            M members for the same cases.
        seed
            For ties and random levels.
        sampling
            "quantile" takes the levels k/(M + 1); "random", random ones; "stratified", one at random in each M-th; and
            "transformation", those that the template's members have in a normal distribution.
        dtype
            The type of the result.

        Returns
        -------
        An array of (member, case), with NaN where the template's member is missing.
        """
        order, count = template._ranks(seed)
        result = np.empty(order.shape, dtype)
        is_rearranged = isinstance(self.form, Members) and self.form.size == len(order)
        if sampling == "quantile" or is_rearranged:
            size = int(count.max())
            has_no_partial_case = ((count == size) | (count == 0)).all()
            if size and has_no_partial_case:
                self.form.sample_by_rank(self._readable, size, self.limits, order, result)
                return result
            return in_rank_order(self.sample(count), order, result)

        levels = self._sampling_levels(template, order, count, seed, sampling)
        levels = np.clip(levels, 1e-6, 1 - 1e-6)
        is_missing = order < 0
        result[:] = self.quantiles(np.where(is_missing, 0.5, levels))
        result[is_missing] = np.nan
        return result

    def with_members(self, values: np.ndarray) -> "Block":
        """Give the same cases with other members.

        Parameters
        ----------
        values
            The members, as (member, case).

        Returns
        -------
        A new block, whose members are numbered from 0.
        """
        values = np.ascontiguousarray(values)
        own = AsFloat64(values) if values.dtype == np.float32 else values
        return self._with(values=own, form=Members.counted(len(values)))

    def ranks(self, seed: int) -> np.ndarray:
        """Rank the members of each case.

        Parameters
        ----------
        seed
            Ties are broken at random.

        Returns
        -------
        Each member's rank from 0, or -1 if it is missing, as (member, case).
        """
        return self._ranks(seed)[0]

    def random(self, seed: int, rows: int) -> np.ndarray:
        """Draw uniform random numbers that are the same in whatever block a case falls.

        Parameters
        ----------
        seed
            Another seed gives other numbers.
        rows
            How many for each case.

        Returns
        -------
        Numbers between 0 and 1, as (row, case).
        """
        case_keys = scramble(self.identity ^ number_keys(seed))
        row_keys = number_keys(np.arange(rows))
        return uniform(case_keys ^ row_keys[:, None])

    def _sampling_levels(
        self, template: "Block", order: np.ndarray, count: np.ndarray, seed: int, sampling: Sampling
    ) -> np.ndarray:
        """The probability level of each member, given the template's ranks and its number of members."""
        if sampling in ("random", "stratified"):
            random = self.random(seed + 1, len(order))
            if sampling == "stratified":
                return (order + random) / count
            is_needed = np.arange(len(order))[:, None] < count
            rising = np.sort(np.where(is_needed, random, np.nan), axis=0)
            return in_rank_order(rising, order, random)
        mean, variance = template.moments()
        normal_levels = ndtr((template.values - mean) / np.sqrt(variance))
        even_levels = (order + 1) / (count + 1)
        return np.where(variance > 0, normal_levels, even_levels)

    def _ranks(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Each member's rank, and how many members each case has."""
        if not isinstance(self.form, Members):
            raise TypeError(f"only members have ranks, not {self.form.kind}")
        return ranks(self.stored, self.identity, number_keys(seed)[0], number_keys(self.form.numbers))

    @property
    def _readable(self) -> np.ndarray:
        """The values for the form's methods: without a copy, if the form can read them as they are stored."""
        return self.stored if self.form.reads_stored else self.values

    def _with(self, **changes: Any) -> "Block":
        """Like `dataclasses.replace`, but without computing the deferred fields."""
        return Block(**vars(self) | changes)
