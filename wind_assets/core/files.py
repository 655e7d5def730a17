"""Safe names, atomic writes, and telling whether files have changed."""

import hashlib
import os
import re
import shutil
import unicodedata
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_PENDING = "_pending"


def safe_name(text: str) -> str:
    """A name for a file or a partition: `text` itself if it is plain, else a plain likeness and a hash."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", text):
        return text
    likeness = re.sub(r"[^A-Za-z0-9]+", "_", unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode())
    return f"{likeness.strip('_')[:48] or 'farm'}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def is_url(place: object) -> bool:
    return bool(re.match(r"[A-Za-z][\w+:]+://", str(place)))


def write_atomically(path: Path, write: Callable[[Path], object], drafts: Path | None = None) -> None:
    """Have `write` fill a draft in `drafts` (or beside `path`), then put it in place whole."""
    draft = (drafts or path.parent) / f".{uuid.uuid4().hex}.draft"
    draft.parent.mkdir(parents=True, exist_ok=True)
    try:
        _write_durably(draft, write)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.replace(path)
        _sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def write_together(folder: Path, writers: Mapping[str, Callable[[Path], object]], drafts: Path | None = None) -> None:
    """Replace several files of a folder, all or none, even if the process is killed.

    One rename moves them all into the folder's `_pending`, which commits them. They then take their places one by one.
    """
    draft = (drafts or folder) / f".{uuid.uuid4().hex}.draft"
    draft.mkdir(parents=True)
    try:
        for name, write in writers.items():
            _write_durably(draft / name, write)
        _sync_folder(draft)
        folder.mkdir(parents=True, exist_ok=True)
        finish_pending(folder)
        with holding(folder, exclusively=True):
            draft.rename(folder / _PENDING)
        finish_pending(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def finish_pending(folder: Path) -> None:
    """Put in place whatever `write_together` has committed."""
    if not (folder / _PENDING).is_dir():
        return
    with holding(folder, exclusively=True), suppress(FileNotFoundError):  # another process was quicker
        for path in sorted((folder / _PENDING).iterdir()):
            path.replace(folder / path.name)
        _sync_folder(folder)
        (folder / _PENDING).rmdir()


def committed_files(folder: Path) -> list[Path]:
    """A folder's entries by name, as they will be once `finish_pending` has run. It writes nothing."""
    found: dict[str, Path] = {}
    for place in (folder, folder / _PENDING):
        with suppress(FileNotFoundError):
            found |= {path.name: path for path in place.iterdir()}
    return [found[name] for name in sorted(found)]


def _write_durably(path: Path, write: Callable[[Path], object]) -> None:
    write(path)
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def holding(folder: Path, *, exclusively: bool = False) -> Iterator[None]:
    """Keeps a reader of several files and `write_together` apart, where the system can lock a folder.

    It needs no file of its own, and so works in a lake that the reader may not write to.
    """
    with ExitStack() as stack:
        with suppress(OSError, ImportError):
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX if exclusively else fcntl.LOCK_SH)
        yield


def _sync_folder(folder: Path) -> None:
    """Keeps a power cut from undoing a rename. Windows and some network file systems cannot do it."""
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
        name = "/".join(str(path).rsplit(os.sep, 2)[-2:])  # `Path.parent` takes longer than the system call
        digest.update(os.fsencode(f"{name} {status.st_size} {status.st_mtime_ns}"))
    return digest.hexdigest()[:16]


def digest_of(paths: Iterable[Path]) -> str:
    """A hash of some files' content."""
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wind-assets"
