"""From stored numbers to values and gaps, by one set of rules for NetCDF, Zarr and xarray objects."""

import functools
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import netCDF4
import numpy as np

from ppframe.execution.findings import Findings

RANGE = ("valid_range", "valid_min", "valid_max")
PACKING = ("scale_factor", "add_offset", "_Unsigned")
MARKS = ("_FillValue", "missing_value")
#: A range that masks more than this share of the values is probably out of date.
_STALE = 0.1


@dataclass(frozen=True)
class Storage:
    """How one variable's values are stored: their type, their packing, and what marks a gap."""

    stored_type: np.dtype
    attributes: Mapping[str, Any]
    #: Counts the values outside the valid range. None if no range applies.
    findings: Findings | None

    @classmethod
    def of(
        cls, name: str, stored_type: Any, attributes: Mapping[str, Any], *, with_range: bool, file: object = None
    ) -> Self:
        """The variable's name and its file are for a warning."""
        names = (*PACKING, *MARKS, *RANGE) if with_range else (*PACKING, *MARKS)
        stated = {key: attributes[key] for key in names if attributes.get(key) is not None}
        findings = Findings(functools.partial(_warnings, name, file)) if stated.keys() & RANGE else None
        return cls(np.dtype(stored_type).newbyteorder("="), stated, findings)

    @property
    def is_packed(self) -> bool:
        return "scale_factor" in self.attributes or "add_offset" in self.attributes

    @property
    def count_type(self) -> np.dtype:
        """NetCDF-3 has no unsigned types, so an attribute says that a signed one stands for one."""
        is_unsigned = str(self.attributes.get("_Unsigned")).lower() == "true"
        if is_unsigned and self.stored_type.kind == "i":
            return np.dtype(f"u{self.stored_type.itemsize}")
        return self.stored_type

    @property
    def value_type(self) -> np.dtype:
        factors = [self.attributes[name] for name in ("scale_factor", "add_offset") if name in self.attributes]
        if not factors:
            return self.count_type
        return np.result_type(self.count_type, np.float32, *map(_precision, factors))

    def values(self, stored: np.ndarray, block: Hashable = ()) -> np.ma.MaskedArray:
        """Unpack stored numbers, and mask the gaps."""
        counts = np.asarray(stored, self.stored_type).view(self.count_type)
        values = counts.astype(self.value_type, copy=False)
        if self.is_packed:
            with np.errstate(over="ignore"):  # a fill value may overflow
                values = values * self.value_type.type(self._scale) + self.value_type.type(self._offset)
        return self._masked(values, counts, block)

    def masked(self, values: np.ndarray, block: Hashable = ()) -> np.ma.MaskedArray:
        """Mask the remaining gaps in values that xarray has unpacked. It ignores ranges and default fill values."""
        counts = values
        if self.is_packed:
            counts = (values.astype(np.float64) - self._offset) / self._scale
            counts = counts if self.stored_type.kind == "f" else np.rint(counts)
        return self._masked(values, counts, block)

    @property
    def _scale(self) -> float:
        return float(np.squeeze(self.attributes.get("scale_factor", 1)))

    @property
    def _offset(self) -> float:
        return float(np.squeeze(self.attributes.get("add_offset", 0)))

    @property
    def _half_step(self) -> float:
        """The most by which packing moves a value."""
        return 0.0 if self.stored_type.kind == "f" else abs(self._scale) / 2

    def _masked(self, values: np.ndarray, counts: np.ndarray, block: Hashable) -> np.ma.MaskedArray:
        gaps = np.zeros(values.shape, bool)
        for fill in self._fill_values():
            gaps |= self._is_count(counts, fill)
        for code in _numbers(self.attributes.get("missing_value", ())):
            gaps |= self._is_count(counts, code)
            if self.is_packed and self._half_step and not self._has_integer("missing_value"):
                gaps |= np.abs(values - code) < self._half_step
        if self.findings is not None:
            outside, limits = self._outside_range(values, counts)
            present = ~gaps & ~np.isnan(values)
            self.findings.note((repr(block),), (int((outside & present).sum()), int(present.sum()), limits))
            gaps |= outside
        # NumPy's own fill value is too large for small integers, which could then not be sent within a cluster.
        fill_value = None if values.dtype.kind == "f" else 0
        return np.ma.masked_array(values, gaps if gaps.any() else np.ma.nomask, fill_value=fill_value)

    def _fill_values(self) -> list[Any]:
        """NetCDF's default stands in what was never written, unless it is plainly among the counts in use."""
        if "_FillValue" in self.attributes:
            return [self.attributes["_FillValue"]]
        has_range = self.findings is not None
        is_byte_in_full_use = self.stored_type.itemsize == 1 and (has_range or self._has_255_steps)
        default = netCDF4.default_fillvals.get(self.stored_type.str[1:])
        if default is None or is_byte_in_full_use or self.count_type != self.stored_type:
            return []
        return [default]

    @property
    def _has_255_steps(self) -> bool:
        """Whether the packing divides a round span into 255 steps, as a scale of 1/255 or 100/255 does."""
        return _is_round(255 * self._scale) and not _is_round(self._scale)

    def _is_count(self, counts: np.ndarray, code: Any) -> np.ndarray:
        if np.isnan(code):
            return np.isnan(counts)
        if self.stored_type.kind != "f":
            return counts == self._as_count(code)
        # The code may have been written in another precision than the values.
        slack = 1e-6 * abs(float(code)) if np.isfinite(code) else 0.0
        with np.errstate(over="ignore"):
            return (counts >= float(code) - slack) & (counts <= float(code) + slack)

    def _as_count(self, number: Any) -> Any:
        """The attributes of an unsigned variable are written as signed numbers too."""
        is_wrapped = self.count_type != self.stored_type and number < 0
        return float(number) + 2 ** (8 * self.stored_type.itemsize) if is_wrapped else number

    def _has_integer(self, name: str) -> bool:
        return np.asarray(self.attributes[name]).dtype.kind in "iu"

    def _outside_range(self, values: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, str]:
        """Which values are outside the valid range, and that range in words."""
        apart = [self.attributes.get("valid_min", -np.inf), self.attributes.get("valid_max", np.inf)]
        ends = _numbers(self.attributes.get("valid_range", apart))
        lowest, highest = ends if len(ends) == 2 else (-np.inf, np.inf)
        limits = f"{lowest:.5g} to {highest:.5g}"
        # CF has the range in packed counts, but one that is not in whole numbers is meant for the unpacked values.
        if self.stored_type.kind != "f" and all(map(self._has_integer, self.attributes.keys() & RANGE)):
            return (counts < lowest) | (counts > self._as_count(highest)), limits
        lowest -= 1e-6 * abs(lowest) + self._half_step
        highest += 1e-6 * abs(highest) + self._half_step
        return (values < lowest) | (values > highest), limits


