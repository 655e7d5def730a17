"""A release's code, taken from the repository's history, and a cache for what is slow to get from it."""

import hashlib
import importlib.metadata
import io
import os
import platform
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Callable, Iterable
from pathlib import Path

from filelock import FileLock

REPOSITORY = Path(__file__).parents[1]
_LIBRARIES = (
    "dagster",
    "gpytorch",
    "lightgbm",
    "mlflow",
    "numpy",
    "pandas",
    "pyarrow",
    "scikit-learn",
    "scipy",
    "torch",
)
LATEST_RELEASE = "3353822"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wind-assets-development"


def check_out(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=REPOSITORY, capture_output=True, check=False)
    if archive.returncode:
        cause = archive.stderr.decode(errors="replace").strip()
        raise RuntimeError(f"{REPOSITORY}: release {commit} needs a clone with its whole history. Git says: {cause}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def cached(name: str, made_from: Iterable[object], fill: Callable[[Path], object]) -> Path:
    """A folder outside the repository, which is filled once for each set of libraries and of `made_from`."""
    libraries = list(map(importlib.metadata.version, _LIBRARIES))
    key = hashlib.sha256(repr([*made_from, sys.version, platform.node(), libraries]).encode()).hexdigest()[:12]
    folder = CACHE / f"{name}-{key}"
    with FileLock(f"{folder}.lock"):
        if not (folder / "done").exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            fill(folder)
            (folder / "done").touch()
    return folder
