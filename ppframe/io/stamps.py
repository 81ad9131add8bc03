"""Noticing that a file has changed under a lazy cube."""

from pathlib import Path
from typing import Any, NamedTuple, Self

from iris.cube import Cube

from ppframe.errors import InputError


class Stamp(NamedTuple):
    path: Path
    modified: int
    size: int

    @classmethod
    def of(cls, path: Path) -> Self:
        status = path.stat()
        return cls(path.resolve(), status.st_mtime_ns, status.st_size)

    def guarded(self, cube: Cube) -> Cube:
        """The cube, whose data can now be read only while the file is unchanged."""
        lazy = cube.lazy_data()
        cube.data = lazy.map_blocks(self.unless_replaced, meta=lazy)
        return cube

    def unless_replaced(self, block: Any) -> Any:
        """A lazy cube reads by name, and would take another file's numbers for its own."""
        if not self.path.exists() or Stamp.of(self.path) != self:
            raise InputError(f"{self.path} has been replaced since it was loaded; load it again")
        return block
