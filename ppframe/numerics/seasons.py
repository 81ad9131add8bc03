"""Which part of the year a fit has seen. Harmonics that are fitted to one part are unreliable in the rest."""

from typing import NamedTuple, Self

import numpy as np

from ppframe.execution.kernels import kernel

#: A date this near to one in training, in years, is in its season.
NEAR = 15 / 365


class SeasonGap(NamedTuple):
    """The longest part of the year that has no pair, at each point, in fractions of a year.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import SeasonGap
    >>> gap = SeasonGap.of(np.linspace(54.0, 54.75, 300)[:, None])  # January to September
    >>> gap.length.round(2).tolist(), gap.waves.tolist(), gap.holds(np.array([55.5, 55.9])).tolist()
    ([0.25], [1.0], [False, True])
    """

    #: The time of year at which it starts.
    start: np.ndarray
    #: How long it lasts.
    length: np.ndarray

    @classmethod
    def of(cls, year: np.ndarray) -> Self:
        """Find the gap at each point.

        Parameters
        ----------
        year
            The time of each pair in years, as (pair, point), with NaN for gaps.

        Returns
        -------
        The gaps, to the nearest day.
        """
        return cls(*_longest_gap(np.ascontiguousarray(year % 1)))

    @property
    def waves(self) -> np.ndarray:
        """How many harmonics can be fitted: not one that has nearly half of its length in the gap."""
        return np.floor(0.4 / np.maximum(self.length, 1e-3))

    def holds(self, year: np.ndarray) -> np.ndarray:
        """Say whether times lie in the gap, over 15 days from either end.

        Parameters
        ----------
        year
            Times in years, which broadcast with the points.

        Returns
        -------
        True or false for each.
        """
        into = (year - self.start) % 1
        return (into > NEAR) & (into < self.length - NEAR)


@kernel
def _longest_gap(season: np.ndarray) -> np.ndarray:
    gaps = np.zeros((2, season.shape[1]))
    for point in range(season.shape[1]):
        seen = np.zeros(366, np.bool_)
        for fraction in season[:, point]:
            if fraction == fraction:
                seen[int(fraction * 366) % 366] = True
        unseen = 0
        for day in range(2 * 366):
            unseen = 0 if seen[day % 366] else min(unseen + 1, 366)
            if unseen / 366 > gaps[1, point]:
                gaps[0, point], gaps[1, point] = (day + 1 - unseen) % 366 / 366, unseen / 366
    return gaps


def blocks_of_time(runs: np.ndarray, count: int) -> np.ndarray:
    """The fold of each run, for rising times in seconds. There are `count` folds of successive runs, or fewer if few.

    An archive of about one year would lose a whole season with each fold, and make a fit look worse than it is; so its
    folds take turns, month by month.
    """
    days = (runs[-1] - runs[0]) / 86_400 if len(runs) else 0
    is_about_a_year = 270 < days < 640
    turns = max(round(days / 30 / count), 1) if is_about_a_year else 1
    blocks = min(count * turns, len(runs))
    block_of_run = np.arange(len(runs)) * blocks // max(len(runs), 1)
    return block_of_run % count
