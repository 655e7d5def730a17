"""The Python library: fit, forecast, update, backtest and assess, with no lake and no orchestrator."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wind_assets.core.hours import hour_of
from wind_assets.core.parallel import using_cluster
from wind_assets.core.progress import showing_progress
from wind_assets.errors import InputError, cause_of, counted
from wind_assets.evaluation.backtest import fit_at_cutoff, run_backtest
from wind_assets.evaluation.protocol import bidding_hour
from wind_assets.fleet.fleet import Fleet, with_power_kind
from wind_assets.fleet.intraday import intraday_time
from wind_assets.fleet.prepared import prepare_farm
from wind_assets.lake.tables import SCHEMAS
from wind_assets.models.ensemble import check_forecasters
from wind_assets.operation.record import stamped
from wind_assets.products.intraday import issue_intraday
from wind_assets.reading.folder import read_for_yield, refuse_absent_farms
from wind_assets.reading.frames import long_term_frames
from wind_assets.reading.layout import Layout
from wind_assets.reading.long_term import long_term_files, read_long_term
from wind_assets.service.champions import serving_versions
from wind_assets.service.explaining import explain, outcomes_of
from wind_assets.service.input_checks import missing_feeds, unstated_outages
from wind_assets.service.pool import check_pool, short_sources
from wind_assets.service.saving import load_service, save_service
from wind_assets.service.state import Service
from wind_assets.settings import Settings, load_settings, settings_over
from wind_assets.storable import MemoryStore

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from wind_assets.products.energy.assessment import Assessment

log = logging.getLogger(__name__)

Time = datetime | str | None


@dataclass(frozen=True, eq=False, repr=False)
class FleetModel:
    """The models that serve a fleet, as `fit` returns them. It never changes: `update` returns a new one."""

    _service: Service

    @property
    def settings(self) -> Settings:
        return self._service.settings

    @property
    def champions(self) -> pd.DataFrame:
        """Every decision on which model serves a farm, with its reason, as in the lake's table of this name."""
        return SCHEMAS["champions"].conformed(self._service.champions)

    def forecast(self, fleet: Fleet, at: Time = None) -> pd.DataFrame:
        """Each farm's next `horizon_h` hours, with the columns of the table `forecasts`.

        They are issued for the hour `at`, from what was known then, or else for the time of the fleet's newest data.
        A farm that the model has not met gets the source model's forecast. Trouble with a feed is logged as a warning.
        """
        served = fleet.under(self._settings_at(at or fleet.now)).for_serving()
        issued = self._service.issue(served)
        findings = [fleet.set_aside, issued.faults, issued.fallbacks, missing_feeds(served, issued.forecasts)]
        findings += [served.untrue_feeds, unstated_outages(served)]
        for finding in chain(*(found.values() for found in findings)):
            log.warning("%s", finding)
        return SCHEMAS["forecasts"].conformed(stamped(issued.forecasts, served.now))

    def intraday(self, fleet: Fleet, at: Time = None, hourly: pd.DataFrame | None = None) -> pd.DataFrame:
        """Each farm's next six hours by the quarter hour, with the columns of the table `intraday_forecasts`.

        They are issued for the quarter hour `at`, or else for that of the fleet's newest reading. `hourly` is what
        `forecast` gave earlier in the same hour. Without it that is worked out first, which takes most of the time.
        """
        now = intraday_time(replace(fleet, now=self._settings_at(at or fleet.now).now))
        hourly = self.forecast(fleet, now) if hourly is None else hourly
        source = (self._service.weights, self._service.source_version)
        issued = issue_intraday(fleet, now, hourly, source, self.settings)
        for finding in issued.fallbacks.values():
            log.warning("%s", finding)
        return SCHEMAS["intraday_forecasts"].conformed(stamped(issued.forecasts, now))

    def explain(self, fleet: Fleet, farm_id: str | None = None, at: Time = None) -> pd.DataFrame:
        """One farm's forecast with a row for each horizon: what it was made from, and what changed in the last hour.

        Where the fleet has the outcomes too, the miss is split into weather, availability and the rest.
        """
        farm_id = _one_of(fleet, farm_id)
        served = fleet.under(self._settings_at(at or fleet.now)).for_serving()
        before = fleet.under(self._settings_at(served.now - timedelta(hours=1))).for_serving()
        now, earlier = (self._service.issue(one) for one in (served, before))
        forecast, explanations, previous = (
            SCHEMAS[name].conformed(rows[rows["farm_id"] == farm_id])
            for name, rows in (
                ("forecasts", now.forecasts),
                ("explanations", now.explanations),
                ("forecasts", earlier.forecasts),
            )
        )
        farm = prepare_farm(fleet.histories[farm_id], fleet.histories, hour_of(served.now))
        return explain(forecast, explanations, previous, outcomes_of(farm, forecast["valid_time"]))

    def update(self, fleet: Fleet, now: Time = None) -> "FleetModel":
        """The model after one night of the service: whatever has new data is retrained, judged and recalibrated."""
        return _after_night(self._service, fleet, self._settings_at(now or fleet.now))

    def plot(self, fleet: Fleet, farm_id: str | None = None, at: Time = None, ax: "Axes | None" = None) -> "Axes":
        """Draw one farm's forecast, with its intervals and its measured power, and return Matplotlib's axes."""
        from wind_assets.report.plot import plot_forecast

        farm_id = _one_of(fleet, farm_id)
        forecasts = self.forecast(fleet, at)
        return plot_forecast(forecasts[forecasts["farm_id"] == farm_id], fleet, ax)

    def save(self, folder: Path | str) -> None:
        """Write the model into a folder, in place of any that was saved there. Nothing in it is a pickle."""
        save_service(self._service, Path(folder).expanduser())

    def _settings_at(self, now: Time) -> Settings:
        return self.settings.model_copy(update={"now": settings_over({}, "", {"now": now}).now if now else None})

    def __repr__(self) -> str:
        service = self._service
        source = service.source_models.iloc[0]
        pool = counted(len(source["pool"]), "farm") if len(source["pool"]) else "the simulated fleet"
        farms = counted(len(serving_versions(service.champions)), "farm")
        last_night = service.forecasts["issue_time"].max()
        return f"<FleetModel: serves {farms}, learned from {pool}, as of {last_night:%Y-%m-%d %H:%M} UTC>"


