"""Past weather forecasts from Open-Meteo's Single Runs API, each stored with the time that it became available."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

import pandas as pd

from wind_assets.download.http import Fetcher
from wind_assets.download.open_meteo import (
    Cell,
    as_run,
    fetch_wind,
    month_file,
    provider_folder,
    read_stored,
    store_run,
    wind_variables,
)
from wind_assets.errors import BadRequestError, FetchError

log = logging.getLogger(__name__)

_EVERY = "6h"
_SPARE_H = 24
"""Beyond the horizon, for the hours in which a run is on its way or is the newest."""
_FIRST_RUNS = {"ecmwf_ifs": pd.Timestamp("2024-03-14", tz="UTC")}
_FIRST_RUN_OF_OTHERS = pd.Timestamp("2026-04-02", tz="UTC")
# The late end of each model's usual delay, and ten minutes for it to reach every server.
_DELAYS = {"ecmwf_ifs": pd.Timedelta("6h 10min")}
_DELAY_OF_OTHERS = pd.Timedelta("8h 10min")
_MOST_ABSENT_IN_A_ROW = 28
_REPORT_EVERY = 100


@dataclass(frozen=True)
class PastRuns:
    """The runs of one model that one farm lacks."""

    farm_id: str
    folder: Path
    cell: Cell
    model: str
    horizon_h: int
    starts: pd.DatetimeIndex
    """Their initialisation times, newest first, so that a download that is cut short has the most useful."""

    @classmethod
    def plan(
        cls, farm_id: str, nwp_folder: Path, cell: Cell, model: str, span: tuple[datetime, datetime], horizon_h: int
    ) -> Self:
        since, until = (pd.Timestamp(moment).tz_convert("UTC") for moment in span)
        folder = provider_folder(nwp_folder, model)
        first = max(since.floor(_EVERY), _FIRST_RUNS.get(model, _FIRST_RUN_OF_OTHERS))
        available = pd.date_range(first, until - _delay(model), freq=_EVERY) + _delay(model)
        paths = {month_file(folder, moment) for moment in available}
        stored = {moment for path in paths if path.exists() for moment in read_stored(path)["issue_time"].unique()}
        starts = available[~available.isin(stored)] - _delay(model)
        return cls(farm_id=farm_id, folder=folder, cell=cell, model=model, horizon_h=horizon_h, starts=starts[::-1])

    def download(self, fetcher: Fetcher) -> Iterator[Path]:
        """A run that the archive lacks is passed over, and asked for again the next time."""
        absent: list[BadRequestError] = []
        n_in_a_row = 0
        for number, start in enumerate(self.starts, 1):
            if number > 1 and self.starts[number - 2] - start > pd.Timedelta(_EVERY):  # a stored run lies between
                n_in_a_row = 0
            try:
                yield store_run(self.folder, self._fetch(start, fetcher))
                n_in_a_row = 0
            except BadRequestError as error:
                absent.append(error)
                n_in_a_row += 1
                if n_in_a_row == _MOST_ABSENT_IN_A_ROW:
                    raise FetchError(f"{n_in_a_row} runs in a row are missing, back to {start:%F}. {error}") from error
            if number % _REPORT_EVERY == 0 or number == len(self.starts):
                log.info(
                    "%s, %s: %d of %d runs, back to %s",
                    self.farm_id,
                    self.model,
                    number,
                    len(self.starts),
                    start.date(),
                )
        if absent:
            log.warning("%s, %s: %d runs are not in the archive. %s", self.farm_id, self.model, len(absent), absent[-1])

    def _fetch(self, start: pd.Timestamp, fetcher: Fetcher) -> pd.DataFrame:
        url = fetcher.settings.runs_url
        query = {"run": f"{start:%Y-%m-%dT%H:%M}", "forecast_hours": self.horizon_h + _SPARE_H, "models": self.model}
        variables = wind_variables(self.model, self.cell.hub_height_m)
        run = as_run(fetch_wind(fetcher, url, self.cell.query | query, variables), start + _delay(self.model))
        if run.empty:
            raise BadRequestError(f"{url}: that run of {self.model} has no 100 m wind.")
        return run


def _delay(model: str) -> pd.Timedelta:
    return _DELAYS.get(model, _DELAY_OF_OTHERS)
