"""What is assumed of a farm before it has any data: the rules of its inputs, and the fleet's power curves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints
from wind_assets.fleet.design import FarmDesign
from wind_assets.fleet.history import History
from wind_assets.models.site.curves import FleetCurve, fitting_hours, sound_power
from wind_assets.models.site.weighing import Weighing
from wind_assets.models.site.windows import OFFSETS_H, ForecastWind
from wind_assets.storable import Storable

_HALF_AN_HOUR = 0.5
"""A weather model's wind holds at an instant, while power is the mean of the hour before."""


@dataclass(frozen=True)
class FeatureRules(Storable):
    """The rules by which a model's inputs are made. They are stored with it, so that later tuning cannot change it."""

    weather_memory_h: float = 5.0
    """How fast the anchor fades from the latest reading into the weather's expectation."""
    mean_memory_h: float = 30.0
    """How fast it fades into the farm's mean, where there is no weather."""
    error_floors: tuple[float, ...] = (0.1, 0.25, 0.5)
    """The least scale of the anchor's error: at a reach of 1 h, up to 6 h, and beyond."""
    smoothing_h: float = 1.5
    """The width of the bell that smooths the forecast speed around the valid hour."""
    uses_partial_wind: bool = True
    """Whether a speed without a direction counts, and regimes may come from the forecast wind."""
    uses_availability: bool = True
    """Whether power is a share of the available capacity. If not, a plan only caps the forecast."""
    encodes_valid_time: bool = True
    """Whether regimes are soft, and of the weather around the valid time. If not, they are of that before the issue."""
    border_h: float = 5.0
    """Over how many hours of reach the models of the next hours fade into those of the days."""

    latest_days: int = 42
    """How many of a farm's latest days correct its curve at every issue. With 0, none do."""
    resting_share: float = 0.005
    """A farm often gives exactly nothing, so a lower quantile under this share is 0."""
    lag_h: float = 0.0
    """How far the bell's middle lies before the valid hour."""

    @property
    def bell(self) -> Floats:
        return np.asarray(np.exp(-0.5 * ((OFFSETS_H + self.lag_h) / self.smoothing_h) ** 2))

    def usable(self, farm: History) -> History:
        return farm if self.uses_partial_wind else farm.with_wind_vectors_only()


@dataclass(frozen=True)
class FleetPrior(Storable):
    """What a pool says about any farm: its usual power curves and its mean power."""

    measured_curve: FleetCurve
    forecast_curve: FleetCurve
    mean_power: float
    rules: FeatureRules
    usual_gains: dict[str, float] = field(default_factory=dict)
    """The mean of each of `FarmDesign.log_gains` over the farms that state it. The curves are those of such a farm."""
    simulated: "FleetPrior | None" = None
    simulated_shares: tuple[float, float] = (0.0, 0.0)
    """How far the simulated fleet's curves count: for measured wind, and for forecast wind."""
    weighing: Weighing | None = None
    """How the pool trusts each provider. A model of an earlier release has none, and takes their plain mean."""

    @classmethod
    def fit(cls, pool: Sequence[History]) -> Self:
        """The curves are those of the wind as a new farm would weigh it, which takes first curves to learn."""
        plain = replace(cls._of_curves(pool), weighing=Weighing())
        weighing = Weighing.mean_of(filter(None, (plain.weighing_for(farm, fitting_hours(farm)) for farm in pool)))
        weighed = cls._of_curves([weighing.applied_to(farm) for farm in pool]) if weighing.providers else plain
        return replace(weighed, weighing=weighing)

    @classmethod
    def _of_curves(cls, pool: Sequence[History]) -> Self:
        rules = FeatureRules(lag_h=_HALF_AN_HOUR)
        usual_gains = pd.DataFrame([farm.design.log_gains() for farm in pool]).mean().to_dict()
        power = []
        sound = []
        speed_ms = []
        forecast_ms = []
        for farm in pool:
            hours = fitting_hours(farm)
            factor = _speed_factor(farm.design, usual_gains)
            power.append(farm.at("power", hours))
            sound.append(sound_power(farm, hours))
            speed_ms.append(factor * farm.with_best_wind().at("speed", hours))
            forecast_ms.append(factor * ForecastWind(farm, hours - 1, hours, rules.bell).smooth_speed_ms)
        return cls(
            measured_curve=FleetCurve.fit(np.concatenate(speed_ms), np.concatenate(sound)),
            forecast_curve=FleetCurve.fit(np.concatenate(forecast_ms), np.concatenate(sound)),
            mean_power=float(np.concatenate(power).mean()),
            rules=rules,
            usual_gains={str(fact): gain for fact, gain in usual_gains.items()},
        )

    def weighing_for(self, farm: History, hours: Ints) -> Weighing | None:
        """As the farm's power at these hours has it."""
        if self.weighing is None or not any(len(runs.values) for runs in farm.providers):
            return self.weighing
        shares = self.rules.bell / self.rules.bell.sum()
        bell = dict(zip(OFFSETS_H.tolist(), shares.tolist(), strict=True))
        power = sound_power(self.weighing.before_power(farm).applied_to(farm), hours)
        return self.weighing.fitted(farm, hours, power, self.curves_for(farm.design)[1], bell)

    def curves_for(self, design: FarmDesign) -> tuple[FleetCurve, FleetCurve]:
        """For measured wind, and for forecast wind."""
        factor = _speed_factor(design, self.usual_gains)
        measured = self.measured_curve.in_wind_stronger_by(factor)
        forecast = self.forecast_curve.in_wind_stronger_by(factor)
        if self.simulated is None:
            return measured, forecast
        simulated_measured, simulated_forecast = self.simulated.curves_for(design)
        measured_share, forecast_share = self.simulated_shares
        return measured.towards(simulated_measured, measured_share), forecast.towards(
            simulated_forecast, forecast_share
        )


def _speed_factor(design: FarmDesign, usual_gains: Mapping[Any, float]) -> float:
    """A fact counts only against a fleet that states it too. The curves of any other already have it in them."""
    return math.exp(sum(gain - usual_gains.get(fact, gain) for fact, gain in design.log_gains().items()))
