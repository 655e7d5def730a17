"""Timing a command or a function in a process of its own."""

import json
import os
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil


def run_python(
    *arguments: object, environment: dict[str, str] | None = None, folder: Path | None = None
) -> tuple[dict[str, float], str]:
    """The `seconds` and `peak_mb` of a Python process with its children, and what it printed."""
    start = time.perf_counter()
    peak_bytes = 0
    command = [sys.executable, *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as printed:
        process = psutil.Popen(command, stdout=printed, cwd=folder, env=os.environ | (environment or {}))
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.05 if time.perf_counter() - start < 15 else 0.25)
        if process.returncode:
            raise SystemExit(f"{' '.join(command)} failed")
        printed.seek(0)
        return {"seconds": round(time.perf_counter() - start, 2), "peak_mb": peak_bytes // 2**20}, printed.read()


def show(name: str, **figures: object) -> None:
    print(json.dumps({"name": name, **figures}), flush=True)
