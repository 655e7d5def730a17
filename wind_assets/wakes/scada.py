"""Reading turbine SCADA: one row per turbine and time, on a regular step, in the project's units."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints
from wind_assets.errors import InputError
from wind_assets.reading.columns import Columns
from wind_assets.reading.headings import SERIES_NAMES, TIME_NAMES, Heading, without_name
from wind_assets.reading.interpretation import Interpretation, Origin
from wind_assets.reading.notes import note_on
from wind_assets.reading.numbers import read_numbers, refuse_grouping_points
from wind_assets.reading.row_times import read_row_times, time_heading
from wind_assets.reading.units import (
    ANGLE_UNITS_DEG,
    POWER_UNITS_MW,
    SHARE_UNITS,
    SPEED_UNITS_MS,
    Unit,
    plain,
)
from wind_assets.settings.file_rules import FileRule
from wind_assets.wakes.turbines import TURBINE_NAMES

log = logging.getLogger(__name__)

_STD = r" (std( ?dev)?|sd|standard deviation)"
_SPEED = rf"(nacelle )?({SERIES_NAMES['wind_speed']})"
_DIRECTION = rf"(absolute )?({SERIES_NAMES['wind_direction']})|wa"
# For each quantity: its headings, its column, and the range beyond which a value is a fault.
_QUANTITIES = {
    "power": (SERIES_NAMES["power"] + "|p", "power_mw", None),
    "wind_speed": (_SPEED, "wind_speed_ms", (0, 70)),
    "wind_direction": (_DIRECTION, "wind_direction_deg", (-360, 720)),
    "wind_speed_std": (f"({_SPEED}){_STD}", "wind_speed_std_ms", (0, 30)),
    "wind_direction_std": (f"({_DIRECTION}){_STD}", "wind_direction_std_deg", (0, 360)),
    "turbulence": (r"turbulence( intensity)?|ti", "turbulence", (0, 2)),
    "temperature": (
        r"ot|(nacelle )?((outdoor|outside|ambient|air) )?temp(erature)?( [ck])?",
        "temperature_c",
        (-60, 60),
    ),
    "pressure": (r"(air )?pressure( ([hk]?pa|mbar))?", "pressure_hpa", (500, 1100)),
    "humidity": (r"(relative )?humidity|rh", "humidity", (0, 1.05)),
    "air_density": (r"(air )?density( kg)?", "air_density_kgm3", (0.7, 1.6)),
    "set_point": (r"(active )?(power )?set ?point", "set_point_mw", (0, np.inf)),
    "farm_set_point": (r"farm (power )?set ?point", "farm_set_point_mw", (0, np.inf)),
    "capability": (r"(active )?(power )?capability", "capability_mw", (0, np.inf)),
}
_NAMES = TIME_NAMES | {"turbine_id": TURBINE_NAMES, "name": "name|id"}
_NAMES |= {quantity: pattern for quantity, (pattern, *_) in _QUANTITIES.items()}
_KEY = ["place", "time"]
_REQUIRED = ("power", "wind_speed", "wind_direction")
_POWER_RANGE = (-0.1, 1.25)
_RATED_BY_MS = 14
_FROZEN_AFTER = pd.Timedelta(hours=1)


def read_scada(files: Mapping[Path, FileRule], turbines: pd.DataFrame) -> tuple[pd.DataFrame, list[Interpretation]]:
    """Sorted by turbine and time, which marks the start of a step. A faulty value is missing."""
    tables, interpretations = zip(*(_read_file(path, turbines, rule) for path, rule in files.items()), strict=True)
    place = min(files) if len(files) == 1 else min(files).parent
    rows = _without_frozen(place, _merged(place, pd.concat(tables, ignore_index=True)))
    silent = sorted(set(range(len(turbines))) - set(rows["place"].unique()))
    if silent:
        absent = turbines["turbine_id"][silent[0]]
        raise InputError(f"{place}: has no rows for {absent!r}, which the table of turbines lists.")
    return rows.assign(turbine_id=turbines["turbine_id"].array[rows.pop("place").to_numpy()]), list(interpretations)


def _read_file(path: Path, turbines: pd.DataFrame, rule: FileRule) -> tuple[pd.DataFrame, Interpretation]:
    columns = Columns.open(path, _NAMES, rule)
    sheet = columns.sheet
    columns.choose(time_heading(columns), "time")
    headings = columns.found(_QUANTITIES)
    absent = [quantity for quantity in _REQUIRED if quantity not in headings]
    if absent:
        raise sheet.error(f"has no column for {absent[0]}. {columns.advice}")
    if sheet.cells.empty:
        raise sheet.error("has no rows.")
    directions = [headings["wind_direction"].text]
    numbers = read_numbers(sheet, [one.text for one in headings.values()], rule.decimal, directions=directions)
    places = _turbine_places(columns, turbines)
    columns.interpretation.used.update(one.text for one in headings.values())
    blank = pd.DataFrame(numbers).isna().all(axis=1).to_numpy()
    row_times = read_row_times(columns, None, places, blank)
    rows = pd.DataFrame({"place": places, "time": row_times.times})

    rated_mw = turbines["rated_mw"].to_numpy()[places]
    values = _converted(columns, headings, numbers, rated_mw, turbines["rated_mw"].sum())
    for quantity, column in values.items():
        _, name, limits = _QUANTITIES[quantity]
        lowest, highest = limits or np.multiply.outer(_POWER_RANGE, rated_mw)
        column = _in_usual_unit(quantity, column)
        is_wild = (column < lowest) | (column > highest)
        n_wild = is_wild.sum()
        if n_wild:
            log.warning("%s: %d values of %r are impossible, and are left out", path, n_wild, headings[quantity].text)
        rows[name] = np.where(is_wild, np.nan, column)
    rows["wind_direction_deg"] %= 360
    return _on_a_grid(columns, rows[~blank].dropna(subset="time"), row_times.stamp), columns.account()


def step_of(times: "pd.Series[pd.Timestamp]") -> pd.Timedelta:
    """The usual gap from a row to the next, where rows are in order of time for each turbine."""
    gaps = times.diff()
    return pd.Timedelta(gaps[gaps > pd.Timedelta(0)].median())


def _turbine_places(columns: Columns, turbines: pd.DataFrame) -> Ints:
    """Each row's position in `turbines`."""
    heading = columns.one("turbine_id") or columns.one("name")
    if not heading:
        return np.full(len(columns.sheet.cells), _named_turbine(columns, turbines))
    columns.choose(heading, "turbine")
    codes, names = pd.factorize(columns.sheet.cells[heading.text].astype("str").fillna(""))
    places = pd.Index(turbines["turbine_id"].map(plain)).get_indexer(names.map(plain))[codes]
    columns.sheet.refuse(heading.text, places < 0, "is not in the table of turbines.")
    return np.asarray(places)


