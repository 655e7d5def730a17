"""Opening a file by what it holds, whatever it is called."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from wind_assets.errors import InputError
from wind_assets.reading.datasets import read_datasets
from wind_assets.reading.documents import read_json
from wind_assets.reading.headings import Vocabulary
from wind_assets.reading.places import Place
from wind_assets.reading.qualifiers import is_read
from wind_assets.reading.sheet import FramePath, Sheet, check_size, first_texts
from wind_assets.reading.text import read_text
from wind_assets.reading.workbooks import read_workbook
from wind_assets.settings.file_rules import FileRule

_DATASETS = (".nc", ".nc4", ".cdf", ".netcdf", ".grib", ".grib2", ".grb", ".grb2")
_TEXTS = (".csv", ".tsv", ".tab", ".txt", ".dat", ".json", ".jsonl", ".ndjson")
_TABLES = (*_TEXTS, ".parquet", ".pq", ".xlsx", ".xlsm", ".xls", ".ods", *_DATASETS)
SUFFIXES = (*_TABLES, ".zip")
DATASET_MARKS = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05", b"GRIB")


def open_sheet(
    path: Path, vocabulary: Vocabulary, rule: FileRule, place: Place | None = None, content: bytes | None = None
) -> Sheet:
    """`content` stands in for what the file holds."""
    if isinstance(path, FramePath):
        return _read_frame(path, vocabulary)
    with _explaining_trouble(path):
        content = content_of(path) if content is None else content
        return _read(path, _unpacked(path, content), vocabulary, rule, place)


def content_of(path: Path) -> bytes:
    with _explaining_trouble(path):
        check_size(path, path.stat().st_size)
        return path.read_bytes()


@contextmanager
def _explaining_trouble(path: Path) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: cannot be opened: {error.strerror}.") from error
    except (
        OSError,
        EOFError,
        zlib.error,
        zipfile.BadZipFile,
        NotImplementedError,
        UnicodeError,
        pa.ArrowException,
    ) as error:
        raise InputError(f"{path}: is damaged or incomplete: {error}") from error


def _unpacked(path: Path, packed: bytes) -> bytes:
    if not packed.startswith(b"\x1f\x8b"):
        return packed
    # Measured before it is kept, since gzip's own record of the size wraps around.
    n_bytes = n_rows = 0
    with gzip.open(io.BytesIO(packed)) as stream:
        while chunk := stream.read(2**22):
            n_bytes = n_bytes + len(chunk)
            n_rows = n_rows + chunk.count(b"\n")
            check_size(path, n_bytes, n_rows)
    return gzip.decompress(packed)


def _read(path: Path, content: bytes, vocabulary: Vocabulary, rule: FileRule, place: Place | None) -> Sheet:
    if content.startswith(b"PK\x03\x04"):
        return _read_zip(path, content, vocabulary, rule, place)
    if content.startswith(b"PAR1"):
        return _read_parquet(path, content, vocabulary)
    if content.startswith(DATASET_MARKS):
        return read_datasets(path, [content], vocabulary, place)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return read_workbook(path, content, vocabulary, rule.sheet)
    if content[:64].translate(None, b"\x00\xef\xbb\xbf\xff\xfe \t\r\n").startswith((b"{", b"[{")):
        return read_json(path, content, vocabulary, place)
    return read_text(path, content, vocabulary, rule.encoding)


def _read_zip(path: Path, content: bytes, vocabulary: Vocabulary, rule: FileRule, place: Place | None) -> Sheet:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(path, sum(member.file_size for member in archive.infolist()))
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise InputError(f"{path}: is protected by a password. Unpack it first.")
        if {"xl/workbook.xml", "content.xml"} & set(archive.namelist()):
            return read_workbook(path, content, vocabulary, rule.sheet)
        members = [name for name in archive.namelist() if "__MACOSX" not in name and not name.endswith("/")]
        names = [name for name in members if name.lower().endswith(_TABLES)]
        if names and all(name.lower().endswith(_DATASETS) for name in names):
            sheet = read_datasets(path, [archive.read(name) for name in names], vocabulary, place)
        elif len(names) == 1:
            sheet = _read(path, archive.read(names[0]), vocabulary, rule, place)
        else:
            raise InputError(
                f"{path}: is an archive of {len(names)} tables, not one. Unpack it into the farm's folder."
            )
        return replace(sheet, unused_parts=(*sheet.unused_parts, *(name for name in members if name not in names)))


def _read_parquet(path: Path, content: bytes, vocabulary: Vocabulary) -> Sheet:
    file = pq.ParquetFile(pa.BufferReader(content))
    groups = (file.metadata.row_group(group) for group in range(file.num_row_groups))
    check_size(path, sum(group.total_byte_size for group in groups), file.metadata.num_rows)
    # pandas stores an index that has no name under this one.
    names = {
        field.name: "time" if field.name == "__index_level_0__" and pa.types.is_timestamp(field.type) else field.name
        for field in file.schema_arrow
    }

    def first_cells(name: str) -> list[str]:
        kind = file.schema_arrow.field(name).type
        batches = [] if pa.types.is_floating(kind) else islice(file.iter_batches(200, columns=[name]), 1)
        return [str(cell) for batch in batches for cell in batch[0].drop_null().to_pylist()]

    wanted = [name for name, heading in names.items() if is_read(vocabulary, heading, partial(first_cells, name))]
    table = file.read(wanted, use_threads=False)
    cells = table.replace_schema_metadata().to_pandas().rename(columns=names)
    return Sheet(path, cells.set_axis(cells.index + 1), tuple(names.values()))


def _read_frame(path: FramePath, vocabulary: Vocabulary) -> Sheet:
    """Through Arrow, so that its cells get the types that they would have in a Parquet file."""

    def cells(values: "pd.Series[Any]") -> pa.Array:
        if isinstance(values.dtype, pd.PeriodDtype):  # a period is stamped at its end, like every interval
            values = (values + 1).dt.start_time
        try:
            array = pa.array(values, from_pandas=True)
        except pa.ArrowException:  # a column of mixed types
            return pa.array(values.astype("str"), from_pandas=True)
        return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array

    rows = path.rows
    wanted = [name for name in rows.columns if is_read(vocabulary, name, partial(first_texts, rows[name]))]
    table = pa.table({heading: cells(rows[heading]) for heading in wanted})
    return Sheet(path, table.to_pandas().reindex(range(len(rows))).set_axis(rows.index), tuple(rows.columns))
