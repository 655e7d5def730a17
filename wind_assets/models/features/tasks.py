"""The tasks that cases fall into, by what they can use and how far they reach."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from wind_assets.core.arrays import Flags, Ints
from wind_assets.fleet.history import History
from wind_assets.models.quantiles import SHORT_RANGE_H

MAX_READING_AGE_H = 6
"""A power feed whose latest reading is older than this is stale."""
CLIMATOLOGY = "climatology"
VENDORS = "vendors"
"""The basis of a forecast whose only weather is that behind the bought ones. No task has it."""
WEATHER_BASES = ("full", "no_recent_power", VENDORS)


@dataclass(frozen=True)
class Task:
    """Cases with the same basis and a similar reach: the hours from the latest reading to the valid time."""

    name: str
    basis: str
    effort: float
    """Its share of `max_cases`: less where there is less to learn, or where cases repeat each other."""
    min_reach_h: int = 1
    max_reach_h: int = SHORT_RANGE_H + MAX_READING_AGE_H

    @property
    def uses_power(self) -> bool:
        return self.basis in ("full", "no_nwp")

    @property
    def uses_weather(self) -> bool:
        return self.basis in WEATHER_BASES

    def is_open_to(self, reading_delay_h: int) -> bool:
        """Whether a farm whose readings come so late can ever have it."""
        return not self.uses_power or reading_delay_h <= min(MAX_READING_AGE_H, self.max_reach_h - 1)


WEATHER_ONLY = Task("no_recent_power", basis="no_recent_power", effort=0.5)
TASKS = (
    Task("full_next_hour", basis="full", effort=1.0, max_reach_h=1),
    Task("full_hours", basis="full", effort=0.6, min_reach_h=2, max_reach_h=6),
    Task("full_days", basis="full", effort=0.7, min_reach_h=7),
    WEATHER_ONLY,
    Task("no_nwp_next_hour", basis="no_nwp", effort=1.0, max_reach_h=1),
    Task("no_nwp_hours", basis="no_nwp", effort=0.4, min_reach_h=2, max_reach_h=6),
    Task("no_nwp_days", basis="no_nwp", effort=0.25, min_reach_h=7),
    Task(CLIMATOLOGY, basis=CLIMATOLOGY, effort=0.2),
)
USES_POWER = np.array([task.uses_power for task in TASKS])
USES_WEATHER = np.array([task.uses_weather for task in TASKS])


def task_of(farm: History, issue_hours: Ints, horizons_h: Ints, allowed: Collection[str]) -> Ints:
    """The position in `TASKS` of the best-informed allowed task for each case. The last one needs nothing."""
    age_h = issue_hours - farm.last_power_hour(issue_hours)
    reach_h = horizons_h + age_h
    has_power = (age_h <= MAX_READING_AGE_H) & (horizons_h <= SHORT_RANGE_H)
    has_weather = np.isfinite(farm.weather(issue_hours, issue_hours + horizons_h, ["speed"])["speed"])

    def fits(task: Task) -> Flags:
        fitting = np.full(reach_h.shape, task.name in allowed)
        if task.uses_weather:
            fitting &= has_weather
        if task.uses_power:
            fitting &= has_power & (task.min_reach_h <= reach_h) & (reach_h <= task.max_reach_h)
        return fitting

    last = len(TASKS) - 1
    return np.select([fits(task) for task in TASKS[:last]], range(last), default=last)
