"""`make bench-intraday`: what the readings within the hour gain and cost. It writes the tables of docs/intraday.md."""

import argparse
import tempfile
import timeit
from dataclasses import replace
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd

from benchmarks.pages import write_rows
from benchmarks.quick import Side, scores_of_rows
from benchmarks.release import REPOSITORY
from wind_assets.api import FleetModel
from wind_assets.core.arrays import Floats, Ints
from wind_assets.core.hours import HOUR_S, QUARTER_S, hour_of, seconds_of
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.history import History
from wind_assets.lake.store import Lake
from wind_assets.service.state import Service
from wind_assets.settings import load_settings
from wind_assets.simulation.demo_fleet import Simulation, write_simulated_fleet

_PAGE = "docs/intraday.md"
_FLEETS = {"longyuan_15min": ("longyuan", "2022-04-15"), "taiwan_10min": ("taiwan", "2025-12-15")}
"""Each with its hourly twin and its cutoff. Their power is metered."""
_LOCAL_DAYS = 14
_LEADS_MIN = {"15 min": 15, "30 min": 30, "1 h": 60, "2 h": 120, "4 h": 240, "6 h": 360}
_PEER_ROWS_A_FARM = 60_000
_LARGE = Simulation(n_farms=29, n_targets=8, days=110, n_ten_minute_farms=29)
_DAY = "2024-04-19"


