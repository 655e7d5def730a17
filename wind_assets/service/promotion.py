"""Whether a farm's new model replaces its champion."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from wind_assets.core.hours import time_of
from wind_assets.core.parallel import Outcome, map_apart
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import PreparedFarms, histories_of, prepare_farms
from wind_assets.fleet.quarantine import credible_hour
from wind_assets.models.ensemble.blend import ENSEMBLE
from wind_assets.models.model import Model
from wind_assets.models.quantiles import pinball
from wind_assets.models.source import learn_source
from wind_assets.service.champions import Decision, serving_versions
from wind_assets.settings import Settings
from wind_assets.settings.sections import OperationSettings
from wind_assets.storable import Store

_HORIZONS_H = np.array([1, 2, 3, 6, 12, 24, 48])
_TOLERATED_SHARE = 0.1
_MIN_POOL_HOURS = 14 * 24


@dataclass(frozen=True)
class _Offer:
    farm: History
    version: str
    source_version: str
    champion: Model | None
    first_held_out_hour: int


def judge(
    offers: pd.DataFrame,
    champions: pd.DataFrame,
    fleet: PreparedFarms,
    settings: Settings,
    weights: Store,
) -> Outcome[list[Decision]]:
    """A decision on each row of `target_models` that has had none, by the rule that `operation.promotion` names."""
    decided = set(zip(champions["farm_id"], champions["model_version"], strict=True))
    serving = serving_versions(champions)
    held_out_h = 24 * settings.operation.held_out_days
    last_credible_hour = credible_hour(histories_of(fleet).values(), settings)
    undecided = {}
    for row in offers[offers["farm_id"].isin(fleet)].to_dict("records"):
        champion = Model.load_if_whole(weights, serving.get(row["farm_id"]))
        if champion and champion.last_hour > last_credible_hour:
            champion = None  # it learned from a mistyped date, and no later day could ever judge it
        if champion and (row["farm_id"], row["model_version"]) in decided:
            continue
        farm = fleet[row["farm_id"]].metered
        first_hour = int(farm.power_hours.max(initial=0)) + 1 - held_out_h
        undecided[farm.farm_id] = _Offer(
            farm=farm,
            version=row["model_version"],
            source_version=row["source_version"],
            champion=champion,
            first_held_out_hour=first_hour,
        )

    screened = map_apart(lambda name: _without_scores(undecided[name], fleet, settings.operation, weights), undecided)
    verdicts = screened.value
    decisions = [_decision(undecided[farm_id], *verdict) for farm_id, verdict in verdicts.items() if verdict]
    scored = {farm_id: undecided[farm_id] for farm_id, verdict in verdicts.items() if not verdict}

    # Challengers differ in how much they flatter themselves on what they have seen, so only twins can rank them.
    contests = {
        farm_id: offer
        for farm_id, offer in scored.items()
        if settings.operation.promotion == "contest" or Model.load(weights, offer.version).challengers
    }
    sources = _sources_before_held_out(list(contests.values()), fleet, settings, weights)

    def decide(farm_id: str) -> list[Decision]:
        offer = scored[farm_id]
        if farm_id in contests:
            return _contest(offer, sources[offer.source_version], fleet, weights)
        return [_guarded(offer, fleet, weights)]

    judged = map_apart(decide, scored)
    return Outcome([*decisions, *chain(*judged.value.values())], screened.faults | judged.faults)


def held_out_loss_pct(model: Model, farm: History, fleet: PreparedFarms, first_hour: int) -> float:
    """The pinball loss of forecasts for the farm's hours from `first_hour` on, over short and long horizons."""
    valid_hours, horizons_h = (grid.ravel() for grid in np.meshgrid(farm.between(first_hour).power_hours, _HORIZONS_H))
    quantiles = model.predict(model.cases(fleet[farm.farm_id], fleet, valid_hours - horizons_h, horizons_h))
    return float(100 * pinball(farm.at("power", valid_hours), quantiles).mean())


def _decision(offer: _Offer, promoted: bool, reason: str) -> Decision:
    offered = {"farm_id": offer.farm.farm_id, "model": ENSEMBLE, "model_version": offer.version}
    return offered | {"promoted": promoted, "reason": reason}


