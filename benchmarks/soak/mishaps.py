"""The mishaps. Each is a context that lasts some days, and names the alert that it must raise."""

import math
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.soak.world import SECRET, World, stamp
from wind_assets.cli import main
from wind_assets.cli.options import run_job
from wind_assets.defs.project import Project
from wind_assets.errors import InputError
from wind_assets.service.champions import serving_versions
from wind_assets.storable import Survey

_FUTURE = "2042-03-01T00:00:00Z"
Happening = Callable[[World], Iterator[None]]


@dataclass(frozen=True)
class Mishap:
    name: str
    happen: Callable[[World], AbstractContextManager[None]]
    alert: str | None
    days: int
    changes_fleet: bool

    def lived_days(self, stride_days: int) -> int:
        return 1 + math.ceil((self.days - 1) / stride_days)


MISHAPS: list[Mishap] = []


def mishap(alert: str | None = None, days: int = 1, *, changes_fleet: bool = False) -> Callable[[Happening], Happening]:
    def register(happen: Happening) -> Happening:
        MISHAPS.append(Mishap(happen.__name__, contextmanager(happen), alert, days, changes_fleet))
        return happen

    return register


def _having(world: World, **values: object) -> Iterator[None]:
    with mock.patch.multiple(world, **values):
        yield


def _append(path: Path, text: str) -> None:
    with path.open("a") as file:
        file.write(text)


def _command(world: World, *arguments: str) -> None:
    main([*arguments, "--data", str(world.folder), "--lake", str(world.lake.root)])


@mishap("nothing_is_set_aside")
def mistyped_year(world: World) -> Iterator[None]:
    path = world.observations_file(world.any_farm())
    yield from _having(world, spoil=lambda: _append(path, f"{_FUTURE},8.0,1.0,100.0\n"))


@mishap()
def poisoned_lake(world: World) -> Iterator[None]:
    """A night that is told that it is 2042 takes the row in, as every night once did."""
    world.write_files()
    _append(world.observations_file(world.any_farm("auto")), f"{_FUTURE},8.0,1.0,100.0\n")
    _command(world, "nightly", "--now", _FUTURE)
    yield


@mishap("nothing_is_set_aside")
def file_cut_to_its_header(world: World) -> Iterator[None]:
    path = world.observations_file(world.any_farm())
    yield from _having(world, spoil=lambda: path.write_text("time,u100,v100,power_mw\n"))


@mishap("nothing_is_set_aside")
def half_written_line(world: World) -> Iterator[None]:
    path = world.observations_file(world.any_farm())
    yield from _having(world, spoil=lambda: path.write_text(path.read_text().rpartition(",")[0] + ",3"))


@mishap("files_are_read")
def broken_file(world: World) -> Iterator[None]:
    path = world.observations_file(world.any_farm())
    yield from _having(world, spoil=lambda: path.write_text("<html>502 Bad Gateway</html>\n"))


@mishap("files_are_read")
def misplaced_weather(world: World) -> Iterator[None]:
    path = world.folder / "nwp" / f"{world.any_farm()}.csv"
    yield from _having(world, spoil=lambda: path.write_text("issue_time,valid_time,u100,v100\n"))


@mishap("files_are_read")
def broken_farms_file(world: World) -> Iterator[None]:
    yield from _having(world, spoil=lambda: _append(world.folder / "farms.csv", "typo,lots,auto,55,3,simulated\n"))


@mishap("files_are_read")
def folder_gone(world: World) -> Iterator[None]:
    yield from _having(world, spoil=lambda: shutil.rmtree(world.folder))


@mishap("settings_are_read")
def broken_settings(world: World) -> Iterator[None]:
    yield from _having(world, extra_settings="seed = = 1")


@mishap()
def mlflow_down(world: World) -> Iterator[None]:
    uri = world.server_url.replace("//", f"//ann:{SECRET}@")
    yield from _having(world, extra_settings=f'tracking_uri = "{uri}"')


