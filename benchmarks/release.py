"""A release's code, taken from the repository's history."""

import io
import subprocess
import tarfile
from pathlib import Path

REPOSITORY = Path(__file__).parents[1]


def check_out(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=REPOSITORY, capture_output=True, check=False)
    if archive.returncode:
        cause = archive.stderr.decode(errors="replace").strip()
        raise RuntimeError(f"{REPOSITORY}: release {commit} needs a clone with its whole history. Git says: {cause}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder
