"""Reading a whole fleet folder, or one file by the same rules."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.hours import hours_of
from wind_assets.core.parallel import parallel_map
from wind_assets.errors import InputError, cause_of
from wind_assets.fleet.fleet import Fleet, measured_times, with_roles, within
from wind_assets.fleet.quarantine import credible_until, newest_sound_time
from wind_assets.fleet.wind import EXTRA_SERIES
from wind_assets.reading.cache.owners import Owners, Shared
from wind_assets.reading.cache.reader import FeedReader
from wind_assets.reading.farm_files import FarmFiles, facts_of
from wind_assets.reading.farms import interpret_farms, read_farms
from wind_assets.reading.interpretation import Interpretation, refuse_idle_settings
from wind_assets.reading.layout import Layout
from wind_assets.reading.plans import read_plan
from wind_assets.reading.prices import read_price_file
from wind_assets.reading.samples import FarmFacts, read_samples
from wind_assets.reading.series import MARKS, READINGS, hourly_table, reference_table, runs_table
from wind_assets.reading.shared_files import SharedFile
from wind_assets.reading.units import plain
from wind_assets.settings import SETTINGS_FILE, Settings
from wind_assets.settings.file_rules import FileRule

log = logging.getLogger(__name__)


_SINGLE_FILE_PARTS = ("long_term", "prices", "availability", "farms")
PARTS = ("observations", "nwp", "reference", "vendors", *_SINGLE_FILE_PARTS)
_SYNOPTIC_STEP_H = 6
_LEAST_RUNS = 3
_TIME = "datetime64[us, UTC]"
_OBSERVATIONS = {"farm_id": "str", "time": _TIME} | dict.fromkeys(READINGS, "float64") | dict.fromkeys(MARKS, "bool")
_FINE = {"farm_id": "str", "time": _TIME} | dict.fromkeys(("step_min", "power_mw", "wind_speed_ms"), "float64")
_WEATHER = dict.fromkeys(("farm_id", "provider"), "category")  # as text, they would be two fifths of the largest table
_WEATHER |= dict.fromkeys(("issue_time", "known_time", "valid_time"), _TIME)
_WEATHER |= dict.fromkeys(("u100", "v100", "u10", "v10", "wind_speed_ms"), "float64")
_REFERENCE = {"farm_id": "str", "issue_time": _TIME, "valid_time": _TIME, "power_mw": "float64"}
_VENDORS = {"farm_id": "str", "vendor": "str"} | _REFERENCE
_PLANS = {"farm_id": "str", "kind": "str", "start": _TIME, "end": _TIME, "known_time": _TIME, "available_mw": "float64"}
OnFault = Callable[[str, InputError], None]


def refuse_unknown_providers(layout: Layout, settings: Settings) -> None:
    if not settings.nwp_delay_h:
        return
    providers = layout.provider_names() | {path.name.partition(".")[0] for path in settings.wakes.weather}
    unknown = sorted(settings.nwp_delay_h.keys() - providers)
    if unknown:
        raise InputError(
            f"{layout.folder / SETTINGS_FILE}: `nwp_delay_h` names {unknown[0]!r}, which is no weather provider. "
            f"nwp/ has: {', '.join(sorted(providers)) or 'none'}."
        )


def undelayed_providers(weather: pd.DataFrame, settings: Settings) -> dict[str, str]:
    """A warning for each provider whose issue times look like its model's starts, and that has no delay."""
    warnings = {}
    for provider, issue_times in weather.groupby("provider", observed=True)["issue_time"]:
        times = pd.DatetimeIndex(issue_times.unique())
        is_synoptic = (times == times.floor("h")).all() and not (hours_of(times) % _SYNOPTIC_STEP_H).any()
        if is_synoptic and len(times) >= _LEAST_RUNS and provider not in settings.nwp_delay_h:
            warnings[str(provider)] = (
                f"{provider}: its runs are all stamped at synoptic hours (00, 06, 12 or 18 UTC), which is when a "
                "weather model starts and hours before its output arrives. Give that delay under [nwp_delay_h] in "
                "wind.toml, or 0 if these are the times of arrival."
            )
    return warnings


