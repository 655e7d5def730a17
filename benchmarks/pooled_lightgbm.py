"""The yardstick: one LightGBM on every non-target farm plus a target's own days, as an engineer would first build it.

It has its own plain inputs and shares nothing with the product's models but the data.
"""

import lightgbm
import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints, known_mean
from wind_assets.fleet.history import History
from wind_assets.fleet.wind import direction_rad

NEXT_HOUR = "1 h"
SIX_HOURS = "6 h"
DAY_AHEAD = "1-24 h"
_HOURLY_HORIZONS_H = {NEXT_HOUR: 1, SIX_HOURS: 6}


def origins(hours: Ints, task: str) -> tuple[Ints, Ints]:
    """The issue hours and horizons of a task: every hour at 1 h or 6 h, or midnights at 1 to 24 h."""
    if task in _HOURLY_HORIZONS_H:
        return hours, np.full_like(hours, _HOURLY_HORIZONS_H[task])
    midnights = hours[hours % 24 == 0]
    return np.repeat(midnights, 24), np.tile(np.arange(1, 25), len(midnights))


def table(farm: History, issue_hours: Ints, horizons_h: Ints, *, local: bool) -> pd.DataFrame:
    valid_hours = issue_hours + horizons_h
    power, speed, u, v = (farm.at(name, issue_hours[:, None] - np.arange(6)) for name in ("power", "speed", "u", "v"))
    angle = direction_rad(u[:, 0], v[:, 0])
    forecast = farm.weather(issue_hours[:, None], valid_hours[:, None] + np.arange(-2, 3))
    forecast_angle = direction_rad(forecast["u"][:, 2], forecast["v"][:, 2])
    return pd.DataFrame(
        {
            "power": power[:, 0],
            "speed": speed[:, 0],
            **{f"power_change_{lag}": power[:, lag] - power[:, lag + 1] for lag in range(3)},
            **{f"speed_change_{lag}": speed[:, lag] - speed[:, lag + 1] for lag in range(3)},
            "direction_sin": np.sin(angle),
            "direction_cos": np.cos(angle),
            "u_change": u[:, 0] - u[:, 1],
            "v_change": v[:, 0] - v[:, 1],
            "hour": valid_hours % 24,
            "horizon": horizons_h,
            "mean_power": known_mean(power),
            **{f"forecast_speed_{column}": forecast["speed"][:, column] for column in range(5)},
            "forecast_sin": np.sin(forecast_angle),
            "forecast_cos": np.cos(forecast_angle),
            "forecast_rise": forecast["speed"][:, 2] - speed[:, 0],
            "local": float(local),
            "actual": farm.at("power", valid_hours),
        }
    )


def forecast(pool: list[History], local: History, test: pd.DataFrame, task: str, level: float | None = None) -> Floats:
    """Shares of capacity for the rows of `test`: by absolute error, or the quantile at `level`."""
    training = pd.concat(
        [table(farm, *origins(farm.hours, task), local=farm is local) for farm in [*pool, local]]
    ).dropna(subset=["actual", "power"])

    def base(rows: pd.DataFrame) -> Floats:
        return rows["power"].fillna(training["power"].median()).to_numpy() * (task in _HOURLY_HORIZONS_H)

    objective = {"objective": "l1"} if level is None else {"objective": "quantile", "alpha": level}
    booster = lightgbm.train(
        objective | {"learning_rate": 0.05, "num_threads": 1, "verbose": -1, "force_col_wise": True},
        lightgbm.Dataset(training.drop(columns="actual"), training["actual"] - base(training)),
        num_boost_round=500,
    )
    return (base(test) + booster.predict(test.drop(columns="actual"), num_threads=1)).clip(0, 1)
