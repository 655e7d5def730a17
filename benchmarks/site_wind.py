"""`make bench-site-wind`: the methods on La Haute Borne, and what they do for power on a simulated fleet."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.hours import hour_of
from wind_assets.evaluation.backtest import fit_at_cutoff, run_backtest
from wind_assets.evaluation.scores import score_backtest
from wind_assets.evaluation.site_wind import score_site_wind
from wind_assets.fleet.fleet import Fleet
from wind_assets.reading.folder import read_fleet
from wind_assets.settings import Settings
from wind_assets.simulation.demo_fleet import Simulation, write_simulated_fleet


def _write_la_haute_borne(source: Path, folder: Path) -> None:
    """The reanalyses are filed as runs of 72 hours from each midnight."""
    scada = pd.read_csv(source / "scada.csv.gz")
    hour = pd.to_datetime(scada["Date_time"], utc=True).dt.floor("h").rename("time")
    angle = np.radians(scada["Wa_avg"])
    means = scada.assign(sin=np.sin(angle), cos=np.cos(angle)).groupby(hour)[["P_avg", "Ws_avg", "sin", "cos"]].mean()
    direction_deg = np.degrees(np.arctan2(means["sin"], means["cos"]))
    tables = {
        "observations/site": pd.DataFrame(
            {"power_kw": 4 * means["P_avg"], "ws": means["Ws_avg"], "wd": direction_deg}
        ).reset_index()
    }
    for name, height in (("era5", 100), ("merra2", 50)):
        rows = pd.read_csv(source / f"{name}.csv", parse_dates=["datetime"])
        run = pd.DataFrame(
            {"valid_time": rows["datetime"].dt.floor("h"), "u": rows[f"u_{height}"], "v": rows[f"v_{height}"]}
        )
        days = (run["valid_time"].dt.floor("D") - pd.Timedelta(days=back) for back in range(3))
        tables[f"nwp/site/{name}"] = pd.concat(run.assign(issue_time=issued) for issued in days)
    for name, table in (tables | {"farms": pd.DataFrame({"farm_id": ["site"], "capacity_mw": 8.2})}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(folder / f"{name}.csv", index=False)


def wind_at_la_haute_borne(source: Path, scratch: Path) -> None:
    _write_la_haute_borne(source, scratch)
    scores = score_site_wind(read_fleet(scratch, Settings()).histories["site"], hour_of(pd.Timestamp("2015", tz="UTC")))
    chosen = [scores[scores[flag]].assign(method=flag) for flag in ("selected", "selected_without_readings")]
    for value in ("rmse_ms", "ignorance"):
        table = pd.concat([scores, *chosen]).pivot_table(value, "method", "horizon_h")
        print(f"\nLa Haute Borne, 2015, {value}\n\n{table.to_markdown(floatfmt='.2f')}")
    print("\nSelected:", *scores.loc[scores["selected"], "method"], flush=True)


def power_on_a_simulated_fleet(scratch: Path) -> None:
    write_simulated_fleet(scratch / "fleet", Simulation(n_farms=6, n_targets=3, days=200, n_providers=3))
    settings = Settings(
        local_days=(14, 90), models={"max_cases": 8000}, regimes={"period_lengths_h": [6], "vae_epochs": 3}
    )
    whole = read_fleet(scratch / "fleet", settings)
    errors = {}
    weather = whole.weather_forecasts
    for name, rows in [*weather.groupby("provider"), ("all three", weather)]:
        fleet = Fleet(whole.farms, whole.observations, rows)
        backtest = pd.concat(
            run_backtest(fleet.histories, fit_at_cutoff(fleet.for_training(), settings, scratch), scratch)
        )
        day_ahead = backtest[(backtest["issue_time"].dt.hour == 0) & (backtest["horizon_h"] <= 24)]
        mae = score_backtest(day_ahead, fleet.farms, 0).groupby(["model", "local_days"])["mae_pct"].mean()
        errors |= {"persistence": mae["persistence"], name: mae["ensemble"]}
    print(f"\nSimulated power, day-ahead MAE in % of capacity\n\n{pd.DataFrame(errors).to_markdown(floatfmt='.2f')}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        wind_at_la_haute_borne(Path(sys.argv[1]) / "la_haute_borne", Path(folder) / "site")
        power_on_a_simulated_fleet(Path(folder))
