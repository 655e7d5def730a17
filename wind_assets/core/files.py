"""Safe names, atomic writes, and telling whether files have changed."""

import hashlib
import os
import re
import unicodedata
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path


def safe_name(text: str) -> str:
    """A name for a file or a partition: `text` itself if it is plain, else a plain likeness and a hash."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", text):
        return text
    likeness = re.sub(r"[^A-Za-z0-9]+", "_", unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode())
    return f"{likeness.strip('_')[:48] or 'farm'}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def write_atomically(path: Path, write: Callable[[Path], object], drafts: Path | None = None) -> None:
    """Have `write` fill a draft in `drafts` (or beside `path`), then put it in place whole."""
    drafts = drafts or path.parent
    drafts.mkdir(parents=True, exist_ok=True)
    draft = drafts / f".{uuid.uuid4().hex}.draft"
    try:
        write(draft)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.replace(path)
        _sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def _sync_folder(folder: Path) -> None:
    """Or a power cut could undo a rename. Windows and some network file systems cannot do it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def stamp_of(paths: Iterable[Path]) -> str:
    """A hash of some files' names, sizes and times, for which none is read."""
    digest = hashlib.sha256()
    for path in paths:
        status = path.stat()
        digest.update(os.fsencode(f"{path.parent.name}/{path.name} {status.st_size} {status.st_mtime_ns}"))
    return digest.hexdigest()[:16]


def digest_of(paths: Iterable[Path]) -> str:
    """A hash of some files' content."""
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]
