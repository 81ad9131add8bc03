"""EMOS coefficients. IMPROVER stores the roots of those that cannot be negative: c, d and the members' weights."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from iris.coords import AuxCoord, DimCoord
from iris.cube import Cube

from ppframe import InputError, Model
from ppframe.forms import Members
from ppframe_plugins.improver import COEFFICIENT
from ppframe_plugins.improver.layout import TIME_STEP, index, on_points_of, without_labels

log = logging.getLogger("ppframe")

_NAMES = ("alpha", "beta", "gamma", "delta")
_FAMILIES = {"norm": "normal", "truncnorm": "truncated-normal"}
_TITLE = "Ensemble Model Output Statistics coefficients"
# The values of our options that its formula has a place for. Those that only steer the fit may be anything.
_EXPRESSIBLE: dict[str, tuple[Any, ...]] = {
    "distribution": tuple(_FAMILIES.values()),
    "transform": (None,),
    "predictor": ("mean", "members"),
    "dry_share": (False,),
    "scale_link": ("quadratic",),
    "scale_predictor": (None, "members"),
    "extra_scale_predictors": ((), []),
    "harmonics": (0,),
    "regime": (None,),
}


def read(cubes: Sequence[Cube]) -> Model:
    by_name = {cube.name().removeprefix(COEFFICIENT): cube for cube in cubes}
    if len(cubes) != len(_NAMES) or by_name.keys() != set(_NAMES):
        raise InputError(f"IMPROVER's coefficients are {', '.join(_NAMES)}, once each; it has {', '.join(by_name)}")
    quantity, options = str(_shared(cubes, "diagnostic_standard_name")), _distribution(cubes)
    alpha, gamma, delta = (without_labels(by_name[name], ()) for name in ("alpha", "gamma", "delta"))
    coefficients = {"a": alpha, "c": _squared(gamma), "d": _squared(delta)}

    beta, form = by_name["beta"], Members.counted(1)
    predictors = list(map(str, beta.coord("predictor_name").points)) if beta.coords("predictor_name") else [quantity]
    if predictors[0] != quantity or len(set(predictors)) < len(predictors):
        raise InputError(f"its predictors must be {quantity} and then distinct others, not {', '.join(predictors)}")
    if beta.coords("realization"):
        if predictors[1:]:
            raise InputError("it has both members and static fields as predictors, which IMPROVER does not apply")
        numbers = beta.coord("realization").points.astype(int)
        if len(set(numbers)) < len(numbers):
            raise InputError("it has two weights for one member")
        weights, form = _squared(without_labels(beta, ["realization"])), Members(tuple(sorted(numbers.tolist())))
        coefficients["b"], options["predictor"] = weights.copy(weights.data[np.argsort(numbers)]), "members"
    elif predictors[1:]:
        slopes = without_labels(beta, ["predictor_name"])
        coefficients.update(b=slopes[0], b_extra=slopes[1:])
        options["extra_predictors"] = predictors[1:]
    else:
        coefficients["b"] = without_labels(beta, ())
    units = str(by_name["alpha"].units)
    return Model.from_cubes(
        "emos", options, coefficients, quantity=quantity, units=units, form=form, time_step=TIME_STEP
    )


def _shared(cubes: Sequence[Cube], attribute: str) -> Any:
    first, *others = (cube.attributes.get(attribute) for cube in cubes)
    if first is None or not all(np.array_equal(first, other) for other in others):
        raise InputError(f"its four coefficients must have one and the same {attribute}")
    return first


def _distribution(cubes: Sequence[Cube]) -> dict[str, Any]:
    if (family := str(_shared(cubes, "distribution"))) not in _FAMILIES:
        raise InputError(f"its distribution is {family!r}; those of IMPROVER are {' and '.join(_FAMILIES)}")
    limits = np.ravel(_shared(cubes, "shape_parameters")).tolist() if family == "truncnorm" else None
    return {"distribution": _FAMILIES[family], "limits": limits}


def _squared(cube: Cube) -> Cube:
    return cube.copy(cube.data**2)


def write(model: Model, like: Cube | None) -> list[Cube]:
    _check_expressible(model)
    fitted, quantity = model.to_cubes(like), model.quantity
    a, b, c, d = (fitted[name].data for name in "abcd")
    predictors = [quantity.name, *model.options["extra_predictors"]]
    members = _numbers_of_weights(model) if model.options["predictor"] == "members" else None
    if members is not None:
        if a.ndim > 1:
            raise InputError("IMPROVER cannot apply predictor = members cell by cell on a grid; fit it globally")
        b = np.sqrt(b[np.argsort(members)])
    elif predictors[1:]:
        b = np.concatenate([b[None], fitted["b_extra"].data])

    described = zip(_NAMES, (a, b, np.sqrt(c), np.sqrt(d)), (quantity.units, "1") * 2, strict=True)
    cubes = [on_points_of(fitted["a"], values, COEFFICIENT + name, units, _TITLE) for name, values, units in described]
    beta, along = cubes[1], (0,) if predictors[1:] else ()
    (beta.add_dim_coord if along else beta.add_aux_coord)(index(len(predictors), "predictor_index", np.int8), along)
    beta.add_aux_coord(AuxCoord(predictors, long_name="predictor_name", units="no_unit"), along)
    if members is not None:
        beta.add_dim_coord(DimCoord(np.sort(members), "realization", units="1"), 0)
    about: dict[str, Any] = {"diagnostic_standard_name": quantity.name, "distribution": "norm"}
    if model.options["distribution"] == "truncated-normal":
        about.update(distribution="truncnorm", shape_parameters=np.array(quantity.limits, np.float32))
    for cube in cubes:
        cube.attributes.locals.update(about)
    if model.options["distribution"] == "normal" and np.isfinite(quantity.limits).any():
        log.warning("IMPROVER will not keep a normal %s within its limits", quantity.name)
    if like is None and a.ndim == 1:
        log.warning("IMPROVER takes sites by their order; give a forecast, unless its sites are just those trained on")
    return cubes


def _check_expressible(model: Model) -> None:
    options = model.options
    if beyond := [f"{name} = {options[name]}" for name, known in _EXPRESSIBLE.items() if options[name] not in known]:
        raise InputError(f"IMPROVER's coefficients cannot express {', '.join(beyond)}")
    if options["predictor"] == "members" and options["extra_predictors"]:
        raise InputError("IMPROVER's coefficients cannot express predictor = members with extra_predictors")
    if model.form.kind == "distribution":
        raise InputError("the model was trained on a distribution, which IMPROVER cannot take as a forecast")


def _numbers_of_weights(model: Model) -> np.ndarray:
    assert isinstance(model.form, Members)
    return np.array([model.form.numbers[row] for (row,) in model.form.groups("members").values()], np.int32)
