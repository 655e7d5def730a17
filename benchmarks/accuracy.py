"""`make bench-accuracy`: the forecasters beside persistence and pooled LightGBM on the real fleets."""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import pooled_lightgbm
from benchmarks.commissioning import RAMPED_FLEETS, REAL_RAMP, ramps, score_ramps, score_real_ramp
from benchmarks.lone_farm import score_without_sources
from benchmarks.pooled_lightgbm import DAY_AHEAD, NEXT_HOUR, SIX_HOURS, origins
from wind_assets.core.arrays import Floats
from wind_assets.core.parallel import parallel_map
from wind_assets.data.fleet import Fleet
from wind_assets.data.folder import read_fleet
from wind_assets.data.history import History
from wind_assets.data.hours import hour_of
from wind_assets.evaluation.backtest import fit_at_cutoff, run_backtest
from wind_assets.evaluation.leaderboard import rank_models, standings
from wind_assets.models.capacity import of_nameplate
from wind_assets.models.ensemble import default_challengers
from wind_assets.models.features.cases import Cases
from wind_assets.models.model import Model
from wind_assets.models.quantiles import MEDIAN, QUANTILES, pinball
from wind_assets.regimes.clustering import NO_REGIME
from wind_assets.settings import LEADERBOARD_LOCAL_DAYS, load_settings

FLEETS = {
    "era5": ("2025-07-01", "modelled"),
    "belgium": ("2025-07-01", "metered"),
    "gefcom2014": ("2013-01-01", "metered"),
    "gefcom2012": ("2010-07-01", "metered"),
    "longyuan": ("2022-04-15", "metered"),
    "taiwan": ("2025-12-15", "metered"),
}
WEATHER_ONLY = "weather only"
_LOCAL_DAYS = (0, 14, 146)
_PERCENTILES = np.arange(1, 100) / 100


@dataclass
class Trial:
    """One target farm with one budget of local days."""

    fleet: dict[str, History]
    farm_id: str
    model: Model
    cutoff_hour: int
    local_days: int
    yardsticks: bool

    @cached_property
    def farm(self) -> History:
        return self.fleet[self.farm_id].between(self.cutoff_hour - 24 * self.local_days)

    def scores(self) -> list[dict[str, object]]:
        tasks = [NEXT_HOUR, DAY_AHEAD, WEATHER_ONLY] if self.farm.providers else [NEXT_HOUR]
        if not len(self.farm.with_best_wind().complete_hours):
            tasks.append(SIX_HOURS)
        return [{"days": self.local_days, "task": task} | score for task in tasks for score in self._score(task)]

    def _score(self, task: str) -> Iterator[dict[str, object]]:
        hours = self.farm.hours[self.farm.hours >= self.cutoff_hour]
        farm = self.farm
        if task == WEATHER_ONLY:
            hours = hours[: 31 * 24]
            farm = farm.without_power(farm.hours >= self.cutoff_hour - 24)
        issue_hours, horizons_h = origins(hours, task)
        actual = self.farm.at("power", issue_hours + horizons_h)
        known = np.isfinite(actual)
        cases = self.model.cases(farm, self.fleet, issue_hours[known], horizons_h[known])
        forecasts = self.model.predict_all(cases)
        if task != WEATHER_ONLY:
            forecasts |= self._ablations(cases, forecasts)
            if self.yardsticks and self.local_days:
                forecasts |= self._yardsticks(cases, task)
        for name, quantiles in forecasts.items():
            yield {"model": name} | _score(actual[known], quantiles)
        reference = farm.reference_power(issue_hours, issue_hours + horizons_h)
        if task == DAY_AHEAD and (shared := np.isfinite(reference + actual)).any():
            yield {"model": "reference"} | _score(actual[shared], np.tile(reference[shared, None], len(QUANTILES)))

    def _ablations(self, cases: Cases, forecasts: dict[str, Floats]) -> dict[str, Floats]:
        members = self.model.ensemble.members
        ablations = {
            "regime_gp, no regimes": of_nameplate(members["regime_gp"].predict(cases.assign(regime=NO_REGIME)), cases)
        }
        ablations["equal weights"] = np.mean([forecasts[name] for name in members], axis=0)
        for absent in members:
            ablations[f"equal, no {absent}"] = np.mean([forecasts[name] for name in members if name != absent], axis=0)
        for extra in self.model.challengers:
            ablations[f"equal, with {extra}"] = np.mean([forecasts[name] for name in [*members, extra]], axis=0)
        return ablations

    def _yardsticks(self, cases: Cases, task: str) -> dict[str, Floats]:
        pool = [self.fleet[farm_id].between(end_hour=self.cutoff_hour) for farm_id in self.model.pool]
        local = self.farm.between(end_hour=self.cutoff_hour)
        test = pooled_lightgbm.table(
            self.farm, cases["issue_hour"].to_numpy(), cases["horizon_h"].to_numpy(), local=True
        )
        median = pooled_lightgbm.forecast(pool, local, test, task)
        quantiles = [
            median if level == 0.5 else pooled_lightgbm.forecast(pool, local, test, task, level) for level in QUANTILES
        ]
        return {
            "lightgbm": np.tile(median[:, None], len(QUANTILES)),
            "lightgbm quantiles": np.sort(np.column_stack(quantiles), axis=1),
            "lightgbm, no transfer": np.tile(pooled_lightgbm.forecast([], local, test, task)[:, None], len(QUANTILES)),
        }


