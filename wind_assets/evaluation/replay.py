"""The replay: the backtest's test period as the service would have lived it, and what its learning gains."""

import logging
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.hours import hour_of, time_of
from wind_assets.core.parallel import parallel_map
from wind_assets.evaluation.backtest import as_new_farm, backtest_origins, forecasts_of, with_outcomes
from wind_assets.evaluation.scores import REFERENCE
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import EstimatedFleet
from wind_assets.lake.store import Lake
from wind_assets.lake.tables import SCHEMAS
from wind_assets.models.ensemble.blend import ENSEMBLE
from wind_assets.models.model import PERSISTENCE, Model
from wind_assets.service.adaptation import adapt_farms, changed_farms
from wind_assets.service.champions import serving_versions, with_decisions
from wind_assets.service.promotion import judge
from wind_assets.service.recalibration import REMEMBERED, recalibrate, recalibrated, without_repeats
from wind_assets.settings import Settings
from wind_assets.storable import files_of

log = logging.getLogger(__name__)

IN_SERVICE = "in service"
FROZEN = "frozen"
_CASE = ["farm_id", "issue_time", "horizon_h"]


def run_replay(
    fleet: Mapping[str, History], fits: pd.DataFrame, settings: Settings, weights: Path
) -> Iterator[pd.DataFrame]:
    """A table for each step, starting from the rows of `backtest_models` that have the fewest local days."""
    if fits.empty:
        return
    fits = fits[(fits["local_days"] == fits["local_days"].min()) & fits["farm_id"].isin(fleet)]
    targets = {fit["farm_id"]: as_new_farm(fleet[fit["farm_id"]], fit) for fit in fits.to_dict("records")}
    cutoff_hour = hour_of(fits["cutoff"].iloc[0])
    last_hours = {farm_id: int(farm.power_hours.max(initial=cutoff_hour)) for farm_id, farm in targets.items()}
    step_h = 24 * settings.replay_step_days
    with _own_copy(weights, fits) as scratch:
        service = _Service({**fleet, **targets}, settings, scratch, offers=fits)
        for first_hour in range(cutoff_hour, max(last_hours.values()), step_h):
            log.info("Replaying the days from %s", f"{time_of(first_hour):%Y-%m-%d}")
            service.night(first_hour)
            table = service.issue(first_hour, first_hour + step_h, last_hours)
            yield table.assign(local_days=fits["local_days"].iloc[0])


def _empty(name: str) -> pd.DataFrame:
    return pd.DataFrame(SCHEMAS[name].arrow.empty_table().to_pandas())


@dataclass
class _Service:
    """The tables that a lake would hold. The source model stays as it was at the cutoff."""

    fleet: Mapping[str, History]
    settings: Settings
    weights: Path
    offers: pd.DataFrame
    champions: pd.DataFrame = field(default_factory=lambda: _empty("champions"))
    recalibrations: pd.DataFrame = field(default_factory=lambda: _empty("recalibrations"))
    issued: pd.DataFrame = field(default_factory=lambda: _empty("forecasts"))

    def night(self, end_hour: int) -> None:
        """As `nightly` does in the hour before."""
        now = time_of(end_hour - 1)
        known = self._known_before(end_hour)
        version = self.offers["source_version"].iloc[0]
        farms = changed_farms((known[name] for name in self.offers["farm_id"]), self.offers, version, self.weights)
        if farms and len(self.champions):  # the first night's models are the backtest's
            source = Model.load(self.weights, version)
            adapted = adapt_farms(source, version, farms, known, self.weights, adapted=self.offers)
            self.offers = pd.concat([self.offers, adapted]).drop_duplicates("farm_id", keep="last")
        decisions = judge(self.offers, self.champions, known, self.settings, self.weights)
        self.champions = with_decisions(self.champions, decisions, now)
        self.issued = self.issued[self.issued["issue_time"] >= now - REMEMBERED]
        issued = without_repeats(self.issued, self.settings.issue_hour)
        self.recalibrations = recalibrate(self.recalibrations, issued, known, now)

    def issue(self, first_hour: int, end_hour: int, last_hours: Mapping[str, int]) -> pd.DataFrame:
        """The champions' forecasts from the backtest's origins in these hours, beside the yardsticks."""
        known = self._known_before(end_hour)

        def forecast(champion: tuple[str, str]) -> pd.DataFrame:
            farm_id, version = champion
            issue_hours, horizons_h = backtest_origins(first_hour, last_hours[farm_id], self.settings.issue_hour)
            in_step = issue_hours < end_hour
            model = Model.load(self.weights, version)
            table = forecasts_of(model, known[farm_id], known, (issue_hours[in_step], horizons_h[in_step]))
            table = table[table["model"].isin([model.serves, PERSISTENCE, REFERENCE])]
            return with_outcomes(table, self.fleet[farm_id]).assign(model_version=version)

        running = [one for one in serving_versions(self.champions).items() if last_hours[one[0]] > first_hour]
        table = pd.concat(parallel_map(forecast, running), ignore_index=True)
        is_ours = ~table["model"].isin([PERSISTENCE, REFERENCE])
        ours = recalibrated(table[is_ours], self.recalibrations)
        self.issued = pd.concat([self.issued, ours], ignore_index=True) if len(self.issued) else ours
        return pd.concat([ours, table[~is_ours]], ignore_index=True)

    def _known_before(self, end_hour: int) -> EstimatedFleet:
        return EstimatedFleet({farm_id: farm.known_before(end_hour) for farm_id, farm in self.fleet.items()})


@contextmanager
def _own_copy(weights: Path, fits: pd.DataFrame) -> Iterator[Path]:
    """A year makes hundreds of models, which are not kept. They lie beside the lake's, where a cluster finds them."""
    scratch = weights / "replay"
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    try:
        for path in files_of(weights, [*fits["model_version"], *fits["source_version"]]):
            shutil.copy(path, scratch)
        yield scratch
    finally:
        shutil.rmtree(scratch)


def compare_with_frozen(lake: Lake) -> pd.DataFrame:
    """`errors_by_age` of the lake. Empty where it has no replay, or only one of an earlier backtest."""
    fits = lake.read_or_empty("backtest_models")
    replay = lake.read_or_empty("replay")
    first = replay[replay["issue_time"] == replay["issue_time"].min()]
    if replay.empty or not first["model_version"].isin(fits["model_version"]).all():
        return pd.DataFrame()
    frozen = lake.read("backtest", [("model", "=", ENSEMBLE), ("local_days", "=", replay["local_days"].iloc[0])])
    return errors_by_age(replay, frozen, lake.read("farms"))


def errors_by_age(replay: pd.DataFrame, frozen: pd.DataFrame, farms: pd.DataFrame) -> pd.DataFrame:
    """A row for each forecast that both have, at 1 h and of the day ahead, with its farm's age and its error."""
    replay = replay[replay["model"] != REFERENCE]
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
