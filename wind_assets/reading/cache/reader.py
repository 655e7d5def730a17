"""Reading a feed's files: afresh, or through the cache, and whole or only its latest rows."""

import logging
import shutil
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
from filelock import FileLock

from wind_assets.core.files import cache_folder
from wind_assets.errors import InputError
from wind_assets.reading.cache.feed import INDEX_FILE, Feed
from wind_assets.reading.cache.owners import Shared
from wind_assets.reading.cache.segments import folder_for, reader_version
from wind_assets.reading.joining import bundled
from wind_assets.reading.samples import FarmFacts, Samples, read_samples
from wind_assets.settings.file_rules import FileRule

log = logging.getLogger(__name__)

_UNUSED_FOR_S = 14 * 24 * 3600


class Window(NamedTuple):
    """The latest part of a feed: so long before its end, or before `until` if that is earlier."""

    length: pd.Timedelta
    until: datetime | None


class Read(NamedTuple):
    """What reading one feed gave."""

    files: list[Samples]
    n_values: int
    """Of the whole files, whatever part of them was asked for."""


@dataclass(frozen=True)
class FeedReader:
    """Reads a feed's files under the user's rules, through the cache if it is given a folder."""

    rules: Sequence[FileRule]
    fleet_folder: Path | None = None
    """With none, there is no cache."""

    def read(
        self, feed: str, paths: list[Path], farm: FarmFacts, *, observations: bool, window: Window | None = None
    ) -> Read:
        farm = replace(farm, is_forecast=not observations)
        files = FileRule.for_files(self.rules, paths, observations=observations)
        cached = self._cached(feed, paths, str(farm), lambda known: known.update(files, farm), window)
        return cached or _whole(read_samples(path, rule, farm) for path, rule in files.items())

    def read_shared(
        self, feed: str, files: Sequence[Shared], farm_id: str, farm: FarmFacts, window: Window | None = None
    ) -> Read:
        """A farm's part of files that hold several."""
        paths = [file.path for file in files]
        recipe = f"{farm} {[sorted(file.listed) for file in files[:1]]}"
        cached = self._cached(feed, paths, recipe, lambda known: known.update_shared(files, farm_id, farm), window)
        return cached or _whole(file.opened.samples_of(farm_id, farm) for file in files)

    def _cached(
        self, name: str, paths: list[Path], recipe: str, update: Callable[[Feed], None], window: Window | None
    ) -> Read | None:
        if not (self.fleet_folder and paths):
            return None

        def read(feed: Feed) -> Read:
            update(feed)
            late = feed.late_time() if window else None
            since = pd.Timestamp(min(late, window.until or late)) - window.length if window and late else None
            files = feed.samples(paths, since)
            if not window:
                feed.warn_again()
            return Read(files, sum(entry.n_values for entry in feed.entries.values()))

        try:
            return _with_feed(folder_for(self.fleet_folder, name), self.fleet_folder, recipe, read)
        except InputError:
            raise
        except (OSError, RuntimeError) as error:  # the latter where there is no home folder
            log.debug("%s is read without the cache: %s", name, error)
            return None


def _whole(files: Iterable[Samples]) -> Read:
    samples = bundled(files)
    return Read(samples, sum(one.n_values for one in samples))


def _with_feed(folder: Path, fleet_folder: Path, recipe: str, read: Callable[[Feed], Read]) -> Read:
    recipe = f"{reader_version()} {recipe}"
    with FileLock(folder / ".lock"):
        try:
            return read(Feed.load(folder, fleet_folder, recipe))
        except InputError:
            raise
        except (OSError, ValueError, LookupError, pa.ArrowException):  # damaged, or deleted midway
            (folder / INDEX_FILE).unlink(missing_ok=True)
            return read(Feed(folder, fleet_folder, recipe))


def forget_unused_feeds() -> None:
    with suppress(OSError, RuntimeError):
        for folder in (cache_folder() / "files").iterdir():
            if time.time() - folder.stat().st_mtime > _UNUSED_FOR_S:
                shutil.rmtree(folder)
