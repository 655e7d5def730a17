"""What the other farms, or else simulated ones, teach a farm: a prior for its curve, neighbours, and usual losses."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, known_mean
from wind_assets.core.parallel import parallel_map
from wind_assets.core.runtime import lazy
from wind_assets.fleet.design import FarmDesign, rated_speed_ms
from wind_assets.fleet.history import History
from wind_assets.products.energy.curve import KINDS, USUAL_PLATEAU, USUAL_SLOPE, Prior, by_kind
from wind_assets.products.energy.potential import Potential
from wind_assets.products.energy.wind import Hourly, LongTermWind, correlation
from wind_assets.simulation.plant import Plant
from wind_assets.simulation.weather import SEA, Region, SiteWeather

POOL_DAYS = 150
"""Of normal running, for a farm to be learned from."""
_N_SIMULATED = 16
_SIMULATED_H = 240 * 24
_VAGUE = Prior(
    by_kind(plateau=np.log(USUAL_PLATEAU), slope=USUAL_SLOPE),
    by_kind(plateau=0.04, level=1, slope=1, bends=1, spells=1.5, season=0.06, day=0.1, direction=0.15, regime=0.08),
)
_IS_GENERAL = np.isin(KINDS, ["plateau", "level", "slope", "bends", "spells"])
"""The coefficients that carry over to another climate."""
_MOST_TEACHERS = 12
_SAME_CLIMATE = 0.6
_MOST_NEIGHBOURS = 6
_LEAST_CORRELATION = 0.85
_DAYS_WORTH_THE_USUAL_LOSS = 365
_simulating = threading.Lock()


@lru_cache(maxsize=2)
def _simulated(is_on_land: bool) -> tuple[Prior, float]:
    """The prior and the usual loss of simulated farms, whose long-term wind is from another site of their region."""
    rng = np.random.default_rng(0)
    potentials: list[Potential] = []
    while len(potentials) < _N_SIMULATED:
        region = Region.draw(rng, _SIMULATED_H)
        if (region.terrain != SEA) != is_on_land:
            continue
        site, station = (SiteWeather.draw(rng, region) for _ in range(2))
        vectors_ms = site.resolved_ms if len(potentials) % 2 else station.local_ms
        wind = LongTermWind(Hourly(0, np.abs(vectors_ms)), Hourly(0, np.angle(vectors_ms)))
        plant = Plant.draw(rng, region.terrain)
        half_power_ms = 0.5 ** (1 / 3) * rated_speed_ms(plant.specific_power_wm2)
        design = FarmDesign("land" if is_on_land else "sea", plant.hub_height_m, half_power_ms)
        readings = {"power": plant.readings(rng, site)["power"].to_numpy(), "speed": np.full(_SIMULATED_H, np.nan)}
        potentials.append(Potential.of(History("", 1, 0, readings, design=design), wind, _VAGUE))
    fitted = np.array([one.curve.coefficients for one in potentials])
    spread = np.where(_IS_GENERAL, np.hypot(fitted.std(axis=0), _VAGUE.spread / 3), _VAGUE.spread)
    return Prior(fitted.mean(axis=0) * _IS_GENERAL, spread), float(np.median([one.loss_rate[0] for one in potentials]))


def simulated_for(farm: History) -> tuple[Prior, float]:
    with _simulating:
        return _simulated(farm.design.surface == "land")


@dataclass(frozen=True)
class Teachers:
    """Each farm as its own record and the simulated fleet show it, so that none has learned from another."""

    alone: Mapping[str, Potential]
    _alike: dict[tuple[LongTermWind, LongTermWind], float] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, farms: Mapping[str, History], winds: Mapping[str, LongTermWind]) -> Self:
        def study(name: str) -> Potential:
            return Potential.of(farms[name], winds[name], simulated_for(farms[name])[0])

        return cls(dict(zip(farms, parallel_map(study, farms, workers="local threads"), strict=True)))

    @lazy
    def pool(self) -> list[str]:
        return [name for name, one in self.alone.items() if one.days >= POOL_DAYS and not one.is_from_campaign]

    def potential(self, farm: History, wind: LongTermWind, *, with_neighbours: bool = True) -> Potential:
        """`farm` may be a part of one of theirs, and learns from the others alone."""
        return Potential.of(farm, wind, self._prior(farm, wind), self._neighbours(farm) if with_neighbours else None)

    def of_farm(self, farm_id: str, wind: LongTermWind) -> list[str]:
        """Those that teach it, with the most similar wind first."""
        others = (name for name in self.pool if name != farm_id)
        return sorted(others, key=lambda name: -self._likeness(wind, self.alone[name].wind))[:_MOST_TEACHERS]

    def _likeness(self, wind: LongTermWind, other: LongTermWind) -> float:
        if (wind, other) not in self._alike:
            self._alike[wind, other] = 1.0 if wind is other else correlation(wind.daily_ms, other.daily_ms)
        return self._alike[wind, other]

    def _prior(self, farm: History, wind: LongTermWind) -> Prior:
        """The mean and the spread of its teachers' curves, among which the simulated fleet counts as half a farm."""
        simulated = simulated_for(farm)[0]
        teachers = [self.alone[name] for name in self.of_farm(farm.farm_id, wind)]
        if not teachers:
            return simulated
        fitted = np.array([one.curve.coefficients for one in teachers])
        likeness = np.array([[self._likeness(wind, one.wind)] for one in teachers])
        weights = np.where(likeness >= _SAME_CLIMATE, 1, _IS_GENERAL / 4)
        total = weights.sum(axis=0)
        mean = ((weights * fitted).sum(axis=0) + simulated.mean / 2) / (total + 1 / 2)
        return Prior(
            mean, np.sqrt(((weights * (fitted - mean) ** 2).sum(axis=0) + simulated.spread**2 / 2) / (total + 1 / 2))
        )

    @lazy
    def _running(self) -> dict[str, tuple[Hourly, "pd.Series[float]", float]]:
        """Each farm's normal power by the hour and by the day, and its long-term mean."""
        metered = {name: one for name, one in self.alone.items() if one.days >= 7 and not one.is_from_campaign}
        hourly = {name: Hourly(one.farm.first_hour, one.normal) for name, one in metered.items()}
        means = {name: float(np.nanmean(one.at(one.wind.hours[::7]))) for name, one in metered.items()}
        return {name: (series, series.daily_means(), means[name]) for name, series in hourly.items()}

    def _neighbours(self, farm: History) -> Hourly | None:
        """The mean power of the farms that it follows most closely, without any that lies far below the rest."""
        if farm.farm_id not in self._running:
            return None
        own = Hourly(farm.first_hour, self._running[farm.farm_id][0].at(farm.hours)).daily_means()
        closeness = {name: correlation(own, one[1]) for name, one in self._running.items() if name != farm.farm_id}
        close = [name for name, value in closeness.items() if value >= _LEAST_CORRELATION]
        close.sort(key=lambda name: -closeness[name])
        # Those with a long record are preferred, as it is their other months that a new farm lacks.
        longer = [name for name in close if name in self.pool]
        chosen = [self._running[name] for name in (longer or close)[:_MOST_NEIGHBOURS]]
        if not chosen:
            return None
        hours = np.arange(min(one.first_hour for one, *_ in chosen), max(one.hours[-1] for one, *_ in chosen) + 1)
        usual = np.mean([mean for *_, mean in chosen])
        power = np.array([_moved(series.at(hours), usual / mean) for series, _, mean in chosen])
        is_low = power < 0.75 * known_mean(power, axis=0) - 0.03
        return Hourly(int(hours[0]), known_mean(np.where(is_low, np.nan, power), axis=0))


def _moved(power: Floats, factor: float) -> Floats:
    """Towards a farm whose mean is so many times its own. Rated power stays, so the steep part moves further."""
    return np.asarray(power * (1 + (factor - 1) * 2.5 * (1 - power.clip(0, 1))))


def expected_loss(potential: Potential, others: Sequence[Potential]) -> float:
    """The share of its potential that a farm will go on losing. A short record's troubles hardly count."""
    usual = float(np.mean([one.loss_rate[0] for one in others])) if others else simulated_for(potential.farm)[1]
    own, days = potential.loss_rate
    trust = days / (days + _DAYS_WORTH_THE_USUAL_LOSS)
    return usual + trust * min(own - usual, 0.05 * (1 + days / 365))
