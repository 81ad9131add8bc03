"""A Parquet file, or a folder of them partitioned as name=value.

Only plain columns are read. A file's pandas metadata and extension types say how to build Python objects, and are
never acted on.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from ppframe.errors import InputError, MissingError, error_context, listing
from ppframe.io.tables.cells import Cells
from ppframe.io.tables.columns import LONGEST_NAME, MOST_ROWS, QUANTITY
from ppframe.io.tables.frames import texts_of
from ppframe.io.tables.headings import ColumnOptions, Headings, check_names, check_width
from ppframe.text import ALWAYS_UNPACKED, LARGEST, TIGHTEST_PACKING

MOST_CELLS = 500_000_000
_BYTES_AT_ONCE = 2**26
_MARK = b"PAR1"
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def is_parquet(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(4) == _MARK
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def read_parquet(path: Path, options: ColumnOptions, is_wanted: Callable[[str], bool]) -> Cells:
    """Where the folders are by quantity and some are wanted, the rest are not opened."""
    files = {file: _partition(file, path, options) for file in (_files_in(path) if path.is_dir() else [path])}
    files = {
        file: keys
        for file, keys in files.items()
        if any(options.meaning(key) == QUANTITY and is_wanted(value) for key, value in keys.items())
    } or files
    names = {file: str(file.relative_to(path)) for file in files} if path.is_dir() else {}
    sizes = []
    for file in files:
        with _reading(names.get(file)):
            sizes.append(_size(file))
    _check_size(*map(sum, zip(*sizes, strict=True)))

    frames: list[pd.DataFrame] = []
    parts: list[tuple[int, str]] = []
    rows = 0
    for file, keys in files.items():
        with _reading(names.get(file)):
            frame = _frame(file, keys, options)
            if frames and (odd := set(frame) ^ set(frames[0])):
                raise InputError(f"its columns are not those of {parts[0][1]}: only one has {listing(sorted(odd))}")
        if len(frame):
            frames.append(frame)
            parts.append((rows, names.get(file, "")))
            rows += len(frame)
    if not frames:
        raise MissingError("the table has no rows")
    frame = _joined(frames)
    headings = Headings.of(list(frame), options, never_values=[key for keys in files.values() for key in keys])
    return Cells(frame, headings, options, np.arange(1, rows + 1), parts=parts if names else ())


def _files_in(folder: Path) -> list[Path]:
    files = [
        file
        for file in sorted(folder.rglob("*"))
        if not any(part.startswith(("_", ".")) for part in file.relative_to(folder).parts)
        and ((file.suffix == ".parquet" and file.is_file()) or is_parquet(file))
    ]
    if not files:
        raise InputError(f"it is a folder with no Parquet files; for other files give a pattern, like {folder}/*.nc")
    return files


def _partition(file: Path, given: Path, options: ColumnOptions) -> dict[str, str]:
    """The columns that the folders' names stand for. Above the given path, only a known name counts."""
    keys = {}
    for folder in file.absolute().parents:
        key, is_partition, value = folder.name.partition("=")
        inside = given.absolute() in folder.parents
        if not (is_partition or inside or folder == given.absolute()):
            break
        if is_partition and (inside or options.meaning(key)):
            keys[unquote(key)] = "" if value == _NO_PARTITION else unquote(value)
    return keys


@contextmanager
def _reading(name: str | None) -> Iterator[None]:
    try:
        import pyarrow
    except ImportError:
        raise InputError("reading Parquet needs PyArrow: pip install 'ppframe[parquet]'") from None
    with error_context(name) if name else nullcontext():
        try:
            yield
        except InputError:
            raise
        except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
            cause = "".join(filter(str.isprintable, str(error).partition("\n")[0]))[:200]
            raise InputError(f"the Parquet file is cut short or damaged: {cause}") from None


def _size(file: Path) -> tuple[int, int, int, int]:
    """Rows, cells, and bytes unpacked and packed, from the footer alone."""
    import pyarrow.parquet

    with file.open("rb") as opened:
        footer = pyarrow.parquet.ParquetFile(opened, thrift_container_size_limit=100_000).metadata
    check_width(footer.num_columns)
    groups = [footer.row_group(number) for number in range(footer.num_row_groups)]
    rows = max(footer.num_rows, sum(abs(group.num_rows) for group in groups))
    return rows, rows * footer.num_columns, sum(abs(group.total_byte_size) for group in groups), file.stat().st_size


def _check_size(rows: int, cells: int, unpacked: int, packed: int) -> None:
    limits = ((rows, MOST_ROWS, "rows"), (cells, MOST_CELLS, "cells"), (unpacked, LARGEST, "bytes unpacked"))
    for size, limit, what in limits:
        if size > limit:
            raise InputError(f"it has {size:,} {what}; the limit is {limit:,}, so split it")
    if max(cells, unpacked) > max(ALWAYS_UNPACKED, TIGHTEST_PACKING * packed):
        raise InputError(f"it would unpack to more than the limit of {TIGHTEST_PACKING} times its size")


