"""What the paths say of a whole day: its energy, and the chance of a large ramp or a storm shutdown."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, fill
from wind_assets.portfolio.days import HOUR, day_span, whole_days
from wind_assets.portfolio.paths import Paths
from wind_assets.portfolio.totals import Group, Portfolios, groups_of
from wind_assets.settings.sections import PortfolioSettings


@dataclass(frozen=True)
class Day:
    """Of one farm or portfolio."""

    paths: Paths
    kind: str
    group: Group
    day: date
    shares: Floats
    """How much of each horizon's hour lies in the day, which is a part in zones such as India's."""
    settings: PortfolioSettings

    def energy_mwh(self, power_mw: Floats) -> Floats:
        """This and the next two take farms by horizons by paths, and give a value for each path."""
        return np.asarray(self.shares[self.shares > 0] @ self._own(power_mw).sum(axis=0))

    def has_ramp(self, power_mw: Floats) -> Flags:
        total_mw = self._own(power_mw).sum(axis=0)
        lags_h = range(1, self.settings.ramp_h + 1)
        change_mw = np.max([np.abs(total_mw[lag_h:] - total_mw[:-lag_h]).max(axis=0) for lag_h in lags_h], axis=0)
        return np.asarray(change_mw >= self.settings.ramp_share * self.group.facts["capacity_mw"])

    def has_storm(self, power_mw: Floats, speed_ms: Floats) -> Flags:
        is_stormy = self._own(speed_ms) >= self.settings.storm_speed_ms
        if not is_stormy.any():
            return np.zeros(power_mw.shape[-1], bool)
        available_mw = fill(self.paths.values("available_mw"), self.paths.farms[["capacity_mw"]].to_numpy())
        is_low = self._own(power_mw) < self.settings.storm_power_share * self._own(available_mw)[..., None]
        return np.asarray(is_low[is_stormy].any(axis=0))

    def outlook(self) -> dict[str, Any]:
        power_mw = self.paths.power_mw
        speed_ms = self.paths.values("wind_speed_ms")
        has_wind = np.isfinite(self._own(speed_ms)).any()
        low_mwh, median_mwh, high_mwh = np.quantile(self.energy_mwh(power_mw), [0.05, 0.5, 0.95], method="hazen")
        return self.group.facts | {
            "kind": self.kind,
            "name": self.group.name,
            "day": self.day,
            "energy_mwh": median_mwh,
            "mean_mwh": float(self.energy_mwh(self.paths.values("mean_mw"))),
            "q05_mwh": low_mwh,
            "q95_mwh": high_mwh,
            "ramp_chance": self.has_ramp(power_mw).mean(),
            "storm_chance": self.has_storm(power_mw, speed_ms).mean() if has_wind else np.nan,
        }

    def _own(self, values: Floats) -> Floats:
        return values[self.group.members][:, self.shares > 0]


def days_of(paths: Paths, portfolios: Portfolios, zone: str, settings: PortfolioSettings) -> Iterator[Day]:
    ends = paths.hours["valid_time"]
    alone = {farm_id: [farm_id] for farm_id in paths.farms["farm_id"]}
    groups = {"portfolio": list(groups_of(paths, portfolios)), "farm": list(groups_of(paths, alone))}
    for day in whole_days(ends.iloc[0] - HOUR, ends.iloc[-1], zone):
        start, end = (np.asarray((ends - time) / HOUR).clip(0, 1) for time in day_span(day, zone))
        yield from (Day(paths, kind, one, day, start - end, settings) for kind in groups for one in groups[kind])


def outlooks(paths: Paths, portfolios: Portfolios, zone: str, settings: PortfolioSettings) -> pd.DataFrame:
    table = pd.DataFrame([day.outlook() for day in days_of(paths, portfolios, zone, settings)])
    return table.assign(issue_time=paths.hours["issue_time"].iloc[0], timezone=zone)