def _without_scores(
    offer: _Offer, fleet: PreparedFarms, operation: OperationSettings, weights: Store
) -> tuple[bool, str] | None:
    held_out_h = 24 * operation.held_out_days
    if not _is_valid(Model.load_if_whole(weights, offer.version), offer.farm, fleet):
        return False, "It does not load, or its forecasts are not ordered numbers within capacity."
    if offer.champion is None:
        return True, "The farm had no champion, or none that is sound."
    if not len(offer.farm.power_hours):
        return True, "The farm has no power yet to judge by, so the newest model serves."
    if operation.promotion == "always":
        return True, "Every valid model serves, as `operation.promotion` says."
    n_hours = len(offer.farm.between(offer.first_held_out_hour).power_hours)
    if n_hours < held_out_h / 2:
        return False, f"No score: only {n_hours} of the latest {held_out_h} hours have power."
    if offer.champion.last_hour >= offer.first_held_out_hour:
        until = time_of(offer.champion.last_hour)
        return (
            False,
            f"No score yet: the champion learned until {until:%Y-%m-%d %H:%M}, inside the latest {held_out_h} hours.",
        )
    return None


def _is_valid(model: Model | None, farm: History, fleet: PreparedFarms) -> bool:
    if model is None:
        return False
    issue_hours = np.full_like(_HORIZONS_H, farm.power_hours.max(initial=model.last_hour))
    try:
        quantiles = model.predict(model.cases(fleet[farm.farm_id], fleet, issue_hours, _HORIZONS_H))
    except FloatingPointError:
        return False
    return bool((np.diff(quantiles, prepend=0, append=1) >= 0).all())


def _guarded(offer: _Offer, fleet: PreparedFarms, weights: Store) -> Decision:
    """A few days cannot rank two sound models. But one that is far behind on days that it has seen is not sound."""
    assert offer.champion
    models = Model.load(weights, offer.version), offer.champion
    new, old = (held_out_loss_pct(model, offer.farm, fleet, offer.first_held_out_hour) for model in models)
    return _scored(offer, new, old, _TOLERATED_SHARE)


def _sources_before_held_out(
    offers: list[_Offer], fleet: PreparedFarms, settings: Settings, weights: Store
) -> dict[str, Model | None]:
    """Each source model, learned again without the held-out days if it has seen them. Neighbours would leak them."""
    sources: dict[str, Model | None] = {}
    for version in {offer.source_version for offer in offers}:
        source = Model.load(weights, version)
        sources[version] = source
        end_hour = min(offer.first_held_out_hour for offer in offers if offer.source_version == version)
        if source.last_hour >= end_hour:
            past = (fleet[farm_id].metered.between(end_hour=end_hour) for farm_id in source.pool if farm_id in fleet)
            pool = prepare_farms({farm.farm_id: farm for farm in past if len(farm.power_hours) >= _MIN_POOL_HOURS})
            can_learn = pool or settings.models.simulated_farms
            sources[version] = learn_source(pool, source.regime_map, settings)[0] if can_learn else None
    return sources


def _contest(offer: _Offer, source: Model | None, fleet: PreparedFarms, weights: Store) -> list[Decision]:
    """The ensemble meets the champion, and then the best challenger, if there is one, meets whichever won.

    An offered model has learned from the latest days, so what is scored is its twin, fitted the same way without them.
    """
    farm = offer.farm
    first_hour = offer.first_held_out_hour
    if source is None or offer.champion is None:
        return [_decision(offer, False, "No score: the sources have too little history before the held-out days.")]
    past = {name: replace(one, metered=one.metered.between(end_hour=first_hour)) for name, one in fleet.items()}
    twin = source.adapt(past[farm.farm_id], past)
    offered = Model.load(weights, offer.version)
    losses = {name: held_out_loss_pct(replace(twin, serves=name), farm, fleet, first_hour) for name in twin.contenders}
    to_beat = held_out_loss_pct(offer.champion, farm, fleet, first_hour)
    decisions = [_scored(offer, losses[ENSEMBLE], to_beat)]
    entrants = {name: replace(offered, serves=name) for name in offered.challengers if name in losses}
    sound = [name for name, entrant in entrants.items() if _is_valid(entrant, farm, fleet)]
    if sound:
        best = min(sound, key=losses.__getitem__)
        entry = {"model": best, "model_version": entrants[best].save(weights)}
        decisions.append(_scored(offer, losses[best], min(to_beat, losses[ENSEMBLE])) | entry)
    return decisions


def _scored(offer: _Offer, new: float, old: float, tolerated_share: float = 0) -> Decision:
    promoted = new <= (1 + tolerated_share) * old
    verdict = "No worse" if new <= old else "Little worse" if promoted else "Worse" if new > old else "No score"
    since = f"{time_of(offer.first_held_out_hour):%Y-%m-%d %H:%M}"
    reason = f"{verdict}: pinball loss {new:.3f}% against the champion's {old:.3f}% since {since}."
    return _decision(offer, promoted, reason) | {"pinball_pct": new, "champion_pinball_pct": old}
