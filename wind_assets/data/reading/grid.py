"""Finding the table among the rows of a text file or a worksheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from itertools import pairwise
from pathlib import Path
from typing import Self

import pandas as pd

from wind_assets.data.reading.headings import Vocabulary, plain, unit_of
from wind_assets.data.reading.sheet import Sheet
from wind_assets.data.reading.zones import zone_named
from wind_assets.errors import InputError

SEARCHED_ROWS = 200
_NOT_DATA = r"(?i)\s*(?:#(?:\s|$|[a-z]+\s|#)|```)"
_SUMMARY = r"(?i)\s*(?:grand )?(?:totals?|sum(?:me)?|average|mean|gesamt):?\s*"


@dataclass(frozen=True)
class Header:
    headings: tuple[str, ...]
    first_data_row: int
    n_known: int
    zone: tzinfo | None

    @classmethod
    def find(cls, rows: Sequence[Sequence[str]], vocabulary: Vocabulary) -> Self:
        """The row with the most known headings, with the units of the row below it if that holds any."""
        wanted = [{cell for cell in row if _is_wanted(cell, vocabulary)} for row in rows]
        known = [len(cells) for cells in wanted]
        keyed = [any(map(vocabulary.is_key, cells)) for cells in wanted]
        widths = [sum(bool(cell.strip()) for cell in row) for row in rows]
        # Where rows tie, notes lie above the table and a repeated header below its start.
        ranks = [
            (keyed[row] and widths[row] > 1, known[row], widths[row], not _is_note(rows[row]), -row)
            for row in range(len(rows))
        ]
        best = ranks.index(max(ranks))
        headings, start = [" ".join(cell.lstrip("#\ufeff ").split()) for cell in rows[best]], best + 1
        if start < len(rows) and _holds_units(rows[start]):
            units = [*rows[start], *[""] * len(headings)]
            headings = [
                f"{heading} ({unit.strip()})" if unit_of(unit) and not unit_of(heading) else heading
                for heading, unit in zip(headings, units, strict=False)
            ]
            start += 1
        return cls(tuple(headings), start, known[best], _stated_zone(rows[:best]))

    def wanted(self, path: Path, vocabulary: Vocabulary) -> list[int]:
        positions = [position for position, heading in enumerate(self.headings) if vocabulary.wants(heading)]
        names = pd.Index([plain(self.headings[position]) for position in positions])
        if names.has_duplicates:
            raise InputError(f"{path}: has two columns called {names[names.duplicated()][0]!r}. Rename one.")
        return positions

    def sheet(self, path: Path, cells: pd.DataFrame) -> Sheet:
        """From text cells whose columns are positions. Empty rows, repeated headers and a closing total are dropped."""
        cells = pd.DataFrame({self.headings[int(str(place))]: cells[place].str.strip() for place in cells}, cells.index)
        if cells.size:
            cells = _without_empty_rows_and_headers(cells)
        while cells.size and cells.iloc[-1].str.fullmatch(_SUMMARY).any():
            cells = cells.iloc[:-1]
        return Sheet(path, cells, self.headings, self.zone)


def sheet_of_rows(path: Path, rows: Sequence[Sequence[str]], header: Header, vocabulary: Vocabulary) -> Sheet:
    """The slow way, for rows of any length."""
    width = len(header.headings)
    wanted = header.wanted(path, vocabulary)
    kept = {}
    for line, row in enumerate(rows[header.first_data_row :], header.first_data_row + 1):
        if not row or (_is_note(row) and not _is_full(row, width)):
            continue
        if any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"{path}: line {line} has {len(row)} fields and the header {width}. "
                "A decimal comma or a separator inside a value needs quotes."
            )
        kept[line] = [row[position] if position < len(row) else "" for position in wanted]
    return header.sheet(path, pd.DataFrame(list(kept.values()), list(kept), wanted, dtype="str"))


def _without_empty_rows_and_headers(cells: pd.DataFrame) -> pd.DataFrame:
    # Only rows whose first cell is suspect are looked at whole.
    first = cells.iloc[:, 0]
    is_suspect = (first == "") | first.str.endswith(str(first.name))
    if not is_suspect.any():
        return cells
    suspects = cells[is_suspect]
    repeats = pd.DataFrame({name: suspects[name].str.lstrip("#\ufeff ") == name for name in cells})
    return cells.drop(suspects.index[(suspects == "").all(axis=1) | repeats.all(axis=1)])


def _is_wanted(cell: str, vocabulary: Vocabulary) -> bool:
    return len(cell) < 200 and not re.fullmatch(r"[-+\d.,:/ TZeE]*", cell) and vocabulary.wants(cell)


def _is_note(row: Sequence[str]) -> bool:
    return bool(row) and (bool(re.match(_NOT_DATA, row[0])) or (len(row) == 1 and row[0].lstrip().startswith("#")))


def _is_full(row: Sequence[str], width: int) -> bool:
    return len(row) == width > 1 and any(re.fullmatch(r"\s*-?[\d.,]+\s*", cell) for cell in row)


def _holds_units(row: Sequence[str]) -> bool:
    has_values = any(re.fullmatch(r"[-+\d.,:/ TZ]*\d[-+\d.,:/ TZ]*", cell) for cell in row)
    return (
        not has_values and not _is_note(row) and any(unit_of(cell) or re.match(r"[\[(-]|units?$", cell) for cell in row)
    )


def _stated_zone(preamble: Sequence[Sequence[str]]) -> tzinfo | None:
    for row, below in pairwise(preamble):
        # Open-Meteo applies this one offset to a whole series, whatever zone it names.
        seconds = dict(zip(row, below, strict=False)).get("utc_offset_seconds", "")
        if re.fullmatch(r"-?\d{1,5}", seconds):
            return timezone(timedelta(seconds=int(seconds))) if int(seconds) else UTC
    for row in preamble:
        stated = re.match(r"(?i)[#\s]*time[ _]?zone\W+(\S+)\s*$", " ".join(row))
        if stated:
            return zone_named(stated[1])
    return None
