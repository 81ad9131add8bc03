"""An xarray object's values as a NetCDF file of it would give them, whether or not xarray has decoded them."""

import logging
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks

from ppframe.cubes.reading import STATUS_NAME, USED_NAME
from ppframe.cubes.time_units import EPOCH
from ppframe.errors import InputError
from ppframe.execution.blocks import is_lazy, unique_name
from ppframe.io.netcdf.gaps import MARKS, PACKING, RANGE, Storage
from ppframe.io.stamps import Stamp

log = logging.getLogger("ppframe")


@dataclass(frozen=True)
class UnreadVariable:
    """What Dask reads blocks from, for a variable that xarray has left in its file."""

    variable: Any
    name: str
    #: None if the file is not on this machine.
    stamp: Stamp | None
    #: Given the slices that are to be read, raises an error if their chunks are not whole.
    check: Callable[[Any], None] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.variable.shape

    @property
    def ndim(self) -> int:
        return self.variable.ndim

    @property
    def dtype(self) -> np.dtype:
        return self.variable.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        with self.stamp.reading(self.name) if self.stamp else nullcontext():
            if self.check:
                self.check(key)
            return self.variable[key].values

    def lazy(self, chunks: Any) -> da.Array:
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, chunks, name=unique_name("xarray"), fancy=False, meta=meta)


def with_values_read(dataset: Any, *, with_range: bool) -> Any:
    """A copy that is unpacked, with NaN for gaps and numbers for times. Fields stay lazy if they were."""
    bounds = {each.attrs.get("bounds") for each in dataset.variables.values()}
    changed = {}
    for name, variable in dataset.variables.items():
        if name in (STATUS_NAME, USED_NAME):
            continue
        if variable.dtype.kind in "iuf":
            is_field = name in dataset.data_vars and name not in bounds
            has_range = with_range and variable.dims != (name,)
            changed[name] = _unpacked(str(name), variable, is_field=is_field, with_range=has_range)
        elif name not in bounds and _is_time(variable):
            changed |= _as_numbers(dataset, name)
    coords = {name: each for name, each in changed.items() if name in dataset.coords}
    fields = {name: each for name, each in changed.items() if name not in coords}
    return dataset.assign_coords(coords).assign(fields)


def _unpacked(name: str, variable: Any, *, is_field: bool, with_range: bool) -> Any:
    storage, is_decoded = _storage_of(name, variable, with_range)
    read = storage.masked if is_decoded else storage.values
    # A list of integers may be of identifiers. It is read now, so that it stays integers unless it has a gap.
    is_list = variable.ndim == 1 and variable.dtype.kind != "f"
    stored = _values_of(name, variable) if is_field and variable.ndim and not is_list else variable.values
    if is_lazy(stored):
        kind = np.result_type(variable.dtype if is_decoded else storage.value_type, np.float32)
        meta = np.empty((0,) * stored.ndim, kind)
        values = stored.map_blocks(_read_block, read, kind, meta=meta, name=unique_name("unpacked"))
    else:
        values = _with_nan(read(stored))
    attributes = {key: value for key, value in variable.attrs.items() if key not in (*PACKING, *MARKS, *RANGE)}
    return type(variable.to_base_variable())(variable.dims, values, attributes)


def _storage_of(name: str, variable: Any, with_range: bool) -> tuple[Storage, bool]:
    """Also whether xarray has decoded the variable: it then moves what it has used from `attrs` to `encoding`."""
    encoding = variable.encoding
    is_decoded = bool(encoding.keys() & {*PACKING, *MARKS}) and "dtype" in encoding
    is_decoded = is_decoded and not variable.attrs.keys() & PACKING
    if is_decoded and np.dtype(encoding["dtype"]).kind in "iuf":
        return Storage.of(name, encoding["dtype"], encoding | variable.attrs, with_range=with_range), True
    if with_range and _has_lost_its_packing(variable):
        log.warning("the valid_range of %s is not applied: it is in packed counts, whose scale has been dropped", name)
        with_range = False
    return Storage.of(name, variable.dtype, variable.attrs, with_range=with_range), False