def _named_turbine(columns: Columns, turbines: pd.DataFrame) -> int:
    """Of a file that holds one: the position of the turbine that its notes, its own name or its folder's name."""
    sheet = columns.sheet
    texts = [(Origin.NOTE, note_on(sheet.notes, key)) for key in ("turbine", "turbine id", "turbine name")]
    for origin, text in [*texts, (Origin.FILE_NAME, sheet.path.name), (Origin.FILE_NAME, sheet.path.parent.name)]:
        named = {place: name for place, name in enumerate(turbines["turbine_id"]) if without_name(text, name) != text}
        # T1 is also found in the name of T1-B.
        longest = [
            place for place, name in named.items() if all(without_name(name, other) != name for other in named.values())
        ]
        if longest:
            columns.interpretation.note("turbine", "name", repr(named[longest[0]]), origin)
            return longest[0]
    raise sheet.error(f"has no column that names the turbine, and is not named after one. {columns.advice}")


def _converted(
    columns: Columns,
    headings: dict[str, Heading],
    numbers: dict[str, Floats],
    rated_mw: Floats,
    capacity_mw: float,
) -> dict[str, Floats]:
    """By quantity, with speeds in m/s, angles in degrees and power in MW."""
    values = {name: numbers[heading.text] for name, heading in headings.items()}
    for name, heading in headings.items():
        if name.startswith("wind_speed"):
            values[name] = values[name] * columns.factor(heading, SPEED_UNITS_MS, "speed_unit", assumed="ms")
        elif name.startswith("wind_direction"):
            values[name] = values[name] * columns.factor(heading, ANGLE_UNITS_DEG, None, assumed="deg")
        else:
            columns.choose(heading)
    stated = columns.unit(headings["power"], POWER_UNITS_MW | SHARE_UNITS, "power_unit", assumed=None)
    if not columns.rule.decimal:
        refuse_grouping_points(columns.sheet, headings["power"].text, values["power"], fits_grouped=False)
    values["power"] = values["power"] * (stated.scale if stated else 1)
    power_unit = _power_unit(columns, values, rated_mw, stated and stated.name)
    if not stated:
        columns.interpretation.note("power", "unit", str(Unit(power_unit)), Origin.DATA)
    for name in values.keys() & {"power", "set_point", "farm_set_point", "capability"}:
        whole_mw = capacity_mw if name == "farm_set_point" else rated_mw
        values[name] = _in_mw(values[name], (name != "power" and headings[name].unit) or power_unit, whole_mw)
    return values


