"""A weather run's wind from all its heights, and the spread that it states."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from wind_assets.core.arrays import Floats, fill
from wind_assets.fleet.wind import REFERENCE_HEIGHT_M, SHEAR_EXPONENT, SPREAD, height_factor
from wind_assets.reading.columns import Columns
from wind_assets.reading.headings import Heading
from wind_assets.reading.interpretation import Origin
from wind_assets.reading.quantities import Values, levels_of, nearest_level, speed_ms_of, wind_of

_LOWEST_M = 10
_CALM_MS = 0.1
_EXPONENTS_BEYOND = (-0.2, 0.6)
"""Outside the heights that are given, the power law is held to what is usual."""
_EXPONENTS = (-1, 1.5)


def run_wind_of(columns: Columns, numbers: Mapping[str, Floats], hub_height_m: float | None) -> Values:
    """As `wind_of`. With several heights, the power law between them takes the place of the fixed exponent."""
    levels = _levels_with_speed(columns, numbers)
    at_100_ms = None
    extras: Values = {}
    # 10 m and 100 m have columns of their own, and so add something only for a hub.
    if len(levels) > 1 and (hub_height_m or set(levels) != {_LOWEST_M, REFERENCE_HEIGHT_M}):
        at_100_ms, extras[SHEAR_EXPONENT] = _profile(columns, numbers, levels, hub_height_m)
    values = wind_of(columns, numbers)
    if at_100_ms is not None and REFERENCE_HEIGHT_M not in levels:
        for name in values.keys() & {"wind100", "wind_speed_ms"}:
            values[name] = values[name] * fill(at_100_ms / np.maximum(np.abs(values[name]), 1e-9), 1)
    if at_100_ms is not None:
        own_ms = values["wind_speed_ms"] if "wind_speed_ms" in values else np.abs(values["wind100"])
        if (np.isnan(own_ms) & np.isfinite(at_100_ms)).any():
            values["wind_speed_ms"] = fill(own_ms, at_100_ms)
    spreads = {one.height_m or nearest_level(levels or [REFERENCE_HEIGHT_M]): one for one in columns.all("spread")}
    if spreads:
        height_m = nearest_level(spreads)
        spread_ms = speed_ms_of(columns, spreads[height_m], numbers) * height_factor(height_m)
        extras[SPREAD] = np.where(spread_ms >= 0, spread_ms, np.nan)
    return values | extras


def _levels_with_speed(columns: Columns, numbers: Mapping[str, Floats]) -> dict[float, list[Heading]]:
    """The stated heights that have values, each with its one speed or its two components."""
    levels, origins = levels_of(columns)
    found = {}
    for height_m, level in levels.items():
        parts = sorted((one for one in level if one.quantity != "wind_speed"), key=lambda one: one.quantity)
        is_pair = [one.quantity for one in parts] == ["u", "v"]
        own = parts if is_pair else [one for one in level if one.quantity == "wind_speed"]
        is_stated = origins[height_m] != Origin.ASSUMED and height_m >= _LOWEST_M
        if is_stated and (is_pair or len(own) == 1) and np.isfinite(numbers[own[0].text]).any():
            found[height_m] = own
    return found


def _profile(
    columns: Columns, numbers: Mapping[str, Floats], levels: Mapping[float, list[Heading]], hub_height_m: float | None
) -> tuple[Floats, Floats]:
    """The speed at 100 m, and the exponent that leads from it to the speed at the hub."""
    heights_m = sorted(levels)
    used = set()

    @cache
    def speed_ms(height_m: float) -> Floats:
        used.add(height_m)
        choices = {name: dict(own) for name, own in columns.interpretation.choices.items()}
        parts_ms = [speed_ms_of(columns, one, numbers) for one in levels[height_m]]
        columns.interpretation.choices = choices  # which are those of the main level alone
        speeds_ms = np.hypot(*parts_ms) if len(parts_ms) > 1 else parts_ms[0]
        return np.where(speeds_ms >= 0, speeds_ms, np.nan)

    def at(height_m: float) -> tuple[Floats, Floats]:
        upper = int(np.clip(np.searchsorted(heights_m, height_m, side="right"), 1, len(heights_m) - 1))
        low_m, high_m = heights_m[upper - 1 : upper + 1]
        rise = np.maximum(speed_ms(high_m), _CALM_MS) / np.maximum(speed_ms(low_m), _CALM_MS)
        exponent = np.log(rise) / np.log(high_m / low_m)
        exponent = exponent if low_m <= height_m <= high_m else exponent.clip(*_EXPONENTS_BEYOND)
        nearer_m = min(low_m, high_m, key=lambda one: abs(np.log(one / height_m)))
        return speed_ms(nearer_m) * (height_m / nearer_m) ** exponent, exponent

    at_100_ms, exponent = at(REFERENCE_HEIGHT_M)
    if hub_height_m and hub_height_m != REFERENCE_HEIGHT_M:
        rise = np.maximum(at(hub_height_m)[0], _CALM_MS) / np.maximum(at_100_ms, _CALM_MS)
        exponent = np.log(rise) / np.log(hub_height_m / REFERENCE_HEIGHT_M)
    for height_m in sorted(set(levels) - {_LOWEST_M}, key=lambda one: abs(np.log(one / REFERENCE_HEIGHT_M))):
        if np.isnan(at_100_ms).any():  # where a height has a gap, another stands in under the usual shear
            at_100_ms = fill(at_100_ms, speed_ms(height_m) * height_factor(height_m))
    columns.interpretation.note("shear", "heights", ", ".join(f"{one:g} m" for one in sorted(used)), Origin.HEADING)
    return at_100_ms, exponent.clip(*_EXPONENTS)
