"""`make bench-speed`: a line of JSON for each row, on simulated farms and beside the latest release."""

import argparse
import compileall
import shutil
import tempfile
import time
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from benchmarks.measure import run_python, show
from benchmarks.release import LATEST_RELEASE, REPOSITORY, check_out
from wind_assets.simulation.demo_fleet import Simulation, write_simulated_fleet

_FULL = {"WIND_PROFILE": "full", "WIND_STUDY__SEEDS": "42"}
_PAPER_SIZED = Simulation(n_farms=29, n_targets=8, days=731)
_FOUR_DAYS_EARLIER = "2025-12-27T23:00"
_NEW_DAYS_LATER = "2025-12-31T20:00"
_LAST_HOURS = ("2025-12-31T21:00", "2025-12-31T22:00", "2025-12-31T23:00")
_TAKE_IN = """
import sys, dagster
from wind_assets.definitions import defs
config = {"resources": {"project": {"config": {"data": sys.argv[1], "lake": sys.argv[2]}}}}
config["loggers"] = {"console": {"config": {"log_level": "CRITICAL"}}}
config["resources"]["project"]["config"]["settings"] = {"operation": {"accept_shorter_history": True}}
selection = ["farms", "observations", "weather_forecasts"]
dagster.materialize(defs.assets, selection=selection, resources=defs.resources, run_config=config)
"""
"""The part of a night that reads the fleet folder."""

Figures = dict[str, float]


