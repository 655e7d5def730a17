"""Adapting and describing straight from histories, for trials that change those histories by hand."""

from collections.abc import Mapping
from typing import Any

from wind_assets.core.arrays import Ints
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import prepare_farm, prepare_farms
from wind_assets.models.features.cases import Cases
from wind_assets.models.model import Model


def adapt_to(source: Model, farm: History, fleet: Mapping[str, History], *more: Any) -> Model:
    return source.adapt(prepare_farm(farm, fleet), prepare_farms(fleet), *more)


def cases_of(model: Model, farm: History, fleet: Mapping[str, History], issue_hours: Ints, horizons_h: Ints) -> Cases:
    first_hour = int(issue_hours.min())
    return model.cases(prepare_farm(farm, fleet, first_hour), prepare_farms(fleet, first_hour), issue_hours, horizons_h)
