"""What surrounds the service: a simulated fleet whose files grow with the clock, and a webhook."""

import json
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.lake.store import Lake
from wind_assets.simulation.demo_fleet import Simulation, write_simulated_fleet

SECRET = "hush-4f1c9"
HISTORY_DAYS = 40
START = pd.Timestamp("2024-01-01", tz="UTC") + pd.Timedelta(days=HISTORY_DAYS)
_STAMP = "%Y-%m-%dT%H:%M:%SZ"
SMALL_SETTINGS = """
[regimes]
period_lengths_h = [12]
regime_counts = [3]
vae_epochs = 1
vae_epoch_hours = 2000
[models]
simulated_farms = 0
max_cases = 900
max_local_cases = 150
inducing_points = 12
gp_iterations = 1
trees = 12
neural_epochs = 1
[operation]
refresh_days = 21
keep_versions = 2
"""


@dataclass
class Farm:
    row: dict[Any, Any]
    observations: pd.DataFrame
    providers: dict[str, pd.DataFrame]
    silent_from: dict[str, pd.Timestamp] = field(default_factory=dict)
    """By provider, or under `power`."""


@dataclass
class World:
    folder: Path
    lake: Lake
    rng: np.random.Generator
    server_url: str
    farms: dict[str, Farm]
    waiting: list[Farm]
    """Those that have yet to join."""
    has_own_disk: bool
    now: pd.Timestamp = START
    extra_settings: str = ""
    spoil: Callable[[], object] = lambda: None
    """Applied to the files each time that they are written."""
    kills_night: bool = False

    @classmethod
    def simulated(cls, root: Path, lake: Lake, seed: int, days: int, server_url: str, *, has_own_disk: bool) -> "World":
        truth = root / "truth"
        write_simulated_fleet(truth, Simulation(4, n_targets=2, days=HISTORY_DAYS + days + 1, n_providers=2, seed=seed))
        farms = {}
        for row in pd.read_csv(truth / "farms.csv").to_dict("records"):
            paths = sorted((truth / "nwp" / row["farm_id"]).iterdir())[: 2 if row["role"] == "target" else 1]
            observations = pd.read_csv(truth / "observations" / f"{row['farm_id']}.csv")
            # Power goes last, so that a half-written line can cut it short.
            observations = observations[["time", "u100", "v100", "power_mw"]]
            farms[row["farm_id"]] = Farm(row, observations, {path.stem: pd.read_csv(path) for path in paths})
        waiting = [farms.popitem()[1]]
        return cls(root / "fleet", lake, np.random.default_rng(seed), server_url, farms, waiting, has_own_disk)

    def any_farm(self, role: str | None = None) -> str:
        return str(self.rng.choice([name for name, farm in self.farms.items() if role in (None, farm.row["role"])]))

    def observations_file(self, farm_id: str) -> Path:
        return self.folder / "observations" / f"{farm_id}.csv"

    def write_files(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        (self.folder / "observations").mkdir(parents=True)
        for farm_id, farm in self.farms.items():
            self._known(farm, "power", farm.observations).to_csv(self.observations_file(farm_id), index=False)
            (self.folder / "nwp" / farm_id).mkdir(parents=True)
            for provider, runs in farm.providers.items():
                self._known(farm, provider, runs).to_parquet(self.folder / "nwp" / farm_id / f"{provider}.parquet")
        rows = [farm.row | {"farm_id": farm_id} for farm_id, farm in self.farms.items()]
        pd.DataFrame(rows).to_csv(self.folder / "farms.csv", index=False)
        webhook = f'webhook_url = "{self.server_url}/hook/{SECRET}"\n'
        (self.folder / "wind.toml").write_text(f"{self.extra_settings}\n{SMALL_SETTINGS}{webhook}")
        self.spoil()

    def _known(self, farm: Farm, feed: str, rows: pd.DataFrame) -> pd.DataFrame:
        return rows[rows.iloc[:, 0] <= stamp(farm.silent_from.get(feed, self.now))]


def stamp(moment: pd.Timestamp) -> str:
    return moment.strftime(_STAMP)


@contextmanager
def webhook_server() -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """Its URL on loopback, and what is posted under `/hook`. It refuses all else, as a broken MLflow server would."""
    calls: list[dict[str, Any]] = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_error(403)

        def do_POST(self) -> None:
            if not self.path.startswith("/hook"):
                self.send_error(403)
                return
            calls.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_: Any) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", calls
        server.shutdown()
