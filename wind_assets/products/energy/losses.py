"""Where a farm was not running normally, and the cause of each hour's gap between its potential and its power."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, fill
from wind_assets.fleet.availability import METER_NOISE, is_held_back
from wind_assets.fleet.history import FAR_AHEAD, History
from wind_assets.fleet.plan import TURBINES
from wind_assets.lake.energy_tables import CAUSES
from wind_assets.products.energy.curve import USUAL_PLATEAU

RECURRING = CAUSES[1:5]
"""The causes that a finished farm must go on expecting."""
_LEAST_STATED = 0.25
_STORM_MS = 20
_STORM_BELOW_CUT_OUT_MS = 5
_SHORTFALL = 0.8
_LEVELS = np.array([1, 0.82, 0.72, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.0])
_STEP_H = 3
_COST_OF_A_CHANGE = 10.0
_COST_OF_A_STEP_OUT = 0.15
_PLAINLY_RUNNING = 0.15
_SHORTEST_BUILD_H = 7 * 24
_STRONG_HOURS = 48
_YEAR_H = 8760


@dataclass(frozen=True)
class Operation:
    """A farm's hours as its owner describes them. Everything is a share of the nameplate."""

    power: Floats
    built: Floats
    stated: Floats
    """The turbines that could run, which are no more than were built."""
    is_curtailed: Flags
    is_stormy: Flags
    is_marked_storm: Flags
    has_unstated_ceiling: bool = False

    @classmethod
    def of(cls, farm: History, wind_ms: Floats) -> Self:
        """By its plan as that is known now."""
        at_last = np.full_like(farm.hours, FAR_AHEAD)
        stated = fill(farm.plan.stated(TURBINES, at_last, farm.hours), 1)
        standing = farm.plan.open_ended().stated(TURBINES, at_last, farm.hours)
        # Before a plan's first row there is no more than that row states, if the farm never shows more.
        before = np.isfinite(standing).cumsum() == 0
        first = standing[~before][:1]
        if len(first) and np.nanmax(farm.readings["power"][before], initial=0) <= first[0] + METER_NOISE:
            standing[before] = first[0]
        built = np.maximum.accumulate(fill(standing, 1)) if len(standing) else standing
        cut_out_ms = farm.design.cut_out_speed_ms
        storm_ms = cut_out_ms - _STORM_BELOW_CUT_OUT_MS if cut_out_ms else _STORM_MS
        return cls(
            power=farm.readings["power"],
            built=built,
            stated=np.minimum(stated, built),
            is_curtailed=is_held_back(farm, at_last),
            is_stormy=np.fmax(wind_ms, farm.readings["speed"]) >= storm_ms,
            is_marked_storm=np.zeros(len(stated), bool) | (farm.readings.get("marked_storm", 0) > 0),
        )

    @property
    def as_if_whole(self) -> Floats:
        """The power that all turbines would have made. NaN in the hours that cannot tell."""
        tells = (self.stated >= _LEAST_STATED) & ~self.is_curtailed & ~self.is_marked_storm
        return np.asarray(self.power / np.where(tells, self.stated, np.nan))

    @property
    def at_least(self) -> Floats:
        """The same in curtailed hours, where it is only a floor. A stop is none."""
        tells = (self.stated >= _LEAST_STATED) & self.is_curtailed & (self.power > _PLAINLY_RUNNING)
        return np.asarray(self.power / np.where(tells, self.stated, np.nan))

    def with_unstated_ceiling(self, usual: Floats) -> Self:
        """Allows for a short record that never nears the nameplate, though the `usual` curve often does.

        In light winds a farm under a limit makes all that it should, and one that is part-built does not.
        """
        power = self.as_if_whole
        is_known = np.isfinite(power + usual)
        has_run = (power > METER_NOISE).any()
        is_tried = (usual[is_known] > _SHORTFALL * USUAL_PLATEAU).sum() >= _STRONG_HOURS and is_known.sum() <= _YEAR_H
        if not is_known.any() or (has_run and not is_tried):
            return self
        peak = max(float(np.nanquantile(power, 0.999)), 0)
        share = peak / USUAL_PLATEAU
        if share >= _SHORTFALL:
            return self
        limited = replace(self, has_unstated_ceiling=True)
        is_light = is_known & (usual < peak)
        if has_run and power[is_light].sum() > np.sqrt(share) * usual[is_light].sum():
            return replace(limited, is_curtailed=self.is_curtailed | (power > 0.95 * peak))
        return replace(limited, built=share * self.built, stated=share * self.stated)

    def was_proved_whole(self) -> Flags:
        """The hours within a few days of one that reached about the highest power."""
        peaks = pd.Series(self.as_if_whole).rolling(5 * 24, center=True, min_periods=1).max().to_numpy()
        return np.asarray(peaks >= 0.85 * np.nanquantile(np.append(self.as_if_whole, 0), 0.999))

    def in_storm(self, potential: Floats) -> Flags:
        return np.asarray(self.is_marked_storm | (self.is_stormy & (self.as_if_whole < _SHORTFALL * potential)))

    def running(self, potential: Floats, error: float) -> Floats:
        """The share of the stated turbines that ran. `error` is how far power usually lies from the potential."""
        power = np.where(self.in_storm(potential), np.nan, self.as_if_whole)
        is_stopped = (power <= METER_NOISE) & (potential > _PLAINLY_RUNNING + 2 * error)
        return np.where(is_stopped, 0, _likeliest_levels(power, potential, error))

    def losses(self, potential: Floats, running: Floats) -> dict[str, Floats]:
        """By cause. They add up to the potential less the power, and are 0 where either is unknown."""
        is_known = np.isfinite(potential + self.power)
        potential, power = (np.where(is_known, one, 0) for one in (potential, self.power))
        rest = potential * self.stated - power
        is_out, in_storm = running < 1, self.in_storm(potential) & ~self.is_curtailed
        # A storm can take only what the turbines that still ran would have made.
        blown = np.where(in_storm, np.maximum(potential * self.stated * running - power, 0), 0)
        n_building = int(np.append(~is_out & (self.as_if_whole > 0.5), True).argmax())
        is_building = np.arange(len(power)) < n_building * (is_out[:n_building].sum() >= _SHORTEST_BUILD_H)
        flags = [self.is_curtailed, is_out & is_building, is_out]
        cause = np.select(flags, ["curtailment", "not_yet_built", "unstated_outage"], "unexplained")
        parts = {name: np.where(cause == name, rest - blown, 0) for name in CAUSES}
        parts["storm"] += blown
        parts["not_yet_built"] += potential * (1 - self.built)
        parts["stated_outage"] += potential * (self.built - self.stated)
        return parts


