"""What every form can do. Values are (value, case) arrays of float64, with NaN for gaps."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np

from ppframe.numerics.ensembles import in_rank_order, mean_and_variance
from ppframe.numerics.rescaling import in_other_units

Limits = tuple[float, float]
NO_LIMITS = (-np.inf, np.inf)

# Moments without a closed form are those of this many quantiles, each in the middle of an equal share of probability.
_QUANTILES_FOR_MOMENTS = 200


class Form(ABC):
    """What the values of a case mean. Values are (value, case) arrays of float64, with NaN for gaps.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.forms import Members, Percentiles
    >>> values, limits = np.array([[1.0], [2.0], [6.0]]), (0.0, np.inf)
    >>> forms = Members((0, 1, 2)), Percentiles((25.0, 50.0, 75.0))
    >>> [round(form.quantiles(values, [0.75], limits).item(), 2) for form in forms]
    [4.0, 6.0]
    """

    #: "members", "percentiles", "probabilities" or "distribution".
    kind: ClassVar[str]
    #: Whether its statistics can be had from values as they are stored, which spares a copy as float64.
    reads_stored: ClassVar[bool] = False

    @property
    @abstractmethod
    def size(self) -> int:
        """How many values a case has."""

    def sized(self, size: int) -> Self:
        """This form with so many values, if it leaves their number open."""
        return self

    def quantiles(self, values: np.ndarray, levels: np.ndarray, limits: Limits) -> np.ndarray:
        """Give quantiles of each case.

        Parameters
        ----------
        values
            The cases in this form, as (value, case).
        levels
            From 0 to 1, as (level,) or (level, case).
        limits
            The quantity's lowest and highest possible value; infinite where it has none.

        Returns
        -------
        An array of (level, case).
        """
        by_case = np.array(levels, np.float64, order="C").reshape(len(levels), -1)
        return self._quantiles(values, by_case, limits)

    @abstractmethod
    def _quantiles(self, values: np.ndarray, levels: np.ndarray, limits: Limits) -> np.ndarray:
        """For levels of (level, 1) or (level, case)."""

    @abstractmethod
    def cdf(self, values: np.ndarray, at: np.ndarray, limits: Limits) -> np.ndarray:
        """Give the distribution function of each case.

        Parameters
        ----------
        values, limits
            As for `quantiles`.
        at
            Values of the quantity, as (row, case) or (row, 1).

        Returns
        -------
        P(X ≤ at), as (row, case).
        """

    def survival(self, values: np.ndarray, at: np.ndarray, limits: Limits) -> np.ndarray:
        """Give the probability of exceeding some values.

        Parameters
        ----------
        values, at, limits
            As for `cdf`.

        Returns
        -------
        P(X > at), as (row, case).
        """
        return 1 - self.cdf(values, at, limits)

    def sample(self, values: np.ndarray, size: int, limits: Limits) -> np.ndarray:
        """Give evenly spaced quantiles in rising order.

        Parameters
        ----------
        values, limits
            As for `quantiles`.
        size
            How many.

        Returns
        -------
        The quantiles at k / (size + 1), as (member, case).
        """
        return self.quantiles(values, np.arange(1, size + 1) / (size + 1), limits)

    def sample_by_rank(self, values: np.ndarray, size: int, limits: Limits, ranks: np.ndarray, out: np.ndarray) -> None:
        """Give each member of `out` the value that has its rank in a `sample`.

        Parameters
        ----------
        values, size, limits
            As for `sample`.
        ranks
            Each member's rank from 0, or -1 if it is missing, as (member, case).
        out
            The array to fill, of the same shape.
        """
        in_rank_order(self.sample(values, size, limits), ranks, out)

    def moments(self, values: np.ndarray, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
        """Give the first two moments.

        Parameters
        ----------
        values, limits
            As for `quantiles`.

        Returns
        -------
        Each case's mean, and its variance.
        """
        return mean_and_variance(self.quantiles(values, middle_levels(_QUANTILES_FOR_MOMENTS), limits))

    def mean(self, values: np.ndarray, limits: Limits) -> np.ndarray:
        """Give the mean.

        Parameters
        ----------
        values, limits
            As for `quantiles`.

        Returns
        -------
        One value for each case.
        """
        return self.moments(values, limits)[0]

    def moved(self, values: np.ndarray, shift: np.ndarray, factor: np.ndarray, limits: Limits) -> np.ndarray:
        """Shift each case's mean and multiply its spread.

        Parameters
        ----------
        values, limits
            As for `quantiles`.
        shift, factor
            For each case, what to add to the mean and what to multiply the spread by.

        Returns
        -------
        The new values, in the same form.
        """
        return values + shift + (factor - 1) * (values - self.mean(values, limits))

    def present(self, values: np.ndarray) -> np.ndarray:
        """Say which cases have a forecast.

        Parameters
        ----------
        values
            As for `quantiles`.

        Returns
        -------
        True or false for each case.
        """
        missing = np.isnan(values[0])
        if missing.any():  # only then need the other values be looked at
            missing = np.isnan(values).all(axis=0)
        return ~missing

    def confined(self, values: np.ndarray, limits: Limits) -> np.ndarray:
        """The values, brought within what is possible."""
        return clip(values, limits)

    def rescaled(self, factor: float, offset: float) -> Self:
        """This form for the quantity factor·X + offset."""
        return self

    def rescale(self, values: np.ndarray, factor: float, offset: float) -> np.ndarray:
        """The values for the quantity factor·X + offset."""
        return in_other_units(values, factor, offset)

    def __str__(self) -> str:
        return self.kind


def middle_levels(count: int) -> np.ndarray:
    """The levels in the middle of so many equal shares of probability."""
    return (np.arange(count) + 0.5) / count


def clip(values: np.ndarray, limits: Limits) -> np.ndarray:
    return values if limits == NO_LIMITS else np.clip(values, *limits)


def censor(cdf: np.ndarray, at: np.ndarray, limits: Limits) -> np.ndarray:
    """Move the probability beyond the limits onto them."""
    if limits == NO_LIMITS:
        return cdf
    lowest, highest = limits
    censored = np.where(at >= highest, 1.0, cdf)
    censored = np.where(at < lowest, 0.0, censored)
    return np.where(np.isnan(cdf), np.nan, censored)


def as_stored(numbers: object) -> tuple[float, ...]:
    """Levels, thresholds and limits are held as float32 would store them, so that they match after a save."""
    return tuple(np.asarray(numbers, np.float32).astype(float).ravel().tolist())


def shortest(number: float) -> str:
    """The fewest digits that give back the same float32."""
    return str(np.float32(number)).removesuffix(".0")
