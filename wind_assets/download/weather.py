"""Weather for every farm of a fleet folder. No download's failure stops another."""

import logging
import math
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from functools import cache, partial
from pathlib import Path

import numpy as np

from wind_assets.core.runtime import lazy
from wind_assets.download import open_meteo
from wind_assets.download.http import FREE_TIER, Fetcher, Pacer
from wind_assets.download.open_meteo import PROVIDER_PREFIX, Cell, download_forecast, provider_folder
from wind_assets.download.past_runs import PastRuns
from wind_assets.errors import FetchError, InputError, QuotaError, RefusedKeyError
from wind_assets.reading.cache.owners import Shared
from wind_assets.reading.farm_files import facts_of, read_all
from wind_assets.reading.folder import list_farms, shared_files
from wind_assets.reading.layout import HISTORY_PREFIX, Layout, is_named, own_and_shared
from wind_assets.reading.long_term import LONG_TERM
from wind_assets.reading.samples import FarmFacts, Samples
from wind_assets.settings import Settings

log = logging.getLogger(__name__)

_DEFAULT_HISTORY = timedelta(days=365)
_DEFAULT_RUNS = timedelta(days=7)
_LONG_TERM_YEARS = 20
_PATIENCE_FOR_RUNS_S = 3_700
_EARLIER_MODEL = "ecmwf_ifs025"  # the default of the release that wrote lakes of format 1

Download = Callable[[], Iterable[Path]]


def download_weather(
    folder: Path, kinds: Collection[str], settings: Settings, long_term_since: datetime | None = None
) -> list[Path]:
    """The files written for `kinds`: any of `forecast`, `history`, `long-term` and `runs`, in that order.

    The setting `since` is about the farms' own years, and so does not shorten the long-term wind.
    """
    layout = Layout(folder)
    limits = settings.download.call_limits or (() if settings.download.api_key else FREE_TIER)
    pacer = Pacer(limits, _PATIENCE_FOR_RUNS_S) if {"runs", "long-term"} & set(kinds) else Pacer(limits)
    fetcher = Fetcher(settings.download, pacer)
    farms = _placed_farms(layout, settings, fetcher)
    outcome = _Outcome()
    feeds = [(farm, model) for farm in farms for model in farm.models]

    for farm in farms if "forecast" in kinds else ():
        for model in dict.fromkeys([*farm.models, *settings.download.ensembles]):
            outcome.attempt(farm.farm_id, partial(farm.download_forecast, model))
    for farm in farms if "history" in kinds else ():
        outcome.attempt(farm.farm_id, farm.download_history)
    if "long-term" in kinds:
        lacking = [farm for farm in farms if farm.lacks_long_term]
        end = (settings.now or datetime.now(UTC)).date()
        start = long_term_since.date() if long_term_since else date(end.year - _LONG_TERM_YEARS, 1, 1)
        n_calls = len(lacking) * math.ceil(open_meteo.history_cost(end - start))
        _announce("The years of ERA5 need at most", n_calls, limits)
        for farm in lacking:
            outcome.attempt(farm.farm_id, partial(farm.download_long_term, start, end))
    if "runs" in kinds:
        plans = []
        for farm, model in feeds:
            with outcome.noting_failure(farm.farm_id):
                plans.append((farm, farm.plan_runs(model)))
        _announce("The past runs need", sum(len(plan.starts) for _, plan in plans), limits)
        for farm, plan in plans:
            outcome.attempt(farm.farm_id, partial(farm.download_runs, plan))

    if outcome.failures:
        raise FetchError("\n".join([f"{len(outcome.failures)} of the downloads failed.", *outcome.failures]))
    return outcome.written


@dataclass
class _Outcome:
    written: list[Path] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def attempt(self, farm_id: str, download: Download) -> None:
        with self.noting_failure(farm_id):
            self.written.extend(download())

    @contextmanager
    def noting_failure(self, farm_id: str) -> Iterator[None]:
        try:
            yield
        except (QuotaError, RefusedKeyError) as error:
            raise type(error)("\n".join([*self.failures, str(error)])) from error
        except (FetchError, InputError) as error:
            self.failures.append(f"{farm_id}: {error}")


