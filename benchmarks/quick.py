"""`make bench-quick`: the main times and errors, beside the latest release. It writes them into docs/.

Both sides are driven through their commands and assets alone. The release's figures are cached.
"""

import argparse
import compileall
import json
import shutil
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.accuracy import scores_of_shares
from benchmarks.measure import run_python
from benchmarks.pages import write_rows
from benchmarks.release import LATEST_RELEASE, REPOSITORY, cached, check_out
from wind_assets.core.files import digest_of
from wind_assets.models.distribution import QUANTILE_COLUMNS
from wind_assets.settings.sections import ModelSettings
from wind_assets.simulation.demo_fleet import Simulation, write_simulated_fleet

FLEETS = {
    "gefcom2014": "2013-01-01",
    "gefcom2012": "2010-07-01",
    "longyuan": "2022-04-15",
    "cnr": "2018-10-01",
    "belgium": "2025-07-01",
}
"""Each with its cutoff. Their power is metered."""
_LARGE = Simulation(n_farms=29, n_targets=8, days=731)
_MANY = Simulation(n_farms=300, n_targets=10, days=365)
_FIRST_NIGHT = "2025-12-10T23:00"
_THREE_WEEKS_LATER = "2025-12-31T20:00"
_LAST_HOURS = ("2025-12-31T21:00", "2025-12-31T22:00", "2025-12-31T23:00")
REPLAY_STEP_DAYS = 21
_BACKTEST = (
    "farms observations weather_forecasts availability_plans reference_forecasts backtest_models backtest replay"
)
_MATERIALISE = """
import json, sys, dagster
from wind_assets.definitions import defs
config = {"resources": {"project": {"config": {"settings": json.loads(sys.argv[2])}}}}
config["loggers"] = {"console": {"config": {"log_level": "CRITICAL"}}}
dagster.materialize(defs.assets, selection=sys.argv[1].split(), resources=defs.resources, run_config=config)
"""
_WARM = """
import os, timeit
from wind_assets.data.folder import read_fleet
from wind_assets.lake.store import Lake
from wind_assets.settings import load_settings
from pathlib import Path
from dataclasses import replace
folder, lake = Path(os.environ["WIND_DATA"]), Lake(Path(os.environ["WIND_LAKE"]))
fleet = read_fleet(folder, load_settings(folder, {}))
promoted = lake.read("champions").query("promoted")
serving = dict(zip(promoted["farm_id"], promoted["model_version"]))
try:
    from wind_assets.api import FleetModel, MemoryStore, Service
    service = Service(load_settings(folder), lake.weights, **{name: lake.read(name) for name in Service.TABLES})
    model = FleetModel(replace(service, weights=MemoryStore.of(lake.weights, service.versions)))
    forecast = lambda: model.forecast(fleet)
except ImportError:  # the release has no library, so this is the inside of its asset
    from wind_assets.serving.issuing import issue_forecasts
    now = fleet.latest_time
    forecast = lambda: issue_forecasts(fleet.recent_histories(now), serving, lake.weights, int(now.timestamp() // 3600))
print(sorted(timeit.repeat(forecast, number=1, repeat=4))[1] / len(serving))
"""

Figures = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Side:
    """One side of the comparison, with a scratch folder for its lakes and its cache."""

    code: Path
    scratch: Path

    def python(self, data: Path, lake: str, *arguments: object, cache: str = "cache") -> tuple[dict[str, float], str]:
        places = {"WIND_DATA": data, "WIND_LAKE": self.scratch / lake, "XDG_CACHE_HOME": self.scratch / cache}
        environment = {name: str(path) for name, path in (places | {"PYTHONPATH": self.code}).items()}
        return run_python(*arguments, environment=environment, folder=self.code)

    def command(self, data: Path, lake: str, *arguments: object, cache: str = "cache") -> dict[str, float]:
        return self.python(data, lake, "-m", "wind_assets", *arguments, cache=cache)[0]

    def run(self, data: Path, name: str, *arguments: object) -> Figures:
        start_s = time.time()
        figures = self.command(data, data.name, "run", *arguments)
        written_s = max(path.stat().st_mtime for path in (self.scratch / data.name / "forecasts").iterdir())
        first = {"seconds": written_s - start_s, "whole_seconds": figures["seconds"]}
        return {f"`run`, {name}": figures, f"Its forecasts on disk, {name}": first}


