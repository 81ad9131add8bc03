"""What a fit learns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from iris.cube import Cube

from ppframe.cubes.cases import Cases
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import Times, hours_text
from ppframe.cubes.units import parse_units
from ppframe.errors import InputError, MissingError
from ppframe.execution.blocks import Array, take
from ppframe.execution.staging import fetch
from ppframe.forms import Form
from ppframe.models import plain_cubes, sums
from ppframe.models.fits import GLOBAL, Fits
from ppframe.models.predictor_scales import PredictorScale
from ppframe.models.response import Response
from ppframe.models.stations import Stations
from ppframe.models.systems import SystemRecord
from ppframe.registry import create, installed
from ppframe.status import Status


@dataclass(frozen=True, eq=False)
class Followed:
    """What a method has learnt by following its errors."""

    #: The method's own, as `Calibrator.follow` gave it.
    memory: np.ndarray
    #: The latest validity times that were followed, and the corrections after each, as (time, correction).
    times: np.ndarray
    corrections: np.ndarray

    @property
    def size(self) -> int:
        return self.corrections.shape[1]


class Upgrade(NamedTuple):
    """A change of the weather model."""

    #: The runs from this time on are of the new one.
    date: str
    #: What the fit did to the older runs, in words. It is empty if the fit lacked verified runs on either side.
    effect: str


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A method's coefficients for each run hour and lead, with all that is needed to use them safely.

    Examples
    --------
    >>> import ppframe
    >>> model = ppframe.create("bias-correction").fit(*ppframe.samples.ensemble(leads=(24, 48), points=3))
    >>> model.select(lead=48).coefficients["bias"].astype(float).round(1).tolist()
    [[-0.6, -2.9, 0.1]]
    """

    #: The name of the method that it is for.
    method: str
    #: The options that it was fitted with, including those that the fit settled.
    options: Mapping[str, Any]
    #: What it was trained on, with its `name`, `units` and `limits`.
    quantity: Quantity
    #: The form of the forecasts that it was trained on.
    form: Form
    #: The units of their extras.
    extra_units: Mapping[str, str]
    #: The first and the last validity time trained on.
    training_period: tuple[str, str]
    #: The run's time of day in seconds, one for each run hour and lead.
    run_hours: np.ndarray
    #: The lead in seconds, likewise.
    leads: np.ndarray
    #: The length in seconds of the period that a value is over, likewise; 0 for an instant, -1 if unstated.
    periods: np.ndarray
    fits: Fits
    #: The labels of the regimes. At initialisation, the run hours and leads come once for all regimes, then for each.
    regimes: tuple[int, ...] = ()
    #: For an adjuster: how far back its errors lie, in seconds.
    lags: tuple[int, ...] = ()
    #: For a method whose fits add up: the run and the validity time of all that is in them.
    added_up: tuple[tuple[int, ...], ...] = ()
    #: Whether another program fitted it. Its options then say only how to apply it.
    imported: bool = False
    #: To find a forecast's fit, its run hour is rounded down and its lead up to a multiple of this many seconds.
    time_step: int = 1
    #: Where run hours and leads share their training, and so their fit: the row of `fits` for each.
    shared_rows: np.ndarray | None = None
    #: The running state, with a time for each run hour and lead.
    state: Cases | None = None
    #: The predictors that changed with time in training.
    timed: tuple[str, ...] = ()
    #: For a method that holds chains: the models of each one's steps.
    inner: tuple[tuple[Model, ...], ...] = ()
    # The rest is the core's own, for checking what the model is given later. An older model does not record it.
    # The latest truth that the running state has been given.
    recent_truth: Cases | None = None
    # The running state as it was when each of the latest runs started, if a later state learns from this model.
    recent_states: Cases | None = None
    # For a method that follows its errors.
    followed: Followed | None = None
    # For a calibrator of several systems.
    systems: SystemRecord | None = None
    # For a method that was trained at a network of stations, and carries what it has learnt to other points.
    stations: Stations | None = None
    predictor_scales: Mapping[str, PredictorScale] = field(default_factory=dict)
    # The methods that its training forecasts had been through.
    earlier_steps: tuple[str, ...] | None = None
    # Those that its fit or an update was told of, in order.
    upgrades: tuple[Upgrade, ...] = ()
    #: If `quantity` is a predictand: what turns the forecast into it. In a chain, the first step's model has it.
    response: Response | None = None

    @staticmethod
    def from_cubes(
        method: str,
        options: Mapping[str, Any],
        coefficients: Mapping[str, Cube],
        *,
        quantity: str,
        units: str,
        form: Form,
        time_step: int = 1,
    ) -> Model:
        """Make a model of one run hour and lead, from a cube of each of the method's coefficients.

        Parameters
        ----------
        method, options
            The method's name and its options. `pooling` is set to suit the points.
        coefficients
            By name. A cube's leading dimensions without coordinates are the coefficient's own; any others are the
            points. It has a scalar lead, and a scalar run whose bounds span the training.
        quantity, units, form
            The name, the units and the form of the forecasts that it is for.
        time_step
            To find a forecast's fit, its run hour is rounded down and its lead up to a multiple of this many seconds.

        Returns
        -------
        A model that is marked as `imported`.
        """
        fits, runs = plain_cubes.fits_in(coefficients)
        learner = create(method, **{**options, "pooling": "local" if fits.points else "global"})
        run_hours, leads = in_steps(runs.run_hour[1:], runs.lead[1:], time_step)
        return Model(
            method=method,
            options=learner.options,
            quantity=Quantity(quantity, parse_units(units)).limited_to(learner.limits),
            form=form,
            extra_units={},
            training_period=(runs.text(runs.valid[0]), runs.text(runs.valid[1])),
            run_hours=run_hours,
            leads=leads,
            periods=runs.period[1:],
            fits=fits,
            imported=True,
            time_step=time_step,
        )

    def to_cubes(self, like: Cube | None = None) -> dict[str, Cube]:
        """Give a cube of each coefficient: the reverse of `from_cubes`.

        Parameters
        ----------
        like
            A forecast. The points are then its own, in its order; a global fit gets its extent as scalar coordinates.

        Returns
        -------
        The coefficients by name, as the method's `predict` gets them, with NaN where a point has no fit.
        """
        method = create(check_trained(self).method, **self.options)
        has_lists = any(each.dtype == object for each in self.fits.coefficients.values())
        if self.response is not None:
            raise InputError("a model with a predictand cannot be laid out as coefficients: it would lose its response")
        if self.state is not None or self.inner or has_lists:
            raise InputError(f"a model of {self.method} cannot be laid out as one fit for each point")
        times = Times(self.run_hours, self.run_hours + self.leads, self.periods)
        return plain_cubes.cubes_of(method, self.unshared().fits, times, self.training_period, like)

    def select(self, *, lead: float | None = None, run_hour: float | None = None) -> Model:
        """Take the part of the model for one lead, one run hour, or both.

        Parameters
        ----------
        lead, run_hour
            In hours. If one is unset, all are kept.

        Returns
        -------
        A model of only those.
        """
        chosen = np.ones(len(self.leads), bool)
        if lead is not None:
            chosen = _narrowed(chosen, self.leads, lead, "lead")
        if run_hour is not None:
            chosen = _narrowed(chosen, self.run_hours, run_hour, "run hour")
        if chosen.all():
            return self
        used, rows = np.unique(self.rows[chosen], return_inverse=True)
        selected = replace(
            self,
            run_hours=self.run_hours[chosen],
            leads=self.leads[chosen],
            periods=self.periods[chosen],
            fits=self.fits.mapped(lambda array: array[..., used, :]),
            shared_rows=None if self.shared_rows is None else rows,
        )
        if self.stations is not None and self.stations.unobserved is not None:
            unobserved = self.stations.unobserved.select(lead=lead, run_hour=run_hour)
            selected = replace(selected, stations=replace(self.stations, unobserved=unobserved))
        return replace(selected, added_up=sums.times_in_rows(selected))

    def __add__(self, other: Model) -> Model:
        """The model of both models' training, if the method's fits add up."""
        return sums.combine(self, other, sign=1)

    def __sub__(self, other: Model) -> Model:
        return sums.combine(self, other, sign=-1)

    @property
    def rows(self) -> np.ndarray:
        """The row of `fits` for each run hour and lead."""
        return np.arange(len(self.leads)) if self.shared_rows is None else self.shared_rows

    def unshared(self) -> Model:
        """The same model with a row of its own for each run hour and lead."""
        fits = self.fits.mapped(lambda array: take(array, self.rows, array.ndim - 2))
        return replace(self, fits=fits, shared_rows=None)

    @property
    def coefficients(self) -> dict[str, np.ndarray]:
        """Each coefficient, ending in an axis along `run_hours` and `leads`, and then in the axes of the points."""
        return {name: self._by_point(values) for name, values in self.fits.coefficients.items()}

    @property
    def status(self) -> np.ndarray:
        """The `Status` of each fit, laid out as the coefficients are."""
        return self._by_point(self.fits.status)

    def _by_point(self, array: Array) -> np.ndarray:
        array = take(fetch(array), self.rows, array.ndim - 2)
        if self.fits.points is None:
            return array[..., -1]
        return array[..., :-1].reshape(*array.shape[:-1], *self.fits.points.axes.shape)

    def __repr__(self) -> str:
        quantity = self.quantity
        first, last = self.training_period
        return f"<{self.method} model of {quantity.name} ({quantity.units}), trained from {first} to {last}>"


