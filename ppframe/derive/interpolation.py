"""From a grid or from stations, to sites or to another grid."""

import functools
import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord
from iris.cube import Cube

from ppframe.cubes.aliases import with_standard_names
from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.block import Block
from ppframe.cubes.cases import NO_TIME, Cases, Layout
from ppframe.cubes.grids import degrees
from ppframe.cubes.known_quantities import is_difference
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import at_points
from ppframe.cubes.points import HORIZONTAL, Points, is_identifier, site_index
from ppframe.cubes.reading import Role
from ppframe.cubes.times import is_about_time
from ppframe.cubes.units import linear_conversion
from ppframe.cubes.writing import to_cube
from ppframe.derive.analyses import Background, analyse
from ppframe.derive.bearings import (
    are_apart,
    bearing_of_grid,
    bearing_of_y,
    is_along_grid,
    with_bearing,
    without_bearing,
)
from ppframe.derive.overlaps import by_area
from ppframe.derive.stencils import stencil
from ppframe.derive.wind import turned
from ppframe.errors import InputError, error_context, listing, unknown
from ppframe.execution.blocks import Array, take
from ppframe.execution.laziness import map_to_points
from ppframe.io.loading import load_as
from ppframe.io.objects import as_either, read
from ppframe.models.stations import LAND_NAMES, locations_of
from ppframe.status import FIRST_WITHOUT_FORECAST, Status, gravest

log = logging.getLogger("ppframe")

Scheme: TypeAlias = Literal["bilinear", "nearest", "area-weighted"]
_GRAVITY = 9.80665
_HEIGHT_NAMES = ("altitude", "surface_altitude")
File: TypeAlias = Cube | str | PathLike[str]


class _Unset(float):
    """A default that can be told from the same number when a caller gives it."""


_AIR_LAPSE_RATE = _Unset(6.5)


def interpolate(
    cube: Cube,
    sites: Cube | str | PathLike[str],
    *,
    scheme: Literal["bilinear", "nearest"] = "bilinear",
    orography: Cube | str | PathLike[str] | None = None,
    lapse_rate: float = _AIR_LAPSE_RATE,
    other_component: Cube | None = None,
    background: Cube | str | PathLike[str] | None = None,
) -> Cube:
    """Take a forecast, a truth or a fixed field to sites.

    Parameters
    ----------
    cube
        A field on any grid; or at stations, which are then analysed as by `regrid`.
    sites
        A cube, a table or a list of stations, with their positions.
    scheme
        On an irregular grid, "bilinear" is linear within the triangle around a site.
    orography, lapse_rate
        The model's own ground, as a height or a geopotential. With it, a temperature falls by the lapse rate, in K per
        km, for the height of each site above that ground. If unset, the rate is the quantity's own: 6.5 for the air,
        and 1.8 for the dew point.
    other_component
        For a wind along the grid, `x_wind` or `y_wind`, the other of the two. With it the result is turned to
        `eastward_wind` or `northward_wind`. Without it, the result records the bearing of the old grid.
    background
        As for `regrid`.

    Returns
    -------
    The field at the sites. Missing cells are left out while those that remain have half the weight. A site outside the
    grid, or without a position, is missing.

    Examples
    --------
    >>> import pandas, ppframe
    >>> _, truth = ppframe.samples.ensemble(runs=2, leads=(6,), points=(9, 9))
    >>> sites = pandas.DataFrame({"station": ["03772"], "lat": [51.48], "lon": [-0.45]})
    >>> ppframe.derive.interpolate(truth, sites).shape
    (2, 1)
    """
    if scheme == "area-weighted":
        raise InputError("the scheme area-weighted is for a grid, not for sites")
    with error_context("the sites"):
        target = _Target(*_places(_loaded(sites, "sites")), is_grid=False)
    return _taken_to(target, as_either(cube), other_component, background, _Settings(scheme, orography, lapse_rate))


