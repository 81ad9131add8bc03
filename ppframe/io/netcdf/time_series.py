"""CF's ragged and incomplete time series, as arrays of time by site."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from iris.coords import AuxCoord, Coord
from iris.cube import Cube

from ppframe.cubes.aliases import with_standard_names
from ppframe.cubes.points import is_identifier, site_index
from ppframe.cubes.times import LEAD, RUN, VALID
from ppframe.errors import InputError
from ppframe.execution.blocks import take
from ppframe.io.joining import check_fill

#: The dimensions and the attributes of each variable.
Variables = Mapping[str, tuple[tuple[str, ...], Mapping[str, Any]]]
_COUNTS, _INDEX = "sample_dimension", "instance_dimension"


def as_arrays(cubes: list[Cube], variables: Variables, coords: list[Coord]) -> list[Cube]:
    """Those of the `coords` that lie along the sites go with them. Fields in any other layout stay as they are."""
    keys = [cube for cube in cubes if {_COUNTS, _INDEX} & variables[cube.var_name][1].keys()]
    if not keys:
        return [_completed(cube) for cube in cubes]
    if len(keys) > 1:
        raise InputError("it is ragged in two ways, as profiles are; only time series can be read")
    (own,), attributes = variables[keys[0].var_name]
    numbers = np.ma.filled(keys[0].data, 0 if _COUNTS in attributes else -1).astype(np.int64)
    samples, sites = (attributes[_COUNTS], own) if _COUNTS in attributes else (own, attributes[_INDEX])
    site_of = np.repeat(np.arange(len(numbers)), numbers.clip(0, 2**24)) if _COUNTS in attributes else numbers
    places = list({c.var_name: c for c in coords if variables.get(c.var_name, [()])[0] == (sites,)}.values())
    fields = [cube for cube in cubes if samples in variables[cube.var_name][0] and cube is not keys[0]]
    return [_spread(cube, variables[cube.var_name][0].index(samples), site_of, places) for cube in fields]


def _completed(cube: Cube) -> Cube:
    """Each site may have its own times, padded with gaps."""
    for time in cube.coords(VALID):
        dims, listed = cube.coord_dims(time), [each for each in cube.coords() if len(cube.coord_dims(each)) == 1]
        sites = [
            cube.coord_dims(each) for each in listed if is_identifier(each) or each.var_name in ("lat", "latitude")
        ]
        places = [each for each in listed if sites and cube.coord_dims(each) == sites[0]]
        if cube.ndim == len(dims) == 2 and places and not cube.coords(RUN) and not cube.coords(LEAD):
            site_of = np.indices(cube.shape)[cube.coord_dims(places[0])[0]].ravel()
            flat = Cube(cube.core_data().reshape(-1))
            flat.metadata = cube.metadata
            flat.add_aux_coord(AuxCoord.from_coord(time).copy(time.points.transpose(np.argsort(dims)).ravel()), 0)
            for scalar in cube.coords(dimensions=()):
                flat.add_aux_coord(scalar)
            return _spread(flat, 0, site_of, places)
    return cube


def _spread(cube: Cube, dim: int, site_of: np.ndarray, places: list[Coord]) -> Cube:
    """The dimension of samples becomes one of times and, last, one of sites."""
    cube = with_standard_names(cube)
    times = [coord for name in (VALID, RUN, LEAD) for coord in cube.coords(name, dimensions=dim)]
    count = len(places[0].points) if places else 0
    if not times or not count or len(site_of) > cube.shape[dim] or site_of.max(initial=0) >= count:
        raise InputError("its ragged time series lack times or sites, or their counts do not add up")
    keys = np.ma.masked_invalid(np.ma.stack([coord.points[: len(site_of)] for coord in times], axis=1))
    samples = np.flatnonzero((site_of >= 0) & ~np.ma.getmaskarray(keys).any(axis=1) & (keys.data[:, 0] > -9e18))
    _, first, when = np.unique(keys.data[samples], axis=0, return_index=True, return_inverse=True)
    check_fill((len(first), 1, count), len(samples))
    index = np.full((len(first), count), -1)
    index[when.ravel(), site_of[samples]] = samples
    if (repeats := len(samples) - np.count_nonzero(index >= 0)) > 0:
        raise InputError(f"{repeats} of its samples repeat the site and the time of another")

    lazy = cube.lazy_data().astype(np.result_type(cube.dtype, np.float32)).rechunk({dim: -1})
    values = take(
        lazy.map_blocks(np.ma.filled, np.nan, meta=np.empty((0,) * lazy.ndim, lazy.dtype)), index.ravel(), dim
    )
    values = values.reshape(*cube.shape[:dim], *index.shape, *cube.shape[dim + 1 :])
    result = Cube(np.moveaxis(values, dim + 1, -1))
    result.metadata = cube.metadata
    for coord in times:
        own = AuxCoord.from_coord(coord)[samples[first]]
        result.add_aux_coord(own.copy(np.ma.getdata(own.points), own.bounds), dim)
    for coord in cube.coords():
        if dim not in cube.coord_dims(coord):
            result.add_aux_coord(coord, cube.coord_dims(coord))
    site_index(count).attach(result, cube.ndim)
    for coord in places:
        result.add_aux_coord(AuxCoord.from_coord(coord), cube.ndim)
    return result
