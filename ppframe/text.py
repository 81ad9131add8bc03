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
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: str | PathLike[str]) -> str:
    """The text with Unix line ends, from UTF-8, UTF-16 or Windows-1252, gzipped or not."""
    try:
        with Path(path).open("rb") as file:
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            source, chunks, size = gzip.GzipFile(fileobj=file) if zipped else file, [], 0
            while chunk := source.read(2**24):
                chunks.append(chunk)
                if (size := size + len(chunk)) > LARGEST:
                    raise InputError(f"it holds more than the limit of {LARGEST // 2**30} GiB of text; split it")
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the gzip file is cut short or damaged") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    text = _decode(b"".join(chunks), path)
    if "\0" in text:
        raise InputError("it is not a text file")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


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
            raise InputError(f"it is not NetCDF or plain text: line {line} is not valid {encoding.upper()}") from None
    log.warning("%s is not UTF-8; its accented letters are read as Windows-1252", path)
    return content.decode("cp1252", "replace")
