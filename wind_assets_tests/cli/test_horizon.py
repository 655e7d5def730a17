"""Every product follows `horizon_h`."""

import io

import pandas as pd
import pytest

from wind_assets.cli import main
from wind_assets.lake.store import Lake
from wind_assets.simulation.demo_fleet import Simulation, write_simulated_fleet
from wind_assets_tests.support import AT, SMALL_SETTINGS, latest


@pytest.mark.parametrize(("horizon_h", "n_days"), [(24, 0), (240, 9)])
def test_the_hourly_job_follows_the_horizon_with_no_training(own_lake, command, monkeypatch, horizon_h, n_days):
    monkeypatch.setenv("WIND_HORIZON_H", str(horizon_h))
    monkeypatch.setenv("WIND_MARKET__FOLDER", "bids")
    assert command("forecast", "--at", AT) == 0
    for table in ("forecasts", "explanations", "portfolio_forecasts"):
        assert set(latest(own_lake, table)["horizon_h"]) == set(range(1, horizon_h + 1))
    assert own_lake.read("scenarios")["valid_time"].nunique() == horizon_h
    assert latest(own_lake, "outlooks")["day"].nunique() == len(list(own_lake.root.glob("bids/*"))) == n_days
    assert set(latest(own_lake).query("horizon_h > 60")["basis"]) <= {"climatology"}, "where the runs have ended"


def test_a_horizon_beyond_ten_days_is_refused(command, monkeypatch, capsys):
    monkeypatch.setenv("WIND_HORIZON_H", "241")
    assert command("forecast") == 2
    assert "'horizon_h' cannot be" in capsys.readouterr().err


@pytest.mark.slow
def test_ten_days_from_the_run_to_their_scores(tmp_path, monkeypatch, capsys):
    write_simulated_fleet(tmp_path / "fleet", Simulation(n_farms=3, n_targets=1, days=70, run_length_h=264))
    (tmp_path / "fleet/wind.toml").write_text(SMALL_SETTINGS)
    lake = Lake(tmp_path / "lake")
    place = ["--data", str(tmp_path / "fleet"), "--lake", str(lake.root)]
    run = ["run", *place, "--cutoff", "2024-02-08", "--local-days", "14", "--now", "2024-02-24T12:00"]
    assert main(run) == 0
    assert "set horizon_h = 240" in capsys.readouterr().out

    monkeypatch.setenv("WIND_HORIZON_H", "240")
    assert main(run) == 0
    printed = capsys.readouterr().out
    assert ("set horizon_h" in printed, "only in simulation" in printed, "240 h" in printed) == (False, True, True)
    assert {lake.read(table)["horizon_h"].max() for table in ("forecasts", "metrics", "portfolio_backtest")} == {240}
    assert "The next 10 days" in (lake.root / "report/index.html").read_text(encoding="utf-8")

    assert main(["export", *place, "--day", "2024-03-03", "--step", "15min"]) == 0
    day = pd.read_csv(io.StringIO(capsys.readouterr().out))
    hours = lake.read("portfolio_forecasts").query("'2024-03-03T00:00Z' < valid_time <= '2024-03-04T00:00Z'")
    assert day["power_mw"].groupby(day.index // 4).mean().tolist() == pytest.approx(
        hours["power_mw"].tolist(), abs=1e-3
    )

    assert main(["nightly", *place, "--now", "2024-03-08T00:00"]) == 0
    assert lake.read("live_scores")["horizon_h"].max() == 240
    assert "no_recent_power_days_6_to_10" in set(lake.read("recalibrations")["task"])
