"""`make bench-speed`: one line of JSON for each row, on simulated farms. Name rows to run only those."""

import argparse
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import pandas as pd

from benchmarks.measure import run_python, show
from wind_assets.data.simulate import Simulation, write_simulated_fleet

_FULL = {"WIND_PROFILE": "full", "WIND_STUDY__SEEDS": "42"}
_PAPER_SIZED = Simulation(n_farms=29, n_targets=8, days=731)
_LAST_BUT_ONE_DAY = "2025-12-30T23:00"
_LAST_DAY = "2025-12-31T23:00"
_NEW_FARM_JOB = """
from wind_assets.definitions import defs
from wind_assets.defs.launch import open_instance
from wind_assets.defs.project import Project
with open_instance(Project.locate()) as instance:
    instance.add_dynamic_partitions("farm", ["new"])
    quiet = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
    defs.resolve_job_def("new_farm").execute_in_process(quiet, instance, partition_key="new")
"""


@dataclass
class Bench:
    scratch: Path

    @cached_property
    def places(self) -> dict[str, str]:
        if not (self.scratch / "fleet").exists():
            write_simulated_fleet(self.scratch / "fleet", _PAPER_SIZED)
        return _FULL | {"WIND_DATA": str(self.scratch / "fleet"), "WIND_LAKE": str(self.scratch / "lake")}

    def command(self, *arguments: str) -> dict[str, float]:
        return run_python("-m", "wind_assets", *arguments, environment=self.places)[0]

    def help(self) -> None:
        show("help", **run_python("-m", "wind_assets", "--help")[0])

    def stock(self) -> None:
        """The rows `source_gp`, `fine_tune` and `vae`."""
        compare = partial(run_python, "-m", "benchmarks.beside_stock", self.places["WIND_DATA"])
        with ThreadPoolExecutor() as pool:
            print(*(printed for _, printed in pool.map(compare, ("gps", "vae"))), sep="", end="", flush=True)

    def full(self) -> None:
        show("full", **self.command("run", "--with", "study", "--now", _LAST_BUT_ONE_DAY))

    def nightly(self) -> None:
        show("nightly", **self.command("nightly", "--now", _LAST_DAY))

    def forecast(self) -> None:
        show("forecast", **self.command("forecast"))

    def new_farm(self) -> None:
        """The sensor's job, for a farm that arrives with two weeks of readings."""
        fleet = Path(self.places["WIND_DATA"])
        readings = pd.read_csv(fleet / "observations" / "simulated_29.csv").tail(14 * 24)
        readings.to_csv(fleet / "observations" / "new.csv", index=False)
        shutil.copytree(fleet / "nwp" / "simulated_29", fleet / "nwp" / "new")
        farms = pd.read_csv(fleet / "farms.csv")
        pd.concat([farms, farms.tail(1).assign(farm_id="new")]).to_csv(fleet / "farms.csv", index=False)
        show("new_farm", **run_python("-c", _NEW_FARM_JOB, environment=self.places)[0])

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
        with tempfile.TemporaryDirectory(dir=self.scratch) as lake:
            return run_python("-m", "wind_assets", "run", "--data", folder, "--lake", lake)[0]


def main() -> None:
    rows = ["help", "stock", "full", "nightly", "forecast", "new_farm", "scale"]
    parser = argparse.ArgumentParser(description=__doc__)
    choices = f"of {', '.join(rows)}, or large_scale, which takes an hour. The three after full need its lake"
    parser.add_argument("rows", nargs="*", default=rows, help=choices)
    parser.add_argument("--keep", type=Path, help="work in this folder, and leave it for another call")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(options.keep or Path(scratch))
        for row in options.rows:
            getattr(bench, row)()


if __name__ == "__main__":
    main()
