"""How well a cell of the grid serves a forecast: the held-out error of a quick linear expert for each regime."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from wind_assets.core.arrays import Flags, Floats, fill
from wind_assets.fleet.history import History
from wind_assets.regimes.clustering import latents_at, memberships_of
from wind_assets.regimes.encoder import Encoder

_CASES = 12_000
_LONGEST_H = 24
_LONGEST_WITHOUT_WEATHER_H = 6
_SPEED_KNOTS_MS = np.array([0, 3, 5, 7, 9, 12, 16])
_MEMORY_H = 5
_HELD_OUT_SHARE = 0.2
_SHARED_PENALTY = 1.0
_EXPERT_PENALTY = 30.0


@dataclass(frozen=True)
class ForecastTrial:
    """A seeded set of cases on which every cell is scored. Each farm's latest fifth is held out."""

    inputs: Floats
    latents: Floats
    actual: Floats
    is_held_out: Flags

    @classmethod
    def of(cls, farms: Iterable[History], encoder: Encoder, seed: int) -> Self:
        farms = [farm for farm in farms if len(farm.power_hours)]
        rng = np.random.default_rng(seed)
        parts = [_cases(farm, encoder, _CASES // len(farms), rng) for farm in farms]
        inputs, latents, actual, is_held_out = map(np.concatenate, zip(*parts, strict=True))
        known = np.isfinite(inputs).all(axis=1)
        return cls(inputs[known], latents[known], actual[known], is_held_out[known])

    def mae_pct(self, centroids: Floats) -> float:
        if self.is_held_out.all() or not self.is_held_out.any():
            return np.nan
        by_regime = memberships_of(self.latents, centroids)[:, :, None] * self.inputs[:, None]
        design = np.hstack([self.inputs, by_regime.reshape(len(self.inputs), -1)])
        penalties = np.where(np.arange(design.shape[1]) < self.inputs.shape[1], _SHARED_PENALTY, _EXPERT_PENALTY)
        seen = design[~self.is_held_out]
        weights = np.linalg.solve(seen.T @ seen + np.diag(penalties), seen.T @ self.actual[~self.is_held_out])
        errors = (design @ weights).clip(0, 1) - self.actual
        return float(100 * np.abs(errors[self.is_held_out]).mean())


def _cases(
    farm: History, encoder: Encoder, n_cases: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats, Flags]:
    valid_hours = rng.choice(farm.power_hours, n_cases)
    longest_h = _LONGEST_H if farm.providers else _LONGEST_WITHOUT_WEATHER_H
    issue_hours = valid_hours - rng.integers(1, longest_h + 1, n_cases)
    reading_hours = farm.last_power_hour(issue_hours)
    forecast_ms = farm.weather(issue_hours, valid_hours, ["speed"])["speed"]
    speed_ms = fill(forecast_ms, fill(farm.known_at("speed", issue_hours, reading_hours), 0))
    curve = np.column_stack([np.interp(speed_ms, _SPEED_KNOTS_MS, knot) for knot in np.eye(len(_SPEED_KNOTS_MS))])
    memory = np.exp((reading_hours - valid_hours) / _MEMORY_H)
    latest = farm.at("power", reading_hours)
    inputs = np.column_stack([(1 - memory)[:, None] * curve, memory, memory * latest, latest])
    latents = latents_at(encoder, farm, issue_hours, valid_hours, np.ones(n_cases, bool), np.isfinite(forecast_ms))
    is_held_out = valid_hours > np.quantile(farm.power_hours, 1 - _HELD_OUT_SHARE)
    return inputs, latents, farm.at("power", valid_hours), is_held_out
