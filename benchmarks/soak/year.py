"""Living through a sample of the days. Each has its night, the forecast just before it, and one other hour."""

import random
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import pandas as pd

from benchmarks.soak.mishaps import Mishap, schedule
from benchmarks.soak.promises import Ledger
from benchmarks.soak.world import START, World, stamp, webhook_server
from wind_assets import storable
from wind_assets.cli import main
from wind_assets.cli.options import run_job
from wind_assets.defs.project import Project
from wind_assets.errors import InputError
from wind_assets.lake.store import Lake

_DISK_MB = 600
_KILL_AT_A_RENAME = """
import os, signal, sys
from wind_assets.cli import main
left = int(sys.argv[1])
def count(event, details):
    global left
    if event == "os.rename" and "__pycache__" not in str(details[0]):
        left -= 1
        if left == 0:
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(count)
main(sys.argv[2:])
"""


def soak(root: Path, seed: int, days: int, stride_days: int, most_quiet: int) -> tuple[Ledger, list[Mishap]]:
    """`root` is an empty folder. What the service prints goes to `service.log` in it."""
    log = root / "service.log"
    with _small_disk(root / "disk") as has_own_disk, webhook_server() as (url, calls), ExitStack() as stack:
        printed = stack.enter_context(log.open("w", encoding="utf-8", buffering=1))
        stack.enter_context(redirect_stdout(printed))
        stack.enter_context(redirect_stderr(printed))
        world = World.simulated(root, Lake(root / "disk" / "lake"), seed, days, url, has_own_disk=has_own_disk)
        ledger = Ledger(world, calls)
        lived = range(0, days, stride_days)
        planned = schedule(world, len(lived), stride_days, most_quiet)
        world.write_files()
        if main(_arguments(world, "run")) != 0:
            raise RuntimeError(f"The first run failed. {log} says why.")
        place = 0
        while place < len(lived):
            mishap = planned.get(place)
            n_days = mishap.lived_days(stride_days) if mishap else 1
            _live_through(ledger, lived[place : place + n_days], mishap)
            place += n_days
        world.now = START + pd.Timedelta(days=days)
        ledger.at_the_end(log)
    return ledger, list(planned.values())


def _live_through(ledger: Ledger, days: range, mishap: Mishap | None) -> None:
    world = ledger.world
    world.now = START + pd.Timedelta(days=days[0])
    if mishap is None:
        _live_a_day(ledger, days[0], is_quiet=True)
        return
    print(f"== {mishap.name}")
    were_open = ledger.alerts("started") - ledger.alerts("ended")
    first_call = len(ledger.calls)
    with mishap.happen(world):
        for day in days:
            _live_a_day(ledger, day, is_quiet=False)
    if mishap.alert and mishap.alert not in ledger.alerts("started", first_call) + were_open:
        ledger.note(f"nobody was told of {mishap.name}")


def _live_a_day(ledger: Ledger, day: int, *, is_quiet: bool) -> None:
    world = ledger.world
    midnight = START + pd.Timedelta(days=day)
    print(f"== day {day}")
    for minutes in (125, 150, 60 * int(world.rng.integers(8, 24)) + 5):
        world.now = midnight + pd.Timedelta(minutes=minutes)
        world.write_files()
        storable.forget_loaded_models()  # as in the new process that each run has
        if minutes == 150:
            _night(ledger, is_quiet=is_quiet)
        else:
            _hour(ledger)
        ledger.after_step(midnight - pd.Timedelta(days=14))
    ledger.measure(day)


def _hour(ledger: Ledger) -> None:
    """The job as its schedule starts it."""
    world = ledger.world
    with suppress(InputError, OSError):
        run_job("forecast", Project(world.lake, world.folder, {"now": stamp(world.now)}), check=lambda: None)
    ledger.after_forecast()


def _night(ledger: Ledger, *, is_quiet: bool) -> None:
    world = ledger.world
    arguments = _arguments(world, "nightly")
    if world.kills_night:
        n_renames = random.Random(stamp(world.now)).randint(1, 14)
        program = [sys.executable, "-c", _KILL_AT_A_RENAME, str(n_renames), *arguments]
        if subprocess.run(program, capture_output=True, check=False).returncode >= 0:
            ledger.note("the night outlived its kill")
    elif main(arguments) == 0:
        if is_quiet:
            ledger.after_whole_night()
    elif is_quiet:
        ledger.note("a night failed without a mishap")


def _arguments(world: World, command: str) -> list[str]:
    return [command, "--now", stamp(world.now), "--data", str(world.folder), "--lake", str(world.lake.root)]


@contextmanager
def _small_disk(folder: Path) -> Iterator[bool]:
    """Whether a file system that can be filled was mounted there."""
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={_DISK_MB}m", "tmpfs", str(folder)]
    try:
        subprocess.run(mount, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        is_mounted = False
    else:
        is_mounted = True
    try:
        yield is_mounted
    finally:
        if is_mounted:
            subprocess.run(["umount", "--lazy", str(folder)], check=False)
