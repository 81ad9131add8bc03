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
#: The names of the axes of a list of sites, and of a grid that has a position for each cell.
SITES = "sites"
CELLS = "cells"
#: The most points in one field. A global grid of 3 km has fewer.
MOST_POINTS = 100_000_000
#: More places than this that have only positions are the cells of an irregular grid, too many to label one by one.
_MOST_UNNAMED_SITES = 50_000
#: Warn if two inputs put a site more kilometres apart than this. One may give the nearest cell of a coarse grid.
_DISTANT = 150
#: Metres. An altitude beyond the lowest and the highest ground on Earth is a code for a gap.
_GROUND = (-450, 8850)
#: The coordinate along which several quantities are stacked.
QUANTITY = "quantity"


class Axis(NamedTuple):
    """One independent way in which points differ: a grid's x, say, or the name of a site."""

    labels: np.ndarray
    dims: tuple[int, ...]
    #: Set for an axis of numbers, which are matched within rounding. Other labels must be equal.
    coord: Coord | None = None


@dataclass(frozen=True, eq=False)
class Points:
    """The points of a field, flattened in the order of their dimensions."""

    axes: Axes
    #: This many points in a row make one vector of a joint forecast, and share a block.
    together: int = 1

    def __len__(self) -> int:
        return self.axes.size

    @cached_property
    def identifiers(self) -> dict[str, Placed]:
        """The coordinates that name sites, the most trusted first."""
        naming = [placed for placed in self.axes.coords if is_identifier(placed.coord)]
        naming.sort(key=lambda placed: _identifier_rank(placed.coord))
        return {placed.coord.name(): placed for placed in naming}

    @property
    def tabular(self) -> bool:
        return STATION in self.identifiers

    def sites(self, identifier: str | None = None) -> Axis | None:
        """The sites by identifier, or else by position; None for a grid."""
        if not self.identifiers:
            return self._sites_by_position()
        name = identifier or next(iter(self.identifiers))
        if name not in self._sites:
            self._sites[name] = self._labelled_by(name)
        return self._sites[name]

    @cached_property
    def _sites(self) -> dict[str, Axis]:
        return {}

    def _labelled_by(self, identifier: str) -> Axis:
        coord, dims, _ = self.identifiers[identifier]
        is_wmo = coord.name() == "wmo_id"
        if coord.dtype.kind in "iuf" and not is_wmo and np.ma.is_masked(np.ma.masked_invalid(coord.points)):
            raise InputError(f"some sites have no {coord.name()}; give them one, or cut them out")
        labels = _as_text(coord.points)
        if is_wmo:
            # IMPROVER gives every site that has no WMO number the same text.
            is_unnamed = np.isin(labels, ["None", ""])
            by_position = self._sites_by_position() if is_unnamed.any() else None
            if by_position:
                labels = np.where(is_unnamed, by_position.labels, labels)
        texts = labels.tolist()
        if len(set(texts)) < len(texts):
            raise InputError(f"the site {_commonest(texts)!r} appears more than once in {coord.name()}")
        return Axis(labels, dims)

    def locate(self, wanted: "Points", *, may_share_none: bool = False, quietly: bool = False) -> np.ndarray:
        """Where each of the wanted points is among these. An absent site gets -1; another grid is refused."""
        identifier = next((name for name in wanted.identifiers if name in self.identifiers), None)
        own_axes, wanted_axes = self._matching_axes(wanted, identifier)
        # A point's index is the sum of its offsets along the axes. An absent label makes that sum negative.
        offsets_by_axis = []
        has_all = True
        for name, axis in wanted_axes.items():
            own = own_axes[name]
            found = _find_labels(name, own, axis)
            is_absent = found < 0
            offsets = np.where(is_absent, -len(self), self._offsets(own.dims)[found])
            offsets_by_axis.append(spread(offsets, axis.dims, wanted.axes.shape))
            if is_absent.any():
                has_all = False
            if not quietly and axis.coord is None and 0 < is_absent.sum() < len(found):
                unused = np.delete(own.labels, found[~is_absent])
                warn_of_twins([*axis.labels[is_absent], *unused])
            if is_absent.all() and not may_share_none:
                raise MissingError(
                    f"it has the {name} {listing(own.labels, 3)}, "
                    f"but none of the forecast's: {listing(axis.labels, 3)}",
                    Status.UNKNOWN_POINT,
                )
        index = _summed(offsets_by_axis, np.int64, len(wanted))
        if not has_all:
            index = np.maximum(index, -1)
        if identifier and not quietly and wanted is not self:
            self._warn_of_distant(wanted, index, wanted_axes[SITES])
        return index

    def _matching_axes(self, wanted: "Points", identifier: str | None) -> tuple[dict[str, Axis], dict[str, Axis]]:
        """Our axes and those of the wanted points, by name. Raises InputError unless the names are the same."""
        own = self._independent_axes(identifier)
        other = wanted._independent_axes(identifier)
        # An axis that only one side has, such as a height, does not matter if it has a single value.
        optional = (own.keys() ^ other.keys()) - {SITES, *HORIZONTAL, QUANTITY}
        own = {name: axis for name, axis in own.items() if name not in optional or len(axis.labels) > 1}
        other = {name: axis for name, axis in other.items() if name not in optional or len(axis.labels) > 1}
        unmatched = own.keys() ^ other.keys()
        if not unmatched:
            return own, other

        remedy = "; the command interpolate takes a grid to sites" if SITES in unmatched else REGRID
        pickable = (optional & unmatched) - {CELLS, "x", "y"}
        if pickable:
            name = max(pickable)
            label = (own | other)[name].labels[0]
            if isinstance(label, np.floating):
                label = f"{label:.7g}"
            remedy = f"; only one has the dimension {name}, so pick from it, as with --column where={name}:{label}"
        raise InputError(f"it is on {self}, but the forecast is on {wanted}{remedy}")

    @cached_property
    def position(self) -> np.ndarray:
        """The latitude and the longitude of each point in degrees, as (2, point); NaN where they are not stated."""
        result = np.full((2, len(self)), np.nan)
        for row, name in enumerate(HORIZONTAL_PAIRS[0]):
            placed = self.axes.find(name)
            if placed and placed.coord.dtype.kind in "iuf":
                result[row] = spread(degrees(placed.coord), placed.dims, self.axes.shape).ravel()
        return result

    @cached_property
    def context(self) -> np.ndarray:
        """The point, latitude, longitude and altitude of a `Context`, as (4, point)."""
        point = self.keys >> np.uint64(12)  # a float64 holds 52 bits exactly
        return np.vstack([point, self._stated_or_unprojected_position(), self._altitude()])

    def on_sphere(self) -> np.ndarray:
        """Each point as a vector of length 1 from the Earth's centre, as (point, 3); NaN if it has no position."""
        latitude, longitude = np.radians(self._stated_or_unprojected_position())
        x = np.cos(latitude) * np.cos(longitude)
        y = np.cos(latitude) * np.sin(longitude)
        return np.stack([x, y, np.sin(latitude)], axis=1)

    def _stated_or_unprojected_position(self) -> np.ndarray:
        position = self.position
        for y_name, x_name in HORIZONTAL_PAIRS[1:]:
            y = self.axes.find(y_name)
            x = self.axes.find(x_name)
            if y and x and y.coord.coord_system and np.isnan(position[0]).all():
                y_values = spread(y.coord.points, y.dims, self.axes.shape)
                x_values = spread(x.coord.points, x.dims, self.axes.shape)
                position = unprojected((y.coord, y_values), (x.coord, x_values))
        return position

    def _altitude(self) -> np.ndarray:
        """In metres; NaN where it is not stated."""
        candidates = map(self.axes.find, ("altitude", "surface_altitude", "elevation", "alt"))
        height = next((placed for placed in candidates if placed), None)
        if not height or height.coord.dtype.kind not in "iuf":
            return np.full(len(self), np.nan)
        units = height.coord.units
        factor = units.convert(1.0, "m") if units.is_convertible("m") else 1.0
        values = np.ma.filled(height.coord.points.astype(float), np.nan)
        metres = factor * spread(values, height.dims, self.axes.shape).ravel()
        lowest, highest = _GROUND
        metres[(metres < lowest) | (metres > highest)] = np.nan
        return metres

    def _warn_of_distant(self, wanted: "Points", index: np.ndarray, sites: Axis) -> None:
        here = np.where(index >= 0, self.position[:, index], np.nan)
        there = wanted.position
        if np.array_equal(here, there):
            return
        apart = distance(here, there)
        far = np.flatnonzero(apart > _DISTANT)
        if not far.size:
            return
        swapped = here[::-1]
        mirrored = here * [[1], [-1]]
        if (distance(swapped, there)[far] < _DISTANT).all():
            cause = "latitude and longitude may be swapped"
        elif (distance(mirrored, there)[far] < _DISTANT).all():
            cause = "one may count longitude westwards"
        else:
            cause = "the identifier may stand for different places"
        first = far[0]
        label = str(spread(sites.labels, sites.dims, wanted.axes.shape).ravel()[first])
        others = f", and {len(far) - 1} more are as far apart" if len(far) > 1 else ""
        logging.getLogger("ppframe").warning(
            "the site %r is at %g, %g in one input and %.0f km away, at %g, %g, in the other%s; %s",
            label,
            *there[:, first],
            apart[first],
            *here[:, first],
            others,
            cause,
        )

    @cached_property
    def keys(self) -> np.ndarray:
        """A hash of each point that does not depend on where it stands in the cube."""
        return self.keys_apart_from(())

    def some(self, most: int) -> np.ndarray:
        """The indices of at most `most` points, rising. The choice does not depend on how the points are laid out."""
        if len(self) <= most:
            return np.arange(len(self))
        keys = self.keys_apart_from(())  # not `self.keys`, which would stay in memory
        # Take the points with the smallest hashes. Hashes are spread evenly, so about four times as many as are
        # wanted lie below this bound, and the rest need not be copied.
        bound = np.uint64(min(2**66 * most // len(self), 2**64 - 1))
        candidates = np.flatnonzero(keys <= bound)
        if len(candidates) <= most:
            candidates = np.arange(len(self))
        smallest = np.argpartition(keys[candidates], most)[:most]
        return np.sort(candidates[smallest])

    def keys_apart_from(self, joint: tuple[str, ...]) -> np.ndarray:
        """Like `keys`, but equal for all points if `joint` has "point", and for all quantities if "quantity"."""
        try:
            axes = self._independent_axes(None)
        except InputError:
            return number_keys(np.arange(len(self)))
        parts = []
        for name, axis in axes.items():
            kind = "quantity" if name == QUANTITY else "point"
            if kind not in joint:
                parts.append((_label_keys(name, axis.labels), axis.dims))
        at_every_point = [spread(keys, dims, self.axes.shape) for keys, dims in parts]
        is_grid = sum(keys.size for keys, _ in parts) < len(self)
        if not is_grid:
            return _summed(at_every_point, np.uint64, len(self))
        grid = (self.axes.shape, *((keys.tobytes(), dims) for keys, dims in parts))
        shared = _KEYS_OF_GRIDS.get(grid)
        if shared is None:
            shared = _summed(at_every_point, np.uint64, len(self))
            _KEYS_OF_GRIDS[grid] = shared
        return shared

    def _independent_axes(self, identifier: str | None) -> dict[str, Axis]:
        """By name: the sites or cells, if there are any, and an axis for each other dimension."""
        sites = self._cells or self.sites(identifier)
        axes = {}
        if sites:
            axes[CELLS if self._cells else SITES] = sites
        for dim, size in enumerate(self.axes.shape):
            if sites and dim in sites.dims:
                continue
            along = [
                each for each in self.axes.coords if each.dims == (dim,) and not isinstance(each.coord, CellMeasure)
            ]
            if along:
                coord = max(along, key=lambda placed: placed.is_dimension).coord
                if coord.dtype.kind in "iuf":
                    axes[coord.name()] = Axis(coord.points, (dim,), coord)
                else:
                    axes[coord.name()] = Axis(_as_text(coord.points), (dim,))
            elif size > 1:
                raise InputError(
                    f"a dimension of length {size} has no coordinate to match its points by; name the variables "
                    "that place them, with --column station=NAME, or latitude=NAME and longitude=NAME"
                )
        if not sites:
            for coord, dims, _ in self.axes.coords:
                if not dims and coord.name() in HORIZONTAL:
                    axes[coord.name()] = Axis(coord.points, (), coord)
        return axes

    @cached_property
    def _scattered(self) -> tuple[Placed, Placed] | None:
        """Latitude and longitude, if it takes both of them to place a point."""
        latitude = self.axes.find("latitude")
        longitude = self.axes.find("longitude")
        if not (latitude and longitude and latitude.dims == longitude.dims and latitude.dims):
            return None
        grid_axes = [each for each in self.axes.coords if each.is_dimension and each.coord.name() in HORIZONTAL]
        if len(grid_axes) == 2:
            return None
        return latitude, longitude

    @cached_property
    def _cells(self) -> Axis | None:
        """The cells of a grid that has no axes, but a position for each cell."""
        if self.identifiers or not self._scattered:
            return None
        latitude, longitude = self._scattered
        if len(latitude.dims) == 1 and latitude.coord.shape[0] <= _MOST_UNNAMED_SITES:
            return None
        return Axis(cell_labels(latitude.coord.points, longitude.coord.points), latitude.dims)

    def _sites_by_position(self) -> Axis | None:
        """The sites, labelled with their latitude, longitude and any altitude as text."""
        if not self._scattered or self._cells:
            return None
        latitude, longitude = self._scattered
        east = np.float32(longitude.coord.points).astype(float).round(4) % 360
        parts = [latitude.coord.points, east]
        altitude = self.axes.find("altitude")
        if altitude and altitude.dims == latitude.dims:
            parts.append(altitude.coord.points)
        columns = [np.ma.filled(part.astype(np.float32), np.nan).ravel().tolist() for part in parts]
        labels = [" ".join(f"{number:.4f}" for number in place) for place in zip(*columns, strict=True)]
        if not self.identifiers and len(set(labels)) < len(labels):
            raise InputError(f"two points are at {_commonest(labels)} and have no identifiers")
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
        if not axes:
            return "a single point"
        sizes = []
        for name, axis in axes.items():
            count = len(axis.labels)
            sizes.append(counted(count, "site") if name == SITES else f"{name} ({count})")
        text = " by ".join(sizes)
        return text if SITES in axes else f"a grid of {text}"


def _find_labels(name: str, own: Axis, wanted: Axis) -> np.ndarray:
    """Where each wanted label is on our axis of that name, or -1."""
    if name == CELLS:
        return find_cells(own.labels, wanted.labels)
    if wanted.coord is not None:
        check_same_projection(own.coord, wanted.coord)
        return find_on_axis(own.coord, wanted.coord)
    if np.array_equal(own.labels, wanted.labels):
        return np.arange(len(wanted.labels))
    position = {label: number for number, label in enumerate(own.labels.tolist())}
    found = np.array([position.get(label, -1) for label in wanted.labels.tolist()])
    if len(wanted.dims) > 1 and (found < 0).any():
        raise InputError("it is on a different grid from the forecast: the cells' names differ")
    return found


def _label_keys(name: str, labels: np.ndarray) -> np.ndarray:
    """A hash of each label on the axis of that name. Numbers are rounded to float32, so both precisions agree."""
    if labels.dtype.kind == "U":
        keys = text_keys(labels.tolist())
    elif name == CELLS:
        keys = number_keys(labels)
    else:
        numbers = labels % 360 if name.endswith("longitude") else labels
        keys = number_keys(np.float32(numbers).view(np.int32))
    return scramble(keys ^ text_keys([name]))


def _commonest(labels: list[str]) -> str:
    label, _ = Counter(labels).most_common(1)[0]
    return label


def check_point_count(count: int) -> None:
    if not 0 < count <= MOST_POINTS:
        raise InputError(f"it has {count:,} points in a field; the limit is {MOST_POINTS:,}")


def site_index(count: int) -> Placed:
    return Placed(DimCoord(np.arange(count, dtype=np.int32), long_name="spot_index", units="1"), (0,), True)


def site_labels(points: Points) -> np.ndarray | None:
    """The label of each point, if the points are a plain list of sites."""
    sites = points.sites()
    if sites and len(points.axes.shape) <= 1 and len(sites.labels) == len(points):
        return sites.labels
    return None


def union_of(parts: Sequence[Points]) -> Points:
    """Every site of any part; or the first, if that is a grid."""
    first = parts[0]
    if site_labels(first) is None:
        return first
    labels = np.concatenate([np.asarray(site_labels(part)) for part in parts])
    _, first_mentions = np.unique(labels, return_index=True)
    keep = np.sort(first_mentions)
    if len(keep) == len(first):
        return first
    coords = [site_index(len(keep))]
    for coord, _, is_dimension in first.axes.coords:
        if is_dimension or coord.name() == "spot_index":
            continue
        columns = []
        for part in parts:
            placed = part.axes.find(coord.name())
            if placed:
                columns.append(np.resize(placed.coord.points, len(part)))  # a scalar holds for each site
        if len(columns) == len(parts):
            points = np.concatenate(columns)[keep]
            coords.append(Placed(AuxCoord.from_coord(coord).copy(points), (0,)))
    return Points(Axes((len(keep),), tuple(coords)))


def warn_of_twins(labels: Iterable[str]) -> None:
    """Warn of the first two identifiers that look alike. A lost zero or a slip of the keyboard makes a second site."""
    first: dict[str, str] = {}
    for label in map(str, labels):
        simplified = unicodedata.normalize("NFKC", label).casefold().rstrip(".").lstrip("0")
        twin = first.setdefault(simplified, label)
        if twin != label:
            logging.getLogger("ppframe").warning("%a and %a look alike, but are taken for different sites", twin, label)
            return


def is_identifier(coord: Coord) -> bool:
    return _identifier_rank(coord) <= len(IDENTIFIERS)


def is_about_place(coord: Coord) -> bool:
    return is_identifier(coord) or coord.name() in (*HORIZONTAL, "altitude", "spot_index", "x", "y", QUANTITY)


def _identifier_rank(coord: Coord) -> int:
    """0 for a coordinate that says it identifies sites, then the order of `IDENTIFIERS`, and last any other."""
    if "unique_site_identifier" in coord.attributes or coord.attributes.get("cf_role") == "timeseries_id":
        return 0
    if coord.name() in IDENTIFIERS:
        return 1 + IDENTIFIERS.index(coord.name())
    return 1 + len(IDENTIFIERS)


def _as_text(points: np.ndarray) -> np.ndarray:
    def text(label: object) -> str:
        if isinstance(label, float) and label.is_integer():
            return str(int(label))
        return label.decode() if isinstance(label, bytes) else str(label)

    if points.dtype.kind == "U":
        return np.asarray(points).ravel()
    return np.array([text(label) for label in points.ravel().tolist()])


def _summed(parts: list[np.ndarray], dtype: type, size: int) -> np.ndarray:
    """The sum of the parts, as a flat array that may be written to."""
    if not parts:
        return np.zeros(size, dtype)
    return np.require(functools.reduce(np.add, parts), dtype, ["C", "W"]).ravel()