def read_file(
    path: Path,
    farm: FarmFacts,
    rules: Sequence[FileRule] = (),
    farm_id: str | None = None,
    part: str | None = None,
    *,
    are_fleet_rules: bool = False,
) -> tuple[pd.DataFrame, Interpretation]:
    """The clean table of one file: hourly observations, or a forecast's runs if it has an issue time.

    `farm_id` picks a farm from a file that holds several. `part` is the part of a fleet folder that it is read as: by
    default the one that it lies in. Of `farms`, `availability` and `prices` it gives their tables. A fleet's rule with
    no `match` is for its observations alone.
    """
    stem = plain(path.name.partition(".")[0])
    near = [name for name in _SINGLE_FILE_PARTS if plain(name) == stem]
    near += [one.name for one in path.absolute().parents[:3]]
    part = part or next((name for name in near if name in PARTS and (name != "farms" or name == stem)), None)
    if part == "prices":
        return read_price_file(path, FileRule.for_file(rules, path.absolute(), observations=False), farm.timezone)
    if part in ("farms", "availability"):
        rule = FileRule.for_file(rules, path.absolute(), observations=False)
        farm = replace(farm, farm_id=farm_id or path.name.rpartition(".")[0])
        return interpret_farms(path, rule) if part == "farms" else read_plan(path, rule, farm)
    farm = replace(farm, is_forecast=part not in ("observations", "long_term")) if part else farm
    rule = FileRule.for_file(rules, path.absolute(), observations=not are_fleet_rules or part in (None, "observations"))
    if farm_id is None:
        samples = read_samples(path, rule, farm)
    else:
        shared = SharedFile.open(path, [farm_id], rule)
        if not shared.has(farm_id):
            raise InputError(f"{path}: has neither rows nor columns of {farm_id!r}. {shared.columns.advice}")
        samples = shared.samples_of(farm_id, farm)
    if samples.cut_off:
        raise samples.cut_off
    if "issue_time" not in samples.rows:
        table = hourly_table([samples], farm.capacity_mw)
    elif samples.unpaired or {"wind100", "wind_speed_ms"} & set(samples.rows):
        table = runs_table([samples])
    else:
        table = reference_table([samples], farm.capacity_mw)
    return table, samples.interpretation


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
    return with_roles(farms, settings)


def refuse_absent_farms(folder: Path | str, farms: pd.DataFrame, settings: Settings) -> None:
    for role, named in (("source", settings.sources), ("target", settings.targets)):
        absent = sorted(set(named) - set(farms["farm_id"]))
        if absent:
            raise InputError(f"{folder}: has no farm {absent[0]!r}, which the settings name as a {role}.")


def read_fleet(folder: Path | str, settings: Settings, on_fault: OnFault | None = None) -> Fleet:
    """The clean tables of a fleet folder, from `settings.since` to `settings.now`.

    With `on_fault`, broken files are reported to it and left out, and the rest is still read.
    """
    return read_layout(Layout(Path(folder).expanduser()), settings, on_fault)


def read_layout(layout: Layout, settings: Settings, on_fault: OnFault | None = None) -> Fleet:
    """Every table of a fleet, whether its layout is a folder's or that of some DataFrames."""
    fleet = read_inputs(layout, settings, on_fault)
    return replace(fleet, reference_forecasts=read_references(layout, fleet.farms, settings, on_fault)[0])


def read_inputs(
    layout: Layout,
    settings: Settings,
    on_fault: OnFault | None = None,
    *,
    cached: bool = False,
    only_recent: bool = False,
) -> Fleet:
    """What forecasts are made from, which is all but the references."""
    farms = list_farms(layout, settings)
    refuse_absent_farms(layout.folder, farms, settings)
    return read_listed(layout, farms, settings, on_fault, cached=cached, only_recent=only_recent)


def read_for_yield(layout: Layout, settings: Settings, *, cached: bool = False) -> Fleet:
    """Without forecasts of any kind. A farm that is no source may lack power, or have no readings at all."""
    return read_listed(layout, list_farms(layout, settings), settings, cached=cached, for_yield=True)


