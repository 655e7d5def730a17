"""Holding the lake to its promises, from a ledger that is kept apart from it."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.soak.world import SECRET, World
from wind_assets.lake.reserve import RESERVE_FILE
from wind_assets.service.champions import serving_versions
from wind_assets.storable import are_whole

_KEY = ["farm_id", "issue_time", "horizon_h"]
_RECORD = ("forecasts", "replaced_forecasts", "live_scores", "portfolio_forecasts", "outlooks", "explanations")
_SET_ASIDE = ("_damaged", "_withdrawn")
_DATA = ("farms", "observations", "weather_forecasts", "reference_forecasts", "availability_plans")
_HOURLY_DATA = ("data_quality", "availability")


@dataclass
class Ledger:
    world: World
    calls: list[dict[str, Any]]
    n_due: int = 0
    missed: list[str] = field(default_factory=list)
    n_rows_lost: int = 0
    broken: list[str] = field(default_factory=list)
    """Breaches of any other promise."""
    sizes_mb: dict[int, dict[str, float]] = field(default_factory=dict)
    """By day and folder."""
    _issued: dict[pd.Timestamp, pd.DataFrame] = field(default_factory=dict)
    _power_hours: dict[str, int] = field(default_factory=dict)

    def note(self, problem: str) -> None:
        self.broken.append(f"{self.world.now:%Y-%m-%d %H:%M} {problem}")

    def after_forecast(self) -> None:
        issue_time = self.world.now.floor("h")
        rows = self.world.lake.read_latest("forecasts", issue_time)
        rows = rows[rows["issue_time"] == issue_time]
        counts = rows["farm_id"].value_counts()
        self.n_due += len(self.world.farms)
        self.missed += [f"{farm_id} at {issue_time}" for farm_id in self.world.farms if counts.get(farm_id) != 48]
        self._issued[issue_time] = rows[[*_KEY, "valid_time", "power_mw", "created_at"]]

    def after_step(self, since: pd.Timestamp | None) -> None:
        """Every row issued since then is still in the record as it was, and no farm has fewer readings than it had."""
        lake = self.world.lake
        issued = self._issued_since(since)
        tables = ("forecasts", "replaced_forecasts")
        record = pd.concat([lake.read_latest(name, since) if since else lake.read_or_empty(name) for name in tables])
        self.n_rows_lost += len(issued) - len(issued.merge(record).drop_duplicates(_KEY))
        observations = lake.read("observations")
        counts = observations[observations["time"] <= self.world.now].groupby("farm_id")["power_mw"].count()
        for farm_id in self.world.farms:
            self.n_rows_lost += max(self._power_hours.get(farm_id, 0) - counts.get(farm_id, 0), 0)
            self._power_hours[farm_id] = counts.get(farm_id, 0)

    def _issued_since(self, since: pd.Timestamp | None) -> pd.DataFrame:
        return pd.concat([rows for moment, rows in self._issued.items() if since is None or moment >= since])

    def after_whole_night(self) -> None:
        """Whatever went before, a night that finishes leaves a sound lake."""
        lake = self.world.lake
        serving = serving_versions(lake.read("champions"))
        observations = lake.read("observations")
        for farm_id, farm in self.world.farms.items():
            if not are_whole(lake.weights, [serving.get(farm_id, "none")]):
                self.note(f"{farm_id} has no champion that can be read")
            stored_mw = observations.loc[observations["farm_id"] == farm_id, "power_mw"].to_numpy()
            if not np.allclose(stored_mw, farm.observations["power_mw"][: len(stored_mw)]):
                self.note(f"{farm_id} has readings that are not its meter's")
        for table, column in (("forecasts", "issue_time"), ("source_models", "trained_until")):
            rows = lake.read_latest(table) if table == "forecasts" else lake.read(table)
            if rows[column].max() > self.world.now:
                self.note(f"{table} reaches into the future")

    def at_the_end(self, log: Path) -> None:
        self.after_step(None)
        self._check_scores()
        self._check_alerts()
        files = [log, *(path for path in self.world.lake.root.rglob("*") if path.is_file())]
        for path in (path for path in files if SECRET.encode() in path.read_bytes()):
            self.note(f"{path.name} holds a secret")
        if SECRET in str(self.calls):
            self.note("an alert holds a secret")

    def _check_scores(self) -> None:
        """Of the farms that remain: just what was issued on time is scored, as first issued, against the meter."""
        lake = self.world.lake
        expected = self._issued_since(None).merge(
            lake.read("observations").rename(columns={"time": "valid_time", "power_mw": "actual_mw"})
        )
        scores = lake.read("live_scores")
        scores = scores[scores["farm_id"].isin(self.world.farms) & (scores["issue_time"] >= min(self._issued))]
        decimals = {"power_mw": 3, "actual_mw": 3}
        n_matched = len(expected[[*_KEY, *decimals]].round(decimals).merge(scores.round(decimals)))
        if not len(expected) == len(scores) == n_matched:
            self.note(f"{len(expected)} scores are due, {len(scores)} are there, and {n_matched} match")

    def _check_alerts(self) -> None:
        told = set()
        for call in self.calls:
            started, ended = (
                {(one["kind"], one["subject"]) for one in call[change]} for change in ("started", "ended")
            )
            if started & told or ended - told:
                self.note(f"an alert was repeated: {call['text']}")
            told = (told | started) - ended
        # Skill is judged over two weeks, and so outlasts its cause. And the simulated farms have outages of their own.
        for kind, subject in told:
            if kind not in ("beats_persistence", "intervals_hold", "farms_are_running"):
                self.note(f"the alert {kind} of {subject} never ended")

    def alerts(self, change: str, first_call: int = 0) -> Counter[str]:
        return Counter(alert["kind"] for call in self.calls[first_call:] for alert in call[change])

    def measure(self, day: int) -> None:
        """The lake's folders, without the record, the data tables and the reserve, whose size is fixed."""
        root = self.world.lake.root
        folders = (path for path in root.iterdir() if path.name not in (*_RECORD, *_SET_ASIDE, *_DATA, *_HOURLY_DATA))
        self.sizes_mb[day] = {
            folder.name: sum(path.stat().st_size for path in folder.rglob("*") if path != root / RESERVE_FILE) / 1e6
            for folder in folders
        }
