"""Farms that are being built: real targets scaled by a ramp, beside an oracle that knows the finished farm."""

import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.pooled_lightgbm import DAY_AHEAD, origins
from benchmarks.preparing import cases_of
from wind_assets.core.arrays import Floats, Ints
from wind_assets.core.hours import hour_of
from wind_assets.core.parallel import parallel_map
from wind_assets.evaluation.backtest import fit_at_cutoff
from wind_assets.fleet.history import History
from wind_assets.fleet.plan import TURBINES, Plan, Statement
from wind_assets.fleet.prepared import histories_of, prepare_farm, prepare_farms
from wind_assets.models.ensemble.blend import ENSEMBLE
from wind_assets.models.model import PERSISTENCE, Model
from wind_assets.models.quantiles import MEDIAN
from wind_assets.reading.folder import read_fleet
from wind_assets.settings import load_settings

RAMPED_FLEETS = ("gefcom2014", "longyuan")
REAL_RAMP = ("taiwan", "hai_long_2a")
_LOCAL_DAYS = 14
_RAMP_DAYS = 150
_TURBINES = 40
_Q05 = 1
_Q95 = 7


def ramps(data: Path) -> dict[str, Floats]:
    """The share that is built on each day, from the first local one on. The last value holds."""
    days = np.arange(-_LOCAL_DAYS, _RAMP_DAYS + 1)
    stepped = np.floor(_TURBINES * (0.25 + 0.75 * days / _RAMP_DAYS)) / _TURBINES
    fleet, farm_id = REAL_RAMP
    power = read_fleet(data / fleet, load_settings(data / fleet)).histories[farm_id].readings["power"]
    peaks = np.fmax.accumulate(np.nan_to_num(power))[23::24]
    return {"stepped": stepped, "real shape": peaks[peaks > 0.02] / peaks[-1]}


def score_ramps(folder: Path, cutoff: str, until: str | None, shapes: Mapping[str, Floats]) -> pd.DataFrame:
    """A row for each ramp: day-ahead MAE in % of the nameplate, and coverage in %."""
    settings = load_settings(folder, {"cutoff": cutoff, "now": until, "local_days": [0]})
    fleet = read_fleet(folder, settings)
    with tempfile.TemporaryDirectory() as weights:
        fits = fit_at_cutoff(fleet.for_training(), settings, Path(weights))
        source = Model.load(Path(weights), fits["source_version"].iloc[0])
    sources = {farm_id: fleet.histories[farm_id] for farm_id in source.pool}
    targets = [fleet.histories[farm_id] for farm_id in fits["farm_id"]]
    return compare(source, sources, targets, hour_of(settings.cutoff), shapes)


def compare(
    source: Model,
    sources: Mapping[str, History],
    targets: list[History],
    cutoff_hour: int,
    shapes: Mapping[str, Floats],
) -> pd.DataFrame:
    first_hour = cutoff_hour - 24 * _LOCAL_DAYS
    past = prepare_farms({name: farm.between(end_hour=cutoff_hour) for name, farm in sources.items()})
    served = prepare_farms(sources, cutoff_hour)

    def errors(whole: History) -> Iterator[pd.DataFrame]:
        whole = whole.between(first_hour)
        issue_hours, horizons_h = origins(whole.hours[whole.hours >= cutoff_hour], DAY_AHEAD)

        def forecasts(farm: History) -> dict[str, Floats]:
            model = source.adapt(prepare_farm(farm.between(end_hour=cutoff_hour), histories_of(past)), past)
            return model.predict_all(
                model.cases(prepare_farm(farm, sources, cutoff_hour), served, issue_hours, horizons_h)
            )

        finished = forecasts(whole)[ENSEMBLE]
        for name, built in shapes.items():
            power = whole.readings["power"] * _built_at(built, whole.hours - first_hour)
            farm = replace(whole, readings=whole.readings | {"power": power})
            untold = forecasts(farm)
            quantiles = {
                PERSISTENCE: untold[PERSISTENCE],
                "oracle": finished * _built_at(built, issue_hours + horizons_h - first_hour)[:, None],
                "told": forecasts(replace(farm, plan=_plan_of(built, first_hour)))[ENSEMBLE],
                "not told": untold[ENSEMBLE],
            }
            actual = farm.at("power", issue_hours + horizons_h)
            columns = {model: np.abs(values[:, MEDIAN] - actual) for model, values in quantiles.items()}
            for model in ("oracle", "told", "not told"):
                columns[f"coverage, {model}"] = _covers(quantiles[model], actual)
            columns["coverage, not told, draw as 0"] = _covers(quantiles["not told"], actual.clip(0))
            yield pd.DataFrame(columns).dropna().assign(ramp=name)

    table = 100 * pd.concat(parallel_map(lambda farm: pd.concat(errors(farm)), targets)).groupby("ramp").mean()
    over_oracle = {f"{model}, % over": 100 * (table[model] / table["oracle"] - 1) for model in ("told", "not told")}
    return table.assign(**over_oracle).reset_index()


def score_real_ramp(data: Path, cutoff: str, until: str | None) -> pd.DataFrame:
    """The farm that really is being built, from every hour: MAE in % of the nameplate, and coverage in %."""
    name, farm_id = REAL_RAMP
    settings = load_settings(data / name, {"cutoff": cutoff, "now": until, "local_days": [_LOCAL_DAYS]})
    fleet = read_fleet(data / name, settings)
    with tempfile.TemporaryDirectory() as weights:
        fits = fit_at_cutoff(fleet.for_training(), settings, Path(weights)).set_index("farm_id")
        model = Model.load(Path(weights), fits["model_version"][farm_id])
    cutoff_hour = hour_of(settings.cutoff)
    farm = fleet.histories[farm_id].between(cutoff_hour - 24 * _LOCAL_DAYS)
    rows = []
    for horizon_h in (1, 6, 24):
        hours = farm.power_hours[farm.power_hours >= cutoff_hour + horizon_h]
        actual = farm.at("power", hours)
        cases = cases_of(model, farm, fleet.histories, hours - horizon_h, np.full_like(hours, horizon_h))
        forecasts = model.predict_all(cases)
        errors = {one: 100 * np.abs(forecasts[one][:, MEDIAN] - actual).mean() for one in (PERSISTENCE, ENSEMBLE)}
        coverage = {
            "coverage": 100 * _covers(forecasts[ENSEMBLE], actual).mean(),
            "coverage, draw as 0": 100 * _covers(forecasts[ENSEMBLE], actual.clip(0)).mean(),
        }
        rows.append({"hours ahead": horizon_h} | errors | coverage)
    return pd.DataFrame(rows)


def _built_at(built: Floats, age_h: Ints) -> Floats:
    return built.take((age_h - 1) // 24, mode="clip")


def _plan_of(built: Floats, first_hour: int) -> Plan:
    days = np.flatnonzero(np.diff(built, prepend=0))
    starts_h = np.where(days > 0, first_hour + 24 * days, -np.inf)
    steps = zip(starts_h, built[days], strict=True)
    return Plan(tuple(Statement(TURBINES, start_h, np.inf, -np.inf, level) for start_h, level in steps))


def _covers(quantiles: Floats, actual: Floats) -> Floats:
    return ((quantiles[:, _Q05] <= actual) & (actual <= quantiles[:, _Q95])).astype(float)
