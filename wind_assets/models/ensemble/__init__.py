"""The default forecaster: an ensemble whose members are weighted and calibrated on held-out cases."""

import logging
import time
from collections import UserDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pkgutil import resolve_name
from typing import Any, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats
from wind_assets.core.parallel import parallel_map
from wind_assets.errors import InputError, UnavailableError
from wind_assets.models.ensemble.blend import ENSEMBLE, Blend
from wind_assets.models.features.cases import Cases, by_task, sample_tasks
from wind_assets.models.features.targets import halves
from wind_assets.models.features.tasks import TASKS
from wind_assets.models.forecaster import Forecaster
from wind_assets.models.gp.experts import RegimeGP
from wind_assets.models.members.boosted import Boosted
from wind_assets.models.members.neural import Neural
from wind_assets.models.quantiles import MEDIAN, QUANTILES
from wind_assets.regimes.clustering import NO_REGIME
from wind_assets.settings.sections import ModelSettings
from wind_assets.storable import LATE_MODULES, Storable

log = logging.getLogger(__name__)

_MAX_CALIBRATION_CASES = 1_000


class _Forecasters(UserDict[str, Any]):
    """One that is given by its path is imported when it is asked for, or when a stored model has it."""

    def __setitem__(self, name: str, forecaster: type[Forecaster] | str) -> None:
        if isinstance(forecaster, str):
            LATE_MODULES.append(forecaster.partition(":")[0])
        super().__setitem__(name, forecaster)

    def __getitem__(self, name: str) -> type[Forecaster]:
        forecaster = super().__getitem__(name)
        return resolve_name(forecaster) if isinstance(forecaster, str) else forecaster  # type: ignore[no-any-return]


FORECASTERS = _Forecasters(
    regime_gp=RegimeGP,
    boosted=Boosted,
    neural=Neural,
    hub="wind_assets.models.challengers.hub:Hub",
    transformer="wind_assets.models.challengers.transformer:Transformer",
    local_boosted="wind_assets.models.challengers.local_boosted:LocalBoosted",
)


_PRETRAINED = _Forecasters(chronos="wind_assets.models.challengers.chronos:Chronos")
"""Each needs a library of its own name, which the extra `foundation` installs."""


def default_challengers() -> list[str]:
    return [*(name for name in FORECASTERS if name not in ModelSettings().members), *filter(find_spec, _PRETRAINED)]


def check_forecasters(settings: ModelSettings) -> None:
    known = [*FORECASTERS, *_PRETRAINED]
    for setting, names in (("members", settings.members), ("challengers", settings.challengers)):
        unknown = [name for name in names if name not in known]
        if unknown:
            raise InputError(f"'models.{setting}' cannot have {unknown[0]!r}. Known: {', '.join(known)}.")


