"""From a file's columns and units to power in MW, wind as a vector, and what the file says of its own hours."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wind_assets.core.arrays import Floats
from wind_assets.errors import InputError
from wind_assets.fleet.to_history import FASTEST_MS
from wind_assets.fleet.wind import REFERENCE_HEIGHT_M, components, height_factor
from wind_assets.reading.columns import Columns
from wind_assets.reading.headings import COUNTS, Heading
from wind_assets.reading.interpretation import Origin
from wind_assets.reading.notes import noted_height_m
from wind_assets.reading.numbers import refuse_grouping_points
from wind_assets.reading.units import (
    ANGLE_UNITS_DEG,
    ENERGY_UNITS_MWH,
    POWER_UNITS_MW,
    SHARE_UNITS,
    SPEED_UNITS_MS,
    apart,
)

Values = dict[str, NDArray[Any]]

_WIND = ("u", "v", "wind_speed", "wind_direction")
_NO_SPEED_CODES = (99, 99.9, 99.99, 999, 999.9, 9999, 9999.9)


def is_grothe(columns: Columns) -> bool:
    """Whether this is a file of Grothe, Kächele and Watermeyer, which has conventions of its own."""
    return any(heading.startswith("Scaled_Windspeed") for heading in columns.sheet.headings) or (
        bool(columns.all("turn_off")) and "Windspeed" in columns.sheet.headings
    )


def power_of(columns: Columns, numbers: Mapping[str, Floats], capacity_mw: float | None) -> Values:
    candidates = columns.all("power")
    rates = [heading for heading in candidates if heading.unit in POWER_UNITS_MW]
    heading = (
        columns.only(rates or candidates) or columns.one("energy") or columns.one("share") or columns.one("counter")
    )
    if not heading:
        return {}
    # The check against the capacity will tell if it is not MW.
    is_checked = heading.quantity == "power" and (capacity_mw or is_grothe(columns))
    assumed = "share" if heading.quantity == "share" else "mw" if is_checked else None
    values, unit = in_mw(
        columns, heading, numbers[heading.text], capacity_mw, assumed, POWER_UNITS_MW | ENERGY_UNITS_MWH
    )
    is_said_to_count = heading.quantity == "counter" or re.search(
        rf"\b({COUNTS}|reading)\b|zähler", apart(heading.text)
    )
    if unit not in ENERGY_UNITS_MWH:
        if is_said_to_count and columns.interpretation.choices[heading.quantity]["unit"].origin == Origin.ASSUMED:
            raise columns.sheet.error(f"{heading.text!r} may be a counter. Give its `power_unit` in wind.toml.")
        return {"power_mw": values}
    counts = columns.setting("counter")
    if counts or (counts is None and is_said_to_count):
        columns.interpretation.note(heading.quantity, "kind", "a counter", Origin.RULE if counts else Origin.HEADING)
        return {"counter_mwh": values}
    return {"energy_mwh": values}


def in_mw(
    columns: Columns,
    heading: Heading,
    values: Floats,
    capacity_mw: float | None,
    assumed: str | None = None,
    units: Mapping[str, float] = POWER_UNITS_MW,
) -> tuple[Floats, str]:
    """Power in any of `units` or as a share of capacity, with the name of the unit that it had."""
    sheet = columns.sheet
    unit = columns.unit(heading, {**units, **SHARE_UNITS}, "power_unit", assumed)
    if unit is None:
        raise sheet.error(
            f"{heading.text!r} has no known unit of power. Name it in the heading, as in power_mw or 'Power (kW)', "
            "or with `power_unit` in wind.toml."
        )
    if unit.name not in SHARE_UNITS:
        factor = unit.scale * units[unit.name]
        if not columns.rule.decimal:
            refuse_grouping_points(sheet, heading.text, values, fits_grouped=bool(np.all(factor < 1)))
        return values * factor, unit.name
    if not capacity_mw:
        raise sheet.error(f"{heading.text!r} is a share of capacity. Give the capacity with --capacity-mw.")
    is_told = columns.interpretation.choices[heading.quantity]["unit"].origin in (Origin.RULE, Origin.DATA)
    may_be_formatted = sheet.is_of_workbook or "time" not in columns.vocabulary.names
    if unit.name == "percent" and may_be_formatted and not is_told and 0 < np.nanmax(values, initial=0) <= 1:
        raise sheet.error(
            f'{heading.text!r} is in per cent and never passes 1. Set `power_unit` to "share" in wind.toml if 1 is '
            'the whole farm, or to "%" if it is a hundredth.'
        )
    return values * unit.scale * SHARE_UNITS[unit.name] * capacity_mw, unit.name


def wind_of(columns: Columns, numbers: Mapping[str, Floats]) -> Values:
    """`wind100` from the level nearest 100 m, `wind10` where there is that level, and `impossible`.

    A level with under half the values of another is passed over. Where a speed has no direction beside it,
    `wind100` is missing and the file also gives `wind_speed_ms`.
    """
    levels, origins = levels_of(columns)
    if not levels:
        direction = columns.all("wind_direction")
        if direction:
            raise columns.sheet.error(f"has {direction[0].text!r}, but its wind speed is missing. {columns.advice}")
        return {}
    n_known = {level: np.count_nonzero(~np.isnan(numbers[own[0].text])) for level, own in levels.items()}
    height_m = nearest_level(level for level in levels if 2 * n_known[level] >= max(n_known.values()))
    pair = _pair(columns, levels[height_m])
    speed = columns.only([one for one in levels[height_m] if one.quantity == "wind_speed"])
    if not (pair or speed):
        raise unpaired(columns)

    values: Values = {}
    low = _pair(columns, levels.get(10, []))
    if low:  # first, so that the interpretation is left with the main level
        values["wind10"] = _vector(columns, low, numbers)[0]
        columns.interpretation.choices = {
            name: choices for name, choices in columns.interpretation.choices.items() if name not in _WIND
        }
    if pair:
        wind_ms, impossible = _vector(columns, pair, numbers)
        values |= {"wind100": wind_ms * height_factor(height_m), "impossible": impossible}
    if speed and (pair is None or speed in pair):
        values |= _lone_speeds(speed_ms_of(columns, speed, numbers), height_m, values)
    quantity = pair[0].quantity if pair else "wind_speed"
    columns.interpretation.note(quantity, "height", f"{height_m:g} m", origins[height_m])
    if low and low != pair:
        columns.interpretation.note("wind at 10 m", "columns", f"{low[0].text!r}, {low[1].text!r}", Origin.HEADING)
    return values


def lone_components(columns: Columns, numbers: Mapping[str, Floats]) -> dict[tuple[str, float], Floats]:
    """By `u` or `v` and height, in m/s, for a file with only one of the two. Another file may have the other."""
    kinds = {one.quantity for one in columns.all("u", "v", "wind_speed", "power", "energy", "share", "counter")}
    if kinds not in ({"u"}, {"v"}):
        return {}
    levels, origins = levels_of(columns)
    found = {
        (one.quantity, height_m): speed_ms_of(columns, one, numbers)
        for height_m, level in levels.items()
        for one in level
    }
    height_m = nearest_level(levels)
    columns.interpretation.note(kinds.pop(), "height", f"{height_m:g} m", origins[height_m])
    return found


def unpaired(columns: Columns) -> InputError:
    levels, _ = levels_of(columns)
    height_m = nearest_level(levels)
    lone = levels[height_m][0]
    absent = f"{'v' if lone.quantity == 'u' else 'u'}{height_m:g}"
    return columns.sheet.error(f"has {lone.text!r}, but {absent} is missing. {columns.advice}")


def nearest_level(heights_m: Iterable[float]) -> float:
    return min(heights_m, key=lambda level: abs(np.log(level / REFERENCE_HEIGHT_M)))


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
        columns.interpretation.used.update(one.text for one in curtailed)
        # A negative bid-offer acceptance is the grid operator's order to turn down.
        signs = [numbers[one.text] < 0 if one.quantity == "boa" else np.abs(numbers[one.text]) > 0 for one in curtailed]
        marks["marked_curtailed"] = np.logical_or.reduce(signs)
    running = columns.one("turn_off")
    if running and is_grothe(columns):
        columns.interpretation.used.add(running.text)
        marks["marked_storm"] = numbers[running.text] == 0
    return marks


def levels_of(columns: Columns) -> tuple[dict[float, list[Heading]], dict[float, Origin]]:
    """Components and speeds by height, and what gave each height.

    Those that the user mapped displace the rest, and so do those with a height.
    """
    headings = columns.all("u", "v", "wind_speed")
    headings = [heading for heading in headings if heading.quantity in columns.mapped] or headings
    levels: dict[float, list[Heading]] = {}
    for heading in headings:
        if heading.height_m:
            levels.setdefault(heading.height_m, []).append(heading)
    unstated = [heading for heading in headings if not heading.height_m]
    set_m = columns.setting("height_m") if unstated or len(levels) == 1 else None
    if set_m and not unstated:
        return {set_m: headings}, {set_m: Origin.RULE}
    origins = dict.fromkeys(levels, Origin.HEADING)
    if unstated:
        noted_m = noted_height_m(columns.sheet.notes, unstated[0].text)
        height_m = set_m or noted_m or REFERENCE_HEIGHT_M
        levels.setdefault(height_m, unstated)
        origins.setdefault(height_m, Origin.RULE if set_m else Origin.NOTE if noted_m else Origin.ASSUMED)
    return levels, origins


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


def speed_ms_of(columns: Columns, heading: Heading, numbers: Mapping[str, Floats]) -> Floats:
    values = numbers[heading.text]
    speed_ms = values * columns.factor(heading, SPEED_UNITS_MS, "speed_unit", assumed="ms")
    is_wild = speed_ms > FASTEST_MS
    return np.where(is_wild & np.isin(values, _NO_SPEED_CODES), np.nan, speed_ms) if is_wild.any() else speed_ms


def _vector(
    columns: Columns, pair: tuple[Heading, Heading], numbers: Mapping[str, Floats]
) -> tuple[NDArray[np.complex128], NDArray[np.bool_]]:
    first = speed_ms_of(columns, pair[0], numbers)
    if pair[0].quantity == "u":
        return first + 1j * speed_ms_of(columns, pair[1], numbers), np.zeros(len(first), bool)
    direction_deg = numbers[pair[1].text] * columns.factor(pair[1], ANGLE_UNITS_DEG, None, assumed="deg")
    impossible = (first < 0) | (np.abs(direction_deg) > 720)
    if is_grothe(columns):
        direction_deg = 90 - direction_deg  # theirs is 180 plus the vector's angle anticlockwise from east
    u_ms, v_ms = components(first, np.where(first == 0, 0, direction_deg))
    return np.where(impossible, np.nan, u_ms + 1j * v_ms), impossible
