"""Opening a file by what it holds, whatever it is called."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from wind_assets.errors import InputError
from wind_assets.reading.grids import Place, read_json, read_netcdf
from wind_assets.reading.header import SEARCHED_ROWS, Header, sheet_of_rows
from wind_assets.reading.headings import Vocabulary
from wind_assets.reading.sheet import FramePath, Sheet, check_size
from wind_assets.reading.text import read_text
from wind_assets.settings.file_rules import FileRule

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".parquet", ".xlsx", ".nc", ".json", ".zip")


_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_MOST_EMPTY_CELLS = 2_000_000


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
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, pa.ArrowException) as error:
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
    if content.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return read_netcdf(path, [content], vocabulary, place)
    if content.startswith((b"\xd0\xcf\x11\xe0", b"GRIB")):
        raise InputError(f"{path}: old or encrypted Excel files and GRIB are not read. Save it as CSV, xlsx or netCDF.")
    if content[:64].translate(None, b"\x00\xef\xbb\xbf\xff\xfe \t\r\n").startswith((b"{", b"[{")):
        return read_json(path, content, vocabulary, place)
    return read_text(path, content, vocabulary, rule.encoding)


def _read_zip(path: Path, content: bytes, vocabulary: Vocabulary, rule: FileRule, place: Place | None) -> Sheet:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(path, sum(member.file_size for member in archive.infolist()))
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise InputError(f"{path}: is protected by a password. Unpack it first.")
        if "xl/workbook.xml" in archive.namelist():
            _refuse_stray_cells(path, archive)
            return _read_workbook(path, content, vocabulary, rule.sheet)
        names = [name for name in archive.namelist() if name.lower().endswith(SUFFIXES[:-1]) and "__MACOSX" not in name]
        if names and all(name.lower().endswith(".nc") for name in names):
            return read_netcdf(path, [archive.read(name) for name in names], vocabulary, place)
        if len(names) != 1:
            raise InputError(
                f"{path}: is an archive of {len(names)} tables, not one. Unpack it into the farm's folder."
            )
        return _read(path, archive.read(names[0]), vocabulary, rule, place)


def _read_parquet(path: Path, content: bytes, vocabulary: Vocabulary) -> Sheet:
    file = pq.ParquetFile(pa.BufferReader(content))
    groups = (file.metadata.row_group(group) for group in range(file.num_row_groups))
    check_size(path, sum(group.total_byte_size for group in groups), file.metadata.num_rows)
    # pandas stores an index that has no name under this one.
    names = {
        field.name: "time" if field.name == "__index_level_0__" and pa.types.is_timestamp(field.type) else field.name
        for field in file.schema_arrow
    }
    table = file.read([name for name, heading in names.items() if vocabulary.wants(heading)], use_threads=False)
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
    table = pa.table({heading: cells(rows[heading]) for heading in rows.columns if vocabulary.wants(heading)})
    return Sheet(path, table.to_pandas().reindex(range(len(rows))).set_axis(rows.index), tuple(rows.columns))


def _refuse_stray_cells(path: Path, archive: zipfile.ZipFile) -> None:
    """A sheet is read as a full rectangle, so one cell in a far corner would take gigabytes."""
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            cells = _FILLED_CELL.findall(archive.read(name))
            column = max({column for column, _ in cells}, key=lambda letters: (len(letters), letters), default=b"")
            n_columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(column)))
            n_rows = int(cells[-1][1]) if cells else 0
            if n_rows * n_columns > _MOST_EMPTY_CELLS + 10 * len(cells):
                raise InputError(
                    f"{path}: has stray cells far from its table, out to column {column.decode()} and row {n_rows}. "
                    "Delete them, and save it again."
                )


def _read_workbook(path: Path, content: bytes, vocabulary: Vocabulary, sheet_name: str | None) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [name for name in workbook.sheet_names if sheet_name in (None, name)]
        grids = {name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except CalamineError as error:
        raise InputError(f"{path}: is not a workbook that can be read: {error}") from error
    rows = {name: [[_cell_text(cell) for cell in row] for row in grid] for name, grid in grids.items() if grid}
    if not rows:
        raise InputError(
            f"{path}: has no sheet {sheet_name!r} with anything on it." if sheet_name else f"{path}: is empty."
        )
    headers = {name: Header.find(grid[:SEARCHED_ROWS], vocabulary) for name, grid in rows.items()}
    tables = [name for name, header in headers.items() if header.n_known > 1]
    if len(tables) > 1:
        raise InputError(f"{path}: the sheets {', '.join(tables)} all hold data. Name one with `sheet` in wind.toml.")
    best = max(headers, key=lambda name: headers[name].n_known)
    return replace(sheet_of_rows(path, rows[best], headers[best], vocabulary), is_of_workbook=True)


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime):  # a day's fraction in floating point can fall just short of the second
        return (cell + timedelta(milliseconds=500)).isoformat(timespec="seconds")
    if isinstance(cell, float):  # four decimals or none cannot be taken for grouped thousands
        return str(int(cell)) if cell.is_integer() else repr(cell) + "0" * (round(cell, 3) == cell != round(cell, 2))
    return str(cell)
