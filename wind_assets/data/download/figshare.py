"""The paper's data set: Grothe, Kächele and Watermeyer, figshare article 19139648."""

import logging
import shutil
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

from wind_assets.data.download.http import Fetcher, FetchError, has_checksum
from wind_assets.data.layout import PAPER_FOLDER, is_paper_file
from wind_assets.data.reading.sheet import check_size

log = logging.getLogger(__name__)

_ARTICLE = 19139648
_MAX_PAGES = 100


def download_paper(folder: Path, fetcher: Fetcher) -> list[Path]:
    """Fetch the farms' files that are not there yet, and return all of them."""
    farms = folder / PAPER_FOLDER
    staging = folder / ".downloads"
    for listed in _listing(fetcher):
        name = _base_name(listed["name"])
        md5 = listed["md5"]
        if not name.lower().endswith((".csv", ".zip")) or (
            (farms / name).is_file() and has_checksum(farms / name, md5)
        ):
            continue
        log.info("Fetching %s, %.0f MB", name, listed["size"] / 1e6)
        staging.mkdir(parents=True, exist_ok=True)
        partial = staging / f"{name}.partial"
        fetcher.file(listed["download_url"], partial, listed["size"], md5)
        if name.lower().endswith(".zip"):
            _unpack(partial, farms)
        else:
            _keep_if_farm(partial, farms / name)
    shutil.rmtree(staging, ignore_errors=True)
    paths = sorted(farms.glob("*.csv"))
    if not paths:
        raise FetchError(f"figshare article {_ARTICLE} has no file of a wind farm.")
    return paths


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


def _unpack(archive_path: Path, farms: Path) -> None:
    with zipfile.ZipFile(archive_path) as archive:
        for member in archive.infolist():
            name = _base_name(member.filename)
            if name.lower().endswith(".csv") and not name.startswith("."):
                check_size(archive_path, member.file_size)
                draft = archive_path.with_name("member")
                with archive.open(member) as source, draft.open("wb") as target:
                    shutil.copyfileobj(source, target)
                _keep_if_farm(draft, farms / name)
    archive_path.unlink()


def _keep_if_farm(draft: Path, path: Path) -> None:
    """The article also has summaries, which are not farms."""
    if is_paper_file(draft):
        path.parent.mkdir(exist_ok=True)
        draft.replace(path)
