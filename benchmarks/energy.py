"""`make bench-energy`: annual energy from windows of the targets of `flanders`, planted losses, and the time it takes.

docs/energy.md has the method and the figures.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

import wind_assets as wa
from benchmarks.measure import run_python, show
from wind_assets.core.hours import hour_of, times_of
from wind_assets.core.parallel import parallel_map
from wind_assets.fleet.wind import height_factor
from wind_assets.products.energy.transfer import Teachers, expected_loss
from wind_assets.products.energy.uncertainty import Climate, Errors, doubt_of, held_out_errors
from wind_assets.products.energy.wind import LongTermWind, months_of
from wind_assets.reading.long_term import long_term_files, read_long_term
from wind_assets.settings import Settings

PARTS = ("windows", "losses", "speed")
DAYS = (30, 90, 365)


class Trial:
    """The sources, which are studied once, and each target's windows."""

    def __init__(self, folder):
        fleet = wa.Fleet.from_folder(folder)
        self.farms = fleet.histories
        self.wind = LongTermWind.of(
            read_long_term(long_term_files(folder, fleet.farms), fleet.farms, Settings())[0], ""
        )
        self.targets, sources = (
            list(fleet.farms.query(f"role == '{role}'")["farm_id"]) for role in ("target", "source")
        )
        self.sources = self.teachers_of({name: self.farms[name] for name in sources})
        self.whole = {name: self.sources.potential(self.farms[name], self.wind) for name in sources}
        held_out = held_out_errors(self.sources, self.whole, with_neighbours=True)
        self.errors = {
            "with the sources": Errors.of(held_out, with_neighbours=True),
            "alone": Errors.of(held_out.iloc[:0], with_neighbours=False),
        }

    def teachers_of(self, farms):
        return Teachers.of(farms, dict.fromkeys(farms, self.wind))

    def windows(self):
        for name in self.targets:
            hours = self.farms[name].hours
            for start in pd.date_range(*times_of(hours[[0, -1]]), freq="QS", normalize=True):
                first = hour_of(start) + 1
                yield from ((name, first, days) for days in DAYS if first + 24 * days <= hours[-1] + 1)

    def split(self, name, first, days):
        """The window's hours, and those of the months that it does not touch."""
        hours = self.farms[name].hours
        hours = hours[np.isfinite(self.wind.speed_ms.at(hours) + self.farms[name].at("power", hours))]
        inside = hours[(first <= hours) & (hours < first + 24 * days)]
        return inside, hours[~np.isin(months_of(hours), months_of(inside))]

    def score(self, window):
        name, first, days = window
        farm = self.farms[name]
        inside, others = self.split(*window)
        actual = farm.at("power", others).mean()
        row = {"farm_id": name, "first": first, "days": days} | self.yardsticks(farm, inside, others)
        part = farm.between(first, first + 24 * days)
        lone = self.teachers_of({name: part})
        for mode, teachers in (("with the sources", Teachers({**self.sources.alone, **lone.alone})), ("alone", lone)):
            found = teachers.potential(part, self.wind)
            kept = 1 - expected_loss(found, [self.whole[one] for one in teachers.of_farm(name, self.wind)])
            row[mode] = kept * found.at(others).mean()
            climate = Climate.of(self.wind.hours, kept * found.at(self.wind.hours))
            doubt = doubt_of(found, self.errors[mode], climate, 10)
            miss = abs(np.log(row[mode] / actual)) / ndtri(0.9)
            row[f"covered, {mode}"] = miss < np.hypot(doubt.record, doubt.losses)
            row[f"covered with the wind's parts, {mode}"] = miss < doubt.total
        return row | {"actual": actual}

    def yardsticks(self, farm, inside, others):
        power, (own_ms, other_ms) = farm.at("power", inside), (self.wind.speed_ms.at(one) for one in (inside, others))
        days = pd.DataFrame({"power": power, "speed": own_ms}).groupby((inside - 1) // 24).mean()
        line = np.polyfit(days["speed"], days["power"], 1)
        other_days_ms = pd.Series(other_ms).groupby((others - 1) // 24).mean()
        bins = pd.Series(power).groupby(own_ms // height_factor(10)).mean()
        fleet = [np.nanmean([self.farms[name].at("power", hours) for name in self.whole]) for hours in (inside, others)]
        return {
            "the window's own mean": power.mean(),
            "daily regression": np.polyval(line, other_days_ms).clip(0, 1).mean(),
            "binned curve": np.interp(other_ms / height_factor(10), bins.index + 0.5, bins).mean(),
            "ratio to the sources": power.mean() * fleet[1] / fleet[0],
        }

    def by_openoa(self, windows, python, scratch):
        paths = [scratch / f"{number}.csv" for number in range(len(windows))]
        hours = self.wind.hours
        for path, window in zip(paths, windows, strict=True):
            inside, others = self.split(*window)
            table = {"time": times_of(hours - 1).tz_localize(None), "power": self.farms[window[0]].at("power", hours)}
            table |= {"speed_ms": self.wind.speed_ms.values, "is_other": np.isin(hours, others)}
            pd.DataFrame(table).assign(is_window=(inside[0] <= hours) & (hours <= inside[-1])).to_csv(path, index=False)
        return json.loads(subprocess.check_output([python, Path(__file__).with_name("openoa_peer.py"), *paths]))


def errors_pct(rows, methods):
    return (100 * rows[methods].div(rows["actual"], axis=0).sub(1).abs().mean()).round(2).to_dict()


def windows(folder, scratch, openoa):
    trial = Trial(folder)
    table = pd.DataFrame(parallel_map(trial.score, trial.windows(), workers="local threads"))
    covered = list(table.filter(like="covered"))
    methods = [name for name in table.columns[3:-1] if name not in covered]
    for days, rows in table.groupby("days"):
        show(f"error at {days} days, %", windows=len(rows), **errors_pct(rows, methods))
        show(f"from P90 to P10 at {days} days, %", **(100 * rows[covered].mean()).round().to_dict())
    if openoa:
        few = table[table["days"] == 90][::3].copy()
        few["OpenOA"] = trial.by_openoa(few[["farm_id", "first", "days"]].to_numpy().tolist(), openoa, scratch)
        show("error on every third window of 90 days, %", windows=len(few), **errors_pct(few, ["alone", "OpenOA"]))


def losses(folder, scratch):
    """Each is planted in a target's real power, and set against what the same months lose without it."""
    wind_ms = pd.read_csv(folder / "long_term.csv", index_col="time")["wind_speed_10m"] * height_factor(10)
    for mode in ("with the sources", "alone"):
        own = Path(shutil.copytree(folder, scratch / mode, copy_function=shutil.copyfile))
        for path in (own, own / "observations"):
            path.chmod(0o755)
        farms = pd.read_csv(own / "farms.csv")
        farms[(farms["farm_id"] == "rentel") | (farms["role"] == "source") & (mode != "alone")].to_csv(
            own / "farms.csv", index=False
        )
        before = wa.energy_yield(own).energy_losses
        planted = plant_losses(own, wind_ms)
        after = wa.energy_yield(own).energy_losses
        found = [one.query("farm_id == 'rentel'").groupby("cause")["lost_mwh"].sum() for one in (before, after)]
        show(f"recovered over planted, {mode}", **((found[1] - found[0]) / planted).dropna().round(2).to_dict())


def plant_losses(folder, wind_ms):
    path = folder / "observations/rentel.csv"
    rows = pd.read_csv(path, index_col="time")
    clean_mw = rows["power_mw"].copy()

    def during(start, end):
        return (rows.index > start) & (rows.index <= f"{end}T00:00:00Z")

    changes = {
        "not_yet_built": (during("2021", "2021-10-01"), clean_mw * np.where(during("2021", "2021-08-01"), 0.3, 0.6)),
        "stated_outage": (during("2022-03-01T01", "2022-03-25"), 0.5 * clean_mw),
        "unstated_outage": (during("2022-11-03", "2022-11-24") | during("2023-09-18", "2023-09-22"), 0.4 * clean_mw),
        "curtailment": (during("2023-01-01", "2023-02-10") & (clean_mw > 120), clean_mw.clip(upper=120)),
        "storm": (during("2023-10", "2024-12-31") & (wind_ms.reindex(rows.index) > 22), 0 * clean_mw),
    }
    for hours, power_mw in changes.values():
        rows.loc[hours, "power_mw"] = power_mw
    rows.assign(curtailed=changes["curtailment"][0]).to_csv(path)
    (folder / "availability").mkdir()
    (folder / "availability/rentel.csv").write_text("start,end,available_mw\n2022-03-01,2022-03-25,153.5\n")
    return pd.Series({cause: (clean_mw - power_mw)[hours].sum() for cause, (hours, power_mw) in changes.items()})


def speed(folder, scratch):
    large = scratch / "large"
    (large / "observations").mkdir(parents=True)
    shutil.copyfile(folder / "long_term.csv", large / "long_term.csv")
    farms = pd.read_csv(folder / "farms.csv")
    copies = pd.concat(farms.assign(original=farms["farm_id"], farm_id=farms["farm_id"] + f"_{n}") for n in range(10))
    for name, original in zip(copies["farm_id"], copies.pop("original"), strict=True):
        shutil.copyfile(folder / f"observations/{original}.csv", large / f"observations/{name}.csv")
    copies.to_csv(large / "farms.csv", index=False)
    for name, data in (("7 farms", folder), ("70 farms", large)):
        command = ("-m", "wind_assets", "yield", "--data", data, "--lake", scratch / name)
        show(name, **run_python(*command, environment={"XDG_CACHE_HOME": str(scratch / "cache")})[0])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--openoa", help="the Python of an environment that has OpenOA")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    folder = options.data / "flanders"
    with tempfile.TemporaryDirectory() as scratch:
        if "windows" in options.parts:
            windows(folder, Path(scratch), options.openoa)
        for part in (losses, speed):
            if part.__name__ in options.parts:
                part(folder, Path(scratch))


if __name__ == "__main__":
    main()
