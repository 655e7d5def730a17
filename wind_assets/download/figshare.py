"""The paper's data set: Grothe, Kächele and Watermeyer, figshare article 19139648."""

import json
import logging
import shutil
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

from wind_assets.core.files import write_atomically
from wind_assets.download.http import Fetcher, has_checksum
from wind_assets.errors import FetchError
from wind_assets.reading.layout import PAPER_FOLDER, is_paper_file
from wind_assets.reading.sheet import check_size

log = logging.getLogger(__name__)

_ARTICLE = 19139648
_MAX_PAGES = 100
_RECORD = ".figshare.json"
"""By MD5, the farms' files that each download gave. An archive or a summary is not kept, and cannot be checked."""

Record = dict[str, dict[str, int]]


def download_paper(folder: Path, fetcher: Fetcher) -> list[Path]:
    """Fetch the farms' files that are not there yet, and return all of them."""
    farms = folder / PAPER_FOLDER
    staging = folder / ".downloads"
    record_path = folder / _RECORD
    record = _read_record(record_path)
    for listed in _listing(fetcher):
        name = _base_name(listed["name"])
        md5 = listed["md5"]
        if not name.lower().endswith((".csv", ".zip")) or _is_fetched(farms, name, md5, record):
            continue
        log.info("Fetching %s, %.0f MB", name, listed["size"] / 1e6)
        staging.mkdir(parents=True, exist_ok=True)
        download = staging / f"{name}.partial"
        fetcher.file(listed["download_url"], download, listed["size"], md5)
        kept = _unpack(download, farms) if name.lower().endswith(".zip") else _keep_if_farm(download, farms / name)
        record[md5] = {path.name: path.stat().st_size for path in kept}
        write_atomically(record_path, lambda draft: draft.write_text(json.dumps(record)))
    shutil.rmtree(staging, ignore_errors=True)
    paths = sorted(farms.glob("*.csv"))
    if not paths:
        raise FetchError(f"figshare article {_ARTICLE} has no file of a wind farm.")
    return paths


def _read_record(path: Path) -> Record:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):  # without it, files are only fetched again
        return {}


def _is_fetched(farms: Path, name: str, md5: str, record: Record) -> bool:
    if (farms / name).is_file():
        return has_checksum(farms / name, md5)
    if md5 not in record or (record[md5] and not name.lower().endswith(".zip")):
        return False
    paths = {farms / kept: size for kept, size in record[md5].items()}
    return all(path.is_file() and path.stat().st_size == size for path, size in paths.items())


def _listing(fetcher: Fetcher) -> list[dict[str, Any]]:
    url = f"{fetcher.settings.figshare_url}/articles/{_ARTICLE}/files"
    files = {}
    try:
        for page in range(1, _MAX_PAGES):
            new = [file for file in fetcher.json(url, {"page": page, "page_size": 10}) if file["id"] not in files]
            if not new:
                break
            for file in new:
                md5 = file.get("computed_md5") or file["supplied_md5"]
                files[file["id"]] = {key: file[key] for key in ("name", "size", "download_url")} | {"md5": md5}
    except (KeyError, TypeError) as error:
        raise FetchError(f"{url}: the reply is not a list of files ({error!r}).") from error
    return list(files.values())


def _base_name(name: str) -> str:
    return PurePosixPath(name.replace("\\", "/")).name


def _unpack(archive_path: Path, farms: Path) -> list[Path]:
    kept = []
    with zipfile.ZipFile(archive_path) as archive:
        for member in archive.infolist():
            name = _base_name(member.filename)
            if name.lower().endswith(".csv") and not name.startswith("."):
                check_size(archive_path, member.file_size)
                draft = archive_path.with_name("member")
                with archive.open(member) as source, draft.open("wb") as target:
                    shutil.copyfileobj(source, target)
                kept += _keep_if_farm(draft, farms / name)
    archive_path.unlink()
    return kept


def _keep_if_farm(draft: Path, path: Path) -> list[Path]:
    """The article also has summaries, which are not farms."""
    if not is_paper_file(draft):
        return []
    path.parent.mkdir(exist_ok=True)
    return [draft.replace(path)]
