"""A farm's potential: the power that it makes when it is finished and runs normally, in every hour that has wind."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from wind_assets.core.arrays import Floats, Ints, fill
from wind_assets.core.runtime import lazy
from wind_assets.fleet.availability import METER_NOISE
from wind_assets.fleet.design import FarmDesign
from wind_assets.fleet.history import History
from wind_assets.fleet.wind import textbook_power
from wind_assets.products.energy.curve import (
    USUAL_HALF_POWER_MS,
    USUAL_PLATEAU,
    USUAL_SLOPE,
    Curve,
    Guide,
    Prior,
    Record,
    by_kind,
)
from wind_assets.products.energy.losses import RECURRING, Operation
from wind_assets.products.energy.wind import Hourly, LongTermWind

LEAST_HOURS = 7 * 24
_TEXTBOOK_HALF_POWER_MS = 9.2
_WAKED = 0.96
"""The wind within a farm over that at a mast before it was built."""
_LIKE_ITS_NEIGHBOURS = Prior(
    by_kind(slope=USUAL_SLOPE),
    by_kind(
        plateau=0.05, level=0.3, slope=0.3, bends=0.2, spells=0.3, season=0.01, day=0.01, direction=0.06, regime=0.02
    ),
)
_LIKE_A_POWER_CURVE = Prior(
    by_kind(plateau=np.log(USUAL_PLATEAU), slope=USUAL_SLOPE),
    by_kind(plateau=0.05, level=1, slope=1, bends=1.5, spells=0.5, season=0.03, day=0.03, direction=0.1, regime=0.03),
)


def log_gain_of(design: FarmDesign) -> float:
    """How far its design moves a farm's curve, against that of a usual turbine at 100 m at sea."""
    return float(sum(design.log_gains().values()) + np.log(USUAL_HALF_POWER_MS) * bool(design.half_power_speed_ms))


@lru_cache(maxsize=4)
def guide_of(wind: LongTermWind) -> Guide:
    return Guide(wind.speed_ms, wind)


class _Fit(NamedTuple):
    """A farm's curve on one guide, and its error there."""

    guide: Guide
    curve: Curve
    error: float


