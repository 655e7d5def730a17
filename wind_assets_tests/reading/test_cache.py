"""Reading through the cache gives what a fresh read does, and parses only what is new."""

import contextlib
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wind_assets.core.files import cache_folder
from wind_assets.errors import InputError
from wind_assets.reading.cache import feed, owners, segments
from wind_assets.reading.folder import list_farms, read_inputs, read_listed
from wind_assets.reading.layout import Layout
from wind_assets.settings import Settings, load_settings
from wind_assets.simulation.demo_fleet import Simulation, write_simulated_fleet

START = pd.Timestamp("2025-10-24")  # clocks change on the third day
FEEDS = ("observations/A/power", "observations/A/wind", "nwp/A/gfs/runs", "observations/export")
CHANGES = [
    "append",
    "add",
    "correct",
    "delete",
    "cut",
    "half a line",
    "restyle",
    "rule",
    "zone",
    "lose",
    "damage",
    "kill",
]


class Folder:
    """A has power in local time, wind in UTC and weather runs, and B and C share files. All come in any number."""

    def __init__(self, root, rng):
        self.root, self.rng = root, rng
        self.n_hours = dict.fromkeys(FEEDS, 0)
        self.newest = {}
        self.zone = "Europe/Paris"
        self.write_farms()
        for name in self.n_hours:
            self.add(name)

    def write_farms(self):
        (self.root / "farms.csv").write_text(f"farm_id,capacity_mw,timezone\nA,100,{self.zone}\nB,100,\nC,100,\n")

    def lines(self, name):
        n_hours = int(self.rng.integers(1, 30))
        times = pd.date_range(
            START + pd.Timedelta(hours=self.n_hours[name]), periods=2 * n_hours, freq="30min", tz="UTC"
        )
        self.n_hours[name] += n_hours
        values = self.rng.uniform(1, 20, (2, len(times))).round(2)
        columns = {"time": times.strftime("%FT%RZ"), "u100": values[0], "v100": values[1]}
        if "power" in name:
            columns = {"time": times.tz_convert("Europe/Paris").strftime("%F %R"), "power_mw": values[0]}
        if "export" in name:
            columns = {"time": columns["time"], "B": values[0], "C": values[1]}
        if "runs" in name:
            columns["issue_time"] = times.floor("12h").strftime("%FT%RZ")
        return pd.DataFrame(columns).to_csv(index=False).splitlines(keepends=True)

    def add(self, name):
        self.newest[name] = self.root / f"{name}_{self.n_hours[name]:04}.csv"
        self.newest[name].parent.mkdir(parents=True, exist_ok=True)
        self.newest[name].write_text("".join(self.lines(name)))

    def change(self, kind):
        name = self.rng.choice(list(self.n_hours))
        path = Path(self.rng.choice(sorted(self.root.glob(f"{name}*")) or [self.newest[name]]))
        if kind in ("add", "kill") or not (path.exists() and self.newest[name].exists()):
            return self.add(name)
        text = path.read_text()
        cached = sorted(cache_folder().glob("files/*/*.*"), key=lambda one: one.stat().st_mtime_ns)[-6:]
        if kind in ("append", "half a line"):
            with self.newest[name].open("a") as file:
                file.write("".join(self.lines(name)[1:])[: None if kind == "append" else -4])
        elif kind == "correct":  # with the same size and time
            status = path.stat()
            path.write_text(
                text[:-2] + str(self.rng.integers(10)) + text[-1] if "runs" not in name else text.replace(".1", ".9")
            )
            os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
        elif kind == "delete":
            path.unlink()
        elif kind == "cut":
            path.write_text("".join(text.splitlines(keepends=True)[: self.rng.integers(1, 9)]))
        elif kind == "restyle":
            path.write_text(text.replace(",", ";").replace(".", ","))
        elif kind == "rule":
            (self.root / "wind.toml").write_text(f'[[files]]\nstamp = "{self.rng.choice(["start", "end"])}"\n')
        elif kind == "zone":
            self.zone = self.rng.choice(["Europe/Paris", "Europe/London"])
            self.write_farms()
        elif cached:
            victim = Path(self.rng.choice(cached))
            victim.unlink() if kind == "lose" else victim.write_bytes(victim.read_bytes()[::-1])
        return None


class KilledError(BaseException):
    pass


def outcome(folder, cached):
    try:
        fleet = read_inputs(Layout(folder), load_settings(folder), cached=cached)
    except InputError as error:
        return str(error), []
    read_as = {name: list(map(str, interpretations)) for name, interpretations in fleet.read_as.items()}
    return (fleet.set_aside, fleet.n_values, read_as), [fleet.observations, fleet.weather_forecasts]


@pytest.fixture(autouse=True, scope="module")
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


def die(*_):
    raise KilledError


@settings(max_examples=25)
@given(st.lists(st.sampled_from(CHANGES + ["append"] * 5), min_size=4, max_size=8), st.integers(0, 999))
def test_after_any_changes_the_tables_are_those_of_a_fresh_read(changes, seed):
    with tempfile.TemporaryDirectory() as root, pytest.MonkeyPatch.context() as clock:
        clock.setattr(segments, "_COARSEST_CLOCK_NS", 2 * 10**7)
        folder = Folder(Path(root), np.random.default_rng(seed))
        for kind in ["append", *changes]:
            folder.change(kind)
            if kind == "kill":  # between a new segment and the index
                with pytest.MonkeyPatch.context() as patch, contextlib.suppress(KilledError):
                    patch.setattr(feed, "write_atomically", die)
                    outcome(folder.root, cached=True)
            (facts, tables), (fresh_facts, fresh_tables) = (outcome(folder.root, cached) for cached in (True, False))
            assert facts == fresh_facts
            for table, fresh in zip(tables, fresh_tables, strict=True):
                assert table is fresh or table.equals(fresh)


