"""`ensemble`, the default: its members under soft gating, weighted and calibrated on held-out cases."""

import logging
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from wind_assets.arrays import Floats
from wind_assets.models.boosted import Boosted
from wind_assets.models.calibration import Calibration
from wind_assets.models.cases import MEDIAN, QUANTILES, Cases, by_task, sample_tasks
from wind_assets.models.challengers.hub import Hub
from wind_assets.models.challengers.local_boosted import LocalBoosted
from wind_assets.models.challengers.transformer import Transformer
from wind_assets.models.forecaster import Forecaster
from wind_assets.models.gating import Gate
from wind_assets.models.neural import Neural
from wind_assets.models.regime_gp import RegimeGP
from wind_assets.parallel import parallel_map
from wind_assets.settings.sections import ModelSettings
from wind_assets.storable import Storable

log = logging.getLogger(__name__)

_MAX_CALIBRATION_CASES = 1_000
ENSEMBLE = "ensemble"
FORECASTERS: dict[str, type[Forecaster]] = {
    "regime_gp": RegimeGP,
    "boosted": Boosted,
    "neural": Neural,
    "hub": Hub,
    "transformer": Transformer,
    "local_boosted": LocalBoosted,
}


@dataclass(frozen=True)
class Blend(Storable):
    """How one task's forecasts are combined. The median and the spread have a gate each, as skill at them differs."""

    median_gate: Gate
    spread_gate: Gate
    calibrations: dict[str, Calibration]

    @classmethod
    def fit(cls, cases: Cases, forecasts: Mapping[str, Floats]) -> Self:
        stacked = np.stack(list(forecasts.values()))
        medians = stacked[..., [MEDIAN]]
        median_gate = Gate.fit(cases, medians, QUANTILES[[MEDIAN]])
        spread_gate = Gate.fit(cases, _recentred(stacked, median_gate.blend(cases, medians)), QUANTILES)
        raw = cls(median_gate, spread_gate, {})._with_blend(cases, forecasts)
        actual = cases["actual"].to_numpy()
        return cls(median_gate, spread_gate, {name: Calibration.fit(values, actual) for name, values in raw.items()})

    def adapt(self, cases: Cases, forecasts: Mapping[str, Floats]) -> Self:
        raw, actual = self._with_blend(cases, forecasts), cases["actual"].to_numpy()
        return replace(self, calibrations={name: self.calibrations[name].adapt(raw[name], actual) for name in raw})

    def __call__(self, cases: Cases, forecasts: Mapping[str, Floats]) -> dict[str, Floats]:
        return {name: self.calibrations[name](values) for name, values in self._with_blend(cases, forecasts).items()}

    def _with_blend(self, cases: Cases, forecasts: Mapping[str, Floats]) -> dict[str, Floats]:
        stacked = np.stack(list(forecasts.values()))
        median = self.median_gate.blend(cases, stacked[..., [MEDIAN]])
        return {**forecasts, ENSEMBLE: self.spread_gate.blend(cases, _recentred(stacked, median))}


def _recentred(forecasts: Floats, median: Floats) -> Floats:
    """Each member's quantiles about a common median. The far ones stay put, as they often rest on 0 or rated power."""
    shift = (median - forecasts[..., [MEDIAN]]) * (1 - 2 * np.abs(QUANTILES - 0.5))
    moved = forecasts + shift
    return np.sort(np.where(QUANTILES < 0.5, np.minimum(moved, median), np.maximum(moved, median)), axis=-1)


@dataclass(frozen=True)
class Ensemble(Storable):
    members: dict[str, Forecaster]
    blends: dict[str, Blend]
    seconds: dict[str, float] = field(default_factory=dict, compare=False)
    """What each member has cost to learn and adapt."""

    @classmethod
    def learn(cls, cases: Cases, settings: ModelSettings, seed: int, names: Sequence[str] = ()) -> Self:
        """With the members that the settings name, or else these."""

        def learn(name: str) -> Forecaster:
            log.info("Training %s on %s cases", name, f"{len(cases):,}")
            return FORECASTERS[name].learn(cases, settings, seed)

        members, seconds = _timed(learn, names or settings.members, {})
        held_out = list(by_task(cases[cases["held_out"]]))
        blends = parallel_map(lambda rows: Blend.fit(rows, _forecasts(members, rows)), [rows for *_, rows in held_out])
        return cls(members, {task: blend for (task, *_), blend in zip(held_out, blends, strict=True)}, seconds)

    def adapt(self, cases: Cases) -> Self:
        # Calibration sees the members before they adapt, when these cases are still new to them.
        sample = sample_tasks(cases, _MAX_CALIBRATION_CASES, 0)
        blends = {
            task: self.blends[task].adapt(rows, _forecasts(self.members, rows)) for task, _, rows in by_task(sample)
        }
        # Intervals must allow for outages, but a fortnight with one must not become the farm's normal.
        sound = cases[~cases["misleading"]]
        members, seconds = _timed(lambda name: self.members[name].adapt(sound), self.members, self.seconds)
        return replace(self, members=members, blends=self.blends | blends, seconds=seconds)

    def predict(self, cases: Cases) -> Floats:
        return self.predict_with_members(cases)[ENSEMBLE]

    def predict_with_members(self, cases: Cases) -> dict[str, Floats]:
        """The ensemble's quantiles and each member's, all calibrated."""
        quantiles: dict[str, Floats] = {
            name: np.empty((len(cases), len(QUANTILES))) for name in [*self.members, ENSEMBLE]
        }
        for task, positions, rows in by_task(cases):
            for name, values in self.blends[task](rows, _forecasts(self.members, rows)).items():
                quantiles[name][positions] = values
        return quantiles


def _timed(
    train: Callable[[str], Forecaster], names: Iterable[str], spent_s: Mapping[str, float]
) -> tuple[dict[str, Forecaster], dict[str, float]]:
    members, seconds = {}, {}
    for name in names:
        start_s = time.perf_counter()
        members[name] = train(name)
        seconds[name] = spent_s.get(name, 0) + time.perf_counter() - start_s
    return members, seconds


def _forecasts(members: Mapping[str, Forecaster], cases: Cases) -> dict[str, Floats]:
    return {name: member.predict(cases) for name, member in members.items()}
