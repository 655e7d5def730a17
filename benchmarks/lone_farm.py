"""Day-ahead at the real fleets' targets with no real source, beside what real sources and a textbook would give."""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks import pooled_lightgbm
from benchmarks.pooled_lightgbm import DAY_AHEAD, origins
from wind_assets.core.hours import hour_of
from wind_assets.core.parallel import parallel_map
from wind_assets.evaluation.backtest import fit_at_cutoff, run_backtest
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.wind import textbook_power
from wind_assets.models.ensemble.blend import ENSEMBLE
from wind_assets.models.model import PERSISTENCE
from wind_assets.reading.folder import read_fleet
from wind_assets.settings import Settings, load_settings

_LOCAL_DAYS = (0, 14)


def score_without_sources(folder: Path, cutoff: str, until: str | None) -> pd.DataFrame:
    """A row for each budget of local days: MAE in % of capacity, and coverage in %."""
    settings = load_settings(folder, {"cutoff": cutoff, "now": until, "local_days": _LOCAL_DAYS})
    fleet = read_fleet(folder, settings)
    targets = fleet.farms.loc[fleet.farms["role"] == "target", "farm_id"]

    def of_targets(table: pd.DataFrame) -> pd.DataFrame:
        return table[table["farm_id"].isin(targets)]

    weather = of_targets(fleet.weather_forecasts)
    alone = _day_ahead(Fleet(of_targets(fleet.farms), of_targets(fleet.observations), weather), settings)
    blind = _day_ahead(Fleet(fleet.farms, fleet.observations, weather), settings)
    ours = alone[alone["model"] == ENSEMBLE]
    within_range = ours["actual"].clip(0, 1)
    columns = {
        "persistence": _mae_pct(alone[alone["model"] == PERSISTENCE]),
        **_yardsticks(fleet, list(targets), hour_of(settings.cutoff)),
        "no sources": _mae_pct(ours),
        "sources without nwp": _mae_pct(blind[blind["model"] == ENSEMBLE]),
        "coverage": 100 * ours["actual"].between(ours["q05"], ours["q95"]).groupby(ours["local_days"]).mean(),
        "coverage, draw as 0": 100 * within_range.between(ours["q05"], ours["q95"]).groupby(ours["local_days"]).mean(),
    }
    return pd.DataFrame(columns).rename_axis("days").reset_index()


def _day_ahead(fleet: Fleet, settings: Settings) -> pd.DataFrame:
    """The backtest's rows from midnight to 24 h, in shares of capacity."""
    with tempfile.TemporaryDirectory() as weights:
        fits = fit_at_cutoff(fleet.for_training(), settings, Path(weights))
        rows = pd.concat(run_backtest(fleet.histories, fits, Path(weights)), ignore_index=True)
    rows = rows[(rows["issue_time"].dt.hour == 0) & (rows["horizon_h"] <= 24)].dropna(subset="actual_mw")
    capacity_mw = rows["farm_id"].map(fleet.farms.set_index("farm_id")["capacity_mw"])
    return rows.assign(**{name: rows[f"{name}_mw"] / capacity_mw for name in ("power", "actual", "q05", "q95")})


def _mae_pct(rows: pd.DataFrame) -> pd.Series:
    return 100 * (rows["power"] - rows["actual"]).abs().groupby(rows["local_days"]).mean()


def _yardsticks(fleet: Fleet, targets: list[str], cutoff_hour: int) -> dict[str, pd.Series]:
    pool = [farm.between(end_hour=cutoff_hour) for farm_id, farm in fleet.histories.items() if farm_id not in targets]

    def errors(job: tuple[str, int]) -> pd.DataFrame:
        farm_id, days = job
        farm = fleet.histories[farm_id].between(cutoff_hour - 24 * days)
        issue_hours, horizons_h = origins(farm.hours[farm.hours >= cutoff_hour], DAY_AHEAD)
        test = pooled_lightgbm.table(farm, issue_hours, horizons_h, local=True)
        forecasts = {
            "textbook": textbook_power(farm.weather(issue_hours, issue_hours + horizons_h)["speed"]),
            "lightgbm with sources": pooled_lightgbm.forecast(
                pool, farm.between(end_hour=cutoff_hour), test, DAY_AHEAD
            ),
        }
        return pd.DataFrame(forecasts).sub(test["actual"], axis=0).abs().assign(local_days=days)

    jobs = [(farm_id, days) for farm_id in targets for days in _LOCAL_DAYS]
    return dict((100 * pd.concat(parallel_map(errors, jobs)).groupby("local_days").mean()).items())
