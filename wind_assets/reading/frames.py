"""Reading DataFrames by the rules for files. Each farm's rows of a frame stand where its file would in a folder."""

import logging
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.files import safe_name
from wind_assets.core.runtime import lazy
from wind_assets.errors import InputError
from wind_assets.fleet.design import WHOLE_FLEET
from wind_assets.fleet.fleet import Fleet
from wind_assets.reading.farms import read_farms
from wind_assets.reading.folder import read_layout
from wind_assets.reading.interpretation import Interpretation
from wind_assets.reading.layout import Layout
from wind_assets.reading.qualifiers import FARM_HEADING
from wind_assets.reading.sheet import FramePath
from wind_assets.reading.units import plain
from wind_assets.settings import Settings
from wind_assets.settings.file_rules import FileRule

log = logging.getLogger(__name__)

_FOLDER = FramePath()


def read_frames(farms: pd.DataFrame, frames: Mapping[str, pd.DataFrame | None], settings: Settings) -> Fleet:
    """The fleet of the arguments of `Fleet.from_frames`."""
    return replace(read_layout(layout_of_frames({"farms": farms, **frames}, settings), settings), origin="The fleet")


def layout_of_frames(frames: Mapping[str, object], settings: Settings) -> Layout:
    """The arguments of `Fleet.from_frames`, as the readers take a fleet folder."""
    farms_path = FramePath.holding(_numbered("farms", frames["farms"]), "farms")
    farm_ids = list(
        read_farms(farms_path, FileRule.for_file(settings.files, farms_path, observations=False))["farm_id"]
    )
    others = {name: frame for name, frame in frames.items() if name != "farms" and frame is not None}
    rows = {name: _by_farm(name, _numbered(name, frame), farm_ids) for name, frame in others.items()}
    return _FrameLayout(_FOLDER, farms_path, rows)


def long_term_frames(frame: object, farm_ids: list[str]) -> dict[str, list[Path]]:
    """By farm, or else under `all`, as `read_long_term` takes files."""
    name = "long_term"
    rows = _numbered(name, frame)
    if _split(name, rows, FARM_HEADING) is None:
        return {WHOLE_FLEET: [FramePath.holding(rows, name)]}
    by_farm = _by_farm(name, rows, farm_ids)
    return {farm_id: [FramePath.holding(own, name, safe_name(farm_id))] for farm_id, own in by_farm.items()}


def _numbered(name: str, frame: object) -> pd.DataFrame:
    """With its index as columns, where that holds data, and its rows numbered from 0."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name}: is a {type(frame).__name__}, and must be a pandas DataFrame.")
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError(f"{name}: has several levels of headings. Give it one, with a column farm_id.")
    frame = frame.rename(columns=str)
    repeated = frame.columns[frame.columns.duplicated()]
    if len(repeated):
        raise InputError(f"{name}: has the column {repeated[0]!r} twice.")
    if frame.index.name is None and isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        frame = frame.rename_axis("time")
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    return (frame.reset_index(levels) if levels else frame).reset_index(drop=True).rename(columns=str)


def _split(name: str, frame: pd.DataFrame, pattern: str) -> dict[str, pd.DataFrame] | None:
    """The rows under each value of the column whose heading has this pattern. None if there is no such column."""
    headings = [heading for heading in frame.columns if re.fullmatch(pattern, plain(heading.replace("_", " ")))]
    if not headings:
        return None
    heading = min(headings, key=lambda one: plain(one) != "farm_id")
    codes, values = pd.factorize(frame[heading])
    if (codes < 0).any():
        raise InputError(f"{name}: row {np.argmax(codes < 0)}, column {heading!r}: is empty.")
    texts = pd.Index([str(value).strip() for value in values])
    spellings = {plain(text): text for text in reversed(texts)}
    groups = frame.drop(columns=heading).groupby(texts.map(plain)[codes].to_numpy())
    return {spellings[str(key)]: rows for key, rows in groups}


def _by_farm(name: str, frame: pd.DataFrame, farm_ids: list[str]) -> dict[str, pd.DataFrame]:
    rows = _split(name, frame, FARM_HEADING)
    if rows is None and len(farm_ids) > 1 and len(frame):
        raise InputError(f"{name}: the column farm_id is missing, and there are {len(farm_ids)} farms.")
    if not rows:  # with no rows at all, no farm has started
        return dict.fromkeys(farm_ids, frame) if len(frame) or name == "observations" else {}
    listed = {plain(farm_id): farm_id for farm_id in farm_ids}
    strays = [farm_id for farm_id in rows if plain(farm_id) not in listed]
    if len(strays) == len(rows):
        raise InputError(f"{name}: has rows of {strays[0]!r}, but none of a farm that `farms` lists.")
    if strays:
        log.warning("%s: the rows of %s are not read, as `farms` does not list them", name, ", ".join(strays))
    return {listed.get(plain(farm_id), farm_id): own for farm_id, own in rows.items()}


@dataclass(frozen=True)
class _FrameLayout(Layout):
    farms_path: FramePath
    rows: dict[str, dict[str, pd.DataFrame]]
    """By frame, and then by farm."""

    def __post_init__(self) -> None:
        vars(self).update(farms_file=self.farms_path, fleet_files=[], paper_files={})

    def _paths(self, name: str, farm_id: str) -> list[Path]:
        rows = self.rows.get(name, {}).get(farm_id)
        return [] if rows is None else [FramePath.holding(rows, name, safe_name(farm_id))]

    @property
    def cached_as(self) -> None:
        return None

    def observations_or_paper_file(self, farm_id: str) -> list[Path]:
        return self.observations(farm_id)

    def observations(self, farm_id: str) -> list[Path]:
        return self._paths("observations", farm_id)

    def references(self, farm_id: str) -> list[Path]:
        return self._paths("references", farm_id)

    def plans(self, farm_id: str) -> list[Path]:
        return self._paths("availability", farm_id)

    def providers(self, farm_id: str) -> dict[str, list[Path]]:
        return self._providers.get(farm_id, {})

    def vendors(self, farm_id: str) -> dict[str, list[Path]]:
        return self._feeds("vendors", farm_id, "vendor", default="vendor")

    def provider_names(self) -> set[str]:
        return set().union(*self._providers.values())

    @lazy
    def _providers(self) -> dict[str, dict[str, list[Path]]]:
        name = "weather_forecasts"
        return {farm_id: self._feeds(name, farm_id, "provider", "weather") for farm_id in self.rows.get(name, {})}

    def _feeds(self, name: str, farm_id: str, heading: str, default: str) -> dict[str, list[Path]]:
        rows = self.rows.get(name, {}).get(farm_id)
        feeds = {} if rows is None else _split(name, rows, heading) or {default: rows}
        return {
            feed: [FramePath.holding(runs, name, safe_name(farm_id), safe_name(feed))]
            for feed, runs in sorted(feeds.items())
        }

    def without_observations(self, farm_id: str) -> str:
        return (
            f"observations: has no rows of {farm_id!r}. "
            "A farm that has not started needs the role target and a weather forecast."
        )

    def power_curves(self, farm_id: str) -> list[Path]:
        return []

    def unclaimed_observations(self, farm_ids: Iterable[str]) -> list[Path]:
        return []

    def unused_files(self, farm_ids: list[str], shared: Collection[Path]) -> dict[str, list[Interpretation]]:
        return {}  # stray rows were named when the frames were split

    def refuse_misplaced_runs(self, farm_id: str) -> None:
        """A frame has no wrong place."""