def regrid(
    cube: Cube,
    like: Cube | str | PathLike[str],
    *,
    scheme: Scheme = "bilinear",
    other_component: Cube | None = None,
    orography: Cube | str | PathLike[str] | None = None,
    lapse_rate: float = _AIR_LAPSE_RATE,
    background: Cube | str | PathLike[str] | None = None,
    extras: Mapping[str, Cube] | None = None,
) -> Cube:
    """Take a forecast, a truth or a fixed field to another grid.

    Parameters
    ----------
    cube
        A field on any grid. Observations or members at stations are analysed, by optimal interpolation.
    like
        Any field on the grid that is wanted. The grid's heights are its `surface_altitude`: a coordinate, or the field.
    scheme
        As for `interpolate`; or "area-weighted", which keeps the mean over each cell, as amounts of rain need.
    other_component
        As for `interpolate`. On a projected or rotated grid, the result lies along that grid's axes.
    orography, lapse_rate
        As for `interpolate`, with the heights of the new grid. In an analysis they apply to the background.
    background
        For an analysis: a first guess on any grid, which the stations correct. Of an ensemble, the mean is used.
    extras
        Fields on the new grid: "altitude" for its heights, and "land" for its share of land.

    Returns
    -------
    The field on that grid. Cells that its own grid does not cover are missing.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble(runs=2, points=(9, 9))
    >>> ppframe.derive.regrid(truth, forecast[..., ::2, ::2]).shape[-2:]
    (5, 5)
    """
    cube = as_either(cube)
    surface = dict(extras or {})
    with error_context("the grid"):
        like = _loaded(like, "sites")
        cells, latitude, longitude = _cells(like)
    needs_heights = orography is not None or _is_at_stations(cube)
    if needs_heights and like.name() in _HEIGHT_NAMES:
        surface.setdefault("altitude", like)
    for name, field in surface.items():
        cells = _with_surface(cells, name, field)
    target = _Target(cells, latitude, longitude, is_grid=True)
    return _taken_to(target, cube, other_component, background, _Settings(scheme, orography, lapse_rate))


class _Target(NamedTuple):
    places: Points
    latitude: np.ndarray
    longitude: np.ndarray
    is_grid: bool


class _Settings(NamedTuple):
    """How a field on a grid is interpolated."""

    scheme: Scheme
    orography: File | None
    lapse_rate: float


def _taken_to(target: _Target, cube: Cube, other: Cube | None, background: File | None, settings: _Settings) -> Cube:
    if settings.scheme not in get_args(Scheme):
        raise unknown("scheme", settings.scheme, get_args(Scheme))
    if _is_at_stations(cube):
        return _to_cube_like(cube, _from_stations(cube, target, background, settings))
    if background is not None:
        raise InputError("a background is for an analysis of stations, and this field is on a grid")
    return _to_cube_like(cube, _from_grid(cube, other, target, settings))


def _is_at_stations(cube: Cube) -> bool:
    return any(is_identifier(coord) for coord in with_standard_names(cube).coords())


def _from_grid(cube: Cube, other: Cube | None, target: _Target, settings: _Settings) -> Cases:
    result = _interpolated_and_turned(cube, other, target, settings.scheme)
    if settings.orography is None:
        return result
    with error_context("the orography"):
        ground = _interpolated(_loaded(settings.orography, "extra"), target, settings.scheme)
    return _at_own_altitude(result, ground, target, settings.lapse_rate)


def _from_stations(cube: Cube, target: _Target, background: File | None, settings: _Settings) -> Cases:
    cases = read(cube, "extra")
    _check_can_be_analysed(cases)
    if background is None and (settings.orography is not None or settings.scheme != "bilinear"):
        raise InputError("a scheme and an orography are for a field on a grid, and stations have no background here")
    first_guess = None
    if background is not None:
        with error_context("the background"):
            field = as_either(_loaded(background, "extra"))
            stations = _Target(*_places(cube), is_grid=False)
            to_stations = settings._replace(scheme="nearest" if settings.scheme == "nearest" else "bilinear")
            at_stations = _from_grid(field, None, stations, to_stations)
            if len(at_stations.points) != len(cases.points):
                raise InputError("it must have one level")
            first_guess = Background(at_stations, _from_grid(field, None, target, settings))
    cases = replace(cases, points=_with_land_of_cells(cases.points, target))
    result = analyse(cases, target.places, first_guess)
    return replace(result, layout=_layout_on(target.places, cases))


