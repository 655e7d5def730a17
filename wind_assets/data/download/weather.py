"""Weather for every farm of a fleet folder. One farm's failure does not stop the others."""

import logging
from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from wind_assets.data.download.http import Fetcher, FetchError
from wind_assets.data.download.open_meteo import HISTORY_PREFIX, download_forecast, download_history
from wind_assets.data.folder import facts_of, list_farms, read_all
from wind_assets.data.layout import Layout
from wind_assets.data.reading.samples import FarmFacts
from wind_assets.errors import InputError
from wind_assets.settings import Settings

log = logging.getLogger(__name__)

_DEFAULT_HISTORY = timedelta(days=365)


def download_weather(folder: Path, kinds: Collection[str], settings: Settings) -> list[Path]:
    """The files written for `kinds`: `history`, `forecast` or both."""
    layout = Layout(folder)
    fetcher = Fetcher(settings.download)
    farms = {farm["farm_id"]: facts_of(farm) for farm in list_farms(layout, settings).to_dict("records")}
    if not any(facts.place for facts in farms.values()):
        raise InputError(f"{folder / 'farms.csv'}: no farm has a latitude and a longitude to fetch weather for.")
    written = []
    failures = []
    for farm_id, facts in farms.items():
        if facts.place is None:
            log.warning("%s has no latitude and longitude, and gets no weather", farm_id)
            continue
        try:
            if "history" in kinds:
                written += _history(layout, farm_id, facts, settings)
            for model in settings.download.models if "forecast" in kinds else ():
                written.append(download_forecast(layout.farm_folder("nwp", farm_id), facts.place, model, fetcher))
        except FetchError as error:
            failures.append(f"{farm_id}: {error}")
    if failures:
        raise FetchError("\n".join([f"No weather for {len(failures)} of {len(farms)} farms.", *failures]))
    return written


def _history(layout: Layout, farm_id: str, facts: FarmFacts, settings: Settings) -> list[Path]:
    """From `since`, or else from the farm's first reading, or else for a year."""
    paths = [path for path in layout.observations(farm_id) if not path.name.startswith(HISTORY_PREFIX)]
    own = read_all(paths, facts, settings, observations=True)
    if any(np.isfinite(file.speed_ms).any() for file in own):
        log.info("%s has wind readings of its own, which ERA5 would contradict, and gets no history", farm_id)
        return []
    assert facts.place
    end = settings.now or datetime.now(UTC)
    first_times = [file.rows["time"].min() for file in own if len(file.rows)]
    start = settings.since or min(first_times, default=end - _DEFAULT_HISTORY)
    log.info("Fetching ERA5 for %s from %s", farm_id, start.date())
    folder = layout.farm_folder("observations", farm_id)
    return list(download_history(folder, facts.place, start.date(), end.date(), Fetcher(settings.download)))
