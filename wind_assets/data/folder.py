"""Reading a fleet folder."""

from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.data.fleet import Fleet
from wind_assets.data.wind import height_factor
from wind_assets.errors import InputError
from wind_assets.settings import Settings

_WIND = ["u100", "v100", "u10", "v10"]


def read_fleet(folder: Path, settings: Settings) -> Fleet:
    """The clean tables of a fleet folder, as known at `settings.now`."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. `wind-assets simulate` writes an example of a fleet folder.")
    farms = _farms(folder / "farms.csv")
    farms["files"] = "observations/" + farms["farm_id"] + ".csv"
    observations, runs = [], []
    for farm_id, capacity_mw in zip(farms["farm_id"], farms["capacity_mw"], strict=True):
        path = folder / "observations" / f"{farm_id}.csv"
        rows = _series(path, ["time"], ["power_mw"]).reindex(columns=["time", "power_mw", *_WIND, "fsr"])
        if (peak_mw := rows["power_mw"].max()) > 1.5 * capacity_mw:
            raise InputError(f"{path}: power reaches {peak_mw:,.0f} but capacity_mw is {capacity_mw:g}.")
        observations.append(rows.assign(farm_id=farm_id))
        for path in sorted((folder / "nwp" / farm_id).glob("*.csv")):
            rows = _series(path, ["issue_time", "valid_time"], []).dropna(subset=["u100", "v100"])
            known_time = rows["issue_time"] + pd.Timedelta(hours=settings.nwp_delay_h.get(path.stem, 0))
            runs.append(rows.assign(farm_id=farm_id, provider=path.stem, known_time=known_time))
    fleet = Fleet(farms, pd.concat(observations, ignore_index=True), pd.concat(runs) if runs else None)
    return fleet.known_at(settings.now) if settings.now else fleet


def _csv(path: Path, required: list[str]) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, dtype={"farm_id": str})
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from error
    if missing := [name for name in required if name not in table]:
        raise InputError(f"{path}: the column {missing[0]} is missing.")
    return table


def _farms(path: Path) -> pd.DataFrame:
    farms = _csv(path, ["farm_id", "capacity_mw"])
    farms["capacity_mw"] = pd.to_numeric(farms["capacity_mw"], errors="coerce").astype(float)
    if len(bad := farms.loc[~(farms["capacity_mw"] > 0), "farm_id"]):
        raise InputError(f"{path}: {bad.iloc[0]} needs a capacity_mw above 0.")
    farms = farms.reindex(columns=["farm_id", "capacity_mw", "role", "latitude", "longitude", "timezone", "power_kind"])
    defaults = {"role": "auto", "timezone": "UTC", "power_kind": "unstated"}
    return farms.astype(dict.fromkeys(defaults, object)).fillna(defaults).sort_values("farm_id", ignore_index=True)


def _series(path: Path, times: list[str], required: list[str]) -> pd.DataFrame:
    rows = _csv(path, times + required)
    if not {"u100", "v100"} & set(rows) and {"u10", "v10"} <= set(rows):
        rows[["u100", "v100"]] = rows[["u10", "v10"]] * height_factor(10)
    if missing := [name for name in ("u100", "v100") if name not in rows]:
        raise InputError(f"{path}: the column {missing[0]} is missing.")
    for name in times:
        rows[name] = pd.to_datetime(rows[name], utc=True, format="ISO8601")
    return rows.assign(**{name: np.nan for name in _WIND if name not in rows}).sort_values(times)
