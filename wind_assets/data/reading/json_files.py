"""JSON: Open-Meteo's replies, and lists of records such as Elexon's and Energinet's."""

import json
from datetime import timedelta, timezone
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.data.reading.headings import UNIT_JOINT, Vocabulary
from wind_assets.data.reading.places import Place, nearest_cell
from wind_assets.data.reading.sheet import Sheet
from wind_assets.data.reading.text import as_utf8
from wind_assets.errors import InputError


def read_json(path: Path, content: bytes, vocabulary: Vocabulary, place: Place | None) -> Sheet:
    try:
        document = json.loads(as_utf8(path, content)[0])
        items = document if isinstance(document, list) else document.get("data", document.get("records", [document]))
        if items and items[0].get("error"):
            raise InputError(f"{path}: holds an error from Open-Meteo: {items[0].get('reason')}")
        if items and "utc_offset_seconds" in items[0]:
            cells, zone = _open_meteo(_nearest(path, items, place))
        else:
            cells, zone = pd.DataFrame.from_records(items), None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise InputError(f"{path}: is neither Open-Meteo's JSON nor a list of records: {error!r}") from error
    wanted = cells[[heading for heading in cells.columns if vocabulary.wants(heading)]]
    wanted = wanted.astype(dict.fromkeys(wanted.select_dtypes(object, exclude="str"), "str"))
    return Sheet(path, wanted.set_axis(cells.index + 1), tuple(cells.columns), zone)


def _nearest(path: Path, replies: list[dict[str, Any]], place: Place | None) -> dict[str, Any]:
    if len(replies) == 1:
        return replies[0]
    latitudes, longitudes = (np.array([reply[name] for reply in replies], float) for name in Place._fields)
    return replies[nearest_cell(path, latitudes, longitudes, place)]


def _open_meteo(reply: dict[str, Any]) -> tuple[pd.DataFrame, timezone]:
    block = "hourly" if "hourly" in reply else "minutely_15"
    units = reply[f"{block}_units"]
    cells = pd.DataFrame({f"{name}{UNIT_JOINT}({units[name]})": values for name, values in reply[block].items()})
    return cells, timezone(timedelta(seconds=reply["utc_offset_seconds"]))
