"""A verification as JSON, as a table or as cubes."""

import json
import math
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord, DimCoord
from iris.cube import Cube, CubeList

from ppframe.cubes.axes import Axes, Placed, as_dimension, spread
from ppframe.cubes.points import HORIZONTAL
from ppframe.engine.scoring import units_of
from ppframe.errors import InputError, error_context
from ppframe.io.atomic import check_writable, replacing
from ppframe.io.netcdf.cubes import write_cubes
from ppframe.io.tables.columns import escaped
from ppframe.verification.figures import DIFFERENCE, HIGH, LOW, SKILL, TESTS
from ppframe.verification.groups import groups_of
from ppframe.verification.summary import Summary

if TYPE_CHECKING:
    from pandas import DataFrame

ENDINGS, REPORT_ENDINGS = (".csv", ".json", ".nc"), (".html", ".htm")


def check_ending(path: str | PathLike[str], endings: tuple[str, ...], what: str) -> Path:
    """The path, if a file of this kind can be written there."""
    target = Path(path).expanduser()
    with error_context(path):
        check_writable(target)
        if target.suffix.lower() not in endings:
            raise InputError(f"the name of a {what} must end in {' or '.join(endings)}")
    return target


def save(result: Summary, path: str | PathLike[str]) -> None:
    target = check_ending(path, ENDINGS, "summary")
    with error_context(path), replacing(target) as draft:
        match target.suffix.lower():
            case ".nc":
                write_cubes(as_cubes(result), draft)
            case ".json":
                draft.write_text(as_json(result))
            case _:
                table = as_frame(result).map(lambda cell: escaped(cell) if isinstance(cell, str) else cell)
                table.to_csv(draft, index=False, compression=None)


def as_json(result: Summary) -> str:
    """One forecast's figures stand at the top, with its reference's below them. Several go by name."""
    records = {who: record_of(result, who) for who in result.overall}
    first, *others = records
    if others in ([], [result.reference]):
        return json.dumps(records[first] | ({"reference": records[others[0]]} if others else {}))
    return json.dumps({"forecasts": records})


def record_of(result: Summary, who: str) -> dict[str, Any]:
    record = {name: _plain(value) for name, value in result.overall[who].items()} | {"cases": result.cases}
    if result.by:
        columns = {result.by: result.groups} | {name: _plain(a.tolist()) for name, a in result.by_group[who].items()}
        columns["cases"] = result.cases_by_group.tolist()
        rows = zip(*columns.values(), strict=True)
        record[f"by_{result.by}"] = [dict(zip(columns, row, strict=True)) for row in rows]
    return record


def _plain(value: Any) -> Any:
    """JSON has neither NaN nor infinity."""
    if isinstance(value, list):
        return list(map(_plain, value))
    return None if math.isnan(value) else str(value) if math.isinf(value) else value


def as_frame(result: Summary) -> "DataFrame":
    import pandas as pd  # slow to import

    keys: dict[str, Any] = {result.by: np.array([*result.groups, "all"], object)} if result.by else {}
    if _is_by_cell(result):
        axes = result.subject.points.axes
        for placed in filter(None, map(axes.find, HORIZONTAL)):
            keys[placed.coord.name()] = np.append(spread(placed.coord.points, placed.dims, axes.shape), np.nan)
    frames = []
    for who, overall in result.overall.items():
        columns = {name: np.concatenate([result.by_group[who][name], [value]]) for name, value in overall.items()}
        columns = keys | columns | {"cases": np.append(result.cases_by_group, result.cases)}
        bins = max(values[0].size if values.ndim > 1 else 0 for values in columns.values())
        if bins:
            columns = {name: a.ravel() if a.ndim > 1 else np.repeat(a, bins) for name, a in columns.items()}
            columns["bin"] = np.tile(np.arange(1, bins + 1), len(result.groups) + 1)
        frames.append(pd.DataFrame({"forecast": who, **columns}))
    frame = pd.concat(frames, ignore_index=True)
    first = [name for name in ("forecast", *keys, "bin") if name in frame]
    return frame[[*first, *frame.columns.drop([*first, "cases"]), "cases"]]


def as_cubes(result: Summary) -> CubeList:
    """The figures of each group if there are groups, and the overall ones if not."""
    axes, order = _group_axes(result)
    figures = result.by_group
    if not result.by:
        figures = {
            who: {name: np.array([value]) for name, value in each.items()} for who, each in result.overall.items()
        }

    def cube_of(name: str, values: np.ndarray, units: Unit, first: int) -> Cube:
        cube = Cube(values, long_name=name.replace("-", "_"), units=units)
        cube.attributes.update(scorer=f"{result.scorer.name}({result.scorer.changes})")
        cube.attributes.update(quantity=result.subject.quantity.name)
        for placed in axes.coords:
            placed.attach(cube, first)
        return cube

    cubes = CubeList()
    for name in {name: None for each in figures.values() for name in each}:
        given = {who: each[name][order] for who, each in figures.items() if name in each}
        # Ensembles of different sizes have different numbers of bins.
        bins = max(values.shape[1:] for values in given.values())
        values = np.full((len(given), len(order), *bins), np.nan)
        for row, each in zip(values, given.values(), strict=True):
            row[tuple(map(slice, each.shape))] = each
        values = values.reshape(len(given), *axes.shape, *bins)
        cube = cube_of(name, np.ma.masked_array(values, np.isnan(values)), units_of_figure(result, name), 1)
        cube.add_aux_coord(AuxCoord(list(given), long_name="forecast"), 0)
        if bins:
            cube.add_dim_coord(DimCoord(np.arange(1, bins[0] + 1), long_name="bin"), cube.ndim - 1)
        cubes.append(cube)
    cases = result.cases_by_group[order] if result.by else np.array(result.cases)
    cubes.append(cube_of("cases", cases.reshape(axes.shape), Unit("1"), 0))
    return cubes


def units_of_figure(result: Summary, name: str) -> Unit:
    name = name.removesuffix(LOW).removesuffix(HIGH)
    if name in (SKILL, *TESTS):
        return Unit("1")
    return units_of(result.scorer, result.figure if name == DIFFERENCE else name, result.subject.quantity)


def _is_by_cell(result: Summary) -> bool:
    return result.by == "point" and isinstance(result.groups[0], int)


def _group_axes(result: Summary) -> tuple[Axes, np.ndarray]:
    """The dimensions that the groups lie on, and the group at each place on them."""
    if not result.by:
        return Axes(), np.zeros(1, int)
    if result.by in ("site", "point"):
        return result.subject.points.axes, groups_of(result.subject, result.by).of_case[0]
    if result.by == "lead":
        placed = as_dimension(AuxCoord(result.groups, "forecast_period", units="hours"), 0)
    else:
        placed = Placed(AuxCoord(result.groups, long_name=result.by), (0,))
    return Axes((len(result.groups),), (placed,)), np.arange(len(result.groups))