@dataclass
class Bench:
    scratch: Path

    @cached_property
    def code(self) -> dict[str, Path]:
        """The release runs on the same libraries. Both sides are compiled first, as an install would have done."""
        folders = {"now": REPOSITORY, "release": check_out(LATEST_RELEASE, self.scratch / LATEST_RELEASE)}
        for folder in folders.values():
            compileall.compile_dir(folder / "wind_assets", quiet=1)
        return folders

    @cached_property
    def fleet(self) -> Path:
        if not (self.scratch / "fleet").exists():
            write_simulated_fleet(self.scratch / "fleet", _PAPER_SIZED)
        return self.scratch / "fleet"

    def command(
        self, side: str, *arguments: object, data: Path | None = None, lake: str = "lake", **more: str
    ) -> Figures:
        places = {"WIND_DATA": data or self.fleet, "WIND_LAKE": self.scratch / f"{lake}_{side}"}
        places |= {"PYTHONPATH": self.code[side], "XDG_CACHE_HOME": self.scratch / "cache"}
        environment = {name: str(path) for name, path in places.items()} | more
        return run_python("-m", "wind_assets", *arguments, environment=environment, folder=self.code[side])[0]

    def both(self, name: str, *arguments: str, **options: str) -> None:
        _compare(name, *(self.command(side, *arguments, **options) for side in self.code))

    def help(self) -> None:
        self.both("help", "--help")

    def experts(self) -> None:
        print(run_python("-m", "benchmarks.served_experts")[1], end="", flush=True)

    def stock(self) -> None:
        """The rows `source_gp`, `fine_tune` and `vae`."""
        print(run_python("-m", "benchmarks.beside_stock", self.fleet)[1], end="", flush=True)

    def full(self) -> None:
        self.both("full", "run", "--with", "study", "--now", _FOUR_DAYS_EARLIER, lake="full", **_FULL)

    def run(self) -> None:
        self.both("run", "run", "--now", _FOUR_DAYS_EARLIER)

    def nightly(self) -> None:
        """Four days on, so that every champion is judged. The sources are not yet due."""
        self.both("nightly", "nightly", "--now", _NEW_DAYS_LATER)
        lake_mb, release_mb = (_size_mb(self.scratch / f"lake_{side}") for side in self.code)
        cache_mb = _size_mb(self.scratch / "cache")
        show("lake", mb=lake_mb, release_mb=release_mb, ratio=round(lake_mb / release_mb, 2), cache_mb=cache_mb)

    def forecast(self) -> None:
        _compare("forecast", *(self._hourly(side, self.fleet, "lake") for side in self.code))

    def daily_files(self) -> None:
        """Twelve of the farms with their latest year, on the same champions."""
        figures = {}
        for form, side in (("daily", "now"), ("daily", "release"), ("single", "now")):
            folder = self._part_of_fleet(form, n_farms=12, days=365, is_daily=form == "daily")
            figures[form, side] = self._hourly(side, folder, self._lake_for(side, folder))
        _compare("daily_files", figures["daily", "now"], figures["daily", "release"])
        _compare("daily_files", figures["daily", "now"], figures["single", "now"], "single_files")

    def long_history(self) -> None:
        """Six of the farms, whose two years are repeated ten times into the past."""
        folders = [self._part_of_fleet(f"times_{n}", n_farms=6, days=731, n_times=n) for n in (10, 1)]
        _compare(
            "long_history", *(self._hourly("now", one, self._lake_for("now", one)) for one in folders), "two_years"
        )

    def _hourly(self, side: str, folder: Path, lake: str) -> Figures:
        """The median of three hours in a row. Before each, every farm's newest file grows by that hour's reading."""
        feeds = [*(folder / "observations").iterdir()]
        newest = {path: path.read_bytes() for path in (max(one.iterdir()) if one.is_dir() else one for one in feeds)}
        figures = []
        for n_to_come, hour in zip((3, 2, 1, 0), (_NEW_DAYS_LATER, *_LAST_HOURS), strict=True):
            for path, content in newest.items():
                path.write_bytes(content.rsplit(b"\n", n_to_come + 1)[0] + b"\n")
            if hour == _NEW_DAYS_LATER and side == "now":
                run_python("-c", _TAKE_IN, folder, self.scratch / f"{lake}_now", environment=self._cache)
            elif hour != _NEW_DAYS_LATER:
                figures.append(self.command(side, "forecast", "--at", hour, data=folder, lake=lake))
        return pd.DataFrame(figures).median().to_dict()

    @property
    def _cache(self) -> dict[str, str]:
        return {"XDG_CACHE_HOME": str(self.scratch / "cache")}

    def _lake_for(self, side: str, folder: Path) -> str:
        """With the big fleet's models, and none of its data."""
        ignored = shutil.ignore_patterns("_mlflow", "_state", "*backtest", "observations", "weather_forecasts")
        copy = self.scratch / f"{folder.name}_lake_{side}"
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(self.scratch / f"lake_{side}", copy, ignore=ignored)
        return f"{folder.name}_lake"

    def _part_of_fleet(self, name: str, n_farms: int, days: int, n_times: int = 1, *, is_daily: bool = False) -> Path:
        folder = self.scratch / name
        if folder.exists():
            return folder
        farms = pd.read_csv(self.fleet / "farms.csv").head(n_farms)
        for farm_id in farms["farm_id"]:
            for feed in (f"observations/{farm_id}", f"nwp/{farm_id}/simulated_1"):
                rows = pd.read_csv(self.fleet / f"{feed}.csv")
                times = rows.filter(like="time").apply(pd.to_datetime)
                is_kept = times.iloc[:, 0] > times.iloc[:, 0].max() - pd.Timedelta(days=days)
                copies = [times[is_kept] - pd.Timedelta(days=days * back) for back in reversed(range(n_times))]
                texts = pd.concat(copies).apply(lambda column: column.to_numpy("datetime64[s]").astype(str) + "Z")
                rows = pd.concat([rows[is_kept]] * n_times).assign(**{name: texts[name].to_numpy() for name in texts})
                days_of_rows = rows.iloc[:, 0].str[:10].to_numpy()
                for day, part in rows.groupby(days_of_rows) if is_daily else [("", rows)]:
                    path = folder / (f"{feed}/{day}.csv" if day else f"{feed}.csv")
                    path.parent.mkdir(parents=True, exist_ok=True)
                    part.to_csv(path, index=False)
        farms.to_csv(folder / "farms.csv", index=False)
        return folder

    def replay(self) -> None:
        """A year in service for three targets, as what it adds to the same run without it."""
        folder = self.scratch / "replay_fleet"
        if not folder.exists():
            write_simulated_fleet(folder, Simulation(n_farms=8, n_targets=3, days=731))
        run = ("run", "--cutoff", "2025-01-01", "--local-days", "14")
        figures = self.command("now", *run, "--with", "replay", data=folder, lake="with_replay")
        plain_s = self.command("now", *run, data=folder, lake="without_replay")["seconds"]
        show("replay", **figures, plain_run_seconds=plain_s, replay_seconds=round(figures["seconds"] - plain_s))

    def many_farms(self) -> None:
        """300 farms, which the big fleet's source model serves: an hourly forecast, and then its page in Chromium."""
        from playwright.sync_api import sync_playwright

        folder = self.scratch / "many_farms"
        if not folder.exists():
            write_simulated_fleet(folder, Simulation(n_farms=300, n_targets=10, days=70))
        lake = self._lake_for("now", folder)
        figures = self.command("now", "forecast", data=folder, lake=lake)
        with sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
            start = time.perf_counter()
            page.goto((self.scratch / f"{lake}_now" / "report" / "index.html").as_uri())
            page.wait_for_selector("#chart .scatterlayer .trace")
            show("many_farms", **figures, page_seconds=round(time.perf_counter() - start, 2))

    def scale(self) -> None:
        self._scale(Simulation(n_farms=3, n_targets=1, days=73))

    def large_scale(self) -> None:
        self._scale(_PAPER_SIZED)

    def _scale(self, base: Simulation) -> None:
        """A plain `run`, on a fleet and on two that are ten times as large."""
        larger = {
            "history": replace(base, days=10 * base.days),
            "farms": replace(base, n_farms=10 * base.n_farms, n_targets=10 * base.n_targets),
        }
        base_s = self._plain_run(base)["seconds"]
        for name, simulation in larger.items():
            figures = self._plain_run(simulation)
            size = {"farms": simulation.n_farms, "days": simulation.days, "ten_times": name}
            show("scale", **size, **figures, base_seconds=base_s, time_ratio=round(figures["seconds"] / base_s, 1))

    def _plain_run(self, simulation: Simulation) -> dict[str, float]:
        folder = self.scratch / f"{simulation.n_farms}_farms_{simulation.days}_days"
        if not folder.exists():
            write_simulated_fleet(folder, simulation)
        with tempfile.TemporaryDirectory(dir=self.scratch) as scratch:
            # Or the time would depend on whether the user's cache already holds the simulated fleet's model.
            places = {"WIND_LAKE": f"{scratch}/lake", "XDG_CACHE_HOME": f"{scratch}/cache"}
            return run_python("-m", "wind_assets", "run", "--data", folder, environment=places)[0]


def _compare(name: str, ours: Figures, theirs: Figures, other: str = "release") -> None:
    ratios = {"time_ratio": ours["seconds"] / theirs["seconds"], "memory_ratio": ours["peak_mb"] / theirs["peak_mb"]}
    beside = {f"{other}_{figure}": value for figure, value in theirs.items()}
    show(name, **ours, **beside, **{ratio: round(value, 2) for ratio, value in ratios.items()})


def _size_mb(folder: Path) -> int:
    """A file with several names counts once, as it does on the disk."""
    files = (path.stat() for path in folder.rglob("*") if path.is_file())
    return sum({file.st_ino: file.st_size for file in files}.values()) // 2**20


def main() -> None:
    on_one_lake = ["run", "nightly", "forecast", "daily_files", "long_history", "many_farms"]
    rows = ["help", "experts", "stock", "full", *on_one_lake, "replay", "scale"]
    parser = argparse.ArgumentParser(description=__doc__)
    choices = f"of {', '.join(rows)}, or large_scale, which takes two hours. The five after run need its lakes"
    parser.add_argument("rows", nargs="*", default=rows, help=choices)
    parser.add_argument("--keep", type=Path, help="work in this folder, and leave it for another call")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench((options.keep or Path(scratch)).absolute())
        for row in options.rows:
            getattr(bench, row)()


if __name__ == "__main__":
    main()
