"""What a model knows of the stations that it was trained at, so that it can serve places that have none."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord, CellMeasure

from ppframe.cubes.axes import Axes, Placed, spread
from ppframe.cubes.cases import Cases
from ppframe.cubes.points import HORIZONTAL, Axis, Points, site_index, site_labels
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import Times
from ppframe.forms import Members
from ppframe.numerics.locations import Locations
from ppframe.numerics.optimal_interpolation import Scales

LAND_NAMES = ("land_binary_mask", "land_area_fraction")


@dataclass(frozen=True, eq=False)
class Stations:
    """The sites that had a truth in training, and how values are carried from them."""

    points: Points
    #: Which of them values are carried from: those that have a position, and whose errors are like their neighbours'.
    is_source: np.ndarray
    #: The interpolator's name, and the scales that it estimated.
    interpolator: str
    scales: tuple[float, ...]
    #: The scales of optimal interpolation, by which a station is compared with its neighbours.
    buddy_scales: tuple[float, ...]
    #: For carried coefficients: the share by which the variance grows where the stations explain nothing.
    added_variance: float = 0.0
    #: For a carried state: the method's `Model` of what the stations would have seen, had they not been observed.
    unobserved: Any = None

    @cached_property
    def sources(self) -> Points:
        return sites_at(self.points, np.flatnonzero(self.is_source))

    def as_cases(self) -> Cases:
        """For a model file: 1 at each source, and 0 at the other stations."""
        zero = np.zeros(1, np.int64)
        times = Times(zero, zero, zero)
        values = self.is_source.astype(np.float32)[None, None]
        quantity = Quantity("is_source", Unit("1"))
        return Cases(values, Members.counted(1), quantity, replace(times, source=times.valid_axes), self.points)

    def as_json(self) -> dict[str, Any]:
        """For a model file: the numbers. JSON has no infinity, so they are text."""
        return {
            "interpolator": self.interpolator,
            "scales": list(map(repr, self.scales)),
            "buddy_scales": list(map(repr, self.buddy_scales)),
            "added_variance": self.added_variance,
        }

    @staticmethod
    def from_stored(cases: Cases, numbers: Mapping[str, Any], unobserved: Any) -> Stations:
        """From what `as_cases` and `as_json` gave. It raises ValueError if they are damaged."""
        is_source = np.asarray(cases.values).reshape(len(cases.points)) == 1
        is_placed = np.isfinite(cases.points.position).all(axis=0)
        if site_labels(cases.points) is None or not is_source.any() or not is_placed[is_source].all():
            raise ValueError("its stations have lost their places")
        return Stations(
            points=cases.points,
            is_source=is_source,
            interpolator=str(numbers["interpolator"]),
            scales=tuple(map(float, numbers["scales"])),
            buddy_scales=tuple(Scales(*map(float, numbers["buddy_scales"]))),
            added_variance=float(numbers["added_variance"]),
            unobserved=unobserved,
        )


@dataclass(frozen=True, eq=False)
class StandIns(Points):
    """Points that each take the identity of a site. Unlike other points, several may have the same one."""

    originals: Points = field(kw_only=True)
    chosen: np.ndarray = field(kw_only=True)

    @staticmethod
    def of(originals: Points, index: np.ndarray) -> StandIns:
        return StandIns(sites_at(originals, index).axes, originals=originals, chosen=index)

    def sites(self, identifier: str | None = None) -> Axis | None:
        sites = self.originals.sites(identifier)
        assert sites is not None
        return sites._replace(labels=sites.labels[self.chosen])


def sites_at(points: Points, index: np.ndarray) -> Points:
    """Some of a plain list of sites."""
    coords = [site_index(len(index))]
    for coord, dims, _ in points.axes.coords:
        if coord.name() == "spot_index" or isinstance(coord, CellMeasure):
            continue
        coords.append(Placed(AuxCoord.from_coord(coord)[index], dims) if dims else Placed(coord, ()))
    return Points(Axes((len(index),), tuple(coords)))


def locations_of(points: Points) -> Locations:
    _, latitude, longitude, height = points.context
    for name in LAND_NAMES:
        mask = points.axes.find(name)
        if mask and mask.coord.dtype.kind in "biuf":
            shares = np.ma.filled(mask.coord.points.astype(float), np.nan)
            if mask.coord.units == "%":
                shares = shares / 100
            return Locations(latitude, longitude, height, spread(shares, mask.dims, points.axes.shape).ravel())
    return Locations(latitude, longitude, height)


def is_plain_grid(points: Points) -> bool:
    """Whether the points are the cells of a horizontal grid, with no further dimension such as levels."""
    if points.sites() is not None:
        return False
    horizontal = [placed for placed in points.axes.coords if placed.coord.name() in HORIZONTAL]
    spanned = {dim for placed in horizontal for dim in placed.dims}
    return len(horizontal) >= 2 and all(size == 1 or dim in spanned for dim, size in enumerate(points.axes.shape))


def is_grid_for_sites(trained: Points, wanted: Points) -> bool:
    """Whether something that was trained at a list of sites is wanted on a grid, which has none of them."""
    return site_labels(trained) is not None and is_plain_grid(wanted)


def find_sites(trained: Points, wanted: Points, *, quietly: bool = False) -> np.ndarray:
    """Where each wanted point is among the trained ones, or -1."""
    if is_grid_for_sites(trained, wanted):
        return np.full(len(wanted), -1)
    return trained.locate(wanted, may_share_none=True, quietly=quietly)
