"""Reading years of hourly wind, from a reanalysis or a station, by the rules for observations."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.arrays import fill
from wind_assets.errors import InputError
from wind_assets.fleet.design import WHOLE_FLEET
from wind_assets.fleet.fleet import within
from wind_assets.fleet.to_history import FASTEST_MS
from wind_assets.fleet.wind import direction_rad
from wind_assets.reading.farm_files import facts_of
from wind_assets.reading.interpretation import Interpretation
from wind_assets.reading.joining import bundled
from wind_assets.reading.layout import is_named, own_and_shared
from wind_assets.reading.samples import FarmFacts, read_samples
from wind_assets.reading.series import hourly_table
from wind_assets.reading.sheet import warn
from wind_assets.settings import Settings
from wind_assets.settings.file_rules import FileRule

LONG_TERM = "long_term"
_STUCK_AFTER_H = 24


def long_term_files(folder: Path, farms: pd.DataFrame) -> dict[str, list[Path]]:
    """By farm, and under `all` those that serve the rest."""
    files: dict[str, list[Path]] = {}
    for name, paths in own_and_shared(folder, LONG_TERM).items():
        owner = next((one for one in farms["farm_id"] if is_named(name, one)), None if name else WHOLE_FLEET)
        if owner is None:
            warn(f"{folder / LONG_TERM / name} is not read: it is not named after a farm of farms.csv")
        elif paths:
            files.setdefault(owner, []).extend(paths)
    if not files:
        raise InputError(
            f"{folder / LONG_TERM}.csv: is missing. It has years of hourly wind near the fleet, which "
            "`wind-assets download long-term` fetches."
        )
    return files


def read_long_term(
    files: Mapping[str, list[Path]], farms: pd.DataFrame, settings: Settings
) -> tuple[pd.DataFrame, list[Interpretation]]:
    """The table `long_term_wind`. Its years reach back beyond the setting `since`."""
    facts = {row["farm_id"]: facts_of(row) for row in farms.to_dict("records")}
    zones = set(farms["timezone"].dropna()) - {"UTC"}
    shared = FarmFacts(timezone=zones.pop() if len(zones) == 1 else None, place=next(iter(facts.values())).place)
    tables, interpretations = [], []
    for name, paths in files.items():
        farm = replace(facts.get(name, shared), is_forecast=False)
        rules = FileRule.for_files(settings.files, paths, observations=False)
        samples = bundled(read_samples(path, rule, farm) for path, rule in rules.items())
        interpretations += [one.interpretation for one in samples]
        origin = str(paths[0] if len(paths) == 1 else paths[0].parent)
        table = within(
            _speed_and_direction(hourly_table(samples, None)), "time", settings.model_copy(update={"since": None})
        )
        if table.empty:
            raise InputError(f"{origin}: has no wind speed{' before `now`' * bool(settings.now)}.")
        tables.append(table.assign(farm_id=name, origin=origin))
    return pd.concat(tables, ignore_index=True), interpretations


def _speed_and_direction(hourly: pd.DataFrame) -> pd.DataFrame:
    u_ms, v_ms, lone_ms = hourly.reindex(columns=["u100", "v100", "wind_speed_ms"]).to_numpy(float).T
    speed_ms = pd.Series(fill(np.hypot(u_ms, v_ms), lone_ms))
    is_stuck = speed_ms.groupby((speed_ms.diff().abs() > 1e-9).cumsum()).transform("size") >= _STUCK_AFTER_H
    table = hourly[["time"]].assign(wind_speed_ms=speed_ms, wind_direction_deg=np.degrees(direction_rad(u_ms, v_ms)))
    return table[(speed_ms <= FASTEST_MS) & ~is_stuck]