def _frame(file: Path, partition: dict[str, str], options: ColumnOptions) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    with file.open("rb") as opened:
        schema = pyarrow.parquet.read_schema(opened)
        check_names([name.strip() for name in schema.names])
        fields = [field for field in schema if not options.ignores(field.name) or _is_plain(field)]
        if odd := [field.name for field in fields if not _is_plain(field)]:
            raise InputError(
                f"the column {odd[0]!r} does not hold plain numbers, text or times; "
                f"pass over it with --column ignore={odd[0]}"
            )
        names = [field.name for field in fields]
        abridged = _abridged_columns(pyarrow.parquet.read_metadata(opened))
        # As a dictionary, a long text that fills a million rows is held once.
        source = pyarrow.parquet.ParquetFile(opened, read_dictionary=[name for name in names if name not in abridged])
        table = source.read([name for name in names if name not in abridged], use_threads=False)
        arrays = dict(zip(table.column_names, table.columns, strict=True))
        arrays |= {name: _spelt_out(source, name, abridged[name]) for name in names if name in abridged}
    columns = {}
    for name in names:
        arrays[name].validate(full=True)
        columns[name.strip()] = _column(arrays[name].unify_dictionaries().combine_chunks())
    if len(rows := {len(column) for column in columns.values()}) != 1:
        raise ValueError("its columns are not of one length")
    zeros = np.zeros(rows.pop(), np.int8)
    columns |= {key: pd.Categorical.from_codes(zeros, [text]) for key, text in partition.items() if key not in columns}
    return pd.DataFrame(columns, copy=False)


def _abridged_columns(footer: Any) -> dict[str, int]:
    """Those whose texts are stored as changes to the one before, with the most bytes that one text could have."""
    longest: dict[str, int] = {}
    for group in map(footer.row_group, range(footer.num_row_groups)):
        for chunk in map(group.column, range(group.num_columns)):
            if {"DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"} & set(chunk.encodings):
                longest[chunk.path_in_schema] = max(longest.get(chunk.path_in_schema, 1), chunk.total_uncompressed_size)
    return longest


def _spelt_out(source: Any, name: str, longest: int) -> Any:
    """PyArrow cannot read such a column as a dictionary, and the footer does not say how large it will grow."""
    import pyarrow

    pieces, size = [], 0
    for batch in source.iter_batches(max(1, _BYTES_AT_ONCE // longest), columns=[name], use_threads=False):
        pieces.append(batch[0])
        if (size := size + batch.nbytes) > max(ALWAYS_UNPACKED, min(LONGEST_NAME * source.metadata.num_rows, LARGEST)):
            raise InputError(f"the texts in the column {name!r} are longer than the limit of {LONGEST_NAME} letters")
    return pyarrow.chunked_array(pieces, source.schema_arrow.field(name).type)


def _is_plain(field: Any) -> bool:
    from pyarrow import types

    kind = field.type.value_type if types.is_dictionary(field.type) else field.type
    tests = (types.is_primitive, types.is_decimal, types.is_null, types.is_string, types.is_large_string)
    is_bytes = types.is_binary(kind) or types.is_large_binary(kind)
    return b"ARROW:extension:name" not in (field.metadata or {}) and (is_bytes or any(test(kind) for test in tests))


def _column(array: Any) -> Any:
    """Numbers as they are; anything else as the text that a delimited file would have."""
    import pyarrow
    from pyarrow import types

    if types.is_dictionary(array.type) and types.is_primitive(array.type.value_type):
        array = array.dictionary_decode()
    kind = array.type
    if types.is_null(kind) or types.is_decimal(kind) or types.is_floating(kind):
        array = array if kind == pyarrow.float32() else array.cast(pyarrow.float64())
        return array.to_numpy(zero_copy_only=False)
    if types.is_integer(kind):
        return array.to_numpy(zero_copy_only=False)
    array = array if types.is_dictionary(kind) else array.dictionary_encode()
    merged, texts = pd.factorize(np.array([*_texts(array.dictionary), ""], object))
    codes = array.indices.cast(pyarrow.int64()).fill_null(len(merged) - 1).to_numpy()
    return pd.Categorical.from_codes(merged[codes], pd.Index(texts, dtype=object))


def _texts(values: Any) -> list[str]:
    import pyarrow
    from pyarrow import types

    if types.is_time(values.type):
        return [text.partition(".")[0] for text in values.cast(pyarrow.string()).to_pylist()]
    if types.is_temporal(values.type):  # a time with a zone is stored as UTC
        return texts_of(pd.Index(values.to_numpy(zero_copy_only=False)))
    return values.cast(pyarrow.large_string()).fill_null("").to_pylist()


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    columns = {}
    for heading in frames[0]:
        pieces = [frame[heading] for frame in frames]
        if all(isinstance(piece.dtype, pd.CategoricalDtype) for piece in pieces):
            texts = [piece.cat.set_categories(piece.cat.categories.astype(object)) for piece in pieces]
            columns[heading] = pd.api.types.union_categoricals(texts)
        else:
            columns[heading] = np.concatenate([piece.to_numpy() for piece in pieces])
    return pd.DataFrame(columns, copy=False)
