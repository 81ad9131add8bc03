"""What a method may know of the quantity when it settles the options that were left open."""

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppframe.contract.needs import Training
from ppframe.cubes.cases import Cases
from ppframe.cubes.known_quantities import KnownQuantity
from ppframe.cubes.units import parse_units
from ppframe.execution.blocks import take
from ppframe.forms import Form, Members
from ppframe.forms.base import Limits
from ppframe.numerics.seasons import SeasonGap

#: An unnamed quantity that is often 0, and whose other values are this skewed, is treated as rain is.
_SKEWED = 1.5
#: Fewer zeros than these may be chance, so a limit that is guessed from them is announced. So is one
#: that the forecasts go well beyond.
_SURE_ZEROS = 30
_SAMPLED_VALUES = 2**22
_FEWEST_TIMES = 32


@dataclass(frozen=True, eq=False)
class Climate:
    """What `Learner.settled` may know of the quantity, and of its truth in training.

    Examples
    --------
    >>> import ppframe
    >>> class Telling(type(ppframe.create("bias-correction"))):
    ...     def settled(self, climate):
    ...         print(climate.has_mass_at_zero, climate.usual, climate.leads.tolist())
    ...         return self
    >>> model = Telling().fit(*ppframe.samples.ensemble(quantity="rain"))
    True ('censored-logistic', 'sqrt', None) [24.0]
    """

    #: The truth of each case of the forecast, and which of those times may be looked at.
    _truth: Cases
    _known: np.ndarray
    #: The names of the predictors that were given.
    predictors: tuple[str, ...] = ()
    #: The form of the forecasts.
    form: Form = Members.counted(1)  # noqa: RUF009
    _forecast: Cases | None = None

    @property
    def name(self) -> str:
        """The quantity's name."""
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
        """The quantity's lowest and highest possible value; infinite where it has none."""
        return self._truth.quantity.limits

    @property
    def has_mass_at_zero(self) -> bool:
        """Whether it is never negative and often 0: by the table of quantities, or else by a twentieth of the truth."""
        if self.known:
            return self.known.mass_at_zero
        if self.in_own_units(np.zeros(1), "K") is not None:  # a temperature can fall below 0, even if it has not
            return False
        sample = self.sample()
        zeros = (sample == 0).sum()
        return bool(zeros >= max(2, len(sample) / 20) and sample.min() == 0 < sample.max())

    @cached_property
    def usual(self) -> tuple[str, str | None, Limits | None]:
        """The family and the transform that suit the quantity, and its limits if only its values show them."""
        if self.known:
            return self.known.family, self.known.transform, None
        if not (self.has_mass_at_zero and self.limits[0] <= 0):
            family = "censored-normal" if np.isfinite(self.limits).any() else "normal"
            return family, None, None

        sample = self.sample()
        positive = sample[sample > 0]
        zeros = len(sample) - len(positive)
        limits = None if self.limits[0] == 0 else (0.0, self.limits[1])
        if limits and (zeros < _SURE_ZEROS or self._is_forecast_below(-sample.std() / 10)):
            logging.getLogger("ppframe").warning(
                "the truth is never negative and is 0 in %d of %d cases, so no forecast will be below 0; "
                "if one can be, name the quantity or give its limits",
                zeros,
                len(sample),
            )
        third_moment = np.mean((positive - positive.mean()) ** 3)
        if third_moment > _SKEWED * positive.std() ** 3:
            return "censored-logistic", "sqrt", limits
        return "censored-normal", None, limits

    @cached_property
    def size(self) -> tuple[int, int]:
        """How many runs have a truth at the usual run hour and lead, and how many cases have one."""
        cases = np.asarray(np.isfinite(self._truth.values[self._known]).sum(axis=(1, 2)))
        times = self._truth.times.take(self._known[cases > 0])
        hours_and_leads = np.column_stack([times.run_hour, times.nominal.lead])
        _, runs = np.unique(hours_and_leads, axis=0, return_counts=True)
        usual_runs = int(np.median(runs)) if runs.size else 0
        return usual_runs, int(cases.sum())

    def in_own_units(self, values: np.ndarray, units: str) -> np.ndarray | None:
        """Convert values to the forecast's units.

        Parameters
        ----------
        values, units
            The values, and the units that they are in.

        Returns
        -------
        The converted values, or None if those units cannot be converted.
        """
        conversion = self._truth.quantity.conversion_from(parse_units(units))
        return None if conversion is None else values * conversion[0] + conversion[1]

    def sample(self) -> np.ndarray:
        """Values of the truth, from times spread evenly over the training period."""
        return self._sample_of(self._truth)

    def _sample_of(self, cases: Cases) -> np.ndarray:
        times = self._known[np.argsort(cases.times.valid[self._known], kind="stable")]
        most_cases = max(_SAMPLED_VALUES // cases.values.shape[1], _FEWEST_TIMES)
        points = cases.points.some(most_cases // _FEWEST_TIMES)
        step = max(len(times) * len(points) // most_cases, 1)
        values = np.asarray(take(cases.values[times[::step]], points, 2))
        return values[np.isfinite(values)].astype(np.float64)

    def _longest_gap(self, training: Training | None) -> float:
        """The longest part of the year that a fit does not see, as a fraction of the year."""
        if training and training.select == "season":
            return 1 - (2 * (training.days or 30) + 1) / 365
        days = np.unique(np.floor(self.year * 365.25)) / 365.25
        if training and training.select == "window" and training.runs:
            if len(days) < training.runs:  # a backtest's window has yet to fill
                return 1 - training.runs / 365
            days = days[-training.runs :]
        return SeasonGap.of(days[:, None]).length[0]

    def _is_forecast_below(self, value: float) -> bool:
        if self._forecast is None or self.form.kind not in ("members", "percentiles"):
            return False
        return bool((self._sample_of(self._forecast) < value).any())

    def warn_of_short_year(self, harmonics: int, training: Training | None) -> None:
        """Warn if the training covers too little of the year for so many waves of an annual cycle.

        Parameters
        ----------
        harmonics
            How many waves the method is to fit.
        training
            Its option `training`, which may narrow the part of the year that a fit sees.
        """
        gap = self._longest_gap(training)
        waves = int(SeasonGap(np.zeros(()), np.asarray(gap)).waves)
        if waves >= harmonics:
            return
        fitted = f"only {waves} of the {harmonics} harmonics can be" if waves else "no annual cycle is"
        logging.getLogger("ppframe").warning(
            "the training lacks %.0f days of the year, so %s fitted, and other seasons are flagged as "
            "extrapolated; train on a whole year, or set harmonics = %d",
            365 * gap,
            fitted,
            waves,
        )
