"""From hourly means to quarter hours that run smoothly, keep each hour's energy, and stay in order."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from wind_assets.core.arrays import Floats

QUARTERS = 4
_MOST_ROUNDS = 500


def quarter_hours(hourly_mw: Floats, highest_mw: Floats) -> Floats:
    """Hours by columns that never fall from one to the next, as quantiles do. None passes its hour's `highest_mw`.

    What is interpolated is the energy so far in each layer between two columns, which only ever grows.
    """
    layers_mw = np.diff(hourly_mw, prepend=0, append=highest_mw[:, None]).clip(0)
    n_hours = len(layers_mw)
    so_far_mwh = np.vstack([np.zeros(layers_mw.shape[1]), layers_mw.cumsum(axis=0)])
    fine_mwh = PchipInterpolator(np.arange(n_hours + 1), so_far_mwh)(np.arange(QUARTERS * n_hours + 1) / QUARTERS)
    fine_mw = (QUARTERS * np.diff(fine_mwh, axis=0)).clip(0).reshape(n_hours, QUARTERS, -1) + 1e-9
    # By turns, the layers are scaled to fill each quarter up to the ceiling, and to keep their hour's energy.
    for _ in range(_MOST_ROUNDS):
        fine_mw *= (highest_mw[:, None, None] + 1e-12) / (fine_mw.sum(axis=2, keepdims=True) + 1e-12)
        fine_mw *= layers_mw[:, None] / (fine_mw.mean(axis=1, keepdims=True) + 1e-300)
        if np.abs(fine_mw.sum(axis=2) - highest_mw[:, None]).max() < 1e-7:
            break
    columns_mw = np.minimum(fine_mw.cumsum(axis=2)[..., :-1], highest_mw[:, None, None])
    return np.asarray(columns_mw.reshape(QUARTERS * n_hours, -1))