@dataclass(frozen=True)
class Potential:
    """What one farm's record shows, given what was expected of it."""

    farm: History
    wind: LongTermWind
    operation: Operation
    running: Floats
    normal: Floats
    """By the farm's hours: its power as if whole where it ran normally, or else what its campaign's wind would give."""
    curve: Curve
    """On the long-term wind."""
    closer: tuple[_Fit, ...]
    """On the guides that it follows more closely than that wind, the closest last."""
    has_neighbours: bool

    @classmethod
    def of(cls, farm: History, wind: LongTermWind, prior: Prior, neighbours: Hourly | None = None) -> Self:
        hours = farm.hours
        log_gain = log_gain_of(farm.design)
        guides = [(guide_of(wind), prior, log_gain)]
        if np.isfinite(farm.readings["speed"] + farm.readings["power"]).sum() >= LEAST_HOURS:
            guides.append((Guide(Hourly(farm.first_hour, farm.readings["speed"]), wind), _LIKE_A_POWER_CURVE, log_gain))
        nearby = neighbours and Guide.of_power(neighbours, wind)
        guides += [(nearby, _LIKE_ITS_NEIGHBOURS, 0.0)] if nearby else []
        usual = fill(
            neighbours.at(hours) if neighbours else np.nan * hours, Curve(prior.mean, log_gain)(guides[0][0], hours)
        )
        operation = Operation.of(farm, wind.speed_ms.at(hours)).with_unstated_ceiling(usual)

        power = operation.as_if_whole
        normal = np.where(operation.was_proved_whole(), power, np.nan)
        running: Floats = np.ones(len(hours))
        for _ in range(2 if np.isfinite(power).any() else 0):
            fits = _fitted(guides, Record(hours, normal, operation.at_least))
            potential = _layered(fits, hours)
            running = operation.running(potential, fits[-1].error)
            normal = np.where((running < 1) | operation.in_storm(potential), np.nan, power)
        if (operation.power > METER_NOISE).sum() < LEAST_HOURS / 2:
            normal = fill(normal, _from_campaign(farm))
        first, *closer = _fitted(guides, Record(hours, normal, operation.at_least))
        has_neighbours = any(fit.guide is nearby for fit in closer)
        curve = first.curve
        if nearby and has_neighbours:
            # Their years stand in for its own, and so teach it the seasons and the regimes that it has not met.
            years = wind.hours
            stand_in = fill(Hourly(farm.first_hour, normal).at(years), _layered(closer, years))
            curve = Curve.fit(first.guide, Record(years, stand_in, np.nan * years), prior, log_gain)
        return cls(farm, wind, operation, running, normal, curve, tuple(closer), has_neighbours)

    def at(self, hours: Ints) -> Floats:
        """By the closest guide that each hour has, or NaN."""
        return _layered([_Fit(guide_of(self.wind), self.curve, np.inf), *self.closer], hours)

    def by_wind_alone(self, hours: Ints) -> Floats:
        return self.curve(guide_of(self.wind), hours)

    @lazy
    def in_record(self) -> Floats:
        """By the farm's own hours."""
        return self.at(self.farm.hours)

    @lazy
    def days(self) -> float:
        """Those that it has learned from."""
        return float(np.isfinite(self.normal + self.wind.speed_ms.at(self.farm.hours)).sum() / 24)

    @lazy
    def scatter(self) -> float:
        """How far a normal day's power lies from the potential, as a share of the mean. NaN with under a week."""
        misses = Hourly(self.farm.first_hour, self.normal - self.in_record).daily_means()
        is_telling = len(misses) >= 7 and not self.is_from_campaign
        return float(np.sqrt((misses**2).mean()) / np.nanmean(self.in_record) + 0.01) if is_telling else np.nan

    @lazy
    def is_from_campaign(self) -> bool:
        return bool(np.isfinite(self.normal).sum() > 2 * (self.normal == self.operation.as_if_whole).sum())

    def losses(self) -> dict[str, Floats]:
        return self.operation.losses(self.in_record, self.running)

    @lazy
    def loss_rate(self) -> tuple[float, float]:
        """The share of its potential that recurring causes took while it was built, and the days that this rests on."""
        losses = self.losses()
        built = np.where(np.isfinite(self.operation.power), self.in_record, np.nan) - losses["not_yet_built"]
        lost = sum(losses[cause].sum() for cause in RECURRING)
        return float(np.clip(lost / (np.nansum(built) + 1e-9), 0, 1)), float((built > 0).sum() / 24)


def _fitted(guides: Sequence[tuple[Guide, Prior, float]], record: Record) -> list[_Fit]:
    """That of the long-term wind, and then those that are closer."""
    hours, power, _ = record
    fits: list[_Fit] = []
    for guide, prior, log_gain in guides:
        curve = Curve.fit(guide, record, prior, log_gain)
        misses = (curve(guide, hours) - power)[np.isfinite(power + guide.speed_ms.at(hours))]
        is_enough = len(misses) >= (LEAST_HOURS if fits else 24)
        fits.append(_Fit(guide, curve, float(np.abs(misses).mean()) if is_enough else 0.15 if not fits else np.inf))
    return [fits[0], *sorted((fit for fit in fits[1:] if fit.error < fits[0].error), key=lambda fit: -fit.error)]


def _layered(fits: Sequence[_Fit], hours: Ints) -> Floats:
    power = np.full(len(hours), np.nan)
    for fit in reversed(fits):
        is_open = np.isnan(power)
        power[is_open] = fit.curve(fit.guide, hours[is_open])
    return power


def _from_campaign(farm: History) -> Floats:
    """The wind that a mast or a lidar measured, through a textbook curve that is moved to the farm's turbines."""
    gains = farm.design.log_gains()
    turbine = _TEXTBOOK_HALF_POWER_MS / (farm.design.half_power_speed_ms or USUAL_HALF_POWER_MS)
    return textbook_power(farm.readings["speed"] * _WAKED * turbine * np.exp(gains.get("hub", 0)))
