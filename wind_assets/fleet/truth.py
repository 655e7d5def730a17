"""Setting aside the parts of a fleet's feeds that cannot be true, and finding the farms that stand still."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wind_assets.core.arrays import Flags, Floats, Ints, fill
from wind_assets.core.hours import HOUR_S, time_of
from wind_assets.errors import Findings
from wind_assets.fleet.availability import METER_NOISE
from wind_assets.fleet.fine import FineReadings
from wind_assets.fleet.history import FAR_AHEAD, LONG_AGO, History
from wind_assets.fleet.weather_truth import likest_neighbours, untrue_runs

_STUCK_H = 6
_WINDY_HOURS = 6
_GOOD_WIND_MS = (7, 22)
_GOOD_FORECAST_WIND_MS = 8.5
_SHRUNK_TOP = 0.0013


class Screened(NamedTuple):
    """A fleet's histories without what is untrue, and a sentence on each feed whose latest data is."""

    histories: dict[str, History]
    findings: Findings


def screened(fleet: Mapping[str, History]) -> Screened:
    """A feed that fails is set aside alone, and only for as long as it fails."""
    neighbours = likest_neighbours(fleet)
    histories = {}
    findings: dict[str, str] = {}
    for farm_id, farm in fleet.items():
        sound, of_weather = _with_true_weather(farm, neighbours.get(farm_id))
        histories[farm_id], of_meter = with_true_meter(sound)
        findings |= of_weather | of_meter
    return Screened(histories, findings)


def _with_true_weather(farm: History, neighbour: History | None) -> tuple[History, dict[str, str]]:
    untrue = {runs.name: untrue_runs(farm, runs, neighbour) for runs in farm.providers if len(runs.values)}
    if not any(untrue.values()):
        return farm, {}
    providers = []
    findings = {}
    for runs in farm.providers:
        faults = untrue.get(runs.name, {})
        sound = runs.where(~np.isin(runs.known_hour, list(faults))) if faults else runs
        providers += [sound] if len(sound.values) else []
        latest = [hour for hour in faults if hour > sound.known_hour.max(initial=LONG_AGO)]
        if latest:
            findings[f"{farm.farm_id}: weather from {runs.name}"] = (
                f"{farm.farm_id}: since {_in_words(latest[0])}, the runs from {runs.name} {faults[latest[-1]]}. "
                "They are set aside."
            )
    return replace(farm, providers=tuple(providers)), findings


def may_be_untrue(readings: FineReadings, until_s: int) -> bool:
    """Whether the last whole hours are so even or so low that `with_true_meter` has to be asked."""
    last_s = min(until_s - readings.delay_s, int(readings.end_s[-1])) // HOUR_S * HOUR_S
    power = readings.mean(last_s - HOUR_S * np.arange(1, 4), last_s - HOUR_S * np.arange(3))
    power = power[np.isfinite(power)]
    return bool(len(power) and power.any() and (np.ptp(power) == 0 or np.abs(power[0]) <= _SHRUNK_TOP))


def with_true_meter(farm: History) -> tuple[History, dict[str, str]]:
    """A meter is stuck if it repeats itself away from where power rests, and shrunk if it runs in thousandths."""
    hours = farm.power_hours
    if len(hours) < _STUCK_H:
        return farm, {}
    power = farm.at("power", hours)
    speed_ms, is_windy = _wind_beside(farm, hours)
    is_explained = _is_explained(farm, hours)

    may_rest = (power <= METER_NOISE) | ((power < 0.02) & ~is_windy) | ((power > 0.8) & (speed_ms >= 6))
    may_rest |= (power > 0.45) & np.isnan(speed_ms)  # as at the top of a farm that is partly out
    spells = _spells(power)
    is_stuck = np.bincount(spells, ~may_rest & ~is_explained)[spells] >= _STUCK_H

    is_tiny = np.abs(power) <= _SHRUNK_TOP
    spells = _spells(is_tiny)
    n_windy = np.bincount(spells, is_windy)[spells]
    n_alive = np.bincount(spells, is_windy & (power > 2e-5) & (np.diff(power, prepend=0) != 0))[spells]
    is_shrunk = is_tiny & (n_alive >= _WINDY_HOURS) & (n_alive >= 0.8 * n_windy) & (power.max() > 0.05)

    if not (is_stuck | is_shrunk).any():
        return farm, {}
    findings = {}
    for flags, fault in (
        (is_stuck, "has given one and the same value"),
        (is_shrunk, "has been a thousand times too low"),
    ):
        if flags[-1]:
            since = _in_words(hours[np.argmax(_spells(flags) == _spells(flags)[-1])])
            findings[f"{farm.farm_id}: meter"] = f"{farm.farm_id}: its meter {fault} since {since}. It is set aside."
    return farm.without_power(np.isin(farm.hours, hours[is_stuck | is_shrunk])), findings


def standstills(fleet: Mapping[str, History]) -> Findings:
    """The farms that have made nothing through hours of good wind, with no plan or mark that says why."""
    findings = {}
    for farm_id, farm in fleet.items():
        hours = farm.power_hours
        running = np.flatnonzero(farm.at("power", hours) > METER_NOISE)
        still = hours[running[-1] + 1 :] if len(running) else hours[:0]
        if len(still) and not _is_explained(farm, still[-1:])[0]:
            n_windy = int((_wind_beside(farm, still)[1] & ~_is_explained(farm, still)).sum())
            if n_windy >= _WINDY_HOURS:
                findings[farm_id] = (
                    f"{farm_id}: has stood still since {_in_words(still[0] - 1)}, through {n_windy} hours of good wind."
                )
    return findings


def _wind_beside(farm: History, hours: Ints) -> tuple[Floats, Flags]:
    """The speed, measured or else forecast, and whether a farm should clearly run in it."""
    measured_ms = farm.at("speed", hours)
    speed_ms = fill(measured_ms, farm.weather(hours, hours, ["speed"])["speed"])
    least_ms = np.where(np.isnan(measured_ms), _GOOD_FORECAST_WIND_MS, _GOOD_WIND_MS[0])
    return speed_ms, (least_ms <= speed_ms) & (speed_ms < _GOOD_WIND_MS[1])


def _is_explained(farm: History, hours: Ints) -> Flags:
    """The hours that a mark, or a plan that power is up against, accounts for."""
    ceiling = farm.plan.ceiling(np.full_like(hours, FAR_AHEAD), hours)
    is_explained = (ceiling < 1) & (farm.at("power", hours) >= 0.8 * ceiling - 2 * METER_NOISE)
    for mark in {"marked_curtailed", "marked_storm"} & farm.readings.keys():
        is_explained |= farm.at(mark, hours) > 0
    return np.asarray(is_explained)


def _spells(values: Floats | Flags) -> Ints:
    """A number for each run of equal values."""
    return np.asarray(np.append(0, values[1:] != values[:-1]).cumsum())


def _in_words(hour: int) -> str:
    return f"{time_of(int(hour)):%Y-%m-%d %H:%M} UTC"
