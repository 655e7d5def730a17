"""A plan in service, from its file to the lake and the report."""

import pandas as pd

from wind_assets.cli import main
from wind_assets.reading.folder import read_fleet
from wind_assets.report.page import write_report
from wind_assets.settings import Settings
from wind_assets.simulation.demo_fleet import Simulation, write_simulated_fleet
from wind_assets_tests.support import NOW, materialise


def write_plan(folder, rows):
    (folder / "availability").mkdir(exist_ok=True)
    (folder / "availability/simulated_04.csv").write_text("start,end,available_mw\n" + rows)


def test_a_plan_reaches_the_forecast_and_the_report_and_a_broken_one_is_its_farms_fault(own_folder, own_lake, capsys):
    write_plan(own_folder, "2024-02-15,,100\n2024-02-24T06:00,2024-02-24T12:00,0\n")
    result = materialise("availability_plans availability forecasts", own_folder, own_lake, {"now": NOW})
    assert {check.check_name for check in result.get_asset_check_evaluations() if not check.passed} >= {
        "power_follows_plan"
    }
    rows = own_lake.read_latest("forecasts").query("farm_id == 'simulated_04'").sort_values("horizon_h")
    assert (rows["q99_mw"] <= rows["available_mw"] + 1e-9).all()
    assert list(rows["available_mw"].round(6)) == [100] * 7 + [0] * 6 + [100] * 35
    assert "How much of each farm is available?" in write_report(own_lake).read_text()

    write_plan(own_folder, "2024-02-15,,-1\n")
    later = pd.Timestamp(NOW, tz="UTC") + pd.Timedelta(hours=1)
    assert main(["forecast", "--data", str(own_folder), "--lake", str(own_lake.root), "--at", later.isoformat()]) == 2
    assert "simulated_04.csv: line 2" in capsys.readouterr().err
    rows = own_lake.read("forecasts").query("issue_time == @later")
    assert rows["farm_id"].nunique() == 4
    assert rows.query("farm_id == 'simulated_04'")["available_mw"].max().round(6) == 100, "the stored plan stands in"


def test_the_demos_last_farm_is_being_built_and_keeps_to_its_plan(tmp_path):
    write_simulated_fleet(tmp_path / "fleet", Simulation(n_farms=3, days=30, is_being_built=True))
    farm = read_fleet(tmp_path / "fleet", Settings()).histories["simulated_03"]
    ceiling = farm.plan.ceiling(farm.hours, farm.hours)[1:]
    assert ceiling[0] < ceiling[-1] < 1
    assert (farm.readings["power"][1:] <= ceiling).all()
