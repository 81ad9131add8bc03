"""Noticing that a file has changed under a lazy cube, or is damaged."""

from collections.abc import Iterator
from contextlib import contextmanager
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

    @contextmanager
    def reading(self, variable: str) -> Iterator[None]:
        """Each codec has its own kind of error for a damaged chunk, and none names the file."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            self.unless_replaced(None)
            # The NetCDF library numbers its own errors below 0.
            if isinstance(error, OSError) and (error.errno or 0) > 0:
                raise InputError(f"{self.path}: {variable} could not be read: {error.strerror}") from None
            cause = "needs a compression filter that is not installed" if "filter" in str(error).lower() else None
            cause = cause or "is cut short or damaged; copy or make the file again"
            raise InputError(f"{self.path}: a chunk of {variable} could not be read: it {cause} ({error})") from None
