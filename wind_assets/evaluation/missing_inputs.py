"""What each farm lacks, and what supplying it would allow."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from wind_assets.data.history import History
from wind_assets.data.inventory import Inventory, ended_farms
from wind_assets.models.features.tasks import TASKS


@dataclass(frozen=True)
class MissingInput:
    name: str
    would_allow: str
    farm_ids: list[str]


def missing_inputs(farms: Iterable[History], real_tasks: Iterable[str]) -> list[MissingInput]:
    """The most valuable first. Nothing is asked of a farm that has ended.

    `real_tasks` are those that the user's own farms have taught.
    """
    farms = list(farms)
    ended = ended_farms(farms)
    inventories = {farm.farm_id: Inventory.of(farm) for farm in farms if farm.farm_id not in ended}
    weather_is_learned = bool(set(real_tasks) & {task.name for task in TASKS if task.uses_weather})
    wants: list[tuple[str, str, Callable[[Inventory], bool]]] = [
        (
            "Weather forecasts",
            "forecasts that follow the weather beyond a few hours, the largest gain there is. They go in nwp/",
            lambda has: not has.forecast_speed,
        ),
        (
            "Three weeks of power with past weather forecasts",
            "learning from real errors, here or at a source. The command wind-assets download runs fetches past runs",
            lambda has: has.forecast_speed and not weather_is_learned,
        ),
        (
            "Power readings",
            "a curve of its own, sharper next hours, and scores",
            lambda has: not has.power,
        ),
        (
            "Forecast wind direction",
            "a curve that allows for wakes and terrain",
            lambda has: has.forecast_speed and not has.forecast_direction,
        ),
        (
            "Measured wind",
            "a sharper next hour, surer flags on outages, and weather providers weighed for the site",
            lambda has: not has.speed,
        ),
        (
            "Measured wind direction",
            "a sharper next hour when the wind turns",
            lambda has: has.speed and not has.direction,
        ),
    ]
    found = [
        MissingInput(name, would_allow, [farm_id for farm_id, has in inventories.items() if lacks(has)])
        for name, would_allow, lacks in wants
    ]
    return [missing for missing in found if missing.farm_ids]