def _likeliest_levels(power: Floats, potential: Floats, error: float) -> Floats:
    """The share of the farm that ran, by Viterbi's algorithm. It seldom changes, and is whole unless plainly not."""
    expected = potential[:, None] * _LEVELS
    spread = METER_NOISE + error * (0.3 + 2 * np.sqrt(potential * (1 - potential)))[:, None] * _LEVELS.clip(0.1)
    misfit = 2.5 * np.log1p(((power[:, None] - expected) / spread) ** 2 / 4) + np.log(spread / spread[:, :1])
    # A calm says nothing, though a stopped farm would fit it best.
    misfit = fill(misfit * (potential[:, None] / 0.3).clip(0, 1), 0)
    misfit += 3 * (power[:, None] > _LEVELS + 0.06)
    costs = np.add.reduceat(misfit, np.arange(0, len(power), _STEP_H)) / _STEP_H + _COST_OF_A_STEP_OUT * (_LEVELS < 1)
    totals = np.empty_like(costs)
    total = _COST_OF_A_CHANGE / 2 * (_LEVELS < 1)
    for step, cost in enumerate(costs):
        totals[step] = total = np.minimum(total, total.min() + _COST_OF_A_CHANGE) + cost
    best = totals.argmin(axis=1).tolist()
    is_kept = (totals <= totals.min(axis=1, keepdims=True) + _COST_OF_A_CHANGE).tolist()
    path = best[-1:]
    for step in range(len(best) - 2, -1, -1):
        path.append(path[-1] if is_kept[step][path[-1]] else best[step])
    return np.asarray(_LEVELS[path[::-1]].repeat(_STEP_H)[: len(power)])
