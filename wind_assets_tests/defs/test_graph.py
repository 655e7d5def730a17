"""The graph tells the truth: of what an asset reads, of when it was built, and of whether it is out of date."""

import os

import dagster as dg
import pandas as pd
import pytest

from wind_assets.cli import main
from wind_assets.definitions import defs
from wind_assets.defs.external import EXTERNAL_ASSETS
from wind_assets.defs.internals import DATA_VERSION_TAG
from wind_assets.defs.versions import RETRAIN_TAG, WHEN_DUE
from wind_assets_tests.support import NOW, materialise

GRAPH = defs.resolve_asset_graph()
EVERY_NIGHT = {"farms", "observations", "weather_forecasts", "reference_forecasts", "data_quality"}
EVERY_NIGHT |= {"availability_plans", "availability", "recalibrations", "forecasts", "live_scores", "report"}
HOURLY = {"forecasts", "scenarios", "portfolio_forecasts", "outlooks", "intraday_forecasts", "forecast_view"}
EVERY_NIGHT |= {*HOURLY, "fine_observations", "intraday_recalibrations", "intraday_scores"}
EVERY_NIGHT |= {"vendor_forecasts", "prices", "imbalance_costs"}


def own_job(like, **options):
    job = dg.define_asset_job("mine", list(defs.resolve_job_def(like).asset_layer.selected_asset_keys), **options)
    return dg.Definitions.merge(defs, dg.Definitions(jobs=[job])).resolve_job_def("mine")


def execute(job, instance, now):
    config = {"resources": {"project": {"config": {"settings": {"now": now}}}}}
    return job.execute_in_process(config, instance)


def built(result):
    return {event.asset_key.to_user_string() for event in result.get_asset_materialization_events()}


@pytest.mark.parametrize("whose", ["ours", "a user's"])
def test_a_night_with_nothing_new_materialises_and_checks_no_regime_or_model(instance, whose):
    result = execute(defs.resolve_job_def("nightly") if whose == "ours" else own_job("nightly"), instance, NOW)
    assert built(result) == EVERY_NIGHT
    assert {check.asset_key.to_user_string() for check in result.get_asset_check_evaluations()} <= EVERY_NIGHT


def test_a_users_job_with_the_nightly_tag_adapts_the_farms_with_a_new_day_and_keeps_the_source_side(instance):
    result = execute(own_job("nightly", tags={RETRAIN_TAG: WHEN_DUE}), instance, "2024-02-24T23:00")
    assert built(result) == EVERY_NIGHT | {"site_wind", "regimes_met", "target_models", "champions"}
    partitions = {event.partition for event in result.asset_materializations_for_node("target_models")}
    assert partitions == {"simulated_01", "simulated_04"}


def test_a_costly_asset_is_built_again_once_its_input_changes(own_folder, own_lake):
    assert built(materialise("farm_profiles", own_folder, own_lake)) == set()
    assert built(materialise("observations farm_profiles", own_folder, own_lake)) == {"observations", "farm_profiles"}


def test_a_users_forecast_job_does_not_wait_for_training(instance, own_lake):
    assert "training" not in own_job("forecast").required_resource_keys
    with own_lake.lock("training"):
        assert built(execute(own_job("forecast"), instance, NOW)) == HOURLY


def test_without_scada_the_wakes_group_is_not_materialised(instance):
    assert built(execute(defs.resolve_job_def("wakes"), instance, NOW)) == {"report"}


def test_a_changed_file_is_observed_once_and_the_next_run_records_that_version(instance, own_folder, own_lake):
    def tick():
        events = defs.resolve_sensor_def("file_sensor")(dg.build_sensor_context(instance)).asset_events
        for event in events:
            instance.report_runless_asset_event(event)
        return {event.asset_key.to_user_string(): event.tags[DATA_VERSION_TAG] for event in events}

    assert tick() == {}
    os.utime(own_folder / "observations/simulated_02.csv")
    [(name, version)] = tick().items()
    assert (name, tick()) == ("observation_files", {})
    [event] = materialise("observations", own_folder, own_lake).asset_materializations_for_node("observations")
    assert event.tags["dagster/input_data_version/observation_files"] == version
    assert event.tags[DATA_VERSION_TAG] == own_lake.data_version("observations")


def test_every_asset_has_a_code_version_and_the_served_ones_a_freshness_policy():
    specs = [spec for spec in defs.resolve_all_asset_specs() if spec.key.to_user_string() not in EXTERNAL_ASSETS]
    assert all(spec.code_version for spec in specs)
    watched = {spec.key.to_user_string() for spec in specs if spec.freshness_policy}
    assert watched == {"forecasts", "observations", "champions"}


def test_a_rollback_shows_in_the_history_of_champions(instance, own_lake):
    version = own_lake.read("backtest_models")["model_version"].iloc[0]
    assert main(["rollback", "simulated_04", "--to", version]) == 0
    event = instance.get_latest_materialization_event(dg.AssetKey("champions")).asset_materialization
    assert event.description == "Rolled back by hand."
    assert version in event.metadata["decisions"].value
    assert event.tags[DATA_VERSION_TAG] == own_lake.data_version("champions")


def test_a_users_assets_take_our_tables_and_each_others_as_parameters(instance, own_lake):
    @dg.asset
    def large_farms(farms: pd.DataFrame) -> pd.DataFrame:
        return farms.nlargest(2, "capacity_mw")

    @dg.asset
    def largest(large_farms: pd.DataFrame) -> pd.DataFrame:
        return large_farms.head(1)

    assets = [*defs.assets, large_farms, largest]
    dg.materialize(assets, selection=[large_farms, largest], resources=defs.resources, instance=instance)
    stored = pd.read_parquet(own_lake.root / "_assets/largest.parquet")
    assert stored["capacity_mw"].item() == own_lake.read("farms")["capacity_mw"].max()


def test_a_broken_reference_is_warned_of_and_stops_nothing(instance, own_folder):
    (own_folder / "reference").mkdir()
    (own_folder / "reference/simulated_04.csv").write_text("issue_time,valid_time,power_mw\n2024-02-01,2024-02-02,x1\n")
    result = execute(defs.resolve_job_def("nightly"), instance, "2024-02-24T23:00")
    checks = {check.check_name: check.passed for check in result.get_asset_check_evaluations()}
    assert (checks["references_are_read"], checks["every_farm_was_read"]) == (False, True)
    assert "simulated_04" in {event.partition for event in result.asset_materializations_for_node("target_models")}
