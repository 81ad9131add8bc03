"""To and from xarray. ncdata carries the metadata across; the values are handed over as they are, lazy or not."""

import logging
import sys
import warnings
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import dask.array as da
import iris
import numpy as np
from iris.cube import Cube

from ppframe.cubes.quantity import UNNAMED, is_level
from ppframe.cubes.reading import STATUS_NAME, USED_NAME
from ppframe.cubes.times import VALID
from ppframe.errors import InputError
from ppframe.execution.cluster import computing_here
from ppframe.execution.laziness import map_chunks
from ppframe.io.netcdf.coordinates import PERIOD, Variable, file_description, with_every_coordinate
from ppframe.io.netcdf.cubes import CONVENTIONS, reading_netcdf
from ppframe.io.netcdf.gaps import heeds_range
from ppframe.io.netcdf.naming import OWN_NAMES, own_names_of
from ppframe.io.netcdf.texts import dataset_with_text_fields
from ppframe.io.xarray_values import with_values_read

log = logging.getLogger("ppframe")

_REFERENCES = ("bounds", "grid_mapping", "cell_measures")


def is_xarray(thing: object) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(thing, xarray.DataArray | xarray.Dataset)


def library(name: str, extra: str = "xarray") -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"this needs {name.partition('.')[0]}: pip install 'ppframe[{extra}]'") from None


def cubes_of(given: Any, columns: Mapping[str, str], *, with_texts: bool = False) -> list[Cube]:
    """Every field of a DataArray or a Dataset. `columns` is from `--column`; `with_texts` adds text, as codes."""
    converter = library("ncdata.iris_xarray")
    dataset = given if hasattr(given, "data_vars") else _as_dataset(given)
    listed = {name: _listed_coordinates(each) for name, each in dataset.data_vars.items()}
    dataset = _prepared(_with_coordinates_decoded(dataset))
    with reading_netcdf(), computing_here():
        dataset = with_values_read(dataset, with_range=heeds_range(columns))
    for variable in dataset.variables.values():
        variable.encoding = {}
    texts = {name: each for name, each in dataset.variables.items() if _is_text(each)}
    variables = {name: _described(each, is_text=name in texts) for name, each in dataset.variables.items()}
    if with_texts:
        dataset, variables = dataset_with_text_fields(dataset, variables)
        texts = {name: each for name, each in texts.items() if variables[name].texts is not None}
    fields = {name: each for name, each in dataset.data_vars.items() if name not in (STATUS_NAME, USED_NAME)}
    arrays = {name: each.data for name, each in fields.items() if each.ndim > 1 and each.dtype.kind in "iuf"}
    # ncdata would hash and copy the fields' arrays, so it gets empty ones, and the cubes get the real ones afterwards.
    empty = {name: dataset[name].variable.copy(data=da.empty(a.shape, dtype=a.dtype)) for name, a in arrays.items()}
    bounds = {each.attrs.get("bounds") for each in dataset.variables.values()}
    dataset = dataset.drop_vars(texts).assign({name: each for name, each in empty.items() if name not in bounds})
    with reading_netcdf(), computing_here():
        cubes = list(converter.cubes_from_xarray(dataset))
        for cube in cubes:
            cube.data = arrays.get(cube.var_name, cube.core_data())
            cube.attributes.update(file_description(dataset.attrs))
            _remove_others_scalars(cube, listed)
            for each in (*cube.coords(), *cube.ancillary_variables(), *cube.cell_measures()):
                _undo_laziness(each, dataset)
        return with_every_coordinate(cubes, variables, columns)


def _as_dataset(array: Any) -> Any:
    return array.to_dataset(name=UNNAMED if array.name is None or array.name in array.coords else str(array.name))


def _listed_coordinates(holder: Any) -> set[str]:
    """What the attribute `coordinates` of a variable or a dataset says, whether or not xarray has acted on it."""
    return set(str((holder.encoding | holder.attrs).get("coordinates") or "").split())


def _with_coordinates_decoded(dataset: Any) -> Any:
    """With `decode_cf=False`, coordinates are still among the fields, and text is still an array of characters."""
    characters = [name for name, each in dataset.variables.items() if each.dtype == "S1" and each.ndim > 1]
    for name in characters:
        *dims, along_text = dataset[name].dims
        if all(along_text not in each.dims or each.dtype == "S1" for each in dataset.variables.values()):
            letters = np.ascontiguousarray(dataset[name].values)
            texts = letters.view(f"S{dataset.sizes[along_text]}")[..., 0]
            dataset = dataset.assign({name: (dims, texts, dataset[name].attrs)})
    holders = [each for each in (dataset, *dataset.variables.values()) if "coordinates" in each.attrs]
    listed = set().union(*map(_listed_coordinates, holders))
    return dataset.set_coords([name for name in dataset.data_vars if name in listed])


