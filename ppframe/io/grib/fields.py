"""The fields of a GRIB file of either edition. Only their headers are read until their values are wanted."""

import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from iris.coords import DimCoord

from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.points import Points
from ppframe.cubes.quantity import Quantity
from ppframe.errors import InputError, error_context
from ppframe.io.fields import GRID_ID, Field, pick_fields
from ppframe.io.grib import names as grib_names
from ppframe.io.grib.grids import Scan, points_of
from ppframe.io.grib.keys import Keys, opened
from ppframe.io.grib.messages import Message, messages, whole
from ppframe.io.grib.times import timing
from ppframe.io.picking import Choice, Label, NotHeld
from ppframe.io.stamps import Stamp

_GAP = float(np.finfo(np.float32).max)
# Means, spreads, probabilities and percentiles go by the name of their quantity, and would pass for a member of it.
_PRODUCT_TYPES = ("em", "ep", "cm", "efi", "efic", "sot", "taem", "hcmean", "wem", "emdn", "fp", "pb", "pd", "cpf")
_PRODUCT_KEYS = ("derivedForecast", "probabilityType", "percentileValue", "quantileValue")
# So do errors, differences and increments: by GRIB 2's generating process, and by its template.
_ERROR_PROCESSES, _ERROR_TEMPLATE = (6, 7, 18, 20), 7
_NEGATIVELY_PERTURBED = 2
_WIDTHS = {
    **dict.fromkeys(("bitsPerValue", "referenceForGroupWidths", "numberOfBitsUsedForTheGroupWidths"), 64),
    **{"numberOfBitsForScaledGroupLengths": 64, "numberOfOctetsExtraDescriptors": 8},
}
#: By type of level: its name, its units, and the factor to those.
_LEVELS = {
    "heightAboveGround": ("height", "m", 1),
    "isobaricInhPa": ("air_pressure", "hPa", 1),
    "isobaricInPa": ("air_pressure", "hPa", 0.01),
    "hybrid": ("model_level_number", "1", 1),
}


class Parameter(NamedTuple):
    name: str
    long_name: str
    var_name: str
    short_name: str
    units: str
    level_type: str
    levels: tuple[float, ...]
    centre: str


@dataclass(frozen=True)
class Values:
    """Reads one field, in any process."""

    stamp: Stamp
    spans: tuple[tuple[int, int], ...]

    def message(self) -> bytes:
        return whole(self.stamp.unless_replaced(self.stamp.path), self.spans)

    def __call__(self) -> np.ndarray:
        message = self.message()
        with error_context(self.stamp.path), opened(message) as keys:
            scan = _checked_scan(keys)
            keys.set("missingValue", _GAP)
            values = keys.array("values")
        values[~(np.abs(values) < _GAP)] = np.nan
        return scan.in_rows(values.astype(np.float32))


def read_fields(path: Path, choice: Choice) -> list[Field]:
    stamp, fields, others = Stamp.of(path), [], []
    # The whole file is framed first, so that a cut is what the message names.
    for message in list(messages(path)):
        with opened(message.header, header_only=True) as keys:
            if _is_product(keys):
                continue
            parameter = _parameter(keys)
            if choice.names(label := _label(parameter)):
                fields.append(_field(keys, parameter, message, stamp, str(path)))
            else:
                others.append(label)
    if not fields and not others:
        raise InputError(
            "it holds products of an ensemble, such as its mean or probabilities, or fields of errors, and no members"
        )
    if not fields:
        raise NotHeld(others, choice)
    return pick_fields(fields, choice)


def _is_product(keys: Keys) -> bool:
    types = {keys.text("dataType"), keys.text("marsType")}
    if not types.isdisjoint((*_PRODUCT_TYPES, *grib_names.ABOUT_ERRORS)) or any(key in keys for key in _PRODUCT_KEYS):
        return True
    return keys.whole("edition") == 2 and (
        keys.optional("typeOfGeneratingProcess") in _ERROR_PROCESSES
        or keys.optional("productDefinitionTemplateNumber") == _ERROR_TEMPLATE
    )


