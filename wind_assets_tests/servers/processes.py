"""Starting and stopping servers, and running the manual's commands."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from wind_assets_tests.support import REPOSITORY


def free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


@contextmanager
def running(command, log, **options):
    with log.open("wb") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True, **options)
    try:
        yield process
    finally:
        for sign in (signal.SIGINT, signal.SIGKILL):
            with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(process.pid, sign)
                process.wait(5)


def wait_until(is_ready, log, patience_s=120):
    deadline, cause = time.monotonic() + patience_s, None
    while time.monotonic() < deadline:
        try:
            if is_ready():
                return
        except Exception as error:  # noqa: BLE001 - each client has its own for a server that is starting
            cause = error
        time.sleep(0.3)
    raise TimeoutError(log.read_text(errors="replace")[-4000:]) from cause


def commands_in(page, heading):
    """The shell blocks of one section of a page, each as a command that finds this environment's programs."""
    section = (REPOSITORY / "docs" / page).read_text().partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    path = f'export PATH="{Path(sys.executable).parent}:$PATH"\n'
    return [path + block for block in re.findall(r"```sh\n(.*?)```", section, re.S)]
