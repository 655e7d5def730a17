"""The hours of a farm that its curves are fitted on."""

import numpy as np

from wind_assets.core.arrays import Floats, Ints
from wind_assets.data.history import History
from wind_assets.data.quality import misleading_hours

REMEMBERED_HOURS = 2 * 8760
_MAX_FITTED_HOURS = 3_607
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def fitting_hours(farm: History) -> Ints:
    """Of a long history, an even sample is as good as all of it for so few weights.

    An hour's rank depends on that hour alone, so new days change little of the sample, and so of the site.
    """
    hours = farm.power_hours[-REMEMBERED_HOURS:]
    ranks = hours * _GOLDEN_RATIO % 1
    return np.sort(hours[np.argsort(ranks)[:_MAX_FITTED_HOURS]])


def sound_power(farm: History, hours: Ints) -> Floats:
    """Power at some hours, missing where it would teach a wrong curve."""
    recent = farm.between(hours.min(initial=farm.first_hour + len(farm.hours)))
    return recent.without_power(misleading_hours(recent)).at("power", hours)