@dataclass(frozen=True)
class Ensemble(Storable):
    """Several forecasters, with the weights and the calibration that make one forecast of theirs."""

    members: dict[str, Forecaster]
    blends: dict[str, Blend]
    seconds: dict[str, float] = field(default_factory=dict, compare=False)
    """What each member has cost to learn and adapt."""
    simulated: "Ensemble | None" = None
    """What the simulated fleet taught, where the user's own could not teach a task, or not fully."""
    simulated_shares: dict[str, float] = field(default_factory=dict)
    """How far that counts in each task. In any other, it does not."""

    @classmethod
    def learn(cls, cases: Cases, settings: ModelSettings, seed: int, names: Sequence[str] = ()) -> Self:
        """With the members that the settings name, or else these."""
        check_forecasters(settings)
        # Members stop early on one half of the held-out cases, and so are weighed on the other.
        parts = {task: halves(rows) for task, _, rows in by_task(cases[cases["held_out"]])}
        is_shown = ~cases["held_out"] | cases.index.isin([row for shown, _ in parts.values() for row in shown.index])
        shown = cases[is_shown]

        def learn(name: str) -> Forecaster:
            log.info("Training %s on %s cases", name, f"{len(shown):,}")
            return (FORECASTERS if name in FORECASTERS else _PRETRAINED)[name].learn(shown, settings, seed)

        members, seconds = _timed(learn, names or settings.members, {})
        weighed = [affordable(rows, members.values()) for _, rows in parts.values()]
        blends = parallel_map(lambda rows: Blend.fit(rows, _forecasts(members, rows)), weighed)
        return cls(members=members, blends=dict(zip(parts, blends, strict=True)), seconds=seconds)

    @property
    def tasks(self) -> set[str]:
        return {*self.blends, *self.simulated_shares}

    @property
    def member_names(self) -> list[str]:
        return list(self.members or (self.simulated.members if self.simulated else ()))

    def absences(self) -> list[str]:
        """Why any member cannot take part just now."""
        return [cause for one in self.members.values() if hasattr(one, "absence") and (cause := one.absence())]

    def helped_by(self, simulated: "Ensemble", shares: Mapping[str, float]) -> Self:
        """A task that this ensemble has not learned is wholly the simulated one's."""
        shares = {task: shares.get(task, 0.0) if task in self.blends else 1.0 for task in simulated.blends}
        shares = {task: share for task, share in shares.items() if share > 0}
        return replace(self, simulated=simulated, simulated_shares=shares) if shares else self

    def adapt(self, cases: Cases) -> Self:
        adapted = self._adapt_own(cases[cases["task"].isin(self.blends)])
        if self.simulated is None:
            return adapted
        helped = self._for_simulated(cases[cases["task"].isin(self.simulated_shares)])
        return replace(adapted, simulated=self.simulated.adapt(helped))

    def with_members_adapted(self, cases: Cases) -> Self:
        """As `adapt`, but with the calibration as it is."""
        own, helped = (cases[cases["task"].isin(tasks)] for tasks in (self.blends, self.simulated_shares))
        simulated = self.simulated and self.simulated.with_members_adapted(self._for_simulated(helped))
        return replace(self, members={name: one.adapt(own) for name, one in self.members.items()}, simulated=simulated)

    def _adapt_own(self, cases: Cases) -> Self:
        # Calibration sees the members before they adapt, when these cases are still new to them.
        sample = sample_tasks(affordable(cases, self.members.values()), _MAX_CALIBRATION_CASES, 0)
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
        names = [*self.member_names, ENSEMBLE]
        quantiles: dict[str, Floats] = {name: np.zeros((len(cases), len(QUANTILES))) for name in names}
        for task, positions, rows in by_task(cases):
            share = self.simulated_shares.get(task, 0.0)
            if share < 1:
                for name, values in self.blends[task](rows, _forecasts(self.members, rows)).items():
                    quantiles[name][positions] = (1 - share) * values
            if self.simulated and share > 0:
                simulated = self.simulated.predict_with_members(self._for_simulated(rows))
                for name, values in quantiles.items():
                    values[positions] += share * simulated.get(name, simulated[ENSEMBLE])
        return {name: values.clip(0, 1) for name, values in quantiles.items()}

    def weights(self, cases: Cases) -> dict[str, Floats]:
        """Each member's weight in the median of each case."""
        weights: dict[str, Floats] = {name: np.zeros(len(cases)) for name in self.member_names}
        codes = cases["task"].cat.codes.to_numpy()
        for code in np.unique(codes):
            task = TASKS[code].name
            share = self.simulated_shares.get(task, 0.0)
            for ensemble, part in ((self, 1 - share), (self.simulated, share)):
                if ensemble and part > 0:
                    gated = ensemble.blends[task].median_gate.weights(cases)
                    for name, weight in zip(ensemble.members, gated, strict=True):
                        weights[name if name in weights else self.member_names[0]] += part * weight * (codes == code)
        return weights

    def _for_simulated(self, cases: Cases) -> Cases:
        """Once the user's fleet has taught anything, the regimes are its own, and mean nothing to these experts."""
        return cases.assign(regime=NO_REGIME) if self.members else cases


def _timed(
    train: Callable[[str], Forecaster], names: Iterable[str], spent_s: Mapping[str, float]
) -> tuple[dict[str, Forecaster], dict[str, float]]:
    members = {}
    seconds = {}
    for name in names:
        start_s = time.perf_counter()
        members[name] = train(name)
        seconds[name] = spent_s.get(name, 0) + time.perf_counter() - start_s
    return members, seconds


def _forecasts(members: Mapping[str, Forecaster], cases: Cases) -> dict[str, Floats]:
    """For a member that is unavailable, the mean of the others stands in."""
    forecasts: dict[str, Floats] = {}
    for name, member in members.items():
        try:
            forecasts[name] = _widened(member.predict(cases), cases["width"].to_numpy())
        except UnavailableError as error:
            absence = error
    if not forecasts:
        raise absence
    return {name: forecasts[name] if name in forecasts else np.mean([*forecasts.values()], axis=0) for name in members}


def _widened(quantiles: Floats, width: Floats) -> Floats:
    if (width == 1).all():
        return quantiles
    median = quantiles[:, [MEDIAN]]
    return np.asarray(median + width[:, None] * (quantiles - median)).clip(0, 1)


def affordable(cases: Cases, forecasters: Iterable[Forecaster]) -> Cases:
    """Some whole days of the cases, if one of these forecasters is so slow that it states its `most_farm_days`."""
    limits = [one.most_farm_days for one in forecasters if hasattr(one, "most_farm_days")]
    if not limits or cases.empty:
        return cases
    days = pd.DataFrame({"farm_id": cases["farm_id"].astype(str), "day": cases["issue_hour"] // 24})
    ranks = pd.util.hash_pandas_object(days, index=False).to_numpy()  # so that every task keeps the same days
    return cases.iloc[np.flatnonzero(ranks <= np.unique(ranks)[: min(limits)].max())]
