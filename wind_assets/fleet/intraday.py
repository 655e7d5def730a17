"""A fleet as an intraday forecast needs it, which is far less than an hourly one does."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from wind_assets.core.hours import HOUR_S, hour_of
from wind_assets.fleet.design import FarmDesign
from wind_assets.fleet.fine import REMEMBERED_DAYS, FineReadings
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.history import History
from wind_assets.fleet.plan import Plan
from wind_assets.fleet.to_history import ByFarm
from wind_assets.fleet.truth import may_be_untrue, with_true_meter
from wind_assets.settings import Settings

_QUARTER = pd.Timedelta(minutes=15)
_RECENT = pd.Timedelta(days=REMEMBERED_DAYS + 2)


def intraday_time(fleet: Fleet) -> pd.Timestamp:
    """The quarter hour of the fleet's `now`, or else that of its newest reading within the hour that it stands at."""
    moment = fleet.issue_time()
    if not fleet.now and fleet.fine_observations is not None and len(fleet.fine_observations):
        newest = pd.DatetimeIndex(fleet.fine_observations["time"]).max()
        moment = min(max(newest, moment), moment.floor("h") + 3 * _QUARTER)
    return moment.tz_convert("UTC").floor(_QUARTER)


def intraday_farms(fleet: Fleet, issue_time: pd.Timestamp, settings: Settings) -> dict[str, History]:
    """Each farm's plan, design and latest fine readings, without those of a meter that is untrue."""
    fine = ByFarm(_recent(fleet.fine_observations, "time", issue_time))
    plans = ByFarm(fleet.availability_plans)
    farms = {}
    for row in fleet.farms.to_dict("records"):
        farm_id, capacity_mw = row["farm_id"], row["capacity_mw"]
        readings = FineReadings.of(fine[farm_id], capacity_mw, row.get("reading_delay_h")) if farm_id in fine else None
        farms[farm_id] = History(
            farm_id,
            capacity_mw,
            first_hour=0,
            readings={"power": np.empty(0)},
            design=FarmDesign.of(row),
            plan=Plan.of(plans[farm_id], capacity_mw) if farm_id in plans else Plan(),
            fine=readings and readings.known_at(issue_time.timestamp()),
        )
    doubtful = [
        farm_id
        for farm_id, farm in farms.items()
        if farm.fine and may_be_untrue(farm.fine, HOUR_S * hour_of(issue_time))
    ]
    for farm_id, whole in _histories(fleet, doubtful, issue_time, settings).items():
        sound, _ = with_true_meter(replace(whole, fine=farms[farm_id].fine))
        farms[farm_id] = replace(farms[farm_id], fine=sound.fine)
    return farms


def _histories(
    fleet: Fleet, farm_ids: Collection[str], issue_time: pd.Timestamp, settings: Settings
) -> dict[str, History]:
    if not farm_ids:
        return {}

    def own(table: pd.DataFrame | None) -> pd.DataFrame | None:
        return None if table is None else table[table["farm_id"].isin(farm_ids)]

    part = Fleet(
        fleet.farms[fleet.farms["farm_id"].isin(farm_ids)],
        fleet.observations[fleet.observations["time"].between(issue_time - _RECENT, issue_time)],
        own(_recent(fleet.weather_forecasts, "valid_time", issue_time)),
        availability_plans=fleet.availability_plans,
    )
    return part.under(settings.model_copy(update={"now": issue_time})).histories


def _recent(table: pd.DataFrame | None, time: str, until: pd.Timestamp) -> pd.DataFrame | None:
    return None if table is None else table[table[time].between(until - _RECENT, until)]
