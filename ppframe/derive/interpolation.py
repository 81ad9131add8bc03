"""From a grid to sites."""

import functools
import logging
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Any, Literal

import numpy as np
from iris.cube import Cube

from ppframe.cubes.aliases import with_standard_names
from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.cases import NO_TIME, Cases, Layout
from ppframe.cubes.grids import degrees
from ppframe.cubes.points import Points, is_identifier, site_index
from ppframe.cubes.reading import read
from ppframe.cubes.times import is_about_time
from ppframe.cubes.writing import to_cube
from ppframe.derive.stencils import stencil
from ppframe.errors import InputError, error_context, listing, unknown
from ppframe.execution.blocks import Array, is_lazy, take
from ppframe.io.loading import load_as
from ppframe.status import FIRST_WITHOUT_FORECAST, Status

log = logging.getLogger("ppframe")

_METHODS = ("bilinear", "nearest")


def interpolate(
    cube: Cube, sites: Cube | str | PathLike[str], *, scheme: Literal["bilinear", "nearest"] = "bilinear"
) -> Cube:
    """A forecast, a truth or a fixed field at the sites of a cube, a table or a list of stations.

    On an irregular grid, bilinear is linear within the triangle around a site. Missing cells are left out while those
    that remain have half the weight. A site outside the grid, or without a position, is missing.
    """
    if scheme not in _METHODS:
        raise unknown("scheme", scheme, _METHODS)
    cases, sites = read(cube, "extra"), sites if isinstance(sites, Cube) else load_as("sites", [sites])
    if cases.points.identifiers:
        raise InputError(f"only a grid can be interpolated, and it is on {cases.points}")
    if scheme == "bilinear":
        _check_can_be_blended(cases)
    with error_context("the sites"):
        places, latitude, longitude = _places(sites)
    dims, cells, weights = stencil(cases.points.axes, latitude, longitude, nearest=scheme == "nearest")
    _report_unplaced(places, np.isnan(latitude + longitude), weights.sum(axis=0) == 0)

    # Other dimensions of the points, such as levels, come before the sites.
    grid = cases.points.axes
    kept = [dim for dim in range(len(grid.shape)) if dim not in dims]
    numbers = np.arange(grid.size).reshape(grid.shape).transpose([*kept, *dims])
    shape = numbers.shape[: len(kept)]
    numbers = numbers.reshape(-1, np.prod(numbers.shape[len(kept) :]))
    needed, corners = np.unique(np.concatenate(numbers[:, cells], axis=1), return_inverse=True)
    weights = np.tile(weights, len(numbers))

    def at_sites(array: Array, combine: Callable[..., np.ndarray]) -> Array:
        if array is None:
            return None
        if not is_lazy(array := take(array, needed, 2)):
            return combine(array, corners, weights)
        array = array.rechunk({2: -1})
        chunks, meta = (*array.chunks[:2], (weights.shape[1],)), np.empty((0, 0, 0), array.dtype)
        return array.map_blocks(functools.partial(combine, corners=corners, weights=weights), chunks=chunks, meta=meta)

    values, status = at_sites(cases.values, _blended), at_sites(cases.status, _worst_flag)
    own = [p._replace(dims=tuple(map(kept.index, p.dims))) for p in grid.coords if p.dims and set(p.dims) <= set(kept)]
    points = Points(Axes((*shape, len(places)), (*own, *(p._replace(dims=(len(kept),)) for p in places.axes.coords))))
    form_dim = len(cases.times.axes.shape)
    order = [dim for dim in cases.layout.order or () if dim <= form_dim]
    layout = Layout((*order, *range(form_dim + 1, form_dim + len(kept) + 2)), cases.layout.scalar_form)
    result = replace(
        cases,
        values=values,
        status=status,
        used=at_sites(cases.used, _latest),
        points=points,
        layout=layout,
        quantity=cases.quantity.with_history(f"ppframe interpolate: {scheme}"),
    )
    return to_cube(
        result, with_form=cases.form.kind != "members" or bool(with_standard_names(cube).coords("realization"))
    )


def _check_can_be_blended(cases: Cases) -> None:
    """A weighted mean of members, percentiles or probabilities is again one of those."""
    quantity = cases.quantity
    if cases.form.kind == "distribution":
        raise InputError("a distribution's parameters cannot be averaged; use the scheme nearest, or convert it first")
    is_code = any(name in quantity.attributes for name in ("flag_values", "weather_code")) or quantity.name == "regime"
    if cases.form.kind != "probabilities" and (is_code or quantity.circle or quantity.name.endswith("binary_mask")):
        raise InputError(f"values of {quantity.name} cannot be averaged; use the scheme nearest")


def _places(sites: Cube) -> tuple[Points, np.ndarray, np.ndarray]:
    sites = with_standard_names(sites)
    position = [coord for name in ("latitude", "longitude") for coord in sites.coords(name)]
    spans = {sites.coord_dims(coord) for coord in position}
    if len(position) < 2 or len(spans) > 1 or len(dims := spans.pop()) > 1:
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
    if (wrong := (np.abs(latitude) > 90) | (np.abs(longitude) > 360)).any():
        raise InputError(f"latitude {latitude[wrong][0]:g} and longitude {longitude[wrong][0]:g} are not on the globe")
    return places, latitude, longitude


def _report_unplaced(places: Points, nowhere: np.ndarray, unplaced: np.ndarray) -> None:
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
    total, share = np.zeros((2, *values.shape[:2], corners.shape[1]))
    for corner, weight in zip(corners, weights, strict=True):
        present = np.isfinite(near := values[..., corner])
        total += weight * np.where(present, near, 0)
        share += weight * present
    return (total / np.where(_is_enough(share), share, np.nan)).astype(values.dtype)


def _is_enough(share: np.ndarray) -> np.ndarray:
    return share >= 0.5 - 1e-9


def _worst_flag(status: np.ndarray, corners: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of the cells that contribute, or else the reason why too few do."""
    flags = np.where(weights > 0, status[..., corners], -1)
    present = flags < FIRST_WITHOUT_FORECAST
    worst = np.where(_is_enough((weights * present).sum(axis=2, keepdims=True)) & ~present, -1, flags).max(axis=2)
    return np.where(worst < 0, Status.MISSING_FORECAST, worst).astype(status.dtype)


def _latest(used: np.ndarray, corners: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.where(weights > 0, used[..., corners], NO_TIME).max(axis=2)
