import shutil
import subprocess
import sys

import dagster as dg
import pytest

from wind_assets.definitions import defs
from wind_assets.defs.external import EXTERNAL_ASSETS
from wind_assets.defs.launch import INSTANCE_CONFIG, open_instance
from wind_assets.defs.project import Project
from wind_assets.defs.tracking import connect
from wind_assets.defs.versions import ALWAYS, RETRAIN_TAG
from wind_assets.errors import LakeError
from wind_assets.lake.tables import SCHEMAS
from wind_assets_tests.support import REPOSITORY, fingerprint, materialise


def test_every_table_is_an_asset_with_a_blocking_check():
    graph = defs.resolve_asset_graph()
    tables = SCHEMAS.keys() - {"replaced_forecasts", "explanations", "intraday_totals"}  # which other assets write
    tables -= {"yield_regimes", "yield_outlook"}
    documents = ("report", "forecast_view", "market_files", "yield_report")
    assert {key.to_user_string() for key in graph.get_all_asset_keys()} == {*tables, *EXTERNAL_ASSETS, *documents}
    blocking = {key.asset_key.to_user_string() for key in graph.asset_check_keys if graph.get_check_spec(key).blocking}
    assert blocking == tables


def test_the_backtest_does_not_depend_on_the_serving_fit():
    upstream = dg.AssetSelection.assets("backtest").upstream(include_self=False).resolve(defs.resolve_asset_graph())
    assert {key.to_user_string() for key in upstream} - set(EXTERNAL_ASSETS) == {
        "farms",
        "observations",
        "fine_observations",
        "weather_forecasts",
        "reference_forecasts",
        "availability_plans",
        "vendor_forecasts",
        "backtest_models",
    }


def test_loading_the_definitions_imports_nothing_heavy():
    code = "import sys, wind_assets.definitions; print(*{'torch', 'umap', 'mlflow', 'sklearn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_the_checkouts_instance_configuration_is_the_one_a_lake_gets():
    assert (REPOSITORY / "dagster.yaml").read_text() == INSTANCE_CONFIG


def test_one_stage_runs_alone_with_settings_from_the_launchpad(fleet_folder, own_lake):
    materialise("regime_search", fleet_folder, own_lake, {"regimes": {"regime_counts": [5]}})
    assert list(own_lake.read("regime_search")["n_regimes"]) == [5, 5]


@pytest.mark.parametrize(("asset", "needed"), [("data_quality", "observations"), ("site_wind", "weather_forecasts")])
def test_a_stage_whose_input_was_never_written_says_so(fleet_folder, own_lake, asset, needed):
    shutil.rmtree(own_lake.root / needed)
    with pytest.raises(LakeError, match=f"{needed}: has not been written yet"):
        materialise(asset, fleet_folder, own_lake)


def test_one_farm_runs_alone(fleet_folder, own_lake):
    before = fingerprint(own_lake.root / "target_models")
    (own_lake.root / "target_models" / "part-simulated_04.parquet").unlink()
    result = materialise("target_models", fleet_folder, own_lake, partition_key="simulated_04")
    assert (result.asset_materializations_for_node("target_models"))[0].metadata["dagster/row_count"].value == 1
    assert fingerprint(own_lake.root / "target_models") == before


def test_a_failed_schema_check_is_shown_and_keeps_the_old_table(fleet_folder, own_lake, monkeypatch):
    broken, before = (
        own_lake.read("farm_profiles").assign(history_days=-1),
        fingerprint(own_lake.root / "farm_profiles"),
    )
    monkeypatch.setattr("wind_assets.regimes.profiles.profile_farms", lambda histories: broken)
    result = materialise("farm_profiles", fleet_folder, own_lake, raise_on_error=False, tags={RETRAIN_TAG: ALWAYS})
    assert not result.success
    assert [check.passed for check in result.get_asset_check_evaluations()] == [False]
    assert fingerprint(own_lake.root / "farm_profiles") == before


def test_mlflow_has_the_loss_curves_and_is_linked_both_ways(lake):
    with open_instance(Project(lake)) as instance:
        event = instance.get_latest_materialization_event(dg.AssetKey("vae"))
    client, _ = connect(Project(lake))
    run = client.get_run(event.asset_materialization.metadata["mlflow_run_id"].value)
    assert run.data.tags["dagster.run_id"] == event.run_id
    assert run.data.params["regimes.vae_epochs"] == "2"
    curve = [point.value for point in client.get_metric_history(run.info.run_id, "p6/held_out_loss")]
    assert curve == pytest.approx(list(lake.read("vae").query("period_h == 6")["held_out_loss"]))


def test_an_mlflow_run_spans_its_training_names_its_data_and_lies_in_its_runs_group(lake):
    client, experiment = connect(Project(lake))
    runs = {run.info.run_name: run for run in client.search_runs([experiment])}
    parent = client.get_run(runs["vae"].data.tags["mlflow.parentRunId"]).info
    assert parent.run_name.startswith("pipeline_with_study")
    children = [run for run in runs.values() if run.info.run_id != parent.run_id]
    assert {run.data.tags["mlflow.parentRunId"] for run in children} == {parent.run_id}
    assert {run.info.status for run in runs.values()} == {"FINISHED"}

    source = runs["source_models"]
    datasets = {one.dataset.name: one.dataset.digest for one in source.inputs.dataset_inputs}
    assert datasets["observations"] == lake.data_version("observations")
    with open_instance(Project(lake)) as instance:
        logs = instance.all_logs(source.data.tags["dagster.run_id"])
    [*_, training] = [one for one in logs if one.step_key == "source_models" and "Training neural" in one.user_message]
    assert source.info.start_time <= 1000 * training.timestamp <= source.info.end_time