def _check_can_be_analysed(cases: Cases) -> None:
    quantity = cases.quantity
    if cases.form.kind != "members":
        raise InputError(f"observations or members can be analysed, but not {cases.form.kind}; convert them first")
    if _cannot_be_averaged(cases) or is_along_grid(quantity):
        raise InputError(f"values of {quantity.name} at different stations cannot be averaged")
    if len(cases.points.axes.shape) > 1:
        raise InputError(f"only a plain list of stations can be analysed, and it is on {cases.points}")


def _with_surface(cells: Points, name: str, field: Cube) -> Points:
    """The cells with a fixed field, "altitude" or "land", as a coordinate."""
    if name not in ("altitude", "land"):
        raise unknown("extra", name, ["altitude", "land"])
    with error_context(f"the extra {name!r}"):
        given = read(field, "extra")
        if given.values.shape[:2] != (1, 1):
            raise InputError("it must be one field")
        values = np.asarray(at_points(replace(given, points=cells), given, given.values)).ravel()
        units = given.quantity.units
        if name == "altitude":
            values = values * _metres_in(units)
        elif units == "%":
            values = values / 100
        if name == "land" and ((values < -0.01) | (values > 1.01)).any():
            raise InputError("a share of land must lie between 0 and 1")
    if name == "land":
        return _with_coordinate(cells, values, "land_area_fraction", "1", replacing=LAND_NAMES)
    return _with_coordinate(cells, values, "surface_altitude", "m", replacing=_HEIGHT_NAMES)


def _with_coordinate(points: Points, values: np.ndarray, name: str, units: str, replacing: tuple[str, ...]) -> Points:
    shape = points.axes.shape
    coord = AuxCoord(values.reshape(shape or 1), name, units=units)
    kept = [placed for placed in points.axes.coords if placed.coord.name() not in replacing]
    return Points(Axes(shape, (*kept, Placed(coord, tuple(range(len(shape)))))))


def _with_land_of_cells(stations: Points, target: _Target) -> Points:
    """Stations that state no share of land take that of their nearest cell, if the grid has one."""
    land = locations_of(target.places).land
    if land is None or not target.is_grid or any(map(stations.axes.find, LAND_NAMES)):
        return stations
    dims, cells, weights = stencil(target.places.axes, *stations.position, nearest=True)
    land = land.reshape(target.places.axes.shape).transpose(dims).ravel()
    of_stations = _blended(land[None, None], cells, weights)
    return _with_coordinate(stations, of_stations, "land_area_fraction", "1", replacing=())


def _interpolated_and_turned(cube: Cube, other: Cube | None, target: _Target, scheme: Scheme) -> Cases:
    result = _interpolated(cube, target, scheme)
    if not is_along_grid(result.quantity):
        return result
    if other is not None:
        other = as_either(other)
        other_result = _interpolated(other, target, scheme)
        return turned(_to_cube_like(cube, result), _to_cube_like(other, other_result))
    old_bearing = bearing_of_y(result.points)
    new_bearing = np.nan_to_num(bearing_of_grid(result.points))
    if np.isnan(old_bearing).all() or are_apart(old_bearing, new_bearing):
        log.warning(
            "%s still lies along the axes of its old grid, so compare it with no other wind; "
            "give its other component too, and it is turned",
            result.quantity.name,
        )
    return result


