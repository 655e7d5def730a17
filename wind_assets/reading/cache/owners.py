"""Which farms each shared file holds, so that one that has not changed need not be opened."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wind_assets.core.files import write_atomically
from wind_assets.core.runtime import lazy
from wind_assets.reading.cache.segments import folder_for, name_within, reader_version, settled_stamp, text_of
from wind_assets.reading.shared_files import SharedFile
from wind_assets.settings.file_rules import FileRule


@dataclass
class Shared:
    """A file that holds several farms, with their ids."""

    path: Path
    rule: FileRule
    listed: Sequence[str]
    """All the fleet's farms, which decide whose a heading is."""
    stamp: str
    """From before it was opened."""
    farm_ids: Sequence[str] = ()
    """Those that it holds."""

    @lazy
    def opened(self) -> SharedFile:
        return SharedFile.open(self.path, self.listed, self.rule)


@dataclass
class Owners:
    """The cached list of farms for each shared file."""

    listed: Sequence[str]
    fleet_folder: Path | None
    """With none, there is no cache."""
    _seen: dict[str, Any] = field(default_factory=dict)

    def of(self, path: Path, rule: FileRule) -> Shared:
        file = Shared(path, rule, self.listed, settled_stamp(path))
        name = name_within(self.fleet_folder or Path(), path)
        marks = [file.stamp, text_of(rule)]
        known_marks, file.farm_ids = self._known.get(name, (None, ()))
        if not file.stamp or known_marks != marks:
            file.farm_ids = list(filter(file.opened.has, self.listed))
        self._seen[name] = [marks, file.farm_ids]
        return file

    def save(self) -> None:
        if self.fleet_folder and self._seen and self._seen != self._known:
            with suppress(OSError, RuntimeError):
                text = json.dumps({self._recipe: self._seen})
                write_atomically(_index_of(self.fleet_folder), lambda draft: draft.write_text(text))

    @property
    def _recipe(self) -> str:
        return f"{reader_version()} {sorted(self.listed)}"

    @lazy
    def _known(self) -> dict[str, Any]:
        if self.fleet_folder:
            with suppress(OSError, RuntimeError, ValueError, LookupError, TypeError):  # absent, damaged or outdated
                return dict(json.loads(_index_of(self.fleet_folder).read_bytes())[self._recipe])
        return {}


def _index_of(fleet_folder: Path) -> Path:
    return folder_for(fleet_folder, "owners") / "owners.json"
