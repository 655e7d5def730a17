"""Which farms have enough history to be learned from, and the errors for a fleet in which too few have."""

from collections.abc import Iterable

from wind_assets.errors import InputError
from wind_assets.fleet.fleet import Fleet, place_of
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.regimes.periods import MIN_PERIODS, unbroken_periods
from wind_assets.settings import Settings


def short_sources(fleet: Fleet | PreparedFleet, settings: Settings) -> dict[str, InputError]:
    """The farms that are named as sources but cannot be learned from."""
    return {
        farm.farm_id: InputError(
            f"{place_of(fleet.farms, farm.farm_id)}: too little history for a source. {_shortfall(farm, settings)} "
            "Give it the role auto or target."
        )
        for farm in with_role(fleet, "source")
        if not can_join_pool(farm, settings)
    }


def check_pool(fleet: Fleet | PreparedFleet, settings: Settings) -> None:
    """Refuse a fleet in which no farm can be learned from, unless the simulated fleet may teach."""
    if settings.models.simulated_farms:
        return
    candidates = with_role(fleet, "source", "auto")
    if not candidates:
        raise InputError("farms.csv: every farm is a target, so there is none to learn from. Make one a source.")
    if not any(can_join_pool(farm, settings) for farm in candidates):
        longest = max(candidates, key=lambda farm: len(farm.power_hours))
        raise InputError(
            f"{place_of(fleet.farms, longest.farm_id)}: too little history to learn from, and no farm has more. "
            + _shortfall(longest, settings)
        )


def _shortfall(farm: History, settings: Settings) -> str:
    days = len(farm.power_hours) / 24
    needed = settings.selection.min_history_days
    return f"It has {days:.1f} days of power, and {needed} mostly unbroken days are needed."


def with_role(fleet: Fleet | PreparedFleet, *roles: str) -> list[History]:
    farm_ids: Iterable[str] = fleet.farms.loc[fleet.farms["role"].isin(roles), "farm_id"]
    return [fleet.histories[farm_id] for farm_id in farm_ids]


def can_join_pool(farm: History, settings: Settings) -> bool:
    return (
        len(farm.power_hours) >= 24 * settings.selection.min_history_days
        and len(unbroken_periods(farm.power_hours, min(settings.regimes.period_lengths_h))) >= MIN_PERIODS
    )
