"""The files that the `wakes` settings name, read and checked together."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd

from wind_assets.errors import InputError
from wind_assets.reading.interpretation import Interpretation, refuse_idle_settings
from wind_assets.reading.layout import files_in
from wind_assets.settings import Settings, beside_settings
from wind_assets.settings.file_rules import FileRule
from wind_assets.wakes.chain import read_weather
from wind_assets.wakes.farm_model import usable_steps
from wind_assets.wakes.inflow import farm_inflow
from wind_assets.wakes.scada import read_scada, step_of
from wind_assets.wakes.turbines import read_turbines
from wind_assets.wakes.upstream import Upstream


@dataclass(frozen=True)
class Export:
    """A farm's SCADA, turbines and weather, as read from its files."""

    turbines: pd.DataFrame
    scada: pd.DataFrame
    inflow: pd.DataFrame
    weather: pd.DataFrame | None
    read_as: list[Interpretation]

    @classmethod
    def read(cls, settings: Settings, origin: Path | None = None) -> Self:
        """`origin` is the fleet folder or the file that the settings came from."""
        wakes = settings.wakes
        origin = origin or Path()
        if not (wakes.scada and wakes.turbines):
            raise InputError("Name the files with --scada and --turbines, or as `scada` and `turbines` under [wakes].")
        turbines_path, *weather = (beside_settings(origin, path) for path in (wakes.turbines, *wakes.weather))
        named = [beside_settings(origin, path) for path in wakes.scada_paths]
        paths = [path for path in files_in(named) if path not in (turbines_path, *weather)]
        if not paths:
            raise InputError(f"{named[0]}: holds no SCADA.")

        def rule(path: Path, *, also_unmatched: bool) -> FileRule:
            return FileRule.for_file(settings.files, path.absolute(), observations=also_unmatched)

        turbines = read_turbines(turbines_path, rule(turbines_path, also_unmatched=False))
        # In a fleet folder, a rule with no `match` is about the farms' observations.
        scada, read_as = read_scada({path: rule(path, also_unmatched=origin.is_file()) for path in paths}, turbines)
        refuse_idle_settings([one for one in settings.files if one.match or origin.is_file()], read_as)
        if settings.since:
            scada = scada[scada["time"] >= settings.since]
        if settings.now and len(scada):
            scada = scada[scada["time"] + step_of(scada["time"]) <= settings.now]
        inflow = usable_steps(farm_inflow(scada, turbines, Upstream.for_layout(turbines, wakes)), named[0])
        return cls(turbines, scada, inflow, read_weather(weather, settings) if weather else None, read_as)
