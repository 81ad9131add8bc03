"""Noticing that a file has changed under a lazy cube, or is damaged."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

from iris.cube import Cube

from ppframe.errors import InputError


class Stamp(NamedTuple):
    """A file with its time and size when it was opened, by which a later change is noticed."""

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
        """The block, if the file is unchanged. A lazy cube opens it by name, and would silently read a new one."""
        if not self.path.exists() or Stamp.of(self.path) != self:
            raise InputError(f"{self.path} has been replaced since it was loaded; load it again")
        return block

    @contextmanager
    def reading(self, variable: str) -> Iterator[None]:
        """Turn any error in reading a chunk into one that names the file. Each codec raises its own kind."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            self.unless_replaced(None)
            # The NetCDF library numbers its own errors below 0.
            if isinstance(error, OSError) and (error.errno or 0) > 0:
                raise InputError(f"{self.path}: {variable} could not be read: {error.strerror}") from None
            if "filter" in str(error).lower():
                cause = "needs a compression filter that is not installed"
            else:
                cause = "is cut short or damaged; copy or make the file again"
            raise InputError(f"{self.path}: a chunk of {variable} could not be read: it {cause} ({error})") from None