def _in_mw(values: Floats, unit: str, whole_mw: Floats | float) -> Floats:
    return values * (SHARE_UNITS[unit] * whole_mw if unit in SHARE_UNITS else POWER_UNITS_MW.get(unit, np.nan))


def _power_unit(columns: Columns, values: dict[str, Floats], rated_mw: Floats, stated: str | None) -> str:
    """The stated unit, or else the one in which the turbines reach their rated power and do not pass it."""
    peak = pd.Series(values["power"]).quantile(0.99)
    top_speed_ms = pd.Series(values["wind_speed"]).quantile(0.99)
    least_share = 0.6 if top_speed_ms > _RATED_BY_MS and not stated else 0.02
    for unit in [stated] if stated else POWER_UNITS_MW:
        if least_share < _in_mw(np.asarray(peak), unit, rated_mw.max()) / rated_mw.max() < _POWER_RANGE[1]:
            return unit
    raise columns.sheet.error(
        f"power reaches {peak:,.4g} {stated or 'in no stated unit'}, which does not fit the turbines' rated power. "
        "Give its unit in the heading, as in power_kw, or with `power_unit` in wind.toml."
    )


def _in_usual_unit(quantity: str, values: Floats) -> Floats:
    """For quantities whose size tells their unit."""
    usual = pd.Series(values).dropna().median()
    match quantity:
        case "temperature" if usual > 150:
            return values - 273.15
        case "pressure":
            return values * (0.01 if usual > 10_000 else 10 if usual < 200 else 1)
        case "humidity" | "turbulence" if usual > 1.5:
            return values / 100
    return values


def _on_a_grid(columns: Columns, rows: pd.DataFrame, stamp: str | None) -> pd.DataFrame:
    """With times at the start of whole steps."""
    rows = rows.sort_values(_KEY, ignore_index=True)
    minutes = step_of(rows["time"]) / pd.Timedelta(minutes=1) if len(rows) > 1 else 0
    if not 0.9 <= minutes <= 10.5:
        raise columns.sheet.error(f"its rows are {minutes:.3g} minutes apart, and 1 to 10 minutes are needed.")
    columns.interpretation.note("time", "step", f"{round(minutes)} min", Origin.DATA)
    step = pd.Timedelta(minutes=round(minutes))
    # Half a minute allows for a logger's jitter, and moves no reading to a step before its own.
    return rows.assign(time=(rows["time"] + pd.Timedelta(seconds=29)).dt.floor(step) - step * int(stamp == "end"))


def _merged(path: Path, rows: pd.DataFrame) -> pd.DataFrame:
    """Rows for the same turbine and step become one, without the values that they disagree on."""
    rows = rows.sort_values(_KEY, ignore_index=True)
    repeated = rows.duplicated(_KEY, keep=False)
    if not repeated.any():
        return rows
    groups = rows[repeated].groupby(_KEY)
    conflicting = groups.max() - groups.min() > 0.01 * groups.max().abs()
    n_conflicts = conflicting.any(axis=1).sum()
    if n_conflicts:
        log.warning("%s: %d repeated times have conflicting values, which are left missing", path, n_conflicts)
    return pd.concat([rows[~repeated], groups.min().mask(conflicting).reset_index()]).sort_values(
        _KEY, ignore_index=True
    )


def _without_frozen(path: Path, rows: pd.DataFrame) -> pd.DataFrame:
    """A feed that repeats its speed, direction and power for an hour has stopped."""
    readings = ["wind_speed_ms", "wind_direction_deg", "power_mw"]
    runs = rows["time"].groupby(rows[["place", *readings]].diff().ne(0).any(axis=1).cumsum())
    frozen = runs.transform("size") * step_of(rows["time"]) > _FROZEN_AFTER
    n_frozen = frozen.sum()
    if n_frozen:
        log.warning("%s: %d rows repeat the same readings for over an hour, and are left out", path, n_frozen)
    rows.loc[frozen, readings] = np.nan
    return rows
