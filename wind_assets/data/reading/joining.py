"""What only several files together settle: a component that has a file to itself, and final data over preliminary."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wind_assets.data.reading.quantities import nearest_level
from wind_assets.data.reading.samples import Samples
from wind_assets.data.wind import height_factor


def completed(files: Sequence[Samples]) -> list[Samples]:
    files = _with_final_data(files)
    halves = [file for file in files if file.unpaired]
    return [file for file in files if not file.unpaired] + ([_paired(halves)] if halves else [])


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
