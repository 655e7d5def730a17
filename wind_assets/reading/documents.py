"""Reading JSON: Open-Meteo's replies, and the records of any other document, however deep they lie."""

import json
import re
from collections.abc import Iterator
from datetime import timedelta, timezone
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.errors import InputError
from wind_assets.reading.header import sheet_of_table
from wind_assets.reading.headings import UNIT_JOINT, Vocabulary
from wind_assets.reading.places import Place, nearest_cell
from wind_assets.reading.qualifiers import is_read
from wind_assets.reading.sheet import Sheet, check_size
from wind_assets.reading.text import as_utf8

Record = dict[tuple[str, ...], Any]
"""Values by the keys that lead to them."""
_MOST_KEYS = 2_000


def read_json(path: Path, content: bytes, vocabulary: Vocabulary, place: Place | None) -> Sheet:
    try:
        document = _parsed(as_utf8(path, content)[0])
        items = document if isinstance(document, list) else [document]
        first = items[0] if items and isinstance(items[0], dict) else {}
        if first.get("error") is True:
            raise InputError(f"{path}: holds an error from Open-Meteo: {first.get('reason')}")
        if "utc_offset_seconds" in first:
            cells, zone = _open_meteo(_nearest(path, items, place))
            return sheet_of_table(path, cells, vocabulary, zone=zone)
        return _any_document(path, document, vocabulary)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise InputError(f"{path}: is not JSON that holds records: {error!r}") from error


def _parsed(text: bytes) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return [json.loads(line) for line in text.splitlines() if line.strip()]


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


def _any_document(path: Path, document: Any, vocabulary: Vocabulary) -> Sheet:
    """What surrounds the records holds for each of them, apart from times, which there give the range asked for."""
    around, records = _split(document) if isinstance(document, dict) else ({}, document)
    rows = list(_rows(records)) if records else [around] if isinstance(document, dict) and records is None else []
    keys = list(dict.fromkeys(key for row in rows for key in row))
    check_size(path, n_rows=len(rows) * (1 + len(keys) // 10))
    if len(keys) > _MOST_KEYS:
        raise ValueError("its records have too many different keys")
    columns: dict[str, Any] = {}
    for key in sorted(keys, key=len):
        heading = _heading(key, vocabulary)
        columns[" ".join(key) if heading in columns else heading] = pd.Series([row.get(key) for row in rows])
    notes = []
    for key, value in around.items():
        heading = _heading(key, vocabulary)
        meaning = vocabulary.understand(heading)
        is_fact = is_read(vocabulary, heading, [str(value)].copy) and key[-1].lower() not in ("status", "name", "value")
        if is_fact and heading not in columns and (not meaning or meaning.quantity in ("issue_time", "known_time")):
            columns[heading] = pd.Series([value] * len(rows))
        elif key not in keys:
            notes.append((f"{' '.join(key[-2:])}: {value}"[:600],))
    return sheet_of_table(path, pd.DataFrame(columns), vocabulary, notes=tuple(notes))


def _heading(key: tuple[str, ...], vocabulary: Vocabulary) -> str:
    """The longest ending of its keys that means something."""
    key = key[:-1] if len(key) > 1 and key[-1] == "value" else key
    endings = [" ".join(key[start:]) for start in range(len(key))]
    return next((ending for ending in endings if vocabulary.wants(ending)), " ".join(key[-2:]))


def _rows(records: list[Any]) -> Iterator[Record]:
    for record in records:
        own, inner = _split(record)
        if inner:
            yield from (own | row for row in _rows(inner))
        else:
            yield own


def _split(node: dict[str, Any], above: tuple[str, ...] = ()) -> tuple[Record, list[Any] | None]:
    """An object's plain values at any depth, and its longest list of records."""
    values: Record = {}
    lists = [_as_records(node)]
    for key, value in node.items():
        if _is_by_time(value):
            continue
        if isinstance(value, dict):
            own, inner = _split(value, (*above, key))
            values |= own
            lists.append(inner)
        elif not isinstance(value, list):
            values[(*above, key)] = value
        elif all(isinstance(item, dict) for item in value):
            lists.append(value)
    return values, max((one for one in lists if one is not None), key=len, default=None)


def _is_by_time(node: object) -> bool:
    return isinstance(node, dict) and bool(re.match(r"\d{4}-\d\d-\d\d[T ]\d|\d{10,13}$", next(iter(node), "")))


def _as_records(node: dict[str, Any]) -> list[Any] | None:
    """Of a table that is written by time, as rows under a list of columns, or as a list for each column."""
    by_time: dict[str, dict[str, Any]] = {}
    for name, series in node.items():
        for time, value in series.items() if _is_by_time(series) else ():
            by_time.setdefault(time, {"time": time}).update(value if isinstance(value, dict) else {name: value})
    if by_time:
        return list(by_time.values())
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    rows = next((value for value in lists.values() if isinstance(value[0], list)), None)
    names = lists.get("columns") or lists.get("fields") or lists.get("headers")
    if rows and names and isinstance(names[0], str):
        return [dict(zip(names, row, strict=True)) for row in rows]
    if rows and len(rows[0]) == 2:
        return [{"time": time, "value": value} for time, value in rows]
    longest = max(map(len, lists.values()), default=0)
    plain = {
        key: value for key, value in lists.items() if len(value) == longest and not isinstance(value[0], dict | list)
    }
    return [dict(zip(plain, row, strict=True)) for row in zip(*plain.values(), strict=True)] if len(plain) > 1 else None
