"""A seeded, simulated offshore fleet, written as a fleet folder."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from wind_assets.core.arrays import Floats, Ints
from wind_assets.errors import InputError
from wind_assets.fleet.wind import STORM_SPEED_MS, direction_rad, height_factor
from wind_assets.simulation.swings import within_hours
from wind_assets.simulation.weather_model import FIRST_DAYS_H, drifted

_START = pd.Timestamp("2024-01-01", tz="UTC")
_LATEST_END = pd.Timestamp("2026-12-01", tz="UTC")
"""A long simulation starts earlier so as to end by then, because readings from the future are set aside."""
_STAMP = "%Y-%m-%dT%H:%M:%SZ"
_N_WAVES = 160
_RUN_EVERY_H = 12
_RUN_LENGTH_H = 60
_LONGEST_RUN_H = 16 * 24
_BUILD_STEP_H = 7 * 24


@dataclass(frozen=True)
class Simulation:
    """The size and the seed of a simulated fleet."""

    n_farms: int = 8
    n_targets: int = 2
    days: int = 110
    n_providers: int = 1
    seed: int = 42
    is_being_built: bool = False
    """Whether the last farm gains its turbines week by week, and has a plan that says so."""
    run_length_h: int = _RUN_LENGTH_H
    n_ten_minute_farms: int = 0
    """So many farms, counted from the last, are metered every ten minutes."""


def write_simulated_fleet(folder: Path, simulation: Simulation) -> None:
    """The same simulation always gives the same files. `farms.csv` comes last, and marks the power as simulated."""
    if simulation.n_farms <= simulation.n_targets or simulation.days < 1:
        raise InputError("A simulated fleet needs at least one day, and more farms than targets.")
    if not 1 <= simulation.run_length_h <= _LONGEST_RUN_H:
        raise InputError(f"A simulated weather run lasts from 1 to {_LONGEST_RUN_H} hours.")
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder}: is not an empty folder. Simulate into a new one, so that nothing is overwritten.")
    rng = np.random.default_rng(simulation.seed)
    n_farms = simulation.n_farms
    n_hours = 24 * simulation.days
    farms = pd.DataFrame(
        {
            "farm_id": [f"simulated_{number:02d}" for number in range(1, n_farms + 1)],
            "capacity_mw": 50 * rng.integers(6, 25, n_farms),
            "role": ["auto"] * (n_farms - simulation.n_targets) + ["target"] * simulation.n_targets,
            "latitude": rng.uniform(53.8, 57.5, n_farms).round(2),
            "longitude": rng.uniform(0, 7.5, n_farms).round(2),
            "power_kind": "simulated",
        }
    )
    start = min(_START, _LATEST_END - pd.Timedelta(days=simulation.days))
    times = pd.date_range(start, periods=n_hours + simulation.run_length_h, freq="h")
    stamps = times.strftime(_STAMP).to_numpy()
    weather = _Weather.draw(rng)
    for number, farm in enumerate(farms.to_dict("records")):
        wind_ms = weather.at(farm["latitude"], farm["longitude"], times, rng)
        seen_ms = wind_ms[:n_hours]
        low_ms = seen_ms / height_factor(10) * (1 + 0.04 * _red_noise(rng, (n_hours, 1), 0.9))
        built_mw = np.full(n_hours, farm["capacity_mw"])
        if simulation.is_being_built and farm["farm_id"] == farms["farm_id"].iloc[-1]:
            # A step holds from its start, and a stamp ends its hour.
            starts = np.arange(0, len(times), _BUILD_STEP_H)
            steps_mw = (farm["capacity_mw"] * np.linspace(0.1, 0.85, len(starts)) / 10).round() * 10
            built_mw = steps_mw[(np.arange(n_hours) - 1).clip(0) // _BUILD_STEP_H]
            plan = pd.DataFrame({"start": stamps[starts], "available_mw": steps_mw})
            _write(plan, folder / "availability" / f"{farm['farm_id']}.csv")
        observations = {
            "time": stamps[:n_hours],
            "power_mw": built_mw * _power(seen_ms, rng),
            **dict(zip(("u100", "v100", "u10", "v10"), [*seen_ms.T, *low_ms.T], strict=True)),
        }
        table = pd.DataFrame(observations)
        if number >= n_farms - simulation.n_ten_minute_farms:
            table = _in_ten_minutes(table, farm["capacity_mw"], np.random.default_rng([simulation.seed, number]))
        _write(table, folder / "observations" / f"{farm['farm_id']}.csv")
        for provider in range(1, simulation.n_providers + 1):
            issued, valid, forecast_ms = _forecasts(wind_ms, n_hours, simulation.run_length_h, rng)
            runs = {
                "issue_time": stamps[issued],
                "valid_time": stamps[valid],
                "u100": forecast_ms[:, 0],
                "v100": forecast_ms[:, 1],
            }
            _write(pd.DataFrame(runs), folder / "nwp" / farm["farm_id"] / f"simulated_{provider}.csv")
    _write(farms, folder / "farms.csv")


def _in_ten_minutes(hourly: pd.DataFrame, capacity_mw: float, rng: np.random.Generator) -> pd.DataFrame:
    """With the same hourly means. The wind is that of the whole hour, and so is given only at its end."""
    power_mw = capacity_mw * within_hours(rng, hourly["power_mw"].to_numpy() / capacity_mw, 10).ravel()
    ends = pd.date_range(end=hourly["time"].iloc[-1], periods=len(power_mw), freq="10min")
    fine = pd.DataFrame({"time": ends.strftime(_STAMP), "power_mw": power_mw})
    return fine.merge(hourly.drop(columns="power_mw"), how="left").rename(columns={"time": "interval_end"})


def _write(table: pd.DataFrame, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    table.round(3).to_csv(path, index=False)


def _red_noise(rng: np.random.Generator, shape: tuple[int, ...], memory: float) -> Floats:
    """Unit variance, and correlation `memory` between neighbours along the first axis."""
    shocks = rng.standard_normal(shape)
    shocks[1:] *= np.sqrt(1 - memory**2)
    return np.asarray(lfilter([1], [1, -memory], shocks, axis=0))


@dataclass(frozen=True)
class _Weather:
    """Waves that drift eastward, so that near farms share their weather and western ones see it first."""

    frequency_per_h: Floats
    wavenumber_per_km: Floats
    amplitude_ms: Floats
    phase_rad: Floats

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "_Weather":
        period_h = np.exp(rng.uniform(np.log(6), np.log(500), _N_WAVES))
        heading_rad = rng.normal(0, 0.6, _N_WAVES)
        drift_kmh = rng.uniform(35, 70, _N_WAVES)
        wavenumber = 2 * np.pi / (period_h * drift_kmh) * np.stack([np.cos(heading_rad), np.sin(heading_rad)])
        amplitude = np.minimum(period_h, 110) ** 1.1
        phase_rad = rng.uniform(0, 2 * np.pi, (2, _N_WAVES))
        return cls(2 * np.pi / period_h, wavenumber, 6.6 * amplitude / np.sqrt((amplitude**2).sum() / 2), phase_rad)

    def at(self, latitude: float, longitude: float, times: pd.DatetimeIndex, rng: np.random.Generator) -> Floats:
        """Hours by u and v: the waves on a westerly flow, windier in winter, with some local turbulence."""
        place_km = np.array([63 * longitude, 111 * latitude])
        angle_rad = np.arange(len(times))[:, None] * self.frequency_per_h - place_km @ self.wavenumber_per_km
        waves_ms = np.column_stack([np.cos(angle_rad + phase) @ self.amplitude_ms for phase in self.phase_rad])
        season = 1 + 0.18 * np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 15) / 365)
        mean_flow_ms = np.array([3.5, 1.5]) + rng.normal(0, 0.6, 2)
        wind_ms = (mean_flow_ms + waves_ms) * season[:, None] * rng.uniform(0.88, 1.08)
        return np.asarray(wind_ms + 0.6 * _red_noise(rng, wind_ms.shape, 0.7))


def _power(wind_ms: Floats, rng: np.random.Generator) -> Floats:
    """A share of capacity: a cubic curve rounded by the spread over turbines, with wakes, outages and cut-out."""
    speed_ms = np.linalg.norm(wind_ms, axis=1)
    n_hours = len(wind_ms)
    wake = 1 - rng.uniform(0.03, 0.1) * np.cos(direction_rad(*wind_ms.T) - rng.uniform(0, np.pi)) ** 8
    felt_ms = (speed_ms * wake * (1 + 0.03 * _red_noise(rng, (n_hours,), 0.5)))[:, None] * np.linspace(0.9, 1.1, 7)
    cut_in_ms = rng.uniform(3, 4)
    rated_ms = rng.uniform(11, 13.5)
    turbines = ((felt_ms**3 - cut_in_ms**3) / (rated_ms**3 - cut_in_ms**3)).clip(0, 1) * (felt_ms < STORM_SPEED_MS + 1)
    available = np.full(n_hours, rng.uniform(0.95, 0.99))
    for start in np.flatnonzero(rng.random(n_hours) < 1 / 700):
        available[start : start + rng.geometric(1 / 14)] *= rng.choice([0, 0.5, 0.8])
    return np.asarray(turbines.mean(axis=1) * available)


def _forecasts(wind_ms: Floats, n_hours: int, length_h: int, rng: np.random.Generator) -> tuple[Ints, Ints, Floats]:
    """One provider's issue hours, valid hours and wind: biased, and with an error that grows with lead time."""
    lead_h, issued = np.meshgrid(np.arange(1, length_h + 1), np.arange(0, n_hours, _RUN_EVERY_H), indexing="ij")
    valid = issued + lead_h
    # Part of the error belongs to the hour rather than the run, so that a newer run does not cure it.
    error_ms = 0.9 * _red_noise(rng, wind_ms.shape, 0.8)[valid]
    error_ms += (0.4 + 0.04 * np.minimum(lead_h, FIRST_DAYS_H))[..., None] * _red_noise(rng, (*valid.shape, 2), 0.93)
    # The true wind is the mean of the hour before, as power is, while a run gives that of an instant.
    instants_ms = (wind_ms + np.append(wind_ms[1:], wind_ms[-1:], axis=0)) / 2 @ np.array([1, 1j])
    runs_ms = drifted(rng, instants_ms[valid].T, lead_h[:, 0], instants_ms).T
    forecast_ms = (np.stack([runs_ms.real, runs_ms.imag], axis=-1) + error_ms) * rng.uniform(0.88, 1.12) + rng.normal(
        0, 0.4, 2
    )
    return issued.T.ravel(), valid.T.ravel(), forecast_ms.transpose(1, 0, 2).reshape(-1, 2)