def fit(fleet: Fleet, now: Time = None, **settings: Any) -> FleetModel:
    """Learn the models that `wind-assets run` would serve, from the data up to `now`.

    `settings` are those of `wind.toml`, with a dict for each section: `fit(fleet, seed=1, models={"trees": 100})`.
    """
    chosen = _settings_for(fleet, settings | {"now": now})
    for error in short_sources(fleet.under(chosen), chosen).values():
        raise error
    return _after_night(Service(chosen, MemoryStore()), fleet, chosen)


def load(folder: Path | str) -> FleetModel:
    """The model that `FleetModel.save` wrote into a folder."""
    return FleetModel(load_service(Path(folder).expanduser()))


def backtest(
    fleet: Fleet, cutoff: Time = None, local_days: Sequence[int] | int | None = None, **settings: Any
) -> pd.DataFrame:
    """Forecast the time after `cutoff` as if the target farms were new, and return the columns of `backtest`.

    Each target is given `local_days` of its own data before the cutoff, which is 14 unless the settings say otherwise.
    With no cutoff, the last quarter of the targets' history is tested.
    """
    days = [local_days] if isinstance(local_days, int) else local_days
    chosen = _settings_for(fleet, settings | {"cutoff": cutoff, "local_days": days})
    chosen = chosen.model_copy(update={"local_days": chosen.local_days or (14,)})
    prepared = fleet.under(chosen).for_training()
    check_pool(prepared, chosen)
    weights = MemoryStore()
    with showing_progress(), using_cluster(chosen.dask_scheduler):
        fits = fit_at_cutoff(prepared, chosen, weights)
        if fits.empty:
            raise InputError("There is nothing to backtest: no target has power after a source's first weeks.")
        pieces = run_backtest(prepared.histories, fits, weights, bidding_hour(chosen, fleet.farms), chosen.horizon_h)
        table = pd.concat(pieces, ignore_index=True)
    return SCHEMAS["backtest"].conformed(with_power_kind(table, prepared.farms))


