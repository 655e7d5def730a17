"""Fleets inside a user's own Dagster project."""

import re
import shutil
import subprocess
import sys

import dagster as dg
import pandas as pd
import pytest

from wind_assets.definitions import fleet_definitions
from wind_assets.errors import InputError
from wind_assets_tests.support import NOW, REPOSITORY, copy_of, fingerprint, latest

NIGHT = "2024-02-24T23:00"


class Warehouse(dg.IOManager):
    def __init__(self):
        self.tables = {}

    def handle_output(self, context, obj):
        self.tables[context.asset_key.to_user_string()] = obj

    def load_input(self, context):
        return self.tables[context.asset_key.to_user_string()]


@pytest.fixture
def empty_instance(tmp_path):
    with dg.instance_for_test(temp_dir=str(tmp_path)) as instance:
        yield instance


def frames_of(folder):
    observations = [pd.read_csv(path).assign(farm_id=path.stem) for path in sorted(folder.glob("observations/*"))]
    runs = [
        pd.read_csv(path).assign(farm_id=path.parent.name, provider=path.stem)
        for path in sorted(folder.glob("nwp/*/*"))
    ]
    return {
        "farms": pd.read_csv(folder / "farms.csv"),
        "observations": pd.concat(observations),
        "runs": pd.concat(runs),
    }


def test_two_fleets_and_a_users_project_each_keep_to_their_own(fleet_folder, lake, tmp_path, empty_instance):
    frames, warehouse = frames_of(fleet_folder), Warehouse()
    theirs = [dg.AssetSpec(name) for name in frames]
    warehouse.tables = dict(frames)

    @dg.asset
    def forecasts():
        raise AssertionError("a fleet's job ran the user's asset")

    (settings_only := tmp_path / "south_settings").mkdir()
    shutil.copy(fleet_folder / "wind.toml", settings_only)
    north, south = (copy_of(lake, tmp_path / name) for name in ("north", "south"))
    inputs = {"farms": "farms", "observations": "observations", "weather_forecasts": dg.AssetKey("runs")}
    executor = dg.multiprocess_executor.configured({"max_concurrent": 1}, name="theirs")
    project = dg.Definitions.merge(
        dg.Definitions(assets=[*theirs, forecasts], resources={"io_manager": warehouse}, executor=executor),
        fleet_definitions("north", fleet_folder, north.root, now=NIGHT),
        fleet_definitions("south", settings_only, south.root, inputs, now=NIGHT),
    )
    dg.Definitions.validate_loadable(project)

    for name, other in (("north", south), ("south", north)):
        job, before = project.resolve_job_def(f"{name}_nightly"), fingerprint(other.root)
        assert job.executor_def.name == "theirs"
        result = job.execute_in_process(instance=empty_instance)
        assert {event.asset_key.path[0] for event in result.get_asset_materialization_events()} == {name}
        assert fingerprint(other.root) == before
    assert warehouse.tables.keys() == frames.keys()
    assert all(len(empty_instance.get_dynamic_partitions(f"{name}_farm")) == 4 for name in ("north", "south"))
    from_files, from_assets = (latest(one, at=NIGHT).drop(columns="created_at") for one in (north, south))
    assert len(from_files) == 4 * 48
    pd.testing.assert_frame_equal(from_assets, from_files)

    graph = project.resolve_asset_graph()
    assert dg.AssetKey("runs") in graph.get(dg.AssetKey(["south", "forecasts"])).parent_keys
    assert not graph.has(dg.AssetKey(["south", "weather_files"]))


def test_everything_of_a_fleet_carries_its_name(tmp_path):
    fleet = fleet_definitions("north", tmp_path, tmp_path / "lake")
    names = [one.name for one in (*fleet.jobs, *fleet.schedules, *fleet.sensors)] + list(fleet.resources)
    specs = fleet.resolve_all_asset_specs()
    assert all(name.startswith("north_") for name in [*names, *(spec.group_name for spec in specs)])
    assert {spec.key.path[0] for spec in specs} == {"north"}
    assert fleet.executor is None
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("north sea", {"data": "."}, "cannot be named 'north sea'"),
        ("north", {}, "needs `data`"),
        ("north", {"inputs": {"farms": "a", "scada": "b"}}, "cannot have 'scada'"),
        ("north", {"inputs": {"farms": "a"}}, "needs an asset for 'observations'"),
        ("north", {"data": ".", "isue_hour": 9}, "isue_hour"),
    ],
)
def test_a_fleet_that_cannot_be_defined_says_why(name, arguments, cause):
    with pytest.raises(InputError, match=cause):
        fleet_definitions(name, **arguments)


def test_our_io_manager_tells_a_users_table_from_ours_and_stores_any_value(fleet_folder, own_lake, empty_instance):
    fleet, options = fleet_definitions("north", fleet_folder, own_lake.root), {"io_manager_key": "north_io_manager"}

    @dg.asset(key=["trading", "metrics"], **options)
    def trading_metrics():
        return pd.DataFrame({"profit": [1.5]})

    @dg.asset(**options)
    def limit():
        return {"mw": 3}

    @dg.asset(ins={"theirs": dg.AssetIn(["trading", "metrics"]), "ours": dg.AssetIn(["north", "metrics"])}, **options)
    def both(theirs, ours, limit):
        return list(theirs), len(ours), limit

    assets = [trading_metrics, limit, both]
    result = dg.materialize([*fleet.assets, *assets], None, empty_instance, fleet.resources, selection=assets)
    assert result.output_for_node("both") == (["profit"], len(own_lake.read("metrics")), {"mw": 3})


def test_a_fleets_schedule_and_sensor_ask_for_its_own_jobs(own_folder, own_lake, empty_instance):
    with (own_folder / "farms.csv").open("a") as farms:
        farms.write("new,100,target,55,3,simulated\n")
    shutil.copytree(own_folder / "nwp/simulated_04", own_folder / "nwp/new")
    fleet = fleet_definitions("north", own_folder, own_lake.root)
    repository = fleet.get_repository_def()

    sensor = fleet.resolve_sensor_def("north_new_farm_sensor")
    context = dg.build_sensor_context(instance_ref=empty_instance.get_ref(), repository_def=repository)
    [request] = sensor.evaluate_tick(context).run_requests
    assert (sensor.job_name, request.partition_key) == ("north_new_farm", "new")

    schedule, at = fleet.resolve_schedule_def("north_hourly_schedule"), pd.Timestamp(NOW, tz="UTC").to_pydatetime()
    [request] = schedule.evaluate_tick(dg.build_schedule_context(empty_instance, at)).run_requests
    assert dg.validate_run_config(fleet.resolve_job_def(schedule.job_name), request.run_config)


def test_defining_a_fleet_imports_nothing_heavy(fleet_folder, lake):
    code = "import sys, wind_assets.definitions as d\n"
    code += "d.fleet_definitions('north', *sys.argv[1:]).get_repository_def().load_all_definitions()\n"
    code += "print(*{'torch', 'umap', 'mlflow', 'sklearn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code, fleet_folder, lake.root], text=True).strip() == ""


def test_private_names_of_dagster_and_mlflow_are_in_one_module():
    private = re.compile(r"\b(dagster|dg|mlflow|client|instance|context)\._[a-z]|from mlflow\.store")
    users = {
        path.name for path in (REPOSITORY / "wind_assets").rglob("*.py") if private.search(path.read_text("utf-8"))
    }
    assert users == {"internals.py"}
