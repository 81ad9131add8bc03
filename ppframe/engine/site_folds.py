"""Cutting sites into folds, so that each can be forecast as a place without observations would be."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ppframe.cubes.cases import NO_TIME, Cases
from ppframe.engine.out_of_fold import in_one_form
from ppframe.errors import InputError
from ppframe.execution.blocks import Array, take
from ppframe.numerics.locations import Locations

_FOLDS = 5
#: Sites whose positions agree to this many decimals of a degree are one place, and are left out together.
_DECIMALS = 3


@dataclass(frozen=True, eq=False)
class SiteFolds:
    """Each array has a value for each point of the forecast."""

    #: Its fold, from 0.
    fold: np.ndarray
    #: Where it is in the truth, or -1.
    in_truth: np.ndarray
    #: In km: how far it is from the nearest station that is left when its fold is out. NaN without positions.
    distance: np.ndarray

    @classmethod
    def of(cls, forecast: Cases, truth: Cases) -> Self:
        """The folds depend on the sites' names and positions, and not on their order."""
        points = forecast.points
        if not points.sites() or not truth.points.sites():
            raise InputError(
                "sites can be left out only of a forecast and a truth at sites; interpolate a grid to them"
            )
        in_truth = truth.points.locate(points, quietly=True)
        has_values = np.asarray(np.isfinite(truth.values).any(axis=(0, 1)))
        is_observed = (in_truth >= 0) & has_values[in_truth]
        stated_by_truth = take(truth.points.position, in_truth, 1)
        position = np.where(np.isfinite(points.position), points.position, stated_by_truth)

        place = _places(position, points.keys)
        observed_places = np.unique(place[is_observed])
        if len(observed_places) < 2:
            raise InputError("no site can be left out, as fewer than two places have a truth")
        fold = np.searchsorted(observed_places, place) % min(_FOLDS, len(observed_places))

        sites = Locations(*position)
        distance = np.full(len(points), np.nan)
        for number in np.unique(fold):
            is_out = fold == number
            distance[is_out] = sites[is_out].distance_to(sites[is_observed & ~is_out])
        return cls(fold, in_truth, distance)

    def __len__(self) -> int:
        return int(self.fold.max()) + 1

    def truth_without(self, number: int, truth: Cases) -> Cases:
        """The truth, with gaps at the sites of one fold."""
        every_point = np.arange(len(truth.points))
        is_out = np.isin(every_point, self.in_truth[self.fold == number])
        return replace(truth, values=take(truth.values, np.where(is_out, -1, every_point), 2))

    def join(self, parts: Sequence[Cases]) -> Cases:
        """From a forecast for each fold, in order: each site as it is in that of its own fold."""
        parts = in_one_form(parts)
        values = self._own([part.values for part in parts], np.nan)
        status = self._own([part.status for part in parts], 0)
        used = self._own([part.used for part in parts], NO_TIME)
        return replace(parts[0], values=values, status=status, used=used)

    def _own(self, arrays: Sequence[Array | None], absent: float) -> Array | None:
        like = next((array for array in arrays if array is not None), None)
        if like is None:
            return None
        result = np.full_like(like, absent)
        for number, array in enumerate(arrays):
            if array is not None:
                result = np.where(self.fold == number, array, result)
        return result


def _places(position: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """A random number for each point, which those at one position share."""
    latitude, longitude = position
    rounded = np.round(latitude, _DECIMALS) + 1j * (np.round(longitude, _DECIMALS) % 360).round(_DECIMALS)
    _, place = np.unique(rounded, return_inverse=True, equal_nan=False)
    smallest_key = np.full(place.max() + 1, keys.max())
    np.minimum.at(smallest_key, place, keys)
    return smallest_key[place]
