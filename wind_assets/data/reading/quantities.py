"""From a file's columns and units to power in MW, wind as a vector, and what the file says of its own hours."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wind_assets.core.arrays import Floats
from wind_assets.data.reading.columns import Columns
from wind_assets.data.reading.headings import (
    ANGLE_UNITS_DEG,
    ENERGY_UNITS_MWH,
    POWER_UNITS_MW,
    SHARE_UNITS,
    SPEED_UNITS_MS,
    Heading,
    unit_of,
)
from wind_assets.data.wind import REFERENCE_HEIGHT_M, components, height_factor
from wind_assets.settings.file_rules import FileRule

Values = dict[str, NDArray[Any]]


def is_grothe(columns: Columns) -> bool:
    """Whether this is a file of Grothe, Kächele and Watermeyer, which has conventions of its own."""
    return any(heading.startswith("Scaled_Windspeed") for heading in columns.sheet.headings) or (
        bool(columns.all("turn_off")) and "Windspeed" in columns.sheet.headings
    )


def power_of(columns: Columns, numbers: Mapping[str, Floats], rule: FileRule, capacity_mw: float | None) -> Values:
    candidates = columns.all("power")
    rates = [heading for heading in candidates if heading.unit in POWER_UNITS_MW]
    heading = columns.only(rates or candidates) or columns.one("energy") or columns.one("share")
    if not heading:
        return {}
    values = numbers[heading.text]
    unit = _unit(heading, rule.power_unit)
    if not unit and heading.quantity == "share":
        unit = "share"
    if not unit and heading.quantity == "power" and (capacity_mw or is_grothe(columns)):
        unit = "mw"  # the check against the capacity will tell if it is not
    if unit in POWER_UNITS_MW:
        return {"power_mw": values * POWER_UNITS_MW[unit]}
    if unit in ENERGY_UNITS_MWH:
        return {"energy_mwh": values * ENERGY_UNITS_MWH[unit]}
    if unit not in SHARE_UNITS:
        raise columns.sheet.error(
            f"{heading.text!r} has no known unit of power. Name it in the heading, as in power_mw or 'Power (kW)', "
            "or with `power_unit` in wind.toml."
        )
    if not capacity_mw:
        raise columns.sheet.error(f"{heading.text!r} is a share of capacity. Give the capacity with --capacity-mw.")
    return {"power_mw": values * SHARE_UNITS[unit] * capacity_mw}


def wind_of(columns: Columns, numbers: Mapping[str, Floats], rule: FileRule) -> Values:
    """`wind100` from the level nearest 100 m, `wind10` where there is that level, and `impossible`.

    Where a speed has no direction beside it, `wind100` is missing and the file also gives `wind_speed_ms`.
    """
    levels = _levels(columns, rule)
    if not levels:
        direction = columns.all("wind_direction")
        if direction:
            raise columns.sheet.error(f"has {direction[0].text!r}, but its wind speed is missing. {columns.advice}")
        return {}
    height_m = min(levels, key=lambda level: abs(np.log(level / REFERENCE_HEIGHT_M)))
    pair = _pair(columns, levels[height_m])
    speed = columns.only([one for one in levels[height_m] if one.quantity == "wind_speed"])
    if not (pair or speed):
        lone = levels[height_m][0]
        absent = f"{'v' if lone.quantity == 'u' else 'u'}{height_m:g}"
        raise columns.sheet.error(f"has {lone.text!r}, but {absent} is missing. {columns.advice}")

    values: Values = {}
    if pair:
        wind_ms, impossible = _vector(columns, pair, numbers, rule)
        values = {"wind100": wind_ms * height_factor(height_m), "impossible": impossible}
    if speed and (pair is None or speed in pair):
        values |= _lone_speeds(_converted(columns, speed, numbers, SPEED_UNITS_MS, rule.speed_unit), height_m, values)
    low = _pair(columns, levels.get(10, []))
    if low:
        values["wind10"] = _vector(columns, low, numbers, rule)[0]
    return values


def _lone_speeds(speed_ms: Floats, height_m: float, vectors: Values) -> Values:
    """Every row's speed if any row has no vector, so that an hour's mean is over all of its rows."""
    impossible = (speed_ms < 0) | vectors.get("impossible", False)
    speed_ms = np.where(impossible, np.nan, speed_ms * height_factor(height_m))
    if vectors and not (np.isnan(vectors["wind100"]) & np.isfinite(speed_ms)).any():
        return {}
    return {"wind_speed_ms": speed_ms, "impossible": impossible}


def marks_of(columns: Columns, numbers: Mapping[str, Floats]) -> Values:
    marks: Values = {}
    curtailed = columns.all("curtailed", "boa")
    if curtailed:
        # A negative bid-offer acceptance is the grid operator's order to turn down.
        signs = [numbers[one.text] < 0 if one.quantity == "boa" else np.abs(numbers[one.text]) > 0 for one in curtailed]
        marks["marked_curtailed"] = np.logical_or.reduce(signs)
    running = columns.one("turn_off")
    if running and is_grothe(columns):
        marks["marked_storm"] = numbers[running.text] == 0
    return marks


def _unit(heading: Heading, stated: str | None) -> str | None:
    return (unit_of(stated) or stated) if stated else heading.unit


def _levels(columns: Columns, rule: FileRule) -> dict[float, list[Heading]]:
    """Components and speeds by height. Those that the user mapped displace the rest, and so do those with a height."""
    headings = columns.all("u", "v", "wind_speed")
    headings = [heading for heading in headings if heading.quantity in columns.mapped] or headings
    levels: dict[float, list[Heading]] = {}
    for heading in headings:
        if heading.height_m:
            levels.setdefault(heading.height_m, []).append(heading)
    unstated = [heading for heading in headings if not heading.height_m]
    if unstated:
        levels.setdefault(rule.height_m or REFERENCE_HEIGHT_M, unstated)
    return levels


def _pair(columns: Columns, level: list[Heading]) -> tuple[Heading, Heading] | None:
    u = columns.only([one for one in level if one.quantity == "u"])
    v = columns.only([one for one in level if one.quantity == "v"])
    speed = columns.only([one for one in level if one.quantity == "wind_speed"])
    if u and v:
        return u, v
    directions = columns.all("wind_direction")
    if not (speed and directions):
        return None
    gaps_m = [
        (abs((one.height_m or 100) - (speed.height_m or 100)), one.height_m != speed.height_m) for one in directions
    ]
    direction = columns.only([one for one, gap_m in zip(directions, gaps_m, strict=True) if gap_m == min(gaps_m)])
    return (speed, direction) if direction else None


def _converted(
    columns: Columns, heading: Heading, numbers: Mapping[str, Floats], units: Mapping[str, float], stated: str | None
) -> Floats:
    unit = _unit(heading, stated)
    if unit and unit not in units:
        raise columns.sheet.error(f"{heading.text!r} cannot be in {stated or unit!r}. Known: {', '.join(units)}.")
    return numbers[heading.text] * units.get(unit or "", 1.0)


def _vector(
    columns: Columns, pair: tuple[Heading, Heading], numbers: Mapping[str, Floats], rule: FileRule
) -> tuple[NDArray[np.complex128], NDArray[np.bool_]]:
    first = _converted(columns, pair[0], numbers, SPEED_UNITS_MS, rule.speed_unit)
    if pair[0].quantity == "u":
        second = _converted(columns, pair[1], numbers, SPEED_UNITS_MS, rule.speed_unit)
        return first + 1j * second, np.zeros(len(first), bool)
    direction_deg = _converted(columns, pair[1], numbers, ANGLE_UNITS_DEG, None)
    impossible = (first < 0) | (np.abs(direction_deg) > 720)
    if is_grothe(columns):
        direction_deg = 90 - direction_deg  # theirs is 180 plus the vector's angle anticlockwise from east
    u_ms, v_ms = components(first, np.where(first == 0, 0, direction_deg))
    return np.where(impossible, np.nan, u_ms + 1j * v_ms), impossible
