"""Reading a fleet for a lake in service. What the lake last took in stands in for whatever is broken."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wind_assets.errors import InputError
from wind_assets.fleet.fleet import Fleet, measured_times, place_of, within
from wind_assets.fleet.quarantine import credible_until, has_shrunk, newest_sound_time, possible_until
from wind_assets.lake.store import Lake
from wind_assets.lake.tables import SCHEMAS
from wind_assets.operation.last_good import LastGood
from wind_assets.reading.folder import list_farms, read_listed, refuse_absent_farms
from wind_assets.reading.layout import Layout
from wind_assets.settings import Settings

FARMS_FILE = "farms.csv"
_STATE = "taken_in"
_MOST_LOST_HOURS = 7 * 24
_RESTORED = "The lake's rows stand in. Restore the file or, if this is meant, run `nightly --accept-shorter-history`."


class _Runs(NamedTuple):
    """A table of forecasts that come run by run, from several feeds to a farm."""

    table: str
    feed: str
    known: str
    folder: str
    files: Callable[[Layout, str], dict[str, list[Path]]]


_WEATHER = _Runs("weather_forecasts", "provider", "known_time", "nwp", lambda layout, farm: layout.providers(farm))
_VENDORS = _Runs("vendor_forecasts", "vendor", "issue_time", "vendors", lambda layout, farm: layout.vendors(farm))
_RUNS = (_WEATHER, _VENDORS)


@dataclass(frozen=True)
class Intake:
    """A fleet as read from its folder, with the faults that the lake's tables had to make up for."""

    fleet: Fleet
    faults: dict[str, str]
    """By farm, or under `FARMS_FILE`."""


def note_taken_in(lake: Lake, fleet: Fleet, *, is_sound: bool) -> None:
    """What the feeds held when the lake's tables were made from them."""
    lake.state.write(_STATE, {"n_values": dict(fleet.n_values)} if is_sound and not fleet.set_aside else {})


def _recent_part(lake: Lake, layout: Layout, farms: pd.DataFrame, settings: Settings) -> Fleet | None:
    """Enough for a forecast, if every feed is sound and none holds less than the lake does. Else it takes the whole."""
    taken_in = lake.state.read(_STATE).get("n_values")
    if not taken_in:
        return None
    errors: dict[str, InputError] = {}
    fleet = read_listed(layout, farms, settings, errors.__setitem__, cached=True, only_recent=True)
    has_lost = any(fleet.n_values.get(feed, 0) < n_values for feed, n_values in taken_in.items())
    return None if errors or fleet.set_aside or has_lost else fleet


def take_in(
    lake: Lake, origin: str, open_layout: Callable[[], Layout], settings: Settings, *, only_recent: bool = False
) -> Intake:
    """`origin` tells this input from another that the lake may be pointed at by mistake."""
    faults: dict[str, str] = {}
    last_good = LastGood(lake)
    try:
        layout = open_layout()
    except InputError as error:
        if not last_good.came_from(origin):  # a mistyped path, and not a share that has gone away
            raise
        return Intake(_stored(lake, settings), {FARMS_FILE: f"{error} What the lake holds stands in."})

    farms = _listed(layout, origin, last_good, settings, faults)
    recent = _recent_part(lake, layout, farms, settings) if only_recent and not faults else None
    if recent:
        return Intake(recent, {})
    errors: dict[str, InputError] = {}
    fleet = read_listed(layout, farms, settings, errors.__setitem__, cached=True)
    faults |= {farm_id: str(error) for farm_id, error in errors.items()}
    if FARMS_FILE in faults and fleet.observations.empty and not last_good.came_from(origin):
        raise InputError(faults[FARMS_FILE])
    if errors:
        fleet = fleet.with_stored_rows(_stored(lake, settings), errors)
    if len(errors) == len(farms) and fleet.observations.empty and fleet.weather_forecasts is None:
        raise InputError("\n".join(faults.values()))
    if not settings.operation.accept_shorter_history:
        fleet = _with_lost_observations(fleet, lake, layout, settings)
        for kind in _RUNS:
            fleet = _with_lost_runs(fleet, lake, layout, settings, kind)
        fleet = _with_lost_plans(fleet, lake, layout)
        fleet = _with_lost_curves(fleet, lake, layout)
    return Intake(fleet, faults)


