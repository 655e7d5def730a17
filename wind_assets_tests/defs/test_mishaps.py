"""Ordinary mishaps in service, none of which may lose a model, stop a forecast or show a password."""

import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import dagster as dg
import pandas as pd
import pytest

from wind_assets import storable
from wind_assets.data.fleet import with_power_kind
from wind_assets.defs import tracking
from wind_assets.defs.launch import open_instance
from wind_assets.defs.project import Project
from wind_assets.defs.retention import prune_runs, prune_weights
from wind_assets.lake.store import Lake
from wind_assets.serving.champions import serving_versions, versions_to_serve
from wind_assets.storable import files_of


def champion_of(lake):
    return serving_versions(lake.read("champions"))["simulated_04"]


def test_a_passing_read_error_removes_no_model(own_lake, monkeypatch):
    champion = champion_of(own_lake)
    before = set(own_lake.weights.iterdir())
    safe_open = storable.safe_open

    def failing(path, **options):
        if path.stem == champion:
            raise OSError("Stale file handle")
        return safe_open(path, **options)

    monkeypatch.setattr(storable, "safe_open", failing)
    prune_weights(Project(own_lake))
    assert set(own_lake.weights.iterdir()) == before


def test_clean_up_removes_an_unused_model_and_leaves_a_file_that_is_not_the_lakes(own_lake):
    unused = own_lake.weights / "0123456789abcdef.safetensors"
    foreign = own_lake.weights / "my backup.safetensors"
    for path in (unused, foreign):
        path.write_bytes(b"weights")
    prune_weights(Project(own_lake))
    assert (unused.exists(), foreign.exists()) == (False, True)


def test_a_table_that_cannot_be_listed_is_not_taken_for_an_empty_one(own_lake, monkeypatch):
    def refused(folder):
        raise PermissionError(folder)

    with monkeypatch.context() as patch:
        for name in ("listdir", "scandir"):
            patch.setattr(os, name, refused)
        with pytest.raises(PermissionError):
            own_lake.read_or_empty("champions")


def test_the_source_model_serves_a_farm_whose_champion_has_lost_a_shared_part(own_lake):
    champion = champion_of(own_lake)
    min(path for path in files_of(own_lake.weights, [champion]) if path.stem != champion).unlink()
    served = versions_to_serve(own_lake.read("champions"), ["simulated_04"], "source", own_lake.weights)
    assert served == {"simulated_04": "source"}


def test_an_unknown_farm_does_not_get_another_farms_power_kind():
    farms = pd.DataFrame({"farm_id": ["a"], "power_kind": ["metered"]})
    table = with_power_kind(pd.DataFrame({"farm_id": ["a", "gone"]}), farms)
    assert list(table["power_kind"]) == ["metered", "unstated"]


def test_a_typo_in_a_cron_setting_leaves_the_schedules_running(tmp_path):
    (tmp_path / "wind.toml").write_text('[operation]\nnightly_cron = "30 2 * *"\nforecast_cron = "7 * * * *"')
    code = (
        "from wind_assets.defs.automation import hourly_schedule, nightly_schedule\n"
        "print(nightly_schedule.cron_schedule, hourly_schedule.cron_schedule, sep=',')"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"WIND_DATA": str(tmp_path)})
    assert printed.decode().strip() == "30 2 * * *,7 * * * *"


def test_a_pruned_run_leaves_no_file(tmp_path):
    @dg.op
    def say():
        print("issued")

    @dg.job
    def forecast():
        say()

    with open_instance(Project(Lake(tmp_path))) as instance:
        run_id = forecast.execute_in_process(instance=instance).run_id
        assert list(tmp_path.rglob(f"{run_id}*"))
        prune_runs(instance, datetime.now(UTC) + timedelta(days=1))
    assert not list(tmp_path.rglob(f"{run_id}*"))


def test_a_deleted_experiment_takes_runs_again(tmp_path):
    project = Project(Lake(tmp_path))
    client, experiment_id = tracking.connect(project)
    client.delete_experiment(experiment_id)
    client, experiment_id = tracking.connect(project)
    assert client.create_run(experiment_id).info.status == "RUNNING"


def test_a_silent_mlflow_is_waited_for_once_and_its_password_is_not_shown(tmp_path, monkeypatch, caplog):
    attempts = []

    def silent(project):
        attempts.append(project)
        raise TimeoutError("API request to http://ann:p@ss@127.0.0.1:1/api failed")

    monkeypatch.setattr(tracking, "connect", silent)
    group = tracking.RunGroup(Project(Lake(tmp_path)), dg.DagsterRun("nightly"))
    for asset in ("vae", "regimes"):
        with tracking.Tracking(group, asset, []) as tracked:
            pass
        assert tracked.metadata["mlflow_error"] == "API request to http://127.0.0.1:1/api failed"
    assert len(attempts) == 1
    assert "ann:" not in caplog.text
