import shutil

import numpy as np
import pandas as pd
import pytest

from wind_assets import Fleet, FleetModel
from wind_assets.cli import main
from wind_assets.lake.store import Lake
from wind_assets.service.state import Service
from wind_assets.settings import load_settings
from wind_assets.simulation.demo_fleet import Simulation, write_simulated_fleet
from wind_assets.simulation.swings import within_hours
from wind_assets_tests.support import CUTOFF, NOW, SMALL_SETTINGS, copy_of

STEPS_MIN = {"simulated_01": 5, "simulated_02": 15, "simulated_03": 30}


@pytest.fixture(scope="session")
def fine_folder(made_once):
    """Sources at steps of 5, 15, 30 and 60 minutes, and the target, `simulated_05`, at 10."""

    def write(folder):
        write_simulated_fleet(folder, Simulation(n_farms=5, n_targets=1, days=60, n_ten_minute_farms=1))
        capacities_mw = pd.read_csv(folder / "farms.csv", index_col="farm_id")["capacity_mw"]
        for farm_id, step_min in STEPS_MIN.items():
            path = folder / "observations" / f"{farm_id}.csv"
            hourly = pd.read_csv(path)
            shares = hourly["power_mw"].to_numpy() / capacities_mw[farm_id]
            power_mw = capacities_mw[farm_id] * within_hours(np.random.default_rng(step_min), shares, step_min).ravel()
            ends = pd.date_range(end=hourly["time"].iloc[-1], periods=len(power_mw), freq=f"{step_min}min")
            pd.DataFrame({"interval_end": ends, "power_mw": power_mw.round(3)}).to_csv(path, index=False)
        (folder / "wind.toml").write_text(SMALL_SETTINGS)

    return made_once("fine_fleet", write)


@pytest.fixture(scope="session")
def fine_lake(fine_folder, made_once):
    def run(root):
        options = ["--cutoff", CUTOFF, "--now", NOW, "--local-days", "0,14"]
        assert main(["run", "--data", str(fine_folder), "--lake", str(root), *options]) == 0

    return Lake(made_once("fine_lake", run))


@pytest.fixture(scope="session")
def fine_fleet(fine_folder):
    return Fleet.from_folder(fine_folder)


@pytest.fixture(scope="session")
def served(fine_folder, fine_lake):
    tables = {name: fine_lake.read(name) for name in Service.TABLES}
    return FleetModel(Service(load_settings(fine_folder), fine_lake.weights, **tables))


@pytest.fixture
def own_fine(fine_folder, fine_lake, tmp_path):
    """A copy of the folder and of the lake, and a function that runs a command on them."""
    folder, lake = shutil.copytree(fine_folder, tmp_path / "fine"), copy_of(fine_lake, tmp_path / "fine_lake")
    return folder, lake, lambda *arguments: main([*arguments, "--data", str(folder), "--lake", str(lake.root)])
