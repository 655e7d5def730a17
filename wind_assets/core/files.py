"""Safe names, atomic writes, and telling whether files have changed."""

import hashlib
import os
import re
import unicodedata
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path


def safe_name(text: str) -> str:
    """A name for a file or a partition: `text` itself if it is plain, else a plain likeness and a hash."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", text):
        return text
    likeness = re.sub(r"[^A-Za-z0-9]+", "_", unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode())
    return f"{likeness.strip('_')[:48] or 'farm'}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def write_atomically(path: Path, write: Callable[[Path], object], drafts: Path | None = None) -> None:
    """Have `write` fill a draft in `drafts` (or beside `path`), then put it in place whole."""
    write_together(path.parent, {path.name: write}, drafts)


def write_together(folder: Path, writers: Mapping[str, Callable[[Path], object]], drafts: Path | None = None) -> None:
    """Several files of a folder, none of which is put in place until all are written."""
    drafts = drafts or folder
    drafts.mkdir(parents=True, exist_ok=True)
    paths = {name: drafts / f".{uuid.uuid4().hex}.draft" for name in writers}
    try:
        for name, draft in paths.items():
            writers[name](draft)
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        folder.mkdir(parents=True, exist_ok=True)
        with holding(folder, exclusively=True) if len(paths) > 1 else nullcontext():
            for name, draft in paths.items():
                draft.replace(folder / name)
        _sync_folder(folder)
    finally:
        for draft in paths.values():
            draft.unlink(missing_ok=True)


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
