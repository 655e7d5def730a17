"""The one rule for whether a fit is out of date.

A fit stands while its recipe is unchanged, little data has been added and its files are whole. The source model, each
farm's model and its parts, and the costly assets differ only in what their recipe covers and in how much is little.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from wind_assets.core.arrays import Ints
from wind_assets.fleet.history import History
from wind_assets.storable import Storable, Store, are_whole

_MOST_NEW_SHARE = 0.02


class Provenance(NamedTuple):
    """What a fit was made from, or would be made from today."""

    recipe: Hashable
    """Stands for all that must not change, such as the code, the settings, an upstream model or past data."""
    n_hours: int = 0
    """How far its data goes."""


def reason_to_refit(
    earlier: Provenance | None,
    today: Provenance,
    *,
    allowed_new_h: float = 0,
    models: tuple[Store, Iterable[str]] | None = None,
) -> str | None:
    """Why an `earlier` fit must be made again, or None if it stands. `models` are its store and its versions there."""
    if earlier is None:
        return "there is no earlier fit"
    if earlier.recipe != today.recipe:
        return "what it was made from has changed"
    if today.n_hours - earlier.n_hours > allowed_new_h:
        return f"there are {(today.n_hours - earlier.n_hours) / 24:.0f} new days"
    if models and not are_whole(*models):
        return "its model cannot be read"
    return None


@dataclass(frozen=True)
class Seen(Storable):
    """The part of a farm's history that a fit has learned from. It is stored with the fit."""

    end_hour: int
    data_hash: str
    reading: str = "power"
    """What the fit learns to forecast."""

    @classmethod
    def of(cls, farm: History, reading: str = "power") -> Self:
        """It ends with the last such reading, as weather that arrives later teaches nothing."""
        end_hour = int(_hours_with(reading, farm).max(initial=-1)) + 1
        return cls(end_hour, farm.between(end_hour=end_hour).digest(), reading)

    def is_nearly_all_of(self, farm: History) -> bool:
        """Whether the fit still stands: the farm's past is as it was, and has grown by 2% at most."""
        hours = _hours_with(self.reading, farm)
        earlier = Provenance(self.data_hash, int((hours < self.end_hour).sum()))
        today = Provenance(farm.between(end_hour=self.end_hour).digest(), len(hours))
        return not reason_to_refit(earlier, today, allowed_new_h=_MOST_NEW_SHARE * len(hours))


def _hours_with(reading: str, farm: History) -> Ints:
    return farm.hours[np.isfinite(farm.readings[reading])]
