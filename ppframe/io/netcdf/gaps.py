"""Gaps that a variable marks by `valid_range` or `missing_value`. The library takes those only in the stored type."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import netCDF4
import numpy as np
from iris.cube import Cube

from ppframe.execution.blocks import unique_name
from ppframe.execution.findings import Findings
from ppframe.io.netcdf.lock import opened

_RANGE = ("valid_range", "valid_min", "valid_max")
#: Fewer values outside the range than this share are what it is there for.
_STALE = 0.1


def needs_care(variable: netCDF4.Variable) -> bool:
    stated = variable.ncattrs()
    if not (isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "iuf" and variable.ndim):
        return False
    is_odd = "missing_value" in stated and np.asarray(variable.missing_value).dtype != variable.dtype
    return is_odd or any(name in stated for name in _RANGE)


def with_gaps_read(cube: Cube, path: Path, attributes: Mapping[str, Any], *, with_range: bool) -> None:
    """The range is dropped once it is applied, for it would not hold for values that are unpacked or converted."""
    attributes = {name: value for name, value in attributes.items() if with_range or name not in _RANGE}
    findings = Findings(functools.partial(_warnings, path, cube.var_name))
    variable = _Variable(path.resolve(), cube.var_name, cube.shape, cube.dtype, attributes, findings)
    meta = np.ma.empty((0,) * cube.ndim, cube.dtype)
    cube.data = da.from_array(
        variable, cube.lazy_data().chunks, name=unique_name("read"), asarray=False, fancy=False, meta=meta
    )
    for name in _RANGE:
        cube.attributes.pop(name, None)


@dataclass(frozen=True)
class _Variable:
    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    attributes: Mapping[str, Any]
    findings: Findings

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        with opened(self.path) as dataset:
            dataset.set_auto_maskandscale(False)
            stored = np.asarray(dataset[self.name][key])
        said, kind = self.attributes, stored.dtype
        fill = said.get("_FillValue", netCDF4.default_fillvals[kind.str[1:]] if kind.itemsize > 1 else np.nan)
        missing = stored == fill
        if kind.kind == "i" and str(said.get("_Unsigned")).lower() == "true":
            stored = stored.view(kind.str.replace("i", "u"))
        step = abs(float(said.get("scale_factor", 1)))
        values = (stored * said.get("scale_factor", 1) + said.get("add_offset", 0)).astype(self.dtype)

        for code in _numbers(said.get("missing_value", ())):
            missing |= np.isclose(stored, code, rtol=1e-6 * (kind.kind == "f"), atol=0)
            if kind.kind != "f" and "scale_factor" in said:
                missing |= np.abs(values - code) < step / 2

        ends = said.get("valid_range", [said.get("valid_min", -np.inf), said.get("valid_max", np.inf)])
        ends = _numbers(ends) if np.size(ends) == 2 or isinstance(ends, str) else np.empty(0)
        lowest, highest = ends if len(ends) == 2 else (-np.inf, np.inf)
        # CF has the range in packed counts, but one that is not in whole numbers is meant for the unpacked values.
        in_counts = kind.kind != "f" and all(np.asarray(said[n]).dtype.kind in "iu" for n in _RANGE if n in said)
        if in_counts and stored.dtype != kind and highest < 0:
            highest += 2 ** (8 * kind.itemsize)
        judged = stored if in_counts else values
        slack = 0 if in_counts else 1e-6 * np.abs([lowest, highest]) + step / 2 * (kind.kind != "f")
        lowest, highest = np.array([lowest, highest]) + slack * np.array([-1, 1])
        outside = ((judged < lowest) | (judged > highest)) & ~missing
        self.findings.note((repr(key),), (int(outside.sum()), int((~missing).sum()), f"{lowest:.5g} to {highest:.5g}"))
        return np.ma.masked_array(values, missing | outside)


def _numbers(stated: Any) -> np.ndarray:
    """They may be written as text."""
    try:
        return np.array(stated.replace(",", " ").split() if isinstance(stated, str) else stated, float).ravel()
    except ValueError:
        return np.empty(0)


def _warnings(path: Path, name: str, notes: list[Any]) -> Iterator[str]:
    outside, values = (sum(note[part] for note in notes) for part in (0, 1))
    if outside > _STALE * values:
        yield (
            f"{path}: {outside:,} of {values:,} values of {name} are outside its valid_range, {notes[0][2]}, and count "
            "as missing; if that range is from before a change of units, say --column ignore=valid_range"
        )
