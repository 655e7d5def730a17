"""Reading a workbook's table as it is shown: per cent cells, merged cells, and one table over several sheets."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from wind_assets.errors import InputError
from wind_assets.reading.header import SEARCHED_ROWS, Header, sheet_of_rows
from wind_assets.reading.headings import Vocabulary
from wind_assets.reading.months import month_named
from wind_assets.reading.sheet import Sheet, check_size

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c( [^>]*?\br="([A-Z]+)(\d+)"[^>]*)(?<!/)>(?!</)')
_MOST_EMPTY_CELLS = 2_000_000
_PER_CENT_FORMATS = {"9", "10"}
_OF_A_PERIOD = r"q|h|w|kw|week|quarter|month|year|day|part|page|data|sheet|tabelle|feuil|hoja|blad|ark|to|年|月"
_MOST_NOTE_ROWS = 50

Cells = set[tuple[int, int]]


def read_workbook(path: Path, content: bytes, vocabulary: Vocabulary, sheet_name: str | None) -> Sheet:
    """Short sheets that hold no table count as its notes."""
    grids = {name: grid for name, grid in _grids(path, content, sheet_name) if grid}
    if not grids:
        raise InputError(
            f"{path}: has no sheet {sheet_name!r} with anything on it." if sheet_name else f"{path}: is empty."
        )
    headers = {name: Header.find(grid[:SEARCHED_ROWS], vocabulary) for name, grid in grids.items()}
    best = max(headers, key=lambda name: headers[name].n_known)
    names = [
        name for name, header in headers.items() if header.n_known > 1 or header.headings == headers[best].headings
    ]
    if len(names) > 1 and not (all(map(_names_a_period, names)) and len({headers[one].headings for one in names}) == 1):
        raise InputError(
            f"{path}: the sheets {', '.join(names)} all hold data. Name one with `sheet` in wind.toml, or save each "
            "as a file of its own."
        )
    sheets = [sheet_of_rows(path, grids[name], headers[name], vocabulary) for name in names]
    others = [name for name in grids if name not in names]
    notes = [row for sheet in sheets for row in sheet.notes]
    notes += [
        tuple(cell[:600] for cell in row)
        for name in others
        if len(grids[name]) <= _MOST_NOTE_ROWS
        for row in grids[name]
    ]
    cells = pd.concat([sheet.cells for sheet in sheets])
    return replace(sheets[0], cells=cells, notes=tuple(notes), unused_parts=tuple(others), is_of_workbook=True)


def _names_a_period(name: str) -> bool:
    """Sheets that are named after anything else may be different farms."""
    return all(re.fullmatch(_OF_A_PERIOD, word) or month_named(word) for word in re.findall(r"[^\W\d_]+", name.lower()))


def _grids(path: Path, content: bytes, sheet_name: str | None) -> Iterator[tuple[str, list[list[str]]]]:
    from python_calamine import CalamineWorkbook

    try:
        per_cent = _per_cent_cells(path, content)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in workbook.sheet_names:
            if sheet_name in (None, name):
                sheet = workbook.get_sheet_by_name(name)
                last_row, last_column = sheet.end or (0, 0)
                check_size(path, n_rows=last_row * (last_column + 1) // 4)
                grid = sheet.to_python(skip_empty_area=False)
                yield name, _as_shown(grid, per_cent.get(name, set()), sheet.merged_cell_ranges or [])
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the library's panics are no `Exception`
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"{path}: is not a workbook that can be read, or has a password: {error}") from error


def _as_shown(grid: list[list[Any]], per_cent: Cells, merged: list[Any]) -> list[list[str]]:
    rows = [[_cell_text(cell) for cell in row] for row in grid]
    for row, column in per_cent:
        if row < len(grid) and column < len(grid[row]) and isinstance(grid[row][column], float | int):
            rows[row][column] = f"{_cell_text(round(100.0 * grid[row][column], 10))}%"
    for (top, left), (bottom, right) in merged:
        if left == right and top < len(rows) and left < len(rows[top]):
            for below in rows[top + 1 : bottom + 1]:
                # Over a row of units, a merged heading would be taken for data.
                below[left] = rows[top][left] if any(re.match(r"-?\d", cell) for cell in below) else ""
    return rows


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime):  # a day's fraction in floating point can fall just short of the second
        return (cell + timedelta(milliseconds=500)).isoformat(timespec="seconds")
    if isinstance(cell, time):
        cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second, microseconds=cell.microsecond)
    if isinstance(cell, timedelta):
        seconds = round(cell.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(cell, float):  # four decimals or none cannot be taken for grouped thousands
        return str(int(cell)) if cell.is_integer() else repr(cell) + "0" * (round(cell, 3) == cell != round(cell, 2))
    return str(cell)


def _per_cent_cells(path: Path, content: bytes) -> dict[str, Cells]:
    """By sheet. The library gives no formats, so they are taken from the xlsx file's own XML."""
    if not content.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        styles = _per_cent_styles(archive)
        found = {}
        for member in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                cells = _FILLED_CELL.findall(archive.read(member))
                _refuse_stray_cells(path, cells)
                shown = (cell for cell in cells if any(style in cell[0] for style in styles)) if styles else ()
                found[PurePosixPath(member).name] = {(int(row) - 1, _number(column) - 1) for _, column, row in shown}
        if not any(found.values()):
            return {}
        links = _elements(archive, "xl/_rels/workbook.xml.rels", "{*}Relationship")
        members = {link["Id"]: PurePosixPath(link["Target"]).name for link in links}
        return {
            sheet["name"]: found.get(members[link], set())
            for sheet in _elements(archive, "xl/workbook.xml", "{*}sheets/{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id")
        }


def _per_cent_styles(archive: zipfile.ZipFile) -> list[bytes]:
    """As a cell names them. A sign in quotes is only text, and does not scale the number."""
    own = _elements(archive, "xl/styles.xml", "{*}numFmts/{*}numFmt")
    formats = _PER_CENT_FORMATS | {
        one["numFmtId"] for one in own if "%" in re.sub(r'"[^"]*"|\\.', "", one["formatCode"])
    }
    styles = _elements(archive, "xl/styles.xml", "{*}cellXfs/{*}xf")
    return [b' s="%d"' % place for place, style in enumerate(styles) if style.get("numFmtId") in formats]


def _elements(archive: zipfile.ZipFile, member: str, where: str) -> list[dict[str, str]]:
    if member not in archive.namelist():
        return []
    return [element.attrib for element in ElementTree.fromstring(archive.read(member)).findall(where)]


def _number(column: bytes) -> int:
    return int(sum((letter - 64) * 26**place for place, letter in enumerate(reversed(column[:8]))))


def _refuse_stray_cells(path: Path, cells: list[tuple[bytes, bytes, bytes]]) -> None:
    """A sheet is read as a full rectangle, so one cell in a far corner would take gigabytes."""
    column, row = (max({cell[part] for cell in cells}, key=lambda one: (len(one), one), default=b"") for part in (1, 2))
    if int(row[:12] or 0) * _number(column) > _MOST_EMPTY_CELLS + 10 * len(cells):
        raise InputError(
            f"{path}: has stray cells far from its table, out to column {column[:8].decode()} and row "
            f"{row[:12].decode()}. Delete them, and save it again."
        )
