"""Reading a fleet folder, or one file by the same rules."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.parallel import parallel_map
from wind_assets.data.fleet import Fleet
from wind_assets.data.layout import Layout
from wind_assets.data.plan import Plan
from wind_assets.data.reading.farms import read_farms
from wind_assets.data.reading.places import Place
from wind_assets.data.reading.plans import read_plan
from wind_assets.data.reading.power_curve import read_power_curve
from wind_assets.data.reading.samples import FarmFacts, Samples, read_samples
from wind_assets.data.reading.series import MARKS, READINGS, hourly_table, reference_table, runs_table
from wind_assets.errors import InputError
from wind_assets.settings import Settings
from wind_assets.settings.file_rules import FileRule

_TIME = "datetime64[us, UTC]"
_OBSERVATIONS = {"farm_id": "str", "time": _TIME} | dict.fromkeys(READINGS, "float64") | dict.fromkeys(MARKS, "bool")
_WEATHER = dict.fromkeys(("farm_id", "provider"), "category")  # as text, they would be two fifths of the largest table
_WEATHER |= dict.fromkeys(("issue_time", "known_time", "valid_time"), _TIME)
_WEATHER |= dict.fromkeys(("u100", "v100", "u10", "v10", "wind_speed_ms"), "float64")
_REFERENCE = {"farm_id": "str", "issue_time": _TIME, "valid_time": _TIME, "power_mw": "float64"}
_PLANS = {"farm_id": "str", "kind": "str", "start": _TIME, "end": _TIME, "known_time": _TIME, "available_mw": "float64"}

OnFault = Callable[[str, InputError], None]


def read_file(path: Path, farm: FarmFacts, rules: Sequence[FileRule] = ()) -> pd.DataFrame:
    """The clean table of one file: hourly observations, or a forecast's runs if it has an issue time."""
    samples = read_samples(path, FileRule.for_file(rules, path.absolute(), observations=True), farm)
    if "issue_time" not in samples.rows:
        return hourly_table([samples], farm.capacity_mw)
    if {"wind100", "wind_speed_ms"} & set(samples.rows):
        return runs_table([samples])
    return reference_table([samples], farm.capacity_mw)


def read_all(paths: Sequence[Path], farm: FarmFacts, settings: Settings, *, observations: bool) -> list[Samples]:
    rules = (FileRule.for_file(settings.files, path.absolute(), observations=observations) for path in paths)
    return [read_samples(path, rule, farm) for path, rule in zip(paths, rules, strict=True)]


def read_runs(paths: Sequence[Path], provider: str, farm: FarmFacts, settings: Settings) -> pd.DataFrame:
    """One provider's runs, with the time from which each is known."""
    table = runs_table(read_all(paths, farm, settings, observations=False))
    table = table.dropna(subset=table.columns.intersection(["u100", "wind_speed_ms"]), how="all")
    known_time = table["issue_time"] + pd.Timedelta(hours=settings.nwp_delay_h.get(provider, 0))
    return table.assign(provider=provider, known_time=known_time)


def list_farms(layout: Layout, settings: Settings) -> pd.DataFrame:
    """The farms without their data. Those of the paper's data set have no capacity until their files are read."""
    path = layout.farms_file
    if path:
        farms = read_farms(path, FileRule.for_file(settings.files, path.absolute(), observations=False))
    elif layout.paper_files:
        unknown = dict.fromkeys(("capacity_mw", "latitude", "longitude"), np.nan)
        facts = {"role": "auto", "timezone": "UTC", "power_kind": "modelled"}
        farms = pd.DataFrame({"farm_id": sorted(layout.paper_files)} | unknown | facts)
    else:
        raise InputError(f"{layout.folder / 'farms.csv'}: is missing. It lists each farm_id with its capacity_mw.")
    for role, named in (("source", settings.sources), ("target", settings.targets)):
        absent = sorted(set(named) - set(farms["farm_id"]))
        if absent:
            raise InputError(f"{layout.folder}: has no farm {absent[0]!r}, which the settings name as a {role}.")
        farms.loc[farms["farm_id"].isin(named), "role"] = role
    return farms


def facts_of(farm: dict[Any, Any]) -> FarmFacts:
    """From a row of `list_farms`."""
    known = {name: value for name, value in farm.items() if pd.notna(value)}
    place = Place(known["latitude"], known["longitude"]) if {"latitude", "longitude"} <= set(known) else None
    return FarmFacts(known.get("capacity_mw"), known.get("timezone"), place, known.get("surface"))


def read_fleet(folder: Path, settings: Settings, on_fault: OnFault | None = None) -> Fleet:
    """The clean tables of a fleet folder, from `settings.since` to `settings.now`.

    With `on_fault`, broken files are reported to it and left out, and the rest is still read.
    """
    fleet = read_inputs(folder, settings, on_fault)
    return replace(fleet, reference_forecasts=read_references(folder, fleet.farms, settings, on_fault))