def _interpolated(cube: Cube, target: _Target, scheme: Scheme) -> Cases:
    cases = read(cube, "extra")
    if cases.points.identifiers:
        raise InputError(f"it must be on a grid, and is on {cases.points}")
    if scheme != "nearest":
        _check_can_be_blended(cases)
    places, latitude, longitude, is_grid = target
    if scheme == "area-weighted":
        dims, cells, weights = by_area(cases.points, places)
    else:
        dims, cells, weights = stencil(cases.points.axes, latitude, longitude, nearest=scheme == "nearest")
    _report_unplaced(places, np.isnan(latitude + longitude), weights.sum(axis=0) == 0, is_grid=is_grid)

    # Other dimensions of the points, such as levels, come before the sites.
    source = cases.points.axes
    kept = [dim for dim in range(len(source.shape)) if dim not in dims]
    numbers = np.arange(source.size).reshape(source.shape).transpose([*kept, *dims])
    grid_size = np.prod(numbers.shape[len(kept) :])
    numbers = numbers.reshape(-1, grid_size)
    # Only the cells that some site needs are read, and `corners` counts among those.
    needed, corners = np.unique(np.concatenate(numbers[:, cells], axis=1), return_inverse=True)
    weights = np.tile(weights, len(numbers))

    def at_sites(array: Array, combine: Callable[..., np.ndarray]) -> Array:
        if array is None:
            return None
        combining = functools.partial(combine, corners=corners, weights=weights)
        return map_to_points(combining, take(array, needed, 2), weights.shape[1])

    values = at_sites(cases.values, _blended)
    status = at_sites(cases.status, _worst_flag)
    points = without_bearing(_new_points(source, kept, places.axes))
    if is_along_grid(cases.quantity):
        # The mean of bearings is that of their unit vectors.
        angle = np.radians(bearing_of_y(cases.points))[None, None]
        east = at_sites(np.sin(angle), _blended)
        north = at_sites(np.cos(angle), _blended)
        points = with_bearing(points, np.degrees(np.arctan2(east, north)))
    return replace(
        cases,
        values=values,
        status=status,
        used=at_sites(cases.used, _latest),
        points=points,
        layout=_layout_on(points, cases),
        quantity=cases.quantity.with_history(f"ppframe interpolate: {scheme}"),
    )


def _layout_on(points: Points, cases: Cases) -> Layout:
    """The times and the form stay in their order, and the new points come last."""
    form_dim = len(cases.times.axes.shape)
    order = [dim for dim in cases.layout.order or () if dim <= form_dim]
    point_dims = range(form_dim + 1, form_dim + 1 + len(points.axes.shape))
    return Layout((*order, *point_dims), cases.layout.scalar_form)


def _new_points(source: Axes, kept: list[int], target: Axes) -> Points:
    """The source's dimensions that are not interpolated, followed by the target's."""
    coords = []
    for placed in source.coords:
        if placed.dims and set(placed.dims) <= set(kept):
            coords.append(placed._replace(dims=tuple(map(kept.index, placed.dims))))
    for placed in target.coords:
        coords.append(placed._replace(dims=tuple(len(kept) + dim for dim in placed.dims)))
    kept_shape = [source.shape[dim] for dim in kept]
    return Points(Axes((*kept_shape, *target.shape), tuple(coords)))


def _to_cube_like(cube: Cube, result: Cases) -> Cube:
    """The result as a cube, with a coordinate of members only if the given cube has one."""
    has_members = bool(with_standard_names(cube).coords("realization"))
    return to_cube(result, with_form=result.form.kind != "members" or has_members)


def _loaded(given: Any, role: Role) -> Cube:
    return given if isinstance(given, Cube) else load_as(role, [given])


def _metres_in(units: Unit) -> float:
    """The height of one unit of height or of geopotential."""
    conversion = linear_conversion(units, Unit("m")) or linear_conversion(units, Unit(f"{_GRAVITY} m2 s-2"))
    if not conversion:
        raise InputError(f"it must be one field of heights or of geopotential, and it is in {units}")
    return conversion[0]


