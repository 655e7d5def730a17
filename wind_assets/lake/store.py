"""The lake: a folder of Parquet files for each table, which readers can open at any moment."""

import hashlib
import json
import logging
import os
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from wind_assets.core.arrays import Flags
from wind_assets.core.files import (
    committed_files,
    digest_of,
    finish_pending,
    holding,
    safe_name,
    stamp_of,
    write_atomically,
    write_together,
)
from wind_assets.errors import LakeError, NewerFormatError, SchemaError
from wind_assets.lake.state import State
from wind_assets.lake.tables import SCHEMAS

log = logging.getLogger(__name__)

FORMAT_VERSION = 3
WEEK = pd.Timedelta(days=7)
_WEEK_NAME = "%G-W%V"
_DAY_NAME = "%Y-%m-%d"
_EMPTY = "_empty"
_PIECE_ROWS = 500_000


@dataclass(frozen=True, init=False)
class Lake:
    """A folder of tables, models and state. Opening one writes nothing.

    Folders that are not tables start with an underscore, apart from `report`.
    """

    root: Path

    def __init__(self, root: Path | str) -> None:
        object.__setattr__(self, "root", Path(root).expanduser().resolve())
        file = next((path for path in (self.root, *self.root.parents) if path.is_file()), None)
        if file:
            raise LakeError(f"{file}: is a file, and a lake is a folder.")
        self._format_version()

    @property
    def weights(self) -> Path:
        return self.root / "_weights"

    @property
    def exported_fleet(self) -> Path:
        return self.root / "_fleet"

    @property
    def state(self) -> State:
        return State(self.root / "_state")

    def identity(self) -> str:
        """What marks this lake's own things in a service that others use too. A copy of the lake has another."""
        with self.lock("identity"):
            document = self.state.read("identity") or {"id": uuid.uuid4().hex}
            self.state.write("identity", document)
        return hashlib.sha256(os.fsencode(f"{document['id']} {self.root}")).hexdigest()[:8]

    @property
    def _marker(self) -> Path:
        return self.root / "lake.json"

    def _format_version(self) -> int | None:
        """None where nothing has been written yet. A newer one is refused."""
        if not self._marker.exists():
            return None
        try:
            version = int(json.loads(self._marker.read_bytes())["format_version"])
        except (ValueError, KeyError, TypeError) as error:
            raise LakeError(f"{self._marker}: does not give the lake's format_version.") from error
        if version > FORMAT_VERSION:
            raise NewerFormatError(
                f"{self.root}: was written in format version {version}, which is newer than this release's "
                f"{FORMAT_VERSION}. Upgrade wind-assets."
            )
        return version

    def has(self, name: str) -> bool:
        return bool(self._files(name))

    def has_rows(self, name: str) -> bool:
        return not self.read_or_empty(name, list(SCHEMAS[name].key[:1])).empty

    def require(self, name: str) -> None:
        if not self.has(name):
            raise LakeError(f"{self.root / name}: has not been written yet. Start with `wind-assets run`.")

    def data_version(self, name: str) -> str:
        """Changes when the table does. Parts by time pile up, so they are known by their size and time."""
        if isinstance(_PARTS.get(name), partial):
            return self.stamp(name)
        with holding(self.root / name):
            return digest_of(self._files(name))

    def stamp(self, name: str) -> str:
        """Changes whenever the table is written, and costs no reading."""
        with holding(self.root / name):
            return stamp_of(self._files(name))

    def read(self, name: str, filters: list[Any] | None = None) -> pd.DataFrame:
        self.require(name)
        with holding(self.root / name):
            return self._read(name, self._files(name), filters)

    def read_or_empty(
        self, name: str, columns: list[str] | None = None, filters: list[Any] | None = None
    ) -> pd.DataFrame:
        with holding(self.root / name):
            return self._read(name, self._files(name), filters, columns)

    def read_latest(self, name: str, since: pd.Timestamp | None = None) -> pd.DataFrame:
        """Of a table that is kept by week, the weeks from that of `since` on, or else the last one."""
        weeks = list(self.weeks(name))
        return self.read_weeks(name, [week for week in weeks if week > since - WEEK] if since else weeks[-1:])

    def weeks(self, name: str) -> dict[pd.Timestamp, str]:
        """The start of each week of a table that is kept by week, with a stamp that changes when its rows do."""
        with holding(self.root / name):
            paths = (path for path in self._files(name) if re.fullmatch(r"part-\d{4}-W\d\d", path.stem))
            return {_week_of(path): stamp_of([path]) for path in paths}

    def read_day(self, name: str, issue_time: pd.Timestamp) -> pd.DataFrame:
        """Of a table that is kept by day, the rows of one issue time."""
        return self.read_days(name, [issue_time], filters=[("issue_time", "=", issue_time)])

    def read_days(
        self,
        name: str,
        days: Iterable[pd.Timestamp],
        columns: list[str] | None = None,
        filters: list[Any] | None = None,
    ) -> pd.DataFrame:
        return self._read_parts(name, [f"{day:{_DAY_NAME}}" for day in days], columns, filters)

    def read_weeks(
        self,
        name: str,
        weeks: Iterable[pd.Timestamp],
        columns: list[str] | None = None,
        filters: list[Any] | None = None,
    ) -> pd.DataFrame:
        return self._read_parts(name, [f"{week:{_WEEK_NAME}}" for week in weeks], columns, filters)

    def _read_parts(
        self, name: str, parts: Iterable[str], columns: list[str] | None, filters: list[Any] | None
    ) -> pd.DataFrame:
        names = set(map(_file_name, parts))
        with holding(self.root / name):
            return self._read(name, [path for path in self._files(name) if path.name in names], filters, columns)

    def write(self, name: str, table: pd.DataFrame | Iterable[pd.DataFrame], *, only_missing: bool = False) -> int:
        """Replace a table or, for one that is kept in parts, the rows that have the same keys. Counts the rows written.

        With `only_missing`, stored rows stay as they are. A table too large to hold can come in pieces that share no
        key. It still appears whole or not at all.
        """
        key = list(SCHEMAS[name].key)
        pieces = _checked(name, _in_pieces(table, key[0]) if isinstance(table, pd.DataFrame) else table)
        if name not in _PARTS:
            return self._write(name, {"all": pieces})
        table = pd.concat(pieces)
        with self._changing(name):
            parts: dict[str, list[pd.DataFrame]] = {} if len(table) or self.has(name) else {_EMPTY: []}
            n_rows = 0
            for part, rows in table.groupby(_PARTS[name](table)) if len(table) else ():
                path = self.root / name / _file_name(str(part))
                stored = self._read(name, [path] if path.exists() else [])
                if only_missing:
                    rows = rows[~_has_key_of(rows, stored, key)]
                is_replaced = _has_key_of(stored, rows, key)
                self._keep_replaced(name, stored[is_replaced])
                if len(rows):
                    parts[str(part)] = [pd.concat([stored[~is_replaced], rows]) if len(stored) else rows]
                n_rows += len(rows)
            self._write(name, parts)
        return n_rows

    def remove(self, name: str, rows: pd.DataFrame) -> None:
        """Take the rows that have these keys out of a table that is kept in parts."""
        with self._changing(name):
            parts = {}
            for part, leaving in rows.groupby(_PARTS[name](rows)) if len(rows) else ():
                stored = self._read(name, [self.root / name / _file_name(str(part))])
                is_leaving = _has_key_of(stored, leaving, list(SCHEMAS[name].key))
                self._keep_replaced(name, stored[is_leaving])
                parts[str(part)] = stored[~is_leaving]
            self._write(name, {part: [kept] for part, kept in parts.items()})
            emptied = [self.root / name / _file_name(part) for part, kept in parts.items() if kept.empty]
            if emptied and set(emptied) == set(self._files(name)):
                self._write(name, {_EMPTY: []})
            with holding(self.root / name, exclusively=True):
                for path in emptied:
                    path.unlink()

    def remove_days_before(self, name: str, day: pd.Timestamp) -> None:
        """Of a table that is kept by day. Its last day always stays, so that it can still be opened."""
        with self._changing(name), holding(self.root / name, exclusively=True):
            for path in self._files(name)[:-1]:
                if path.name < _file_name(f"{day:{_DAY_NAME}}"):
                    path.unlink()

    def finish_writes(self) -> None:
        """Complete any write that was killed after it had been committed, so that other programs see it whole too."""
        for name in _PARTS:
            finish_pending(self.root / name)

    @contextmanager
    def _changing(self, name: str) -> Iterator[None]:
        with self.lock(name):
            finish_pending(self.root / name)
            self._add_new_columns(name)
            yield

    def _keep_replaced(self, name: str, rows: pd.DataFrame) -> None:
        """Before they go, so that a kill between the two loses nothing."""
        if name in _REPLACED and len(rows):
            self.write(_REPLACED[name], rows, only_missing=True)

    def write_document(self, name: str, text: str) -> Path:
        path = self.root / "report" / name
        write_atomically(path, lambda draft: draft.write_text(text, encoding="utf-8"), self._drafts())
        return path

    @contextmanager
    def lock(self, name: str, while_waiting: str | None = None) -> Iterator[None]:
        """Wait for a lock that the system releases when its holder dies."""
        lock = FileLock(self.root / "_locks" / f"{name}.lock", thread_local=False)
        try:
            lock.acquire(timeout=0 if while_waiting else None)
        except Timeout:
            log.warning("%s", while_waiting)
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def _add_new_columns(self, name: str) -> None:
        """Rewrite the parts that an earlier release wrote with fewer columns, so that all parts have the same.

        pandas and DuckDB take a table's columns from its first file. That goes last, so the table opens throughout.
        """
        paths = self._files(name)
        columns = SCHEMAS[name].arrow.names
        if not paths or self._columns_of(paths[0]) == columns:
            return
        for path in reversed(paths):
            self._write(name, {path.stem.removeprefix("part-"): [self._read(name, [path])]})

    def _columns_of(self, path: Path) -> list[str]:
        with _explaining_damage(path):
            return list(pq.read_schema(path).names)

    def _files(self, name: str) -> list[Path]:
        """A folder that cannot be listed is an error. A glob would take it for an empty table."""
        return [path for path in committed_files(self.root / name) if path.suffix == ".parquet"]

    def _read(
        self, name: str, paths: list[Path], filters: list[Any] | None = None, columns: list[str] | None = None
    ) -> pd.DataFrame:
        schema = SCHEMAS[name].arrow
        tables = [schema.empty_table().select(columns or schema.names)]
        for path in paths:
            # One handle, so that a replacement midway cannot mix two files.
            with _explaining_damage(path), pa.OSFile(str(path)) as file:
                tables.append(pq.read_table(file, columns=columns, schema=schema, filters=filters))
        table = pd.DataFrame(pa.concat_tables(tables).to_pandas())
        del tables
        pa.default_memory_pool().release_unused()  # or Arrow would keep a large table's memory from the rest of a run
        return table

    def _write(self, name: str, parts: Mapping[str, Iterable[pd.DataFrame]]) -> int:
        schema = SCHEMAS[name]
        counts = []

        def write(pieces: Iterable[pd.DataFrame], draft: Path) -> None:
            with pq.ParquetWriter(draft, schema.arrow, compression="zstd") as writer:
                for piece in filter(len, pieces):
                    writer.write_table(schema.to_arrow(piece))
                    counts.append(len(piece))

        writers = {_file_name(part): partial(write, pieces) for part, pieces in parts.items()}
        if len(writers) == 1:
            [(file_name, writer)] = writers.items()
            write_atomically(self.root / name / file_name, writer, self._drafts())
        elif writers:
            write_together(self.root / name, writers, self._drafts())
        return sum(counts)

    def _drafts(self) -> Path:
        """Where files are written before they are put in place. The first use marks the lake with this format."""
        if self._format_version() != FORMAT_VERSION:
            write_atomically(
                self._marker, lambda draft: draft.write_text(json.dumps({"format_version": FORMAT_VERSION}))
            )
        return self.root / "_drafts"


