"""Models as CF NetCDF. The format is described in docs/formats.md."""

import dataclasses
import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from iris.coords import AuxCoord, CellMethod, DimCoord
from iris.cube import Cube, CubeAttrsDict
from iris.exceptions import IrisError
from iris.util import demote_dim_coord_to_aux_coord

from ppframe.cubes.axes import Axes
from ppframe.cubes.block import PREDICTOR
from ppframe.cubes.cases import Cases
from ppframe.cubes.points import Points
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.reading import MODEL_MARK, split
from ppframe.cubes.times import DAY, LEAD, RUN
from ppframe.cubes.units import UNREAD, parse_units
from ppframe.cubes.writing import flag_attributes, to_cube
from ppframe.errors import InputError, error_context
from ppframe.execution.blocks import Array
from ppframe.execution.cluster import can_keep_on_workers, check_reachable, computing_here
from ppframe.execution.laziness import masked_invalid, masking_module
from ppframe.execution.staging import stays_on_workers
from ppframe.forms import Distribution, Members, Percentiles, Probabilities
from ppframe.io.foreign_formats import format_of
from ppframe.io.netcdf.cubes import is_netcdf, read_cubes
from ppframe.io.netcdf.model_checks import (
    MOST_STEPS,
    PAST,
    check_contents,
    check_size,
    check_sound,
    checked_count,
    parse_json,
)
from ppframe.io.netcdf.ragged import packed, unpacked
from ppframe.io.netcdf.responses import description_of, response_from, table_of
from ppframe.io.stamps import Stamp
from ppframe.models.fits import STATUS, TRAINING_RANGE, Fits
from ppframe.models.model import Followed, History, Model, Upgrade
from ppframe.models.predictor_scales import PredictorScale
from ppframe.models.stations import Stations
from ppframe.models.systems import SystemRecord

#: The latest. A model is written in the earliest that can express it.
FORMAT_VERSION = 3
_POOLED, _INDEX, _LISTED, _STATE, _WITHIN = "pooled_", "index_of_", "values_of_", "running_state", "within_chain"
_RECENT_TRUTH, _RECENT_STATES = "recent_truth", "recent_states"
_FOLLOWED = "followed"
_RESPONSE = "response"
_DETAILS = ("regimes", "lags", "added_up", "imported", "time_step", "predictor_scales", "earlier_steps", "upgrades")
_OFFSETS = "offsets_of_systems"
_STATIONS = "stations"
#: The fit for places without observations is stored as if it were this step of this chain.
_UNOBSERVED = (0, 1)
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
    version = max(map(_version_for, models if isinstance(models, Sequence) else [models]))
    for cube in cubes:
        cube.attributes.globals.update({MODEL_MARK: np.int32(version), "title": "ppframe model"})
    return cubes


def _version_for(model: Model | History | None) -> int:
    if not isinstance(model, Model):
        return 1
    inner_versions = [_version_for(each) for chain in model.inner for each in chain]
    if 3 in inner_versions or any(
        each is not None for each in (model.recent_truth, model.recent_states, model.followed, model.response)
    ):
        return 3
    if model.stations is not None:
        return 3
    if model.systems is not None and model.systems.fills:
        return 3
    has_more = model.state is not None or model.inner or model.options.get("pool_leads") == "all"
    has_predictors = any(name.startswith(PREDICTOR) for name in model.extra_units)
    return 2 if has_more or has_predictors or any(a.dtype == object for a in model.fits.coefficients.values()) else 1


def _cubes_of(model: Model) -> list[Cube]:
    check_reachable(model.fits.status)
    model = model.unshared() if _version_for(model) == 1 else model
    fits, cubes, more, types = model.fits, {}, [], {}
    for name, array in sorted(fits.arrays.items()):
        if array.dtype == object:
            array, values, types[name] = packed(array)
            more.append(_named(Cube(values), _LISTED + name))
        cubes[_POOLED + name] = _cube(_POOLED + name, array[..., -1], model, Axes())
        if fits.points:
            axes = fits.points.axes
            cubes[name] = _cube(name, array[..., :-1].reshape(*array.shape[:-1], *axes.shape), model, axes)
    header = cubes[_POOLED + STATUS]
    header.attributes.locals.update(_description(model), contents=json.dumps(_contents(cubes.values())))
    for placed in model.quantity.level.coords:
        placed.attach(header)
    if _version_for(model) == 1:
        return list(cubes.values())

    strata = {field: getattr(model, field).tolist() for field in (*_STRATA, "rows")}
    parts = {"strata": strata, "listed": types, "state": model.state is not None, "chains": list(map(len, model.inner))}
    header.attributes.locals["parts"] = json.dumps(
        parts | {"timed": model.timed, "followed": model.followed is not None}
    )
    if model.state is not None:
        more.append(_cube_of_cases(model.state, _STATE, with_form=True))
    if model.recent_truth is not None:
        more.append(_cube_of_cases(model.recent_truth, _RECENT_TRUTH, with_form=False))
    if model.recent_states is not None:
        more.append(_cube_of_cases(model.recent_states, _RECENT_STATES, with_form=True))
    if model.followed is not None:
        more.append(_named(Cube(_packed_followed(model.followed)), _FOLLOWED))
    if model.systems is not None and model.systems.local_offsets is not None:
        more.append(_cube_of_cases(model.systems.local_offsets, _OFFSETS, with_form=True))
    if model.response is not None:
        header.attributes.locals[_RESPONSE] = json.dumps(description_of(model.response))
        more.append(_named(Cube(masked_invalid(table_of(model.response))), _RESPONSE))
    if model.stations is not None:
        more.append(_cube_of_cases(model.stations.as_cases(), _STATIONS, with_form=False))
        if model.stations.unobserved is not None:
            more += _cubes_within(model.stations.unobserved, *_UNOBSERVED)
    for chain, steps in enumerate(model.inner, 1):
        for step, inner in enumerate(steps, 1):
            more += _cubes_within(inner, chain, step)
    return [*cubes.values(), *more]


