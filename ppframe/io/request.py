"""What the user asks of some files and says about them, such as which values mark a gap."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from iris.cube import Cube

from ppframe.contract.readers import Reader
from ppframe.cubes.categories import CODED_TEXTS
from ppframe.cubes.reading import Role
from ppframe.io.picking import Choice
from ppframe.registry import installed


@dataclass(frozen=True)
class Request:
    role: Role
    choice: Choice = field(default_factory=lambda: Choice(None, ()))
    units: str | None = None
    #: The entries of `--column`.
    columns: Mapping[str, str] = field(default_factory=dict)
    #: The run, and ICON's grid file, for files that lack them.
    run: str | None = None
    grid_file: Path | None = None


def readers() -> list[Reader]:
    return [each for _, each in installed().contributions("ppframe_readers")]


class Marks(NamedTuple):
    """Each number or word with what it means: NaN for a gap, and 0 for a trace."""

    numbers: Mapping[float, float] = {}
    words: Mapping[str, float] = {}

    @classmethod
    def parse(cls, columns: Mapping[str, str]) -> Self:
        numbers, words = {}, {}
        for name, meant in (("missing", math.nan), ("trace", 0.0)):
            for mark in filter(None, map(str.strip, str(columns.get(name, "")).split(","))):
                try:
                    numbers[float(mark)] = meant
                except ValueError:
                    words[mark] = meant
        return cls(numbers, words)

    def replaced_in(self, values: np.ndarray) -> np.ndarray:
        """A mark is recognised in whichever precision it was stored."""
        for mark, meant in self.numbers.items():
            with np.errstate(over="ignore"):
                values = np.where(values.astype(np.float32) == np.float32(mark), np.float32(meant), values)
        return values

    def read_in(self, cube: Cube) -> Cube:
        if not self.numbers or CODED_TEXTS in cube.attributes:
            return cube
        data = cube.lazy_data().astype(np.result_type(cube.dtype, np.float32))
        return cube.copy(data.map_blocks(self._in_block, meta=np.ma.empty((0,) * data.ndim, data.dtype)))

    def _in_block(self, block: np.ndarray) -> np.ndarray:
        return np.ma.masked_invalid(self.replaced_in(np.ma.filled(block, np.nan)))
