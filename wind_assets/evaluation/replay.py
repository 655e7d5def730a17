"""The replay: the backtest's test period as the service would have lived it, and what its learning gains."""

import logging
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.hours import hour_of, time_of
from wind_assets.core.parallel import parallel_map
from wind_assets.evaluation.backtest import as_new_farm, backtest_origins, forecasts_of, with_outcomes
from wind_assets.evaluation.protocol import bidding_hour
from wind_assets.evaluation.scores import is_rival
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import PreparedFleet, prepare_farms
from wind_assets.lake.store import Lake
from wind_assets.models.ensemble.blend import ENSEMBLE
from wind_assets.models.model import PERSISTENCE, Model
from wind_assets.service.champions import serving_versions
from wind_assets.service.recalibration import recalibrated
from wind_assets.service.state import Service
from wind_assets.settings import Settings
from wind_assets.storable import MemoryStore

log = logging.getLogger(__name__)

IN_SERVICE = "in service"
FROZEN = "frozen"
_CASE = ["farm_id", "issue_time", "horizon_h"]


def run_replay(fleet: PreparedFleet, fits: pd.DataFrame, settings: Settings, weights: Path) -> Iterator[pd.DataFrame]:
    """A table for each step, starting from the rows of `backtest_models` that have the fewest local days.

    The source model stays as it was at the cutoff.
    """
    if fits.empty:
        return
    settings = settings.model_copy(update={"issue_hour": bidding_hour(settings, fleet.farms)})
    fits = fits[(fits["local_days"] == fits["local_days"].min()) & fits["farm_id"].isin(fleet)]
    targets = {fit["farm_id"]: as_new_farm(fleet.histories[fit["farm_id"]], fit) for fit in fits.to_dict("records")}
    histories = fleet.histories | targets
    fleet = replace(fleet, histories=histories, prepared=prepare_farms(histories))
    cutoff_hour = hour_of(fits["cutoff"].iloc[0])
    last_hour = max(int(farm.power_hours.max(initial=cutoff_hour)) for farm in targets.values())
    step_h = 24 * settings.replay_step_days
    with _own_copy(weights, fits) as scratch:
        source = pd.DataFrame({"model_version": fits["source_version"]})
        service = Service(settings, scratch, source_models=source, target_models=fits)
        for first_hour in range(cutoff_hour, last_hour, step_h):
            log.info("Replaying the days from %s", f"{time_of(first_hour):%Y-%m-%d}")
            known = fleet.known_before(first_hour)
            if first_hour > cutoff_hour:  # the first night's models are the backtest's
                service = service.adapted(known, targets)
            service = service.judged(known).recalibrated(known)
            ours, yardsticks = _issue(service, histories, first_hour, first_hour + step_h)
            service = service.remembering(ours)
            yield pd.concat([ours, yardsticks], ignore_index=True).assign(local_days=fits["local_days"].iloc[0])


def _issue(
    service: Service, fleet: Mapping[str, History], first_hour: int, end_hour: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The champions' forecasts from the backtest's origins in these hours, and those of the yardsticks."""
    known = prepare_farms({farm_id: farm.known_before(end_hour) for farm_id, farm in fleet.items()}, first_hour)
    serving = serving_versions(service.champions)
    settings = service.settings
    last_hours = {farm_id: int(fleet[farm_id].power_hours.max(initial=0)) for farm_id in serving}

    def forecast(farm_id: str) -> pd.DataFrame:
        issue_hours, horizons_h = backtest_origins(
            first_hour, last_hours[farm_id], settings.issue_hour, settings.horizon_h
        )
        in_step = issue_hours < end_hour
        model = Model.load(service.weights, serving[farm_id])
        table = forecasts_of(model, known[farm_id], known, (issue_hours[in_step], horizons_h[in_step]))
        table = table[table["model"].isin([model.serves, PERSISTENCE]) | is_rival(table["model"])]
        return with_outcomes(table, fleet[farm_id]).assign(model_version=serving[farm_id])

    running = [farm_id for farm_id, last_hour in last_hours.items() if last_hour > first_hour]
    table = pd.concat(parallel_map(forecast, running), ignore_index=True)
    is_ours = (table["model"] != PERSISTENCE) & ~is_rival(table["model"])
    return recalibrated(table[is_ours], service.recalibrations), table[~is_ours]


@contextmanager
def _own_copy(weights: Path, fits: pd.DataFrame) -> Iterator[Path]:
    """A year makes hundreds of models, which are not kept. They lie beside the lake's, where a cluster finds them."""
    scratch = weights / "replay"
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    try:
        MemoryStore.of(weights, [*fits["model_version"], *fits["source_version"]]).write_to(scratch)
        yield scratch
    finally:
        shutil.rmtree(scratch)


def current_replay(lake: Lake, fits: pd.DataFrame) -> pd.DataFrame:
    """Empty where the lake has none, or only one of an earlier backtest."""
    replay = lake.read_or_empty("replay")
    first = replay[replay["issue_time"] == replay["issue_time"].min()]
    return replay if first["model_version"].isin(fits["model_version"]).all() else replay.iloc[:0]


def compare_with_frozen(lake: Lake) -> pd.DataFrame:
    """`errors_by_age` of the lake's `current_replay`."""
    replay = current_replay(lake, lake.read_or_empty("backtest_models"))
    if replay.empty:
        return pd.DataFrame()
    frozen = lake.read("backtest", [("model", "=", ENSEMBLE), ("local_days", "=", replay["local_days"].iloc[0])])
    return errors_by_age(replay, frozen, lake.read("farms"))


def errors_by_age(replay: pd.DataFrame, frozen: pd.DataFrame, farms: pd.DataFrame) -> pd.DataFrame:
    """A row for each forecast that both have, at 1 h and of the day ahead, with its farm's age and its error."""
    replay = replay[~is_rival(replay["model"])]
    shared = frozen[_CASE].merge(replay[_CASE].drop_duplicates())
    named = replay.assign(model=np.where(replay["model"] == PERSISTENCE, PERSISTENCE, IN_SERVICE))
    rows = pd.concat([named, frozen.assign(model=FROZEN)]).merge(shared).dropna(subset="actual_mw")
    rows = rows.merge(farms[["farm_id", "capacity_mw"]])
    actual_mw = rows["actual_mw"].clip(0, rows["capacity_mw"])
    rows = rows.assign(
        age_days=rows["local_days"] + (rows["issue_time"] - rows["issue_time"].min()).dt.days,
        error_pct=100 * (rows["power_mw"] - rows["actual_mw"]).abs() / rows["capacity_mw"],
        covered=actual_mw.between(rows["q05_mw"], rows["q95_mw"]),
    )
    is_daily = rows["issue_time"].isin(rows.loc[rows["horizon_h"] == 2, "issue_time"])
    spans = {"1 h": rows["horizon_h"] == 1, "1 to 24 h": is_daily & (rows["horizon_h"] <= 24)}
    columns = ["farm_id", "model", "power_kind", "age_days", "error_pct", "covered"]
    return pd.concat([rows.loc[in_span, columns].assign(ahead=span) for span, in_span in spans.items()])