def _cubes_within(model: Model, chain: int, step: int) -> list[Cube]:
    """The cubes of a model that another holds."""
    cubes = _cubes_of(model)
    for cube in cubes:
        cube.var_name = f"chain{chain}_{step}_{cube.var_name}"
        cube.attributes.locals[_WITHIN] = f"{chain}.{step} {cube.attributes.get(_WITHIN, '')}".strip()
    return cubes


def _cube_of_cases(cases: Cases, name: str, *, with_form: bool) -> Cube:
    check_reachable(cases.values)
    cube = to_cube(cases, with_form=with_form)
    for coord in cube.dim_coords:
        if coord.name() in (RUN, LEAD):  # so that they get names of their own below
            demote_dim_coord_to_aux_coord(cube, coord)
    cube = _named(cube, name)
    # Under its own name, Iris would take a coordinate for its equal on a dimension of the fits.
    for coord in cube.aux_coords:
        coord.long_name = coord.long_name or (None if coord.standard_name else coord.var_name)
        coord.var_name = re.sub(r"\W", "_", f"{name}_{coord.name()}", flags=re.ASCII)
    return cube


def _packed_followed(followed: Followed) -> np.ndarray:
    """The numbers of times and of corrections; the times; each time's corrections; and the method's memory."""
    return np.concatenate([followed.corrections.shape, followed.times, followed.corrections.ravel(), followed.memory])


def _unpacked_followed(cube: Cube) -> Followed:
    values = np.ma.filled(cube.data, np.nan)
    count, size = map(int, values[:2])
    times, corrections, memory = np.split(values[2:], [count, count + count * size])
    return Followed(memory, times.astype(np.int64), corrections.reshape(count, size))


def _named(cube: Cube, name: str) -> Cube:
    cube.long_name = cube.var_name = name
    _name_dimensions(cube, lambda dim: f"{name}_{dim}")
    return cube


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
        array = masked_invalid(array)
    cube = Cube(array, long_name=name, var_name=name)
    if name.endswith(STATUS):
        cube.attributes.locals.update(flag_attributes())
    stratum = cube.ndim - len(points.shape) - 1
    first = np.unique(model.rows, return_index=True)[1]  # of the run hours and leads that share each fit
    for field, coord_name in _STRATA.items():
        coord = AuxCoord(getattr(model, field)[first], units="seconds")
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
    details = {name: getattr(model, name) for name in _DETAILS} | {"dimensions": together}
    if model.systems is not None:
        details["systems"] = model.systems.as_json()
    if model.stations is not None:
        details["stations"] = model.stations.as_json() | {"has_fit": model.stations.unobserved is not None}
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
        "details": json.dumps(details),
        "training_period": "/".join(model.training_period),
    }


def load_model(path: str | PathLike[str]) -> Any:
    """Load a model, or those of a chain.

    Parameters
    ----------
    path
        A NetCDF file: ppframe's own, or another program's in an installed format.

    Returns
    -------
    The `Model`; for a chain, a model or None for each step.

    Examples
    --------
    >>> import ppframe
    >>> ppframe.save(ppframe.create("bias-correction").fit(*ppframe.samples.ensemble()), "model.nc")
    >>> ppframe.load_model("model.nc")
    <bias-correction model of air_temperature (K), trained from 2024-01-02T00:00:00Z to 2024-02-10T00:00:00Z>
    """
    with error_context(path):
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
    if not isinstance(version, np.integer) or not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"the model is in format version {version}, and this ppframe reads versions up to {FORMAT_VERSION}"
        )
    if "steps" not in cubes[0].attributes:
        return _model_of(cubes)
    steps = range(1, checked_count(cubes[0].attributes["steps"], "steps", MOST_STEPS) + 1)
    by_step: dict[int, list[Cube]] = {step: [] for step in steps}
    for cube in cubes:
        by_step[checked_count(cube.attributes["step"], "step", len(steps))].append(cube)
    return tuple(_model_of(each) if each else None for each in by_step.values())