def time_real_fleet(side: Side, data: Path) -> Figures:
    return side.run(data / "gefcom2014", "`gefcom2014`", "--cutoff", FLEETS["gefcom2014"])


def time_lone_farm(side: Side, data: Path) -> Figures:
    folder = _simulated(Simulation(n_farms=2, n_targets=1, days=10))
    lone = shutil.copytree(folder, side.scratch / "lone_farm")
    pd.read_csv(folder / "farms.csv").tail(1).to_csv(lone / "farms.csv", index=False)
    return {"A lone farm's first `run`": side.command(lone, "lone_lake", "run", cache="empty")}


def time_large_fleet(side: Side, data: Path) -> Figures:
    folder = _simulated(_LARGE)
    figures = side.run(folder, "29 farms", "--now", _FIRST_NIGHT)
    figures["`nightly`, with every fit due"] = side.command(folder, folder.name, "nightly", "--now", _THREE_WEEKS_LATER)
    figures["`forecast`, 29 farms"] = _hourly(side, folder, folder.name, _LAST_HOURS)
    figures["A warm forecast, for each farm"] = {"seconds": float(side.python(folder, folder.name, "-c", _WARM)[1])}
    return figures


def time_many_farms(side: Side, data: Path) -> Figures:
    """They are served by the source model of `time_large_fleet`, and have no measured wind."""
    folder = _simulated(_MANY, has_wind=False)
    ignored = shutil.ignore_patterns("_mlflow", "_state", "*backtest", "observations", "weather_forecasts")
    shutil.copytree(side.scratch / _simulated(_LARGE).name, side.scratch / "many", ignore=ignored)
    side.python(
        folder,
        "many",
        "-c",
        _MATERIALISE,
        "farms observations weather_forecasts",
        json.dumps({"operation": {"accept_shorter_history": True}}),
    )
    return {"`forecast`, 300 farms": _hourly(side, folder, "many", ["2024-12-30T23:00"])}


def _hourly(side: Side, folder: Path, lake: str, hours: Sequence[str]) -> dict[str, float]:
    return pd.DataFrame([side.command(folder, lake, "forecast", "--at", hour) for hour in hours]).median().to_dict()


def _simulated(simulation: Simulation, *, has_wind: bool = True) -> Path:
    def write(folder: Path) -> None:
        write_simulated_fleet(folder / name, simulation)
        for path in () if has_wind else (folder / name / "observations").iterdir():
            pd.read_csv(path, usecols=["time", "power_mw"]).to_csv(path, index=False)

    name = f"simulated_{simulation.n_farms}"
    return cached(name, [simulation.days, has_wind], write) / name


def backtest_rows(name: str, side: Side, data: Path, *, may_reuse: bool = False) -> pd.DataFrame:
    """The backtest from 14 local days, frozen and in service."""
    lake = f"scored_{name}"
    settings = {"cutoff": FLEETS[name], "local_days": [14], "replay_step_days": REPLAY_STEP_DAYS}
    if not (may_reuse and (side.scratch / lake / "replay").exists()):
        side.python(data / name, lake, "-c", _MATERIALISE, _BACKTEST, json.dumps(settings))
    farms, backtest, replay = (pd.read_parquet(side.scratch / lake / one) for one in ("farms", "backtest", "replay"))
    rows = pd.concat([backtest, replay[replay["model"] == "ensemble"].assign(model="in service")])
    return rows.dropna(subset="actual_mw").merge(farms[["farm_id", "capacity_mw"]])


def score_fleet(name: str, side: Side, data: Path) -> Figures:
    rows = backtest_rows(name, side, data)
    tasks = {"1 h": rows["horizon_h"] == 1}
    if (data / name / "nwp").is_dir():
        tasks["1-24 h"] = (rows["issue_time"].dt.hour == 0) & (rows["horizon_h"] <= 24)
    return {
        f"{task}, {model}": scores_of_rows(own)
        for task, in_task in tasks.items()
        for model, own in rows[in_task].groupby("model")
    }


