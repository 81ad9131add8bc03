"""The cells of a grid or a list of sites, and how one set of them is found in another."""

import functools
import logging
import unicodedata
import weakref
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from iris.coords import AuxCoord, CellMeasure, Coord, DimCoord

from ppframe.cubes.axes import Axes, Placed, spread
from ppframe.cubes.grids import (
    REGRID,
    cell_labels,
    check_same_projection,
    degrees,
    distance,
    find_cells,
    find_on_axis,
    unprojected,
)
from ppframe.errors import InputError, MissingError, counted, listing
from ppframe.numerics.random import number_keys, scramble, text_keys
from ppframe.status import Status

#: The inputs on one grid share its keys, which take as much memory as two fields.
_KEYS_OF_GRIDS: "weakref.WeakValueDictionary[object, np.ndarray]" = weakref.WeakValueDictionary()
#: The coordinate that a table's stations become.
STATION = "station"
IDENTIFIERS = (STATION, "wmo_id", "station_id", "platform_id", "site_id", "site", "station_name", "platform_name")
HORIZONTAL_PAIRS = (
    ("latitude", "longitude"),
    ("grid_latitude", "grid_longitude"),
    ("projection_y_coordinate", "projection_x_coordinate"),
)
HORIZONTAL = tuple(name for pair in HORIZONTAL_PAIRS for name in pair)
SITES, CELLS = "sites", "cells"
#: In one field. A global grid of 3 km has fewer.
MOST_POINTS = 100_000_000
#: More places than this that have only positions are the cells of an irregular grid, too many to label one by one.
_MOST_UNNAMED_SITES = 50_000
#: Kilometres between two positions of one site. One may be that of the nearest cell of a coarse grid.
_DISTANT = 150
#: Metres. An altitude beyond the lowest and the highest ground on Earth is a code for a gap.
_GROUND = (-450, 8850)
#: The coordinate along which several quantities are stacked.
QUANTITY = "quantity"


class Axis(NamedTuple):
    """One independent way in which points differ: a grid's x, say, or the name of a site."""

    labels: np.ndarray
    dims: tuple[int, ...]
    coord: Coord | None = None