def _field(keys: Keys, parameter: Parameter, message: Message, stamp: Stamp, file: str) -> Field:
    member = keys.optional("perturbationNumber")
    member = keys.optional("number") if member is None else member
    start, run, valid, period, step_type = timing(keys, grib_names.extreme_of(parameter.short_name, parameter.units))
    names, details = _label(parameter)
    label = Label(
        names, (*details, *(method.method for method in grib_names.cell_methods(step_type)), *step_type.split(","))
    )
    values = Values(stamp, message.spans)
    describe = functools.partial(_describe, parameter, step_type, values)
    kind, is_negative = (
        (parameter, step_type, message.grid),
        keys.optional("typeOfEnsembleForecast") == _NEGATIVELY_PERTURBED,
    )
    return Field(file, label, kind, describe, values, start, run, valid, period, member, is_negative=is_negative)


def _parameter(keys: Keys) -> Parameter:
    short_name, long_name, var_name, units = map(keys.text, ("shortName", "name", "cfVarName", "units"))
    if short_name in ("unknown", "~"):
        codes = ("discipline", "parameterCategory", "parameterNumber", "table2Version", "indicatorOfParameter")
        numbers = (str(keys.whole(code)) for code in (codes[3:] if keys.whole("edition") == 1 else codes[:3]))
        short_name = long_name = var_name = "_".join(["parameter", *numbers])
    name = _standard_name(short_name, keys.text("cfName"), units) or var_name
    level_type = keys.text("typeOfLevel")
    levels: tuple[float, ...]
    if (height := grib_names.implied_height(short_name)) and level_type != "heightAboveGround":
        level_type, levels = "heightAboveGround", (float(height),)
    elif level_type.endswith("Layer"):
        levels = (keys.real("topLevel"), keys.real("bottomLevel"))
    else:
        levels = (keys.real("level"),) if "level" in keys and level_type != "surface" else ()
    return Parameter(name, long_name, var_name, short_name, units, level_type, levels, keys.text("centre"))


@functools.cache
def _standard_name(short_name: str, cf_name: str, units: str) -> str | None:
    return grib_names.standard_name(short_name, cf_name, grib_names.units_of(units))


def _label(parameter: Parameter) -> Label:
    _, units, factor = _LEVELS.get(parameter.level_type, ("", "1", 1))
    level = "-".join(f"{level * factor:g}" for level in parameter.levels) + units.strip("1")
    names = (parameter.name, parameter.short_name, parameter.var_name, parameter.long_name)
    return Label(names, tuple(filter(None, (level, parameter.level_type, parameter.centre))))


def _describe(parameter: Parameter, step_type: str, values: Values) -> tuple[Quantity, Points]:
    with opened(values.message()) as keys:
        points, name = points_of(keys), parameter.name
        _checked_scan(keys)
        flags = keys.optional("resolutionAndComponentFlags") or 0
        name = grib_names.along_grid(name, keys.text("gridType")) if flags & 8 else name
        grid = {} if points.axes.coords else {GRID_ID: keys.text(GRID_ID)}
    level = Axes()
    if parameter.level_type in _LEVELS or any(parameter.levels):
        level_name, units, factor = _LEVELS.get(parameter.level_type, (f"{parameter.level_type}_level", "unknown", 1))
        coord = DimCoord(np.mean(parameter.levels) * factor, units=units)
        coord.rename(level_name)
        level = Axes(coords=(Placed(coord, ()),))
    # Without a standard name, the long name is what a cube goes by.
    long_name = None if name == parameter.var_name else parameter.long_name
    attributes = {"GRIB_shortName": parameter.short_name, "GRIB_centre": parameter.centre, **grid}
    methods = grib_names.cell_methods(step_type)
    return Quantity(name, grib_names.units_of(parameter.units), long_name, None, methods, attributes, level), points


def _checked_scan(keys: Keys) -> Scan:
    """ecCodes makes room for as many values as a message claims, and aborts on numbers that are too wide."""
    if any((keys.optional(key) or 0) > most for key, most in _WIDTHS.items()):
        raise InputError("a GRIB message is damaged: its values are packed in more than 64 bits")
    scan = Scan.of(keys)
    count = math.prod(scan.shape)
    if keys.size("values") != count or ("codedValues" in keys and keys.size("codedValues") > count):
        raise InputError(f"a GRIB message is damaged: it has {keys.size('values')} values for {count} points")
    if (groups := keys.optional("numberOfGroupsOfDataValues") or 0) > count:
        raise InputError(f"a GRIB message is damaged: it has {groups} groups of values for {count} points")
    return scan
