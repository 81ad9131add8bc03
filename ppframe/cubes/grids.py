"""Matching one axis of a grid with the same axis of another, or its cells if it has no axes."""

import copy
from typing import Any

import numpy as np
from iris.coord_systems import CoordSystem, GeogCS, RotatedGeogCS
from iris.coords import Coord

from ppframe.errors import InputError

REGRID = "; interpolate --grid takes a field to another grid"
RADIUS = 6_371_229  # metres, for a grid that does not state its Earth
_FURTHEST_ORIGIN = 7e7  # metres: a zone's number may lead its easting
_CIRCLE = 3_600_000  # in the steps of a cell's label


def find_on_axis(own: Coord, wanted: Coord) -> np.ndarray:
    """Where each wanted value is on our axis. It may be reversed, wrapped or cut out, but not finer or coarser."""
    ours = own.points.astype(np.float64)
    theirs = wanted.points.astype(np.float64)
    if not (np.isfinite(ours).all() and np.isfinite(theirs).all()):
        raise InputError(f"the axis {own.name()} has a gap, so points cannot be matched along it")
    if own.units != wanted.units and own.units.is_convertible(wanted.units):
        ours = own.units.convert(ours, wanted.units)
    circle = wanted.units.modulus if wanted.name().endswith("longitude") else None
    # Allow for rounding to float32, and for a thousandth of a cell.
    spacing = np.diff(np.sort(ours)).min() if len(ours) > 1 else 0.0
    magnitude = max(np.abs(ours).max(), circle or 0)
    slack = max(1e-3 * spacing, 2e-7 * magnitude)
    if len(ours) == len(theirs) and (np.abs(ours - theirs) <= slack).all():
        return np.arange(len(ours))

    place = ours
    target = theirs
    if circle:  # the shift keeps a value just below 0 beside 0
        place = (ours + 2 * slack) % circle
        target = (theirs + 2 * slack) % circle
    order = np.argsort(place)
    nearest = np.minimum(np.searchsorted(place[order], target - slack), len(ours) - 1)
    is_unmatched = np.abs(place[order][nearest] - target) > slack
    # A coarser grid skips some of our values. A region that spans the ends of a circle skips once.
    skips = np.count_nonzero(np.diff(np.sort(nearest)) > 1)
    spans_ends = bool(circle) and nearest.min() == 0 and nearest.max() == len(ours) - 1
    allowed_skips = 1 if spans_ends else 0
    if is_unmatched.any() or skips > allowed_skips:
        raise InputError(
            f"it is on a different grid: its {own.name()} has {_extent(ours)}, and the forecast's {_extent(theirs)}"
            + REGRID
        )
    return order[nearest]


