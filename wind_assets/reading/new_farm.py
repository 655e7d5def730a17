"""Adding a farm to a fleet folder, or starting one. Everything is checked before anything is written."""

import codecs
import csv
import io
import math
import tempfile
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from wind_assets.core.files import safe_name, write_atomically
from wind_assets.errors import InputError
from wind_assets.fleet.design import RANGES, is_unlikely_turbine
from wind_assets.reading.farms import NAMES, read_farms
from wind_assets.reading.headings import Vocabulary
from wind_assets.reading.layout import Layout
from wind_assets.reading.power_curve import read_power_curve
from wind_assets.reading.units import POWER_UNITS_MW, plain
from wind_assets.settings import load_settings
from wind_assets.settings.file_rules import FileRule

_SEPARATORS = ",;\t|"
_BYTE_ORDER_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def add_farm(folder: Path, farm_id: str, facts: Mapping[str, float | str], power_curve: Path | None) -> list[Path]:
    """`facts` are columns of `farms.csv`. Returns the files written."""
    farm_id = unicodedata.normalize("NFC", farm_id.strip())
    _check_facts(farm_id, facts)
    if folder.is_file():
        raise InputError(f"{folder}: is a file, and a fleet folder is a folder.")
    settings = load_settings(folder)
    layout = Layout(folder) if folder.is_dir() else None
    farms_path = (layout and layout.farms_file) or folder / "farms.csv"
    if layout and layout.paper_files and not layout.farms_file:
        raise InputError(
            f"{folder}: has no farms.csv, and one that listed only {farm_id!r} would hide its other farms."
        )
    rule = FileRule.for_file(settings.files, farms_path.absolute(), observations=False)
    contents = {farms_path: _with_farm(farms_path, rule, {"farm_id": farm_id, **facts, "role": "target"})}

    name = safe_name(farm_id)
    if not (layout and layout.observations(farm_id)):
        contents[folder / "observations" / f"{name}.csv"] = b"time,power_mw\n"
    if power_curve:
        if layout and layout.power_curves(farm_id):
            raise InputError(f"{layout.power_curves(farm_id)[0]}: is this farm's power curve already.")
        curve = read_power_curve(power_curve, FileRule())
        points = pd.DataFrame({"wind_speed_ms": curve.speed_ms, "power_share": curve.share})
        contents[folder / "power_curves" / f"{name}.csv"] = points.to_csv(index=False, float_format="%.5f").encode()
    # The list goes last, so that no run finds the farm without its files.
    for path, content in reversed(contents.items()):
        write_atomically(path, partial(Path.write_bytes, data=content))
    return list(contents)


def _check_facts(farm_id: str, facts: Mapping[str, Any]) -> None:
    if not farm_id or not farm_id.isprintable():
        raise InputError(f"{farm_id!r} cannot be a farm's name.")
    for name, (lowest, highest, unit) in RANGES.items():
        if name in facts and not lowest <= facts[name] <= highest:
            raise InputError(f"{name} cannot be {facts[name]:g}. It is from {lowest} to {highest} {unit}.")
    if not 0 < facts["capacity_mw"] < math.inf:
        raise InputError(f"capacity_mw cannot be {facts['capacity_mw']:g}. It must be above 0.")
    if is_unlikely_turbine(facts.get("turbine_mw", math.nan), facts.get("rotor_diameter_m", math.nan)):
        raise InputError("That rating and that rotor diameter fit no turbine. Both are of one turbine, in MW and m.")


def _with_farm(path: Path, rule: FileRule, farm: Mapping[str, Any]) -> bytes:
    """The list of farms with one more, in the form that it has. It is read back, so that no other farm can change."""
    before = read_farms(path, rule) if path.exists() else None
    if before is not None and plain(farm["farm_id"]) in set(before["farm_id"].map(plain)):
        raise InputError(f"{path}: already has a farm called {farm['farm_id']!r}.")
    for decimal in (".", ","):
        with suppress(InputError, ValueError, csv.Error), tempfile.TemporaryDirectory() as scratch:
            content = _appended(path.read_bytes() if path.exists() else b"", rule, farm, decimal)
            draft = Path(scratch) / path.name
            draft.write_bytes(content)
            if _has_gained(before, read_farms(draft, rule), farm):
                return content
    row = ", ".join(f"{name} {value}" for name, value in farm.items())
    raise InputError(f"{path}: cannot be added to without changing what it says. Add this row by hand: {row}.")


def _appended(content: bytes, rule: FileRule, farm: Mapping[str, Any], decimal: str) -> bytes:
    encoding = rule.encoding or _encoding_of(content)
    text = content.decode(encoding)
    separator = max(_SEPARATORS, key=text.partition("\n")[0].count)
    header, *rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=separator)) or [[]]
    vocabulary = Vocabulary(NAMES, {str(quantity): heading for quantity, heading in rule.columns.items()})
    headings = [vocabulary.understand(cell) for cell in header]
    places = {
        heading.quantity: place
        for place, heading in enumerate(headings)
        if heading and (heading.unit or heading.quantity != "turbine_mw")
    }
    places.setdefault("farm_id", places.get("name", -1))

    cells = [""] * len(header)
    for name, value in farm.items():
        place = places.get(name.replace("capacity_mw", "capacity"), -1)
        heading = headings[place] if place >= 0 else None
        if heading is None:
            header.append(name)
            cells.append(_as_cell(value, None, decimal))
        else:
            cells[place] = _as_cell(value, heading.unit, decimal)

    written = io.StringIO()
    writer = csv.writer(written, delimiter=separator, lineterminator="\r\n" if "\r\n" in text else "\n")
    writer.writerows(row + [""] * (len(header) - len(row)) for row in [header, *filter(None, rows), cells])
    return written.getvalue().encode(encoding)


def _as_cell(value: float | str, unit: str | None, decimal: str) -> str:
    if isinstance(value, str):
        return value
    return f"{value / POWER_UNITS_MW.get(unit or '', 1):.10g}".replace(".", decimal)


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _has_gained(before: pd.DataFrame | None, after: pd.DataFrame, farm: Mapping[str, Any]) -> bool:
    is_new = after["farm_id"] == farm["farm_id"]
    if is_new.sum() != 1 or not (before is None or after[~is_new].reset_index(drop=True).equals(before)):
        return False
    row = after[is_new].iloc[0]
    return all(
        row[name] == value if isinstance(value, str) else math.isclose(row[name], value) for name, value in farm.items()
    )