def _remove_others_scalars(cube: Cube, listed: Mapping[str, set[str]]) -> None:
    """xarray gives every scalar to every field, so a temperature at 2 m would also get the wind's height."""
    if own := listed.get(cube.var_name):
        others = set().union(*listed.values()) - own
        for coord in cube.coords(dimensions=()):
            if coord.var_name in others and is_level(coord):
                cube.remove_coord(coord)


def _prepared(dataset: Any) -> Any:
    """A copy whose indexes, attributes and flags are as a file would have them."""
    stacked = [name for name, index in dataset.indexes.items() if index.nlevels > 1 and name in dataset.dims]
    flags = [name for name in (STATUS_NAME, USED_NAME) if name in dataset.coords]
    dataset = dataset.reset_index(stacked).reset_coords(flags).copy()
    with_zone = [name for name, each in dataset.coords.items() if getattr(each.dtype, "tz", None) and each.ndim == 1]
    for name in with_zone:
        coord = dataset[name]
        in_utc = coord.to_index().tz_convert(None)
        dataset.coords[name] = (coord.dims, in_utc, coord.attrs)
    for name, variable in dataset.variables.items():
        stated = {key: variable.encoding[key] for key in _REFERENCES if key in variable.encoding} | variable.attrs
        variable.attrs = {key: value for key, value in stated.items() if _is_storable(key, value)}
        bounds = variable.attrs.get("bounds")
        if bounds and bounds not in dataset.variables:
            del variable.attrs["bounds"]
            if variable.dtype.kind in "Mm" and PERIOD not in dataset.coords:
                log.warning(
                    "a DataArray lacks the bounds of its %s, and so its periods; give the Dataset instead", name
                )
        if flags and name in dataset.data_vars and name not in flags:
            variable.attrs["ancillary_variables"] = " ".join(flags)
    dataset.attrs = {key: value for key, value in dataset.attrs.items() if _is_storable(key, value)}
    mappings = {each.attrs.get("grid_mapping") for each in dataset.variables.values()} & set(dataset.coords)
    return dataset.reset_coords([name for name in mappings if not dataset[name].dims])


def _is_storable(key: object, value: object) -> bool:
    return (
        isinstance(key, str)
        and key != "coordinates"
        and np.asarray(value, object).ndim < 2
        and np.asarray(value).dtype.kind in "iufSU"
    )


def _is_text(variable: Any) -> bool:
    if variable.dtype.kind == "O" and variable.size:
        return not hasattr(variable.values.flat[0], "calendar")
    return variable.dtype.kind in "OSTU" or str(variable.dtype) == "boolean"  # pandas' type, which may have gaps


def _described(variable: Any, *, is_text: bool) -> Variable:
    """With the attributes that it would have in a file."""
    if is_text:
        return Variable(variable.dims, {"_Encoding": "utf-8"} | variable.attrs, _texts_of(variable))
    implied = {"M": {"units": "days since"}, "O": {"units": "days since"}, "m": {"units": "days"}}
    return Variable(variable.dims, implied.get(variable.dtype.kind, {}) | variable.attrs, None)


def _texts_of(variable: Any) -> np.ndarray:
    texts = [each.decode() if isinstance(each, bytes) else str(each) for each in variable.values.flat]
    return np.char.strip(np.array(texts, str)).reshape(variable.shape)


def _undo_laziness(item: Any, dataset: Any) -> None:
    """ncdata makes everything lazy and masked. Coordinates are needed at once, and flags are handed over."""
    if item.var_name == STATUS_NAME:
        item.data = dataset[STATUS_NAME].data
    elif hasattr(item, "points"):
        points = _without_idle_mask(item.points)
        bounds = _without_idle_mask(item.bounds)
        item.bounds = None
        item.points = points
        item.bounds = bounds


def _without_idle_mask(array: Any) -> Any:
    """A plain array, unless some value is masked."""
    return array if array is None or np.ma.is_masked(array) else np.asarray(array)


