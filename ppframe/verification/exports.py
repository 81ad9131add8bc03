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

ENDINGS = (".csv", ".json", ".nc")
REPORT_ENDINGS = (".html", ".htm")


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
    if not others:
        return json.dumps(records[first])
    if others == [result.reference]:
        return json.dumps({**records[first], "reference": records[others[0]]})
    return json.dumps({"forecasts": records})


def record_of(result: Summary, who: str) -> dict[str, Any]:
    """One forecast's figures, as JSON can hold them."""
    record = {name: _plain(value) for name, value in result.overall[who].items()}
    record["cases"] = result.cases
    if result.by:
        columns = {result.by: result.groups}
        for name, values in result.by_group[who].items():
            columns[name] = _plain(values.tolist())
        columns["cases"] = result.cases_by_group.tolist()
        rows = zip(*columns.values(), strict=True)
        record[f"by_{result.by}"] = [dict(zip(columns, row, strict=True)) for row in rows]
    return record


def _plain(value: Any) -> Any:
    """JSON has neither NaN nor infinity."""
    if isinstance(value, list):
        return list(map(_plain, value))
    if math.isnan(value):
        return None
    return str(value) if math.isinf(value) else value


def as_frame(result: Summary) -> "DataFrame":
    """A row for each forecast, group and bin. Each forecast's last group is "all"."""
    import pandas as pd  # slow to import

    keys = _group_columns(result)
    frames = []
    for who in result.overall:
        columns = _with_a_row_for_each_bin(keys | _figure_columns(result, who))
        frames.append(pd.DataFrame({"forecast": who, **columns}))
    frame = pd.concat(frames, ignore_index=True)
    labels = [name for name in ("forecast", *keys, "bin") if name in frame]
    figures = frame.columns.drop([*labels, "cases"])
    return frame[[*labels, *figures, "cases"]]


def _group_columns(result: Summary) -> dict[str, np.ndarray]:
    """The groups' labels, and for the cells of a grid their coordinates."""
    if not result.by:
        return {}
    columns = {result.by: np.array([*result.groups, "all"], object)}
    if _is_by_cell(result):
        axes = result.subject.points.axes
        for placed in filter(None, map(axes.find, HORIZONTAL)):
            positions = spread(placed.coord.points, placed.dims, axes.shape)
            columns[placed.coord.name()] = np.append(positions, np.nan)
    return columns


def _figure_columns(result: Summary, who: str) -> dict[str, np.ndarray]:
    columns = {}
    for name, overall in result.overall[who].items():
        columns[name] = np.concatenate([result.by_group[who][name], [overall]])
    columns["cases"] = np.append(result.cases_by_group, result.cases)
    return columns


def _with_a_row_for_each_bin(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Figures that have bins are flattened, and the others repeated."""
    bins = max((values[0].size for values in columns.values() if values.ndim > 1), default=0)
    if not bins:
        return columns
    flat = {}
    for name, values in columns.items():
        flat[name] = values.ravel() if values.ndim > 1 else np.repeat(values, bins)
    groups = len(columns["cases"])
    flat["bin"] = np.tile(np.arange(1, bins + 1), groups)
    return flat


def as_cubes(result: Summary) -> CubeList:
    """The figures of each group if there are groups, and the overall ones if not."""
    axes, order = _group_axes(result)

    def cube_of(name: str, values: np.ndarray, units: Unit, first_group_dim: int) -> Cube:
        cube = Cube(values, long_name=name.replace("-", "_"), units=units)
        cube.attributes.update(scorer=f"{result.scorer.name}({result.scorer.changes})")
        cube.attributes.update(quantity=result.subject.quantity.name)
        for placed in axes.coords:
            placed.attach(cube, first_group_dim)
        return cube

    cubes = CubeList()
    for name, by_forecast in _by_figure(result).items():
        values = _stacked([each[order] for each in by_forecast.values()])
        bins = values.shape[2:]
        values = values.reshape(len(by_forecast), *axes.shape, *bins)
        cube = cube_of(name, np.ma.masked_array(values, np.isnan(values)), units_of_figure(result, name), 1)
        cube.add_aux_coord(AuxCoord(list(by_forecast), long_name="forecast"), 0)
        if bins:
            cube.add_dim_coord(DimCoord(np.arange(1, bins[0] + 1), long_name="bin"), cube.ndim - 1)
        cubes.append(cube)
    cases = result.cases_by_group[order] if result.by else np.array(result.cases)
    cubes.append(cube_of("cases", cases.reshape(axes.shape), Unit("1"), 0))
    return cubes


def _by_figure(result: Summary) -> dict[str, dict[str, np.ndarray]]:
    """The values by figure and then by forecast, with the groups first. Without groups, all cases are the only one."""
    by_figure: dict[str, dict[str, np.ndarray]] = {}
    by_forecast = result.by_group if result.by else result.overall
    for who, figures in by_forecast.items():
        for name, values in figures.items():
            by_figure.setdefault(name, {})[who] = values if result.by else np.array([values])
    return by_figure


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    """Padded with NaN, as ensembles of different sizes have different numbers of bins."""
    largest_shape = max(each.shape for each in arrays)
    stacked = np.full((len(arrays), *largest_shape), np.nan)
    for row, values in zip(stacked, arrays, strict=True):
        filled_part = tuple(slice(length) for length in values.shape)
        row[filled_part] = values
    return stacked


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
