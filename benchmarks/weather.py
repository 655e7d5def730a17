"""`make bench-weather`: what several providers gain, the ten days in simulation, and the cost of a large run.

It writes its figures into docs/weather.md.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.pages import write_rows
from benchmarks.quick import FLEETS, REPLAY_STEP_DAYS, scores_of_rows
from wind_assets.core.hours import hour_of, hours_of, times_of
from wind_assets.evaluation.backtest import fit_at_cutoff, run_backtest
from wind_assets.evaluation.joint import backtest_outlooks, daily_paths, dependences_at_cutoff, tested_portfolios
from wind_assets.evaluation.replay import run_replay
from wind_assets.fleet.fleet import Fleet
from wind_assets.models.distribution import QUANTILE_COLUMNS
from wind_assets.models.quantiles import QUANTILES, pinball
from wind_assets.models.site.curves import SiteCurve
from wind_assets.models.site.prior import FleetPrior
from wind_assets.models.site.weighing import weighed
from wind_assets.models.site.windows import ForecastWind
from wind_assets.reading.folder import read_file
from wind_assets.reading.places import Place
from wind_assets.reading.samples import FarmFacts
from wind_assets.settings import load_settings
from wind_assets.simulation.varied_fleet import varied_fleet

_PAGE = "docs/weather.md"
_CUTOFF = FLEETS["cnr"]
_REGION_SEEDS = (11, 12, 13)
_TEN_DAYS_CUTOFF = "1971-01-01"


def in_service(fleet: Fleet) -> pd.DataFrame:
    """The day-ahead forecasts of the replay from 14 local days, with persistence's."""
    settings = load_settings(None, {"cutoff": _CUTOFF, "local_days": [14], "replay_step_days": REPLAY_STEP_DAYS})
    prepared = fleet.for_training()
    with tempfile.TemporaryDirectory() as weights:
        rows = pd.concat(
            run_replay(prepared, fit_at_cutoff(prepared, settings, Path(weights)), settings, Path(weights))
        )
    rows = rows[(rows["issue_time"].dt.hour == 0) & (rows["horizon_h"] <= 24)]
    return rows.dropna(subset="actual_mw").merge(fleet.farms[["farm_id", "capacity_mw"]])


def variants_of(fleet: Fleet) -> dict[str, Callable[[], pd.DataFrame]]:
    """Other tables of weather for `cnr`, whose best provider is `nwp1`."""
    weather = fleet.weather_forecasts.astype({"farm_id": "str", "provider": "str"})
    is_best = weather["provider"] == "nwp1"
    best = weather[is_best]

    def plain_mean() -> pd.DataFrame:
        tables = []
        for farm_id, rows in best.groupby("farm_id"):
            mean = fleet.histories[farm_id].weather(hours_of(rows["known_time"]), hours_of(rows["valid_time"]))
            scale = mean["speed"] / np.hypot(mean["u"], mean["v"]).clip(1e-6)
            tables.append(rows.assign(provider="mean", u100=scale * mean["u"], v100=scale * mean["v"]))
        return pd.concat(tables)

    def with_noise() -> pd.DataFrame:
        u_ms, v_ms = np.random.default_rng(0).normal(0, 5, (2, len(best)))
        return pd.concat([weather, best.assign(provider="noise", u100=u_ms, v100=v_ms)])

    alone = {
        f"`{name}` alone": lambda name=name: weather[weather["provider"] == name]
        for name in weather["provider"].unique()
    }
    return {
        "All four providers": lambda: weather,
        "Their plain mean": plain_mean,
        **alone,
        "All four, and one of pure noise": with_noise,
        "`nwp1` stops at the cutoff": lambda: weather[~is_best | (weather["issue_time"] < f"{_CUTOFF}T00:00Z")],
        "Without `nwp1` from the start": lambda: weather[~is_best],
    }


def providers(data: Path, only: str = "") -> None:
    fleet = Fleet.from_folder(data / "cnr")
    for name, weather in variants_of(fleet).items():
        if only in name:
            rows = in_service(replace(fleet, weather_forecasts=weather()))
            ours, persistence = (scores_of_rows(rows[rows["model"] == one]) for one in ("ensemble", "persistence"))
            cells = {"Persistence": f"{persistence['mae']:.2f}", "In service": f"{ours['mae']:.2f}"}
            write_rows(_PAGE, "providers", [{"Weather": name} | cells | {"Coverage": f"{ours['coverage']:.1f}%"}])


def density(data: Path) -> None:
    """A site's curve with and without the air's density, on four held-out quarters of the time before the cutoff."""
    fleet = Fleet.from_folder(data / "cnr", now=_CUTOFF)
    prior = FleetPrior.fit(list(fleet.histories.values()))
    for farm_id, farm in fleet.histories.items():
        runs = pd.read_csv(data / "cnr/nwp" / farm_id / "nwp1.csv", parse_dates=["valid_time"])
        hours = farm.power_hours
        temperature_k = runs["temperature_k"].set_axis(hours_of(runs["valid_time"])).reindex(hours)
        gain = ((temperature_k.mean() / temperature_k) ** (1 / 3)).fillna(1).to_numpy()
        wind = ForecastWind(weighed(farm, prior.weighing), hours - 1, hours, prior.rules.bell).curve_inputs([])
        power, folds = farm.at("power", hours), np.arange(len(hours)) * 4 // len(hours)
        errors = []
        for inputs in (wind, replace(wind, speed_ms=gain * wind.speed_ms)):
            curves = [
                SiteCurve.fit(prior.forecast_curve, inputs, np.where(folds == k, np.nan, power)) for k in range(4)
            ]
            expected = np.choose(folds, [curve.at_speed(curve.effective_speed_ms(inputs)) for curve in curves])
            errors.append(np.nanmean(np.abs(expected - power)))
        print(f"{farm_id}: air density changes the curve's error by {errors[1] / errors[0] - 1:+.1%}")


