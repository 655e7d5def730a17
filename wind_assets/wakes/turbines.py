"""Reading the table of turbines."""

from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.reading.columns import Columns
from wind_assets.reading.farms import read_ids
from wind_assets.reading.headings import SERIES_NAMES
from wind_assets.reading.numbers import read_numbers
from wind_assets.reading.places import KM_PER_DEGREE
from wind_assets.reading.units import POWER_UNITS_MW, unit_of
from wind_assets.settings.file_rules import FileRule

TURBINE_NAMES = r"(wind )?turbine ?(name|id|number|no)?|wtg( id)?|asset id|unit( id)?|title"
_NAMES = {
    "turbine_id": TURBINE_NAMES,
    "name": r"name|id",
    "capacity": r"(rated|nominal) ?(power|capacity)?|capacity",
    "latitude": SERIES_NAMES["latitude"],
    "longitude": SERIES_NAMES["longitude"],
    "east_m": r"(utm )?(x|east(ing)?)",
    "north_m": r"(utm )?(y|north(ing)?)",
    "hub_height_m": r"hub ?height",
    "elevation_m": r"elevation|altitude",
}
_RATED_RANGE_MW = (0.03, 30)
_SPACING_RANGE_M = (20, 20_000)


def read_turbines(path: Path, rule: FileRule) -> pd.DataFrame:
    """One row per turbine, sorted by id, with its place in metres from the farm's centre."""
    columns = Columns.open(path, _NAMES, rule)
    sheet = columns.sheet
    turbine = columns.one("turbine_id") or columns.one("name")
    rated = columns.one("capacity")
    if not (turbine and rated):
        raise sheet.error(f"the column {'rated_power_kw' if turbine else 'turbine_id'} is missing. {columns.advice}")
    if len(sheet.cells) < 2:
        raise sheet.error("lists fewer than two turbines, so there are no wakes.")
    headings = {name: one.text for name, one in columns.found(list(_NAMES)[2:]).items()}
    numbers = read_numbers(sheet, list(headings.values()), rule.decimal)
    table = pd.DataFrame({name: numbers[heading] for name, heading in headings.items()})

    # The range spans a factor of a thousand, so a size fits only one unit.
    unit = unit_of(rule.power_unit or rated.text) or ("mw", "kw", "w")[np.digitize(table["capacity"].max(), [30, 3e4])]
    table["rated_mw"] = table["capacity"] * POWER_UNITS_MW.get(unit, np.nan)
    sheet.refuse(rated.text, ~table["rated_mw"].between(*_RATED_RANGE_MW).to_numpy(), "is not from 30 kW to 30 MW.")

    pair = next((pair for pair in (["east_m", "north_m"], ["longitude", "latitude"]) if set(pair) <= set(table)), None)
    if pair is None:
        raise sheet.error(f"needs latitude and longitude, or x and y in metres. {columns.advice}")
    for name in pair:
        sheet.refuse(headings[name], table[name].isna().to_numpy(), "is empty, but every turbine needs a position.")
    if "latitude" in pair:
        sheet.refuse(headings["latitude"], (table["latitude"].abs() > 90).to_numpy(), "is not from -90 to 90 degrees.")
        east_deg = (table["longitude"] - table["longitude"].iloc[0] + 180) % 360 - 180
        table["east_m"] = 1000 * KM_PER_DEGREE * east_deg * np.cos(np.radians(table["latitude"].mean()))
        table["north_m"] = 1000 * KM_PER_DEGREE * table["latitude"]
    table[["east_m", "north_m"]] -= table[["east_m", "north_m"]].mean()
    misplaced = ~pd.Series(spacings_m(table)).between(*_SPACING_RANGE_M).to_numpy()
    sheet.refuse(turbine.text, misplaced, "is under 20 m or over 20 km from the nearest turbine. Check its position.")

    kept = ["rated_mw", "east_m", "north_m", "latitude", "longitude", "hub_height_m", "elevation_m"]
    table = table.reindex(columns=kept).assign(turbine_id=read_ids(columns, turbine.text, "turbine").to_numpy())
    return table.sort_values("turbine_id", ignore_index=True)


def spacings_m(turbines: pd.DataFrame) -> np.ndarray:
    """From each turbine to its nearest."""
    places_m = (turbines["east_m"] + 1j * turbines["north_m"]).to_numpy()
    return np.asarray(np.sort(np.abs(places_m[:, None] - places_m), axis=1)[:, 1])
