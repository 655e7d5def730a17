"""Issuing hours that were missed, each from the data and the models that were known then."""

import logging
from collections.abc import Iterator, Sequence
from itertools import groupby

import pandas as pd

from wind_assets.core.hours import time_of
from wind_assets.errors import LakeError
from wind_assets.fleet.fleet import Fleet
from wind_assets.models.model import Model
from wind_assets.service.champions import serving_versions
from wind_assets.service.issuing import NO_MODEL, Issue, issue
from wind_assets.settings import Settings
from wind_assets.storable import Store

log = logging.getLogger(__name__)

_HOURS_AT_ONCE = 24


def reissue(
    fleet: Fleet,
    hours: Sequence[int],
    settings: Settings,
    champions: pd.DataFrame,
    source_version: str,
    weights: Store,
    recalibrations: pd.DataFrame,
) -> Iterator[Issue]:
    """These ascending hours, a few at a time. One that had neither a model nor any power is left out.

    Where the champion of the time is no longer stored, the source model stands in if it had learned nothing later, and
    else climatology.
    """
    source = Model.load_if_whole(weights, source_version)
    decided_at = champions["decided_at"].dt.floor("h")

    def knowledge(hour: int) -> tuple[int, int, bool, int]:
        time = time_of(hour)
        n_nights = (recalibrations["recalibrated_at"] <= time).sum()
        is_source_known = source is not None and source.last_hour <= hour
        return (decided_at <= time).sum(), n_nights, is_source_known, (hour - hours[0]) // _HOURS_AT_ONCE

    for (_, _, is_source_known, _), group in groupby(hours, knowledge):
        span = list(group)
        serving = serving_versions(champions[decided_at <= time_of(span[0])])
        stand_in = source_version if is_source_known else NO_MODEL
        known = fleet.under(settings.model_copy(update={"now": time_of(span[-1]).to_pydatetime()}))
        for alike, prepared in known.for_serving_at(span):
            try:
                yield issue(prepared, serving, stand_in, weights, recalibrations, alike, settings.horizon_h)
            except LakeError as error:
                log.warning("%s", error)