@dataclass(frozen=True)
class _Farm:
    farm_id: str
    facts: FarmFacts
    cell: Cell
    layout: Layout
    settings: Settings
    fetcher: Fetcher
    shared_files: Callable[[], list[Shared]]
    """The fleet's, which are opened once and only if a download needs the readings."""

    def folder(self, kind: str) -> Path:
        return self.layout.farm_folder(kind, self.farm_id)

    @lazy
    def models(self) -> tuple[str, ...]:
        """Unless others are named, a farm goes on with those of the defaults that it has a folder for."""
        download = self.settings.download
        if "models" in download.model_fields_set:
            return download.models
        providers = self.layout.providers(self.farm_id)
        if f"{PROVIDER_PREFIX}{_EARLIER_MODEL}" in providers:
            return (_EARLIER_MODEL,)
        begun = (
            model
            for model in download.models
            if f"{PROVIDER_PREFIX}{model}" in providers or provider_folder(self.folder("nwp"), model).is_dir()
        )
        return tuple(begun) or download.models

    def download_forecast(self, model: str) -> Iterator[Path]:
        return self._begun(
            download_forecast(self.folder("nwp"), self.cell, model, self.settings.horizon_h, self.fetcher)
        )

    def download_runs(self, plan: PastRuns) -> Iterator[Path]:
        return self._begun(plan.download(self.fetcher))

    def _begun(self, paths: Iterator[Path]) -> Iterator[Path]:
        """Once it has any run, each of its models has a folder, so that one that failed is asked for again."""
        for path in paths:
            for model in self.models:
                provider_folder(self.folder("nwp"), model).mkdir(exist_ok=True)
            yield path

    def download_history(self) -> Iterable[Path]:
        if any(np.isfinite(file.speed_ms).any() for file in self._own_files):
            log.info("%s has wind readings of its own, which ERA5 would contradict, and gets no history", self.farm_id)
            return []
        start, end = self._span(_DEFAULT_HISTORY)
        log.info("Fetching ERA5 for %s from %s", self.farm_id, start.date())
        return open_meteo.download_history(
            self.folder("observations"), self.cell, start.date(), end.date(), self.fetcher
        )

    @property
    def lacks_long_term(self) -> bool:
        """Unless it has a series of its own, which ERA5 would contradict."""
        files = own_and_shared(self.layout.folder, LONG_TERM)
        own = [path for name in files if is_named(name, self.farm_id) for path in files[name]]
        others = [path for path in own if not path.name.startswith(HISTORY_PREFIX)]
        if others:
            log.info("%s has a long-term wind of its own in %s, and gets no ERA5", self.farm_id, others[0])
        return not others

    def download_long_term(self, start: date, end: date) -> Iterable[Path]:
        log.info("Fetching ERA5 for %s from %s", self.farm_id, start)
        return open_meteo.download_history(self.folder(LONG_TERM), self.cell, start, end, self.fetcher)

    def plan_runs(self, model: str) -> PastRuns:
        return PastRuns.plan(
            self.farm_id, self.folder("nwp"), self.cell, model, self._span(_DEFAULT_RUNS), self.settings.horizon_h
        )

    @lazy
    def _own_files(self) -> list[Samples]:
        paths = [path for path in self.layout.observations(self.farm_id) if not path.name.startswith(HISTORY_PREFIX)]
        shared = [file.opened for file in self.shared_files() if self.farm_id in file.farm_ids]
        parts = [file.samples_of(self.farm_id, self.facts) for file in shared]
        return [*read_all(paths, self.facts, self.settings, observations=True), *parts]

    def _span(self, default: timedelta) -> tuple[datetime, datetime]:
        """From `since`, or else from the farm's first reading, or else for the default time."""
        end = self.settings.now or datetime.now(UTC)
        if self.settings.since:
            return self.settings.since, end
        first_times = [file.rows["time"].min() for file in self._own_files if len(file.rows)]
        return min(first_times, default=end - default), end


def _placed_farms(layout: Layout, settings: Settings, fetcher: Fetcher) -> list[_Farm]:
    farms = []
    listed = list_farms(layout, settings)
    shared = cache(partial(shared_files, layout, list(listed["farm_id"]), settings, None, cached=False))
    for row in listed.to_dict("records"):
        facts = facts_of(row)
        if facts.place is None:
            log.warning("%s has no latitude and longitude, and gets no weather", row["farm_id"])
            continue
        cell = Cell(facts.place, facts.surface, facts.hub_height_m)
        farms.append(_Farm(row["farm_id"], facts, cell, layout, settings, fetcher, shared))
    if not farms:
        raise InputError(f"{layout.folder / 'farms.csv'}: no farm has a latitude and a longitude to fetch weather for.")
    return farms


def _announce(opening: str, n_calls: int, limits: tuple[int, ...]) -> None:
    log.info("%s %s calls", opening, f"{n_calls:,}")
    if limits and n_calls > limits[-1]:
        n_days = math.ceil(n_calls / limits[-1])
        log.info("At %s calls a day that takes %d days. The same command goes on each day", f"{limits[-1]:,}", n_days)
