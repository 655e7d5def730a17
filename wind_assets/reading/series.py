"""Joining a farm's files into an hourly table and one of finer readings, or a provider's into one table of runs."""

import logging
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wind_assets.core.arrays import Flags, Floats, Ints
from wind_assets.core.hours import HOUR_S, seconds_of, times_of, times_of_seconds
from wind_assets.errors import InputError
from wind_assets.fleet.fine import COARSEST_STEP_S
from wind_assets.fleet.plan import Plan
from wind_assets.fleet.wind import EXTRA_SERIES
from wind_assets.reading.interpretation import Origin
from wind_assets.reading.intervals import Intervals, distinct
from wind_assets.reading.joining import completed
from wind_assets.reading.plausibility import check_history, check_power, is_wild_power, is_wild_speed
from wind_assets.reading.run_series import N_MEMBERS, WHICH_MEMBERS, pooled
from wind_assets.reading.samples import Samples

log = logging.getLogger(__name__)

READINGS = ["power_mw", "u100", "v100", "u10", "v10", "wind_speed_ms", "fsr"]
MARKS = ["conflicting", "impossible", "marked_curtailed", "marked_storm"]
_POWER = ["power_mw", "energy_mwh"]
_RUN_WINDS = ["wind100", "wind10", "wind_speed_ms"]
_RUN_SERIES = [*_RUN_WINDS, *EXTRA_SERIES]
_INTERVAL = ("end_s", "step_s", "hours")
_QUANTITIES = {
    "power_mw": ("power", "energy", "counter", "share"),
    "wind100": ("u", "wind_speed"),
    "wind_speed_ms": ("wind_speed",),
}

Values = NDArray[Any]


class _Steps(NamedTuple):
    """One quantity, with one value for each interval that some row stands for."""

    values: Values
    hours: Ints
    step_s: Floats
    end_s: Ints


def hourly_table(files: Sequence[Samples], capacity_mw: float | None, plan: Plan | None = None) -> pd.DataFrame:
    """`time`, those of `READINGS` that the files give, and `MARKS`, for each hour that has a row in some file."""
    return observed_tables(files, capacity_mw, plan)[0]


