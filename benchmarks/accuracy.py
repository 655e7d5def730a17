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
from benchmarks.in_service import (
    pinball_99,
    refitted_lightgbm_mae,
    score_replay,
    score_whole_history,
    score_with_reference,
)
from benchmarks.lone_farm import score_without_sources
from benchmarks.pooled_lightgbm import DAY_AHEAD, NEXT_HOUR, SIX_HOURS, origins
from benchmarks.portfolios import score_portfolio
from benchmarks.preparing import cases_of
from benchmarks.regime_ablation import score_regimes, summarise_regimes
from wind_assets.core.arrays import Floats
from wind_assets.core.hours import hour_of
from wind_assets.core.parallel import parallel_map
from wind_assets.evaluation.backtest import fit_at_cutoff, run_backtest
from wind_assets.evaluation.leaderboard import rank_models, standings
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.history import History
from wind_assets.models.ensemble import default_challengers
from wind_assets.models.features.cases import Cases
from wind_assets.models.model import Model
from wind_assets.models.quantiles import MEDIAN, QUANTILES, pinball
from wind_assets.reading.folder import read_fleet
from wind_assets.settings import LEADERBOARD_LOCAL_DAYS, Settings, load_settings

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
_YOUNG_DAYS = 14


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
        cases = cases_of(self.model, farm, self.fleet, issue_hours[known], horizons_h[known])
        forecasts = self.model.predict_all(cases)
        if task != WEATHER_ONLY:
            forecasts |= self._ablations(forecasts)
            if self.yardsticks and self.local_days:
                forecasts |= self._yardsticks(cases, task)
        for name, quantiles in forecasts.items():
            yield {"model": name} | scores_of_shares(actual[known], quantiles)
        reference = farm.reference_power(issue_hours, issue_hours + horizons_h)
        if task == DAY_AHEAD and (shared := np.isfinite(reference + actual)).any():
            yield {"model": "reference"} | scores_of_shares(
                actual[shared], np.tile(reference[shared, None], len(QUANTILES))
            )

    def _ablations(self, forecasts: dict[str, Floats]) -> dict[str, Floats]:
        members = self.model.ensemble.members
        ablations = {"equal weights": np.mean([forecasts[name] for name in members], axis=0)}
        for absent in members:
            ablations[f"equal, no {absent}"] = np.mean([forecasts[name] for name in members if name != absent], axis=0)
        for extra in self.model.challengers:
            ablations[f"equal, with {extra}"] = np.mean([forecasts[name] for name in [*members, extra]], axis=0)
        return ablations

    def _yardsticks(self, cases: Cases, task: str) -> dict[str, Floats]:
        pool = [self.fleet[farm_id].known_before(self.cutoff_hour) for farm_id in self.model.pool]
        local = self.farm.known_before(self.cutoff_hour)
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


def scores_of_shares(actual: Floats, quantiles: Floats) -> dict[str, float]:
    return {
        "n": len(actual),
        "mae": 100 * np.abs(quantiles[:, MEDIAN] - actual).mean(),
        "pinball": 100 * pinball(actual, quantiles).mean(),
        "pinball_99": pinball_99(actual, quantiles),
        "coverage": 100 * ((quantiles[:, 1] <= actual.clip(0, 1)) & (actual.clip(0, 1) <= quantiles[:, -2])).mean(),
    }


