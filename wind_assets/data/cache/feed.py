"""The files of one feed, such as a farm's observations: which are known, and the samples that they gave."""

import hashlib
import json
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from wind_assets.core.files import write_atomically
from wind_assets.data.cache import segments
from wind_assets.data.cache.appended import added_samples, is_plain
from wind_assets.data.quarantine import STRAY_GAP
from wind_assets.data.reading.bundles import bundle, columns_of, kind_of
from wind_assets.data.reading.formats import content_of
from wind_assets.data.reading.samples import FarmFacts, Samples, read_samples
from wind_assets.settings.file_rules import FileRule

INDEX_FILE = "index.json"
_COARSEST_CLOCK_NS = 2 * 10**9
_MOST_STRAY_ROWS = 1_500


class Entry(NamedTuple):
    """One file, as it last was."""

    stamp: str
    """Its size, times and inode. Empty if it was so new that it could change again within the same tick."""
    digest: str
    n_bytes: int
    rule: str
    kind: int
    is_plain: bool
    piece: int
    """Marks its rows in the segments."""
    n_rows: int
    n_values: int
    late_us: int
    """A time near its end that is no stray's."""


@dataclass
class Feed:
    folder: Path
    recipe: str
    """The code and the facts of the farm that its files were parsed with."""
    entries: dict[str, Entry] = field(default_factory=dict)
    kinds: list[str] = field(default_factory=list)
    stored: segments.Segments = field(default_factory=dict)
    n_pieces: int = 0
    _new: list[pa.Table] = field(default_factory=list)

    @classmethod
    def load(cls, folder: Path, recipe: str) -> Self:
        with suppress(OSError, ValueError, LookupError, TypeError):  # absent or damaged
            index = json.loads((folder / INDEX_FILE).read_bytes())
            if index["recipe"] == recipe:
                entries = {name: Entry(*fields) for name, fields in index["entries"].items()}
                return cls(folder, recipe, entries, index["kinds"], index["stored"], index["n_pieces"])
        return cls(folder, recipe)

    def update(self, files: Mapping[Path, FileRule], farm: FarmFacts) -> None:
        """Parse what is new or changed. Whatever was parsed is kept, also if a later file is refused."""
        before = self.entries
        self.entries = {str(path): before[str(path)] for path in files if str(path) in before}
        rules = {id(rule): rule for rule in files.values()}
        texts = {key: rule.model_dump_json(exclude_unset=True) for key, rule in rules.items()}
        try:
            for path, rule in files.items():
                self.entries[str(path)] = self._entry(path, rule, texts[id(rule)], farm)
        finally:
            if self.entries != before:
                with suppress(OSError):  # as on a full disk, where the new pieces stay in memory
                    self._save()

    def _entry(self, path: Path, rule: FileRule, rule_text: str, farm: FarmFacts) -> Entry:
        old = self.entries.get(str(path))
        old = old if old and old.rule == rule_text else None
        stamp = _stamp_of(path)
        if old and stamp and old.stamp == stamp:
            return old
        content = content_of(path)
        n_old_bytes = old.n_bytes if old else 0
        digest = hashlib.sha256(memoryview(content)[:n_old_bytes])
        starts_as_before = old is not None and digest.hexdigest() == old.digest
        digest.update(memoryview(content)[n_old_bytes:])
        if old and starts_as_before:
            if len(content) == old.n_bytes:
                return old._replace(stamp=stamp)
            added = (
                added_samples(path, content, old.n_bytes, self.kinds[old.kind], rule, farm) if old.is_plain else None
            )
            if added:
                return self._with_rows(old, added)._replace(
                    stamp=stamp, digest=digest.hexdigest(), n_bytes=len(content)
                )
        samples = read_samples(path, rule, farm, content)
        kind = kind_of(samples)
        if kind not in self.kinds:
            self.kinds.append(kind)
        facts = (stamp, digest.hexdigest(), len(content), rule_text, self.kinds.index(kind), is_plain(content, samples))
        self.n_pieces += 1
        return self._with_rows(Entry(*facts, self.n_pieces - 1, n_rows=0, n_values=0, late_us=0), samples)

    def _with_rows(self, entry: Entry, samples: Samples) -> Entry:
        """A file's rows lie in the order of the segments."""
        self._new.append(segments.as_piece(samples.rows, entry.piece))
        times_us = np.sort(samples.rows["time"].to_numpy("datetime64[us]").view(int))[-_MOST_STRAY_ROWS:]
        late_us = int(times_us[0]) if len(times_us) else entry.late_us
        if entry.n_rows and late_us - entry.late_us > STRAY_GAP // pd.Timedelta(microseconds=1):
            late_us = entry.late_us
        n_values = entry.n_values + samples.n_values
        return entry._replace(n_rows=entry.n_rows + len(samples.rows), n_values=n_values, late_us=late_us)

    def _save(self) -> None:
        """The index goes last, and names only segments that are whole, so a kill leaves the cache as it was."""
        live = [entry.piece for entry in self.entries.values()]
        n_rows = sum(entry.n_rows for entry in self.entries.values())
        stored = self.stored
        if self._new or sum(stored.values()) != n_rows:
            stored = segments.with_table(self.folder, stored, segments.joined(self._new), live, n_rows)
        index = {"recipe": self.recipe, "entries": self.entries, "kinds": self.kinds, "n_pieces": self.n_pieces}
        text = json.dumps(index | {"stored": stored})
        write_atomically(self.folder / INDEX_FILE, lambda draft: draft.write_text(text))
        self.stored = stored
        self._new = []
        for path in self.folder.iterdir():
            if path.suffix in (".parquet", ".draft") and path.name not in stored:
                path.unlink()

    def late_time(self) -> pd.Timestamp | None:
        """A time that the feed has surely reached: enough rows lie after it that they cannot all be strays."""
        n_rows = 0
        for entry in sorted(self.entries.values(), key=lambda one: -one.late_us):
            n_rows += entry.n_rows
            if n_rows >= _MOST_STRAY_ROWS:
                return pd.Timestamp(entry.late_us, unit="us", tz="UTC")
        return None

    def samples(self, paths: list[Path], since: pd.Timestamp | None) -> list[Samples]:
        """As `bundled` gives them, without most rows before `since`."""
        table = segments.joined(
            [*(segments.read_segment(self.folder / name, since) for name in self.stored), *self._new]
        )
        entries = [self.entries[str(path)] for path in paths]
        places = np.full(self.n_pieces, -1)
        places[[entry.piece for entry in entries]] = np.arange(len(entries))
        files = places[table[segments.PIECE].to_numpy()]
        order = np.argsort(files, kind="stable")[(files < 0).sum() :]
        sizes = np.bincount(files[order], minlength=len(entries))
        if since is None and sizes.tolist() != [entry.n_rows for entry in entries]:
            raise ValueError("The cache's rows are not those of its index.")
        kinds = np.array([entry.kind for entry in entries])
        bundles = []
        for kind in pd.unique(kinds):
            rows = segments.as_rows(table.take(order[kinds[files[order]] == kind]), columns_of(self.kinds[kind]))
            parts = [(paths[place], int(sizes[place])) for place in np.flatnonzero(kinds == kind).tolist()]
            bundles.append(bundle(self.kinds[kind], rows, parts))
        return bundles


def _stamp_of(path: Path) -> str:
    try:
        status = path.stat()
    except OSError:  # reading it says why
        return ""
    is_settled = time.time_ns() - status.st_ctime_ns > _COARSEST_CLOCK_NS
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}" if is_settled else ""
