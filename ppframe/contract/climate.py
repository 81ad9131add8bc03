"""What a method may know of the quantity when it settles the options that were left open."""

import logging
from dataclasses import dataclass

import numpy as np

from ppframe.contract.training import Training
from ppframe.cubes.cases import Cases
from ppframe.cubes.known_quantities import KnownQuantity
from ppframe.cubes.units import parse_units
from ppframe.execution.blocks import take
from ppframe.forms.base import Limits
from ppframe.numerics.seasons import SeasonGap

_SAMPLED_VALUES, _FEWEST_TIMES = 2**22, 32


@dataclass(frozen=True, eq=False)
class Climate:
    #: The truth of each case of the forecast, and which of those times may be looked at.
    _truth: Cases
    _known: np.ndarray
    #: The names of the predictors that were given.
    predictors: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self._truth.quantity.name

    @property
    def known(self) -> KnownQuantity | None:
        """Its entry in the table of quantities."""
        return self._truth.quantity.known

    @property
    def year(self) -> np.ndarray:
        """The validity times that have a truth, in years since 1970: the fraction is the time of year."""
        return np.unique(self._truth.times.year[self._known])

    @property
    def leads(self) -> np.ndarray:
        """In hours, rising."""
        return np.unique(self._truth.times.lead) / 3600

    @property
    def limits(self) -> Limits:
        return self._truth.quantity.limits

    @property
    def has_mass_at_zero(self) -> bool:
        """Whether it is never negative and often 0: by the table of quantities, or else by a twentieth of the truth."""
        if self.known:
            return self.known.mass_at_zero
        sample = self.sample()
        return bool(sample.size and sample.min() == 0 < sample.max() and np.mean(sample == 0) >= 0.05)

    def in_own_units(self, values: np.ndarray, units: str) -> np.ndarray | None:
        """Values in the forecast's units, or None if they cannot be."""
        conversion = self._truth.quantity.conversion_from(parse_units(units))
        return None if conversion is None else values * conversion[0] + conversion[1]

    def sample(self) -> np.ndarray:
        """Values of the truth, from times spread evenly over the training period."""
        known = self._known[np.argsort(self._truth.times.valid[self._known], kind="stable")]
        points = self._truth.points.some(_SAMPLED_VALUES // _FEWEST_TIMES)
        step = max(len(known) * len(points) // _SAMPLED_VALUES, 1)
        values = np.asarray(take(self._truth.values[known[::step]], points, 2))
        return values[np.isfinite(values)].astype(np.float64)

    def warn_of_short_year(self, harmonics: int, training: Training | None) -> None:
        """Warn if the training covers too little of the year for so many waves of an annual cycle."""
        select, runs = (training.select, training.runs) if training else (None, None)
        days = np.unique(np.floor(self.year * 365.25)) / 365.25
        if training and select == "season":
            gap = 1 - (2 * (training.days or 30) + 1) / 365
        elif select == "window" and len(days) < (runs or 0):  # a backtest's window has yet to fill
            gap = 1 - (runs or 0) / 365
        else:
            gap = SeasonGap.of((days[-runs:] if runs and select == "window" else days)[:, None]).length[0]
        if (waves := int(SeasonGap(np.zeros(()), np.asarray(gap)).waves)) < harmonics:
            fitted = f"only {waves} of the {harmonics} harmonics can be" if waves else "no annual cycle is"
            logging.getLogger("ppframe").warning(
                "the training lacks %.0f days of the year, so %s fitted, and other seasons are flagged as "
                "extrapolated; train on a whole year, or set harmonics = %d",
                *(365 * gap, fitted, waves),
            )
