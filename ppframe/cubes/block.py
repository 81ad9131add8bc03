"""What a plugin sees of a forecast: some of its cases, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ppframe.forms import Form, Members
from ppframe.forms.base import Limits
from ppframe.numerics.ensembles import ranks
from ppframe.numerics.random import number_keys, scramble, uniform


@dataclass(frozen=True, eq=False)
class Block:
    """Cases from any runs, leads and points. The arrays are the plugin's own copies."""

    #: The members, percentiles, probabilities or parameters, as (value, case), with NaN for gaps.
    values: np.ndarray
    form: Form
    limits: Limits
    #: A hash of each case's run, lead and point.
    identity: np.ndarray
    #: Each case's validity time, in years since 1970: its fraction is the time of year.
    year: np.ndarray = field(default_factory=lambda: np.full(1, np.nan))
    #: The further inputs, by name, each as (value, case).
    extras: Mapping[str, np.ndarray] = field(default_factory=dict)

    def present(self) -> np.ndarray:
        """Which cases have a forecast."""
        return self.form.present(self.values)

    def mean(self) -> np.ndarray:
        return self.form.mean(self.values, self.limits)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each case; for members the divisor is M − 1."""
        return self.form.moments(self.values, self.limits)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """The quantiles at levels from 0 to 1, as (level, case)."""
        return self.form.quantiles(self.values, np.array(levels, np.float64, ndmin=1), self.limits)

    def cdf(self, at: np.ndarray) -> np.ndarray:
        """P(X ≤ at), for `at` given as (row, case) or (row, 1)."""
        return self.form.cdf(self.values, at, self.limits)

    def sample(self, size: int | np.ndarray) -> np.ndarray:
        """Evenly spaced quantiles in rising order, as (member, case). Each case may have its own size."""
        sizes = np.asarray(size)
        if sizes.min() == sizes.max():
            return self.form.sample(self.values, int(sizes.max()), self.limits)
        result = np.full((sizes.max(), len(sizes)), np.nan)
        for each in np.unique(sizes[sizes > 0]):
            chosen = sizes == each
            result[:each, chosen] = self.form.sample(self.values.compress(chosen, axis=1), each, self.limits)
        return result

    def ranks(self, seed: int) -> np.ndarray:
        """Each member's rank from 0, or -1 if it is missing, as (member, case). Ties are broken at random."""
        if not isinstance(self.form, Members):
            raise TypeError(f"only members have ranks, not {self.form.kind}")
        return ranks(self.values, self._keys(seed), number_keys(self.form.numbers))

    def random(self, seed: int, rows: int) -> np.ndarray:
        """Uniform random numbers, as (row, case), the same in whatever block a case falls."""
        return uniform(self._keys(seed) ^ number_keys(np.arange(rows))[:, None])

    def _keys(self, seed: int) -> np.ndarray:
        return scramble(self.identity ^ number_keys(seed))
