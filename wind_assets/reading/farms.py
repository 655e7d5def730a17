"""Reading `farms.csv`."""

import re
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.fleet.design import RANGES, TESTED_FARMS, WHOLE_FLEET, is_unlikely_turbine
from wind_assets.reading.columns import Columns
from wind_assets.reading.headings import SERIES_NAMES
from wind_assets.reading.numbers import MISSING, read_numbers
from wind_assets.reading.units import POWER_UNITS_MW, plain, unit_of
from wind_assets.reading.zones import zone_named
from wind_assets.settings.file_rules import FileRule

NAMES = {
    "farm_id": r"(wind )?farm ?id",
    "name": r"(wind ?)?farm( name)?|site( id)?|name|id",
    "capacity": r"((installed|nameplate|rated) )?capacity",
    "role": r"role",
    "latitude": SERIES_NAMES["latitude"],
    "longitude": SERIES_NAMES["longitude"],
    "timezone": r"time ?zone|tz",
    "power_kind": r"power kind",
    "surface": r"surface",
    "portfolio": r"portfolio",
    "hub_height_m": r"hub ?height",
    "rotor_diameter_m": r"rotor ?diameter",
    "turbine_mw": r"turbine( rating| power)?",
    "reading_delay_h": r"reading ?delay( h| hours?| hrs?)?",
}
_CHOICES = {"role": ("auto", "source", "target"), "power_kind": ("unstated", "metered", "modelled", "simulated")}
_RANGES = RANGES | {"reading_delay_h": (0, 24 * 60, "h")}
_SURFACES = {"sea": "sea", "offshore": "sea", "land": "land", "onshore": "land", "": None}


def read_farms(path: Path, rule: FileRule) -> pd.DataFrame:
    """`farm_id, capacity_mw, role, latitude, longitude, timezone, power_kind` and the design, sorted by id."""
    columns = Columns.open(path, NAMES, rule)
    sheet = columns.sheet
    farm = columns.one("farm_id") or columns.one("name")
    capacity = columns.one("capacity")
    if not (farm and capacity):
        raise sheet.error(f"the column {'capacity_mw' if farm else 'farm_id'} is missing. {columns.advice}")
    if sheet.cells.empty:
        raise sheet.error("lists no farms.")

    ids = read_ids(columns, farm.text, "farm")
    measures = columns.found(name for name in _RANGES if name != "turbine_mw")
    # With no unit, such a column is the turbine's name.
    rating = columns.only([heading for heading in columns.all("turbine_mw") if heading.unit in POWER_UNITS_MW])
    if rating:
        measures["turbine_mw"] = rating
    numbers = read_numbers(sheet, [capacity.text, *(one.text for one in measures.values())], rule.decimal)
    unit = unit_of(rule.power_unit or capacity.text)
    if unit not in POWER_UNITS_MW:
        raise sheet.error(f"{capacity.text!r} has no unit of power. Call it capacity_mw.")
    farms = pd.DataFrame({"farm_id": ids.to_numpy(), "capacity_mw": numbers[capacity.text] * POWER_UNITS_MW[unit]})
    sheet.refuse(farm.text, ~(farms["capacity_mw"] > 0).to_numpy(), "needs a capacity_mw above 0.")
    for name, (lowest, highest, range_unit) in _RANGES.items():
        heading = measures.get(name)
        farms[name] = numbers[heading.text] * POWER_UNITS_MW.get(heading.unit or "", 1) if heading else np.nan
        if heading:
            outside = (farms[name] < lowest) | (farms[name] > highest)
            sheet.refuse(heading.text, outside.to_numpy(), f"is not from {lowest} to {highest} {range_unit}.")
    turbines = zip(farms["turbine_mw"], farms["rotor_diameter_m"], strict=True)
    unlikely = np.array([is_unlikely_turbine(*turbine) for turbine in turbines])
    sheet.refuse(farm.text, unlikely, "has a turbine_mw and a rotor_diameter_m that fit no turbine.")
    farms["surface"] = pd.array(_surfaces(columns), "str")
    farms["portfolio"] = pd.array(_portfolios(columns), "str")
    for name, choices in _CHOICES.items():
        farms[name] = [
            plain(text).rstrip(".").replace("modeled", "modelled") or choices[0] for text in texts_of(columns, name)
        ]
        heading = columns.one(name)
        if heading:
            sheet.refuse(heading.text, ~farms[name].isin(choices).to_numpy(), f"is not one of {', '.join(choices)}.")
    zones = texts_of(columns, "timezone")
    heading = columns.one("timezone")
    if heading:
        unknown = np.array([bool(name) and not zone_named(name) for name in zones])
        sheet.refuse(heading.text, unknown, "is neither a zone such as Europe/Brussels nor an offset such as +01:00.")
    return farms.assign(timezone=pd.array([name or None for name in zones], "str")).sort_values(
        "farm_id", ignore_index=True
    )


def read_ids(columns: Columns, heading: str, kind: str) -> "pd.Series[str]":
    sheet = columns.sheet
    ids = (
        sheet.cells[heading]
        .astype("str")
        .fillna("")
        .str.strip(" \x00")
        .map(lambda text: unicodedata.normalize("NFC", text))
    )
    sheet.refuse(heading, (ids == "").to_numpy(), f"is empty, but every {kind} needs an id.")
    sheet.refuse(heading, ids.str.contains(r"[\x00-\x1f]").to_numpy(), "has a line break or a control character in it.")
    sheet.refuse(heading, ids.map(plain).duplicated().to_numpy(), "is listed twice.")
    if sheet.guessed_encoding:
        garbled = ids.map(lambda text: bool(re.search("[^ -~]{3}|\ufffd", text))).to_numpy(bool)
        sheet.refuse(
            heading, garbled, "is in a code page other than Windows-1252. Save it as UTF-8, or set `encoding`."
        )
    return ids


def _surfaces(columns: Columns) -> list[str | None]:
    texts = [plain(text) for text in texts_of(columns, "surface")]
    for heading in columns.all("surface"):
        columns.sheet.refuse(heading.text, ~np.isin(texts, list(_SURFACES)), "is neither sea nor land.")
    return [_SURFACES[text] for text in texts]


def _portfolios(columns: Columns) -> list[str | None]:
    """Names that differ only in case or spacing are one, and are spelled as they first are."""
    names = texts_of(columns, "portfolio")
    for heading in columns.all("portfolio"):
        is_taken = np.isin([plain(name) for name in names], [WHOLE_FLEET, TESTED_FARMS])
        columns.sheet.refuse(heading.text, is_taken, "names a total that is made anyway. Choose another name.")
    spellings = {plain(name): name for name in reversed(names)}
    return [spellings[plain(name)] or None for name in names]


def texts_of(columns: Columns, quantity: str) -> list[str]:
    heading = columns.one(quantity)
    if not heading:
        return [""] * len(columns.sheet.cells)
    texts = columns.sheet.cells[heading.text].astype("str").fillna("").str.replace("\x00", "").str.strip()
    return list(texts.mask(texts.str.fullmatch(MISSING, case=False), ""))
