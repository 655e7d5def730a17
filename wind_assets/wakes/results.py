"""The tables that a fitted farm model gives: its estimates, their scores, and the wake losses."""

import numpy as np
import pandas as pd

from wind_assets.core.parallel import parallel_map
from wind_assets.evaluation.scores import point_scores
from wind_assets.wakes.conditions import absent_inputs
from wind_assets.wakes.farm_model import INTERVALS_PCT, FarmModel, parts_of

SECTOR_DEG = 10
_HOURS_PER_YEAR = 8766
_CHUNK = 16_384


def estimate_power(model: FarmModel, inflow: pd.DataFrame) -> pd.DataFrame:
    """For each step: what the farm should have produced, with and without wakes, beside what it did."""
    conditions = model.conditions(inflow)

    def estimate(start: int) -> pd.DataFrame:
        return pd.DataFrame(model.predict(conditions[start : start + _CHUNK]))

    table = pd.concat(parallel_map(estimate, range(0, len(inflow), _CHUNK), workers="local threads"), ignore_index=True)
    free_mw, waked_mw = model.free_and_waked_mw(conditions)
    return table.assign(
        time=inflow["time"],
        part=parts_of(inflow),
        actual_mw=inflow["power_mw"],
        wake_free_mw=free_mw,
        wake_loss_mw=free_mw - waked_mw,
    )


def score_models(model: FarmModel, inflow: pd.DataFrame) -> pd.DataFrame:
    """On the test days, beside persistence: the power of the step before."""
    times = pd.DatetimeIndex(inflow["time"])
    power_mw = inflow["power_mw"]
    earlier_mw = power_mw.set_axis(times).reindex(times - pd.Timedelta(minutes=model.step_min)).to_numpy()
    tested = (parts_of(inflow) == "test").to_numpy() & np.isfinite(power_mw.to_numpy() + earlier_mw)
    conditions = model.conditions(inflow)[tested]
    actual_mw = power_mw.to_numpy()[tested]
    estimates_mw = {name: model.power_mw(conditions, name) for name in model.power} | {
        "persistence": earlier_mw[tested]
    }
    scores = {
        name: point_scores(mw / model.capacity_mw, actual_mw / model.capacity_mw) for name, mw in estimates_mw.items()
    }
    ends_mw = model.predict(conditions)
    for percent in INTERVALS_PCT:
        covered = (ends_mw[f"low_{percent}_mw"] <= actual_mw) & (actual_mw <= ends_mw[f"high_{percent}_mw"])
        scores["farm"][f"coverage_{percent}"] = covered.mean()
    return pd.DataFrame([{"model": name, "absent_inputs": absent_inputs(inflow)} | row for name, row in scores.items()])


def losses_by_wind(estimates: pd.DataFrame, inflow: pd.DataFrame, capacity_mw: float) -> pd.DataFrame:
    """The mean loss over the steps in each cell, whose speed and direction are those of its centre."""
    steps = estimates.merge(inflow, on="time")
    is_normal = (steps["stopped_turbines"] == 0) & ~steps["curtailed"]
    cells = pd.DataFrame(
        {
            "wind_speed_ms": steps["wind_speed_ms"].round(),
            "wind_direction_deg": (steps["wind_direction_deg"] / SECTOR_DEG).round() * SECTOR_DEG % 360,
            "loss_pct": 100 * steps["wake_loss_mw"] / capacity_mw,
            "measured_loss_pct": 100 * (steps["free_power_mw"] - steps["power_mw"]).where(is_normal) / capacity_mw,
        }
    ).groupby(["wind_speed_ms", "wind_direction_deg"])
    return cells.mean().assign(n=cells.size()).reset_index()


def yearly_loss(estimates: pd.DataFrame, inflow: pd.DataFrame, capacity_mw: float) -> pd.DataFrame:
    """One row: the energy of a year whose wind is like the data's."""
    free_mw = estimates["wake_free_mw"].mean()
    loss_mw = estimates["wake_loss_mw"].mean()
    row = {
        "first_time": estimates["time"].min(),
        "last_time": estimates["time"].max(),
        "n": len(estimates),
        "wake_free_mwh": _HOURS_PER_YEAR * free_mw,
        "lost_mwh": _HOURS_PER_YEAR * loss_mw,
        "energy_loss_pct": 100 * loss_mw / free_mw,
        "loss_pct": 100 * loss_mw / capacity_mw,
        "absent_inputs": absent_inputs(inflow),
    }
    return pd.DataFrame([row])