def peer_inputs(farm: History, issue_s: Ints, lead_s: Ints) -> Floats:
    """The latest dozen readings and the weather around the valid time. The first column is the newest power."""
    assert farm.fine
    places = (farm.fine.newest(issue_s)[:, None] - np.arange(12)).clip(0)
    power, speed_ms = farm.fine.power[places], farm.fine.speed_ms[places[:, :5]]
    issue_hours = (issue_s // HOUR_S)[:, None]
    valid_hours = -(-(issue_s + lead_s) // HOUR_S)[:, None]
    ahead_ms = farm.weather(issue_hours, valid_hours + np.arange(-2, 3), ["speed"])["speed"]
    now_ms = farm.weather(issue_hours, issue_hours, ["speed"])["speed"]
    clock = [lead_s, issue_s - farm.fine.end_s[places[:, 0]], valid_hours % 24]
    latest = [power[:, 0], power[:, :1] - power[:, 1:], speed_ms[:, 0], speed_ms[:, :1] - speed_ms[:, 1:]]
    return np.column_stack([*latest, ahead_ms, ahead_ms[:, 2:3] - now_ms, ahead_ms[:, 2:3] - speed_ms[:, :1], *clock])


def pooled_lightgbm(fleet: Fleet, cutoff: str, rows: pd.DataFrame) -> pd.DataFrame:
    """These rows with the medians of one LightGBM on every source and on the targets' local days."""
    rng = np.random.default_rng(0)
    cutoff_hour = hour_of(pd.Timestamp(cutoff, tz="UTC"))
    inputs, changes = [], []
    for farm in fleet.histories.values():
        farm = farm.known_before(cutoff_hour)
        if farm.farm_id in set(rows["farm_id"]):
            farm = farm.between(cutoff_hour - 24 * _LOCAL_DAYS)
        assert farm.fine
        issue_s = -(-rng.choice(farm.fine.end_s, min(_PEER_ROWS_A_FARM, 8 * len(farm.fine.end_s))) // QUARTER_S)
        issue_s, lead_s = QUARTER_S * issue_s, QUARTER_S * rng.integers(1, 25, len(issue_s))
        inputs.append(peer_inputs(farm, issue_s, lead_s))
        changes.append(farm.fine.mean(issue_s + lead_s - QUARTER_S, issue_s + lead_s) - inputs[-1][:, 0])
    known = np.isfinite(np.concatenate(changes))
    options = {"objective": "l1", "learning_rate": 0.05, "verbose": -1, "force_col_wise": True}
    booster = lightgbm.train(options, lightgbm.Dataset(np.vstack(inputs)[known], np.concatenate(changes)[known]), 500)

    def forecast(farm: History, own: pd.DataFrame) -> pd.DataFrame:
        values = peer_inputs(farm, seconds_of(own["issue_time"]), 60 * own["lead_min"].to_numpy())
        return own.assign(power_mw=farm.capacity_mw * (values[:, 0] + booster.predict(values)).clip(0, 1))

    parts = (forecast(fleet.histories[str(farm_id)], own) for farm_id, own in rows.groupby("farm_id"))
    return pd.concat(parts).assign(model="lightgbm")


def _tested(lake: Path, table: str) -> pd.DataFrame:
    rows = pd.read_parquet(lake / table, filters=[("local_days", "=", _LOCAL_DAYS)]).dropna(subset="actual_mw")
    return rows.merge(pd.read_parquet(lake / "farms", columns=["farm_id", "capacity_mw"]))


def _mae(rows: pd.DataFrame) -> float:
    return float(100 * ((rows["power_mw"] - rows["actual_mw"]).abs() / rows["capacity_mw"]).mean())


def score_quarters(name: str, fleet: Fleet, lake: Path) -> None:
    rows = _tested(lake, "intraday_backtest")
    ours, last = (rows[rows["model"] == model] for model in ("ensemble", "persistence"))
    peer = pooled_lightgbm(fleet, _FLEETS[name][1], ours)

    def row(lead: str, leads_min: list[int]) -> dict[str, str]:
        parts = [one[one["lead_min"].isin(leads_min)] for one in (last, peer, ours)]
        errors = dict(zip(("Last reading", "LightGBM", "Ours"), (f"{_mae(one):.2f}" for one in parts), strict=True))
        return {
            "Fleet": f"`{name}`",
            "Lead": lead,
            **errors,
            "Coverage": f"{scores_of_rows(parts[2])['coverage']:.1f}%",
        }

    leads = {lead: [lead_min] for lead, lead_min in _LEADS_MIN.items()} | {"All 24": list(range(15, 361, 15))}
    write_rows(_PAGE, "quarters", [row(lead, leads_min) for lead, leads_min in leads.items()], n_keys=2)
    ratios = ours.groupby("lead_min").apply(_mae) / last.groupby("lead_min").apply(_mae)
    print(f"Its worst lead is {ratios.idxmax()} min, with {ratios.max():.3f} of the last reading's error.")


def real_fleet(name: str, side: Side, data: Path) -> None:
    twin, cutoff = _FLEETS[name]
    for one in (twin, name):
        if not (side.scratch / one).exists():
            # Each with an empty cache, or the second would find the simulated fleet's model ready.
            seconds = side.command(data / one, one, "run", "--cutoff", cutoff, cache=f"cache_{one}")["seconds"]
            (side.scratch / f"{one}.seconds").write_text(str(seconds))
    fleet = Fleet.from_folder(data / name)
    hourly, fine = (_tested(side.scratch / one, "backtest").query("horizon_h == 1") for one in (twin, name))
    last = []
    for farm_id, own in fine[fine["model"] == "ensemble"].groupby("farm_id"):
        farm = fleet.histories[str(farm_id)]
        newest = peer_inputs(farm, seconds_of(own["issue_time"]), np.zeros(len(own), int))[:, 0]
        last.append(own.assign(power_mw=farm.capacity_mw * newest.clip(0, 1)))
    errors = {
        "Last hour": hourly[hourly["model"] == "persistence"],
        "Last reading": pd.concat(last),
        "Hourly files": hourly[hourly["model"] == "ensemble"],
        "Fine files": fine[fine["model"] == "ensemble"],
    }
    row = {"Fleet": f"`{name}`"} | {heading: f"{_mae(rows):.2f}" for heading, rows in errors.items()}
    row["Coverage"] = f"{scores_of_rows(errors['Fine files'])['coverage']:.1f}%"
    for heading, one in (("`run`, hourly", twin), ("`run`, fine", name)):
        row[heading] = f"{float((side.scratch / f'{one}.seconds').read_text()):.0f} s"
    write_rows(_PAGE, "next-hour", [row])
    score_quarters(name, fleet, side.scratch / name)


def large_fleet(side: Side) -> None:
    folder, lake = side.scratch / "large_fleet", Lake(side.scratch / "large")
    if not folder.exists():
        write_simulated_fleet(folder, _LARGE)
        side.command(folder, "large", "nightly", "--now", f"{_DAY}T02:00")
    seconds = pd.DataFrame(
        {
            "`forecast`, on the hour": side.command(folder, "large", "forecast", "--at", f"{_DAY}T{hour}:00")[
                "seconds"
            ],
            "`forecast --intraday`, a quarter past": side.command(
                folder, "large", "forecast", "--intraday", "--at", f"{_DAY}T{hour}:15"
            )["seconds"],
        }
        for hour in (10, 11, 12)
    ).median()
    service = Service(load_settings(folder), lake.weights, **{name: lake.read(name) for name in Service.TABLES})
    model = FleetModel(service)
    fleet = Fleet.from_folder(folder)
    hourly = model.forecast(fleet, f"{_DAY}T12:00")
    warm_s = timeit.repeat(lambda: model.intraday(replace(fleet), f"{_DAY}T12:30", hourly), number=1, repeat=8)
    times = {**seconds.to_dict(), "`model.intraday`, warm and given `hourly`": float(np.median(warm_s))}
    write_rows(_PAGE, "times", [{"Work": work, "Time": f"{time_s:.2g} s"} for work, time_s in times.items()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the fleets")
    parser.add_argument("rows", nargs="*", help=f"of {', '.join(_FLEETS)} and large (default: all)")
    parser.add_argument("--keep", type=Path, help="work in this folder, and use the lakes that it has")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        side = Side(REPOSITORY, (options.keep or Path(scratch)).resolve())
        side.scratch.mkdir(exist_ok=True)
        for row in options.rows or [*_FLEETS, "large"]:
            large_fleet(side) if row == "large" else real_fleet(row, side, options.data.resolve())


if __name__ == "__main__":
    main()