def dataset_of(cube: Cube) -> Any:
    """The field with its bounds and its flags, under the names that its input had."""
    converter = library("ncdata.iris_xarray")
    own_names = own_names_of(cube)
    # ncdata would hash and copy the arrays, so it gets placeholders. It gets no coordinates of text either.
    values = cube.core_data()
    cube = cube.copy(da.empty(cube.shape, dtype=cube.dtype))
    cube.attributes.pop(OWN_NAMES, None)
    dim_names, texts = _name_coords_and_remove_texts(cube, own_names)
    flags = {}
    for status in cube.ancillary_variables(STATUS_NAME):
        flags[STATUS_NAME] = status.core_data()
        status.data = da.zeros(status.shape, dtype=np.int8)

    with warnings.catch_warnings(), iris.FUTURE.context(save_split_attrs=True), computing_here():
        warnings.simplefilter("ignore")
        decoding = {"decode_timedelta": True, "decode_coords": True}
        dataset = converter.cubes_to_xarray([cube], xr_load_kwargs=decoding)
        name = next(
            name
            for name, each in dataset.data_vars.items()
            if each.shape == cube.shape and name not in flags and _is_field(each, cube)
        )
        bounds = {each.attrs.get("bounds") for each in dataset.coords.values()} & set(dataset.data_vars)
        dataset = dataset.assign_coords({key: each.variable.compute() for key, each in dataset.coords.items()})
        dataset = dataset.assign({key: dataset[key].variable.compute() for key in bounds})

    dims = dataset[name].dims
    dataset[name] = dataset[name].variable.copy(data=_with_nan(values))
    dataset.update({key: dataset[key].variable.copy(data=each) for key, each in flags.items()})
    for key, (coord, spanned) in texts.items():
        attributes = {"long_name": coord.name(), **coord.attributes}
        labels = coord.points.astype(object) if spanned else np.array(coord.points[0], object)
        dataset.coords[key] = ([dims[dim] for dim in spanned], labels, attributes)
    for variable in dataset.variables.values():
        kept = ("units", "calendar") if variable.dtype.kind in "MO" else ()  # only dates keep any encoding
        variable.encoding = {key: variable.encoding[key] for key in kept if key in variable.encoding}
    renames = {dims[dim]: wanted for dim, wanted in dim_names.items() if dims[dim] != wanted}
    dataset = _with_dimensions(dataset, renames)
    dataset.attrs["Conventions"] = CONVENTIONS
    others = [each for each in dataset.data_vars if each != name]
    return dataset[[name, *others]]


def _name_coords_and_remove_texts(
    cube: Cube, own_names: Mapping[str, list[str]]
) -> tuple[dict[int, str], dict[str, tuple[Any, tuple[int, ...]]]]:
    """Give each coordinate the variable name that it had in the input, and take those of text off the cube.

    Returns the input's name for each dimension, and by name each coordinate of text with its dimensions.
    """
    owner_of = {names[0]: name for name, names in own_names.items() if cube.coords(name)}
    dim_names: dict[int, str] = {}
    texts = {}
    for coord in cube.coords():
        dims = cube.coord_dims(coord)
        name, *own_dims = own_names.get(coord.name()) or [coord.var_name or coord.name()]
        if name in owner_of and owner_of[name] != coord.name():  # the input used this name for another coordinate
            name = "valid_time" if coord.name() == VALID else f"{coord.name()}_"
        if len(own_dims) == len(dims):
            dim_names.update(zip(dims, own_dims, strict=True))
        coord.var_name = name if name.isidentifier() else None
        if coord.dtype.kind in "SU":
            texts[name] = (coord, dims)
            cube.remove_coord(coord)
    return dim_names, texts


def _is_field(variable: Any, cube: Cube) -> bool:
    return cube.name() in (variable.name, *map(variable.attrs.get, ("standard_name", "long_name")))


def _with_dimensions(dataset: Any, names: dict[str, str]) -> Any:
    for held, wanted in names.items():
        if wanted in dataset.coords and dataset[wanted].dims == (held,):
            dataset = dataset.swap_dims({held: wanted})
        elif wanted not in dataset.variables and wanted not in dataset.dims:
            dataset = dataset.rename_dims({held: wanted})
    return dataset


def _with_nan(values: Any) -> Any:
    kind = np.result_type(values.dtype, np.float32)
    return map_chunks(_block_with_nan, values, kind, dtype=kind)


def _block_with_nan(block: np.ndarray, kind: np.dtype) -> np.ndarray:
    return np.ma.filled(block.astype(kind, copy=False), np.nan)


def array_of(cube: Cube) -> Any:
    """The same as one DataArray, whose flags and projection are coordinates."""
    dataset = dataset_of(cube)
    name, *others = dataset.data_vars
    dims = set(dataset[name].dims)
    dataset = dataset.set_coords([each for each in others if dims.issuperset(dataset[each].dims)])
    array = dataset[name].assign_attrs({key: value for key, value in dataset.attrs.items() if key != "Conventions"})
    array.attrs.pop("ancillary_variables", None)
    for key, coord in list(array.coords.items()):
        bounds = array[key].attrs.pop("bounds", None)
        if bounds not in dataset or coord.dtype.kind not in "Mm":
            continue
        # A DataArray cannot hold bounds, so it gets their length. Those of the validity time take precedence.
        if coord.attrs.get("standard_name") == VALID or PERIOD not in array.coords:
            ends = dataset[bounds].variable.compute()
            array.coords[PERIOD] = ends[..., 1] - ends[..., 0]
    return array
