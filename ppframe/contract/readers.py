"""What a package writes to have the files of one service read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ppframe.text import read_text

if TYPE_CHECKING:
    from pathlib import Path

    from iris.cube import Cube


class Reader:
    """The layout of one service's files. A package lists its readers in the hook `ppframe_readers`.

    It overrides `read` for a format of its own, or `adapted` for habits within NetCDF, Zarr and xarray objects. Both
    get the `role` that the file is to play, such as "forecast" or "truth", and the user's entries of `--column`.

    Examples
    --------
    >>> import pathlib, pandas, ppframe
    >>> class Observatory(ppframe.Reader):
    ...     def read(self, path, start, role, columns):
    ...         if start.startswith(b"OBSERVATORY"):
    ...             return pandas.read_csv(path, skiprows=1, names=["time", "station", "observation"])
    >>> _ = (path := pathlib.Path("kew.txt")).write_text("OBSERVATORY\\n2024-01-01,Kew,3.5")
    >>> Observatory().read(path, path.read_bytes(), "truth", {}).to_dict("records")
    [{'time': '2024-01-01', 'station': 'Kew', 'observation': 3.5}]
    """

    def read(self, path: Path, start: bytes, role: str, columns: Mapping[str, str]) -> Any:
        """Read a file, if it is one of this service's.

        Parameters
        ----------
        path, start
            The file, and its first 1,024 bytes, unpacked if it is gzipped.
        role, columns
            What the file is to be read as, and what the user says of it.

        Returns
        -------
        A pandas table in any layout that ppframe reads, an xarray object or a cube; or None for any other file.
        """
        return None

    def adapted(self, fields: list[Cube], role: str, columns: Mapping[str, str]) -> list[Cube]:
        """Put the fields of one file into CF's terms, if they are this service's, without reading their data.

        Parameters
        ----------
        fields
            As Iris has loaded them. They may be changed in place. The global attributes that Iris drops are in
            `file_standard_name`, `file_long_name` and `file_units`.
        role, columns
            What the file is to be read as, and what the user says of it.

        Returns
        -------
        The fields to choose from.
        """
        return fields

    @staticmethod
    def text_of(path: Path) -> str:
        """Read a text file in any usual encoding, gzipped or not, within ppframe's limits on size.

        Parameters
        ----------
        path
            The file.

        Returns
        -------
        Its text.
        """
        return read_text(path)
