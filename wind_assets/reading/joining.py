"""Joining the samples of several files: those read alike, the halves of a wind vector, and final over draft data."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wind_assets.errors import InputError
from wind_assets.fleet.wind import height_factor
from wind_assets.reading.interpretation import Choice, Interpretation, Origin
from wind_assets.reading.quantities import nearest_level
from wind_assets.reading.samples import Samples
from wind_assets.reading.steps import increments
from wind_assets.settings.file_rules import FileRule


def completed(files: Sequence[Samples]) -> list[Samples]:
    files = _with_increments(_stamped_alike(_with_final_data(files)))
    halves = [file for file in files if file.unpaired]
    return [file for file in files if not file.unpaired] + ([_paired(halves)] if halves else [])


def _stamped_alike(files: Sequence[Samples]) -> list[Samples]:
    """A day that runs to 24:00 shows that times end their steps, and so also in a file of the day that is not over."""
    times = [file.interpretation.choices.get("time", {}) for file in files]
    shown = {time["column"]: time["stamp"] for time in times if time.get("stamp") == Choice("end", Origin.DATA)}
    for file, time in zip(files, times, strict=True):
        if file.stamp is None and time.get("column") in shown:
            time["stamp"] = shown[time["column"]]
    return [
        replace(file, stamp="end") if time.get("stamp") in shown.values() else file
        for file, time in zip(files, times, strict=True)
    ]


def _with_increments(files: Sequence[Samples]) -> list[Samples]:
    """A counter runs on from one file to the next."""
    counters = [file for file in files if "counter_mwh" in file.rows]
    if not counters:
        return list(files)
    rows = increments(pd.concat([file.rows[["time", "counter_mwh"]] for file in counters]))
    others = [replace(file, rows=file.rows.drop(columns="counter_mwh", errors="ignore")) for file in files]
    return [*others, replace(counters[0], rows=rows, stamp="end", parts=())]


def _key(rows: pd.DataFrame) -> list[str]:
    return [name for name in ("issue_time", "time") if name in rows]


def _with_final_data(files: Sequence[Samples]) -> list[Samples]:
    """ERA5's final data is `expver` 1 and its preliminary data 5. Each value yields to one of a lower number."""
    versioned = {place: file.rows for place, file in enumerate(files) if "expver" in file.rows}
    if not versioned:
        return list(files)
    rows = pd.concat(versioned)
    key = [rows[name] for name in _key(rows)]
    for name in rows.select_dtypes(["float", "complex"]).columns.drop(["expver", "step_s"], errors="ignore"):
        best = rows["expver"].where(rows[name].notna()).groupby(key, dropna=False).transform("min")
        rows[name] = rows[name].mask(rows["expver"] > best)
    kept = {
        place: rows[rows.index.get_level_values(0) == place][own.columns].astype(own.dtypes).droplevel(0)
        for place, own in versioned.items()
    }
    return [replace(file, rows=kept.get(place, file.rows)) for place, file in enumerate(files)]


def _paired(halves: Sequence[Samples]) -> Samples:
    rows = pd.concat([file.rows for file in halves])
    rows = rows.groupby(_key(rows), as_index=False).first()
    heights = {str(name).partition("@")[2] for name in rows if "@" in str(name)}
    top = f"{nearest_level(map(float, heights)):g}"
    pair = {f"u@{top}", f"v@{top}"}
    if not pair <= set(rows):
        raise next(file.unpaired for file in halves if file.unpaired and pair & set(file.rows))

    def wind_ms(height: str) -> NDArray[np.complex128]:
        return rows[f"u@{height}"].to_numpy() + 1j * rows[f"v@{height}"].to_numpy()

    rows["wind100"] = wind_ms(top) * height_factor(float(top))
    if {"u@10", "v@10"} <= set(rows):
        rows["wind10"] = wind_ms("10")
    return replace(halves[0], rows=rows.filter(regex=r"^[^@]*$"), unpaired=None, parts=())


def kind_of(samples: Samples) -> str:
    """All that there is to some samples but their path and their rows, as JSON."""
    kind = {
        "columns": {name: str(dtype) for name, dtype in samples.rows.dtypes.items()},
        "rule": samples.rule.model_dump(mode="json", exclude_unset=True),
        "choices": samples.interpretation.choices,
        "idle_settings": samples.interpretation.idle_settings,
        "stamp": samples.stamp,
        "cut_off": samples.cut_off and str(samples.cut_off),
        "unpaired": samples.unpaired and str(samples.unpaired),
    }
    return json.dumps(kind)


def columns_of(kind: str) -> dict[str, str]:
    return dict(json.loads(kind)["columns"])


def bundle(kind: str, rows: pd.DataFrame, parts: Sequence[tuple[Path, int]]) -> Samples:
    facts = json.loads(kind)
    path = parts[0][0]
    choices = {
        quantity: {aspect: Choice(value, Origin(origin)) for aspect, (value, origin) in aspects.items()}
        for quantity, aspects in facts["choices"].items()
    }
    return Samples(
        path=path,
        rows=rows,
        rule=FileRule(**facts["rule"]),
        interpretation=Interpretation(path, choices, facts["idle_settings"], n_files=len(parts)),
        stamp=facts["stamp"],
        cut_off=facts["cut_off"] and InputError(facts["cut_off"]),
        unpaired=facts["unpaired"] and InputError(facts["unpaired"]),
        parts=tuple(parts),
    )


def bundled(files: Iterable[Samples]) -> list[Samples]:
    by_kind: dict[str, list[Samples]] = {}
    for file in files:
        by_kind.setdefault(kind_of(file), []).append(file)
    return [
        bundle(
            kind,
            pd.concat([one.rows for one in alike], ignore_index=True),
            [(one.path, len(one.rows)) for one in alike],
        )
        for kind, alike in by_kind.items()
    ]
