"""Checking a file's power against the farm's capacity, which is how a wrong unit shows."""

import numpy as np

from wind_assets.core.arrays import Floats
from wind_assets.data.reading.samples import Samples
from wind_assets.errors import InputError

_WINDY_MS = 9
_TELLING_WINDY_H = 12
_TELLING_H = 14 * 24


def check_power(file: Samples, power_mw: Floats, step_s: Floats, capacity_mw: float | None) -> None:
    known = ~np.isnan(power_mw)
    running = known & (power_mw != 0)
    if not capacity_mw or not running.any():
        return
    peak_mw = np.nanmax(power_mw)
    n_running = running.sum()
    # A few spikes are a matter for `data_quality`.
    if (power_mw > 1.25 * capacity_mw).sum() > max(0.05 * n_running, min(2, n_running - 1)):
        raise InputError(
            f"{file.path}: power reaches {peak_mw:,.0f} MW, but the capacity is {capacity_mw:g} MW. "
            "If it is in kW, say so in its heading or with `power_unit` in wind.toml."
        )
    hours = np.minimum(step_s / 3600, 1) * running
    if np.isfinite(file.speed_ms).any():
        telling = hours[file.speed_ms > _WINDY_MS].sum() >= _TELLING_WINDY_H
    else:
        telling = hours.sum() >= _TELLING_H
    if np.nanmin(power_mw) < -0.25 * capacity_mw and (power_mw < 0).sum() > 0.6 * n_running:
        raise InputError(f"{file.path}: power is mostly negative. Production must have a positive sign.")
    if telling and peak_mw < 0.04 * capacity_mw and not file.rule.power_unit:
        raise InputError(
            f"{file.path}: power never passes {peak_mw:.3g} MW, but the capacity is {capacity_mw:g} MW. Is it a share "
            "of capacity, or is the capacity in kW? If it is right, confirm it with `power_unit` in wind.toml."
        )
