"""Files that hold other files. ZIP is unpacked, within limits; any other kind is refused as what it is."""

import atexit
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

import dask

from ppframe.errors import InputError
from ppframe.text import ALWAYS_UNPACKED, LARGEST, TIGHTEST_PACKING

MOST_MEMBERS = 100_000
_ZIP, _OLD_OFFICE = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"
_UNPACK, _EXPORT = "unpack it first", "save its table as CSV or Parquet"
#: By how a file starts: what it is, and what to do.
_OTHERS = {
    rb"BZh[1-9]1AY": ("packed by bzip2", _UNPACK),
    rb"\xfd7zXZ": ("packed by xz", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("packed by Zstandard", _UNPACK),
    rb"\x1f\x9d": ("packed by compress", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb".{257}ustar": ("a tar archive", _UNPACK),
    rb"PK\x03\x04": ("a ZIP file within another container", _UNPACK),
    rb"SQLite format 3\0": ("an SQLite database in no layout that is known", _EXPORT),
    rb"ARROW1|FEA1": ("an Arrow or Feather file", _EXPORT),
    rb"\x80[\x02-\x05]": ("a Python pickle, which could run any code", _EXPORT),
    rb"\x93NUMPY": ("a NumPy array, which has no coordinates", "save it as NetCDF"),
    rb"RDX[23]\n|X\n\0\0\0[\x02\x03]": ("a data file of R", _EXPORT),
    rb"MATLAB \d": ("a data file of MATLAB", _EXPORT),
    rb"\x0e\x03\x13\x01": ("HDF4", "convert it to NetCDF"),
    rb"II\*\0|MM\0\*": ("a TIFF image", "convert it to NetCDF"),
    rb".{0,64}?BUFR...[\x02-\x04]": ("BUFR", _EXPORT),
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"\s*(?i:<!doctype html|<html)": ("a web page", "the download may have failed"),
    rb"\s*<\?xml": ("XML", _EXPORT),
    rb'\s*(\[\s*)?\{\s*"': ("JSON", _EXPORT),
}
_ONLY_PLAIN = {rb"CDF[\x01\x02\x05]|\x89HDF": "NetCDF", rb"GRIB": "GRIB", rb"PAR1": "Parquet"}


def is_workbook(path: Path) -> bool:
    if not (start := start_of(path)).startswith(_ZIP):
        return start.startswith(_OLD_OFFICE)
    with checked_members(path) as (_, members):
        return any(each.filename.startswith("xl/workbook.") or each.filename == "content.xml" for each in members)


def is_zip(path: Path) -> bool:
    return start_of(path).startswith(_ZIP) and not is_workbook(path)


def start_of(path: Path) -> bytes:
    """Enough to show its format. A pipe can be read only once, so it is left alone."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(1024)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def unpacked_start_of(path: Path) -> bytes:
    if (start := start_of(path)).startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            return zlib.decompressobj(zlib.MAX_WBITS + 16).decompress(start, len(start) + 1024)[:1024]
    return start


def check_not_other(path: Path) -> None:
    """For a file that could not be read as a table."""
    if is_workbook(path):
        return
    start = unpacked_start_of(path)
    packed = ", in gzip" * (start != start_of(path))
    kinds = _OTHERS | {mark: (name, _UNPACK) for mark, name in _ONLY_PLAIN.items() if packed}
    for mark, (what, remedy) in kinds.items():
        if re.match(mark, start, re.DOTALL):
            raise InputError(f"it is {what}{packed}; {remedy}")


@contextmanager
def checked_members(path: Path) -> Iterator[tuple[zipfile.ZipFile, list[zipfile.ZipInfo]]]:
    """The open archive and its files. The library reads no more of a file than the archive declares."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [each for each in archive.infolist() if not each.is_dir()]
            size = sum(each.file_size for each in members)
            if len(members) > MOST_MEMBERS or size > LARGEST:
                raise InputError(f"it holds more than the limit of {MOST_MEMBERS:,} files or 2 GiB; {_UNPACK}")
            if size > max(ALWAYS_UNPACKED, TIGHTEST_PACKING * path.stat().st_size):
                raise InputError(f"it would unpack to more than the limit of {TIGHTEST_PACKING} times its size")
            if any(each.flag_bits & 1 for each in members):
                raise InputError(f"it has a password; {_UNPACK}")
            if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in members):
                raise InputError(f"it is a ZIP file with an unusual packing; {_UNPACK}")
            yield archive, members
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeError):
        raise InputError("the ZIP file is cut short or damaged") from None


def unpacked(path: Path) -> dict[str, Path]:
    """Its files by name, a Zarr store counting as one. They stay until the process ends, as cubes are lazy."""
    with checked_members(path) as (archive, members):
        try:
            folder = Path(tempfile.mkdtemp(prefix="ppframe-", dir=dask.config.get("temporary-directory", None)))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            files = {each.filename: Path(archive.extract(each, folder)) for each in members}
        except OSError as error:
            raise InputError(f"it cannot be unpacked: {error.strerror}") from None
    if stores := [name for name in files if PurePosixPath(name).name in ("zarr.json", ".zgroup")]:
        top = min(stores, key=len)
        return {str(PurePosixPath(top).parent): files[top].parent}
    is_hidden = re.compile(r"(^|/)(\.[^./]|__MACOSX|~\$)").search
    if not (files := {name: file for name, file in sorted(files.items()) if not is_hidden(name)}):
        raise InputError("the ZIP file is empty")
    return files
