"""Means over the cells around each cell."""

import functools
from dataclasses import replace

import numpy as np
from iris.cube import Cube

from ppframe.cubes.places import Places
from ppframe.cubes.writing import to_cube
from ppframe.derive.sorted_members import watched_for_sorting
from ppframe.errors import InputError
from ppframe.execution.laziness import map_fields
from ppframe.io.objects import as_either, read


def neighbourhood_means(cube: Cube, size: int) -> Cube:
    """Average each member, or the truth, over the square of cells around each cell.

    Scores of these means show whether members vary from cell to cell as the weather does, which is what a reorderer is
    for (Flowerdew 2014, section 4.5).

    Parameters
    ----------
    cube
        Members or a truth, on a grid.
    size
        The side of the square, an odd number of cells.

    Returns
    -------
    A cube on the same grid. A cell is missing if any in its square is, or if that reaches over the edge.

    Examples
    --------
    >>> import ppframe
    >>> _, truth = ppframe.samples.ensemble(runs=1, points=(5, 6))
    >>> int(ppframe.derive.neighbourhood_means(truth, 3).data[0].count())
    12
    """
    if not isinstance(size, int | np.integer) or size < 1 or size % 2 == 0:
        raise InputError(f"a neighbourhood is an odd number of cells wide, not {size!r}")
    cases = read(as_either(cube), "extra")
    cases.quantity.check_straight("a mean over a neighbourhood")
    if cases.form.kind != "members":
        raise InputError(f"only members have a mean over a neighbourhood, not {cases.form.kind}; reorder them first")
    if not (grid := (places := Places(cases.points)).grid) or size > min(grid):
        raise InputError(f"a neighbourhood needs a grid of at least {size} by {size} cells, and this is {cases.points}")
    cases = watched_for_sorting(cases, "a mean over a neighbourhood")
    values = map_fields(functools.partial(_means, cells=places.as_mapped(), size=size), cases.values)
    quantity = cases.quantity.with_history(f"ppframe neighbourhood: {size} by {size}")
    result = replace(cases, values=values, quantity=quantity, status=None, used=None)
    return to_cube(result, with_form=cases.form.size > 1 or bool(cases.times.lead.any()))


def _means(values: np.ndarray, cells: np.ndarray, size: int) -> np.ndarray:
    result = np.full(values.shape, np.nan, values.dtype)
    edge = size // 2
    rows, columns = cells.shape
    for field in np.ndindex(values.shape[:2]):
        mapped = values[field][cells].astype(np.float64)
        down = sum(mapped[step : rows - 2 * edge + step] for step in range(size))
        total = sum(down[:, step : columns - 2 * edge + step] for step in range(size))  # type: ignore[index]
        result[field][cells[edge : rows - edge, edge : columns - edge]] = total / size**2
    return result
