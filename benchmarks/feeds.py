"""`make bench-feeds`: the checks on feeds, replayed over the real fleets as they are and with planted faults."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.pages import write_rows
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.history import History
from wind_assets.fleet.truth import screened, standstills

_FLEETS = ("gefcom2014", "gefcom2012", "longyuan", "cnr", "belgium", "taiwan")
_WINDOW_H = 60 * 24
_STEP_H = 48
_TRIALS = 8
_MOST_RUNS = 3
Fault = Callable[[History, int], History]


def as_served(fleet: Mapping[str, History], hour: int) -> dict[str, History]:
    return {farm_id: farm.between(hour - _WINDOW_H).known_before(hour + 1) for farm_id, farm in fleet.items()}


def alerts_started(fleet: Mapping[str, History]) -> Counter[str]:
    """By kind, from a look at the fleet every second day."""
    hours = np.concatenate([farm.power_hours for farm in fleet.values()])
    started: Counter[str] = Counter()
    were_open: set[tuple[str, str]] = set()
    for hour in range(hours.min() + _STEP_H + 12, hours.max(), _STEP_H):
        sound, untrue = screened(as_served(fleet, hour))
        are_open = {("meter" if name.endswith("meter") else "weather", name) for name in untrue}
        are_open |= {("standstill", name) for name in standstills(sound)}
        started.update(kind for kind, _ in are_open - were_open)
        were_open = are_open
    return started


def spells_set_aside(fleet: Mapping[str, History]) -> Counter[str]:
    """Over the whole history at once, which also counts those too short for a look every second day to meet."""
    spells: Counter[str] = Counter()
    for farm, sound in zip(fleet.values(), screened(fleet).histories.values(), strict=True):
        spells["meter"] += _n_spells(~np.isin(farm.power_hours, sound.power_hours))
        kept = {runs.name: runs.known_hour for runs in sound.providers}
        for runs in farm.providers:
            spells["weather"] += _n_spells(~np.isin(np.unique(runs.known_hour), kept.get(runs.name, [])))
    return spells


def _n_spells(flags: np.ndarray) -> int:
    return int((np.diff(flags.astype(int), prepend=0) == 1).sum())


def weather_times(factor: float) -> Fault:
    def plant(farm: History, hour: int) -> History:
        runs, *others = farm.providers
        values = runs.values.copy()
        values[runs.known_hour >= hour, :3] *= factor
        return replace(farm, providers=(replace(runs, values=values), *others))

    return plant


def runs_to_an_alert(fleet: Mapping[str, History], fault: Fault) -> Iterator[int]:
    """For some seeded farms and times: how many untrue runs had come by the alert, or one more than the most."""
    rng = np.random.default_rng(0)
    for farm_id in rng.choice([name for name, farm in fleet.items() if farm.providers], _TRIALS):
        arrivals = np.unique(fleet[farm_id].providers[0].known_hour)
        first, *later = arrivals[rng.integers(30, len(arrivals) - 10) :][:_MOST_RUNS].tolist()
        faulty = {**fleet, farm_id: fault(fleet[farm_id], first)}
        subject = f"{farm_id}: weather from {fleet[farm_id].providers[0].name}"
        told = (subject in screened(as_served(faulty, hour)).findings for hour in [first, *later])
        yield next((count for count, is_told in enumerate(told, 1) if is_told), _MOST_RUNS + 1)


def row_of(name: str, fleet: Mapping[str, History]) -> dict[str, str]:
    years = sum(len(farm.power_hours) for farm in fleet.values()) / 8760
    started, spells = alerts_started(fleet), spells_set_aside(fleet)
    row = {"Fleet": f"`{name}`", "Farm-years": f"{years:.1f}"}
    row |= {
        f"Alerts on {kind}s".replace("weathers", "weather"): str(max(started[kind], spells[kind]))
        for kind in ("weather", "meter", "standstill")
    }
    for label, factor in {"Zeros": 0, "km/h": 3.6, "Knots": 1.944, "A tenth": 0.1}.items():
        has_weather = any(farm.providers for farm in fleet.values())
        counts = list(runs_to_an_alert(fleet, weather_times(factor))) if has_weather else []
        row[f"{label}, found"] = f"{sum(count <= _MOST_RUNS for count in counts)} of {len(counts)}" if counts else "-"
    return row


if __name__ == "__main__":
    for fleet_name in sys.argv[2:] or _FLEETS:
        histories = Fleet.from_folder(Path(sys.argv[1]) / fleet_name).histories
        write_rows("docs/accuracy.md", "feeds", [row_of(fleet_name, histories)])
