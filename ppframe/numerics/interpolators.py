"""The choice of how values are carried from points to points: by optimal interpolation, or as a plugin does it."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ppframe.discovery import installed
from ppframe.errors import InputError, listing
from ppframe.numerics import optimal_interpolation
from ppframe.numerics.locations import Locations
from ppframe.numerics.spatial_scales import estimate_scales


class PointWeights(Protocol):
    """What an `Interpolator` works out once for some stations and targets. It must pickle, to go to a cluster."""

    @property
    def explained(self) -> np.ndarray:
        """For each target, the share of the variance that the stations explain: 0 far from them, and at most 1."""

    def apply(self, values: np.ndarray, *, about_mean: bool = True) -> np.ndarray:
        """Carry (row, station), with gaps, to (row, target). Far away they tend to the row's mean, or else to 0."""


class Interpolator(Protocol):
    """A way of carrying values from stations to other points."""

    #: What a model records, to find it again.
    name: str

    def estimate_scales(self, stations: Locations, values: np.ndarray) -> Sequence[float]:
        """Learn a few numbers from values of (sample, station), with gaps. A model stores them."""

    def weights(
        self,
        stations: Locations,
        targets: Locations,
        scales: Sequence[float],
        *,
        leave_out: np.ndarray | bool | None = None,
        exact: bool = False,
    ) -> PointWeights:
        """Prepare to carry values. The keywords are those of `optimal_interpolation.weights`."""


class OptimalInterpolation:
    """The interpolator that is used unless a plugin supplies one."""

    name = "optimal-interpolation"
    estimate_scales = staticmethod(estimate_scales)
    weights = staticmethod(optimal_interpolation.weights)


def interpolator(name: str | None = None) -> Interpolator:
    """The interpolator that a model names. Without a name: a plugin's, if one is installed, or else ppframe's own."""
    supplied = {each.name: each for _, each in installed().contributions("ppframe_interpolators")}
    if name is None and len(supplied) > 1:
        raise InputError(f"plugins supply several interpolators, {listing(sorted(supplied))}; uninstall all but one")
    if name is None:
        name = next(iter(supplied), OptimalInterpolation.name)
    if name == OptimalInterpolation.name:
        return OptimalInterpolation()
    if name not in supplied:
        raise InputError(f"the interpolator {name!r} is needed, and no installed plugin supplies it")
    return supplied[name]
