import os
import shutil

import pytest
from hypothesis import settings as hypothesis_settings

from wind_assets.cli import main
from wind_assets.data.folder import read_fleet
from wind_assets.data.simulate import Simulation, write_simulated_fleet
from wind_assets.lake.store import Lake
from wind_assets.settings import load_settings
from wind_assets_tests.support import CUTOFF, SMALL_SETTINGS

hypothesis_settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
hypothesis_settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _no_outside_settings():
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("WIND_") or name in ("DAGSTER_HOME", "MLFLOW_TRACKING_URI"):
                patch.delenv(name)
        yield


@pytest.fixture(scope="session")
def fleet_folder(tmp_path_factory):
    """Three simulated sources and one target, `simulated_04`, over 60 days, with settings that train in seconds."""
    folder = tmp_path_factory.mktemp("fleet")
    write_simulated_fleet(folder, Simulation(n_farms=4, n_targets=1, days=60))
    (folder / "wind.toml").write_text(SMALL_SETTINGS)
    return folder


@pytest.fixture(scope="session")
def settings(fleet_folder):
    return load_settings(fleet_folder, {"cutoff": CUTOFF, "local_days": "0,14"})


@pytest.fixture(scope="session")
def fleet(fleet_folder, settings):
    return read_fleet(fleet_folder, settings)


@pytest.fixture(scope="session")
def lake(fleet_folder, tmp_path_factory):
    """The lake of one whole run. Tests that write use `own_lake`."""
    root = tmp_path_factory.mktemp("lake")
    options = ["--cutoff", CUTOFF, "--local-days", "0,14", "--with", "study"]
    assert main(["run", "--data", str(fleet_folder), "--lake", str(root), *options]) == 0
    return Lake(root)


@pytest.fixture
def own_lake(lake, tmp_path):
    return Lake(shutil.copytree(lake.root, tmp_path / "lake"))


@pytest.fixture
def own_folder(fleet_folder, tmp_path):
    return shutil.copytree(fleet_folder, tmp_path / "fleet")
