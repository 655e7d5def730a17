"""A farm's power readings at their own step, where that is half an hour or less. Times are seconds since 1970."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, Ints
from wind_assets.core.hours import HOUR_S, seconds_of
from wind_assets.core.runtime import lazy

COARSEST_STEP_S = 1800
POWER_RANGE = (-0.1, 1.25)
REMEMBERED_DAYS = 14
"""No forecast looks further back in them than so many whole days."""
_LEAST_COVERED = 0.5
_DIGITS = 6
"""Sums over a longer history round differently, and a tree would tell 0 from nearly 0."""


@dataclass(frozen=True)
class FineReadings:
    """One or more readings, each of the mean power over the step that it ends, as a share of the nameplate."""

    end_s: Ints
    step_s: Floats
    power: Floats
    speed_ms: Floats
    """NaN where the wind was not measured over the same step."""
    delay_s: float = 0
    """A reading is known so long after its end."""

    @classmethod
    def of(cls, rows: pd.DataFrame, capacity_mw: float, delay_h: float | None = None) -> Self | None:
        """From a farm's rows of the table `fine_observations`."""
        if not len(rows):
            return None
        power = rows["power_mw"].to_numpy(float) / capacity_mw
        end_s = seconds_of(rows["time"])
        delay_s = round(HOUR_S * delay_h) if delay_h and delay_h > 0 else 0
        readings = cls(
            end_s, 60 * rows["step_min"].to_numpy(float), power, rows["wind_speed_ms"].to_numpy(float), delay_s
        )
        return readings.where((POWER_RANGE[0] <= power) & (power <= POWER_RANGE[1]))

    @property
    def hours(self) -> Ints:
        """The hour that each ends in."""
        return np.asarray(-(-self.end_s // HOUR_S))

    def where(self, kept: Flags | slice) -> Self | None:
        arrays: dict[str, Any] = {name: getattr(self, name)[kept] for name in ("end_s", "step_s", "power", "speed_ms")}
        return replace(self, **arrays) if len(arrays["end_s"]) else None

    @lazy
    def wind(self) -> Self | None:
        """The same readings with the wind's speed in place of power."""
        return replace(self, power=self.speed_ms).where(np.isfinite(self.speed_ms))

    def between(self, after_s: float, until_s: float) -> Self | None:
        return self.where(slice(*np.searchsorted(self.end_s, [after_s, until_s], side="right")))

    def known_at(self, moment_s: float) -> Self | None:
        return self.between(-np.inf, moment_s - self.delay_s)

    def newest(self, issue_s: Ints) -> Ints:
        """The place of the newest reading that is known at each moment, or -1."""
        return np.asarray(np.searchsorted(self.end_s, issue_s - self.delay_s, side="right") - 1)

    def mean(self, start_s: Floats | Ints, end_s: Floats | Ints) -> Floats:
        """The mean power over each span, or NaN where readings cover less than half of it."""
        covered_s, energy_s, _ = self._sums(start_s, end_s)
        is_covered = covered_s >= _LEAST_COVERED * (end_s - start_s)
        return np.asarray((energy_s / np.where(is_covered, covered_s, np.nan)).round(_DIGITS))

    def unrest(self, start_s: Floats | Ints, end_s: Floats | Ints) -> Floats:
        """The mean change from one reading to the next, scaled to a quarter hour's as in a random walk."""
        covered_s, _, changes_s = self._sums(start_s, end_s)
        return np.asarray((changes_s / np.where(covered_s > 0, covered_s, np.nan)).round(_DIGITS))

    def _sums(self, start_s: Floats | Ints, end_s: Floats | Ints) -> list[Floats]:
        edges_s, totals = self._totals
        return [np.interp(end_s, edges_s, one) - np.interp(start_s, edges_s, one) for one in totals]

    @lazy
    def _totals(self) -> tuple[Floats, list[Floats]]:
        """At each reading's start and end: the seconds, the energy and the changes so far."""
        start_s = np.maximum(self.end_s - self.step_s, np.append(-np.inf, self.end_s[:-1]))
        length_s = self.end_s - start_s
        changes = np.abs(np.diff(self.power, prepend=self.power[0])) * np.sqrt(
            900 / np.diff(self.end_s, prepend=-np.inf)
        )
        totals = [np.append(0, np.cumsum(length_s * one)).repeat(2)[1:-1] for one in (1, self.power, changes)]
        return np.column_stack([start_s, self.end_s]).ravel(), totals