def _at_own_altitude(cases: Cases, ground: Cases, target: _Target, lapse_rate: float) -> Cases:
    """Correct a temperature from the height of the model's ground to that of each site or cell."""
    quantity = cases.quantity
    units = ground.quantity.units
    per_kelvin = linear_conversion(Unit("K"), quantity.units)
    if not per_kelvin or is_difference(quantity.name):
        raise InputError(
            f"only a temperature is corrected for altitude, and this is {quantity.name} in {quantity.units}"
        )
    if cases.form.kind == "probabilities":
        raise InputError("probabilities cannot be corrected for altitude; correct the members")
    with error_context("the orography"):
        metres = _metres_in(units)
        if ground.values.shape[2] != len(target.places):
            raise InputError("it must be one field of heights or of geopotential, and it has several levels")
    rise = target.places.context[3] - metres * np.asarray(ground.values[0, 0])
    unknown_rise = np.isnan(rise)
    if unknown_rise.all() and target.is_grid:
        raise InputError("the new grid has no heights; give it a surface_altitude, or give the extra altitude")
    if unknown_rise.all():
        raise InputError("no site has an altitude")
    if lapse_rate is _AIR_LAPSE_RATE:
        lapse_rate = _own_lapse_rate(cases)
    if unknown_rise.any():
        points = "cells" if target.is_grid else "sites"
        log.warning("%d %s have no altitude, and are not corrected for it", unknown_rise.sum(), points)
    change_at_sites = -per_kelvin[0] * lapse_rate * np.nan_to_num(rise) / 1000
    change = np.resize(change_at_sites, len(cases.points))[None, None]

    def on_block(block: Block, change: np.ndarray) -> dict[str, np.ndarray]:
        return {"values": block.form.moved(block.values, change[0], np.ones(change.shape[1]), block.limits)}

    return replace(cases, values=map_cases(on_block, cases, change=change)["values"])


def _own_lapse_rate(cases: Cases) -> float:
    quantity = cases.quantity
    known = quantity.known
    coords = [placed.coord for placed in (*quantity.level.coords, *cases.points.axes.coords)]
    is_aloft = any(coord.units.is_convertible("Pa") for coord in coords)
    if known and known.lapse_rate is not None and not is_aloft:
        return known.lapse_rate
    remedy = "--lapse-rate gives one"
    if known or quantity.standard_name or is_aloft:
        subject = f"{quantity.name} on a pressure level" if is_aloft else quantity.name
        log.warning("%s has no usual lapse rate, and is not corrected for altitude; %s", subject, remedy)
        return 0.0
    log.warning("%s is not a known quantity, so it gets the air's lapse rate, 6.5 K per km; %s", quantity.name, remedy)
    return _AIR_LAPSE_RATE


def _cells(like: Cube) -> tuple[Points, np.ndarray, np.ndarray]:
    """The grid of a field, without its other dimensions."""
    like = with_standard_names(like)
    dims = sorted({dim for name in HORIZONTAL for coord in like.coords(name) for dim in like.coord_dims(coord)})
    coords = [coord for coord in like.coords() if like.coord_dims(coord) and set(like.coord_dims(coord)) <= set(dims)]
    cells = Points(Axes.of(like, dims, coords))
    if cells.identifiers:
        raise InputError("it is a list of sites; give it as that")
    latitude, longitude = cells.context[1:3]
    if np.isnan(latitude).all() and np.isnan(longitude).all():
        raise InputError("its cells have no positions")
    return cells, latitude, longitude


def _check_can_be_blended(cases: Cases) -> None:
    """A weighted mean of members, percentiles or probabilities is again one of those."""
    quantity = cases.quantity
    if cases.form.kind == "distribution":
        raise InputError("a distribution's parameters cannot be averaged; use the scheme nearest, or convert it first")
    if cases.form.kind != "probabilities" and _cannot_be_averaged(cases):
        raise InputError(f"values of {quantity.name} cannot be averaged; use the scheme nearest")