@dataclass(frozen=True, eq=False)
class Points:
    axes: Axes
    #: This many points in a row make one vector of a joint forecast, and share a block.
    together: int = 1

    def __len__(self) -> int:
        return self.axes.size

    @cached_property
    def identifiers(self) -> dict[str, Placed]:
        """The coordinates that name sites, the most trusted first."""
        ranked = sorted((p for p in self.axes.coords if is_identifier(p.coord)), key=lambda p: _trust(p.coord))
        return {placed.coord.name(): placed for placed in ranked}

    @property
    def tabular(self) -> bool:
        return STATION in self.identifiers

    def sites(self, identifier: str | None = None) -> Axis | None:
        """The sites by identifier, or else by position; None for a grid."""
        if not self.identifiers:
            return self._positions()
        if (name := identifier or next(iter(self.identifiers))) not in self._sites:
            self._sites[name] = self._labelled_by(name)
        return self._sites[name]

    @cached_property
    def _sites(self) -> dict[str, Axis]:
        return {}

    def _labelled_by(self, identifier: str) -> Axis:
        coord, dims, _ = self.identifiers[identifier]
        if (
            coord.dtype.kind in "iuf"
            and coord.name() != "wmo_id"
            and np.ma.is_masked(np.ma.masked_invalid(coord.points))
        ):
            raise InputError(f"some sites have no {coord.name()}; give them one, or cut them out")
        labels = _as_text(coord.points)
        # IMPROVER gives every site that has no WMO number the same text.
        if coord.name() == "wmo_id" and (unnamed := np.isin(labels, ["None", ""])).any() and (at := self._positions()):
            labels = np.where(unnamed, at.labels, labels)
        if len(set(texts := labels.tolist())) < len(texts):
            raise InputError(
                f"the site {Counter(texts).most_common(1)[0][0]!r} appears more than once in {coord.name()}"
            )
        return Axis(labels, dims)

    def locate(self, wanted: "Points", *, may_share_none: bool = False, quietly: bool = False) -> np.ndarray:
        """Where each of the wanted points is among these. An absent site gets -1; another grid is refused."""
        shared = next((name for name in wanted.identifiers if name in self.identifiers), None)
        own, other = self._independent_axes(shared), wanted._independent_axes(shared)
        lone = {name for name in own.keys() ^ other.keys() if name not in (SITES, *HORIZONTAL, QUANTITY)}
        own, other = ({n: a for n, a in each.items() if n not in lone or len(a.labels) > 1} for each in (own, other))
        if own.keys() != other.keys():
            remedy = "; the command interpolate takes a grid to sites" if (SITES in own) != (SITES in other) else REGRID
            for name in sorted(lone & (own.keys() ^ other.keys()) - {CELLS, "x", "y"}):
                label = (own | other)[name].labels[0]
                label = f"{label:.7g}" if isinstance(label, np.floating) else label
                remedy = f"; only one has the dimension {name}, so pick from it, as with --column where={name}:{label}"
            raise InputError(f"it is on {self}, but the forecast is on {wanted}{remedy}")
        parts, is_whole = [], True
        for name, axis in other.items():
            if name == CELLS:
                found = find_cells(own[name].labels, axis.labels)
            elif axis.coord is None and np.array_equal(own[name].labels, axis.labels):
                found = np.arange(len(axis.labels))
            elif axis.coord is None:
                position = {label: number for number, label in enumerate(own[name].labels.tolist())}
                found = np.array([position.get(label, -1) for label in axis.labels.tolist()])
                if len(axis.dims) > 1 and (found < 0).any():
                    raise InputError("it is on a different grid from the forecast: the cells' names differ")
            else:
                check_same_projection(own[name].coord, axis.coord)
                found = find_on_axis(own[name].coord, axis.coord)
            offsets = np.where(found < 0, -len(self), self._offsets(own[name].dims)[found])
            parts.append(spread(offsets, axis.dims, wanted.axes.shape))
            is_whole &= bool((found >= 0).all())
            if not quietly and axis.coord is None and 0 < (found < 0).sum() < len(found):
                warn_of_twins([*axis.labels[found < 0], *np.delete(own[name].labels, found[found >= 0])])
            if (found < 0).all() and not may_share_none:
                ours, theirs = listing(own[name].labels, 3), listing(axis.labels, 3)
                raise MissingError(
                    f"it has the {name} {ours}, but none of the forecast's: {theirs}", Status.UNKNOWN_POINT
                )
        index = _summed(parts, np.int64, len(wanted))
        index = index if is_whole else np.maximum(index, -1)
        if shared and not quietly and wanted is not self:
            self._warn_of_distant(wanted, index, other[SITES])
        return index

    @cached_property
    def position(self) -> np.ndarray:
        """The latitude and the longitude of each point in degrees, as (2, point); NaN where they are not stated."""
        result = np.full((2, len(self)), np.nan)
        for row, name in enumerate(HORIZONTAL_PAIRS[0]):
            if (placed := self.axes.find(name)) and placed.coord.dtype.kind in "iuf":
                result[row] = spread(degrees(placed.coord), placed.dims, self.axes.shape).ravel()
        return result

    @cached_property
    def context(self) -> np.ndarray:
        """Its part of a `Context`, as (value, point). A float64 holds 52 bits of a key exactly."""
        result, shape = (
            np.vstack([self.keys >> np.uint64(12), self.position, np.full(len(self), np.nan)]),
            self.axes.shape,
        )
        for y, x in (map(self.axes.find, names) for names in HORIZONTAL_PAIRS[1:]):
            if y and x and y.coord.coord_system and np.isnan(result[1]).all():
                result[1:3] = unprojected(
                    *((each.coord, spread(each.coord.points, each.dims, shape)) for each in (y, x))
                )
        height = next(filter(None, map(self.axes.find, ("altitude", "surface_altitude", "elevation", "alt"))), None)
        if height and height.coord.dtype.kind in "iuf":
            factor = height.coord.units.convert(1.0, "m") if height.coord.units.is_convertible("m") else 1.0
            result[3] = (
                factor * spread(np.ma.filled(height.coord.points.astype(float), np.nan), height.dims, shape).ravel()
            )
            result[3, (result[3] < _GROUND[0]) | (result[3] > _GROUND[1])] = np.nan
        return result

    def _warn_of_distant(self, wanted: "Points", index: np.ndarray, sites: Axis) -> None:
        here, there = np.where(index >= 0, self.position[:, index], np.nan), wanted.position
        if np.array_equal(here, there):
            return
        if (far := np.flatnonzero((apart := distance(here, there)) > _DISTANT)).size:
            first = far[0]
            swapped = (distance(here[::-1], there)[far] < _DISTANT).all()
            mirrored = (distance(here * [[1], [-1]], there)[far] < _DISTANT).all()
            logging.getLogger("ppframe").warning(
                "the site %r is at %g, %g in one input and %.0f km away, at %g, %g, in the other%s; %s",
                str(spread(sites.labels, sites.dims, wanted.axes.shape).ravel()[first]),
                *(*there[:, first], apart[first], *here[:, first]),
                f", and {len(far) - 1} more are as far apart" * (len(far) > 1),
                "latitude and longitude may be swapped"
                if swapped
                else "one may count longitude westwards"
                if mirrored
                else "the identifier may stand for different places",
            )

    @cached_property
    def keys(self) -> np.ndarray:
        """A hash of each point that does not depend on where it stands in the cube."""
        return self.keys_apart_from(())

    def some(self, most: int) -> np.ndarray:
        """So many points at most, in rising order. Which ones does not depend on how they are laid out."""
        if len(self) <= most:
            return np.arange(len(self))
        keys = self.keys_apart_from(())  # a sample is no reason to keep them
        # Hashes are spread evenly, so the least lie among a few, and the rest need not be copied.
        low = np.flatnonzero(keys <= np.uint64(min(2**66 * most // len(self), 2**64 - 1)))
        low = low if len(low) > most else np.arange(len(self))
        return np.sort(low[np.argpartition(keys[low], most)[:most]])

    def keys_apart_from(self, joint: tuple[str, ...]) -> np.ndarray:
        """The same, but alike for all points, or all quantities, if those are named."""
        try:
            axes = self._independent_axes(None)
        except InputError:
            return number_keys(np.arange(len(self)))
        parts = []
        for name, (labels, dims, _) in axes.items():
            if ("quantity" if name == QUANTITY else "point") in joint:
                continue
            if labels.dtype.kind == "U":
                keys = text_keys(labels.tolist())
            elif name == CELLS:
                keys = number_keys(labels)
            else:
                keys = number_keys(np.float32(labels % 360 if name.endswith("longitude") else labels).view(np.int32))
            parts.append((scramble(keys ^ text_keys([name])), dims))
        whole = [spread(keys, dims, self.axes.shape) for keys, dims in parts]
        if sum(keys.size for keys, _ in parts) >= len(self):
            return _summed(whole, np.uint64, len(self))
        grid = (self.axes.shape, *((keys.tobytes(), dims) for keys, dims in parts))
        if (shared := _KEYS_OF_GRIDS.get(grid)) is None:
            shared = _KEYS_OF_GRIDS[grid] = _summed(whole, np.uint64, len(self))
        return shared

    def _independent_axes(self, identifier: str | None) -> dict[str, Axis]:
        sites = self._cells or self.sites(identifier)
        axes = {CELLS if self._cells else SITES: sites} if sites else {}
        for dim, size in enumerate(self.axes.shape):
            if not sites or dim not in sites.dims:
                along = [p for p in self.axes.coords if p.dims == (dim,) and not isinstance(p.coord, CellMeasure)]
                if along:
                    coord = max(along, key=lambda placed: placed.is_dimension).coord
                    numeric = coord.dtype.kind in "iuf"
                    axes[coord.name()] = (
                        Axis(coord.points, (dim,), coord) if numeric else Axis(_as_text(coord.points), (dim,))
                    )
                elif size > 1:
                    raise InputError(
                        f"a dimension of length {size} has no coordinate to match its points by; name the variables "
                        "that place them, with --column station=NAME, or latitude=NAME and longitude=NAME"
                    )
        if not sites:
            scalars = (p.coord for p in self.axes.coords if not p.dims and p.coord.name() in HORIZONTAL)
            axes |= {coord.name(): Axis(coord.points, (), coord) for coord in scalars}
        return axes

    @cached_property
    def _scattered(self) -> tuple[Placed, Placed] | None:
        """Latitude and longitude, if it takes both of them to place a point."""
        latitude, longitude = map(self.axes.find, ("latitude", "longitude"))
        if not (latitude and longitude and latitude.dims == longitude.dims and latitude.dims):
            return None
        if sum(p.is_dimension and p.coord.name() in HORIZONTAL for p in self.axes.coords) == 2:
            return None
        return latitude, longitude

    @cached_property
    def _cells(self) -> Axis | None:
        if self.identifiers or not self._scattered:
            return None
        (latitude, dims, _), (longitude, _, _) = self._scattered
        if len(dims) == 1 and latitude.shape[0] <= _MOST_UNNAMED_SITES:
            return None
        return Axis(cell_labels(latitude.points, longitude.points), dims)

    def _positions(self) -> Axis | None:
        if not self._scattered or self._cells:
            return None
        (latitude, longitude), altitude = self._scattered, self.axes.find("altitude")
        parts = [latitude.coord.points, np.float32(longitude.coord.points).astype(float).round(4) % 360]
        parts += [altitude.coord.points] if altitude and altitude.dims == latitude.dims else []
        columns = (np.ma.filled(part.astype(np.float32), np.nan).ravel().tolist() for part in parts)
        labels = [" ".join(f"{number:.4f}" for number in place) for place in zip(*columns, strict=True)]
        if not self.identifiers and len(set(labels)) < len(labels):
            raise InputError(f"two points are at {Counter(labels).most_common(1)[0][0]} and have no identifiers")
        return Axis(np.array(labels), latitude.dims)

    def _offsets(self, dims: tuple[int, ...]) -> np.ndarray:
        """How far along the flattened points each label of an axis lies."""
        offsets = np.zeros(1, np.int64)
        for dim in dims:
            stride = np.prod(self.axes.shape[dim + 1 :], dtype=np.int64)
            offsets = np.add.outer(offsets, stride * np.arange(self.axes.shape[dim])).ravel()
        return offsets

    def __str__(self) -> str:
        axes = self._independent_axes(None)
        counts = {name: len(axis.labels) for name, axis in axes.items()}
        sizes = [counted(n, "site") if name == SITES else f"{name} ({n})" for name, n in counts.items()]
        return ("" if SITES in axes else "a grid of ") + " by ".join(sizes) if axes else "a single point"


def check_point_count(count: int) -> None:
    if not 0 < count <= MOST_POINTS:
        raise InputError(f"it has {count:,} points in a field; the limit is {MOST_POINTS:,}")


def site_index(count: int) -> Placed:
    return Placed(DimCoord(np.arange(count, dtype=np.int32), long_name="spot_index", units="1"), (0,), True)


def site_labels(points: Points) -> np.ndarray | None:
    sites = points.sites()
    return sites.labels if sites and len(points.axes.shape) <= 1 and len(sites.labels) == len(points) else None


def union_of(parts: Sequence[Points]) -> Points:
    """Every site of any part; or the first, if that is a grid."""
    first = parts[0]
    if site_labels(first) is None:
        return first
    labels = np.concatenate([np.asarray(site_labels(part)) for part in parts])
    keep = np.sort(np.unique(labels, return_index=True)[1])
    if len(keep) == len(first):
        return first
    coords = [site_index(len(keep))]
    for coord, _, is_dimension in first.axes.coords:
        found = [placed for part in parts if (placed := part.axes.find(coord.name()))]
        if len(found) == len(parts) and not is_dimension and coord.name() != "spot_index":
            points = np.concatenate(
                [np.resize(p.coord.points, len(part)) for p, part in zip(found, parts, strict=True)]
            )
            coords.append(Placed(AuxCoord.from_coord(coord).copy(points[keep]), (0,)))
    return Points(Axes((len(keep),), tuple(coords)))


def warn_of_twins(labels: Iterable[str]) -> None:
    """Identifiers are never altered, so a lost zero or a slip of the keyboard makes a second site."""
    first: dict[str, str] = {}
    for label in map(str, labels):
        twin = first.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip(".").lstrip("0"), label)
        if twin != label:
            logging.getLogger("ppframe").warning("%a and %a look alike, but are taken for different sites", twin, label)
            return


def is_identifier(coord: Coord) -> bool:
    return _trust(coord) <= len(IDENTIFIERS)


def is_about_place(coord: Coord) -> bool:
    return is_identifier(coord) or coord.name() in (*HORIZONTAL, "altitude", "spot_index", "x", "y", QUANTITY)


def _trust(coord: Coord) -> int:
    if "unique_site_identifier" in coord.attributes or coord.attributes.get("cf_role") == "timeseries_id":
        return 0
    return 1 + (IDENTIFIERS.index(coord.name()) if coord.name() in IDENTIFIERS else len(IDENTIFIERS))


def _as_text(points: np.ndarray) -> np.ndarray:
    def text(label: object) -> str:
        if isinstance(label, float) and label.is_integer():
            return str(int(label))
        return label.decode() if isinstance(label, bytes) else str(label)

    if points.dtype.kind == "U":
        return np.asarray(points).ravel()
    return np.array([text(label) for label in points.ravel().tolist()])


def _summed(parts: list[np.ndarray], dtype: type, size: int) -> np.ndarray:
    if not parts:
        return np.zeros(size, dtype)
    return np.require(functools.reduce(np.add, parts), dtype, ["C", "W"]).ravel()
