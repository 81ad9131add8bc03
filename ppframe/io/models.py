"""Models as CF NetCDF. The format is described in docs/formats.md."""

import dataclasses
import json
import math
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from iris.coords import AuxCoord, CellMethod, DimCoord
from iris.cube import Cube, CubeAttrsDict
from iris.exceptions import IrisError

from ppframe.cubes.axes import Axes
from ppframe.cubes.points import Points
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.reading import split
from ppframe.cubes.times import DAY, LEAD
from ppframe.cubes.units import UNREAD, parse_units
from ppframe.cubes.writing import flag_attributes, to_cube
from ppframe.errors import InputError, blaming
from ppframe.forms import Distribution, Members, Percentiles, Probabilities
from ppframe.io.foreign_formats import format_of
from ppframe.io.model_checks import MOST_STEPS, PAST, check_contents, check_size, check_sound, checked_count, parse_json
from ppframe.io.netcdf import is_netcdf, read_cubes
from ppframe.io.stamps import Stamp
from ppframe.model import MODEL_MARK, STATUS, Fits, History, Model
from ppframe.numerics.blocks import Array, is_lazy
from ppframe.numerics.cluster import check_reachable, client, computing_here
from ppframe.numerics.holding import stays_on_workers

FORMAT_VERSION = 1
_POOLED, _INDEX = "pooled_", "index_of_"
_DETAILS = ("regimes", "lags", "added_up", "imported", "time_step")
_SIGNS_OF_DAMAGE = (
    LookupError,
    TypeError,
    ValueError,
    ArithmeticError,
    RuntimeError,
    AttributeError,
    OSError,
    IrisError,
)
_STRATA = {"run_hours": "run_time_of_day", "leads": LEAD, "periods": "length_of_period"}
_FORMS: dict[str, Any] = {form.kind: form for form in (Members, Percentiles, Probabilities, Distribution)}


def cubes_of_models(models: Model | Sequence[Model | History | None]) -> list[Cube]:
    if isinstance(models, Model):
        cubes = _cubes_of(models)
    elif isinstance(models, Sequence) and all(isinstance(model, Model | History | None) for model in models):
        cubes = []
        for step, model in enumerate(models, 1):
            for cube in _cubes_of(model) if isinstance(model, Model) else [_cube_of_history(model)] if model else ():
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


def _cubes_of(model: Model) -> list[Cube]:
    fits = model.fits
    check_reachable(fits.status)
    cubes = {}
    for name, array in fits.arrays.items():
        cubes[_POOLED + name] = _cube(_POOLED + name, array[..., -1], model, Axes())
        if fits.points:
            axes = fits.points.axes
            cubes[name] = _cube(name, array[..., :-1].reshape(*array.shape[:-1], *axes.shape), model, axes)
    header = cubes[_POOLED + STATUS]
    header.attributes.locals.update(_description(model), contents=json.dumps(_contents(cubes.values())))
    for placed in model.quantity.level.coords:
        placed.attach(header)
    return list(cubes.values())


def _contents(cubes: Iterable[Cube]) -> dict[str, list[int]]:
    """The shape of each variable for a single fit."""
    return {cube.long_name: list(cube.shape[: cube.coord_dims(LEAD)[0]]) for cube in cubes}


def _cube_of_history(history: History) -> Cube:
    check_reachable(history.past.values)
    cube = to_cube(history.past, with_form=False)
    cube.var_name = PAST
    cube.attributes = CubeAttrsDict(locals={"method": history.method, "options": json.dumps(history.options)})
    _name_dimensions(cube, lambda dim: f"past_{dim}")
    return cube


def _name_dimensions(cube: Cube, name_of: Callable[[int], str]) -> None:
    """When it saves cubes that share coordinates, Iris mixes up dimensions that have no name."""
    for dim, size in enumerate(cube.shape):
        if not cube.coords(dimensions=dim, dim_coords=True):
            cube.add_dim_coord(
                DimCoord(np.arange(size, dtype=np.int32), long_name=_INDEX + name_of(dim), units="1"), dim
            )


def _cube(name: str, array: Array, model: Model, points: Axes) -> Cube:
    if array.dtype.kind == "f":
        array = (da if is_lazy(array) else np).ma.masked_invalid(array)
    cube = Cube(array, long_name=name, var_name=name)
    if name.endswith(STATUS):
        cube.attributes.locals.update(flag_attributes())
    stratum = cube.ndim - len(points.shape) - 1
    for field, coord_name in _STRATA.items():
        coord = AuxCoord(getattr(model, field), units="seconds")
        coord.rename(coord_name)
        cube.add_aux_coord(coord, stratum)
    for placed in points.coords:
        placed.attach(cube, stratum + 1)
    own = name.removeprefix(_POOLED)
    _name_dimensions(
        cube, lambda dim: f"{own}_{dim}" if dim < stratum else f"point_{dim - stratum}" if dim > stratum else "fit"
    )
    return cube


def _description(model: Model) -> dict[str, str]:
    quantity = model.quantity
    methods = [[method.method, method.coord_names] for method in quantity.cell_methods]
    form: Any = model.form
    together = model.fits.points.together if model.fits.points else 1
    return {
        "method": model.method,
        "options": json.dumps(model.options),
        "quantity": quantity.name,
        "quantity_units": str(quantity.units),
        **({"quantity_unread_units": quantity.unread_units} if quantity.unread_units else {}),
        "quantity_limits": json.dumps(quantity.stated_limits),
        "quantity_cell_methods": json.dumps(methods),
        "forecast_form": json.dumps({form.kind: dataclasses.asdict(form)}),
        "extra_units": json.dumps(model.extra_units),
        "details": json.dumps({name: getattr(model, name) for name in _DETAILS} | {"dimensions": together}),
        "training_period": "/".join(model.training_period),
    }


