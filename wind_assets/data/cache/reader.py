"""Reading a feed's files: afresh, or through the cache, and whole or only its latest rows."""

import hashlib
import logging
import os
import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
from filelock import FileLock

from wind_assets.core.files import cache_folder, digest_of
from wind_assets.data.cache.feed import INDEX_FILE, Feed
from wind_assets.data.reading.bundles import bundled
from wind_assets.data.reading.samples import FarmFacts, Samples, read_samples
from wind_assets.errors import InputError
from wind_assets.settings.file_rules import FileRule

log = logging.getLogger(__name__)

_UNUSED_FOR_S = 14 * 24 * 3600


class Window(NamedTuple):
    """So long before a feed's end, or before `until` if that is earlier."""

    length: pd.Timedelta
    until: datetime | None


class Read(NamedTuple):
    files: list[Samples]
    n_values: int
    """Of the whole files, whatever part of them was asked for."""


@dataclass(frozen=True)
class FeedReader:
    rules: Sequence[FileRule]
    fleet_folder: Path | None = None
    """With none, there is no cache."""

    def read(
        self, feed: str, paths: list[Path], farm: FarmFacts, *, observations: bool, window: Window | None = None
    ) -> Read:
        files = FileRule.for_files(self.rules, paths, observations=observations)
        if self.fleet_folder and paths:
            try:
                return _through_cache(f"{self.fleet_folder.resolve()} {feed}", files, farm, window)
            except InputError:
                raise
            except (OSError, RuntimeError) as error:  # the latter where there is no home folder
                log.debug("%s is read without the cache: %s", feed, error)
        samples = bundled(read_samples(path, rule, farm) for path, rule in files.items())
        return Read(samples, sum(one.n_values for one in samples))


def _through_cache(name: str, files: dict[Path, FileRule], farm: FarmFacts, window: Window | None) -> Read:
    folder = cache_folder() / "files" / hashlib.sha256(os.fsencode(name)).hexdigest()[:24]
    folder.mkdir(parents=True, exist_ok=True)
    recipe = f"{_code_version()} {farm}"

    def read(feed: Feed) -> Read:
        feed.update(files, farm)
        late = feed.late_time() if window else None
        since = pd.Timestamp(min(late, window.until or late)) - window.length if window and late else None
        return Read(feed.samples(list(files), since), sum(entry.n_values for entry in feed.entries.values()))

    with FileLock(folder / ".lock"):
        os.utime(folder)
        try:
            return read(Feed.load(folder, recipe))
        except InputError:
            raise
        except (OSError, ValueError, LookupError, pa.ArrowException):  # damaged, or deleted midway
            (folder / INDEX_FILE).unlink(missing_ok=True)
            return read(Feed(folder, recipe))


@cache
def _code_version() -> str:
    data = Path(__file__).parents[1]
    return digest_of(sorted([*data.glob("reading/*.py"), *data.glob("cache/*.py"), data / "wind.py"]))


def forget_unused_feeds() -> None:
    with suppress(OSError, RuntimeError):
        for folder in (cache_folder() / "files").iterdir():
            if time.time() - folder.stat().st_mtime > _UNUSED_FOR_S:
                shutil.rmtree(folder)
