import shutil

import numpy as np
import pandas as pd
import pytest

from wind_assets.cli import main
from wind_assets.definitions import defs
from wind_assets.lake.store import Lake
from wind_assets.lake.wake_tables import WAKE_SCHEMAS
from wind_assets.reading.folder import read_fleet
from wind_assets.settings import Settings
from wind_assets.wakes.farm_model import FarmModel, parts_of
from wind_assets_tests.support import copy_of, fingerprint, materialise


def files(export, scada=None):
    return ["wakes", "--scada", str(scada or export / "scada.csv"), "--turbines", str(export / "turbines.csv")]


@pytest.fixture(scope="session")
def wake_lake(export, made_once):
    def run(root):
        (config := root.with_suffix(".toml")).write_text(
            "[wakes]\nsteps = 100\npower_kind = 'simulated'\nfarm_id = '../Île'", "utf-8"
        )
        forecast = ["--weather", str(export / "gfs.csv"), "--set-point-mw", "1.5"]
        assert main([*files(export), *forecast, "--config", str(config), "--lake", str(root)]) == 0

    return Lake(made_once("wakes", run))


def test_the_loss_is_found_along_the_line_of_the_turbines(wake_lake):
    losses = wake_lake.read("wake_losses")
    by_direction = losses.groupby("wind_direction_deg")["loss_pct"].mean()
    assert set(by_direction.nlargest(6).index) == {80, 90, 100, 260, 270, 280}
    assert losses["n"].sum() == 12 * 144
    # For a sixth of the time, one turbine of two has 0.8 of the speed.
    assert wake_lake.read("wake_energy")["energy_loss_pct"].item() == pytest.approx(100 * (1 - 0.8**3) / 12, abs=0.5)


def test_every_table_is_written_and_the_outputs_say_what_was_absent(wake_lake):
    assert all(len(pd.read_parquet(wake_lake.root / schema.name)) for schema in WAKE_SCHEMAS)
    absent = ["turbulence", "direction_variance", "set_point_mw", "capability_mw"]
    assert list(wake_lake.read("farm_models")["absent_inputs"][0]) == absent
    page = (wake_lake.root / "report/index.html").read_text(encoding="utf-8")
    assert (page.count("<svg"), ", ".join(absent) in page, "Power is simulated" in page) == (2, True, True)


def test_intervals_are_calibrated_on_the_validation_days(wake_lake):
    steps = wake_lake.read("farm_power").query("part == 'validation'")
    for percent in (68, 95):
        covered = steps["actual_mw"].between(steps[f"low_{percent}_mw"], steps[f"high_{percent}_mw"])
        assert 100 * covered.mean() == pytest.approx(percent, abs=1)


def test_the_fit_never_sees_the_test_days_power(wake_lake, tmp_path):
    inflow = wake_lake.read("farm_inflow")
    spoilt = inflow.copy()
    spoilt.loc[parts_of(inflow) == "test", ["power_mw", "free_power_mw"]] = 9.0
    assert len({FarmModel.fit(table, 4.0, 4, 0).save(tmp_path) for table in (inflow, spoilt)}) == 1


def test_an_estimate_needs_nothing_after_its_own_step(wake_lake):
    model = FarmModel.load(wake_lake.weights, wake_lake.read("farm_models")["model_version"][0])
    alone = model.predict(model.conditions(wake_lake.read("farm_inflow")[497:501])[-1:])
    stored = wake_lake.read("farm_power").iloc[500]
    assert {name: values.item() for name, values in alone.items()} == pytest.approx(
        stored[list(alone)].to_dict(), abs=1e-4
    )


def test_the_chain_undoes_the_providers_bias_and_keeps_to_the_set_point(wake_lake):
    forecast = wake_lake.read("wake_forecasts")
    true_speed_ms = 8 + 2.5 * np.sin((12 * 144 + 6 * forecast["horizon_h"]) / 31)
    assert forecast["mapped"].all()
    assert np.abs(forecast["wind_speed_ms"] - true_speed_ms).mean() < 0.5  # the provider is 2 m/s too high
    assert np.abs(forecast["power_mw"] - 4 * (true_speed_ms / 11) ** 3).mean() < 0.4
    assert list(forecast["what_if_mw"]) == pytest.approx(list(forecast["power_mw"].clip(upper=1.5)))


def test_the_hourly_series_is_a_fleet_folder(wake_lake, export):
    fleet = read_fleet(wake_lake.exported_fleet, Settings())
    first_hour = pd.read_csv(export / "scada.csv").groupby("turbine").head(6)
    assert fleet.farms[["farm_id", "capacity_mw", "power_kind"]].to_numpy().tolist() == [["../Île", 4, "simulated"]]
    assert fleet.observations["time"][0] == pd.Timestamp("2024-03-25 01:00Z")
    assert fleet.observations["power_mw"][0] == pytest.approx(first_hour["power_kw"].sum() / 6000, abs=1e-4)


@pytest.mark.parametrize("options", [[], ["--now", "2020-01-01"]])
def test_too_little_data_is_refused_before_the_lake_is_touched(export, tmp_path, capsys, options):
    pd.read_csv(export / "scada.csv").groupby("turbine").head(300).to_csv(tmp_path / "short.csv", index=False)
    assert main([*files(export, tmp_path / "short.csv"), *options, "--lake", str(tmp_path / "lake")]) == 2
    assert "short.csv: too little data" in capsys.readouterr().err
    assert not (tmp_path / "lake").exists()


@pytest.mark.parametrize("job", ["pipeline_with_study", "nightly"])
def test_a_fleets_jobs_run_none_of_it(job):
    assert not {schema.name for schema in WAKE_SCHEMAS} & set(defs.resolve_job_def(job).graph.node_dict)


def test_with_no_scada_named_the_group_does_no_work_and_keeps_its_tables(wake_lake, tmp_path):
    lake = copy_of(wake_lake, tmp_path / "lake")
    shutil.rmtree(lake.root / "farm_power")
    before = fingerprint(lake.root / "wake_losses")
    assert materialise("farm_power wake_losses", tmp_path, lake).success
    assert (lake.has("farm_power"), fingerprint(lake.root / "wake_losses")) == (False, before)
