"""Reading a text file, however it was saved."""

import codecs
import gzip
import logging
import zlib
from os import PathLike
from pathlib import Path

from ppframe.errors import InputError

log = logging.getLogger("ppframe")

LARGEST = 2**31
#: Real tables pack 3 to 30 times smaller. Far tighter packing is refused, as it could exhaust the memory.
TIGHTEST_PACKING = 200
#: This many bytes are unpacked however tightly they were packed.
ALWAYS_UNPACKED = 2**23
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: str | PathLike[str], largest: int = LARGEST) -> str:
    """The text with Unix line ends, from UTF-8, UTF-16 or Windows-1252, gzipped or not."""
    return read_as_utf8(path, largest).decode()


def read_as_utf8(path: str | PathLike[str], largest: int = LARGEST) -> bytes:
    try:
        content = _read_bytes(Path(path), largest)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the gzip file is cut short or damaged") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if not content.isascii() or b"\0" in content[:2]:
        content = _decode(content, path).lstrip("\ufeff").encode()
    if b"\0" in content:
        raise InputError("it is not a text file")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(b"\x1a")  # DOS marks the end of a file so


def _read_bytes(path: Path, largest: int) -> bytes:
    limit = f"{largest // 2**30} GiB" if largest >= 2**30 else f"{largest // 2**10} KiB"
    too_large = InputError(f"it holds more than the limit of {limit} of text")
    if path.stat().st_size > largest:
        raise too_large
    with path.open("rb") as file:
        zipped = file.peek(2)[:2] == b"\x1f\x8b"
        source = gzip.GzipFile(fileobj=file) if zipped else file
        chunk_size = 2**20 if zipped else max(path.stat().st_size, 2**20)
        chunks = []
        size = 0
        while chunk := source.read(chunk_size):
            chunks.append(chunk)
            size += len(chunk)
            if size > largest:
                raise too_large
            if b"\0" in chunk and b"\0" * 8 in chunk:  # no encoding has so many in a row, so the rest need not be read
                raise InputError("it is not a text file")
            if zipped and file.seekable() and size > max(ALWAYS_UNPACKED, TIGHTEST_PACKING * file.tell()):
                raise InputError(f"it would unpack to more than the limit of {TIGHTEST_PACKING} times its size")
    return b"".join(chunks)


def _decode(content: bytes, path: object) -> str:
    encoding = next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        # If part of it is good UTF-8, the file mixes encodings, and either reading would garble some names.
        if encoding != "utf-8" or not content.decode(encoding, "ignore").isascii():
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(f"line {line} is not valid {encoding.upper()}; if it is text, save it as UTF-8") from None
    log.warning("%s is not UTF-8; its accented letters are read as Windows-1252", path)
    return content.decode("cp1252", "replace")
