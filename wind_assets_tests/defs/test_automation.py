import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import dagster as dg
import pytest

from wind_assets.definitions import defs
from wind_assets.defs import automation
from wind_assets.defs.project import Project
from wind_assets.defs.retention import prune_runs

new_farm_sensor = defs.resolve_sensor_def("new_farm_sensor")


def test_everything_is_off_until_switched_on():
    assert {one.default_status.value for one in [*defs.schedules, *defs.sensors]} == {"STOPPED"}


def test_the_hourly_schedule_forecasts_for_the_clock_and_its_old_runs_are_pruned(instance, own_lake):
    tick = datetime(2024, 2, 25, 7, 5, tzinfo=UTC)
    request = defs.resolve_schedule_def("hourly_schedule")(dg.build_schedule_context(instance, tick))
    defs.resolve_job_def("forecast").execute_in_process(request.run_config, instance)
    assert own_lake.read("forecasts")["issue_time"].max() == tick.replace(minute=0)
    latest = defs.resolve_job_def("forecast").execute_in_process(request.run_config, instance)
    assert len(own_lake.read_or_empty("replaced_forecasts")) == 0, "a repeated tick replaces nothing"
    for days, n_kept in ((13, 2), (15, 1)):
        prune_runs(instance, Project(own_lake, overrides={"now": tick + timedelta(days=days)}))
        kept = [run.job_name for run in instance.get_runs()]
        assert kept == ["forecast"] * n_kept + ["replay_service", "pipeline_with_study"]
    assert instance.has_run(latest.run_id), "the UI knows the asset's state from it"


def test_the_sensor_takes_a_new_farm_to_its_first_forecast(instance, own_folder, own_lake):
    def tick():
        return new_farm_sensor(dg.build_sensor_context(instance))

    with (own_folder / "farms.csv").open("a") as farms:
        farms.write("newcomer,100,target,,,simulated\n")
    assert isinstance(tick(), dg.SkipReason), "it has no files yet"
    (own_folder / "observations/newcomer.csv").write_text("time,power_mw,u100,v100\n2024-02-29 23:00,50,9,0\n")
    [request] = tick()
    defs.resolve_job_def("new_farm").execute_in_process(request.run_config, instance, request.partition_key)
    assert len(own_lake.read("forecasts").query("farm_id == 'newcomer'")) == 48
    assert isinstance(tick(), dg.SkipReason)


@pytest.mark.parametrize(("allowed", "status"), [("false", "STOPPED"), ("true", "RUNNING")])
def test_automating_fetches_weather_only_where_the_settings_allow_it(tmp_path, allowed, status):
    (tmp_path / "wind.toml").write_text(f"[download]\nautomatic = {allowed}")
    code = "from wind_assets.definitions import defs\n"
    code += "print(defs.resolve_schedule_def('weather_schedule').default_status.value)"
    environment = os.environ | {automation.AUTOMATE: "1", "WIND_DATA": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).strip() == status


def test_many_new_farms_are_one_run_and_wait_outside_the_queue(instance, own_folder, own_lake):
    names = [f"new_{number:02d}" for number in range(13)]
    for name in names:
        with (own_folder / "farms.csv").open("a") as farms:
            farms.write(f"{name},100,target,,,simulated\n")
        (own_folder / f"observations/{name}.csv").write_text("time,power_mw,u100,v100\n")
    [request] = new_farm_sensor(dg.build_sensor_context(instance))
    job = defs.resolve_job_def("new_farm")
    job.execute_in_process(request.run_config, instance, tags=request.tags)
    assert set(own_lake.read("champions")["farm_id"]) >= set(names)

    instance.add_run(dg.DagsterRun("nightly", status=dg.DagsterRunStatus.STARTED, tags=job.run_tags))
    assert "A run is training" in new_farm_sensor(dg.build_sensor_context(instance)).skip_message
    [limit] = instance.get_concurrency_config().run_queue_config.tag_concurrency_limits
    assert (limit["key"] in job.run_tags, limit["key"] in defs.resolve_job_def("forecast").run_tags) == (True, False)