def _has_lost_its_packing(variable: Any) -> bool:
    """Arithmetic keeps a variable's attributes, but not its encoding."""
    if variable.dtype.kind != "f" or "dtype" in variable.encoding:
        return False
    types = [np.asarray(variable.attrs[name]).dtype for name in RANGE if name in variable.attrs]
    return any(each.kind in "iu" and each.itemsize <= 2 for each in types)


def _values_of(name: str, variable: Any) -> Any:
    """What xarray has not yet read from its file stays unread."""
    if variable.chunks is not None or "source" not in variable.encoding:
        return variable.data
    path = Path(variable.encoding["source"])
    stamp = Stamp.of(path) if path.is_file() else None
    preferred = variable.encoding.get("preferred_chunks", {})
    in_file = tuple(preferred.get(dim, size) for dim, size in variable.sizes.items())
    chunks = normalize_chunks("auto", variable.shape, dtype=variable.dtype, previous_chunks=in_file)
    return UnreadVariable(variable, name, stamp).lazy(chunks)


def _read_block(stored: np.ndarray, read: Any, kind: np.dtype, block_id: Any = None) -> np.ndarray:
    return _with_nan(read(stored, block_id)).astype(kind, copy=False)


def _with_nan(values: np.ma.MaskedArray) -> np.ndarray:
    """Values without a new gap are not copied."""
    if not np.ma.is_masked(values):
        return values.data
    if values.dtype.kind == "f" and np.isnan(values.data[values.mask]).all():
        return values.data
    return np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)


def _is_time(variable: Any) -> bool:
    if variable.dtype.kind == "O" and variable.size:
        return hasattr(variable.values.flat[0], "calendar")
    return variable.dtype.kind in "Mm"


def _as_numbers(dataset: Any, name: Any) -> dict[Any, Any]:
    """Times or leads, and their bounds, in the same units: those of their file, if they are whole numbers in those."""
    time = dataset.variables[name]
    own_units = time.encoding.get("units")
    calendar = time.encoding.get("calendar", "standard") if time.dtype.kind == "M" else None
    variables = {name: time}
    if (bounds := time.attrs.get("bounds")) in dataset.variables:
        variables[bounds] = dataset.variables[bounds]
        if not _is_time(variables[bounds]):  # xarray leaves the bounds of a lead in the units of their file
            if not (units := variables[bounds].attrs.get("units", own_units)):
                raise InputError(f"{bounds}, the bounds of its {name}, are numbers without units; give them units")
            return {name: _encoded(time, units, calendar)}
    usual = ("hours", "seconds") if time.dtype.kind == "m" else (EPOCH,)
    for units in filter(None, (own_units, *usual)):
        encoded = {name: _encoded(each, units, calendar) for name, each in variables.items()}
        if not any((each.values % 1 > 0).any() for each in encoded.values()):
            break
    is_whole = all((each.values % 1 == 0).all() for each in encoded.values())
    return {name: each.astype(np.int64) if is_whole else each for name, each in encoded.items()}


def _encoded(variable: Any, units: str, calendar: str | None) -> Any:
    from xarray.conventions import encode_cf_variable

    attributes = {key: value for key, value in variable.attrs.items() if key not in ("units", "calendar", "dtype")}
    encoding = {"units": units, "dtype": np.dtype(np.float64), "_FillValue": None}
    encoding |= {"calendar": calendar} if calendar else {}
    plain = type(variable.to_base_variable())(variable.dims, variable.values, attributes, encoding)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        encoded = encode_cf_variable(plain)
    encoded.encoding = {}
    if variable.dtype.kind in "Mm":
        encoded.data = np.where(np.isnat(variable.values), np.nan, encoded.values)
    return encoded