def can_be_blended(cases: Cases) -> bool:
    kind = cases.form.kind
    return kind == "probabilities" or (kind != "distribution" and not _cannot_be_averaged(cases))


def _cannot_be_averaged(cases: Cases) -> bool:
    quantity = cases.quantity
    is_code = any(name in quantity.attributes for name in ("flag_values", "weather_code")) or quantity.name == "regime"
    return bool(is_code or quantity.circle or quantity.name.endswith("binary_mask"))


def _places(sites: Cube) -> tuple[Points, np.ndarray, np.ndarray]:
    """The sites of a cube, with their latitudes and longitudes in degrees."""
    sites = with_standard_names(sites)
    position = [coord for name in ("latitude", "longitude") for coord in sites.coords(name)]
    spans = {sites.coord_dims(coord) for coord in position}
    dims = next(iter(spans), ())
    if len(position) < 2 or len(spans) > 1 or len(dims) > 1:
        raise InputError("they must be a list in which each has a latitude and a longitude")
    coords = [
        coord
        for coord in sites.coords(dimensions=dims)
        if (dims and not is_about_time(coord))
        or is_identifier(coord)
        or coord.name() in ("latitude", "longitude", "altitude")
    ]
    placed = [Placed(coord, (0,), False) for coord in coords if coord.name() != "spot_index"]
    places = Points(Axes(position[0].shape, (site_index(position[0].shape[0]), *placed)))
    latitude, longitude = map(degrees, position)
    wrong = (np.abs(latitude) > 90) | (np.abs(longitude) > 360)
    if wrong.any():
        raise InputError(f"latitude {latitude[wrong][0]:g} and longitude {longitude[wrong][0]:g} are not on the globe")
    return places, latitude, longitude


def _report_unplaced(places: Points, nowhere: np.ndarray, unplaced: np.ndarray, *, is_grid: bool) -> None:
    if is_grid:
        if unplaced.all():
            raise InputError("the two grids do not overlap")
        if unplaced.any():
            log.warning("%d of %d cells are outside its grid, and are missing", unplaced.sum(), len(places))
        return
    sites: Any = places.sites()
    if unplaced.all():
        raise InputError(
            "no site has a position" if nowhere.all() else f"none of the {len(places)} sites is on its grid"
        )
    for chosen, reason in ((nowhere, "have no position"), (unplaced & ~nowhere, "are outside the grid")):
        if chosen.any():
            log.warning(
                "%d of %d sites %s, and are missing: %s",
                chosen.sum(),
                len(places),
                reason,
                listing(sites.labels[chosen]),
            )


def _blended(values: np.ndarray, corners: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of the corners that have a value. It is missing if those have under half the weight."""
    total, share = np.zeros((2, *values.shape[:2], corners.shape[1]))
    for corner, weight in zip(corners, weights, strict=True):
        near = values[..., corner]
        present = np.isfinite(near)
        total += weight * np.where(present, near, 0)
        share += weight * present
    return (total / np.where(_is_enough(share), share, np.nan)).astype(values.dtype)


def _is_enough(share: np.ndarray) -> np.ndarray:
    return share >= 0.5 - 1e-9


def _worst_flag(status: np.ndarray, corners: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The worst flag of the cells that contribute, or else the reason why too few do."""
    flags = np.where(weights > 0, status[..., corners], -1)
    present = flags < FIRST_WITHOUT_FORECAST
    share = (weights * present).sum(axis=2, keepdims=True)
    is_excused = _is_enough(share) & ~present
    worst = gravest(np.where(is_excused, -1, flags), lambda each: each.max(axis=2))
    return np.where(worst < 0, Status.MISSING_FORECAST, worst).astype(status.dtype)


def _latest(used: np.ndarray, corners: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.where(weights > 0, used[..., corners], NO_TIME).max(axis=2)
