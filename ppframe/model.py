"""What a fit learns."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from iris.cube import Cube

    from ppframe.cubes.cases import Cases
    from ppframe.cubes.points import Points
    from ppframe.cubes.quantity import Quantity
    from ppframe.forms import Form
    from ppframe.numerics.blocks import Array

#: The attribute that holds a model file's format version.
MODEL_MARK = "ppframe_model_version"
STATUS, PAIRS = "fit_status", "training_pairs"
COEFFICIENT_NAME = re.compile(rf"(?!pooled_|index_of_|{STATUS}$|{PAIRS}$)[A-Za-z][A-Za-z0-9_]*")


@dataclass(frozen=True, eq=False)
class Fits:
    """Coefficients for several training sets. Each array ends in the axes (training set, column).

    There is a column for each point or group that has a fit of its own, and a last one for all others. So the index -1,
    which marks a point that was not found, selects what such a point is to get. Large fits that lie on a
    cluster have lazy arrays.
    """

    coefficients: dict[str, Array]
    status: Array
    pairs: Array
    points: Points | None

    @staticmethod
    def of(arrays: Mapping[str, Array], points: Points | None) -> Fits:
        coefficients = {name: array for name, array in arrays.items() if name not in (STATUS, PAIRS)}
        return Fits(coefficients, arrays[STATUS], arrays[PAIRS], points)

    @property
    def arrays(self) -> dict[str, Array]:
        return {STATUS: self.status, PAIRS: self.pairs, **self.coefficients}

    def mapped(self, function: Callable[[Array], Array]) -> Fits:
        return Fits.of({name: function(array) for name, array in self.arrays.items()}, self.points)

    def kept(self) -> Fits:
        """Computed now."""
        from ppframe.numerics.holding import keep

        return Fits.of(keep(self.arrays), self.points)


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A method's coefficients for each run hour and lead, with all that is needed to use them safely."""

    method: str
    options: Mapping[str, Any]
    quantity: Quantity
    #: The form of the forecasts that it was trained on, and the units of their extras.
    form: Form
    extra_units: Mapping[str, str]
    #: The first and the last validity time trained on.
    training_period: tuple[str, str]
    #: In seconds, one for each training set.
    run_hours: np.ndarray
    leads: np.ndarray
    periods: np.ndarray
    fits: Fits
    #: The labels of the regimes. At initialisation, the training sets are those of all regimes and then those of each.
    regimes: tuple[int, ...] = ()
    #: For an adjuster: how far back its errors lie, in seconds.
    lags: tuple[int, ...] = ()
    #: For a method whose fits add up: the run and the validity time of all that is in them.
    added_up: tuple[tuple[int, ...], ...] = ()
    #: Whether another program fitted it. Its options then say only how to apply it.
    imported: bool = False
    #: To find a forecast's fit, its run hour is rounded down and its lead up to a multiple of this many seconds.
    time_step: int = 1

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
        """A model of one run hour and lead, from a cube of each of the method's coefficients.

        A cube's leading dimensions without coordinates are the coefficient's own; any others are the points. It has
        a scalar lead, and a scalar run whose bounds span the training. `pooling` is set to suit the points.
        """
        from ppframe.engine.model_cubes import from_cubes

        return from_cubes(method, options, coefficients, quantity, units, form, time_step)

    def to_cubes(self, like: Cube | None = None) -> dict[str, Cube]:
        """The reverse, with the coefficients as the method's `predict` gets them, and NaN where a point has no fit.

        Given a forecast, the points are its own, in its order; a global fit gets its extent as scalar coordinates.
        """
        from ppframe.engine.model_cubes import to_cubes

        return to_cubes(self, like)

    def select(self, *, lead: float | None = None, run_hour: float | None = None) -> Model:
        """The part of the model for that lead and that hour of the day, both in hours."""
        from ppframe.engine.model_editing import select

        return select(self, lead, run_hour)

    def __add__(self, other: Model) -> Model:
        """The model of both models' training, if the method's fits add up."""
        from ppframe.engine.model_editing import combined

        return combined(self, other, 1)

    def __sub__(self, other: Model) -> Model:
        from ppframe.engine.model_editing import combined

        return combined(self, other, -1)

    @property
    def coefficients(self) -> dict[str, np.ndarray]:
        """Each coefficient, ending in an axis along `run_hours` and `leads`, and then in the axes of the points."""
        return {name: self._by_point(values) for name, values in self.fits.coefficients.items()}

    @property
    def status(self) -> np.ndarray:
        """The `Status` of each fit, laid out as the coefficients are."""
        return self._by_point(self.fits.status)

    def _by_point(self, array: Array) -> np.ndarray:
        from ppframe.numerics.cluster import check_reachable

        check_reachable(array)
        array = np.asarray(array)
        if self.fits.points is None:
            return array[..., -1]
        return array[..., :-1].reshape(*array.shape[:-1], *self.fits.points.axes.shape)

    def __repr__(self) -> str:
        quantity, (first, last) = self.quantity, self.training_period
        return f"<{self.method} model of {quantity.name} ({quantity.units}), trained from {first} to {last}>"


@dataclass(frozen=True, eq=False)
class History:
    """What a reorderer in a chain keeps of its training: past truths, or past errors."""

    method: str
    options: Mapping[str, Any]
    past: Cases
    #: Whether the dates after a run serve it too, as when a backtest leaves out a year.
    hindsight: bool = False
