"""A champion's Gaussian-process experts, for whoever wants to look inside them."""

from datetime import datetime

import numpy as np
import pandas as pd
import torch

from wind_assets.core.hours import hour_of
from wind_assets.errors import InputError
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.prepared import prepare_farms
from wind_assets.lake.store import Lake
from wind_assets.models.gp.experts import RegimeGP, TaskExperts
from wind_assets.models.gp.modules import RegimeExpert
from wind_assets.models.model import Model
from wind_assets.service.champions import serving_versions


def load_expert(lake: Lake, farm_id: str, regime: int, task: str = "full_days") -> RegimeExpert:
    model = _champion(lake, farm_id)
    n_regimes = len(model.regime_map.centroids) if model.regime_map else 0
    if not -1 <= regime < n_regimes:
        raise InputError(
            f"{farm_id}'s champion has {n_regimes} regimes, from 0 up, and -1 for none. It has no {regime}."
        )
    return RegimeExpert.of(_experts(model, task), regime)


def expert_inputs(lake: Lake, farm_id: str, issue_time: datetime, task: str = "full_days") -> torch.Tensor:
    """A row for each horizon of that forecast that falls to the task, from the lake's tables."""
    model = _champion(lake, farm_id)
    issue_hour = hour_of(pd.to_datetime(issue_time, utc=True))
    fleet = prepare_farms(Fleet(*map(lake.read_or_empty, Fleet.TABLES)).histories, issue_hour)
    horizons_h = np.arange(1, model.horizon_h + 1)
    cases = model.cases(fleet[farm_id], fleet, np.full_like(horizons_h, issue_hour), horizons_h)
    return torch.tensor(_experts(model, task).standardise(cases[cases["task"] == task]))


def _champion(lake: Lake, farm_id: str) -> Model:
    versions = serving_versions(lake.read("champions"))
    if farm_id not in versions:
        raise InputError(f"{farm_id!r} has no champion. These have: {', '.join(versions)}.")
    return Model.load(lake.weights, versions[farm_id])


def _experts(model: Model, task: str) -> TaskExperts:
    ensemble = model.ensemble if model.ensemble.members else model.ensemble.simulated
    member = ensemble.members.get("regime_gp") if ensemble else None
    by_task = member.models if isinstance(member, RegimeGP) else {}
    experts = {name: one for name, one in by_task.items() if isinstance(one, TaskExperts) and one.usual_std}
    if task not in experts:
        raise InputError(
            f"The champion has no experts with a variance for {task!r}. It has: {', '.join(experts) or 'none'}."
        )
    return experts[task]
