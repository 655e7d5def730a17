"""From turbines to the farm: its inflow, its state and its power at each step."""

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, fill, known_mean
from wind_assets.wakes.scada import step_of
from wind_assets.wakes.upstream import Upstream, unwaked

_RUNNING_FROM_MS = 4.5
_FULL_SHARE = 0.98
_LEAST_REPORTING_SHARE = 0.9
_TURBULENCE_WINDOW = pd.Timedelta(minutes=10)
_LEAST_TURBULENCE_STEPS = 5


def farm_inflow(scada: pd.DataFrame, turbines: pd.DataFrame, upstream: Upstream) -> pd.DataFrame:
    """One row for each time in `scada`. A column that the data cannot give is missing throughout."""
    rows, times = pd.factorize(scada["time"], sort=True)
    places = pd.Index(turbines["turbine_id"]).get_indexer(scada["turbine_id"])
    rated_mw = turbines["rated_mw"].to_numpy()

    def grid(name: str) -> Floats:
        values = np.full((len(times), len(turbines)), np.nan)
        values[rows, places] = scada.get(name, np.nan)
        return values

    def for_the_farm(values_mw: Floats, counted: Floats | float = 1.0) -> Floats:
        """Those that are silent or not counted are taken to be like the others."""
        return np.asarray(rated_mw.sum() * known_mean(values_mw / rated_mw, weights=counted * rated_mw))

    power_mw = grid("power_mw")
    speed_ms = grid("wind_speed_ms")
    angle_rad = np.radians(grid("wind_direction_deg"))
    overall_deg = _mean_direction_deg(angle_rad, np.nan_to_num(speed_ms) + 1e-9)
    chosen = 1.0 * upstream.select(turbines, overall_deg, speed_ms + 0 * angle_rad)
    speed_std_ms, direction_variance = _unrest(speed_ms, angle_rad, pd.DatetimeIndex(times), step_of(scada["time"]))
    turbulence = fill(grid("turbulence"), fill(grid("wind_speed_std_ms"), speed_std_ms) / np.maximum(speed_ms, 1))
    direction_variance = fill(1 - np.exp(-(np.radians(grid("wind_direction_std_deg")) ** 2)), direction_variance)

    capability_mw = np.minimum(grid("capability_mw"), rated_mw)
    set_point_mw = np.minimum(grid("set_point_mw"), rated_mw)
    farm_set_point_mw = np.minimum(known_mean(grid("farm_set_point_mw")), rated_mw.sum())
    stopped = ((power_mw <= 0) & (speed_ms > _RUNNING_FROM_MS)) | (capability_mw == 0)
    held_back = np.fmin(capability_mw, set_point_mw) < _FULL_SHARE * rated_mw
    held_back |= (farm_set_point_mw < _FULL_SHARE * rated_mw.sum())[:, None]
    reporting = np.isfinite(power_mw).mean(axis=1) >= _LEAST_REPORTING_SHARE
    height_m = turbines[["elevation_m", "hub_height_m"]].sum(axis=1).mean()
    weather = (known_mean(grid(name)) for name in ("temperature_c", "pressure_hpa", "humidity"))
    columns = {
        "time": times,
        "power_mw": np.where(reporting, for_the_farm(power_mw), np.nan),
        "free_power_mw": for_the_farm(power_mw, 1.0 * (unwaked(turbines, overall_deg) & ~stopped & ~held_back)),
        "wind_speed_ms": known_mean(speed_ms, weights=chosen),
        "wind_direction_deg": _mean_direction_deg(angle_rad, chosen),
        "turbulence": known_mean(turbulence, weights=chosen),
        "direction_variance": known_mean(direction_variance, weights=chosen),
        "air_density_kgm3": fill(known_mean(grid("air_density_kgm3")), air_density_kgm3(height_m, *weather)),
        "stopped_turbines": stopped.sum(axis=1),
        "set_point_mw": np.fmin(farm_set_point_mw, for_the_farm(set_point_mw)),
        "capability_mw": for_the_farm(capability_mw),
        "curtailed": held_back.any(axis=1),
    }
    return pd.DataFrame(columns)


def air_density_kgm3(height_m: float, temperature_c: Floats, pressure_hpa: Floats, humidity: Floats) -> Floats:
    """Of moist air. Absent pressure is the standard atmosphere's at that height, and absent humidity is 0."""
    pressure_hpa = fill(pressure_hpa, 1013.25 * (1 - 2.25577e-5 * height_m) ** 5.25588)
    vapour_hpa = np.nan_to_num(humidity) * 6.1094 * np.exp(17.625 * temperature_c / (temperature_c + 243.04))
    return np.asarray(100 * ((pressure_hpa - vapour_hpa) / 287.05 + vapour_hpa / 461.5) / (temperature_c + 273.15))


def _mean_direction_deg(angle_rad: Floats, weights: Floats) -> Floats:
    east = known_mean(np.sin(angle_rad), weights=weights)
    north = known_mean(np.cos(angle_rad), weights=weights)
    return np.asarray(np.degrees(np.arctan2(east, north)) % 360)


def _unrest(speed_ms: Floats, angle_rad: Floats, times: pd.DatetimeIndex, step: pd.Timedelta) -> tuple[Floats, Floats]:
    """The standard deviation of speed and the variance of direction over ten minutes, where steps are short enough."""
    if _TURBULENCE_WINDOW / step < _LEAST_TURBULENCE_STEPS:
        return np.nan * speed_ms, np.nan * speed_ms
    speed, east, north = (
        pd.DataFrame(values, times).rolling(_TURBULENCE_WINDOW, _LEAST_TURBULENCE_STEPS).var().to_numpy()
        for values in (speed_ms, np.sin(angle_rad), np.cos(angle_rad))
    )
    return np.sqrt(speed), east + north
