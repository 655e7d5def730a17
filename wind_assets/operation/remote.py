"""Buckets and other places that fsspec reaches, and a local copy of a fleet folder that lies in one."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from wind_assets.core.files import safe_name, write_atomically
from wind_assets.errors import FetchError, InputError, cause_of, without_credentials
from wind_assets.lake.store import Lake

# Three attempts outlast a passing error. At its defaults, the client would try a bucket that is down for minutes.
_IMPATIENT = {"connect_timeout": 5, "read_timeout": 30, "retries": {"total_max_attempts": 3}}
_SIGNS_OF_CHANGE = ("size", "ETag", "etag", "mtime", "LastModified", "last_modified", "updated", "created", "modify")


@contextmanager
def opened(url: str) -> Iterator[tuple[Any, str]]:
    """A URL's file system and its path there. Whatever fails within is a `FetchError` that shows no password."""
    try:
        import fsspec

        protocol = url.partition("://")[0]
        is_s3 = protocol in ("s3", "s3a")
        configured = fsspec.config.conf.get(protocol, {}).get("config_kwargs", {})
        options = {"config_kwargs": _IMPATIENT | configured} if is_s3 else {}
        files, root = fsspec.url_to_fs(url, **options)
        if is_s3:
            files.retries = 1  # s3fs would multiply the client's attempts by its own
        files.invalidate_cache()
        yield files, root.rstrip("/")
    except ImportError as error:
        cause = f"needs a library: {error}. For S3, install the extra `s3`: pip install '.[s3]'"
        raise FetchError(without_credentials(f"{url} {cause}.")) from error
    except Exception as error:  # each file system has errors of its own
        raise FetchError(without_credentials(f"{url} cannot be reached: {cause_of(error).rstrip('.')}.")) from error


def copy_folder_of(url: str, lake: Lake) -> Path:
    """Where a lake keeps its copy of a remote fleet folder. The path reads like the URL, since errors name it."""
    return _copies(lake).joinpath(*map(safe_name, filter(None, re.split("[:/]+", without_credentials(url)))))


def fetch_folder(url: str, lake: Lake) -> None:
    """Bring the lake's copy of a remote folder up to date. Only what has changed is fetched."""
    folder = copy_folder_of(url, lake)
    with lake.lock("fetch"), opened(url) as (files, root):
        listed = {
            name.removeprefix(f"{root}/"): " ".join(str(facts.get(sign)) for sign in _SIGNS_OF_CHANGE)
            for name, facts in files.find(root, detail=True).items()
            if name.startswith(f"{root}/") and not name.endswith("/")
        }
        # An object's name is any text, and must not lead out of the folder.
        listed = {name: stamp for name, stamp in listed.items() if not re.search(r"(^|/)[./]|\\", name)}
        if not listed:
            raise InputError("it holds no files")
        _copies(lake).mkdir(mode=0o700, exist_ok=True)  # wind.toml may hold secrets, and analysts read the lake
        fetched = lake.state.read("fetched").get(str(folder), {})
        try:
            for name, stamp in listed.items():
                path = folder / PurePosixPath(name)
                if fetched.get(name) != stamp or not path.is_file():
                    write_atomically(path, partial(_get, files, f"{root}/{name}"))
                    fetched[name] = stamp
        finally:
            lake.state.write("fetched", {str(folder): {name: fetched.get(name) for name in listed}})
        for path in list(folder.rglob("*")):
            if path.is_file() and path.relative_to(folder).as_posix() not in listed:
                path.unlink()


def _get(files: Any, name: str, draft: Path) -> None:
    files.get_file(name, str(draft))


def _copies(lake: Lake) -> Path:
    return lake.root / "_remote"
