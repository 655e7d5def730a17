"""What tells the cache that a file, or the way to read it, has changed."""

import hashlib
import os
import time
from functools import cache
from pathlib import Path

from wind_assets.core.files import cache_folder, digest_of
from wind_assets.settings.file_rules import FileRule

_COARSEST_CLOCK_NS = 2 * 10**9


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
    data = Path(__file__).parents[1]
    sources = [*data.glob("reading/*.py"), *data.glob("cache/*.py"), data / "shared_files.py", data / "wind.py"]
    return digest_of(sorted(sources))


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