@pytest.fixture
def parsed(monkeypatch):
    """The name and the number of lines of whatever is parsed."""
    calls = []
    read_samples = feed.read_samples

    def noted(path, rule, farm, content):
        calls.append((path.name, content.count(b"\n")))
        return read_samples(path, rule, farm, content)

    monkeypatch.setattr(feed, "read_samples", noted)
    return calls


def test_only_what_is_new_is_parsed(own_folder, parsed, monkeypatch):
    def read():
        parsed.clear()
        read_inputs(Layout(own_folder), Settings(), cached=True)
        return parsed

    monkeypatch.setattr(segments, "_COARSEST_CLOCK_NS", 0)
    assert len(read()) == 10
    with monkeypatch.context() as patch:
        patch.setattr(feed, "content_of", die)
        assert read() == [], "no file is even opened"
    path = own_folder / "observations/simulated_01.csv"
    with path.open("a") as file:
        file.write("2024-03-01T00:00:00Z,10.5,1.0,2.0,0.5,1.0\n")
    assert read() == [(path.name, 1 + 200 + 1)]
    status = path.stat()
    path.write_text(path.read_text().replace("Z,10.5,1.0", "Z,20.5,1.0"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert read() == [(path.name, 1 + 60 * 24 + 1)]
    shutil.rmtree(cache_folder())
    assert len(read()) == 10


def test_a_folder_is_known_by_whatever_path(own_folder, parsed, monkeypatch):
    read_inputs(Layout(own_folder), Settings(), cached=True)
    parsed.clear()
    for place, path in ((own_folder.parent, own_folder.name), (own_folder, ".")):
        monkeypatch.chdir(place)
        read_inputs(Layout(Path(path)), Settings(), cached=True)
    assert parsed == []


def test_only_the_new_one_of_daily_files_that_farms_share_is_opened(tmp_path, monkeypatch):
    def write(day, farm_ids):
        rows = (f"2025-02-{day:02} {hour:02}:00,{farm_id},{day}\n" for hour in range(24) for farm_id in farm_ids)
        (tmp_path / f"observations/export_{day}.csv").write_text("time,farm_id,power_mw\n" + "".join(rows))

    (tmp_path / "observations").mkdir()
    (tmp_path / "farms.csv").write_text("farm_id,capacity_mw\nA,30\nB,30\n")
    write(1, "AB")
    write(2, "A")
    monkeypatch.setattr(segments, "_COARSEST_CLOCK_NS", 0)
    read_inputs(Layout(tmp_path), Settings(), cached=True)
    opened = []
    open_file = owners.SharedFile.open
    monkeypatch.setattr(owners.SharedFile, "open", lambda path, *more: opened.append(path) or open_file(path, *more))
    write(3, "AB")
    observations = read_inputs(Layout(tmp_path), Settings(), cached=True).observations
    assert [path.name for path in opened] == ["export_3.csv"]
    assert observations.groupby("farm_id")["power_mw"].sum().to_dict() == {"A": 24 * 6, "B": 24 * 4}


def test_a_known_file_still_gives_its_warning_once(tmp_path, caplog):
    (tmp_path / "observations").mkdir()
    (tmp_path / "farms.csv").write_text("farm_id,capacity_mw\nA,30\n")
    rows = "".join(f"2025-02-01 {hour:02}:00,9,7\n" for hour in range(24))
    (tmp_path / "observations/A.csv").write_text(f"time,power_mw,Windgeschw Gondel X\n{rows}")
    for _ in range(2):
        caplog.clear()
        read_inputs(Layout(tmp_path), Settings(), cached=True)
        assert caplog.text.count("is not a known heading") == 1


def test_a_cache_that_cannot_be_written_stops_nothing(own_folder, fleet, settings, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    pd.testing.assert_frame_equal(
        read_inputs(Layout(own_folder), settings, cached=True).observations, fleet.observations
    )


def test_one_daily_file_in_another_unit_is_named(tmp_path):
    (tmp_path / "observations/A").mkdir(parents=True)
    (tmp_path / "farms.csv").write_text("farm_id,capacity_mw\nA,30\n")
    for day in range(1, 29):
        rows = (f"2025-02-{day:02} {hour:02}:00,{9000 if day == 7 else 9}\n" for hour in range(24))
        (tmp_path / f"observations/A/{day:02}.csv").write_text("time,power_mw\n" + "".join(rows))
    with pytest.raises(InputError, match=r"07\.csv: power reaches 9,000"):
        read_inputs(Layout(tmp_path), Settings(), cached=True)


@pytest.mark.parametrize("now", [None, "2026-06-01"])
def test_the_recent_part_is_much_smaller_and_gives_a_forecast_the_same(tmp_path, now):
    write_simulated_fleet(tmp_path / "fleet", Simulation(n_farms=2, n_targets=1, days=1000))
    layout, chosen = Layout(tmp_path / "fleet"), Settings(now=now)
    whole, recent = (
        read_listed(layout, list_farms(layout, chosen), chosen, cached=True, only_recent=only) for only in (False, True)
    )
    assert len(recent.observations) < 0.5 * len(whole.observations)
    assert len(recent.weather_forecasts) < 0.15 * len(whole.weather_forecasts)
    assert (recent.latest_time, recent.n_values) == (whole.latest_time, whole.n_values)
    digests = [[farm.digest() for farm in one.for_serving().histories.values()] for one in (whole, recent)]
    assert digests[0] == digests[1]