@mishap("nightly_runs")
def dask_down(world: World) -> Iterator[None]:
    yield from _having(world, extra_settings='dask_scheduler = "nowhere://"')


def _silence(world: World, farm_id: str, feed: str) -> Iterator[None]:
    with mock.patch.dict(world.farms[farm_id].silent_from, {feed: world.now}):
        yield


@mishap("inputs_are_fresh")
def dead_meter(world: World) -> Iterator[None]:
    yield from _silence(world, world.any_farm(), "power")


@mishap("inputs_are_fresh", days=25)
def outcomes_weeks_late(world: World) -> Iterator[None]:
    yield from _silence(world, world.any_farm("target"), "power")


@mishap("inputs_are_fresh", days=2)
def stopped_provider(world: World) -> Iterator[None]:
    yield from _silence(world, world.any_farm("target"), "simulated_1")


@mishap("feeds_are_true")
def stuck_meter(world: World) -> Iterator[None]:
    """It is corrected afterwards."""
    farm = world.farms[world.any_farm("target")]
    rows = farm.observations
    stuck_mw = rows["power_mw"].mask(rows["time"] >= stamp(world.now), farm.row["capacity_mw"] / 2)
    with mock.patch.object(farm, "observations", rows.assign(power_mw=stuck_mw)):
        yield


def _with_power(world: World, factor: float) -> Iterator[None]:
    """Since long enough ago for some good wind to have blown. It is corrected afterwards."""
    farm = world.farms[world.any_farm("target")]
    rows = farm.observations
    windy = rows.loc[(rows["time"] <= stamp(world.now)) & (np.hypot(rows["u100"], rows["v100"]) > 8), "time"]
    power_mw = rows["power_mw"].mask(rows["time"] >= windy.iloc[-10], factor * rows["power_mw"])
    with mock.patch.object(farm, "observations", rows.assign(power_mw=power_mw)):
        yield


@mishap("feeds_are_true")
def meter_in_gigawatts(world: World) -> Iterator[None]:
    yield from _with_power(world, 0.001)


@mishap("farms_are_running")
def unstated_outage(world: World) -> Iterator[None]:
    yield from _with_power(world, 0)


def _with_weather(world: World, factor: float) -> Iterator[None]:
    providers = world.farms[world.any_farm()].providers
    runs = providers["simulated_1"].copy()
    runs.loc[runs["issue_time"] >= stamp(world.now - pd.Timedelta(days=1)), runs.filter(regex="^[uv]10").columns] *= (
        factor
    )
    with mock.patch.dict(providers, simulated_1=runs):
        yield


@mishap("feeds_are_true")
def weather_in_km_an_hour(world: World) -> Iterator[None]:
    yield from _with_weather(world, 3.6)


@mishap("feeds_are_true")
def weather_of_zeros(world: World) -> Iterator[None]:
    yield from _with_weather(world, 0)


@mishap("nothing_is_set_aside")
def weather_not_mounted(world: World) -> Iterator[None]:
    yield from _having(world, spoil=lambda: shutil.rmtree(world.folder / "nwp"))


@mishap("nothing_is_set_aside")
def row_from_1970(world: World) -> Iterator[None]:
    path = world.observations_file(world.any_farm())
    yield from _having(world, spoil=lambda: _append(path, "1970-01-01T01:00:00Z,8.0,1.0,100.0\n"))


@mishap("tables_are_whole")
def truncated_tables(world: World) -> Iterator[None]:
    for table in ("recalibrations", "weather_forecasts"):
        os.truncate(world.lake.root / table / "part-all.parquet", 100)
    yield


@mishap()
def damaged_run_history(world: World) -> Iterator[None]:
    (world.lake.root / "_dagster" / "history" / "runs.db").write_bytes(b"not a database" * 100)
    yield


@mishap()
def slow_clock(world: World) -> Iterator[None]:
    world.write_files()
    then = world.lake.read_latest("forecasts")["issue_time"].max() - pd.Timedelta(days=2)
    with mock.patch("wind_assets.fleet.quarantine.wall_clock", return_value=then), suppress(InputError):
        run_job("forecast", Project(world.lake, world.folder, {"now": stamp(then)}), check=lambda: None)
    yield