def scores_of_rows(rows: pd.DataFrame) -> dict[str, float]:
    capacity_mw = rows["capacity_mw"].to_numpy()
    actual = rows["actual_mw"].to_numpy() / capacity_mw
    return scores_of_shares(actual, rows[QUANTILE_COLUMNS].to_numpy() / capacity_mw[:, None])


def write_times(now: Figures, release: Figures) -> None:
    def row(name: str, ours: dict[str, float], theirs: dict[str, float]) -> dict[str, str]:
        """The wait for the first forecasts is measured against the release's whole run."""
        ratio = ours["seconds"] / theirs.get("whole_seconds", theirs["seconds"]) if theirs else None
        return {"Work": name, "Now": _cost(ours), "Release": _cost(theirs), "Ratio": f"{ratio:.2f}" if ratio else "-"}

    write_rows("docs/speed.md", "times", [row(name, ours, release.get(name, {})) for name, ours in now.items()])


def _cost(figures: dict[str, float]) -> str:
    memory = f", {figures['peak_mb'] / 1024:.1f} GB" if "peak_mb" in figures else ""
    return f"{figures['seconds']:.3g} s{memory}" if figures else "-"


def write_errors(name: str, now: Figures, release: Figures) -> None:
    def row(task: str) -> dict[str, str]:
        models = {"Persistence": "persistence", "Frozen": "ensemble", "In service": "in service"}
        cells = {heading: f"{now[f'{task}, {model}']['mae']:.2f}" for heading, model in models.items()}
        members = (
            scores["mae"]
            for key, scores in now.items()
            if key.split(", ") in ([task, one] for one in ModelSettings().members)
        )
        cells["Best member"] = f"{min(members):.2f}"
        for heading in ("Frozen", "In service"):
            ours, theirs = (side[f"{task}, {models[heading]}"] for side in (now, release))
            cells[f"{heading}, against the release"] = f"{ours['mae'] / theirs['mae'] - 1:+.1%}"
            cells[f"{heading}, coverage"] = f"{ours['coverage']:.1f}%"
        return {"Fleet": f"`{name}`", "Task": task} | cells

    tasks = sorted({key.split(", ")[0] for key in now})
    write_rows("docs/accuracy.md", "quick", list(map(row, tasks)), n_keys=2)


_TIMED = {"real": time_real_fleet, "lone": time_lone_farm, "large": time_large_fleet, "many": time_many_farms}


def digest_of_fleet(folder: Path) -> str:
    return digest_of(sorted(path for path in folder.rglob("*") if path.is_file()))


def of_release(row: str, measure: Callable[[Side, Path], Figures], data: Path) -> Figures:
    def fill(folder: Path) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            code = check_out(LATEST_RELEASE, Path(scratch) / "code")
            compileall.compile_dir(code / "wind_assets", quiet=1)
            (folder / "figures.json").write_text(json.dumps(measure(Side(code, Path(scratch)), data)))

    files = digest_of_fleet(data / (row if row in FLEETS else "gefcom2014"))
    return json.loads((cached(f"release-{row}", [LATEST_RELEASE, files], fill) / "figures.json").read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the fleets")
    parser.add_argument(
        "rows", nargs="*", help=f"of {', '.join([*FLEETS, *_TIMED])}. many needs large. Default: all but many"
    )
    parser.add_argument("--keep", type=Path, help="work in this folder, and leave its lakes")
    parser.add_argument("--only-release", action="store_true", help="just fill the cache")
    options = parser.parse_args()
    data = options.data.resolve()
    compileall.compile_dir(REPOSITORY / "wind_assets", quiet=1)
    with tempfile.TemporaryDirectory() as scratch:
        side = Side(REPOSITORY, (options.keep or Path(scratch)).resolve())
        for row in options.rows or [*FLEETS, "real", "lone", "large"]:
            measure = _TIMED.get(row) or partial(score_fleet, row)
            release = {} if row == "many" else of_release(row, measure, data)
            if not options.only_release:
                (write_times if row in _TIMED else partial(write_errors, row))(measure(side, data), release)


if __name__ == "__main__":
    main()
