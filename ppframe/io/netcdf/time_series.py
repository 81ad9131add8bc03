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
#: The attribute that marks the variable of each site's count of samples, and that of each sample's site.
_COUNTS = "sample_dimension"
_INDEX = "instance_dimension"


def as_arrays(cubes: list[Cube], variables: Variables, coords: list[Coord]) -> list[Cube]:
    """Those of the `coords` that lie along the sites go with them. Fields in any other layout stay as they are."""
    keys = [cube for cube in cubes if {_COUNTS, _INDEX} & variables[cube.var_name][1].keys()]
    if not keys:
        return [_with_shared_times(cube) for cube in cubes]
    if len(keys) > 1:
        raise InputError("it is ragged in two ways, as profiles are; only time series can be read")
    (key,) = keys
    (key_dim,), attributes = variables[key.var_name]
    if _COUNTS in attributes:  # a contiguous ragged array
        sample_dim = attributes[_COUNTS]
        site_dim = key_dim
        counts = np.ma.filled(key.data, 0).astype(np.int64).clip(0, 2**24)
        site_of = np.repeat(np.arange(len(counts)), counts)
    else:  # an indexed one
        sample_dim = key_dim
        site_dim = attributes[_INDEX]
        site_of = np.ma.filled(key.data, -1).astype(np.int64)

    along_sites = {name for name, (dims, _) in variables.items() if dims == (site_dim,)}
    site_coords = {coord.var_name: coord for coord in coords if coord.var_name in along_sites}
    fields = []
    for cube in cubes:
        dims, _ = variables[cube.var_name]
        if sample_dim in dims and cube is not key:
            fields.append(_by_time_and_site(cube, dims.index(sample_dim), site_of, list(site_coords.values())))
    return fields


def _with_shared_times(cube: Cube) -> Cube:
    """In an incomplete array each site has its own times, padded with gaps. Any other cube stays as it is."""
    if cube.ndim != 2 or cube.coords(RUN) or cube.coords(LEAD):
        return cube
    times = [time for time in cube.coords(VALID) if len(cube.coord_dims(time)) == 2]
    vectors = [coord for coord in cube.coords() if len(cube.coord_dims(coord)) == 1]
    of_sites = [coord for coord in vectors if is_identifier(coord) or coord.var_name in ("lat", "latitude")]
    if not times or not of_sites:
        return cube
    (site_dim,) = cube.coord_dims(of_sites[0])
    site_coords = [coord for coord in vectors if cube.coord_dims(coord) == (site_dim,)]

    # Flattened, it is an indexed ragged array.
    flat = Cube(cube.core_data().reshape(-1))
    flat.metadata = cube.metadata
    time = times[0]
    in_cube_order = time.points.transpose(np.argsort(cube.coord_dims(time)))
    flat.add_aux_coord(AuxCoord.from_coord(time).copy(in_cube_order.ravel()), 0)
    for scalar in cube.coords(dimensions=()):
        flat.add_aux_coord(scalar)
    site_of = np.indices(cube.shape)[site_dim].ravel()
    return _by_time_and_site(flat, 0, site_of, site_coords)


def _by_time_and_site(cube: Cube, dim: int, site_of: np.ndarray, site_coords: list[Coord]) -> Cube:
    """The dimension of samples becomes one of times and, last, one of sites."""
    cube = with_standard_names(cube)
    times = [coord for name in (VALID, RUN, LEAD) for coord in cube.coords(name, dimensions=dim)]
    count = len(site_coords[0].points) if site_coords else 0
    if not times or not count or len(site_of) > cube.shape[dim] or site_of.max(initial=0) >= count:
        raise InputError("its ragged time series lack times or sites, or their counts do not add up")
    columns = [coord.points[: len(site_of)] for coord in times]
    keys = np.ma.masked_invalid(np.ma.stack(columns, axis=1))
    has_time = ~np.ma.getmaskarray(keys).any(axis=1)
    has_time &= keys.data[:, 0] > -9e18  # xarray writes a gap as the least 64-bit integer
    samples = np.flatnonzero(has_time & (site_of >= 0))
    _, first, when = np.unique(keys.data[samples], axis=0, return_index=True, return_inverse=True)
    check_fill((len(first), 1, count), len(samples))
    index = np.full((len(first), count), -1)
    index[when.ravel(), site_of[samples]] = samples
    repeats = len(samples) - np.count_nonzero(index >= 0)
    if repeats > 0:
        raise InputError(f"{repeats} of its samples repeat the site and the time of another")

    lazy = cube.lazy_data().astype(np.result_type(cube.dtype, np.float32)).rechunk({dim: -1})
    meta = np.empty((0,) * lazy.ndim, lazy.dtype)
    filled = lazy.map_blocks(np.ma.filled, np.nan, meta=meta)
    values = take(filled, index.ravel(), dim)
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
    for coord in site_coords:
        result.add_aux_coord(AuxCoord.from_coord(coord), cube.ndim)
    return result
