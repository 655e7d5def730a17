"""Finding a table's header in a text file or a worksheet, and turning the rows below it into a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import pandas as pd

from wind_assets.errors import InputError
from wind_assets.reading.headings import TIMES, UNIT_JOINT, Vocabulary
from wind_assets.reading.qualifiers import is_read
from wind_assets.reading.sheet import Sheet, first_texts
from wind_assets.reading.units import UNITS, is_only_a_unit, plain, unit_in, words_of
from wind_assets.reading.zones import zone_in

SEARCHED_ROWS = 200
_MOST_HEADER_ROWS = 6
_MOST_TOLD_APART = 60
_LONGEST_CELL = 600  # patterns take a time that grows with the square of a text's length
_NOT_DATA = r"(?i)\s*(?:#(?:\s|$|[a-z]+\s|#)|```)"
_VALUE = r"\s*[-+\d.,:/ TZ]*\d[-+\d.,:/ TZ]*"
_DATE = r"\s*\d{1,4}[-./]\w{1,3}[-./]\d{1,4}"
_FOOTNOTE = r"\W*[^\W\d]+:? +[^\W\d]"
_INDEX_NAMES = ("", "index", "unnamed: 0")
Row = Sequence[str]
_SUMMARY = r"(?i)\s*(?:grand )?(?:totals?|sum(?:me)?|average|mean|gesamt):?\s*"


@dataclass(frozen=True)
class Header:
    """The headings of a table, and where they were found."""

    headings: tuple[str, ...]
    first_data_row: int
    n_known: int
    notes: tuple[tuple[str, ...], ...]
    first_rows: Sequence[Row]

    @classmethod
    def find(cls, rows: Sequence[Row], vocabulary: Vocabulary) -> Self:
        """The row with the most known headings, with what the rows of labels beside it add to them."""
        rows = [[cell[:_LONGEST_CELL] for cell in row] for row in rows]
        best = max(range(len(rows)), key=lambda place: (*_rank(rows[place], vocabulary), -place))
        headings = [_tidy(cell) for cell in rows[best]]
        start = best + 1
        while start < min(len(rows), best + _MOST_HEADER_ROWS) and _is_of_header(rows[start], rows[best], vocabulary):
            start += 1
        headings = _with_rows_below(_with_minute(headings), rows[best + 1 : start], vocabulary)
        if best and len(rows[best - 1]) == len(headings) and _holds_measures(rows[best - 1]):
            best -= 1
            headings = _with_rows_below(headings, [rows[best]], vocabulary)
        if best and _repeated(headings, vocabulary) and len(rows[best - 1]) == len(headings):
            headings = _with_row_above(headings, rows[best - 1], vocabulary)
        if _has_unnamed_time(headings, rows[start : start + 1], vocabulary, has_levels=start > best + 1):
            headings[0] = "time"
        for place, heading in enumerate(headings):  # a column of units may follow each of several others
            while headings[place] in headings[:place] and not vocabulary.wants(heading) and place < _MOST_TOLD_APART:
                headings[place] += " "
        n_known = len({heading for heading in headings if _is_wanted(heading, vocabulary)})
        return cls(tuple(headings), start, n_known, tuple(tuple(row) for row in rows[:best]), rows[start:])

    def wanted(self, path: Path, vocabulary: Vocabulary) -> list[int]:
        repeated = _repeated(self.headings, vocabulary)
        if repeated:
            raise InputError(f"{path}: has two columns called {min(repeated)!r}. Rename one.")

        def first_cells(place: int) -> list[str]:
            return [row[place].strip() for row in self.first_rows if place < len(row) and row[place].strip()]

        return [
            place
            for place, heading in enumerate(self.headings)
            if self.headings.index(heading) == place and is_read(vocabulary, heading, partial(first_cells, place))
        ]


def is_note(row: Row) -> bool:
    return bool(row) and (bool(re.match(_NOT_DATA, row[0])) or (len(row) == 1 and row[0].lstrip().startswith("#")))


def _rank(row: Row, vocabulary: Vocabulary) -> tuple[bool, int, bool, int, bool]:
    """Where rows tie, notes lie above the table and a repeated header below its start."""
    wanted = {cell for cell in row if _is_wanted(cell, vocabulary)}
    width = sum(bool(cell.strip()) for cell in row)
    is_keyed = width > 1 and any(map(vocabulary.is_key, wanted))
    has_no_values = bool(wanted) and not _has_values(row)
    has_unnamed_index = width > 0 and not row[0].strip()
    return is_keyed, len(wanted), has_no_values, width + has_unnamed_index, not is_note(row)


def _tidy(cell: str) -> str:
    return " ".join(cell.lstrip("#\ufeff ").split())


def _is_wanted(cell: str, vocabulary: Vocabulary) -> bool:
    return len(cell) < 200 and not re.fullmatch(r"[-+\d.,:/ TZeE]*", cell) and vocabulary.wants(cell)


def _has_values(row: Row) -> bool:
    return any(re.fullmatch(_VALUE, cell) or re.match(_DATE, cell) for cell in row)


def _holds_heights(row: Row) -> bool:
    return bool(row) and bool(re.fullmatch(r"((hub|measurement) )?(height|level|z)( m)?", " ".join(words_of(row[0]))))


def _holds_measures(row: Row) -> bool:
    """A row above the headings that gives their units or heights, and is no note such as `Capacity,90,MW`."""
    is_labelled = plain(row[0]).strip(":") in ("", "unit", "units", "einheit", "uom")
    return _holds_heights(row) or (is_labelled and not _has_values(row) and any(map(is_only_a_unit, row[1:])))


def _is_of_header(row: Row, names: Row, vocabulary: Vocabulary) -> bool:
    """A row of units or of heights or, above a series, of any other labels."""
    if _holds_heights(row):
        return True
    if _has_values(row) or is_note(row) or list(row) == list(names):
        return False
    holds_units = any(unit_in(cell) or re.match(r"[\[(-]|units?$", cell) for cell in row)
    is_of_series = "time" in vocabulary.names and len(row) == len(names) and not re.search(r"\d", row[0])
    return holds_units or (is_of_series and any(cell.strip() for cell in row))


def _with_minute(headings: list[str]) -> list[str]:
    """NDBC tells month from minute by case alone."""
    before = ["", *headings]
    return ["minute" if (before[place], heading) == ("hh", "mm") else heading for place, heading in enumerate(headings)]


def _with_rows_below(headings: list[str], rows: Sequence[Row], vocabulary: Vocabulary) -> list[str]:
    """Units and heights always join their heading, and other labels where it means nothing without them."""
    counts = Counter(map(plain, headings))
    joined = []
    for place, heading in enumerate(headings):
        labels = []
        measures = []
        for row in rows:
            cell = _tidy(row[place]) if place < len(row) else ""
            if _holds_heights(row):
                measures += [f"{cell.removesuffix('m').strip()} m"] if place and re.match(r"\d", cell) else []
            elif _is_unit(cell) or (cell and zone_in(cell) == cell.strip("[]()")):
                measures += [] if unit_in(heading) else [f"({cell})"]
            elif _is_unknown_unit(cell, row, heading, vocabulary) and counts[plain(heading)] == 1:
                measures.append(f"({cell})")
            elif cell:
                labels.append(cell)
        labelled = " ".join([heading, *labels]).strip()
        needs_labels = counts[plain(heading)] > 1 or (vocabulary.wants(labelled) and not vocabulary.wants(heading))
        joined.append(UNIT_JOINT.join([labelled if needs_labels else heading, *measures]))
    return joined


def _is_unit(cell: str) -> bool:
    return unit_in(cell) is not None and (len(words_of(cell)) <= 3 or words_of(cell)[0] in UNITS)


def _is_unknown_unit(cell: str, row: Row, heading: str, vocabulary: Vocabulary) -> bool:
    known = vocabulary.understand(heading)
    is_measured = known is not None and known.quantity not in TIMES and not known.unit
    is_of_units = any(map(is_only_a_unit, row)) or plain(row[0]) in ("unit", "units")
    return is_measured and is_of_units and any(map(str.isalpha, cell)) and plain(cell) != "unit"


def _with_row_above(headings: list[str], above: Row, vocabulary: Vocabulary) -> list[str]:
    """A label that spans several columns, as a merged cell does, stands above the first of them."""
    repeated = _repeated(headings, vocabulary)
    joined = []
    label = ""
    for heading, cell in zip(headings, above, strict=True):
        label = _tidy(cell) or label
        joined.append(f"{label} {heading}".strip() if plain(heading) in repeated else heading)
    return joined


def _repeated(headings: Sequence[str], vocabulary: Vocabulary) -> set[str]:
    counts = Counter(plain(heading) for heading in headings if vocabulary.wants(heading))
    return {name for name, count in counts.items() if count > 1}


def _has_unnamed_time(headings: list[str], data: Sequence[Row], vocabulary: Vocabulary, *, has_levels: bool) -> bool:
    """pandas writes its index with no name or, under several rows of labels, beside the names of those."""
    if "time" not in vocabulary.names or len(headings) < 2 or any(map(vocabulary.is_key, headings)):
        return False
    starts_with_a_date = all(re.match(_DATE, row[0]) for row in data if row)
    return starts_with_a_date and (plain(headings[0]) in _INDEX_NAMES or has_levels)


def sheet_of_cells(path: Path, cells: pd.DataFrame, header: Header) -> Sheet:
    """From text cells whose columns are positions. Empty rows, repeated headers and a closing total are dropped."""
    cells = pd.DataFrame({header.headings[int(str(place))]: cells[place].str.strip() for place in cells}, cells.index)
    if cells.size:
        cells = _without_empty_rows_and_headers(cells)
    footnotes: list[tuple[str, ...]] = []
    while cells.size and len(footnotes) < SEARCHED_ROWS:
        first, *others = map(str, cells.iloc[-1])
        if not any(others) and re.match(_FOOTNOTE, first[:_LONGEST_CELL]) and re.match(_DATE, str(cells.iloc[0, 0])):
            footnotes.append((first[:_LONGEST_CELL],))
        elif not _is_a_total([first, *others]):
            break
        cells = cells.iloc[:-1]
    return Sheet(path, cells, header.headings, notes=(*header.notes, *reversed(footnotes)))


def _is_a_total(row: Row) -> bool:
    """With a date, it is a row like any other, such as that of a total outage."""
    return any(re.fullmatch(_SUMMARY, cell) for cell in row) and not any(re.match(_DATE, cell) for cell in row)


def sheet_of_table(path: Path, table: pd.DataFrame, vocabulary: Vocabulary, **facts: Any) -> Sheet:
    """From a format whose columns have names and types."""
    cells = table[[name for name in table if is_read(vocabulary, str(name), partial(first_texts, table[name]))]]
    cells = cells.astype(dict.fromkeys(cells.select_dtypes(object, exclude="str"), "str"))
    return Sheet(path, cells.set_axis(cells.index + 1), tuple(table.columns), **facts)


def sheet_of_rows(path: Path, rows: Sequence[Sequence[str]], header: Header, vocabulary: Vocabulary) -> Sheet:
    """The slow way, for rows of any length."""
    width = len(header.headings)
    wanted = header.wanted(path, vocabulary)
    kept = {}
    comments: list[tuple[str, ...]] = []
    for line, row in enumerate(rows[header.first_data_row :], header.first_data_row + 1):
        if not row or (is_note(row) and not _is_full(row, width)):
            comments += [tuple(cell[:_LONGEST_CELL] for cell in row)] if row and len(comments) < SEARCHED_ROWS else []
            continue
        if any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"{path}: line {line} has {len(row)} fields and the header {width}. "
                "A decimal comma or a separator inside a value needs quotes."
            )
        kept[line] = [row[position] if position < len(row) else "" for position in wanted]
    cells = pd.DataFrame(list(kept.values()), list(kept), wanted, dtype="str")
    return sheet_of_cells(path, cells, replace(header, notes=(*header.notes, *comments)))


def _without_empty_rows_and_headers(cells: pd.DataFrame) -> pd.DataFrame:
    # Only rows whose first cell is suspect are looked at whole.
    first = cells.iloc[:, 0]
    is_suspect = (first == "") | first.str.endswith(str(first.name))
    if not is_suspect.any():
        return cells
    suspects = cells[is_suspect]
    repeats = pd.DataFrame({name: suspects[name].str.lstrip("#\ufeff ") == name.strip() for name in cells.columns})
    return cells.drop(suspects.index[(suspects == "").all(axis=1) | repeats.all(axis=1)])


def _is_full(row: Sequence[str], width: int) -> bool:
    return len(row) == width > 1 and any(re.fullmatch(r"\s*-?[\d.,]+\s*", cell) for cell in row)