def cell_labels(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """A whole number for each position, to a ten-thousandth of a degree."""
    return _ten_thousandths(latitude) * _CIRCLE + _ten_thousandths(longitude) % _CIRCLE


def _ten_thousandths(angles: np.ndarray) -> np.ndarray:
    """Rounded through float32, so that both precisions agree. A gap becomes 0."""
    rounded = np.ma.filled(np.ma.masked_invalid(angles).astype(np.float32), 0)
    return np.rint(rounded.astype(np.float64) * 1e4).astype(np.int64).ravel()


def find_cells(own: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted cell is among ours, by their labels."""
    if len(own) == len(wanted):
        north, east = np.subtract(np.divmod(own, _CIRCLE), np.divmod(wanted, _CIRCLE))
        if (np.abs(north) <= 1).all() and ((east + 1) % _CIRCLE <= 2).all():  # the last digit may be rounded apart
            return np.arange(len(own))
    order = np.argsort(own)
    if (np.diff(own[order]) == 0).any():
        raise InputError("some of its cells share a position or have none, so it must list them as the forecast does")
    nearest = np.minimum(np.searchsorted(own[order], wanted), len(own) - 1)
    found = order[nearest]
    if (own[found] != wanted).any():
        raise InputError("it is on a different grid from the forecast: the cells' positions differ" + REGRID)
    return found


def around_the_globe(longitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Longitudes from the western edge, where each of those is on the axis, and whether they close the circle."""
    east, columns = np.unique(np.round(longitudes.astype(np.float64), 9) % 360, return_index=True)
    gaps = np.diff(east, append=east[0] + 360)
    is_closed = len(east) > 2 and gaps.max() < 1.5 * np.sort(gaps)[-2]  # no gap is much wider than the rest
    if is_closed:
        return east, columns, True
    edge = gaps.argmax() + 1
    return np.concatenate([east[edge:], east[:edge] + 360]), np.roll(columns, -edge), False


def check_same_projection(own: Coord, wanted: Coord) -> None:
    """Latitude and longitude mean the same on any model's Earth; a projection's x and y do not."""
    ours = projection_of(own)
    theirs = projection_of(wanted)
    if any(system is None or isinstance(system, GeogCS) for system in (ours, theirs)):
        return
    if not _is_same_projection(ours, theirs):
        raise InputError(f"it is on a different grid: its projection is {ours}, and the forecast's {theirs}")


def projection_of(coord: Coord) -> Any:
    """Its coordinate system, with the false origin in metres. CF gives that in the units of the coordinate."""
    system = coord.coord_system
    if not (hasattr(system, "false_easting") and coord.units.is_convertible("m") and coord.units != "m"):
        return system
    origin = coord.units.convert(np.array([system.false_easting, system.false_northing], float), "m")
    if np.abs(origin).max() < _FURTHEST_ORIGIN:  # some writers leave it in metres
        system = copy.copy(system)
        system.false_easting, system.false_northing = origin.tolist()
    return system


def unprojected(y: tuple[Coord, np.ndarray], x: tuple[Coord, np.ndarray]) -> np.ndarray:
    """The latitude and the longitude of cells, as (2, cell). An axis is a coordinate and the cells on it."""
    y_coord = y[0]
    projection = projection_of(y_coord).as_cartopy_crs()
    north = _in_metres_or_degrees(*y)
    east = _in_metres_or_degrees(*x)
    earth = (y_coord.coord_system.ellipsoid or GeogCS(RADIUS)).as_cartopy_crs()
    longitude_latitude = earth.transform_points(projection, east, north)[:, :2]
    return longitude_latitude[:, ::-1].T


def _in_metres_or_degrees(coord: Coord, values: np.ndarray) -> np.ndarray:
    units = "m" if coord.units.is_convertible("m") else "degrees"
    return coord.units.convert(values.astype(float).ravel(), units)


def degrees(coord: Coord) -> np.ndarray:
    values = np.ma.filled(coord.points.astype(np.float64), np.nan)
    return np.degrees(values) if str(coord.units).startswith("rad") else values


def distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """In kilometres, between positions given as latitude and longitude in degrees along the first axis."""
    north, east = np.radians(first)
    other_north, other_east = np.radians(second)
    along = np.sin((north - other_north) / 2) ** 2
    across = np.cos(north) * np.cos(other_north) * np.sin((east - other_east) / 2) ** 2
    haversine = np.clip(along + across, 0, 1)
    return 2 * 6371 * np.arcsin(np.sqrt(haversine))


def _is_same_projection(first: CoordSystem, second: CoordSystem) -> bool:
    """Within rounding, and with longitudes that may differ by whole turns."""
    if type(first) is not type(second):
        return False
    for name, value in vars(first).items():
        if not isinstance(value, float | tuple):
            continue
        other = getattr(second, name)
        if other is None:
            return False
        ours = np.unique(value)
        theirs = np.unique(other)
        turns = 360 * np.round((ours - theirs) / 360) if "lon" in name else 0
        if len(ours) != len(theirs) or not np.allclose(ours, theirs + turns, rtol=1e-6, atol=1e-5):
            return False
    # The angles of a rotated pole do not depend on the Earth's size.
    if isinstance(first, RotatedGeogCS) or not (first.ellipsoid and second.ellipsoid):
        return True
    our_radii = [first.ellipsoid.semi_major_axis, first.ellipsoid.semi_minor_axis]
    their_radii = [second.ellipsoid.semi_major_axis, second.ellipsoid.semi_minor_axis]
    return np.allclose(our_radii, their_radii, rtol=1e-6)


def _extent(values: np.ndarray) -> str:
    return f"{len(values)} values from {values.min():g} to {values.max():g}"