def energy_yield(fleet: Fleet | Path | str, long_term: pd.DataFrame | None = None, **settings: Any) -> "Assessment":
    """Each farm's annual energy and its past losses, for a fleet or a fleet folder. It needs no fitted model.

    `long_term` is years of hourly wind, with the headings that a file may have, and with `farm_id` if the farms have
    series of their own. Without it, the folder's is read. Farms that are left out, and any doubts, are logged.
    """
    from wind_assets.products.energy.assessment import assess

    if isinstance(fleet, Fleet):
        chosen = settings_over(fleet.options, "the fleet's settings", settings)
        fleet = fleet.under(chosen)
    else:
        chosen = load_settings(fleet, settings)
        fleet = read_for_yield(Layout(Path(fleet).expanduser()), chosen)
    if long_term is not None:
        files = long_term_frames(long_term, list(fleet.farms["farm_id"]))
    elif Path(fleet.origin).is_dir():
        files = long_term_files(Path(fleet.origin), fleet.farms)
    else:
        raise InputError("`long_term` is missing. It is a DataFrame with years of hourly wind near the fleet.")
    assessment = assess(fleet, read_long_term(files, fleet.farms, chosen)[0])
    for finding in dict.fromkeys([*assessment.refused.values(), *assessment.warnings.values()]):
        log.warning("%s", finding)
    return assessment


def _one_of(fleet: Fleet, farm_id: str | None) -> str:
    farm_ids = list(fleet.farms["farm_id"])
    if farm_id not in farm_ids and (farm_id is not None or len(farm_ids) > 1):
        raise InputError(f"farm_id cannot be {farm_id!r}. The fleet has: {', '.join(farm_ids)}.")
    return farm_id or farm_ids[0]


def _settings_for(fleet: Fleet, given: Mapping[str, Any]) -> Settings:
    if not isinstance(fleet, Fleet):
        raise InputError(f"The fleet is a {type(fleet).__name__}. Make one with Fleet.from_frames or from_folder.")
    stated = {name: value for name, value in given.items() if value is not None}
    settings = settings_over(fleet.options, "the fleet's settings", stated)
    check_forecasters(settings.models)
    refuse_absent_farms(fleet.origin, fleet.farms, settings)
    weather = fleet.weather_forecasts
    providers = set() if weather is None else set(weather["provider"].unique())
    for name in stated.get("nwp_delay_h", {}).keys() - providers:
        known = ", ".join(sorted(providers)) or "none"
        raise InputError(f"`nwp_delay_h` names {name!r}, which is no provider. The fleet has: {known}.")
    if "files" in stated:
        raise InputError("`files` says how data is read, so give it to Fleet.from_frames or from_folder.")
    return settings


def _after_night(service: Service, fleet: Fleet, settings: Settings) -> FleetModel:
    fleet = fleet.under(settings)
    served = fleet.for_serving()
    prepared = fleet.for_training()
    check_pool(prepared, settings)
    service = replace(service, settings=settings, weights=MemoryStore.of(service.weights, service.versions))
    with showing_progress(), using_cluster(settings.dask_scheduler):
        service = service.night(prepared)
    for farm_id, error in service.faults.items():
        log.warning("%s: could not be trained, and keeps its model. %s", farm_id, cause_of(error))
    forecasts = SCHEMAS["forecasts"].conformed(service.issue(served).forecasts)
    return FleetModel(
        replace(service.remembering(forecasts), weights=MemoryStore.of(service.weights, service.versions))
    )