def heeds_range(columns: Mapping[str, str]) -> bool:
    return "valid_range" not in columns.get("ignore", "")


def _is_round(number: float) -> bool:
    """Whether it has at most three significant digits, to the precision of a float32."""
    rounded = float(f"{number:.3g}")
    return abs(number - rounded) <= 1e-6 * abs(number)


def _precision(factor: Any) -> np.dtype:
    """Zarr's attributes have no type, so a number that a float32 holds exactly is taken to have been one."""
    if type(factor) in (int, float) and float(np.float32(factor)) == factor:
        return np.dtype(np.float32)
    return np.dtype(np.float32 if np.asarray(factor).dtype == np.float32 else np.float64)


def _numbers(stated: Any) -> np.ndarray:
    """They may be written as text."""
    try:
        return np.array(stated.replace(",", " ").split() if isinstance(stated, str) else stated, float).ravel()
    except ValueError:
        return np.empty(0)


def _warnings(name: str, file: object, notes: list[Any]) -> Iterator[str]:
    outside = sum(note[0] for note in notes)
    present = sum(note[1] for note in notes)
    if outside > _STALE * present:
        source = f"{file}: " if file else ""
        yield (
            f"{source}{outside:,} of {present:,} values of {name} are outside its valid_range, {notes[0][2]}, and "
            "count as missing; if that range is from before a change of units, say --column ignore=valid_range"
        )