def load_model(path: str | PathLike[str]) -> Any:
    """The `Model` in a file, ppframe's own or in an installed format; for a chain, a model or None for each step."""
    with blaming(path):
        file = Path(path).expanduser()
        if not is_netcdf(file):
            raise InputError("it was given as the model, but is not a ppframe model: it is not NetCDF")
        try:
            check_size(file)
            with computing_here():
                cubes = read_cubes(file)
                is_own = bool(cubes) and MODEL_MARK in cubes[0].attributes
            if is_own and stays_on_workers(sum(math.prod(cube.shape) for cube in cubes)):
                return _models_in([Stamp.of(file).guarded(cube) for cube in cubes])
            with computing_here():
                return _models_in(cubes)
        except InputError:
            raise
        except MemoryError:
            raise InputError("the model does not fit in memory") from None
        except _SIGNS_OF_DAMAGE as error:
            raise InputError(f"the model is damaged ({type(error).__name__}: {str(error)[:200]})") from None


def _models_in(cubes: list[Cube]) -> Any:
    if not cubes or MODEL_MARK not in cubes[0].attributes:
        if foreign := format_of(cubes):
            return foreign.read(cubes)
        held = cubes[0].name() if cubes else "no field"
        raise InputError(f"it was given as the model, but is not a ppframe model: it holds {held}")
    version = cubes[0].attributes[MODEL_MARK]
    if not isinstance(version, np.integer) or version != FORMAT_VERSION:
        raise InputError(f"the model is in format version {version}, and this ppframe reads version {FORMAT_VERSION}")
    if "steps" not in cubes[0].attributes:
        return _model_of(cubes)
    steps = range(1, checked_count(cubes[0].attributes["steps"], "steps", MOST_STEPS) + 1)
    by_step: dict[int, list[Cube]] = {step: [] for step in steps}
    for cube in cubes:
        by_step[checked_count(cube.attributes["step"], "step", len(steps))].append(cube)
    return tuple(_model_of(each) if each else None for each in by_step.values())


def _model_of(cubes: list[Cube]) -> Model | History:
    if cubes[0].var_name.endswith(f"_{PAST}") and len(cubes) == 1:
        (cube,), said = cubes, cubes[0].attributes
        for coord in [coord for coord in cube.dim_coords if coord.name().startswith(_INDEX)]:
            cube.remove_coord(coord)
        past = split(cube, "forecast" if cube.coords(LEAD) else "truth").kept()
        return History(said["method"], dict(parse_json(said["options"])), past)
    by_name = {cube.long_name: cube for cube in cubes}
    header, local = by_name[_POOLED + STATUS], by_name.get(STATUS)
    check_contents(parse_json(header.attributes["contents"]), _contents(cubes))
    points, details = None, parse_json(header.attributes["details"])
    if local is not None:
        coords = [coord for coord in (*local.coords(), *local.cell_measures()) if 0 not in coord.cube_dims(local)]
        points = Points(
            Axes.of(local, range(1, local.ndim), [c for c in coords if not c.name().startswith(_INDEX)]),
            details["dimensions"],
        )

    def columns(name: str) -> Array:
        pooled = _values(by_name[_POOLED + name])[..., None]
        if points is None:
            return pooled
        return np.concatenate([_values(by_name[name]).reshape(*pooled.shape[:-1], len(points)), pooled], axis=-1)

    names = [name.removeprefix(_POOLED) for name in by_name if name.startswith(_POOLED)]
    fits = Fits.of({name: columns(name) for name in sorted(names)}, points).kept()
    said = header.attributes
    quantity = Quantity(
        said["quantity"],
        parse_units(said["quantity_units"]),
        cell_methods=tuple(CellMethod(*method) for method in parse_json(said["quantity_cell_methods"])),
        attributes={UNREAD: str(said["quantity_unread_units"])} if "quantity_unread_units" in said else {},
        level=Axes.of(header, [], header.coords(dimensions=())),
    )
    ((kind, fields),) = parse_json(said["forecast_form"]).items()
    first, last = said["training_period"].split("/")
    model = Model(
        method=said["method"],
        options=dict(parse_json(said["options"])),
        quantity=quantity.limited_to(parse_json(said["quantity_limits"])),
        form=_FORMS[kind](**{name: tuple(each) if isinstance(each, list) else each for name, each in fields.items()}),
        extra_units=dict(parse_json(said["extra_units"])),
        training_period=(first, last),
        regimes=tuple(details["regimes"]),
        lags=tuple(details["lags"]),
        added_up=tuple(map(tuple, details["added_up"])),
        imported=details["imported"] is True,
        time_step=checked_count(details["time_step"], "time_step", DAY),
        fits=fits,
        **{field: np.asarray(header.coord(name).points, np.int64) for field, name in _STRATA.items()},
    )
    check_sound(model)
    return model


def _values(cube: Cube) -> Array:
    module, data = (da, cube.lazy_data()) if client() else (np, cube.data)
    return module.ma.filled(data, np.nan) if cube.dtype.kind == "f" else module.ma.getdata(data)
