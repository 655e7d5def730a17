"""Years of hourly wind near a farm, and the regimes that they fall into."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from wind_assets.core.arrays import Floats, Ints, fill
from wind_assets.core.hours import hours_of
from wind_assets.core.runtime import lazy

STRENGTHS = ("light", "moderate", "strong")
SECTORS = ("north", "east", "south", "west")
N_REGIMES = len(STRENGTHS) * len(SECTORS)
_LONGEST_GAP_H = 5
_SPELL_H = 6


@dataclass(frozen=True, eq=False)
class Hourly:
    """A value for each hour from the first on."""

    first_hour: int
    values: Floats

    @property
    def hours(self) -> Ints:
        return self.first_hour + np.arange(len(self.values))

    def at(self, hours: Ints) -> Floats:
        """NaN outside its span."""
        places = hours - self.first_hour
        if not len(self.values):
            return np.full(len(hours), np.nan)
        return np.where((places >= 0) & (places < len(self.values)), self.values.take(places, mode="clip"), np.nan)

    def daily_means(self) -> "pd.Series[float]":
        """By the day's number."""
        return pd.Series(self.values).groupby((self.hours - 1) // 24).mean().dropna()


def correlation(first: "pd.Series[float]", second: "pd.Series[float]") -> float:
    """Over the days that both have. 0 with under a week of them, or where one never changes."""
    both = np.array([one.to_numpy() for one in first.align(second, join="inner")])
    return float(np.corrcoef(both)[0, 1]) if both.shape[1] >= 7 and np.ptp(both, axis=1).all() else 0.0


def smoothed(values: Floats, width_h: int) -> Floats:
    """By three running means, which make a bell curve of this deviation. What is missing stays so."""
    is_known = np.isfinite(values)
    sums = np.array([fill(values, 0), is_known])
    for _ in range(3):
        sums = uniform_filter1d(sums, 2 * width_h + 1)
    total, weight = sums
    return np.asarray(total / np.where(is_known, weight, np.nan))


def months_of(hours: Ints) -> Ints:
    """Counted from January 1970. An hour belongs to the month in which it starts."""
    return np.asarray((hours - 1).astype("datetime64[h]").astype("datetime64[M]").astype(int))


@dataclass(frozen=True, eq=False)
class LongTermWind:
    """One series of `long_term`, at 100 m."""

    speed_ms: Hourly
    direction_rad: Hourly
    origin: str = "long_term"

    @classmethod
    def of(cls, rows: pd.DataFrame, origin: str) -> Self:
        """From its rows of the table `long_term_wind`. Short gaps are bridged, so a step of 6 hours will do."""
        hours = hours_of(rows["time"])
        angle_rad = np.radians(rows["wind_direction_deg"].to_numpy(float))
        parts = pd.DataFrame(
            {"speed": rows["wind_speed_ms"].to_numpy(), "x": np.sin(angle_rad), "y": np.cos(angle_rad)}, hours
        )
        parts = parts.reindex(np.arange(hours.min(), hours.max() + 1))
        is_missing = parts["speed"].isna()
        is_long = is_missing & (is_missing.groupby((~is_missing).cumsum()).transform("sum") > _LONGEST_GAP_H)
        speed_ms, x, y = parts.interpolate(limit=_LONGEST_GAP_H).mask(is_long).to_numpy().T
        return cls(Hourly(int(hours.min()), speed_ms), Hourly(int(hours.min()), np.arctan2(x, y)), origin)

    @property
    def hours(self) -> Ints:
        return self.speed_ms.hours

    @lazy
    def daily_ms(self) -> "pd.Series[float]":
        return self.speed_ms.daily_means()

    @lazy
    def regimes(self) -> Hourly:
        """By the third of all speeds and the quarter of the compass that the spell around each hour lies in."""
        speed_ms = smoothed(self.speed_ms.values, _SPELL_H)
        strength = np.digitize(speed_ms, np.nanquantile(speed_ms, [1 / 3, 2 / 3]))
        x, y = (smoothed(part(self.direction_rad.values), _SPELL_H) for part in (np.sin, np.cos))
        sector = np.round(fill(np.arctan2(x, y), 0) / (np.pi / 2)) % len(SECTORS)
        return Hourly(
            self.speed_ms.first_hour, np.where(np.isfinite(speed_ms), len(SECTORS) * strength + sector, np.nan)
        )

    def regime_in_words(self, regime: int) -> str:
        strength, sector = divmod(regime, len(SECTORS))
        has_direction = np.isfinite(self.direction_rad.values).any()
        return f"{STRENGTHS[strength]} wind" + f" from the {SECTORS[sector]}" * bool(has_direction)