def _score(actual: Floats, quantiles: Floats) -> dict[str, float]:
    # GEFCom scored all 99 percentiles, which gives a larger mean than our nine levels do.
    percentiles = quantiles @ np.stack([np.interp(_PERCENTILES, QUANTILES, row) for row in np.eye(len(QUANTILES))])
    return {
        "n": len(actual),
        "mae": 100 * np.abs(quantiles[:, MEDIAN] - actual).mean(),
        "pinball": 100 * pinball(actual, quantiles).mean(),
        "pinball_99": 100 * pinball(actual, percentiles, _PERCENTILES).mean(),
        "coverage": 100 * ((quantiles[:, 1] <= actual) & (actual <= quantiles[:, -2])).mean(),
    }


def score_fleet(folder: Path, cutoff: str, until: str | None, *, yardsticks: bool, challengers: bool) -> pd.DataFrame:
    rivals = {"local_days": (*_LOCAL_DAYS, *LEADERBOARD_LOCAL_DAYS), "models": {"challengers": default_challengers()}}
    options = {"cutoff": cutoff, "now": until, "local_days": _LOCAL_DAYS} | (rivals if challengers else {})
    settings = load_settings(folder, options)
    fleet = read_fleet(folder, settings)
    with tempfile.TemporaryDirectory() as weights:
        fits = fit_at_cutoff(fleet, settings, Path(weights))
        if challengers:
            print_leaderboard(fleet, fits[fits["local_days"].isin(LEADERBOARD_LOCAL_DAYS)], Path(weights))
        trials = [
            Trial(
                fleet.histories,
                fit.farm_id,
                Model.load(Path(weights), fit.model_version),
                hour_of(fit.cutoff),
                fit.local_days,
                yardsticks,
            )
            for fit in fits[fits["local_days"].isin(_LOCAL_DAYS)].itertuples()
        ]
    return pd.DataFrame([score for scores in parallel_map(Trial.scores, trials) for score in scores])


def print_leaderboard(fleet: Fleet, fits: pd.DataFrame, weights: Path) -> None:
    backtest = pd.concat(run_backtest(fleet.histories, fits, weights), ignore_index=True).assign(power_kind="")
    for horizon_h, table in standings(rank_models(backtest, fleet.farms, fits)).items():
        print(f"\n{table.rename_axis(f'{horizon_h} h').to_markdown(disable_numparse=True)}", flush=True)


