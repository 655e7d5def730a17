"""The cache's files: where they lie, the stamps that tell when a source file has changed, and the Parquet segments."""

import hashlib
import os
import time
import uuid
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from wind_assets.core.files import cache_folder, digest_of, write_atomically
from wind_assets.settings.file_rules import FileRule

_COARSEST_CLOCK_NS = 2 * 10**9
PIECE = "piece"
_ROW_GROUP = 8_192
_IMAGINARY = " imaginary"
Segments = dict[str, int]
"""Their names, oldest first, and their rows."""


def settled_stamp(path: Path) -> str:
    """Its size, times and inode. Empty if it is so new that it could change again within the same tick."""
    try:
        status = path.stat()
    except OSError:  # reading it says why
        return ""
    is_settled = time.time_ns() - status.st_ctime_ns > _COARSEST_CLOCK_NS
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}" if is_settled else ""


def text_of(rule: FileRule) -> str:
    return rule.model_dump_json(exclude_unset=True)


@cache
def reader_version() -> str:
    reading = Path(__file__).parents[1]
    return digest_of([*sorted(reading.rglob("*.py")), reading.parent / "fleet" / "wind.py"])


def name_within(fleet_folder: Path, path: Path) -> str:
    """The same however the folder was named. `relative_to` would take longer than all else that a known file costs."""
    return str(path).removeprefix(f"{fleet_folder}{os.sep}")


def folder_for(fleet_folder: Path, feed: str) -> Path:
    """Made if need be, and marked as in use."""
    name = hashlib.sha256(os.fsencode(f"{fleet_folder.resolve()} {feed}")).hexdigest()[:24]
    folder = cache_folder() / "files" / name
    folder.mkdir(parents=True, exist_ok=True)
    os.utime(folder)
    return folder


def as_piece(rows: pd.DataFrame, piece: int) -> pa.Table:
    columns = {PIECE: pa.array(np.full(len(rows), piece))}
    for name, values in rows.items():
        if values.dtype.kind == "c":
            columns[f"{name}{_IMAGINARY}"] = pa.array(values.to_numpy().imag)
        columns[str(name)] = pa.array(values.to_numpy().real if values.dtype.kind in "cf" else values)
    return pa.table(columns)


def as_rows(table: pa.Table, columns: Mapping[str, str]) -> pd.DataFrame:
    """`columns` has their types."""
    rows = {}
    for name, dtype in columns.items():
        values = table[name].to_pandas().astype(dtype) if name in table.column_names else pd.Series(dtype=dtype)
        if dtype.startswith("complex") and len(values):
            parts = np.column_stack([table[name], table[f"{name}{_IMAGINARY}"]])
            values = pd.Series(parts.view(dtype)[:, 0])
        rows[name] = values
    return pd.DataFrame(rows, copy=False)


def joined(tables: list[pa.Table]) -> pa.Table:
    return pa.concat_tables([pa.table({PIECE: pa.array([], pa.int64())}), *tables], promote_options="default")


def read_segment(path: Path, since: pd.Timestamp | None = None) -> pa.Table:
    with pa.OSFile(str(path)) as handle:
        file = pq.ParquetFile(handle, page_checksum_verification=True)
        groups = range(file.num_row_groups)
        if since is None:
            return file.read(use_threads=False)
        place = file.schema_arrow.get_field_index("time")
        newest = (file.metadata.row_group(group).column(place).statistics.max for group in groups)
        table = file.read_row_groups([group for group, time in enumerate(newest) if time >= since], use_threads=False)
        return table.filter(pc.greater_equal(table["time"], since))


def with_table(folder: Path, segments: Segments, new: pa.Table, live: Collection[int], n_live_rows: int) -> Segments:
    """There are so only a few, and a row is rewritten only a few times. Dead rows go before they outnumber the rest."""
    kept = dict(segments)
    is_mostly_dead = sum(kept.values()) + len(new) > 1.5 * n_live_rows
    while kept and (is_mostly_dead or list(kept.values())[-1] <= 4 * max(len(new), _ROW_GROUP / 4)):
        old = read_segment(folder / kept.popitem()[0])
        new = joined([old.filter(pc.is_in(old[PIECE], pa.array(list(live), pa.int64()))), new])
    if not len(new):
        return kept
    name = f"{uuid.uuid4().hex}.parquet"
    options = {"compression": "zstd", "row_group_size": _ROW_GROUP, "write_page_checksum": True}
    write_atomically(folder / name, lambda draft: pq.write_table(new, str(draft), **options))
    return kept | {name: len(new)}
