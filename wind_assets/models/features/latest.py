"""What the errors of a farm's power curve in its latest weeks say of the next ones.

This is worked out at every issue, so a forecast follows the season, and a new farm's own ways, with no training.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from wind_assets.core.arrays import Floats, Ints, fill
from wind_assets.models.features.cases import FarmContext

_HALF_LIFE_DAYS = 14
_DRIFT_SHARE = 0.8
"""How far a curve's weights may have moved, as a share of how far they differ between sites."""
_HOURS_PER_INDEPENDENT_ERROR = 6
_TYPICAL_ERROR = 0.04
_USUAL_SCATTER = 0.2
_UNKNOWN_SCATTER = 0.27
"""Of a site that has shown nothing yet, whose curve is itself in doubt."""
_DAYS_WORTH_THE_UNKNOWN = 4
_SCATTER_EXPONENT = 0.75
"""Under 1, as part of a few weeks' scatter is the luck of their weather."""


@dataclass(frozen=True)
class LatestWeeks:
    """For each of some cases, what the whole days up to its latest reading have shown."""

    steps: Floats
    """Cases by the weights of the site's forecast curve: how far those days would move each."""
    width: Floats
    """How much wider than at a usual site the curve's errors have been."""

    @classmethod
    def of(cls, context: FarmContext, reading_hours: Ints) -> Self:
        n_days = context.site.rules.latest_days
        last_days, positions = np.unique(reading_hours // 24, return_inverse=True)
        days, places = np.unique(last_days[:, None] - np.arange(n_days), return_inverse=True)
        fading = np.tile(0.5 ** (np.arange(n_days) / _HALF_LIFE_DAYS), len(last_days))
        window = csr_array(
            (fading, places.ravel(), n_days * np.arange(len(last_days) + 1)), (len(last_days), len(days))
        )

        hours = (24 * days[:, None] + np.arange(-23, 1)).ravel()
        wind = context.curve_inputs(hours - 1, hours)
        curve = context.site.forecast_curve
        expected = curve.at_speed(curve.effective_speed_ms(wind))
        errors = context.farm.at("power", hours) - expected
        if "marked_curtailed" in context.farm.readings:
            errors[context.farm.at("marked_curtailed", hours) > 0] = np.nan
        known = np.isfinite(errors)
        terms = np.nan_to_num(np.column_stack([curve.sensitivities(wind), errors])) * known[:, None]
        # One reweighted step towards the least absolute error, in which an outage counts little.
        terms /= np.sqrt(np.maximum(np.abs(terms[:, -1:]), _TYPICAL_ERROR))
        by_day = terms.reshape(len(days), 24, terms.shape[1])
        products = (by_day.mT @ by_day).reshape(len(days), terms.shape[1] ** 2)
        sums = (window @ products).reshape(len(last_days), terms.shape[1], terms.shape[1])
        penalty = _HOURS_PER_INDEPENDENT_ERROR * _TYPICAL_ERROR / (_DRIFT_SHARE * curve.prior_sd(wind)) ** 2
        steps = np.linalg.solve(sums[:, :-1, :-1] + np.diag(penalty), sums[:, :-1, -1:])[..., 0]

        scales = np.where(known, 0.15 + np.sqrt(expected * (1 - expected)), 0)
        sizes, scale = (window @ values.reshape(-1, 24).sum(axis=1) for values in (np.abs(fill(errors, 0)), scales))
        left = sizes - np.vecdot(steps, sums[:, :-1, -1])
        doubt = 12 * _DAYS_WORTH_THE_UNKNOWN
        scatter = (left.clip(0) + doubt * _UNKNOWN_SCATTER) / (scale + doubt)
        return cls(steps[positions], (scatter[positions] / _USUAL_SCATTER) ** _SCATTER_EXPONENT)