def print_tables(scores: pd.DataFrame) -> None:
    keys = ["fleet", "task", "days", "model"]
    weighted = scores.set_index(keys).drop(columns="n").mul(scores["n"].to_numpy(), axis=0)
    totals = weighted.groupby(keys, sort=False).sum()
    means = totals.div(scores.groupby(keys, sort=False)["n"].sum(), axis=0)
    by_model = {value: means[value].unstack(sort=False) for value in means}
    mae = by_model["mae"].drop(WEATHER_ONLY, level="task", errors="ignore")
    pinballs = by_model["pinball"]

    def show(title: str, table: pd.DataFrame) -> None:
        print(f"\n{title}\n\n{table.sort_index().reset_index().to_markdown(index=False, floatfmt='.2f')}")

    main = mae.filter(["persistence", "lightgbm", "regime_gp", "boosted", "neural", "ensemble", *default_challengers()])
    main = main.join(mae.filter(["reference"]))
    if "lightgbm" in mae:
        main = main.assign(**{"gain %": 100 * (1 - mae["ensemble"] / mae["lightgbm"])})
    show("MAE, % of capacity", main)
    if "gain %" in main:
        print(f"\nMean gain over pooled LightGBM: {main['gain %'].mean():.1f}%")
    spread = pinballs.filter(["persistence", "lightgbm quantiles", "ensemble"]).assign(
        coverage=by_model["coverage"]["ensemble"]
    )
    show("Pinball loss, % of capacity, and the ensemble's coverage of q05 to q95, %", spread)
    show("Ablation: MAE, % of capacity", mae.filter(regex="regime_gp|equal|ensemble|transfer"))
    weather_only = by_model["pinball_99"].query("task == @WEATHER_ONLY").filter(["persistence", "ensemble"])
    show("Power feed removed for the first 31 days: pinball loss over 99 percentiles, 1-24 h", weather_only)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the fleets")
    parser.add_argument("--fleets", nargs="+", choices=FLEETS, default=FLEETS)
    parser.add_argument(
        "--validate", action="store_true", help="score the 75 days before each cutoff, to choose settings"
    )
    parser.add_argument("--no-yardsticks", action="store_true", help="skip LightGBM, which takes most of the time")
    parser.add_argument("--challengers", action="store_true", help="add them, and print each fleet's leaderboard")
    parser.add_argument("--save", type=Path, help="also write the scores of each farm to this CSV file")
    options = parser.parse_args()
    scores = []
    lone = []
    ramped = []
    real_ramp = None
    for name in options.fleets:
        (cutoff, power_kind) = FLEETS[name]
        until = None
        if options.validate:
            cutoff, until = str(pd.Timestamp(cutoff) - pd.Timedelta(days=75)), cutoff
        print(f"{name}: {power_kind} power, cutoff {cutoff}", flush=True)
        extras = {"yardsticks": not options.no_yardsticks, "challengers": options.challengers}
        scores.append(score_fleet(options.data / name, cutoff, until, **extras).assign(fleet=name))
        if (options.data / name / "nwp").is_dir() and not options.challengers:
            lone.append(score_without_sources(options.data / name, cutoff, until).assign(fleet=name))
        if name in RAMPED_FLEETS and not options.challengers:
            ramped.append(score_ramps(options.data / name, cutoff, until, ramps(options.data)).assign(fleet=name))
        if name == REAL_RAMP[0] and not options.challengers:
            real_ramp = score_real_ramp(options.data, cutoff, until)
    if options.save:
        pd.concat(scores).to_csv(options.save, index=False)
    print_tables(pd.concat(scores))
    if lone:
        table = pd.concat(lone).set_index("fleet").to_markdown(floatfmt=".2f")
        print(f"\nWith no real source: day-ahead MAE in % of capacity, and coverage of q05 to q95 in %\n\n{table}")
    if ramped:
        table = pd.concat(ramped).set_index("fleet").to_markdown(floatfmt=".2f")
        print(f"\nBeing built: day-ahead MAE in % of the nameplate, and coverage of q05 to q95 in %\n\n{table}")
    if real_ramp is not None:
        print(f"\n{REAL_RAMP[1]} as it is\n\n{real_ramp.to_markdown(index=False, floatfmt='.2f')}")


if __name__ == "__main__":
    main()
