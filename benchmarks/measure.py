"""Timing a command or a function in a process of its own."""

import json
import os
import subprocess
import sys
import time


def run_python(*arguments: object, environment: dict[str, str] | None = None) -> tuple[dict[str, float], str]:
    """The `seconds` and `peak_mb` of a Python process, and what it printed."""
    start = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | (environment or {})) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    return {"seconds": round(time.perf_counter() - start, 1), "peak_mb": usage.ru_maxrss // 1024}, printed


def show(name: str, **figures: object) -> None:
    print(json.dumps({"name": name, **figures}), flush=True)
