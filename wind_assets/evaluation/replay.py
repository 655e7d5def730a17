"""The service's life from the cutoff on, with its own code for adapting, promoting and recalibrating."""

import logging
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from wind_assets.availability.shares import EstimatedFleet
from wind_assets.core.parallel import parallel_map
from wind_assets.data.history import History
from wind_assets.data.hours import hour_of, time_of
from wind_assets.evaluation.backtest import as_new_farm, backtest_origins, forecasts_of, with_outcomes
from wind_assets.evaluation.scores import REFERENCE
from wind_assets.lake.tables import SCHEMAS
from wind_assets.models.model import PERSISTENCE, Model
from wind_assets.serving.adaptation import adapt_farms, changed_farms
from wind_assets.serving.champions import serving_versions, with_decisions
from wind_assets.serving.promotion import judge
from wind_assets.serving.recalibration import REMEMBERED, recalibrate, recalibrated, without_repeats
from wind_assets.settings import Settings
from wind_assets.storable import files_of

log = logging.getLogger(__name__)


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
