"""Models as CF NetCDF. The format is described in docs/formats.md."""

import dataclasses
import json
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from iris.coords import AuxCoord, CellMethod, DimCoord
from iris.cube import Cube

from ppframe.cubes.axes import Axes
from ppframe.cubes.points import Points
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import LEAD
from ppframe.cubes.units import parse_units
from ppframe.cubes.writing import flag_attributes
from ppframe.errors import InputError, blaming
from ppframe.forms import Distribution, Members, Percentiles, Probabilities
from ppframe.io.netcdf import is_netcdf, read_cubes
from ppframe.model import MODEL_MARK, Fits, Model

FORMAT_VERSION = 1
_STATUS, _PAIRS, _POOLED = "fit_status", "training_pairs", "pooled_"
_INDEX = "index_of_"
_STRATA = {"run_hours": "run_time_of_day", "leads": LEAD, "periods": "length_of_period"}
_FORMS: dict[str, Any] = {form.kind: form for form in (Members, Percentiles, Probabilities, Distribution)}


def cubes_of_models(models: Model | Sequence[Model | None]) -> list[Cube]:
    if isinstance(models, Model):
        cubes = list(_cubes_of(models))
    elif isinstance(models, Sequence) and all(isinstance(model, Model | None) for model in models):
        cubes = []
        for step, model in enumerate(models, 1):
            for cube in _cubes_of(model) if model else ():
                cube.var_name = f"step{step}_{cube.var_name}"
                cube.attributes.locals["step"] = np.int32(step)
                cube.attributes.globals["steps"] = np.int32(len(models))
                cubes.append(cube)
    else:
        raise InputError(f"only a cube, a model or a chain's models can be saved, not {type(models).__name__}")
    if not cubes:
        raise InputError("no step of the chain learns anything, so there is no model to save")
    for cube in cubes:
        cube.attributes.globals.update({MODEL_MARK: np.int32(FORMAT_VERSION), "title": "ppframe model"})
    return cubes


def _cubes_of(model: Model) -> Iterator[Cube]:
    fits = model.fits
    for name, array in {_STATUS: fits.status, _PAIRS: fits.pairs, **fits.coefficients}.items():
        pooled = _cube(_POOLED + name, array[..., -1], model, Axes())
        if name == _STATUS:
            pooled.attributes.locals.update(_description(model))
            for placed in model.quantity.level.coords:
                placed.attach(pooled)
        yield pooled
        if fits.points:
            axes = fits.points.axes
            yield _cube(name, array[..., :-1].reshape(*array.shape[:-1], *axes.shape), model, axes)


def _cube(name: str, array: np.ndarray, model: Model, points: Axes) -> Cube:
    cube = Cube(np.ma.masked_invalid(array) if array.dtype.kind == "f" else array, long_name=name, var_name=name)
    if name.endswith(_STATUS):
        cube.attributes.locals.update(flag_attributes())
    stratum = cube.ndim - len(points.shape) - 1
    for field, coord_name in _STRATA.items():
        coord = AuxCoord(getattr(model, field), units="seconds")
        coord.rename(coord_name)
        cube.add_aux_coord(coord, stratum)
    for placed in points.coords:
        placed.attach(cube, stratum + 1)
    # When it saves cubes that share coordinates, Iris mixes up dimensions that have no name.
    for dim, size in enumerate(cube.shape):
        if not cube.coords(dimensions=dim, dim_coords=True):
            along = (
                "fit"
                if dim == stratum
                else f"point_{dim - stratum}"
                if dim > stratum
                else f"{name.removeprefix(_POOLED)}_{dim}"
            )
            cube.add_dim_coord(DimCoord(np.arange(size, dtype=np.int32), long_name=_INDEX + along, units="1"), dim)
    return cube


