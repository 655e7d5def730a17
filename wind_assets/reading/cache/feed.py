"""The cached samples of one feed, such as a farm's observations. Only new files and new lines are parsed."""

import hashlib
import json
import logging
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from wind_assets.core.files import write_atomically
from wind_assets.errors import InputError
from wind_assets.fleet.quarantine import STRAY_GAP
from wind_assets.reading.cache import segments
from wind_assets.reading.cache.owners import Shared
from wind_assets.reading.cache.segments import name_within, settled_stamp, text_of
from wind_assets.reading.formats import content_of
from wind_assets.reading.joining import bundle, columns_of, kind_of
from wind_assets.reading.samples import FarmFacts, Samples, read_samples
from wind_assets.reading.sheet import noting_warnings
from wind_assets.settings.file_rules import FileRule

log = logging.getLogger(__name__)


_OVERLAP_LINES = 200
"""Old lines that are read again, so that a repeated or missing hour at the joint shows."""
_PLAIN_BYTES = b"0123456789,.+-:TZe \r\n"
_PLAIN_START = re.compile(
    rb'(?i)(?:\xef\xbb\xbf)?(?![^\n]*(?:lat|location))[^\n;"#]+\n(?:[^\n]*,)?\d{4}-\d\d-\d\d[T ]\d'
)
INDEX_FILE = "index.json"
_MOST_STRAY_ROWS = 1_500


def is_plain(content: bytes, samples: Samples) -> bool:
    """One header over whole lines of ISO times and numbers, each of which became a row.

    In any other file a later line may settle what the earlier ones mean, such as their decimal mark.
    """
    if not _PLAIN_START.match(content[:4096]) or samples.rule.decimal == "," or "step_s" in samples.rows:
        return False
    if {"layout", "turbines"} & samples.interpretation.choices.keys():
        return False
    return _is_plain_body(content[content.index(b"\n") + 1 :], len(samples.rows))


def _is_plain_body(lines: bytes, n_rows: int) -> bool:
    return lines.endswith(b"\n") and not lines.translate(None, _PLAIN_BYTES) and lines.count(b"\n") == n_rows


def added_samples(
    path: Path, content: bytes, n_old_bytes: int, kind: str, rule: FileRule, farm: FarmFacts
) -> Samples | None:
    """After the bytes that were plain. None where the whole file has to be read."""
    header_end = content.index(b"\n") + 1
    start = n_old_bytes
    n_overlap = 0
    while start > header_end and n_overlap < _OVERLAP_LINES:
        start = content.rindex(b"\n", 0, start - 1) + 1
        n_overlap += 1
    try:
        samples = read_samples(path, rule, farm, content[:header_end] + content[start:])
    except InputError:  # the whole file gives the right line numbers
        return None
    if kind_of(samples) != kind or not _is_plain_body(content[start:], len(samples.rows)):
        return None
    return replace(samples, rows=samples.rows[n_overlap:])


class Entry(NamedTuple):
    """What the cache knows of one file, as it was when last read."""

    stamp: str
    rule: str
    kind: int
    piece: int
    """Marks its rows in the segments."""
    warnings: list[str]
    digest: str = ""
    n_bytes: int = 0
    is_plain: bool = False
    n_rows: int = 0
    n_values: int = 0
    late_us: int = 0
    """A time near its end that is no stray's."""


@dataclass
class Feed:
    """The cache of one feed: an index of its files, and their parsed rows."""

    folder: Path
    fleet_folder: Path
    recipe: str
    """The code and the facts of the farm that its files were parsed with."""
    entries: dict[str, Entry] = field(default_factory=dict)
    kinds: list[str] = field(default_factory=list)
    stored: segments.Segments = field(default_factory=dict)
    n_pieces: int = 0
    _new: list[pa.Table] = field(default_factory=list)
    _parsed_pieces: set[int] = field(default_factory=set)

    @classmethod
    def load(cls, folder: Path, fleet_folder: Path, recipe: str) -> Self:
        with suppress(OSError, ValueError, LookupError, TypeError):  # absent or damaged
            index = json.loads((folder / INDEX_FILE).read_bytes())
            if index["recipe"] == recipe:
                entries = {name: Entry(*fields) for name, fields in index["entries"].items()}
                return cls(folder, fleet_folder, recipe, entries, index["kinds"], index["stored"], index["n_pieces"])
        return cls(folder, fleet_folder, recipe)

    def update(self, files: Mapping[Path, FileRule], farm: FarmFacts) -> None:
        rules = {id(rule): rule for rule in files.values()}
        texts = {key: text_of(rule) for key, rule in rules.items()}
        self._update(files, lambda path, old: self._entry(path, old, files[path], texts[id(files[path])], farm))

    def update_shared(self, files: Sequence[Shared], farm_id: str, farm: FarmFacts) -> None:
        """One that has changed is parsed whole."""
        by_path = {file.path: file for file in files}

        def entry(path: Path, old: Entry | None) -> Entry:
            file = by_path[path]
            if old and file.stamp and (old.stamp, old.rule) == (file.stamp, text_of(file.rule)):
                return old
            return self._parsed(lambda: file.opened.samples_of(farm_id, farm), file.stamp, text_of(file.rule))[0]

        self._update(by_path, entry)

    def _update(self, paths: Iterable[Path], entry: Callable[[Path, Entry | None], Entry]) -> None:
        """Parse what is new or changed. Whatever was parsed is kept, also if a later file is refused."""
        before = self.entries
        named = {name_within(self.fleet_folder, path): path for path in paths}
        self.entries = {name: before[name] for name in named if name in before}
        try:
            for name, path in named.items():
                self.entries[name] = entry(path, before.get(name))
        finally:
            if self.entries != before:
                with suppress(OSError):  # as on a full disk, where the new pieces stay in memory
                    self._save()

    def warn_again(self) -> None:
        """Of the files that were not parsed this time."""
        for entry in self.entries.values():
            for text in entry.warnings if entry.piece not in self._parsed_pieces else ():
                log.warning("%s", text)

    def _entry(self, path: Path, old: Entry | None, rule: FileRule, rule_text: str, farm: FarmFacts) -> Entry:
        old = old if old and old.rule == rule_text else None
        stamp = settled_stamp(path)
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
                self._parsed_pieces.add(old.piece)
                return self._with_rows(old, added)._replace(
                    stamp=stamp, digest=digest.hexdigest(), n_bytes=len(content)
                )
        entry, samples = self._parsed(lambda: read_samples(path, rule, farm, content), stamp, rule_text)
        return entry._replace(digest=digest.hexdigest(), n_bytes=len(content), is_plain=is_plain(content, samples))

    def _parsed(self, parse: Callable[[], Samples], stamp: str, rule_text: str) -> tuple[Entry, Samples]:
        with noting_warnings() as warnings:
            samples = parse()
        kind = kind_of(samples)
        if kind not in self.kinds:
            self.kinds.append(kind)
        entry = Entry(stamp, rule_text, self.kinds.index(kind), self.n_pieces, warnings)
        self._parsed_pieces.add(entry.piece)
        self.n_pieces += 1
        return self._with_rows(entry, samples), samples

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
        entries = [self.entries[name_within(self.fleet_folder, path)] for path in paths]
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
