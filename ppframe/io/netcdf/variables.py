"""Reading a NetCDF file's variables in place of Iris, for the right gaps and a true message about damage."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import netCDF4
import numpy as np
from iris.coords import AuxCoord, Coord
from iris.cube import Cube

from ppframe.execution.blocks import unique_name
from ppframe.io.netcdf.gaps import PACKING, RANGE, Storage
from ppframe.io.netcdf.lock import opened
from ppframe.io.stamps import Stamp


@dataclass(frozen=True)
class StoredVariable:
    """What Dask reads blocks from."""

    stamp: Stamp
    name: str
    shape: tuple[int, ...]
    storage: Storage

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return self.storage.value_type

    def __getitem__(self, key: Any) -> np.ndarray:
        with self.stamp.reading(self.name), opened(self.stamp.path) as dataset:
            dataset.set_auto_maskandscale(False)
            stored = dataset[self.name][key]
        return self.storage.values(stored, key)

    def lazy(self, chunks: Any) -> da.Array:
        meta = np.ma.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, chunks, name=unique_name("read"), asarray=False, fancy=False, meta=meta)


def stored_variables(dataset: netCDF4.Dataset, stamp: Stamp, *, with_range: bool) -> dict[str, StoredVariable]:
    """Each array of numbers. The range of an axis is ignored: it is often left from before longitudes were shifted."""
    found = {}
    for name, variable in dataset.variables.items():
        if isinstance(variable.datatype, np.dtype) and variable.dtype.kind in "iuf" and variable.ndim:
            has_range = with_range and variable.dimensions != (name,)
            storage = Storage.of(name, variable.dtype, variable.__dict__, with_range=has_range, file=stamp.path)
            found[name] = StoredVariable(stamp, name, variable.shape, storage)
    return found


def masked_axes(dataset: netCDF4.Dataset, stored: Mapping[str, StoredVariable]) -> dict[str, np.ndarray]:
    """The axes that Iris misreads, with NaN for gaps. It would fill a gap with a number, and use that."""
    axes = {}
    for name in stored.keys() & dataset.dimensions.keys():
        variable = dataset[name]
        variable.set_auto_maskandscale(False)
        points = stored[name].storage.values(variable[...])
        if np.ma.is_masked(points):
            axes[name] = np.ma.filled(points.astype(np.float64), np.nan)
        elif variable.__dict__.keys() & RANGE:
            axes[name] = points.data
    return axes


def read_values(cube: Cube, stored: Mapping[str, StoredVariable], axes: Mapping[str, np.ndarray]) -> None:
    """Give the cube, its flags and its coordinates their values."""
    for field in (cube, *cube.ancillary_variables(), *cube.cell_measures()):
        if (variable := stored.get(field.var_name)) and variable.shape == field.shape:
            if field.has_lazy_data():
                field.data = variable.lazy(field.lazy_data().chunks)
            elif (variable.storage.attributes.keys() | field.attributes.keys()) & {*PACKING, *RANGE, "missing_value"}:
                # Iris has read a small variable already, by the library's rules.
                field.data = variable.lazy(-1)
            elif field.dtype.itemsize == 1:  # the library masks a byte's default fill value only in some files
                field.data = variable.storage.values(np.ma.getdata(field.data))
            # A range would not hold for values that are unpacked or converted.
            for name in (*RANGE, "_Unsigned"):
                field.attributes.pop(name, None)
    for coord in cube.coords():
        variable = stored.get(coord.var_name)
        if coord.var_name in axes and coord.shape == axes[coord.var_name].shape:
            _replace_axis(cube, coord, axes[coord.var_name])
        elif variable and coord.has_lazy_points() and variable.shape == coord.shape:
            coord.points = variable.lazy(coord.lazy_points().chunks)


def _replace_axis(cube: Cube, coord: Coord, points: np.ndarray) -> None:
    if np.array_equal(np.ma.filled(coord.points.astype(np.float64), np.nan), points):
        return
    dims = cube.coord_dims(coord)
    cube.remove_coord(coord)
    cube.add_aux_coord(AuxCoord.from_coord(coord).copy(points, coord.bounds), dims)