@dataclass(frozen=True, eq=False)
class History:
    """What a reorderer in a chain keeps of its training: past truths, or past errors."""

    method: str
    options: Mapping[str, Any]
    past: Cases
    #: Whether the dates after a run serve it too, as when a backtest leaves out a year.
    hindsight: bool = False


Learnt = TypeVar("Learnt", Model, History)


def check_trained(model: Learnt | None) -> Learnt:
    """The model, unless there is none, or it is empty or no longer available."""
    if model is None:
        raise MissingError("no model was given", Status.NO_MODEL)
    if isinstance(model, Model):
        if not model.fits.coefficients:
            raise MissingError("the model is empty, as there was too little history to fit it to", Status.TOO_FEW_PAIRS)
        model.fits.check_available()
    return model


def explained(model: object) -> dict[str, str]:
    """What a method says of its model, and of the models of its chains."""
    if not isinstance(model, Model) or not model.fits.coefficients:
        return {}
    plugin = installed().plugins.get(model.method)
    if plugin is None:
        return {}
    global_fits = {name: each[..., GLOBAL] for name, each in model.fits.coefficients.items()}
    facts = plugin(**model.options).describe(global_fits)
    for number, chain in enumerate(model.inner, 1):
        for step in chain:
            facts |= {f"{heading} ({number})": text for heading, text in explained(step).items()}
    return facts


def in_steps(run_hours: np.ndarray, leads: np.ndarray, time_step: int) -> tuple[np.ndarray, np.ndarray]:
    """The run hours rounded down, and the leads rounded up, to multiples of a model's `time_step`."""
    rounded_down = run_hours // time_step * time_step
    rounded_up = -(-leads // time_step) * time_step
    return rounded_down, rounded_up


def _narrowed(chosen: np.ndarray, seconds: np.ndarray, hours: float, what: str) -> np.ndarray:
    """Those of the chosen rows whose lead or run hour, in `seconds`, is the one wanted."""
    matching = chosen & (np.abs(seconds - 3600 * hours) < 0.5)
    if not matching.any():
        raise InputError(f"the model has nothing for the {what} {hours:g} h; it has {hours_text(seconds[chosen])}")
    return matching
