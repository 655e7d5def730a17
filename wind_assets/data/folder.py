"""Reading a fleet folder, or one file by the same rules."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.data.fleet import Fleet
from wind_assets.data.layout import Layout
from wind_assets.data.reading.farms import read_farms
from wind_assets.data.reading.places import Place
from wind_assets.data.reading.samples import FarmFacts, Samples, read_samples
from wind_assets.data.reading.series import MARKS, READINGS, hourly_table, runs_table
from wind_assets.errors import InputError
from wind_assets.file_rules import FileRule
from wind_assets.parallel import parallel_map
from wind_assets.settings import Settings

_TIME = "datetime64[us, UTC]"
_OBSERVATIONS = {"farm_id": "str", "time": _TIME} | dict.fromkeys(READINGS, "float64") | dict.fromkeys(MARKS, "bool")
_WEATHER = dict.fromkeys(("farm_id", "provider"), "str") | dict.fromkeys(
    ("issue_time", "known_time", "valid_time"), _TIME
)
_WEATHER |= dict.fromkeys(("u100", "v100", "u10", "v10"), "float64")


def read_file(path: Path, farm: FarmFacts, rules: Sequence[FileRule] = ()) -> pd.DataFrame:
    """The clean table of one file: hourly observations, or a provider's runs if it has an issue time."""
    samples = read_samples(path, FileRule.for_file(rules, path.absolute(), observations=True), farm)
    return runs_table([samples]) if "issue_time" in samples.rows else hourly_table([samples], farm.capacity_mw)


def list_farms(layout: Layout, settings: Settings) -> pd.DataFrame:
    """The farms without their data. Those of the paper's data set have no capacity until their files are read."""
    if path := layout.farms_file:
        farms = read_farms(path, FileRule.for_file(settings.files, path.absolute(), observations=False))
    elif layout.paper_files:
        unknown = dict.fromkeys(("capacity_mw", "latitude", "longitude"), np.nan)
        facts = {"role": "auto", "timezone": "UTC", "power_kind": "modelled"}
        farms = pd.DataFrame({"farm_id": sorted(layout.paper_files)} | unknown | facts)
    else:
        raise InputError(f"{layout.folder / 'farms.csv'}: is missing. It lists each farm_id with its capacity_mw.")
    for role, named in (("source", settings.sources), ("target", settings.targets)):
        if absent := sorted(set(named) - set(farms["farm_id"])):
            raise InputError(f"{layout.folder}: has no farm {absent[0]!r}, which the settings name as a {role}.")
        farms.loc[farms["farm_id"].isin(named), "role"] = role
    return farms


def facts_of(farm: dict[Any, Any]) -> FarmFacts:
    """From a row of `list_farms`."""
    known = {name: value for name, value in farm.items() if pd.notna(value)}
    place = Place(known["latitude"], known["longitude"]) if {"latitude", "longitude"} <= set(known) else None
    return FarmFacts(known.get("capacity_mw"), known.get("timezone"), place)


def read_fleet(folder: Path, settings: Settings, on_fault: Callable[[str, InputError], None] | None = None) -> Fleet:
    """The clean tables of a fleet folder, from `settings.since` to `settings.now`.

    With `on_fault`, a farm whose files are broken is reported to it and has no rows, and the others are still read.
    """
    layout = Layout(folder)
    farms = list_farms(layout, settings)
    layout.warn_of_strays(list(farms["farm_id"]))

    def read(farm: dict[Any, Any]) -> _Farm:
        try:
            return _read_farm(layout, farm, settings)
        except InputError as error:
            if on_fault is None:
                raise
            on_fault(farm["farm_id"], error)
            return _Farm(farm | {"files": "observations/"}, [], [])

    parts = parallel_map(read, farms.to_dict("records"))
    farms = pd.DataFrame([farm.row for farm in parts]).astype({"timezone": "str"}).fillna({"timezone": "UTC"})
    runs = _stack([table for farm in parts for table in farm.runs], _WEATHER)
    observations = _stack([table for farm in parts for table in farm.observations], _OBSERVATIONS)
    return Fleet(farms, observations, runs if len(runs) else None)


@dataclass(frozen=True)
class _Farm:
    row: dict[Any, Any]
    observations: list[pd.DataFrame]
    runs: list[pd.DataFrame]


def _read_farm(layout: Layout, farm: dict[Any, Any], settings: Settings) -> _Farm:
    farm_id, facts = farm["farm_id"], facts_of(farm)

    def samples(paths: list[Path], *, observations: bool) -> list[Samples]:
        return [
            read_samples(path, FileRule.for_file(settings.files, path.absolute(), observations=observations), facts)
            for path in paths
        ]

    def within(table: pd.DataFrame, time: str) -> pd.DataFrame:
        if settings.since:
            table = table[table[time] >= settings.since]
        return (table[table[time] <= settings.now] if settings.now else table).assign(farm_id=farm_id)

    runs = []
    for provider, paths in layout.providers(farm_id).items():
        table = runs_table(samples(paths, observations=False)).dropna(subset="u100")
        known_time = table["issue_time"] + pd.Timedelta(hours=settings.nwp_delay_h.get(provider, 0))
        runs.append(within(table.assign(provider=provider, known_time=known_time), "known_time"))

    paths = layout.observations(farm_id) if layout.farms_file else [layout.paper_files[farm_id]]
    if not paths and farm["role"] == "target" and runs:
        return _Farm(farm | {"files": "observations/"}, [], runs)
    if not paths:
        raise InputError(
            f"{layout.folder / 'observations'}/{farm_id}.csv: is missing. "
            "A farm that has not started needs only the file's header, or the role target and a weather forecast."
        )
    table = hourly_table(samples(paths, observations=True), facts.capacity_mw)
    files = (paths[0] if len(paths) == 1 else paths[0].parent).relative_to(layout.folder).as_posix()
    if "power_mw" not in table and farm["role"] != "target":
        raise InputError(f"{layout.folder / files}: the column power_mw is missing. Only a target may have no power.")
    if "u100" not in table and not runs:
        raise InputError(
            f"{layout.folder / files}: the wind, u100 and v100, is missing, and the farm has no weather forecast. "
            "`wind-assets download history forecast` can fetch both."
        )
    capacity_mw = facts.capacity_mw or table["power_mw"].max()  # modelled power reaches the capacity
    if not capacity_mw > 0:
        raise InputError(f"{layout.folder / files}: has no power above 0, so its capacity is unknown.")
    return _Farm(farm | {"files": files, "capacity_mw": capacity_mw}, [within(table, "time")], runs)


def _stack(tables: list[pd.DataFrame], types: dict[str, str]) -> pd.DataFrame:
    """The tables one below another. It takes their columns one at a time, so that a large fleet is not held twice."""
    columns = {}
    for name, kind in types.items():
        parts = [table.pop(name) if name in table else pd.Series(np.nan, table.index) for table in tables]
        columns[name] = pd.concat(parts, ignore_index=True).astype(kind) if parts else pd.Series(dtype=kind)  # type: ignore[call-overload]
    return pd.DataFrame(columns, copy=False)
