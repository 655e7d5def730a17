"""The farm's power model with its intervals, and the models that stand beside it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats
from wind_assets.core.parallel import parallel_map
from wind_assets.errors import InputError
from wind_assets.storable import Storable
from wind_assets.wakes.conditions import AIR, INPUTS, WIND, Conditions
from wind_assets.wakes.regressor import Design, Regressor
from wind_assets.wakes.scada import step_of

INTERVALS_PCT = (68, 95)
_ALL_AT_ONCE = Design(INPUTS, (128, 256, 256), harmonics=23, dropout=0.05)
_POWER_DESIGNS = {
    "farm": replace(_ALL_AT_ONCE, sequences=INPUTS),
    "all_inputs_now": _ALL_AT_ONCE,
    "speed_and_direction": replace(_ALL_AT_ONCE, present=WIND),
}
# With direction, or what terrain and the choice of upstream turbines do to the inflow would be counted as wakes.
_TURBINE = Design((*WIND, *AIR), (128, 128, 128), harmonics=23)
_AUXILIARY = Design(WIND, (32, 32), harmonics=3)
_SIGMA_SCALE = Design(("wind_speed_ms", "set_point_mw"), (32, 32))
_PART_BY_DAY = np.array(
    ["training", "test", "test", "training", "training", "validation", "validation", "training", "training"]
)
_LEAST_STEPS = 100


def parts_of(inflow: pd.DataFrame) -> "pd.Series[str]":
    """Whole days, in a cycle of nine, so that each part has every season, weekday and hour."""
    days = (inflow["time"] - inflow["time"].min().floor("D")).dt.days
    return pd.Series(_PART_BY_DAY[days % len(_PART_BY_DAY)], inflow.index)


def usable_steps(inflow: pd.DataFrame, origin: object) -> pd.DataFrame:
    """The steps that have an inflow. Refuses data that leave too little to train, calibrate or test on."""
    inflow = inflow.dropna(subset=["wind_speed_ms", "wind_direction_deg"], ignore_index=True)
    complete = inflow[["power_mw", "free_power_mw"]].notna().all(axis=1)
    if (
        inflow.empty
        or parts_of(inflow)[complete].value_counts().reindex(_PART_BY_DAY, fill_value=0).min() < _LEAST_STEPS
    ):
        raise InputError(
            f"{origin}: too little data. {complete.sum():,} steps have wind and nearly every turbine's power, "
            "and they must cover at least a week."
        )
    return inflow


@dataclass(frozen=True)
class FarmModel(Storable):
    """A farm's power as a function of its inflow, with and without wakes."""

    capacity_mw: float
    step_min: int
    power: dict[str, Regressor]
    """The farm model and its two baselines."""
    turbine: Regressor
    """A healthy turbine in free wind, scaled to the farm's capacity."""
    auxiliaries: dict[str, Regressor]
    """From speed and direction to each input that a weather forecast lacks."""
    sigma_scale: Regressor
    """The logarithm of the ratio of typical error to the standard deviation under dropout."""
    multiples: Floats
    """Of the scaled standard deviation, one for each of `INTERVALS_PCT`."""
    range_mw: Floats

    @classmethod
    def fit(cls, inflow: pd.DataFrame, capacity_mw: float, n_batches: int, seed: int) -> Self:
        """On the training days of `usable_steps`, with intervals from the validation days. Test days are not seen."""
        step = step_of(inflow["time"])
        parts = parts_of(inflow).to_numpy()
        conditions = Conditions.of(inflow, step)
        training = parts == "training"
        guessed = [name for name in (*AIR, "stopped_turbines") if inflow.loc[training, name].notna().any()]
        jobs = {name: (design, "power_mw", n_batches) for name, design in _POWER_DESIGNS.items()}
        jobs |= {"turbine": (_TURBINE, "free_power_mw", n_batches)}
        jobs |= {name: (_AUXILIARY, name, n_batches // 4) for name in guessed}

        def fit(job: tuple[Design, str, int]) -> Regressor:
            design, target, n_steps = job
            return Regressor.fit(design, conditions[training], inflow[target].to_numpy(float)[training], n_steps, seed)

        models = dict(zip(jobs, parallel_map(fit, jobs.values()), strict=True))
        validation = (parts == "validation") & inflow["power_mw"].notna().to_numpy()
        unseen = conditions[validation]
        actual_mw = inflow["power_mw"].to_numpy()[validation]
        range_mw = inflow.loc[parts != "test", "power_mw"].agg(["min", "max"]).to_numpy()
        power_mw, std_mw = models["farm"].with_std(unseen)
        ratios = np.abs(actual_mw - power_mw.clip(*range_mw)) / std_mw
        # Errors have heavier tails than a normal, so the scale is Laplace's and each interval has its own multiple.
        scale = Regressor.fit(
            _SIGMA_SCALE, unseen, ratios, n_batches // 4, seed, lambda log, ratio: (log + ratio / log.exp()).mean()
        )
        return cls(
            capacity_mw=capacity_mw,
            step_min=round(step / pd.Timedelta(minutes=1)),
            power={name: models[name] for name in _POWER_DESIGNS},
            turbine=models["turbine"],
            auxiliaries={name: models[name] for name in guessed},
            sigma_scale=scale,
            multiples=np.quantile(ratios / np.exp(scale(unseen)), np.divide(INTERVALS_PCT, 100)),
            range_mw=range_mw,
        )

    def conditions(self, inflow: pd.DataFrame) -> Conditions:
        return Conditions.of(inflow, pd.Timedelta(minutes=self.step_min))

    def power_mw(self, conditions: Conditions, name: str = "farm") -> Floats:
        return self.power[name](conditions).clip(*self.range_mw)

    def predict(self, conditions: Conditions) -> dict[str, Floats]:
        """`expected_mw` and the ends of its intervals."""
        power_mw, std_mw = self.power["farm"].with_std(conditions)
        power_mw = power_mw.clip(*self.range_mw)
        std_mw = std_mw * np.exp(self.sigma_scale(conditions))
        names = [f"{end}_{percent}_mw" for end in ("low", "high") for percent in INTERVALS_PCT]
        ends_mw = power_mw + np.concatenate([-self.multiples, self.multiples])[:, None] * std_mw
        return {"expected_mw": power_mw} | dict(zip(names, ends_mw.clip(*self.range_mw), strict=True))

    def free_and_waked_mw(self, conditions: Conditions) -> tuple[Floats, Floats]:
        """The farm's power without wakes and with them, if every turbine ran and none were held back."""
        running = conditions.assuming(stopped_turbines=0, set_point_mw=self.capacity_mw, capability_mw=self.capacity_mw)
        return self.turbine(running), self.power["farm"](running)