def observed_tables(
    files: Sequence[Samples], capacity_mw: float | None, plan: Plan | None = None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The hourly table, and the columns of `fine_observations` for any readings of half an hour or less."""
    forecast = next((file for file in files if "issue_time" in file.rows), None)
    if forecast:
        raise InputError(f"{forecast.path}: has an issue time, so it is a weather forecast and belongs in nwp/.")
    steps: dict[str, _Steps] = {}
    marked: dict[str, list[Ints]] = {mark: [] for mark in MARKS}
    files = completed(files)
    for names in (_POWER, ("wind100",), ("wind10",), ("wind_speed_ms",), ("fsr",)):
        giving = [file for file in files if set(names) & set(file.rows)]
        if giving:
            steps[names[0]] = _steps(giving, names, capacity_mw, marked)

    table = _split_vectors(pd.DataFrame({name: _hourly_mean(*own) for name, own in steps.items()}).sort_index())
    for mark, flagged in marked.items():
        table[mark] = table.index.isin(np.concatenate([np.empty(0, int), *flagged]))
    table.insert(0, "time", times_of(table.index.to_numpy()))
    check_history(files, table, capacity_mw, plan or Plan())
    return table.reset_index(drop=True), _fine_table(steps) if "power_mw" in steps else None


def _fine_table(steps: dict[str, _Steps]) -> pd.DataFrame | None:
    power = steps["power_mw"]
    is_fine = (power.step_s <= COARSEST_STEP_S) & ~np.isnan(power.values)
    if not is_fine.any():
        return None
    end_s, step_s = power.end_s[is_fine], power.step_s[is_fine]
    speed_ms = np.full(len(end_s), np.nan)
    for wind in (steps[name] for name in ("wind100", "wind_speed_ms") if name in steps and len(steps[name].end_s)):
        places = np.searchsorted(wind.end_s, end_s).clip(max=len(wind.end_s) - 1)
        is_beside = (wind.end_s[places] == end_s) & (wind.step_s[places] == step_s) & np.isnan(speed_ms)
        speed_ms[is_beside] = np.abs(wind.values[places[is_beside]])
    columns = {"step_min": step_s / 60, "power_mw": power.values[is_fine], "wind_speed_ms": speed_ms}
    return pd.DataFrame({"time": times_of_seconds(end_s), **columns})


def _steps(
    files: Sequence[Samples], names: Sequence[str], capacity_mw: float | None, marked: dict[str, list[Ints]]
) -> _Steps:
    """The hours that the quantity gives cause to mark are added to `marked`."""
    intervals = _intervals(files, names)
    values = []
    for file, own in zip(files, intervals, strict=True):
        values.append(_values(file, names, own.step_s, capacity_mw))
        _note_steps(file, names[0], own.step_s[~np.isnan(values[-1])])
        for mark in set(MARKS) & set(file.rows):
            marked[mark].append(own.hours[file.rows[mark].to_numpy()])
    end_s, step_s, hours = (np.concatenate([getattr(own, name) for own in intervals]) for name in _INTERVAL)
    # An hour and its last quarter end together, and are not the same interval.
    keys, positions = distinct(2 * end_s + (step_s >= HOUR_S))
    merged, conflicting = _merge(np.concatenate(values), positions, len(keys), files, names[0])
    rows = np.empty(len(keys), int)
    rows[positions] = np.arange(len(positions))
    marked["conflicting"].append(hours[rows][conflicting])

    is_short = step_s[rows] < HOUR_S
    if is_short.any() and names[0] != "fsr":
        is_wild = is_short & (
            is_wild_power(merged, capacity_mw) if "power_mw" in names else is_wild_speed(np.abs(merged))
        )
        if is_wild.any():
            log.warning(
                "%s: %d impossible values of %s are left out", files[0].place, is_wild.sum(), _quantity(names[0])
            )
        marked["impossible"].append(hours[rows][is_wild])
        merged = np.where(is_wild, np.nan, merged)
    return _Steps(merged, hours[rows], np.minimum(step_s[rows], HOUR_S), end_s[rows])


def _intervals(files: Sequence[Samples], names: Sequence[str]) -> list[Intervals]:
    """Of each file's rows. Files that are stamped alike are judged together, as each may hold only a row or two."""
    found = {}
    for stamp in {file.stamp for file in files}:
        alike = {place: file.rows for place, file in enumerate(files) if file.stamp == stamp}
        whole = Intervals.of(
            np.concatenate([seconds_of(rows["time"]) for rows in alike.values()]),
            stamp,
            np.concatenate([_stated_step_s(rows) for rows in alike.values()]),
            np.concatenate([_has_value(rows, names) for rows in alike.values()]),
        )
        bounds = pairwise([0, *np.cumsum([len(rows) for rows in alike.values()])])
        for place, (start, end) in zip(alike, bounds, strict=True):
            found[place] = Intervals(*(getattr(whole, name)[start:end] for name in _INTERVAL))
    return [found[place] for place in range(len(files))]


def _has_value(rows: pd.DataFrame, names: Sequence[str]) -> Flags:
    name = next(name for name in names if name in rows)
    return np.asarray(~np.isnan(rows[name].to_numpy()))


def _stated_step_s(rows: pd.DataFrame) -> Floats:
    return rows["step_s"].to_numpy() if "step_s" in rows else np.full(len(rows), np.nan)


def _note_steps(file: Samples, name: str, step_s: Floats) -> None:
    steps_s = pd.unique(step_s)[:3]
    quantities = [quantity for quantity in _QUANTITIES.get(name, ()) if quantity in file.interpretation.choices]
    if quantities and len(steps_s):
        steps = " and ".join(f"{step / 60:g}" for step in steps_s)
        file.interpretation.note(quantities[0], "step", f"{steps} min", Origin.DATA)


def _quantity(name: str) -> str:
    return name.rstrip("01").partition("_")[0]


def _run_intervals(file: Samples) -> Intervals:
    """A run may be finer at its start than later, so each has steps of its own."""
    seconds = seconds_of(file.rows["time"])
    stated_s = _stated_step_s(file.rows)
    whole = Intervals(end_s=seconds.copy(), step_s=np.empty(len(seconds)), hours=np.empty(len(seconds), int))
    for run in file.rows.groupby("issue_time").indices.values():
        own = Intervals.of(seconds[run], file.stamp, stated_s[run], np.ones(len(run), bool))
        for name in _INTERVAL:
            getattr(whole, name)[run] = getattr(own, name)
    return whole


def _valid_rows(file: Samples) -> pd.DataFrame:
    """A run's wind is that of an instant, unless its times are said to start an interval."""
    if file.stamp is None:
        file.interpretation.note("time", "stamp", "an instant", Origin.ASSUMED)
    if file.stamp != "start":
        return file.rows
    return file.rows.assign(time=times_of_seconds(_run_intervals(file).end_s))


def runs_table(files: Sequence[Samples]) -> pd.DataFrame:
    """`issue_time`, `valid_time`, the wind and its further series, as the files give them."""
    files = completed(files)
    for file in files:
        for names, words in ((["issue_time"], "issue_time"), (_RUN_WINDS, "wind")):
            if file.rows.columns.intersection(names).empty:
                advice = " A time and a lead serve too, or a name such as run_2025-03-18T06Z.csv." * (words != "wind")
                raise InputError(
                    f"{file.path}: a weather forecast needs its {words}, and that column is missing.{advice}"
                )
    rows = pd.concat(map(_valid_rows, files), ignore_index=True).rename(columns={"time": "valid_time"})
    if WHICH_MEMBERS in rows and rows[WHICH_MEMBERS].nunique() > 1:  # as where the control has a file of its own
        rows = pooled(rows.fillna({N_MEMBERS: 1}), ["issue_time", "valid_time"])
    issued_s = seconds_of(rows["issue_time"])
    valid_s = seconds_of(rows["valid_time"])
    if (np.where(np.diff(issued_s) == 0, np.diff(valid_s), np.diff(issued_s)) > 0).all():  # nothing to sort or merge
        return _split_vectors(rows.filter(["issue_time", "valid_time", *_RUN_SERIES]))
    issued = np.unique(issued_s, return_inverse=True)[1]
    valid = np.unique(valid_s, return_inverse=True)[1]
    _, first, positions = np.unique(issued * len(rows) + valid, return_index=True, return_inverse=True)
    table = rows[["issue_time", "valid_time"]].iloc[first].reset_index(drop=True)
    for name in rows.columns.intersection(_RUN_SERIES):
        table[name] = _merge(rows[name].to_numpy(), positions, len(table), files, name)[0]
    return _split_vectors(table)


def reference_table(files: Sequence[Samples], capacity_mw: float | None) -> pd.DataFrame:
    """`issue_time`, `valid_time` and `power_mw`. Each run is made hourly by the rules for observations."""
    runs = pd.concat([_reference_steps(file, capacity_mw) for file in files], ignore_index=True)
    steps = runs.groupby(["issue_time", "time", "valid_time"], as_index=False)
    table = steps[["step_s"]].first()
    table["power_mw"], _ = _merge(runs["power_mw"].to_numpy(), steps.ngroup().to_numpy(), len(table), files, "power_mw")
    table = table.dropna(subset="power_mw")
    table["energy_mws"] = table["power_mw"] * table["step_s"]
    hours = table.groupby(["issue_time", "valid_time"])[["energy_mws", "step_s"]].sum()
    hours = hours[hours["step_s"] >= HOUR_S / 2]
    table = (hours["energy_mws"] / hours["step_s"]).reset_index(name="power_mw")
    check_history(files, table.rename(columns={"valid_time": "time"}), capacity_mw, Plan())
    return table


def _reference_steps(file: Samples, capacity_mw: float | None) -> pd.DataFrame:
    for names, words in ((["issue_time"], "issue_time"), (_POWER, "power_mw")):
        if file.rows.columns.intersection(names).empty:
            raise InputError(f"{file.path}: a power forecast needs its {words}, and that column is missing.")
    intervals = _run_intervals(file)
    _note_steps(file, "power_mw", intervals.step_s)
    return file.rows[["issue_time"]].assign(
        time=intervals.end_s,
        valid_time=times_of(intervals.hours),
        step_s=np.minimum(intervals.step_s, HOUR_S),
        power_mw=_values(file, _POWER, intervals.step_s, capacity_mw),
    )


def _values(file: Samples, names: Sequence[str], step_s: Floats, capacity_mw: float | None) -> Values:
    if "power_mw" not in names:
        return file.rows[names[0]].to_numpy()
    if "power_mw" in file.rows:
        power_mw = file.rows["power_mw"].to_numpy()
    elif len(step_s) and np.median(step_s) > HOUR_S:
        raise InputError(f"{file.path}: gives energy over intervals longer than an hour, which is too coarse.")
    else:
        power_mw = file.rows["energy_mwh"].to_numpy() * HOUR_S / np.minimum(step_s, HOUR_S)
    check_power(file, power_mw, capacity_mw)
    return power_mw


def _sum(groups: Ints, values: Values, n_groups: int) -> Values:
    real = np.bincount(groups, values.real, n_groups)
    return real + 1j * np.bincount(groups, values.imag, n_groups) if np.iscomplexobj(values) else real


def _merge(values: Values, groups: Ints, n_groups: int, files: Sequence[Samples], name: str) -> tuple[Values, Flags]:
    """One value for each group of rows, and whether they conflict. A missing value yields to a known one."""
    merged = np.full(n_groups, np.nan, values.dtype if values.dtype.kind == "c" else float)
    if len(values) == n_groups:  # no row repeats another
        merged[groups] = values
        return merged, np.zeros(n_groups, bool)
    known = ~np.isnan(values)
    values = values[known]
    groups = groups[known]
    merged[groups[::-1]] = values[::-1]
    size = np.abs(values)
    rounding = np.clip(0.02 * size, 0.006, 0.051) + 0.001 * size if values.dtype.kind != "c" else 0.08 + 0.01 * size
    conflicting = np.bincount(groups[np.abs(values - merged[groups]) > rounding], minlength=n_groups) > 0
    paths = " and ".join(file.place for file in files[:3])
    quantity = _quantity(name)
    n_conflicts = int(conflicting.sum())
    if n_conflicts > max(0.5 * (~np.isnan(merged)).sum(), 3):
        raise InputError(
            f"{paths}: most times have several rows with different {quantity}, as from several regions, turbines or "
            "sources, or from dates without their hours. Choose with a row filter, `where`, or `ignore` in wind.toml."
        )
    if n_conflicts:
        log.warning("%s: %d times have conflicting values of %s, which are left missing", paths, n_conflicts, quantity)
    return np.where(conflicting, np.nan, merged), conflicting


def _hourly_mean(values: Values, hours: Ints, step_s: Floats, end_s: Ints) -> "pd.Series[Any]":
    """Means of hours that are at least half covered. Speed is averaged as a number, and direction as a vector."""
    if (step_s == HOUR_S).all() and (np.diff(hours) > 0).all():
        return pd.Series(values, hours)
    different, groups = np.unique(hours, return_inverse=True)
    weights = step_s * ~np.isnan(values)
    values = np.nan_to_num(values)
    covered_s = _sum(groups, weights, len(different))
    total = _sum(groups, values * weights, len(different))
    if np.iscomplexobj(values):
        total = np.exp(1j * np.angle(total)) * _sum(groups, np.abs(values) * weights, len(different))
    means = pd.Series(np.where(covered_s >= HOUR_S / 2, total / np.maximum(covered_s, 1), np.nan), different)
    still_running = different[-1] * HOUR_S - end_s.max() >= step_s[-1]
    return means.iloc[:-1] if still_running else means


def _split_vectors(table: pd.DataFrame) -> pd.DataFrame:
    for height in ("100", "10"):
        if f"wind{height}" in table:
            wind_ms = table.pop(f"wind{height}").to_numpy(complex)
            missing = np.isnan(wind_ms)
            table[f"u{height}"] = np.where(missing, np.nan, wind_ms.real)
            table[f"v{height}"] = np.where(missing, np.nan, wind_ms.imag)
    if "wind_speed_ms" in table and "u100" in table:
        table["wind_speed_ms"] = table["wind_speed_ms"].where(table["u100"].isna())
    return table[[name for name in ("issue_time", "valid_time", *READINGS, *EXTRA_SERIES) if name in table]]
