"""From the rows under a header to a sheet."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from wind_assets.data.reading.header import Header, is_note
from wind_assets.data.reading.headings import Vocabulary
from wind_assets.data.reading.sheet import Sheet
from wind_assets.errors import InputError

_SUMMARY = r"(?i)\s*(?:grand )?(?:totals?|sum(?:me)?|average|mean|gesamt):?\s*"


def sheet_of_cells(path: Path, cells: pd.DataFrame, header: Header) -> Sheet:
    """From text cells whose columns are positions. Empty rows, repeated headers and a closing total are dropped."""
    cells = pd.DataFrame({header.headings[int(str(place))]: cells[place].str.strip() for place in cells}, cells.index)
    if cells.size:
        cells = _without_empty_rows_and_headers(cells)
    while cells.size and cells.iloc[-1].str.fullmatch(_SUMMARY).any():
        cells = cells.iloc[:-1]
    return Sheet(path, cells, header.headings, notes=header.notes)


def sheet_of_rows(path: Path, rows: Sequence[Sequence[str]], header: Header, vocabulary: Vocabulary) -> Sheet:
    """The slow way, for rows of any length."""
    width = len(header.headings)
    wanted = header.wanted(path, vocabulary)
    kept = {}
    for line, row in enumerate(rows[header.first_data_row :], header.first_data_row + 1):
        if not row or (is_note(row) and not _is_full(row, width)):
            continue
        if any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"{path}: line {line} has {len(row)} fields and the header {width}. "
                "A decimal comma or a separator inside a value needs quotes."
            )
        kept[line] = [row[position] if position < len(row) else "" for position in wanted]
    return sheet_of_cells(path, pd.DataFrame(list(kept.values()), list(kept), wanted, dtype="str"), header)


def _without_empty_rows_and_headers(cells: pd.DataFrame) -> pd.DataFrame:
    # Only rows whose first cell is suspect are looked at whole.
    first = cells.iloc[:, 0]
    is_suspect = (first == "") | first.str.endswith(str(first.name))
    if not is_suspect.any():
        return cells
    suspects = cells[is_suspect]
    repeats = pd.DataFrame({name: suspects[name].str.lstrip("#\ufeff ") == name for name in cells})
    return cells.drop(suspects.index[(suspects == "").all(axis=1) | repeats.all(axis=1)])


def _is_full(row: Sequence[str], width: int) -> bool:
    return len(row) == width > 1 and any(re.fullmatch(r"\s*-?[\d.,]+\s*", cell) for cell in row)