@dataclass
class Fitted:
    """One fleet's models at its cutoff, and each part of the benchmark that rests on them."""

    name: str
    options: argparse.Namespace
    weights: Path

    @property
    def span(self) -> tuple[str, str | None]:
        cutoff, _ = FLEETS[self.name]
        return (str(pd.Timestamp(cutoff) - pd.Timedelta(days=75)), cutoff) if self.options.validate else (cutoff, None)

    @property
    def folder(self) -> Path:
        return self.options.data / self.name

    @cached_property
    def settings(self) -> Settings:
        chosen = {"cutoff": self.span[0], "now": self.span[1], "local_days": _LOCAL_DAYS}
        if self.options.challengers:
            chosen["local_days"] = (*_LOCAL_DAYS, *LEADERBOARD_LOCAL_DAYS)
            chosen["models"] = {"challengers": default_challengers()}
        return load_settings(self.folder, chosen)

    @cached_property
    def fleet(self) -> Fleet:
        return read_fleet(self.folder, self.settings)

    @cached_property
    def fits(self) -> pd.DataFrame:
        path = self.weights / "fits.parquet"
        if not path.exists():
            fit_at_cutoff(self.fleet.for_training(), self.settings, self.weights).to_parquet(path)
        return pd.read_parquet(path)

    @property
    def young(self) -> pd.DataFrame:
        return self.fits[self.fits["local_days"] == _YOUNG_DAYS]

    @property
    def source(self) -> Model:
        return Model.load(self.weights, self.fits["source_version"].iloc[0])

    @property
    def has_weather(self) -> bool:
        return (self.folder / "nwp").is_dir()

    def frozen(self) -> pd.DataFrame:
        if self.options.challengers:
            print_leaderboard(self.fleet, self.fits[self.fits["local_days"].isin(LEADERBOARD_LOCAL_DAYS)], self.weights)
        trials = [
            Trial(
                self.fleet.histories,
                fit.farm_id,
                Model.load(self.weights, fit.model_version),
                hour_of(fit.cutoff),
                fit.local_days,
                not self.options.no_yardsticks,
            )
            for fit in self.fits[self.fits["local_days"].isin(_LOCAL_DAYS)].itertuples()
        ]
        return pd.DataFrame([score for scores in parallel_map(Trial.scores, trials) for score in scores])

    def replay(self) -> pd.DataFrame:
        return score_replay(self.fleet, self.young, self.settings, self.weights)

    def refitted(self) -> pd.DataFrame | None:
        if not self.has_weather:
            return None
        return pd.DataFrame({"mae": [refitted_lightgbm_mae(self.fleet, self.young, self.settings, self.source.pool)]})

    def history(self) -> pd.DataFrame | None:
        return score_whole_history(self.fleet, self.source).reset_index() if self.name == "gefcom2014" else None

    def reference(self) -> pd.DataFrame | None:
        if not (self.folder / "reference").is_dir():
            return None
        return score_with_reference(self.fleet, self.fits[self.fits["local_days"] > 0], self.weights).reset_index()

    def regimes(self) -> pd.DataFrame | None:
        return score_regimes(self.fleet, self.young, self.settings, self.weights) if self.has_weather else None

    def portfolio(self) -> pd.DataFrame:
        return score_portfolio(self.fleet, self.young, self.settings, self.weights)

    def lone(self) -> pd.DataFrame | None:
        return score_without_sources(self.folder, *self.span) if self.has_weather else None

    def ramps(self) -> pd.DataFrame | None:
        return score_ramps(self.folder, *self.span, ramps(self.options.data)) if self.name in RAMPED_FLEETS else None

    def real_ramp(self) -> pd.DataFrame | None:
        return score_real_ramp(self.options.data, *self.span) if self.name == REAL_RAMP[0] else None


_PARTS = {
    "frozen": "",
    "replay": "In service: MAE in % of capacity, and coverage of q05 to q95 in %",
    "refitted": "Pooled LightGBM, fitted again at each step of the replay: day-ahead MAE in % of capacity",
    "history": "With all of a farm's history, from weather alone: pinball loss over 99 percentiles",
    "reference": "With the reference in the ensemble: day-ahead MAE in % of capacity",
    "regimes": "`regime_gp` with and without regimes, day-ahead, in % of capacity, and the ensemble's coverage",
    "portfolio": "The targets' total: losses in % of capacity, Brier scores times 100, and coverage in %",
    "lone": "With no real source: day-ahead MAE in % of capacity, and coverage of q05 to q95 in %",
    "ramps": "Being built: day-ahead MAE in % of the nameplate, and coverage of q05 to q95 in %",
    "real_ramp": f"{REAL_RAMP[1]} as it is",
}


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
    parser.add_argument("--parts", nargs="+", choices=_PARTS, help="default: all, or with challengers the first")
    parser.add_argument("--keep", type=Path, help="keep the fits in this folder, and use those that it has")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        fleets = [Fitted(name, options, (options.keep or Path(scratch)) / name) for name in options.fleets]
        print(*(f"{one.name}: {FLEETS[one.name][1]} power, cutoff {one.span[0]}" for one in fleets), sep="\n")
        for part in options.parts or (["frozen"] if options.challengers else _PARTS):
            tables = {one.name: getattr(one, part)() for one in fleets}
            if any(table is not None for table in tables.values()):
                _print_part(part, pd.concat(tables, names=["fleet"]).reset_index("fleet"), options.save)


def _print_part(part: str, table: pd.DataFrame, save: Path | None) -> None:
    if part == "frozen":
        print_tables(table)
        if save:
            table.to_csv(save, index=False)
        return
    shown = summarise_regimes(table) if part == "regimes" else table.set_index("fleet")
    shown = shown.T if part == "portfolio" else shown
    print(f"\n{_PARTS[part]}\n\n{shown.to_markdown(floatfmt='.2f')}", flush=True)


if __name__ == "__main__":
    main()