@mishap()
def forecast_for_next_year(world: World) -> Iterator[None]:
    world.write_files()
    _command(world, "forecast", "--at", stamp(world.now + pd.Timedelta(days=400)))
    yield


@mishap()
def correction_and_reissue(world: World) -> Iterator[None]:
    rows = world.farms[world.any_farm()].observations
    rows.loc[rows["time"].between(stamp(world.now - pd.Timedelta(days=20)), stamp(world.now)), "power_mw"] *= 0.97
    world.write_files()
    latest = world.lake.read_latest("forecasts")["issue_time"].max()
    for issue_time in (latest, latest.floor("D") - pd.Timedelta(hours=47)):  # one that was issued, and one that was not
        _command(world, "forecast", "--at", stamp(issue_time))
    yield


def _champion_files(world: World) -> tuple[Path, list[Path]]:
    version = serving_versions(world.lake.read("champions"))[world.any_farm()]
    own = world.lake.weights / f"{version}.safetensors"
    return own, sorted(Survey.of(world.lake.weights, [version]).files(world.lake.weights) - {own})


@mishap("champions_serve")
def lost_part_of_a_model(world: World) -> Iterator[None]:
    parts = _champion_files(world)[1]
    parts[world.rng.integers(len(parts))].unlink()
    yield


@mishap("champions_serve")
def passing_read_error(world: World) -> Iterator[None]:
    with failing_to_read(_champion_files(world)[0]):
        yield


def failing_to_read(unreadable: Path) -> AbstractContextManager[object]:
    read_bytes = Path.read_bytes

    def failing(path: Path) -> bytes:
        if path == unreadable:
            raise OSError("Stale file handle")
        return read_bytes(path)

    return mock.patch.object(Path, "read_bytes", failing)


@mishap()
def killed_night(world: World) -> Iterator[None]:
    yield from _having(world, kills_night=True)


@mishap("disk_has_room")
def full_disk(world: World) -> Iterator[None]:
    filler = world.lake.root.with_name("filler")
    with suppress(OSError), filler.open("wb", buffering=0) as file:
        while True:
            file.write(bytes(2**20))
    yield
    filler.unlink()


@mishap(changes_fleet=True)
def one_farm_joins_and_one_leaves(world: World) -> Iterator[None]:
    leaving = world.any_farm("target")
    world.farms[f"joined_{world.now:%m%d}"] = world.waiting.pop()
    yield
    world.waiting.append(world.farms.pop(leaving))


@mishap(changes_fleet=True)
def renamed_farm(world: World) -> Iterator[None]:
    world.farms[f"renamed_{world.now:%m%d}"] = world.farms.pop(world.any_farm())
    yield


def schedule(world: World, n_lived: int, stride_days: int, most_quiet: int) -> dict[int, Mishap]:
    """By the lived day on which each starts: all that fit in a seeded order, over and over, and then two quiet days.

    In a long run the fleet stays the same in the first and last two months, whose sizes on disk are compared.
    """
    days = n_lived * stride_days
    possible = [
        one for one in MISHAPS if one.days <= 1 + days // 12 and (world.has_own_disk or one.name != "full_disk")
    ]
    planned = {}
    waiting: list[Mishap] = []
    place = 1
    while True:
        may_change_fleet = days < 180 or 60 <= place * stride_days <= days - 60
        if not any(may_change_fleet or not one.changes_fleet for one in waiting):
            waiting += [possible[number] for number in world.rng.permutation(len(possible))]
        chosen = next(one for one in waiting if may_change_fleet or not one.changes_fleet)
        waiting.remove(chosen)
        if place + chosen.lived_days(stride_days) > n_lived - 2:
            return planned
        planned[place] = chosen
        place += chosen.lived_days(stride_days) + int(world.rng.integers(most_quiet + 1))
