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


#: How the further inputs that the core supplies are named among a method's own extras.
PREDICTOR, CHAIN, STATE = "predictor ", "chain ", "running state"
SURROUNDINGS = ("the lead before", "the lead after", "the domain", "the lead last verified")


class Context(NamedTuple):
    """When and where each case or pair is. Times are in seconds since 1970, and what is not known is NaN."""

    run: np.ndarray
    #: In seconds.
    lead: np.ndarray
    valid: np.ndarray
    #: The validity time in years since 1970: the fraction is the time of year.
    year: np.ndarray
    #: A whole number that stands for the same site or cell in any file.
    point: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray
    #: In metres.
    altitude: np.ndarray


NO_CONTEXT = Context(*np.empty((len(Context._fields), 0)))


@dataclass(frozen=True, eq=False)
class Block:
    """Cases from any runs, leads and points. The arrays are the plugin's own copies."""

    #: The members, percentiles, probabilities or parameters, as (value, case), with NaN for gaps.
    values: Deferred[np.ndarray] = Deferred()
    form: Form  # type: ignore[misc]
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
    _inputs: Mapping[str, tuple[Any, Form, Limits]] = field(default_factory=dict)

    @property
    def stored(self) -> np.ndarray:
        """The values without a copy, for a kernel that only reads them: usually float32, and a slice of a field."""
        values = vars(self)["values"]
        return values.stored if isinstance(values, AsFloat64) else values

    def extra(self, name: str) -> "Block":
        """A further input in its own form, so that it has moments and quantiles as the forecast does."""
        values, form, limits = self._inputs[name]
        return self._with(values=values, form=form, limits=limits, circle=None)

    @property
    def predictors(self) -> dict[str, np.ndarray]:
        """If the method needs them: the user's predictors by name. An ensemble gives NAME and "NAME spread"."""
        return {
            name.removeprefix(PREDICTOR): each[0][0]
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
        return self._inputs[STATE][0][:-2]

    @property
    def state_age(self) -> np.ndarray:
        """Seconds from the latest truth in that state to the start of the run."""
        day, second = self._inputs[STATE][0][-2:]
        return np.maximum(self.run - day * 86_400 - second, 0)

    @property
    def surroundings(self) -> np.ndarray:
        """What others show, as (4, value, case), or else NaN.

        They are the lead before, the lead after, all points on average, and the lead of this run that is nearest below
        a whole number of days: of daily runs, that one was verified last.
        """
        return np.stack([self._inputs[name][0] for name in SURROUNDINGS])

    def present(self) -> np.ndarray:
        """Which cases have a forecast."""
        return self.form.present(self.stored)

    def mean(self) -> np.ndarray:
        return self.form.mean(self._readable, self.limits)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each case; for members the divisor is M − 1."""
        return self.form.moments(self._readable, self.limits)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """The quantiles at levels from 0 to 1, given as (level,) or (level, case)."""
        return self.form.quantiles(self._readable, np.atleast_1d(levels), self.limits)

    def stand_ins(self, count: int) -> np.ndarray:
        """Quantiles in the middle of equal shares of probability, which therefore have the forecast's moments."""
        return self.quantiles(middle_levels(count))

    def cdf(self, at: np.ndarray) -> np.ndarray:
        """P(X ≤ at), for `at` given as (row, case) or (row, 1)."""
        return self.form.cdf(self._readable, at, self.limits)

    def sample(self, size: int | np.ndarray) -> np.ndarray:
        """Evenly spaced quantiles in rising order, as (member, case). Each case may have its own size."""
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
        """Members from this forecast, in the rank order of the template's.

        They are the quantiles at k/(M + 1); at random levels; at one random level in each M-th; or, by transformation,
        at the levels that the template's members have in a normal distribution. M members are only rearranged.
        """
        order, count = template._ranks(seed)
        result = np.empty(order.shape, dtype)
        if sampling == "quantile" or (isinstance(self.form, Members) and self.form.size == len(order)):
            if (size := int(count.max())) and ((count == size) | (count == 0)).all():
                self.form.sample_by_rank(self._readable, size, self.limits, order, result)
                return result
            return in_rank_order(self.sample(count), order, result)
        levels = self.random(seed + 1, len(order))
        if sampling == "random":
            drawn = np.sort(np.where(np.arange(len(order))[:, None] < count, levels, np.nan), axis=0)
            levels = in_rank_order(drawn, order, levels)
        elif sampling == "stratified":
            levels = (order + levels) / count
        else:
            mean, variance = template.moments()
            levels = np.where(
                variance > 0, ndtr((template.values - mean) / np.sqrt(variance)), (order + 1) / (count + 1)
            )
        result[:] = self.quantiles(np.where(order < 0, 0.5, np.clip(levels, 1e-6, 1 - 1e-6)))
        result[order < 0] = np.nan
        return result

    def with_members(self, values: np.ndarray) -> "Block":
        """The same cases with other members."""
        values = np.ascontiguousarray(values)
        own = AsFloat64(values) if values.dtype == np.float32 else values
        return self._with(values=own, form=Members.counted(len(values)))

    def ranks(self, seed: int) -> np.ndarray:
        """Each member's rank from 0, or -1 if it is missing, as (member, case). Ties are broken at random."""
        return self._ranks(seed)[0]

    def random(self, seed: int, rows: int) -> np.ndarray:
        """Uniform random numbers, as (row, case), the same in whatever block a case falls."""
        return uniform(scramble(self.identity ^ number_keys(seed)) ^ number_keys(np.arange(rows))[:, None])

    def _ranks(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        if not isinstance(self.form, Members):
            raise TypeError(f"only members have ranks, not {self.form.kind}")
        return ranks(self.stored, self.identity, number_keys(seed)[0], number_keys(self.form.numbers))

    @property
    def _readable(self) -> np.ndarray:
        return self.stored if self.form.reads_stored else self.values

    def _with(self, **changes: Any) -> "Block":
        """As `dataclasses.replace`, but what has not been worked out stays so."""
        return Block(**vars(self) | changes)