def _listed(
    layout: Layout, origin: str, last_good: LastGood, settings: Settings, faults: dict[str, str]
) -> pd.DataFrame:
    try:
        farms = list_farms(layout, settings)
    except InputError as error:
        faults[FARMS_FILE] = f"{error} The last good list of farms stands in."
        return last_good.farms()
    last_good.keep_farms(origin, farms)
    try:
        refuse_absent_farms(layout.folder, farms, settings)
    except InputError as error:
        faults[FARMS_FILE] = str(error)
    return farms


def _stored(lake: Lake, settings: Settings) -> Fleet:
    weather = _sound_runs(lake.read_or_empty("weather_forecasts"), settings, _WEATHER)
    return Fleet(
        farms=lake.read_or_empty("farms"),
        observations=_sound_observations(lake.read_or_empty("observations"), settings),
        weather_forecasts=weather if len(weather) else None,
        availability_plans=lake.read_or_empty("availability_plans"),
        fine_observations=_sound_observations(lake.read_or_empty("fine_observations"), settings),
        vendor_forecasts=_sound_runs(lake.read_or_empty("vendor_forecasts"), settings, _VENDORS),
        now=settings.now,
    )


def _sound_observations(stored: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """An earlier release took in rows from the future."""
    times = (measured_times(rows) for _, rows in stored.groupby("farm_id"))
    until = credible_until(newest_sound_time(times, settings), settings)
    return within(stored[stored["time"] <= until], "time", settings)


def _sound_runs(stored: pd.DataFrame, settings: Settings, kind: _Runs) -> pd.DataFrame:
    return within(stored[stored["issue_time"] <= possible_until(settings)], kind.known, settings)


def _with_lost_observations(fleet: Fleet, lake: Lake, layout: Layout, settings: Settings) -> Fleet:
    stored = _sound_observations(lake.read_or_empty("observations", ["farm_id", "time", "power_mw"]), settings)
    before = stored.groupby("farm_id")["power_mw"].count()
    now = fleet.observations.groupby("farm_id")["power_mw"].count()
    shrunk = {}
    for farm_id in before.index.intersection(fleet.farms["farm_id"].tolist()):
        n_hours = now.get(farm_id, 0)
        if has_shrunk(before[farm_id], n_hours, _MOST_LOST_HOURS):
            place = layout.folder / place_of(fleet.farms, farm_id)
            shrunk[farm_id] = f"{place}: has shrunk from {before[farm_id]:,} to {n_hours:,} hours of power. {_RESTORED}"
    if not shrunk:
        return fleet
    lost = _sound_observations(lake.read("observations", [("farm_id", "in", list(shrunk))]), settings)
    rows = pd.concat([fleet.observations, lost], ignore_index=True)
    rows = rows.iloc[rows["power_mw"].isna().argsort(kind="stable")]  # a reading wins over a blank
    set_aside = {f"{farm_id}: power history": reason for farm_id, reason in shrunk.items()}
    lost_fine = lake.read_or_empty("fine_observations", filters=[("farm_id", "in", list(shrunk))])
    fine = pd.concat([fleet.fine_observations, _sound_observations(lost_fine, settings)])
    return replace(
        fleet,
        observations=_first_by_key(rows, "observations"),
        fine_observations=_first_by_key(fine, "fine_observations"),
        set_aside={**fleet.set_aside, **set_aside},
    )


def _with_lost_runs(fleet: Fleet, lake: Lake, layout: Layout, settings: Settings, kind: _Runs) -> Fleet:
    """Files that are gone altogether count too, as a share that is not mounted leaves an empty folder."""
    feed = ["farm_id", kind.feed]
    stored = _sound_runs(lake.read_or_empty(kind.table, [*feed, *{"issue_time", kind.known}]), settings, kind)
    runs: pd.DataFrame | None = getattr(fleet, kind.table)
    now = {} if runs is None else runs.groupby(feed).size().to_dict()
    listed = set(fleet.farms["farm_id"])
    lost = []
    set_aside = {}
    for farm_id, provider, n_before in stored.groupby(feed).size().reset_index().itertuples(index=False):
        n_rows = now.get((farm_id, provider), 0)
        if farm_id in listed and has_shrunk(n_before, n_rows):
            paths = kind.files(layout, farm_id).get(provider) or [layout.folder / kind.folder / farm_id / provider]
            place = paths[0] if len(paths) == 1 else paths[0].parent
            set_aside[f"{farm_id}: {provider}"] = (
                f"{place}: has shrunk from {n_before:,} to {n_rows:,} rows. {_RESTORED}"
            )
            rows = lake.read(kind.table, [("farm_id", "=", farm_id), (kind.feed, "=", provider)])
            lost.append(_sound_runs(rows, settings, kind))
    if not lost:
        return fleet
    restored: dict[str, Any] = {kind.table: _first_by_key(pd.concat([runs, *lost]), kind.table)}
    return replace(fleet, **restored, set_aside={**fleet.set_aside, **set_aside})


def _with_lost_plans(fleet: Fleet, lake: Lake, layout: Layout) -> Fleet:
    """A row that is deleted among others was cancelled. A plan that has lost all or most of its rows was not."""
    stored = lake.read_or_empty("availability_plans")
    stored = stored[stored["farm_id"].isin(fleet.farms["farm_id"])]
    plans = stored.iloc[:0] if fleet.availability_plans is None else fleet.availability_plans
    set_aside = {}
    for farm_id, n_before in stored["farm_id"].value_counts().items():
        n_rows = max(fleet.n_values.get(f"{farm_id}: plan", 0), (plans["farm_id"] == farm_id).sum())
        if n_rows == 0 or n_rows < min(n_before / 2, n_before - 2):
            place = layout.folder / "availability" / str(farm_id)
            set_aside[f"{farm_id}: plan"] = f"{place}: has shrunk from {n_before:,} to {n_rows:,} rows. {_RESTORED}"
            plans = _first_by_key(pd.concat([plans, stored[stored["farm_id"] == farm_id]]), "availability_plans")
    return replace(fleet, availability_plans=plans, set_aside={**fleet.set_aside, **set_aside}) if set_aside else fleet


def _with_lost_curves(fleet: Fleet, lake: Lake, layout: Layout) -> Fleet:
    facts = ["half_power_speed_ms", "cut_out_speed_ms"]
    stored = lake.read_or_empty("farms").set_index("farm_id").reindex(fleet.farms["farm_id"])[facts]
    listed = fleet.farms.reindex(columns=facts)
    is_lost = stored[facts[0]].notna().to_numpy() & listed[facts[0]].isna().to_numpy()
    if not is_lost.any():
        return fleet
    farms = fleet.farms.assign(**{name: np.where(is_lost, stored[name], listed[name]) for name in facts})
    set_aside = {
        f"{farm_id}: power curve": f"{layout.folder / 'power_curves' / farm_id}: has gone. {_RESTORED}"
        for farm_id in stored.index[is_lost]
    }
    return replace(fleet, farms=farms, set_aside={**fleet.set_aside, **set_aside})


def lost_references(table: pd.DataFrame, stored: pd.DataFrame, folder: Path) -> dict[str, str]:
    """The farms whose reference forecasts have shrunk against the lake's."""
    n_rows = table["farm_id"].value_counts()
    return {
        str(farm_id): f"{folder / 'reference' / str(farm_id)}: has shrunk from {n_before:,} rows. {_RESTORED}"
        for farm_id, n_before in stored["farm_id"].value_counts().items()
        if has_shrunk(n_before, n_rows.get(str(farm_id), 0))
    }


def _first_by_key(rows: pd.DataFrame, table: str) -> pd.DataFrame:
    key = list(SCHEMAS[table].key)
    return rows.drop_duplicates(key).sort_values(key, ignore_index=True)