def read_inputs(folder: Path, settings: Settings, on_fault: OnFault | None = None) -> Fleet:
    """What forecasts are made from, which is all but the references."""
    layout = Layout(folder)
    farms = list_farms(layout, settings)
    layout.warn_of_strays(list(farms["farm_id"]))

    def read(row: dict[Any, Any]) -> _Farm:
        farm = _Farm(layout, settings, row | {"files": "observations/"})
        for step in (farm.read_runs, farm.read_plans, farm.read_observations, farm.read_power_curve):
            with _reported(on_fault, row["farm_id"]):
                step()
        return farm

    parts = parallel_map(read, farms.to_dict("records"), workers="local threads")
    farms = pd.DataFrame([farm.row for farm in parts]).astype({"timezone": "str"}).fillna({"timezone": "UTC"})
    runs = _stack([table for farm in parts for table in farm.runs], _WEATHER)
    observations = _stack([table for farm in parts for table in farm.observations], _OBSERVATIONS)
    plans = _stack([table for farm in parts for table in farm.plans], _PLANS)
    return Fleet(farms, observations, runs if len(runs) else None, availability_plans=plans)


def read_references(
    folder: Path, farms: pd.DataFrame, settings: Settings, on_fault: OnFault | None = None
) -> pd.DataFrame:
    layout = Layout(folder)
    tables = []
    for row in farms.to_dict("records"):
        paths = layout.references(row["farm_id"])
        with _reported(on_fault, row["farm_id"]):
            if paths:
                facts = facts_of(row)
                table = reference_table(read_all(paths, facts, settings, observations=False), facts.capacity_mw)
                tables.append(_within(table, "issue_time", settings).assign(farm_id=row["farm_id"]))
    return _stack(tables, _REFERENCE)


@contextmanager
def _reported(on_fault: OnFault | None, farm_id: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if on_fault is None:
            raise
        on_fault(farm_id, error)


def _within(table: pd.DataFrame, time: str, settings: Settings) -> pd.DataFrame:
    if settings.since:
        table = table[table[time] >= settings.since]
    if settings.now:
        table = table[table[time] <= settings.now]
    return table


@dataclass
class _Farm:
    layout: Layout
    settings: Settings
    row: dict[Any, Any]
    observations: list[pd.DataFrame] = field(default_factory=list)
    runs: list[pd.DataFrame] = field(default_factory=list)
    plans: list[pd.DataFrame] = field(default_factory=list)

    def read_runs(self) -> None:
        self.runs = [
            self._within(read_runs(paths, provider, facts_of(self.row), self.settings), "known_time")
            for provider, paths in self.layout.providers(self.row["farm_id"]).items()
        ]

    def read_plans(self) -> None:
        tables = [
            read_plan(
                path, FileRule.for_file(self.settings.files, path.absolute(), observations=False), facts_of(self.row)
            )
            for path in self.layout.plans(self.row["farm_id"])
        ]
        if not tables:
            return
        table = pd.concat(tables).sort_values(["kind", "start", "known_time", "end", "available_mw"])
        table = table.drop_duplicates(["kind", "start", "known_time", "end"])  # the lowest holds
        if self.settings.now:
            table = table[~(table["known_time"] > self.settings.now)]
        self.plans = [table.assign(farm_id=self.row["farm_id"])]

    def read_power_curve(self) -> None:
        paths = self.layout.power_curves(self.row["farm_id"])
        if len(paths) > 1:
            raise InputError(f"{paths[0]}: {paths[1].name} is a power curve of the same farm. Keep one of them.")
        for path in paths:
            rule = FileRule.for_file(self.settings.files, path.absolute(), observations=False)
            self.row["half_power_speed_ms"] = read_power_curve(path, rule).half_power_speed_ms

    def read_observations(self) -> None:
        layout = self.layout
        farm_id = self.row["farm_id"]
        is_target = self.row["role"] == "target"
        paths = layout.observations(farm_id) if layout.farms_file else [layout.paper_files[farm_id]]
        has_weather = bool(layout.providers(farm_id))
        if not paths and is_target and has_weather:
            return
        if not paths:
            raise InputError(
                f"{layout.folder / 'observations'}/{farm_id}.csv: is missing. "
                "A farm that has not started needs only the file's header, or the role target and a weather forecast."
            )
        capacity_mw = facts_of(self.row).capacity_mw
        plan = Plan.of(self.plans[0], capacity_mw) if self.plans and capacity_mw else None
        table = hourly_table(read_all(paths, facts_of(self.row), self.settings, observations=True), capacity_mw, plan)
        place = paths[0] if len(paths) == 1 else paths[0].parent
        # A target's folder may get its weather before its power. A single file without power is a mistake.
        if "power_mw" not in table and not (is_target and paths[0].parent.name != "observations"):
            raise InputError(f"{place}: the column power_mw is missing.")
        capacity_mw = capacity_mw or table["power_mw"].max()
        if not capacity_mw > 0:  # modelled power reaches the capacity
            raise InputError(f"{place}: has no power above 0, so its capacity is unknown.")
        self.row |= {"files": place.relative_to(layout.folder).as_posix(), "capacity_mw": capacity_mw}
        self.observations = [self._within(table, "time")]

    def _within(self, table: pd.DataFrame, time: str) -> pd.DataFrame:
        return _within(table, time, self.settings).assign(farm_id=self.row["farm_id"])


def _stack(tables: list[pd.DataFrame], types: dict[str, str]) -> pd.DataFrame:
    """The tables one below another. It takes their columns one at a time, so that a large fleet is not held twice."""
    columns = {}
    for name, kind in types.items():
        parts = [table.pop(name) if name in table else pd.Series(np.nan, table.index) for table in tables]
        columns[name] = pd.concat(parts, ignore_index=True).astype(kind) if parts else pd.Series(dtype=kind)  # type: ignore[call-overload]
    return pd.DataFrame(columns, copy=False)
