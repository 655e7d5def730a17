"""`python -m benchmarks.deployment DATA LAKE`: loading the definitions, a backfill and publishing, with baselines.

The lake is in service, and is copied. The last day of its fleet folder must have no forecasts yet.
"""

import argparse
import compileall
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from statistics import median

import pandas as pd

from benchmarks.measure import run_python
from benchmarks.pages import write_rows
from benchmarks.release import LATEST_RELEASE, REPOSITORY, check_out

_LOAD = "from wind_assets.definitions import defs; defs.get_repository_def().load_all_definitions()"


def _row(work: str, ours_s: Iterable[float], baseline: str, theirs_s: Iterable[float]) -> dict[str, str]:
    return {
        "Work": work,
        "Time": f"{median(ours_s):.1f} s",
        "Baseline": baseline,
        "Its time": f"{median(theirs_s):.1f} s",
    }


def time_loading(scratch: Path, commit: str) -> dict[str, str]:
    def load_s(code: Path) -> float:
        return run_python("-c", _LOAD, environment={"PYTHONPATH": str(code)}, folder=scratch)[0]["seconds"]

    earlier = check_out(commit, scratch / "earlier")
    for code in (REPOSITORY, earlier):
        compileall.compile_dir(code / "wind_assets", quiet=1)
    ours_s, theirs_s = zip(*((load_s(REPOSITORY), load_s(earlier)) for _ in range(7)), strict=True)
    return _row("Loading the definitions", ours_s, f"Commit {commit}", theirs_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("lake", type=Path)
    parser.add_argument("--day", default="2025-12-30", help="to backfill. Hours of the next are issued one by one")
    parser.add_argument("--publish-to", metavar="URL", help="such as a bucket on loopback")
    parser.add_argument("--commit", default=LATEST_RELEASE, help="whose definitions are the baseline")
    options = parser.parse_args()
    hours = iter(pd.date_range(options.day, periods=48, freq="h")[24:])
    with tempfile.TemporaryDirectory() as scratch:
        lake = shutil.copytree(options.lake, Path(scratch, "lake"))

        def forecast_s(*arguments: str, **environment: str) -> float:
            place = ["--data", options.data, "--lake", lake, *(arguments or ["--at", f"{next(hours):%FT%R}"])]
            return run_python("-m", "wind_assets", "forecast", *place, environment=environment)[0]["seconds"]

        rows = [time_loading(Path(scratch), options.commit)]
        published = {"WIND_PUBLISH_TO": options.publish_to} if options.publish_to else {}
        forecast_s(**published)  # fills the cache and the bucket
        # One forecast's time varies by more than publishing takes, so each is set against its neighbour.
        plain_s, published_s = zip(*((forecast_s(), forecast_s(**published)) for _ in range(11)), strict=True)
        backfill_s = forecast_s("--since", f"{options.day}T00:00", "--until", f"{options.day}T23:00")
        rows.append(_row("A backfill of 24 hours", [backfill_s], "One `forecast`", plain_s))
        added_s = [ours - plain for ours, plain in zip(published_s, plain_s, strict=True)]
        rows += [_row("What publishing adds to a `forecast`", added_s, "One `forecast`", plain_s)] if published else []
    write_rows("docs/speed.md", "deployment", rows)


if __name__ == "__main__":
    main()
