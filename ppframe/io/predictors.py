"""Every column or field of some files, by name."""

from collections import defaultdict

from iris.cube import Cube

from ppframe.errors import InputError, error_context
from ppframe.io.fields import Field, assemble
from ppframe.io.loading import Columns, Source, expand, field_reader, load_as
from ppframe.io.netcdf.cubes import is_netcdf
from ppframe.io.netcdf.fields import read_every_field
from ppframe.io.picking import Choice, full_choice


def load_predictors(*sources: Source, columns: Columns = None) -> dict[str, Cube]:
    """Further fields to learn from, by name, for the keyword `predictors`.

    Parameters
    ----------
    sources
        Tables, NetCDF, GRIB or PP. A name that is in several files is joined over them, as a forecast would be.
    columns
        As for `load`. A table's observations are never taken for a predictor.

    Returns
    -------
    A lazy cube for each column of numbers, and for each field and level, as in "air_temperature@850hPa".
    """
    cubes: dict[str, list[Cube]] = defaultdict(list)
    fields: list[Field] = []
    for source in expand(sources):
        if isinstance(source, Cube):
            cubes[source.name()].append(source)
            continue
        with error_context(source):
            if not source.is_dir() and is_netcdf(source):
                found = read_every_field(source)
            elif read_fields := field_reader(source):
                fields, found = fields + read_fields(source, Choice(None, (), takes_all=True)), {}
            else:
                from ppframe.io.tables.reading import read_columns  # pandas is slow to import

                found = read_columns(source, columns or {})
        for name, cube in found.items():
            cubes[name].append(cube)
    for label in (labels := list(dict.fromkeys(field.label for field in fields))):
        own = assemble([field for field in fields if field.label == label], "extra")
        cubes[str(full_choice(label, labels))] += [cube for _, cube in own]
    if not cubes:
        raise InputError("no file was given for the predictors")
    return {name: _joined(name, parts) for name, parts in cubes.items()}


def _joined(name: str, parts: list[Cube]) -> Cube:
    with error_context(f"the predictor {name!r}"):
        return parts[0] if len(parts) == 1 else load_as("extra", parts)