def read_listed(
    layout: Layout,
    farms: pd.DataFrame,
    settings: Settings,
    on_fault: OnFault | None = None,
    *,
    cached: bool = False,
    only_recent: bool = False,
    for_yield: bool = False,
) -> Fleet:
    """The inputs of these rows of `list_farms`."""
    farm_ids = list(farms["farm_id"])
    shared = shared_files(layout, farm_ids, settings, on_fault, cached=cached)
    unused = layout.unused_files(farm_ids, [file.path for file in shared])

    reader = FeedReader(settings.files, layout.cached_as if cached else None)
    broken = set()

    def note_fault(farm_id: str, error: InputError) -> None:
        broken.add(farm_id)
        assert on_fault
        on_fault(farm_id, error)

    def read(row: dict[Any, Any]) -> FarmFiles:
        row = row | {"files": "observations/"}
        farm = FarmFiles(layout, settings, row, shared, reader, only_recent, farm_ids, for_yield)
        of_forecasts = () if for_yield else (farm.read_runs,)
        for step in (farm.check_layout, farm.read_plans, farm.read_observations, *of_forecasts, farm.read_power_curve):
            with _reported(on_fault and note_fault, row["farm_id"]):
                step()
        return farm

    parts = parallel_map(read, farms.to_dict("records"), workers="local threads")
    times = (measured_times(table) for farm in parts for table in farm.observations)
    until = credible_until(newest_sound_time(times, settings), settings)
    for farm in parts:
        farm.keep_observations(until)
    read_as = {name: [one for farm in parts for one in farm.interpretations[name]] for name in FarmFiles.TABLES}
    if not broken:  # or a key could seem idle only because its file was not read
        series = [own for name, own in read_as.items() if name != "farms"]
        with _reported(on_fault, SETTINGS_FILE):
            refuse_idle_settings([rule for rule in settings.files if not rule.match], read_as["observations"])
            refuse_idle_settings([rule for rule in settings.files if rule.match], list(chain(*series)))
    with _reported(on_fault, SETTINGS_FILE):
        refuse_unknown_providers(layout, settings)
    if layout.farms_file:
        with suppress(InputError):  # in service, the last good list may be standing in for it
            rule = FileRule.for_file(settings.files, layout.farms_file.absolute(), observations=False)
            read_as["farms"].insert(0, interpret_farms(layout.farms_file, rule)[1])
    read_as = {name: [*read_as.get(name, ()), *unused.get(name, ())] for name in read_as | unused}
    set_aside = {name: reason for farm in parts for name, reason in farm.set_aside.items()}
    farms = pd.DataFrame([farm.row for farm in parts]).astype({"timezone": "str"}).fillna({"timezone": "UTC"})
    run_tables = [table for farm in parts for table in farm.runs]
    extras = [name for name in EXTRA_SERIES if any(name in table for table in run_tables)]
    runs = _stack(run_tables, _WEATHER | dict.fromkeys(extras, "float32"))
    observations = _stack([table for farm in parts for table in farm.observations], _OBSERVATIONS)
    plans = _stack([table for farm in parts for table in farm.plans], _PLANS)
    weather = runs if len(runs) else None
    n_values = {feed: count for farm in parts for feed, count in farm.n_values.items()}
    return Fleet(
        farms,
        observations,
        weather,
        availability_plans=plans,
        fine_observations=_stack([table for farm in parts for table in farm.fine_observations], _FINE),
        vendor_forecasts=_stack([table for farm in parts for table in farm.bought], _VENDORS),
        set_aside=set_aside,
        read_as=read_as,
        n_values=n_values,
        now=settings.now,
        origin=str(layout.folder),
    )


def shared_files(
    layout: Layout, farm_ids: list[str], settings: Settings, on_fault: OnFault | None, *, cached: bool
) -> list[Shared]:
    owners = Owners(farm_ids, layout.cached_as if cached else None)
    files = []
    for path, rule in FileRule.for_files(settings.files, layout.fleet_files, observations=True).items():
        with _reported(on_fault, path.name):
            files.append(owners.of(path, rule))
    unclaimed = layout.unclaimed_observations(farm_ids)
    for path, rule in FileRule.for_files(settings.files, unclaimed, observations=True).items():
        try:
            files.append(owners.of(path, rule))
        except InputError as error:  # it may be nobody's, as when its farm has left
            log.warning("%s", error)
    owners.save()
    return [file for file in files if file.farm_ids]


def read_references(
    layout: Layout, farms: pd.DataFrame, settings: Settings, on_fault: OnFault | None = None, *, cached: bool = False
) -> tuple[pd.DataFrame, list[Interpretation]]:
    """The table `reference_forecasts`, and how each of its files was understood."""
    reader = FeedReader(settings.files, layout.cached_as if cached else None)
    tables = []
    interpretations = []
    for row in farms.to_dict("records"):
        paths = layout.references(row["farm_id"])
        with _reported(on_fault, row["farm_id"]):
            if paths:
                facts = facts_of(row)
                files = reader.read(f"{row['farm_id']}: reference", paths, facts, observations=False).files
                table = reference_table(files, facts.capacity_mw)
                interpretations += [file.interpretation for file in files]
                tables.append(within(table, "issue_time", settings).assign(farm_id=row["farm_id"]))
    return _stack(tables, _REFERENCE), interpretations


@contextmanager
def _reported(on_fault: OnFault | None, farm_id: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a file that trips the reader up is still one farm's trouble
        if on_fault is None:
            raise
        on_fault(farm_id, error if isinstance(error, InputError) else InputError(f"{farm_id}: {cause_of(error)}"))


def _stack(tables: list[pd.DataFrame], types: dict[str, str]) -> pd.DataFrame:
    """The tables one below another. It takes their columns one at a time, so that a large fleet is not held twice."""
    columns = {}
    for name, kind in types.items():
        parts = [table.pop(name) if name in table else pd.Series(np.nan, table.index) for table in tables]
        columns[name] = pd.concat(parts, ignore_index=True).astype(kind) if parts else pd.Series(dtype=kind)  # type: ignore[call-overload]
    return pd.DataFrame(columns, copy=False)
