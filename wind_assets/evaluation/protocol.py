"""The cold-start protocol: when forecasts are issued, where the cutoff lies, and whether a fleet allows that."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from wind_assets.core.hours import hour_of, time_of, times_of
from wind_assets.errors import InputError
from wind_assets.fleet.feeds import ended_farms
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.products.market.day import gate_time
from wind_assets.products.outlook import HOUR, local_zone
from wind_assets.service.pool import can_join_pool, with_role
from wind_assets.settings import DEFAULT_LOCAL_DAYS, LEADERBOARD_LOCAL_DAYS, Settings

_SEASONS = (date(2025, 1, 15), date(2025, 7, 15))


def bidding_hour(settings: Settings, farms: pd.DataFrame) -> int:
    """`issue_hour` if that is set, and else the last hour of the UTC day that is in time for gate closure all year."""
    if "issue_hour" in settings.model_fields_set or settings.market.gate_closure is None:
        return settings.issue_hour
    zone = local_zone(settings.market.timezone, farms)
    return min(gate_time(day, zone, settings.market) - pd.Timestamp(day, tz="UTC") for day in _SEASONS) // HOUR % 24


@dataclass(frozen=True)
class ColdStart:
    """A backtest's cutoff, and the numbers of local days that it tries."""

    cutoff_hour: int
    local_days: tuple[int, ...]


def plan_cold_start(fleet: Fleet | PreparedFleet, settings: Settings) -> ColdStart | None:
    """The backtest's cutoff and budgets. None where no cutoff is set and the fleet offers nothing to test on."""
    ended = ended_farms(fleet.histories.values())
    targets = with_role(fleet, "target") or [farm for farm in with_role(fleet, "auto") if farm.farm_id not in ended]
    power_hours = np.concatenate([np.empty(0, int), *(farm.power_hours for farm in targets)])
    if settings.cutoff:
        cutoff_hour = hour_of(settings.cutoff)
    elif len(power_hours):
        cutoff_hour = int(np.quantile(power_hours, 0.75)) // 24 * 24
    else:
        return None

    others = with_role(fleet, "source", "auto") if len(fleet.farms) > 1 else []
    # A fleet that has a pool is tested with it, and never on the simulated fleet in its place.
    needs_pool = not settings.models.simulated_farms or any(can_join_pool(farm, settings) for farm in others)
    candidates = (farm.known_before(cutoff_hour) for farm in others)
    if not (power_hours > cutoff_hour).any():
        problem = "no target farm has power after it"
    elif needs_pool and not any(can_join_pool(farm, settings) for farm in candidates):
        problem = f"no source farm has {settings.selection.min_history_days} days of history before it"
    else:
        days_available = max(cutoff_hour - int(power_hours.min()) + 23, 0) // 24
        wanted = DEFAULT_LOCAL_DAYS[settings.profile] + (LEADERBOARD_LOCAL_DAYS if settings.models.challengers else ())
        defaults = sorted({min(days, days_available) for days in wanted})
        return ColdStart(cutoff_hour, settings.local_days or tuple(defaults))
    if settings.cutoff:
        times = times_of(np.concatenate([farm.power_hours for farm in fleet.histories.values()]))
        span = (
            f"Power runs from {times.min():%Y-%m-%d} to {times.max():%Y-%m-%d}" if len(times) else "No farm has power"
        )
        raise InputError(
            f"The cutoff {time_of(cutoff_hour):%Y-%m-%d %H:%M} cannot be used: {problem}. {span} in observations/."
        )
    return None
