"""The cold-start protocol: where the cutoff lies, and whether a fleet has enough on either side of it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wind_assets.core.hours import hour_of, time_of
from wind_assets.errors import InputError
from wind_assets.fleet.feeds import ended_farms
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.history import History
from wind_assets.regimes.periods import MIN_PERIODS, unbroken_periods
from wind_assets.settings import DEFAULT_LOCAL_DAYS, LEADERBOARD_LOCAL_DAYS, Settings


@dataclass(frozen=True)
class ColdStart:
    cutoff_hour: int
    local_days: tuple[int, ...]


def short_sources(fleet: Fleet, settings: Settings) -> dict[str, InputError]:
    """The farms that are named as sources but cannot be learned from."""
    return {
        farm.farm_id: InputError(
            f"{fleet.place_of(farm.farm_id)}: too little history for a source. {_shortfall(farm, settings)} "
            "Give it the role auto or target."
        )
        for farm in _with_role(fleet, "source")
        if not _can_join_pool(farm, settings)
    }


def check_pool(fleet: Fleet, settings: Settings) -> None:
    """Refuse a fleet in which no farm can be learned from, unless the simulated fleet may teach."""
    if settings.models.simulated_farms:
        return
    candidates = _with_role(fleet, "source", "auto")
    if not candidates:
        raise InputError("farms.csv: every farm is a target, so there is none to learn from. Make one a source.")
    if not any(_can_join_pool(farm, settings) for farm in candidates):
        longest = max(candidates, key=lambda farm: len(farm.power_hours))
        raise InputError(
            f"{fleet.place_of(longest.farm_id)}: too little history to learn from, and no farm has more. "
            + _shortfall(longest, settings)
        )


def _shortfall(farm: History, settings: Settings) -> str:
    days = len(farm.power_hours) / 24
    needed = settings.selection.min_history_days
    return f"It has {days:.1f} days of power, and {needed} mostly unbroken days are needed."


def plan_cold_start(fleet: Fleet, settings: Settings) -> ColdStart | None:
    """The backtest's cutoff and budgets. None where no cutoff is set and the fleet offers nothing to test on."""
    ended = ended_farms(fleet.histories.values())
    targets = _with_role(fleet, "target") or [farm for farm in _with_role(fleet, "auto") if farm.farm_id not in ended]
    power_hours = np.concatenate([np.empty(0, int), *(farm.power_hours for farm in targets)])
    if settings.cutoff:
        cutoff_hour = hour_of(settings.cutoff)
    elif len(power_hours):
        cutoff_hour = int(np.quantile(power_hours, 0.75)) // 24 * 24
    else:
        return None

    others = _with_role(fleet, "source", "auto") if len(fleet.farms) > 1 else []
    # A fleet that has a pool is tested with it, and never on the simulated fleet in its place.
    needs_pool = not settings.models.simulated_farms or any(_can_join_pool(farm, settings) for farm in others)
    candidates = (farm.known_before(cutoff_hour) for farm in others)
    if not (power_hours > cutoff_hour).any():
        problem = "no target farm has power after it"
    elif needs_pool and not any(_can_join_pool(farm, settings) for farm in candidates):
        problem = f"no source farm has {settings.selection.min_history_days} days of history before it"
    else:
        days_available = max(cutoff_hour - int(power_hours.min()) + 23, 0) // 24
        wanted = DEFAULT_LOCAL_DAYS[settings.profile] + (LEADERBOARD_LOCAL_DAYS if settings.models.challengers else ())
        defaults = sorted({min(days, days_available) for days in wanted})
        return ColdStart(cutoff_hour, settings.local_days or tuple(defaults))
    if settings.cutoff:
        first = fleet.observations["time"].min()
        last = fleet.newest_observation
        raise InputError(
            f"The cutoff {time_of(cutoff_hour):%Y-%m-%d %H:%M} cannot be used: {problem}. The files in "
            f"observations/ run from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
        )
    return None


def _with_role(fleet: Fleet, *roles: str) -> list[History]:
    farm_ids: Iterable[str] = fleet.farms.loc[fleet.farms["role"].isin(roles), "farm_id"]
    return [fleet.histories[farm_id] for farm_id in farm_ids]


def _can_join_pool(farm: History, settings: Settings) -> bool:
    return (
        len(farm.power_hours) >= 24 * settings.selection.min_history_days
        and len(unbroken_periods(farm.power_hours, min(settings.regimes.period_lengths_h))) >= MIN_PERIODS
    )
