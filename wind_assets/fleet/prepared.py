"""The one step that prepares a fleet for a given moment. All training and forecasting takes its result.

Models learn and forecast the wind's share of a farm's available capacity, and not of its nameplate. Preparing a farm
estimates that capacity, divides the power by it and flags the doubtful hours. Each of these is done on first use and
then kept, since one farm is the neighbour of many.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats
from wind_assets.core.hours import time_of
from wind_assets.core.parallel import parallel_map
from wind_assets.core.runtime import lazy
from wind_assets.errors import Findings
from wind_assets.fleet.availability import REMEMBERED_H, Estimate, is_held_back
from wind_assets.fleet.fine import POWER_RANGE
from wind_assets.fleet.history import History, WeatherRuns
from wind_assets.fleet.to_history import with_references
from wind_assets.settings import Settings

TRAINING_WINDOW_H = 3 * 8760
"""For training, a farm's capacity is estimated over this much of its latest history. Serving takes `REMEMBERED_H`."""


@dataclass(frozen=True, eq=False)
class PreparedFarm:
    """One farm's history together with the estimate of its available capacity."""

    metered: History
    """Its power is a share of the nameplate."""
    estimate: Estimate

    @property
    def available(self) -> Floats:
        """The estimated share of the nameplate that ran in each hour."""
        return self.estimate.by_hour[: len(self.metered.hours)]

    @lazy
    def shares(self) -> History:
        """The history with its power as a share of the available capacity.

        A stopped hour has no share, and is marked `stopped`. An hour at an export limit is marked as curtailed.
        """
        farm = self.metered
        power = farm.readings["power"]
        share = (power / np.where(self.available > 0, self.available, np.nan)).clip(*POWER_RANGE)
        marks = {
            "stopped": np.isfinite(power) & (self.available == 0),
            "marked_curtailed": is_held_back(farm, farm.hours),
        }
        readings = {"power": share} | {name: mark.astype(float) for name, mark in marks.items() if mark.any()}
        return replace(farm, readings=farm.readings | readings)

    def known_before(self, end_hour: int) -> Self:
        """What had arrived before an hour. The estimate stays, as no hour of it depends on a later one."""
        return replace(self, metered=self.metered.known_before(end_hour))

    def with_capacity(self, capacity_mw: float) -> "PreparedFarm":
        """The same farm under another nameplate, which changes what its power shows."""
        farm = self.metered.with_capacity(capacity_mw)
        return PreparedFarm(farm, replace(self.estimate, farm=farm))


PreparedFarms = Mapping[str, PreparedFarm]


def prepare_farm(farm: History, fleet: Mapping[str, History], first_issue_hour: int | None = None) -> PreparedFarm:
    """A farm, prepared for the forecasts from `first_issue_hour` on. Without that hour it is prepared for training."""
    if first_issue_hour is None:
        return PreparedFarm(farm, Estimate(farm, fleet, int(farm.hours.max(initial=0)) - TRAINING_WINDOW_H))
    return PreparedFarm(farm, Estimate(farm, fleet, first_issue_hour - REMEMBERED_H))


def prepare_farms(fleet: Mapping[str, History], first_issue_hour: int | None = None) -> dict[str, PreparedFarm]:
    return {farm_id: prepare_farm(farm, fleet, first_issue_hour) for farm_id, farm in fleet.items()}


def shares_of(fleet: PreparedFarms, farm_ids: Iterable[str]) -> dict[str, History]:
    """The shares of those of these farms that the fleet has."""
    farms = {farm_id: fleet[farm_id] for farm_id in farm_ids if farm_id in fleet}
    waiting = [farm for farm in farms.values() if "shares" not in vars(farm)]
    if waiting:
        parallel_map(attrgetter("shares"), waiting, workers="local threads")
    return {farm_id: farm.shares for farm_id, farm in farms.items()}


def histories_of(fleet: PreparedFarms) -> dict[str, History]:
    return {farm_id: farm.metered for farm_id, farm in fleet.items()}


@dataclass(frozen=True, eq=False)
class PreparedFleet(PreparedFarms):
    """A fleet's prepared farms by their ids, as of one moment. `Fleet.for_training` and `for_serving` make one."""

    farms: pd.DataFrame = field(repr=False)
    now: pd.Timestamp
    histories: dict[str, History] = field(repr=False)
    """As they were received, with the untrue data and the stopped providers that `prepared` leaves out."""
    prepared: dict[str, PreparedFarm] = field(repr=False)
    untrue_feeds: Findings = field(default_factory=dict, repr=False)

    def __getitem__(self, farm_id: str) -> PreparedFarm:
        return self.prepared[farm_id]

    def __iter__(self) -> Iterator[str]:
        return iter(self.prepared)

    def __len__(self) -> int:
        return len(self.prepared)

    @property
    def has_fine_readings(self) -> bool:
        return any(farm.fine for farm in self.histories.values())

    def with_references(self, references: pd.DataFrame | None) -> Self:
        """With these rows of the table `reference_forecasts`, in place of any that it has."""
        histories = with_references(self.histories, references)

        def advised(farm: PreparedFarm, reference: WeatherRuns | None) -> PreparedFarm:
            is_same = reference is farm.metered.reference
            return farm if is_same else replace(farm, metered=replace(farm.metered, reference=reference))

        prepared = {farm_id: advised(farm, histories[farm_id].reference) for farm_id, farm in self.items()}
        return replace(self, histories=histories, prepared=prepared)

    def as_advised(self, settings: Settings) -> Self:
        """Without its reference forecasts, unless the settings let models use them."""
        return self if settings.models.use_reference else self.with_references(None)

    def known_before(self, end_hour: int) -> Self:
        """As it stood in the hour before this one."""
        prepared = {farm_id: farm.known_before(end_hour) for farm_id, farm in self.items()}
        histories = {farm_id: farm.known_before(end_hour) for farm_id, farm in self.histories.items()}
        return replace(self, now=time_of(end_hour - 1), histories=histories, prepared=prepared)