def ten_days_of(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The hours and the days of one simulated region. Before the cutoff its runs are short, so it has no archive."""
    fleet = varied_fleet(6, seed, reach_h=264, days=730, region_sizes=[6])
    weather = fleet.weather_forecasts
    is_short = weather["valid_time"] - weather["issue_time"] <= pd.Timedelta(hours=60)
    is_new = weather["issue_time"] >= f"{_TEN_DAYS_CUTOFF}T00:00Z"
    farms = fleet.farms.assign(role=["source"] * 3 + ["target"] * 3, timezone="UTC")
    fleet = replace(fleet, farms=farms, weather_forecasts=weather[is_short | is_new])
    settings = load_settings(None, {"cutoff": _TEN_DAYS_CUTOFF, "local_days": [365], "horizon_h": 240})
    prepared = fleet.for_training()
    with tempfile.TemporaryDirectory() as scratch:
        weights = Path(scratch)
        fits = fit_at_cutoff(prepared, settings, weights)
        rows = pd.concat(run_backtest(prepared.histories, fits, weights, 0, 240), ignore_index=True)
        paths = daily_paths(rows, farms, dependences_at_cutoff(prepared, fits, settings, weights)[365], settings)
        days = backtest_outlooks(paths, tested_portfolios(farms, fits), prepared, settings)
    rows = rows[rows["issue_time"].dt.hour == 0].dropna(subset="actual_mw").merge(farms[["farm_id", "capacity_mw"]])
    climatology = _as_climatology(rows[rows["model"] == "ensemble"], fleet).assign(model="climatology")
    return pd.concat([rows, climatology]), days


def ten_days() -> pd.DataFrame:
    rows, days = (pd.concat(tables, ignore_index=True) for tables in zip(*map(ten_days_of, _REGION_SEEDS), strict=True))
    days["ahead"] = (pd.to_datetime(days["day"], utc=True) - days["issue_time"]).dt.days + 1
    covered = days["actual_mwh"].between(days["q05_mwh"], days["q95_mwh"]).groupby([days["ahead"], days["kind"]]).mean()
    table = []
    for day, own in rows.groupby((rows["horizon_h"] - 1) // 24 + 1):
        ours = own[own["model"] == "ensemble"]
        table.append(
            {
                "Day": str(day),
                "Persistence": f"{_pinball_pct(own[own['model'] == 'persistence']):.2f}",
                "Climatology": f"{_pinball_pct(own[own['model'] == 'climatology']):.2f}",
                "Ours": f"{_pinball_pct(ours):.2f}",
                "An hour covered": f"{scores_of_rows(ours)['coverage']:.1f}%",
                "A farm's day": f"{covered[day, 'farm']:.1%}",
                "The total's day": f"{covered[day, 'portfolio']:.1%}",
            }
        )
    return pd.DataFrame(table)


def _pinball_pct(rows: pd.DataFrame) -> float:
    loss_mw = pinball(rows["actual_mw"].to_numpy(), rows[QUANTILE_COLUMNS].to_numpy()).mean(axis=1)
    return 100 * (loss_mw / rows["capacity_mw"]).mean()


def _as_climatology(rows: pd.DataFrame, fleet: Fleet) -> pd.DataFrame:
    """The quantiles of the farm's power before the cutoff, in the valid month and the two on either side."""
    rows = rows.copy()
    for (farm_id, month), own in rows.groupby(["farm_id", rows["valid_time"].dt.month]):
        past = fleet.histories[farm_id].between(end_hour=hour_of(pd.Timestamp(_TEN_DAYS_CUTOFF, tz="UTC")))
        in_season = np.abs((times_of(past.hours).month - month + 6) % 12 - 6) <= 2
        rows.loc[own.index, QUANTILE_COLUMNS] = past.capacity_mw * np.nanquantile(
            past.readings["power"][in_season], QUANTILES
        )
    return rows


def large_run() -> None:
    """51 members on 9 cells for 240 hours, at two heights."""
    axes = {"member": range(51), "latitude": [53.75, 54, 54.25], "longitude": [1.75, 2, 2.25], "lead": range(1, 241)}
    rows = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    start = pd.Timestamp("2026-01-01")
    winds = np.random.default_rng(0).normal(5, 3, (4, len(rows))).round(2)
    rows = rows.assign(issue_time=start, valid_time=start + pd.to_timedelta(rows.pop("lead"), unit="h"))
    rows = rows.assign(**dict(zip(("u80", "v80", "u120", "v120"), winds, strict=True)))
    grid = rows.drop(columns="issue_time").set_index(["member", "latitude", "longitude", "valid_time"]).to_xarray()
    writers = {
        "csv": lambda path: rows.to_csv(path, index=False),
        "parquet": rows.to_parquet,
        "nc": grid.assign_coords(time=start).to_netcdf,
    }
    with tempfile.TemporaryDirectory() as folder:
        for suffix, write in writers.items():
            write(path := Path(folder, f"run.{suffix}"))
            start_s = time.perf_counter()
            table, _ = read_file(path, FarmFacts(place=Place(54, 2), hub_height_m=110))
            print(f"{path.name}: {len(rows):,} rows become {table.shape} in {time.perf_counter() - start_s:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the fleets")
    parser.add_argument("parts", nargs="*", help="of reading, density, ten-days and providers. Default: all")
    options = parser.parse_args()
    parts = {
        "reading": large_run,
        "density": lambda: density(options.data),
        "ten-days": lambda: write_rows(_PAGE, "ten-days", ten_days().to_dict("records")),
        "providers": lambda: providers(options.data),
    }
    for name in options.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
