"""Every column or field of some files, by name."""

from collections import defaultdict
from os import PathLike
from pathlib import Path

from iris.cube import Cube

from ppframe.errors import InputError, error_context
from ppframe.io.loading import Columns, Source, checked, joined
from ppframe.io.opening import Opened, expand, open_all
from ppframe.io.picking import Choice
from ppframe.io.request import Request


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
    A lazy cube for each column of numbers, and for each field and level, as in "air_temperature@850hPa".

    Examples
    --------
    >>> import pandas, ppframe
    >>> rows = pandas.DataFrame({"station": ["A", "B"], "slope": [0.1, 0.4], "distance_to_sea": [3.0, 80.0]})
    >>> sorted(ppframe.load_predictors(rows))
    ['distance_to_sea', 'slope']
    """
    grid = None if grid_file is None else Path(grid_file).expanduser()
    request = Request("extra", Choice(None, (), takes_all=True), columns=checked(columns), run=run, grid_file=grid)
    if not (found := list(expand(sources))):
        raise InputError("no file was given for the predictors")
    by_name: dict[str, list[Opened]] = defaultdict(list)
    for each in open_all(found, request):
        by_name[each.name].append(each)
    return {name: _joined(name, parts, request) for name, parts in by_name.items()}


def _joined(name: str, parts: list[Opened], request: Request) -> Cube:
    with error_context(f"the predictor {name!r}"):
        return parts[0].cube if len(parts) == 1 else joined(parts, request)