def _description(model: Model) -> dict[str, str]:
    quantity = model.quantity
    methods = [[method.method, method.coord_names] for method in quantity.cell_methods]
    form: Any = model.form
    return {
        "method": model.method,
        "options": json.dumps(model.options),
        "quantity": quantity.name,
        "quantity_units": str(quantity.units),
        "quantity_limits": json.dumps(quantity.stated_limits),
        "quantity_cell_methods": json.dumps(methods),
        "forecast_form": json.dumps({form.kind: dataclasses.asdict(form)}),
        "extra_units": json.dumps(model.extra_units),
        "training_period": "/".join(model.training_period),
    }


def load_model(path: str | PathLike[str]) -> Any:
    """The `Model` in a file; or for a chain, a tuple with a model or None for each step."""
    with blaming(path):
        file = Path(path).expanduser()
        cubes = read_cubes(file) if is_netcdf(file) else []
        if not cubes or MODEL_MARK not in cubes[0].attributes:
            held = f"it holds {cubes[0].name()}" if cubes else "it is not NetCDF"
            raise InputError(f"it was given as the model, but is not a ppframe model: {held}")
        version = cubes[0].attributes[MODEL_MARK]
        if not isinstance(version, np.integer) or version != FORMAT_VERSION:
            raise InputError(
                f"the model is in format version {version}, and this ppframe reads version {FORMAT_VERSION}"
            )
        try:
            if "steps" not in cubes[0].attributes:
                return _model_of(cubes)
            steps = range(1, int(cubes[0].attributes["steps"]) + 1)
            by_step = ([cube for cube in cubes if cube.attributes["step"] == step] for step in steps)
            return tuple(_model_of(each) if each else None for each in by_step)
        except (LookupError, TypeError, ValueError, RuntimeError, AttributeError) as error:
            raise InputError(f"the model is damaged ({type(error).__name__}: {error})") from None


def _model_of(cubes: list[Cube]) -> Model:
    by_name = {cube.long_name: cube for cube in cubes}
    header, local = by_name[_POOLED + _STATUS], by_name.get(_STATUS)
    points = None
    if local is not None:
        coords = [coord for coord in (*local.coords(), *local.cell_measures()) if 0 not in coord.cube_dims(local)]
        points = Points(Axes.of(local, range(1, local.ndim), [c for c in coords if not c.name().startswith(_INDEX)]))

    def columns(name: str) -> np.ndarray:
        pooled = _values(by_name[_POOLED + name])[..., None]
        if points is None:
            return pooled
        return np.concatenate([_values(by_name[name]).reshape(*pooled.shape[:-1], len(points)), pooled], axis=-1)

    names = [name.removeprefix(_POOLED) for name in by_name if name.startswith(_POOLED)]
    coefficients = {name: columns(name) for name in sorted(names) if name not in (_STATUS, _PAIRS)}
    said = header.attributes
    quantity = Quantity(
        said["quantity"],
        parse_units(said["quantity_units"]),
        cell_methods=tuple(CellMethod(*method) for method in json.loads(said["quantity_cell_methods"])),
        level=Axes.of(header, [], header.coords(dimensions=())),
    )
    ((kind, fields),) = json.loads(said["forecast_form"]).items()
    first, last = said["training_period"].split("/")
    return Model(
        method=said["method"],
        options=dict(json.loads(said["options"])),
        quantity=quantity.limited_to(json.loads(said["quantity_limits"])),
        form=_FORMS[kind](**{name: tuple(each) if isinstance(each, list) else each for name, each in fields.items()}),
        extra_units=dict(json.loads(said["extra_units"])),
        training_period=(first, last),
        fits=Fits(coefficients, columns(_STATUS), columns(_PAIRS), points),
        **{field: np.asarray(header.coord(name).points, np.int64) for field, name in _STRATA.items()},
    )


def _values(cube: Cube) -> np.ndarray:
    return np.ma.filled(cube.data, np.nan) if cube.dtype.kind == "f" else np.asarray(cube.data)
