"""Copying a lake's tables, report and market files to a bucket or another URL, for readers on other machines."""

import hashlib
import shutil
import tempfile
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wind_assets.core.files import digest_of, stamp_of
from wind_assets.errors import FetchError, Findings
from wind_assets.lake.store import Lake
from wind_assets.lake.tables import SCHEMAS
from wind_assets.operation.remote import opened
from wind_assets.settings import Settings

LAKE_IS_PUBLISHED = "lake_is_published"
_STATE = "published"
_OBJECT_STORES = {"s3", "gs", "gcs", "abfs", "az"}
"""They show an object only once it is whole. Anywhere else, a file is written under a hidden name and renamed."""
_UPLOADS_AT_ONCE = 4

Sent = dict[str, list[str]]
"""By its name at the URL, the stamp and the digest that a file had when it was sent."""


def publish(lake: Lake, settings: Settings, *, verifies: bool = False) -> Findings:
    """Send what has changed since it was last sent, and say what went wrong. `verifies` also sends what has gone."""
    url = settings.publish_to
    if not url:
        return {}
    target = hashlib.sha256(url.encode()).hexdigest()[:16]  # the URL may hold a password
    with lake.lock("publish"):
        lake.finish_writes()
        sent: Sent = lake.state.read(_STATE).get(target, {})
        try:
            with opened(url) as (files, root):
                _Target(files, root, sent, lake.root / "_drafts").follow(_published_files(lake, settings), verifies)
        except FetchError as error:
            return {"publish_to": f"Publishing is behind, as {error}"}
        finally:
            lake.state.write(_STATE, {target: sent})
    return {}


def _published_files(lake: Lake, settings: Settings) -> dict[str, Path]:
    """By their names at the URL. The bids and the forecasts go first, as somebody may be waiting for them."""
    folders = {name: lake.root / name for name in ("forecasts", *SCHEMAS, "report")}
    if settings.market.folder:
        folders = {"market": lake.root / settings.market.folder.expanduser()} | folders
    return {
        f"{name}/{path.relative_to(folder).as_posix()}": path
        for name, folder in folders.items()
        for path in sorted(folder.glob(f"*/*/*.{settings.market.suffix}" if name == "market" else "*.*"))
        if not path.name.startswith(".")
    }


@dataclass(frozen=True)
class _Target:
    files: Any
    root: str
    sent: Sent
    drafts: Path

    def follow(self, paths: dict[str, Path], verifies: bool) -> None:
        if verifies:
            present = set(self.files.find(self.root))
            for name in [name for name in self.sent if self._place(name) not in present]:
                del self.sent[name]
        self.drafts.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(".draft", ".", self.drafts) as scratch:
            uploads = ThreadPoolExecutor(_UPLOADS_AT_ONCE)
            try:
                changed = [name for name, path in paths.items() if self.sent.get(name, [None])[0] != _stamp(path)]
                list(uploads.map(lambda name: self._send(name, paths[name], Path(scratch)), changed))
            finally:
                uploads.shutdown(cancel_futures=True)
        # A table that has gone altogether is damaged, and its last copy is better than none.
        tables = {name.partition("/")[0] for name in paths} - {"market"}
        for name in [name for name in self.sent if name not in paths and name.partition("/")[0] in tables]:
            with suppress(FileNotFoundError):
                self.files.rm_file(self._place(name))
            del self.sent[name]

    def _send(self, name: str, path: Path, scratch: Path) -> None:
        """From a second name of the file, since another run may replace it meanwhile."""
        stamp = _stamp(path)
        held = scratch / f"{uuid.uuid4().hex}{path.suffix}"
        try:
            _hold(path, held)
        except FileNotFoundError:
            return
        digest = digest_of([held])
        if self.sent.get(name, [None, None])[1] != digest:
            self._put(held, self._place(name))
        self.sent[name] = [stamp, digest]
        held.unlink()

    def _put(self, path: Path, place: str) -> None:
        protocols = self.files.protocol
        if _OBJECT_STORES.intersection([protocols] if isinstance(protocols, str) else protocols):
            self.files.put_file(str(path), place)
            return
        folder, _, name = place.rpartition("/")
        draft = f"{folder}/.{name}.draft"
        self.files.makedirs(folder, exist_ok=True)
        self.files.put_file(str(path), draft)
        self.files.mv(draft, place)

    def _place(self, name: str) -> str:
        return f"{self.root}/{name}"


def _stamp(path: Path) -> str:
    with suppress(FileNotFoundError):
        return stamp_of([path])
    return ""


def _hold(path: Path, held: Path) -> None:
    try:
        held.hardlink_to(path)
    except OSError:
        shutil.copyfile(path, held)
