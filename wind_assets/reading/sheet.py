"""A sheet is a file's table before any cell is interpreted. This has its limits, its errors and its warnings."""

import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags
from wind_assets.errors import InputError

log = logging.getLogger(__name__)


MAX_BYTES = 2 * 2**30
"""Of a file, and of what it unpacks to."""
MAX_ROWS = 25_000_000
_noted: ContextVar[list[str]] = ContextVar("noted_warnings")


class FramePath(type(Path())):  # type: ignore[misc] # before Python 3.12, only the system's own kind can be inherited
    """The name of some rows of a DataFrame, which every reader takes in place of a file's path."""

    rows: pd.DataFrame

    @classmethod
    def holding(cls, rows: pd.DataFrame, *names: str) -> Self:
        path = cls(*names)
        path.rows = rows
        return path


@dataclass(frozen=True)
class Sheet:
    """A table as its file or DataFrame has it, before any cell is interpreted."""

    path: Path
    cells: pd.DataFrame
    """The columns that were asked for, under their own headings, indexed by line number."""
    headings: tuple[str, ...]
    """Of every column."""
    zone: tzinfo | None = None
    """Where the file's format says what its times are in."""
    notes: tuple[tuple[str, ...], ...] = ()
    """The rows above the table."""
    separator: str | None = None
    unused_parts: tuple[str, ...] = ()
    """The sheets of its workbook, or the files of its archive, that are not part of the table."""
    is_of_workbook: bool = False
    guessed_encoding: bool = False
    cut_line: int | None = None
    """The last line, if it has no line end and lacks cells."""
    doubtful_line: int | None = None
    """The last line, if it has no line end and its last cell looks cut short beside those above it."""

    def where(self, keep: Flags) -> Self:
        return self if keep.all() else replace(self, cells=self.cells[keep])

    def holding(self, heading: str, cells: Any) -> Self:
        """With other cells in one column."""
        return replace(self, cells=self.cells.assign(**{heading: cells}))

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}: {problem}")

    def cut_off(self, line: int) -> InputError:
        return self.error(f"line {line} is cut off. The file may still be being written.")

    def refuse(self, heading: str, bad: Flags, problem: str) -> None:
        """Raise for the first bad cell of a column, if there is one."""
        if bad.any():
            first = int(np.argmax(bad))
            more = int(bad.sum()) - 1
            value = str(self.cells[heading].iloc[first])[:60]
            others = f" (and {more:,} more)" if more else ""
            line = "row" if isinstance(self.path, FramePath) else "line"
            raise self.error(f"{line} {self.cells.index[first]}{others}, column {heading!r}: {value!r} {problem}")


def as_text(cells: "pd.Series[Any]") -> "pd.Series[str]":
    return cells.astype("str").fillna("")


def first_texts(cells: "pd.Series[Any]", n_rows: int = 200) -> list[str]:
    """Those of a column's first cells that are not empty."""
    return [str(cell) for cell in cells.array[:n_rows].dropna().tolist() if cell != ""]


def listed(names: Collection[object], most: int = 25) -> str:
    shown = ", ".join(repr(" ".join(str(name).split())[:60]) for name in list(names)[:most])
    return shown + " and more" * (len(names) > most)


def check_size(path: Path, n_bytes: int = 0, n_rows: int = 0) -> None:
    if n_bytes > MAX_BYTES:
        raise InputError(
            f"{path}: holds more than the limit of {MAX_BYTES / 2**30:g} GiB. Split it into several files."
        )
    if n_rows > MAX_ROWS:
        raise InputError(f"{path}: has more than the limit of {MAX_ROWS:,} rows. Split it into several files.")


def warn(text: str) -> None:
    log.warning("%s", text)
    _noted.get([]).append(text)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    token = _noted.set([])
    try:
        yield _noted.get()
    finally:
        _noted.reset(token)
