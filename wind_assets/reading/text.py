"""Reading delimited text such as CSV: its encoding, its separator, and a last line that may be cut off."""

import codecs
import csv
import io
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from wind_assets.errors import InputError
from wind_assets.reading.header import SEARCHED_ROWS, Header, sheet_of_cells, sheet_of_rows
from wind_assets.reading.headings import Vocabulary
from wind_assets.reading.sheet import Sheet, check_size

_NUMBER = re.compile(r"-?(\d+)([.,]\d*)?")
_ROWS_OF_A_FORMAT = 12
_SEPARATORS = ",;\t|"
_TAIL_BYTES = 20_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def is_cut(last: str, earlier: Sequence[str]) -> bool:
    """From a file's very last cell, and those above it. A cut among the decimals cannot be told, and does no harm."""
    earlier = [cell for cell in earlier if cell]
    if not last or not earlier:
        return False
    if all(":" in cell for cell in earlier):
        return len(last) < min(map(len, earlier))
    numbers = [number for number in map(_NUMBER.fullmatch, earlier) if number]
    if not numbers or not re.fullmatch(r"-|-?[1-9]\d*", last):
        return False
    if last == "-":
        return last not in earlier
    fall = float(numbers[-1][1]) / abs(float(last))
    if not all(number[2] for number in numbers):
        return fall > 6  # a lost digit is a fall of ten
    return len(numbers) >= _ROWS_OF_A_FORMAT or fall > 3


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("wind_assets.cp1252", _as_windows_1252)


def as_utf8(path: Path, content: bytes, encoding: str | None = None) -> tuple[bytes, bool]:
    """The content without a byte-order mark, and whether some of it had to be taken for Windows-1252."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    if not encoding and content[:64].count(0) > 8:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    content = content.removeprefix(codecs.BOM_UTF8)
    if not encoding and content.isascii():
        return content, False
    try:
        return content.decode(encoding or "utf-8").encode(), False
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{path}: is not {encoding} text: {error}.") from error
        return content.decode("utf-8", "wind_assets.cp1252").encode(), True


def read_text(path: Path, content: bytes, vocabulary: Vocabulary, encoding: str | None) -> Sheet:
    content, guessed = as_utf8(path, content, encoding)
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not re.search(rb"\S", content):
        raise InputError(f"{path}: is empty.")
    n_lines = int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n"))) + (not content.endswith(b"\n"))
    check_size(path, n_rows=n_lines - 1)
    try:
        separator, header = _best_header(content, _SEPARATORS, vocabulary)
        if len(header.headings) < 2 or not any(map(vocabulary.is_key, header.headings)):
            head = b"".join(islice(io.BytesIO(content), SEARCHED_ROWS))
            _, spaced = _best_header(_spaces_as_tabs(head), "\t", vocabulary)
            if spaced.n_known > max(header.n_known, 1) and not _has_separator(head, spaced.first_data_row):
                content = _spaces_as_tabs(content, has_one_time=_has_one_time(spaced, vocabulary))
                separator, header = "\t", spaced
        sheet = _read_regular(path, content, n_lines, separator, header, vocabulary)
        if sheet is None:
            sheet = _read_ragged(path, content, separator, header, vocabulary)
    except csv.Error as error:
        raise InputError(f"{path}: is not delimited text, or a quotation mark is not closed ({error}).") from error
    is_doubtful = _ends_mid_cell(content, separator, n_lines - header.first_data_row)
    return replace(sheet, guessed_encoding=guessed, separator=separator, doubtful_line=n_lines if is_doubtful else None)


def _best_header(content: bytes, separators: str, vocabulary: Vocabulary) -> tuple[str, Header]:
    lines = [line.decode() for line in islice(io.BytesIO(content), SEARCHED_ROWS)]
    headers = {
        separator: Header.find([_rows(line, separator, strict=False)[0] for line in lines], vocabulary)
        for separator in separators
        if separator == separators[0] or any(separator in line for line in lines)
    }
    return max(headers.items(), key=lambda item: (item[1].n_known, len(item[1].headings)))


def _has_separator(head: bytes, first_data_row: int) -> bool:
    """A comma between digits may be a decimal mark."""
    return bool(re.search(rb"[;|]|,(?!\d)", b"".join(head.split(b"\n")[first_data_row - 1 : first_data_row + 1])))


def _has_one_time(header: Header, vocabulary: Vocabulary) -> bool:
    """Whether a date and a time of day, with a space between them, lie under one heading."""
    quantities = {heading.quantity for heading in map(vocabulary.understand, header.headings) if heading}
    return not {"date", "time"} <= quantities and not {"date", "hour"} <= quantities


def _spaces_as_tabs(content: bytes, *, has_one_time: bool = False) -> bytes:
    """Apart from those in quotes, before a unit in brackets, and after a comment's mark."""
    kept = rb'"[^"\n]*"|^# +|(?<=\w) (?=[(\[])'
    if has_one_time:
        kept += rb"|\d[-./]\d+ \d\d?:"
    content = re.sub(rb"(?m)^[ \t]+|(?<![ \t])[ \t]+$", b"", content)
    return re.sub(rb"(?m)(" + kept + rb")|[ \t]+", lambda match: match[1] or b"\t", content)


def _rows(text: str, separator: str, *, strict: bool) -> list[list[str]]:
    return list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict))


def _read_regular(
    path: Path, content: bytes, n_lines: int, separator: str, header: Header, vocabulary: Vocabulary
) -> Sheet | None:
    """The fast way, for a table in which every line is a full row or is empty."""
    names = [str(position) for position in range(len(header.headings))]
    wanted = [names[position] for position in header.wanted(path, vocabulary)]
    if not wanted:
        return Sheet(path, pd.DataFrame(), header.headings)
    start = sum(map(len, islice(io.BytesIO(content), header.first_data_row)))
    for mark in (b"\n#", f'{separator} "'.encode()):
        # One byte is far quicker to look for than two or three.
        if content.find(mark[-1:], start) >= 0 and content.find(mark, max(start - 1, 0)) >= 0:
            return None
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content).slice(start)),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(include_columns=wanted, column_types=dict.fromkeys(wanted, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != n_lines - header.first_data_row:
        return None  # a quotation spans lines
    cells = table.to_pandas()
    return sheet_of_cells(path, cells.set_axis(cells.index + header.first_data_row + 1), header)


def _read_ragged(path: Path, content: bytes, separator: str, header: Header, vocabulary: Vocabulary) -> Sheet:
    *preamble, body = content.decode().split("\n", header.first_data_row)
    rows = _rows(body, separator, strict=True) if len(preamble) == header.first_data_row else []
    sheet = sheet_of_rows(path, [[]] * header.first_data_row + rows, header, vocabulary)
    last_line = header.first_data_row + len(rows)
    if last_line in sheet.cells.index and not body.endswith("\n") and len(rows[-1]) < len(rows[max(len(rows) - 2, 0)]):
        return replace(sheet, cut_line=last_line)
    return sheet


def _ends_mid_cell(content: bytes, separator: str, n_rows: int) -> bool:
    if content.endswith(b"\n") or n_rows < 2:
        return False
    lines = content[-_TAIL_BYTES:].decode(errors="replace").split("\n")[1:][-n_rows:]
    cells = [line.rpartition(separator)[2].strip() for line in lines]
    return bool(cells) and is_cut(cells[-1], cells[:-1])
