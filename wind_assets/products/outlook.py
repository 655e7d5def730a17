"""The outlook for a local day of 23 to 25 hours: its energy, and the chance of a large ramp or a storm shutdown."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, fill
from wind_assets.core.hours import hours_of
from wind_assets.errors import InputError
from wind_assets.products.paths import Group, Paths, Portfolios, groups_of
from wind_assets.reading.zones import zone_named
from wind_assets.settings.sections import PortfolioSettings

log = logging.getLogger(__name__)

HOUR = pd.Timedelta(hours=1)


def local_zone(given: str | None, farms: pd.DataFrame) -> str:
    """That which is given, or else the one that these farms share. A farm that states none has UTC, and no say."""
    zones = set(farms["timezone"]) - {"UTC"}
    if len(zones) > 1 and not given:
        _warn_of_zones(" and ".join(sorted(zones)))
    name = given or (zones.pop() if len(zones) == 1 else "UTC")
    if not zone_named(name):
        raise InputError(f"{name!r} is neither a zone such as Europe/Brussels nor an offset such as +01:00.")
    return name


@lru_cache(maxsize=8)
def _warn_of_zones(zones: str) -> None:
    log.warning("The farms are in %s, so their total's days are those of UTC. market.timezone sets another", zones)


@lru_cache(maxsize=64)
def day_span(day: date, zone: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    midnights = (pd.Timestamp(one) for one in (day, day + timedelta(days=1)))
    start, end = (one.tz_localize(zone_named(zone), ambiguous=True, nonexistent="shift_forward") for one in midnights)
    return start, end


def whole_days(start: pd.Timestamp, end: pd.Timestamp, zone: str) -> list[date]:
    """Those that lie between two times."""
    first, last = (time.tz_convert(zone_named(zone)).date() for time in (start, end))
    days = (first + timedelta(days=later) for later in range((last - first).days + 1))
    return [day for day in days if start <= day_span(day, zone)[0] and day_span(day, zone)[1] <= end]


@dataclass(frozen=True)
class Day:
    """One local day of one farm or portfolio, with its paths."""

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
    end_hours = hours_of(ends)
    alone = {farm_id: [farm_id] for farm_id in paths.farms["farm_id"]}
    groups = {"portfolio": list(groups_of(paths, portfolios)), "farm": list(groups_of(paths, alone))}
    for day in whole_days(ends.iloc[0] - HOUR, ends.iloc[-1], zone):
        start, end = ((end_hours - time.timestamp() / 3600).clip(0, 1) for time in day_span(day, zone))
        yield from (Day(paths, kind, one, day, start - end, settings) for kind in groups for one in groups[kind])


def outlooks(paths: Paths, portfolios: Portfolios, zone: str, settings: PortfolioSettings) -> pd.DataFrame:
    table = pd.DataFrame([day.outlook() for day in days_of(paths, portfolios, zone, settings)])
    return table.assign(issue_time=paths.hours["issue_time"].iloc[0], timezone=zone)