def _file_name(part: str) -> str:
    return f"part-{part}.parquet"


def _week_of(path: Path) -> pd.Timestamp:
    return pd.Timestamp(date.fromisoformat(path.stem.removeprefix("part-")), tz="UTC")


def _has_key_of(rows: pd.DataFrame, others: pd.DataFrame, key: list[str]) -> Flags:
    if rows.empty or others.empty:
        return np.zeros(len(rows), bool)
    return pd.concat([others[key], rows[key]]).duplicated().to_numpy()[len(others) :]


@contextmanager
def _explaining_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except pa.ArrowInvalid as error:
        raise LakeError(f"{path}: is damaged ({error}). Restore it, or delete it and run again.") from error


def _in_pieces(table: pd.DataFrame, column: str) -> list[pd.DataFrame]:
    """Checking and converting take a table's memory again, so a large one is cut where it is grouped by `column`."""
    if len(table) <= _PIECE_ROWS or column not in table:
        return [table]
    groups, _ = pd.factorize(table[column])
    if (np.diff(groups) < 0).any():
        return [table]
    starts = np.unique(np.searchsorted(groups, groups[::_PIECE_ROWS]))
    return [table.iloc[start:end] for start, end in pairwise([*starts, len(table)])]


def _checked(name: str, pieces: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    for piece in pieces:
        problems = SCHEMAS[name].problems(piece)
        if problems:
            raise SchemaError(f"The table {name} breaks its schema and was not written: {'; '.join(problems)}.")
        yield piece


def _by_time(column: str, name: str, table: pd.DataFrame) -> "pd.Series[str]":
    codes, times = pd.factorize(table[column])
    return pd.Series(pd.DatetimeIndex(times).strftime(name)[codes], table.index)


_by_week = partial(_by_time, "issue_time", _WEEK_NAME)
_by_day = partial(_by_time, "issue_time", _DAY_NAME)
_PARTS: dict[str, Callable[[pd.DataFrame], "pd.Series[str]"]] = {
    "target_models": lambda table: table["farm_id"].map(safe_name),
    "forecasts": _by_week,
    "replaced_forecasts": _by_week,
    "live_scores": _by_week,
    "portfolio_forecasts": _by_week,
    "outlooks": _by_week,
    "bids": partial(_by_time, "day", _WEEK_NAME),
    "explanations": _by_day,
    "intraday_forecasts": _by_day,
    "intraday_totals": _by_day,
}
_REPLACED = {"forecasts": "replaced_forecasts"}
"""The tables that are a record, and where each keeps the rows that leave it."""
