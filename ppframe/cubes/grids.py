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
    ours, theirs = own.points.astype(np.float64), wanted.points.astype(np.float64)
    if not (np.isfinite(ours).all() and np.isfinite(theirs).all()):
        raise InputError(f"the axis {own.name()} has a gap, so points cannot be matched along it")
    if own.units != wanted.units and own.units.is_convertible(wanted.units):
        ours = own.units.convert(ours, wanted.units)
    circle = wanted.units.modulus if wanted.name().endswith("longitude") else None
    # Rounding to float32 is forgiven, as is a thousandth of a cell; a real shift is not.
    spacing = np.diff(np.sort(ours)).min() if len(ours) > 1 else 0.0
    slack = max(1e-3 * spacing, 2e-7 * max(np.abs(ours).max(), circle or 0))
    if len(ours) == len(theirs) and (np.abs(ours - theirs) <= slack).all():
        return np.arange(len(ours))

    place, target = ((values + 2 * slack) % circle if circle else values for values in (ours, theirs))
    order = np.argsort(place)
    nearest = np.minimum(np.searchsorted(place[order], target - slack), len(ours) - 1)
    leaps = np.count_nonzero(np.diff(np.sort(nearest)) > 1)
    wraps = bool(circle) and nearest.min() == 0 and nearest.max() == len(ours) - 1
    if (np.abs(place[order][nearest] - target) > slack).any() or leaps > wraps:
        raise InputError(
            f"it is on a different grid: its {own.name()} has {_extent(ours)}, and the forecast's {_extent(theirs)}"
            + REGRID
        )
    return order[nearest]


def cell_labels(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """A whole number for each position, to a ten-thousandth of a degree."""
    north, east = (
        np.rint(np.ma.filled(each.astype(np.float32), 0).astype(np.float64) * 1e4).astype(np.int64).ravel()
        for each in (np.ma.masked_invalid(latitude), np.ma.masked_invalid(longitude))
    )
    return north * _CIRCLE + east % _CIRCLE


def find_cells(own: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted cell is among ours, by their labels."""
    if len(own) == len(wanted):
        north, east = np.subtract(np.divmod(own, _CIRCLE), np.divmod(wanted, _CIRCLE))
        if (np.abs(north) <= 1).all() and ((east + 1) % _CIRCLE <= 2).all():  # the last digit may be rounded apart
            return np.arange(len(own))
    order = np.argsort(own)
    if (np.diff(own[order]) == 0).any():
        raise InputError("some of its cells share a position or have none, so it must list them as the forecast does")
    found = order[np.minimum(np.searchsorted(own[order], wanted), len(own) - 1)]
    if (own[found] != wanted).any():
        raise InputError("it is on a different grid from the forecast: the cells' positions differ" + REGRID)
    return found


def around_the_globe(longitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Longitudes from the western edge, where each of those is on the axis, and whether they close the circle."""
    east, columns = np.unique(np.round(longitudes.astype(np.float64), 9) % 360, return_index=True)
    gaps = np.diff(east, append=east[0] + 360)
    if len(east) > 2 and gaps.max() < 1.5 * np.sort(gaps)[-2]:
        return east, columns, True
    edge = gaps.argmax() + 1
    return np.concatenate([east[edge:], east[:edge] + 360]), np.roll(columns, -edge), False


def check_same_projection(own: Coord, wanted: Coord) -> None:
    """Latitude and longitude mean the same on any model's Earth; a projection's x and y do not."""
    systems = projection_of(own), projection_of(wanted)
    if all(system is not None and not isinstance(system, GeogCS) for system in systems) and not _alike(*systems):
        raise InputError(f"it is on a different grid: its projection is {systems[0]}, and the forecast's {systems[1]}")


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
    """The latitude and the longitude of cells that are given by their values on a projection's axes."""
    system = projection_of(y[0]).as_cartopy_crs()
    north, east = (
        coord.units.convert(values.astype(float).ravel(), "m" if coord.units.is_convertible("m") else "degrees")
        for coord, values in (y, x)
    )
    earth = (y[0].coord_system.ellipsoid or GeogCS(RADIUS)).as_cartopy_crs()
    return earth.transform_points(system, east, north)[:, 1::-1].T


def degrees(coord: Coord) -> np.ndarray:
    values = np.ma.filled(coord.points.astype(np.float64), np.nan)
    return np.degrees(values) if str(coord.units).startswith("rad") else values


def distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """In kilometres, between positions given as latitude and longitude in degrees along the first axis."""
    (north, east), (other_north, other_east) = np.radians(first), np.radians(second)
    across = np.cos(north) * np.cos(other_north) * np.sin((east - other_east) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(np.clip(np.sin((north - other_north) / 2) ** 2 + across, 0, 1)))


def _alike(first: CoordSystem, second: CoordSystem) -> bool:
    if type(first) is not type(second):
        return False
    for name, value in vars(first).items():
        if isinstance(value, float | tuple):
            if (other := getattr(second, name)) is None:
                return False
            ours, theirs = np.unique(value), np.unique(other)
            turns = 360 * np.round((ours - theirs) / 360) if "lon" in name else 0
            if len(ours) != len(theirs) or not np.allclose(ours, theirs + turns, rtol=1e-6, atol=1e-5):
                return False
    # Rotating the pole moves no angle, whatever the Earth's size.
    if isinstance(first, RotatedGeogCS) or not (first.ellipsoid and second.ellipsoid):
        return True
    own, other = ([each.ellipsoid.semi_major_axis, each.ellipsoid.semi_minor_axis] for each in (first, second))
    return np.allclose(own, other, rtol=1e-6)


def _extent(values: np.ndarray) -> str:
    return f"{len(values)} values from {values.min():g} to {values.max():g}"