def _model_of(cubes: list[Cube]) -> Model | History:
    if cubes[0].var_name.endswith(f"_{PAST}") and len(cubes) == 1:
        said = cubes[0].attributes
        return History(said["method"], dict(parse_json(said["options"])), _cases_in(cubes[0]))
    within: dict[str, list[Cube]] = defaultdict(list)
    for cube in cubes:
        place, _, rest = cube.attributes.pop(_WITHIN, "").partition(" ")
        cube.attributes.locals[_WITHIN] = rest
        within[place].append(cube)
    cubes = within[""]
    by_name = {cube.long_name: cube for cube in cubes}
    header, local = by_name[_POOLED + STATUS], by_name.get(STATUS)
    parts = parse_json(header.attributes.get("parts", "{}"))
    listed = {name: by_name.pop(_LISTED + name) for name in parts.get("listed", ())}
    state = _cases_in(by_name.pop(_STATE)) if parts.get("state") else None
    recent_truth = _cases_in(by_name.pop(_RECENT_TRUTH)) if _RECENT_TRUTH in by_name and state else None
    recent_states = _cases_in(by_name.pop(_RECENT_STATES)) if _RECENT_STATES in by_name and state else None
    followed = _unpacked_followed(by_name.pop(_FOLLOWED)) if parts.get("followed") else None
    offsets = _cases_in(by_name.pop(_OFFSETS)) if _OFFSETS in by_name else None
    response = None
    if _RESPONSE in header.attributes:
        table = np.ma.filled(by_name.pop(_RESPONSE).data, np.nan)
        response = response_from(parse_json(header.attributes[_RESPONSE]), table)
    stations = _cases_in(by_name.pop(_STATIONS)) if _STATIONS in by_name else None
    check_contents(parse_json(header.attributes["contents"]), _contents(by_name.values()))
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
    arrays = {name: np.asarray(columns(name)) if listed else columns(name) for name in sorted(names)}
    for name, cube in listed.items():
        arrays[name] = unpacked(arrays[name], np.ma.getdata(cube.data), parts["listed"][name])
    if parts.get("chains"):
        arrays = _with_training_range(arrays)
    fits = Fits.of(arrays, points).kept()
    strata = parts.get("strata") or {field: header.coord(name).points for field, name in _STRATA.items()}
    inner: Any = tuple(
        tuple(_model_of(within[f"{chain}.{step}"]) for step in range(1, steps + 1))
        for chain, steps in enumerate(parts.get("chains", ()), 1)
    )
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
        shared_rows=np.asarray(strata["rows"], np.int64) if "rows" in strata else None,
        state=state,
        recent_truth=recent_truth,
        recent_states=recent_states,
        followed=followed,
        systems=None,
        stations=None,
        response=response,
        predictor_scales={
            name: PredictorScale(tuple(map(float, least)), float(greatest), int(points))
            for name, (least, greatest, points) in details.get("predictor_scales", {}).items()
        },
        earlier_steps=None if details.get("earlier_steps") is None else tuple(map(str, details["earlier_steps"])),
        upgrades=tuple(Upgrade(str(date), str(effect)) for date, effect in details.get("upgrades", ())),
        timed=tuple(parts.get("timed", ())),
        inner=inner,
        **{field: np.asarray(strata[field], np.int64) for field in _STRATA},
    )
    if "stations" in details:
        unobserved: Any = _model_of(within["{}.{}".format(*_UNOBSERVED)]) if details["stations"]["has_fit"] else None
        if stations is None:
            raise InputError(f"the model is damaged: it has lost the variable {_STATIONS}")
        model = dataclasses.replace(model, stations=Stations.from_stored(stations, details["stations"], unobserved))
    if "systems" in details:
        model = dataclasses.replace(model, systems=SystemRecord.from_json(details["systems"], offsets, model.form))
    check_sound(model)
    return model


def _with_training_range(arrays: dict[str, Array]) -> dict[str, Array]:
    """In version 2, only a model that holds chains could have a training range, as two of its coefficients."""
    if TRAINING_RANGE in arrays or "reach" not in arrays or len(arrays["reach"]) != 2:
        return arrays
    errors = arrays.get("departures", np.nan * arrays["reach"])
    return arrays | {TRAINING_RANGE: np.concatenate([arrays["reach"], errors])}


def _cases_in(cube: Cube) -> Cases:
    for coord in [coord for coord in cube.dim_coords if coord.name().startswith(_INDEX)]:
        cube.remove_coord(coord)
    for name in ("history", "Conventions", "title", MODEL_MARK, _WITHIN):  # these describe the file
        cube.attributes.pop(name, None)
    for coord in cube.coords():
        # The prefix is the file's. Earlier releases added it again at each save.
        own_name = re.sub(
            f"^({_STATE}_|{_RECENT_TRUTH}_|{_RECENT_STATES}_|{_STATIONS}_|{_OFFSETS}_)+", "", coord.var_name or ""
        )
        coord.var_name = None if coord.standard_name or coord.long_name else own_name
    return split(cube, "forecast" if cube.coords(LEAD) else "truth").kept()


def _values(cube: Cube) -> Array:
    # A copy is read, or the cube would keep the values too.
    data = cube.lazy_data() if can_keep_on_workers() else cube.copy().data
    masking = masking_module(data)
    return masking.filled(data, np.nan) if cube.dtype.kind == "f" else masking.getdata(data)
