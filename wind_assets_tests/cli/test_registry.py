"""MLflow's registry, shared with other lakes and serving over HTTP."""

import errno
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import pandas as pd
import pytest
from mlflow import MlflowClient

from wind_assets.cli import main
from wind_assets.defs.registry import SharedParts
from wind_assets_tests.support import NOW, copy_of, files_of

pytestmark = pytest.mark.slow

NAME = "wind-assets-simulated_04"


def store_of(lake):
    return f"sqlite:///{lake.root}/_mlflow/mlflow.db"


def client_of(lake):
    return MlflowClient(store_of(lake), store_of(lake))


def serving(client, name=NAME):
    return client.get_model_version_by_alias(name, "champion").tags["model_version"]


@pytest.mark.parametrize("has_owners_tag", [True, False], ids=["tagged", "as released"])
def test_a_second_lake_on_the_same_store_leaves_the_first_its_models(
    lake, own_lake, own_folder, command, tmp_path, monkeypatch, has_owners_tag
):
    assert command("nightly", "--now", NOW) == 0
    client = client_of(own_lake)
    champion = serving(client)
    if not has_owners_tag:
        client.delete_registered_model_tag(NAME, "wind_assets/lake")

    second = copy_of(lake, tmp_path / "second")
    shutil.rmtree(second.root / "champions")
    monkeypatch.setenv("WIND_TRACKING_URI", store_of(own_lake))
    assert main(["nightly", "--now", "2024-02-25", "--data", str(own_folder), "--lake", str(second.root)]) == 0
    assert [entry.tags["model_version"] for entry in client.search_model_versions(f"name = '{NAME}'")] == [champion]
    [other] = client.search_registered_models(f"name LIKE '{NAME}-%'")
    assert serving(client, other.name) == second.read("champions")["model_version"].iloc[-1] != champion

    version = own_lake.read("backtest_models")["model_version"].iloc[-1]
    assert command("rollback", "simulated_04", "--to", version) == 0
    assert serving(client) == version, "the first lake keeps the released name"


def test_a_farm_that_has_left_is_retired_after_a_while_and_its_forecasts_stay(
    own_folder, own_lake, command, monkeypatch
):
    monkeypatch.setenv("WIND_OPERATION__KEEP_DEPARTED_DAYS", "2")
    assert command("nightly", "--now", NOW) == 0
    weights = own_lake.weights / f"{serving(client_of(own_lake))}.safetensors"
    pd.read_csv(own_folder / "farms.csv").head(3).to_csv(own_folder / "farms.csv", index=False)
    for now, is_kept in (("2024-02-26", True), ("2024-02-26T01:00", False)):
        assert command("nightly", "--now", now) == 0
        is_registered = bool(client_of(own_lake).search_registered_models(f"name = '{NAME}'"))
        is_stored = bool(list((own_lake.root / "_mlflow").rglob(weights.name)))
        assert (weights.exists(), is_registered, is_stored) == (is_kept, is_kept, is_kept)
    assert len(own_lake.read("forecasts").query("farm_id == 'simulated_04'")) == 48


def test_old_runs_of_the_night_leave_mlflow_and_the_latest_stay(own_lake, command, monkeypatch):
    monkeypatch.setenv("WIND_OPERATION__KEEP_RUNS_DAYS", "1")
    for day in (24, 26):
        assert command("nightly", "--now", f"2024-02-{day}T12:00") == 0
    client = client_of(own_lake)
    runs = client.search_runs([client.get_experiment_by_name("wind-assets").experiment_id], run_view_type=3)
    assert [run.data.params["now"][:10] for run in runs if run.info.run_name == "target_models"] == ["2024-02-26"]


def test_a_champion_answers_over_http(lake, fleet_folder, tmp_path):
    folder = client_of(lake).get_model_version_by_alias(NAME, "champion").source.removeprefix("file://")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    arguments = ["-m", f"models:/{NAME}@champion", "--env-manager", "local", "--host", "127.0.0.1", "--port", str(port)]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"MLFLOW_TRACKING_URI": store_of(lake), "MLFLOW_DISABLE_TELEMETRY": "true", "PATH": path}
    program = [sys.executable, "-m", "mlflow", "models", "serve", *arguments]
    server = subprocess.Popen(program, env=environment, cwd=tmp_path, start_new_session=True)
    question = {"data": str(fleet_folder), "at": NOW}
    try:
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=120, trust_env=False) as http:
            wait_until_up(http, server)
            answers = [
                http.post("/invocations", json=body)
                for body in ({"inputs": question}, {"dataframe_records": [question]})
            ]
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()
    expected_mw = lake.read("forecasts").query("farm_id == 'simulated_04'")["power_mw"]
    for answer in answers:
        assert answer.status_code == 200, answer.text
        assert [row["power_mw"] for row in answer.json()["predictions"]] == pytest.approx(list(expected_mw), abs=0.01)
    assert "wind-assets" not in Path(folder, "requirements.txt").read_text()
    assert Path(folder, "code/wind_assets/defs/registry.py").exists()


def wait_until_up(http, server):
    for _ in range(480):
        assert server.poll() is None
        with suppress(httpx.TransportError):
            return http.get("/ping")
        time.sleep(0.5)
    raise TimeoutError


def test_each_part_of_the_champions_is_stored_once(lake):
    stored = list((lake.root / "_mlflow").rglob("*.safetensors"))
    needed = files_of(lake.weights, lake.read("champions")["model_version"])
    assert sorted(path.name for path in stored) == sorted(path.name for path in needed)
    assert all(path.samefile(lake.weights / path.name) for path in stored)


def test_a_store_on_another_disk_gets_a_copy_of_each_part(tmp_path, monkeypatch):
    def refuse(link, target):
        raise OSError(errno.EXDEV, "Invalid cross-device link")

    monkeypatch.setattr(Path, "hardlink_to", refuse)
    part = tmp_path / "part.safetensors"
    part.write_bytes(b"weights")
    client = MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    experiment_id = client.create_experiment("parts", str(tmp_path / "artifacts"))
    SharedParts(client, experiment_id, "lake", dict).add([part])
    [copy] = (tmp_path / "artifacts").rglob(part.name)
    assert copy.read_bytes() == b"weights"
    assert not copy.samefile(part)
