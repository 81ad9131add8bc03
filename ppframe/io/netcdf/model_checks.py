"""What a model file may ask of its reader. A small file can declare anything, so it is checked first."""

import json
import math
import os
from dataclasses import astuple
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from ppframe.cubes.reading import MODEL_MARK
from ppframe.errors import InputError
from ppframe.execution.cluster import can_keep_on_workers
from ppframe.execution.labels import tally
from ppframe.io.netcdf.lock import opened
from ppframe.models.model import Model
from ppframe.status import Status

MOST_STEPS = 1_000
#: Iris takes some milliseconds for each. Another program may store each point as a variable of its own.
MOST_VARIABLES, MOST_FOREIGN_VARIABLES = 2_000, 20_000
DEEPEST_JSON = 20
#: The variable that holds a reorderer's past.
PAST = "past"
# Deflate packs at most 1,032 bytes into one, so a file that declares more does not hold it.
_BEST_COMPRESSION, _ALWAYS_ALLOWED = 1_100, 2**26
_BYTES_OF_A_STRING = 64


def check_size(path: Path) -> None:
    try:
        with opened(path) as dataset:
            is_own = MODEL_MARK in dataset.ncattrs()
            most = MOST_VARIABLES if is_own else MOST_FOREIGN_VARIABLES
            if len(dataset.variables) > most:
                raise InputError(f"the model has {len(dataset.variables)} variables; the limit is {most}")
            sizes = {name: _bytes_in(variable) for name, variable in dataset.variables.items()}
    except OSError as error:
        raise InputError(f"the NetCDF file is cut short or damaged ({error.strerror or error})") from None
    if (declared := sum(sizes.values())) > max(_ALWAYS_ALLOWED, _BEST_COMPRESSION * (size := path.stat().st_size)):
        raise InputError(f"the model is damaged: it declares {declared} bytes, more than a file of {size} can hold")
    # A reorderer's past can go to a scratch file, and a cluster keeps the rest on its workers.
    if is_own and can_keep_on_workers():
        return
    held = sum(size for name, size in sizes.items() if not (is_own and name.endswith(f"_{PAST}")))
    if held > _memory() / 2:
        raise InputError(f"the model takes {held / 2**30:.1f} GiB; the limit is half of this machine's memory")


def _bytes_in(variable: netCDF4.Variable) -> int:
    """A chunk is unpacked whole, and an empty dimension does not make the others cheap."""
    chunks = variable.chunking()
    shapes = variable.shape, chunks if isinstance(chunks, list) else ()
    values = max(math.prod(max(int(size), 1) for size in shape) for shape in shapes)
    return values * (np.dtype(variable.dtype).itemsize or _BYTES_OF_A_STRING)


def _memory() -> float:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else math.inf


def parse_json(text: str) -> Any:
    too_deep = InputError(f"the model is damaged: an attribute is nested over {DEEPEST_JSON} deep")
    try:
        level = [parsed := json.loads(text)]
    except RecursionError:
        raise too_deep from None
    for _ in range(DEEPEST_JSON + 1):
        nested = (each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list))
        level = [item for each in nested for item in each]
    if level:
        raise too_deep
    return parsed


def checked_count(value: Any, name: str, most: int) -> int:
    if not isinstance(value, int | np.integer) or not 1 <= value <= most:
        raise InputError(f"the model is damaged: its {name} is {value!s:.20}, and must be from 1 to {most}")
    return int(value)


def check_contents(written: dict[str, list[int]], found: dict[str, list[int]]) -> None:
    """Kernels trust the shapes of their coefficients, so a file that another tool has cut down must not reach them."""
    for name in sorted(written.keys() | found.keys()):
        if name not in found or name not in written:
            raise InputError(
                f"the model is damaged: it has {'lost' if name in written else 'gained'} the variable {name}"
            )
        if found[name] != written[name]:
            raise InputError(
                f"the model is damaged: a fit's {name} had the shape {written[name]}, and has {found[name]}"
            )


def check_sound(model: Model) -> None:
    """Its parts must fit together, as they are used without further checks."""
    fits, rows = model.fits, int(model.rows.max()) + 1
    shape, together = (rows, len(fits.points or ()) + 1), fits.points.together if fits.points else 1
    numbers = [*model.regimes, *model.lags, *(time for each in model.added_up for time in each)]
    levels = astuple(model.form)[0] if model.form.kind != "distribution" else [0]  # type: ignore[call-overload]
    sound = {
        "flags": fits.status.shape == shape
        and fits.status.dtype.kind == "i"
        and np.isin(tally(fits.status[:, None], len(Status))[0], list(Status)).all(),
        "counts of pairs": fits.pairs.shape == shape and fits.pairs.dtype.kind == "i",
        "coefficients": all(each.shape[-2:] == shape and each.dtype.kind in "fO" for each in fits.estimates.values()),
        "run hours and leads": model.run_hours.shape == model.leads.shape == model.periods.shape == model.rows.shape
        and model.rows.min() >= 0,
        "vectors": not fits.points or len(fits.points) % checked_count(together, "dimensions", len(fits.points)) == 0,
        "details": all(type(each) is int and abs(each) < 2**63 for each in numbers)
        and all(len(each) == 2 for each in model.added_up),
        "names": all(
            isinstance(each, str) for each in (model.method, model.quantity.name, *model.extra_units.values())
        ),
        "members or levels": len(levels) > 0 and all(isinstance(each, int | float) for each in levels),
    }
    if wrong := [part for part, holds in sound.items() if not holds]:
        raise InputError(f"the model is damaged: its {wrong[0]} do not fit the rest")
