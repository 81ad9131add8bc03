"""Every column or field of some files, by name."""

from collections import defaultdict
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from iris.cube import Cube

from ppframe.errors import InputError, error_context, listing
from ppframe.io.categories import as_numbers
from ppframe.io.loading import Columns, Source, checked, joined
from ppframe.io.opening import Opened, expand, is_foreign, open_all
from ppframe.io.picking import Choice
from ppframe.io.request import Marks, Request


def load_predictors(
    *sources: Source, columns: Columns = None, run: str | None = None, grid_file: str | PathLike[str] | None = None
) -> dict[str, Cube]:
    """Further fields to learn from, by name, for the keyword `predictors`.

    Parameters
    ----------
    sources
        As for `load`. A name that is in several files is joined over them, as a forecast would be.
    columns, run, grid_file
        As for `load`. A table's observations are never taken for a predictor.

    Returns
    -------
    A lazy cube for each column of numbers, and for each field and level, as in "air_temperature@850hPa". A boolean
    is 0 or 1. Text, or a variable of CF flags, gives a cube of 0 and 1 for each category, as in "sky=clear".

    Examples
    --------
    >>> import pandas, ppframe
    >>> rows = pandas.DataFrame({"station": ["A", "B"], "slope": [0.1, 0.4], "soil": ["clay", "sand"]})
    >>> sorted(ppframe.load_predictors(rows))
    ['slope', 'soil=clay', 'soil=sand']
    """
    grid = None if grid_file is None else Path(grid_file).expanduser()
    request = Request("extra", Choice(None, (), takes_all=True), columns=checked(columns), run=run, grid_file=grid)
    if not (found := list(expand(sources))):
        raise InputError("no file was given for the predictors")
    by_name: dict[str, list[Opened]] = defaultdict(list)
    for each in open_all(found, request):
        by_name[each.name].append(each)
    join = partial(_joined, request=request)
    missing_words = [word for word, meant in Marks.parse(request.columns).words.items() if meant != 0]
    predictors: dict[str, Cube] = {}
    for name, parts in by_name.items():
        with error_context(f"the predictor {name!r}"):
            cubes = as_numbers(name, parts, join, missing_words)
        if repeated := sorted(cubes.keys() & predictors.keys()):
            raise InputError(f"{repeated[0]!r} is both a category and a predictor of its own; rename one")
        predictors |= cubes
    if not predictors:
        raise InputError(f"there is no predictor: {listing(map(repr, by_name))} cannot be read as categories")
    return predictors


def named_predictors(name: str, given: Any) -> dict[str, Any]:
    """What a caller gives under one name: itself if it holds numbers, or else the predictors of its categories."""
    if isinstance(given, Cube):
        return as_numbers(name, [Opened(name, given)], lambda parts: parts[0].cube)
    # Of pandas' and xarray's objects, only a Series and a DataArray have one type.
    is_array = is_foreign(given) and hasattr(type(given), "dtype")
    if not is_array or (given.dtype.kind in "fiu" and "flag_meanings" not in given.attrs):
        return {name: given}
    request = Request("extra", Choice(None, (), takes_all=True))
    return as_numbers(name, open_all([given], request), partial(_joined, request=request))


def _joined(parts: list[Opened], request: Request) -> Cube:
    return parts[0].cube if len(parts) == 1 else joined(parts, request)
