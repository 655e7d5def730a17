"""A whole model: the means to describe a farm's cases, and the forecasters that answer them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, Ints, fill
from wind_assets.core.parallel import parallel_map
from wind_assets.errors import NewerFormatError
from wind_assets.fleet.availability import Estimate
from wind_assets.fleet.design import FarmDesign
from wind_assets.fleet.history import FAR_AHEAD, LONG_AGO, History
from wind_assets.fleet.prepared import PreparedFarm, PreparedFarms, histories_of, shares_of
from wind_assets.fleet.staleness import Seen
from wind_assets.models.capacity import as_learned, available_capacity, of_nameplate, reference_share, with_capacities
from wind_assets.models.ensemble import Ensemble, affordable
from wind_assets.models.ensemble.blend import ENSEMBLE
from wind_assets.models.features.borders import Borders
from wind_assets.models.features.cases import (
    ADVICE,
    AVAILABLE,
    FINE,
    INPUTS,
    OWN_POWER,
    REFERENCE_POWER,
    Cases,
    FarmContext,
    by_task,
    contexts_of,
    matrix_of,
    with_columns,
)
from wind_assets.models.features.describe import describe, with_regimes
from wind_assets.models.features.sampling import local_cases, training_cases
from wind_assets.models.features.tasks import TASKS, task_of
from wind_assets.models.forecaster import Forecaster
from wind_assets.models.local.handover import Handover, adviser_weights, unseen_trials
from wind_assets.models.local.own_trees import OwnTrees
from wind_assets.models.long_range import LONG_RANGE, LongRange
from wind_assets.models.long_range.fading import Fading, simulated_fading
from wind_assets.models.members.persistence import Persistence
from wind_assets.models.quantiles import MEDIAN, QUANTILES, SHORT_RANGE_H, pinball
from wind_assets.models.site.prior import FleetPrior
from wind_assets.models.site.site import Site
from wind_assets.models.site.wind.choice import SiteWind
from wind_assets.models.storms import CutOut
from wind_assets.models.vendors import cases_to_weigh, vendor_weights
from wind_assets.models.within_hour import WithinHour
from wind_assets.models.within_hour.spans import corrected_hours, hour_inputs
from wind_assets.regimes.clustering import RegimeMap
from wind_assets.settings.sections import ModelSettings
from wind_assets.storable import Storable

PERSISTENCE = "persistence"
_CURVE_TAKES_OVER_MS = 3
_LEAST_WINDY_CASES = 10


class Voice(NamedTuple):
    """One party to a forecast: its median as a share of the nameplate, and its weight."""

    median: Floats
    weight: Floats


@dataclass(frozen=True)
class Model(Storable):
    """A trained forecaster, with all that it needs to turn a farm's history into quantiles of power.

    `learn` gives the source model, which serves any farm that has no data of its own. `adapt` gives one farm's model.
    """

    regime_map: RegimeMap | None
    """None where the sources had no wind."""
    prior: FleetPrior
    pool: tuple[str, ...]
    """The farms it learned from. Only these can be neighbours."""
    site: Site
    ensemble: Ensemble
    persistence: Persistence
    last_hour: int
    """The newest hour of anything it has learned from."""
    max_local_cases: int
    challengers: dict[str, Ensemble] = field(default_factory=dict)
    """Each is an ensemble of one, so that it is calibrated as the default is."""
    serves: str = ENSEMBLE
    """Which of `contenders` issues the forecasts."""
    capacity_mw: float | None = None
    """The nameplate of the farm that it was adapted to."""
    own_trees: OwnTrees | None = None
    handovers: dict[str, Handover] = field(default_factory=dict)
    """By task."""
    seen_by_handovers: Seen | None = None
    """The history that the members, the farm's trees and the hand-overs were last fitted on."""
    uses_reference: bool = False
    horizon_h: int = SHORT_RANGE_H
    """How far its ensemble forecasts."""
    inputs: tuple[str, ...] = tuple(INPUTS)
    """The inputs that its cases have. A later release may know more, and this model is never shown those."""
    cut_out: CutOut = field(default_factory=CutOut)
    """As the farm's history shows it. A power curve wins over it."""
    fastest_ms: float = 25.0
    """The fastest forecast wind that it has learned from. Beyond it, the power curve takes over."""
    first_hour: int = LONG_AGO
    """Where the farm's history began when it was adapted. So a backtest's model serves as it was tested."""
    long_range: LongRange | None = None
    """For the horizons beyond. A model of an earlier release has none, and gives its climatology there."""
    within_hour: WithinHour | None = None
    """Only where the fleet had readings within the hour."""
    vendor_weights: dict[str, float] = field(default_factory=dict)
    """By task, how far it yields to the farm's bought forecasts."""

    def __post_init__(self) -> None:
        unknown = [name for name in self.inputs if name not in INPUTS]
        if unknown:
            raise NewerFormatError(
                f"A model needs {unknown[0]}, which this release does not know. Upgrade wind-assets."
            )

    @classmethod
    def learn(
        cls,
        pool: PreparedFarms,
        regime_map: RegimeMap | None,
        settings: ModelSettings,
        seed: int,
        winds: Mapping[str, SiteWind] | None = None,
    ) -> tuple[Self, pd.DataFrame]:
        """The source model, and its held-out scores by model, task and regime. Absent `winds` are fitted here."""
        shares = shares_of(pool, pool)
        # A farm that has hardly ever run has no shares to speak of.
        shares = {
            farm_id: farm if len(farm.power_hours) >= 24 else pool[farm_id].metered for farm_id, farm in shares.items()
        }
        prior = FleetPrior.fit(list(shares.values()))
        cases = training_cases(prior, shares, regime_map, settings, seed, winds)
        challengers = [name for name in settings.challengers if name not in settings.members]
        model = cls(
            regime_map=regime_map,
            prior=prior,
            pool=tuple(pool),
            site=Site.unknown(prior),
            ensemble=Ensemble.learn(cases, settings, seed),
            persistence=Persistence.learn(cases[~cases["held_out"]], settings, seed),
            last_hour=max(int(farm.metered.power_hours[-1]) for farm in pool.values()),
            max_local_cases=settings.max_local_cases,
            challengers={name: Ensemble.learn(cases, settings, seed, [name]) for name in challengers},
            fastest_ms=_fastest_ms(cases),
            long_range=LongRange.learn(cases, simulated_fading(seed) if settings.simulated_farms else Fading()),
        )
        held_out = [affordable(rows, model._members) for _, _, rows in by_task(cases[cases["held_out"]])]
        return model, pd.DataFrame(pd.concat(parallel_map(model._scores, held_out)))

    def adapt(
        self, prepared: PreparedFarm, fleet: PreparedFarms, wind: SiteWind | None = None, earlier: Self | None = None
    ) -> Self:
        """One farm's model, made from the source model. Of `fleet` it sees the pool's power and all the weather.

        While the history has only grown a little since an `earlier` adaptation of this model, the site alone is fitted
        again. So a night's cost follows the new data.
        """
        farm = metered = prepared.metered
        histories = histories_of(fleet)
        last_hour = int(farm.power_hours.max(initial=self.last_hour))
        others = {farm_id: histories[farm_id] for farm_id in self.pool if farm_id in fleet}
        estimate = prepared.estimate if self.prior.rules.uses_availability and len(farm.power_hours) else None
        if estimate:
            farm = prepared.shares
            others = shares_of(fleet, others)
        if not len(farm.power_hours):
            is_telling = farm.design.log_gains() or (self.prior.weighing and farm.providers)
            return self._at(Site.fit(self.prior, farm, {})) if is_telling else self
        wind = wind or SiteWind.fit(metered, earlier.site.wind if earlier else None)
        farm = wind.applied_to(self.prior.rules.usable(farm))
        site = Site.fit(self.prior, farm, others, wind)
        if earlier and earlier.seen_by_handovers and earlier.seen_by_handovers.is_nearly_all_of(metered):
            return replace(earlier, site=site, last_hour=last_hour)
        cases = local_cases(self.prior, site, farm, others, self.ensemble.tasks, self.max_local_cases)
        context = FarmContext.of(site, farm, others)
        cases = with_regimes(cases, self.regime_map, context.farm, site.rules)
        own_trees, own_power = OwnTrees.fit(context, histories, cases)
        handovers = self._handovers(self._with_advice(cases, own_power, farm, estimate), farm.farm_id)
        long_range = self._at(site).long_range
        return replace(
            self,
            site=site,
            ensemble=self.ensemble.adapt(cases),
            challengers={name: challenger.adapt(cases) for name, challenger in self.challengers.items()},
            last_hour=last_hour,
            capacity_mw=farm.capacity_mw,
            own_trees=own_trees if any(OWN_POWER in one.weights for one in handovers.values()) else None,
            handovers=handovers,
            vendor_weights=self._vendor_weights(prepared, cases) if metered.vendors else {},
            seen_by_handovers=Seen.of(metered),
            cut_out=CutOut.fit(context.farm),
            first_hour=min(
                [farm.first_hour, *(int(runs.known_hour.min(initial=last_hour)) for runs in farm.providers)]
            ),
            fastest_ms=max(self.fastest_ms, _fastest_ms(cases, default_ms=0)),
            long_range=long_range and long_range.adapt(cases),
        )

    def _at(self, site: Site) -> Self:
        """The source model at a site, whose power curve changes what the pool's winds would make."""
        usual = self.prior.curves_for(FarmDesign())[1]
        return replace(
            self, site=site, long_range=self.long_range and self.long_range.under(site.forecast_curve, usual)
        )

    def _handovers(self, cases: Cases, farm_id: str) -> dict[str, Handover]:
        """Advice is weighed against the ensemble as it will serve, which is adapted, on hours that it has not seen."""
        advised = cases[cases[list(ADVICE)].notna().any(axis=1) & ~cases["misleading"]]
        advised = affordable(advised, self.ensemble.members.values())
        if advised.empty:
            return {}
        trials = unseen_trials(self.ensemble, advised, is_of_pool=farm_id in self.pool)
        fits = {task: Handover.fit(rows, quantiles) for task, rows, quantiles in trials}
        return {task: handover for task, handover in fits.items() if handover}

    def _vendor_weights(self, prepared: PreparedFarm, cases: Cases) -> dict[str, float]:
        cases = affordable(cases_to_weigh(prepared.metered, cases), self.ensemble.members.values())
        is_of_pool = prepared.metered.farm_id in self.pool
        return vendor_weights(
            prepared, unseen_trials(self.ensemble, cases, is_of_pool=is_of_pool) if len(cases) else ()
        )

    def cases(self, prepared: PreparedFarm, fleet: PreparedFarms, issue_hours: Ints, horizons_h: Ints) -> Cases:
        """One case for each pair of issue hour and horizon, from what was known at that issue hour."""
        cases = self._hourly_cases(prepared, fleet, issue_hours, horizons_h)
        if not (self.within_hour and prepared.metered.fine and len(cases)):
            return cases
        neighbours = {farm_id: fleet[farm_id].metered for farm_id in self.site.affinity if farm_id in fleet}
        latest = hour_inputs(prepared.metered, neighbours, cases)
        return with_columns(cases, pd.DataFrame(dict(latest), cases.index).add_prefix(FINE))

    def _hourly_cases(self, prepared: PreparedFarm, fleet: PreparedFarms, issue_hours: Ints, horizons_h: Ints) -> Cases:
        farm = prepared.metered
        histories = histories_of(fleet)
        if not self.site.rules.uses_availability:
            return with_capacities(self._describe(farm, histories, issue_hours, horizons_h), farm, None, whole=1)
        learned = as_learned(prepared, self.capacity_mw, int(issue_hours.min()) if len(issue_hours) else 0)
        cases = self._describe(learned.shares, shares_of(fleet, self.site.affinity), issue_hours, horizons_h)
        own_power = self.own_trees(contexts_of(cases)[0], histories, cases) if self.own_trees else np.nan
        cases = self._with_advice(cases, own_power, learned.metered, learned.estimate)
        return with_capacities(cases, farm, learned.estimate, whole=learned.metered.capacity_mw / farm.capacity_mw)

    def _describe(self, farm: History, fleet: Mapping[str, History], issue_hours: Ints, horizons_h: Ints) -> Cases:
        if farm.first_hour < self.first_hour <= issue_hours.min(initial=FAR_AHEAD):
            farm = farm.between(self.first_hour)
        farm = self.site.wind.applied_to(self.site.rules.usable(farm))
        context = FarmContext.of(self.site, farm, fleet)
        tasks = task_of(context.farm, issue_hours, horizons_h, self.ensemble.tasks)
        if self.long_range is None:
            tasks = np.where(horizons_h > self.horizon_h, task_of(farm, issue_hours, horizons_h, ()), tasks)
        cases = describe(context, issue_hours, horizons_h, tasks)
        unlearned = [name for name in INPUTS if name not in self.inputs]
        return with_regimes(
            cases.drop(columns=unlearned) if unlearned else cases, self.regime_map, context.farm, self.site.rules
        )

    def _with_advice(self, cases: Cases, own_power: Floats | float, farm: History, estimate: Estimate | None) -> Cases:
        reference = reference_share(cases, farm, estimate) if self.uses_reference and estimate else np.nan
        if "x_latest_shift" in cases:  # the trees learned from the whole history, and so lag behind its latest weeks
            own_power = (own_power + cases["x_latest_shift"].to_numpy()).clip(0, 1)
        return cases.assign(**{OWN_POWER: own_power, REFERENCE_POWER: reference})

    def simulated_shares(self, cases: Cases, name: str = ENSEMBLE) -> Floats:
        """How much of each case's forecast, by the model of this name, was learned from the simulated fleet."""
        of_ensemble = self.ensemble if name in (ENSEMBLE, *self.ensemble.member_names) else None
        ensemble = self.challengers.get(name, of_ensemble)
        shares = ensemble.simulated_shares if ensemble else {}
        return np.array([shares.get(task.name, 0.0) for task in TASKS])[cases["task"].cat.codes]

    @property
    def contenders(self) -> dict[str, Ensemble]:
        return {ENSEMBLE: self.ensemble} | self.challengers

    @property
    def _members(self) -> list[Forecaster]:
        return [member for one in self.contenders.values() for member in one.members.values()]

    @property
    def training_s(self) -> dict[str, float]:
        """By model, of the training done in this process."""
        seconds = {name: cost for one in self.contenders.values() for name, cost in one.seconds.items()}
        return seconds | {ENSEMBLE: sum(self.ensemble.seconds.values())}

    def predict(self, cases: Cases) -> Floats:
        """Quantiles of power, as a share of the nameplate."""
        return self._at_all_ranges(cases, lambda near: {ENSEMBLE: self._served(near)[ENSEMBLE]})[ENSEMBLE]

    def predict_with_voices(self, cases: Cases) -> tuple[Floats, dict[str, Voice]]:
        """As `predict`, with what each member and each adviser said."""
        is_far = self.is_far(cases)
        near = cases[~is_far] if is_far.any() else cases
        borders = Borders.of(near, self.site.rules, self.ensemble.tasks)
        shares = self._served(borders.cases)
        weights = self.contenders[self.serves].weights(borders.cases)
        medians = {name: shares[name][:, MEDIAN] for name in weights}
        if self.serves == ENSEMBLE:
            advisers = adviser_weights(self.handovers, borders.cases)
            weights = {name: weight * (1 - sum(advisers.values())) for name, weight in weights.items()} | advisers
            medians |= {name: borders.cases[name].to_numpy() for name in advisers}
        said = {name: np.zeros((len(cases), 2)) for name in weights}
        for name, weight in weights.items():
            said[name][~is_far] = borders.merged(np.column_stack([medians[name], weight]))
        capacity = available_capacity(cases)
        voices = {name: Voice(capacity * one[:, 0], one[:, 1]) for name, one in said.items()}
        power = self._at_all_ranges(cases, lambda _: {ENSEMBLE: shares[ENSEMBLE]}, borders)[ENSEMBLE]
        return power, voices | ({LONG_RANGE: Voice(power[:, MEDIAN], 1.0 * is_far)} if is_far.any() else {})

    def _served(self, cases: Cases) -> dict[str, Floats]:
        shares = self.contenders[self.serves].predict_with_members(cases)
        return shares | {ENSEMBLE: self._handed_over(cases, shares[ENSEMBLE])} if self.serves == ENSEMBLE else shares

    def is_far(self, cases: Cases) -> Flags:
        return np.asarray(cases["horizon_h"].to_numpy() > self.horizon_h)

    def _at_all_ranges(
        self, cases: Cases, forecast: Callable[[Cases], dict[str, Floats]], borders: Borders | None = None
    ) -> dict[str, Floats]:
        """Power by each of the forecasters that answer the near cases. The far ones are the same for all."""
        is_far = self.is_far(cases)
        borders = borders or Borders.of(cases[~is_far] if is_far.any() else cases, self.site.rules, self.ensemble.tasks)
        far = self._far_shares(cases[is_far]) if is_far.any() else 0
        speed_ms = self.expected_speed_ms(cases)
        latest = {name.removeprefix(FINE): cases[name].to_numpy() for name in cases.columns if name.startswith(FINE)}
        power = {}
        for name, near in forecast(borders.cases).items():
            shares = np.empty((len(cases), len(QUANTILES)))
            shares[~is_far], shares[is_far] = borders.merged(near), far
            power[name] = self._finished(shares, speed_ms, cases)
            if self.within_hour and latest:
                power[name] = corrected_hours(self.within_hour.hours, latest, power[name])
        return power

    def _far_shares(self, cases: Cases) -> Floats:
        if self.long_range:
            return self.long_range.predict(cases)
        return self.ensemble.predict(cases.assign(horizon_h=self.horizon_h))

    def expected_speed_ms(self, cases: Cases) -> Floats:
        """The forecast wind, which at long range is faded as power is."""
        speed_ms = cases["speed_ms"].to_numpy(float)
        is_far = self.is_far(cases)
        if self.long_range and is_far.any():
            return np.where(is_far, self.long_range.expected_speed_ms(cases), speed_ms)
        return speed_ms

    def _finished(self, shares: Floats, speed_ms: Floats, cases: Cases) -> Floats:
        """From what was learned to power within physical bounds."""
        unlearned = (fill(speed_ms - self.fastest_ms, 0) / _CURVE_TAKES_OVER_MS).clip(0, 1)
        if unlearned.any():
            shares = (shares + (unlearned * (cases["anchor"].to_numpy() - shares[:, MEDIAN]))[:, None]).clip(0, 1)
        power = of_nameplate(np.minimum(shares, self.cut_out_for(cases).running(speed_ms)), cases)
        is_resting = (power < self.site.rules.resting_share * matrix_of(cases, [AVAILABLE[MEDIAN]])) & (QUANTILES < 0.5)
        return np.where(is_resting, 0, power)

    def cut_out_for(self, cases: Cases) -> CutOut:
        """Of the one farm that these cases are of."""
        return CutOut.stated(contexts_of(cases)[0].farm.design) or self.cut_out

    def predict_all(self, cases: Cases) -> dict[str, Floats]:
        """Persistence is the yardstick, and so knows of neither a plan nor an estimate."""
        persistence = self.persistence.predict(cases.assign(last_power=cases["metered_power"]))
        return {PERSISTENCE: persistence} | self._at_all_ranges(cases, self._shares)

    def _shares(self, cases: Cases) -> dict[str, Floats]:
        challengers = {name: challenger.predict(cases) for name, challenger in self.challengers.items()}
        shares = challengers | self.ensemble.predict_with_members(cases)
        return shares | {ENSEMBLE: self._handed_over(cases, shares[ENSEMBLE])}

    def _handed_over(self, cases: Cases, shares: Floats) -> Floats:
        for task, positions, rows in by_task(cases):
            if task in self.handovers:
                shares[positions] = self.handovers[task](rows, shares[positions])
        return shares

    def _scores(self, cases: Cases) -> pd.DataFrame:
        actual = cases["actual"].to_numpy()
        forecasts = {PERSISTENCE: self.persistence.predict(cases)} | self._shares(cases)
        errors = pd.concat(
            cases[["task", "regime"]].assign(
                model=name,
                error=100 * np.abs(quantiles[:, MEDIAN] - actual),
                pinball=100 * pinball(actual, quantiles).mean(axis=1),
            )
            for name, quantiles in forecasts.items()
        )
        groups = errors.groupby(["model", "task", "regime"], as_index=False, observed=True)
        return groups.agg(n=("error", "size"), mae_pct=("error", "mean"), pinball_pct=("pinball", "mean"))


def _fastest_ms(cases: Cases, default_ms: float = Model.fastest_ms) -> float:
    """A pool with no weather forecasts leaves them to the simulated fleet, which has met every wind."""
    fastest_ms = cases["x_forecast_speed_ms"].dropna().nlargest(_LEAST_WINDY_CASES)
    return float(fastest_ms.min()) if len(fastest_ms) else default_ms
