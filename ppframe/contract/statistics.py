"""Scorers that need more than one forecast and one truth at a time.

Every statistic is written as a function of means over cases. That is all the core needs in order to group it, weight
it, resample it and test it.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, Self

from ppframe.contract.plugins import Scorer
from ppframe.errors import InputError
from ppframe.options import option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.cubes.block import Block

ClimateRule = Literal["nearby-days", "other-years", "all"]
CLIMATE_HELP = (
    "Which of a point's truths, at the same time of day, make its climate: those within 15 days of the date in any "
    "year, the same in other years only, or all. The 3 days on either side never count."
)


@dataclass(frozen=True, eq=False)
class Binned:
    """The terms of a histogram, which are added up without ever being written out for each bin.

    As an array they are the `plain` terms; then for each bin, 1 if the case is in it; then each of the `values`
    likewise, in the case's own bin. A case may also have several entries, such as its members. Then `index` and each of
    the `values` are (entry, case), and each bin has only the sums of the values.

    Examples
    --------
    >>> import numpy as np
    >>> np.array(Binned(2, np.array([1, 0, 1]), values=[np.array([5, 6, 7])])).tolist()
    [[0.0, 1.0, 0.0], [1.0, 0.0, 1.0], [0.0, 6.0, 0.0], [5.0, 0.0, 7.0]]
    >>> np.array(Binned(2, np.array([[1], [0], [1]]), values=[np.array([[5], [6], [7]])])).tolist()
    [[6.0], [12.0]]
    """

    #: How many bins there are.
    bins: int
    #: Each case's bin, from 0, or NaN.
    index: ndarray
    #: Values of each case, to be added up within its bin.
    values: Sequence[ndarray] = ()
    #: Terms of each case that belong to no bin.
    plain: Sequence[ndarray] = ()

    def __array__(self, dtype: object = None, copy: object = None) -> ndarray:
        import numpy as np

        index = np.atleast_2d(self.index)
        in_bin = np.where(np.isnan(index), np.nan, np.arange(self.bins)[:, None, None] == index)
        terms = list(self.plain)
        if self.index.ndim == 1:
            terms.append(in_bin.sum(axis=1))
        terms += [(in_bin * each).sum(axis=1) for each in self.values]
        return np.vstack(terms)


class Statistic(Scorer):
    """A scorer whose results are functions of means: a root mean square, a decomposition, a histogram.

    It writes `evaluate` only if a single case has a value of its own.
    """

    #: Whether a perfect forecast has a penalty of 0. If not, there is no skill, only a difference.
    has_skill: ClassVar[bool] = True

    def evaluate(self, forecast: Block, truth: ndarray) -> ndarray:
        raise InputError(f"{self.name} has no value for a single case; ppframe.verify and --summary give its results")

    def terms(self, forecast: Block, truth: ndarray) -> ndarray | Binned:
        """Give what is to be averaged.

        Parameters
        ----------
        forecast, truth
            Some cases, and the truth of each.

        Returns
        -------
        An array of (term, case), or a `Binned`. A case with any term missing is left out.
        """
        return self.evaluate(forecast, truth)[None]

    def summarise(self, means: ndarray, cases: ndarray) -> dict[str, ndarray]:
        """Turn the means of the terms into figures.

        Parameters
        ----------
        means
            As (term, sample), where a sample is all cases, a group, or a resampling of either.
        cases
            How many cases are in each sample.

        Returns
        -------
        Figures by name, the main one first. Each is (sample,) or (bin, sample).
        """
        return {self.name: means[0]}

    def penalty(self, value: ndarray) -> ndarray:
        """Turn the main figure so that lower is better.

        Parameters
        ----------
        value
            The main figure.

        Returns
        -------
        What skill and ranking go by. By default, the figure itself.
        """
        return value

    def power_of(self, figure: str) -> float:
        """Say what units a figure is in.

        Parameters
        ----------
        figure
            One of the names that `summarise` gives.

        Returns
        -------
        The power of the quantity's units.
        """
        return self.power_of_units

    @property
    def subject(self) -> str:
        """What it is about, for the title of a figure, if its name does not say: "above 273.15"."""
        return ""

    @property
    def needs_survey(self) -> bool:
        """Whether it has options that `settled` is to fill in."""
        return False

    def settled(self, forecasts: ndarray, truth: ndarray) -> Self:
        """Fill in the options that depend on the data.

        Of over four million cases, it gets those at a sample of the points.

        Parameters
        ----------
        forecasts, truth
            A low, a middle and a high value of each forecast, and the truth.

        Returns
        -------
        This scorer with its options settled.
        """
        return self


class ClimateStatistic(Statistic):
    """A statistic that measures each case against the climate of its point. That arrives as the extra "climate"."""

    #: Whether it takes the climate from both forecast and truth. `verify` then warns if the climate is small.
    subtracts_climate: ClassVar[bool] = False

    climate: ClimateRule = option("nearby-days", CLIMATE_HELP)

    @property
    def needs_climate(self) -> bool:
        """Whether, with these options, it uses the climate."""
        return True

    @abstractmethod
    def from_climate(self, climate: Block) -> ndarray:
        """Reduce each case's climate to what the statistic needs to know.

        Parameters
        ----------
        climate
            A block whose members are truths from other days.

        Returns
        -------
        An array of (value, case), which becomes the extra "climate".
        """


class Vectors(NamedTuple):
    """Forecasts of several components at once, without gaps.

    Examples
    --------
    >>> import ppframe
    >>> from ppframe.verification import JointScorer
    >>> class WorstLead(JointScorer):
    ...     name = "worst-lead"
    ...     def compare(self, vectors):
    ...         return abs(vectors.members.mean(axis=2) - vectors.truth).max(axis=1)
    >>> round(ppframe.verify(WorstLead(), *ppframe.samples.ensemble(leads=(24, 48))).value, 2)
    2.25
    """

    #: The forecasts, as (vector, component, member).
    members: ndarray
    #: The truth, as (vector, component).
    truth: ndarray
    #: Where each component stands in a vector that lacks none.
    positions: ndarray
    #: The number of members in a vector that lacks none.
    full_size: int
    #: `random(seed, rows)` gives uniform numbers, as (row, vector).
    random: Callable[[int, int], ndarray]


class JointScorer(Statistic):
    """Scores the leads of a run, the points of a field or several quantities together, as one vector.

    A component without forecast or truth is left out of its vector, and so is a member that lacks any of the others.
    """

    takes: ClassVar[tuple[str, ...]] = ("members",)
    #: If set, it sees only the forecast's mean, as a single member, and so can take any form.
    of_mean: ClassVar[bool] = False
    #: What differs between the components of a vector: one of these, or both lead and point. It may be an option.
    over: Literal["lead", "run", "point", "lead-and-point", "quantity"] = "lead"

    def check_size(self, members: int, components: int) -> None:
        """Raise InputError if vectors of this size cannot be scored.

        Parameters
        ----------
        members, components
            How many of each a vector has.
        """

    def evaluate(self, forecast: Block, truth: ndarray) -> ndarray:
        from ppframe.cubes.vectors import without_gaps

        return without_gaps(lambda *parts: self.compare(Vectors(*parts)), forecast, truth)

    @abstractmethod
    def compare(self, vectors: Vectors) -> ndarray:
        """Score some vectors.

        Parameters
        ----------
        vectors
            Their members and their truth, without gaps.

        Returns
        -------
        The score of each vector.
        """


def scores_each_case(scorer: Scorer) -> bool:
    return type(scorer).evaluate is not Statistic.evaluate
