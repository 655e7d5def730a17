"""Ordinary mishaps in service, none of which may lose a model, stop a forecast or show a password."""

import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import dagster as dg
import pandas as pd
import pytest

from benchmarks.soak.mishaps import failing_to_read
from wind_assets.definitions import defs
from wind_assets.defs import retention, tracking
from wind_assets.defs.launch import open_instance
from wind_assets.defs.project import Project
from wind_assets.defs.retention import prune_runs, prune_weights
from wind_assets.defs.runs import LAKE_TAG, end_dead_runs
from wind_assets.errors import InputError
from wind_assets.fleet.fleet import with_power_kind
from wind_assets.lake.store import Lake
from wind_assets.operation.turns import signs_of_life
from wind_assets.service.champions import serving_versions
from wind_assets.settings import load_settings


def champion_of(lake):
    return serving_versions(lake.read("champions"))["simulated_04"]


def test_a_passing_read_error_removes_no_model(own_lake):
    before = set(own_lake.weights.iterdir())
    with failing_to_read(own_lake.weights / f"{champion_of(own_lake)}.safetensors"):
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


def test_an_unknown_farm_does_not_get_another_farms_power_kind():
    farms = pd.DataFrame({"farm_id": ["a"], "power_kind": ["metered"]})
    table = with_power_kind(pd.DataFrame({"farm_id": ["a", "gone"]}), farms)
    assert list(table["power_kind"]) == ["metered", "unstated"]


def test_a_typo_in_a_cron_setting_leaves_the_schedules_running(tmp_path):
    (tmp_path / "wind.toml").write_text('[operation]\nnightly_cron = "30 2 * *"\nforecast_cron = "7 * * * *"')
    code = (
        "from wind_assets.definitions import defs\n"
        "schedules = map(defs.resolve_schedule_def, ['nightly_schedule', 'hourly_schedule'])\n"
        "print(*(schedule.cron_schedule for schedule in schedules), sep=',')"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"WIND_DATA": str(tmp_path)})
    assert printed.decode().strip() == "30 2 * * *,7 * * * *"


def test_a_pruned_run_leaves_no_file(tmp_path, monkeypatch):
    @dg.op
    def say():
        print("issued")

    @dg.job
    def forecast():
        say()

    with open_instance(Project(Lake(tmp_path))) as instance:
        run_id = forecast.execute_in_process(instance=instance).run_id
        assert list(tmp_path.rglob(f"{run_id}*"))
        monkeypatch.setattr(retention, "wall_clock", lambda: datetime.now(UTC) + timedelta(days=15))
        prune_runs(instance, Project(Lake(tmp_path)))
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


def test_a_shared_instance_loses_only_this_lakes_runs(tmp_path, monkeypatch):
    project = Project(Lake(tmp_path / "lake"))
    monkeypatch.setenv("DAGSTER_HOME", str(tmp_path / "shared"))
    monkeypatch.setattr(retention, "wall_clock", lambda: datetime.now(UTC) + timedelta(days=15))
    with open_instance(project) as instance:
        for owner in (project.lake.identity(), "another"):
            status = dg.DagsterRunStatus.SUCCESS
            instance.add_run(dg.DagsterRun("forecast", status=status, tags={LAKE_TAG: owner}))
        prune_runs(instance, project)
        assert [run.tags[LAKE_TAG] for run in instance.get_runs()] == ["another"]


def test_only_the_latest_changes_to_the_files_are_kept(tmp_path):
    project = Project(Lake(tmp_path))
    with open_instance(project) as instance:
        for number in range(27):
            instance.report_runless_asset_event(dg.AssetObservation("weather_files", description=str(number)))
        prune_runs(instance, project)
        kept = instance.fetch_observations(dg.AssetKey("weather_files"), limit=200).records
    assert [int(record.asset_observation.description) for record in kept] == list(range(26, 2, -1))


def test_a_run_whose_process_died_gives_up_its_place_and_a_live_one_does_not(tmp_path):
    lake = Lake(tmp_path)
    with open_instance(Project(lake)) as instance:
        dead, alive = (instance.add_run(dg.DagsterRun("nightly", status=dg.DagsterRunStatus.STARTED)) for _ in range(2))
        code = "import os, sys, pathlib; from wind_assets.operation.turns import Lake, signs_of_life\n"
        code += "with signs_of_life(Lake(pathlib.Path(sys.argv[1])), sys.argv[2]): os._exit(1)"
        subprocess.run([sys.executable, "-c", code, tmp_path, dead.run_id], check=False)
        with signs_of_life(lake, alive.run_id):
            end_dead_runs(lake, instance)
        assert [instance.get_run_by_id(run.run_id).status.value for run in (dead, alive)] == ["FAILURE", "STARTED"]
    assert not list((tmp_path / "_locks/runs").iterdir())


def test_the_launchpad_takes_a_secret_only_by_the_name_of_its_variable(instance, own_lake, monkeypatch):
    def forecast(api_key):
        settings = {"now": "2024-02-24", "download": {"api_key": api_key}}
        config = {"resources": {"project": {"config": {"settings": settings}}}}
        return defs.resolve_job_def("forecast").execute_in_process(config, instance)

    with pytest.raises(dg.DagsterInvalidConfigError):
        forecast("hush-4f1c9")
    monkeypatch.setenv("METEO_KEY", "hush-4f1c9")
    assert forecast({"env": "METEO_KEY"}).success
    assert not [path for path in own_lake.root.rglob("*") if path.is_file() and b"hush-4f1c9" in path.read_bytes()]


@pytest.mark.parametrize(
    "text", ['download = "hush"', "[download]\napi_key = ['hush']", "[operation]\nwebhok_url = 'hush'"]
)
def test_a_mistake_in_the_settings_does_not_show_a_secret(tmp_path, text):
    (tmp_path / "wind.toml").write_text(text)
    with pytest.raises(InputError) as raised:
        load_settings(tmp_path)
    assert "hush" not in f"{raised.value} {raised.value.__cause__}"
