"""Joining a farm's files into one hourly table, or a provider's into one table of runs."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import grey_opening

from wind_assets.core.arrays import Flags, Floats, Ints
from wind_assets.data.hours import times_of
from wind_assets.data.plan import Plan
from wind_assets.data.reading.nameplate import check_history, check_power
from wind_assets.data.reading.samples import Samples
from wind_assets.errors import InputError

log = logging.getLogger(__name__)

READINGS = ["power_mw", "u100", "v100", "u10", "v10", "wind_speed_ms", "fsr"]
MARKS = ["conflicting", "impossible", "marked_curtailed", "marked_storm"]
_POWER = ["power_mw", "energy_mwh"]
_RUN_WINDS = ["wind100", "wind10", "wind_speed_ms"]
_HOUR_S = 3600
_STEADY_ROWS = 13

Values = NDArray[Any]


def hourly_table(files: Sequence[Samples], capacity_mw: float | None, plan: Plan | None = None) -> pd.DataFrame:
    """`time`, those of `READINGS` that the files give, and `MARKS`, for each hour that has a row in some file."""
    forecast = next((file for file in files if "issue_time" in file.rows), None)
    if forecast:
        raise InputError(f"{forecast.path}: has an issue time, so it is a weather forecast and belongs in nwp/.")
    columns: dict[str, pd.Series[Any]] = {}
    marked: dict[str, list[Ints]] = {mark: [] for mark in MARKS}
    for names in (_POWER, ("wind100",), ("wind10",), ("wind_speed_ms",), ("fsr",)):
        giving = [file for file in files if set(names) & set(file.rows)]
        if not giving:
            continue
        seconds = np.concatenate([_seconds(file.rows["time"]) for file in giving])
        distinct, positions = np.unique(seconds, return_inverse=True)
        step_s = _steps_s(distinct)
        bounds = np.cumsum([len(file.rows) for file in giving])[:-1]
        parts = zip(giving, np.split(step_s[positions], bounds), strict=True)
        values = np.concatenate([_values(file, names, file_step_s, capacity_mw) for file, file_step_s in parts])
        merged, conflicting = _merge(values, positions, len(distinct), giving, names[0])

        marks_start = np.zeros(len(distinct), bool)
        marks_start[positions] = np.concatenate([np.full(len(one.rows), one.rule.stamp == "start") for one in giving])
        end_s = distinct + np.where(marks_start & (step_s < _HOUR_S), step_s, 0).astype(int)
        hours = np.where(end_s > distinct, distinct // _HOUR_S + 1, -(-distinct // _HOUR_S))
        columns[names[0]] = _hourly_mean(merged, hours, np.minimum(step_s, _HOUR_S), end_s)
        marked["conflicting"].append(hours[conflicting])
        for file, file_positions in zip(giving, np.split(positions, bounds), strict=True):
            for mark in set(MARKS) & set(file.rows):
                marked[mark].append(hours[file_positions[file.rows[mark].to_numpy()]])

    table = _split_vectors(pd.DataFrame(columns).sort_index())
    for mark, flagged in marked.items():
        table[mark] = table.index.isin(np.concatenate([np.empty(0, int), *flagged]))
    table.insert(0, "time", times_of(table.index.to_numpy()))
    check_history(files, table, capacity_mw, plan or Plan())
    return table.reset_index(drop=True)


def runs_table(files: Sequence[Samples]) -> pd.DataFrame:
    """`issue_time`, `valid_time` and the wind, as the files give them."""
    for file in files:
        for names, words in ((["issue_time"], "issue_time"), (_RUN_WINDS, "wind")):
            if file.rows.columns.intersection(names).empty:
                raise InputError(f"{file.path}: a weather forecast needs its {words}, and that column is missing.")
    rows = pd.concat([file.rows for file in files], ignore_index=True).rename(columns={"time": "valid_time"})
    issued_s = _seconds(rows["issue_time"])
    valid_s = _seconds(rows["valid_time"])
    if (np.where(np.diff(issued_s) == 0, np.diff(valid_s), np.diff(issued_s)) > 0).all():  # nothing to sort or merge
        return _split_vectors(rows.filter(["issue_time", "valid_time", *_RUN_WINDS]))
    issued = np.unique(issued_s, return_inverse=True)[1]
    valid = np.unique(valid_s, return_inverse=True)[1]
    _, first, positions = np.unique(issued * len(rows) + valid, return_index=True, return_inverse=True)
    table = rows[["issue_time", "valid_time"]].iloc[first].reset_index(drop=True)
    for name in rows.columns.intersection(_RUN_WINDS):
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
    hours = hours[hours["step_s"] >= _HOUR_S / 2]
    table = (hours["energy_mws"] / hours["step_s"]).reset_index(name="power_mw")
    check_history(files, table.rename(columns={"valid_time": "time"}), capacity_mw, Plan())
    return table


def _reference_steps(file: Samples, capacity_mw: float | None) -> pd.DataFrame:
    for names, words in ((["issue_time"], "issue_time"), (_POWER, "power_mw")):
        if file.rows.columns.intersection(names).empty:
            raise InputError(f"{file.path}: a reference forecast needs its {words}, and that column is missing.")
    seconds = _seconds(file.rows["time"])
    step_s = np.empty(len(seconds))
    for run in file.rows.groupby("issue_time").indices.values():  # a run may be finer at its start than later
        distinct, positions = np.unique(seconds[run], return_inverse=True)
        step_s[run] = _steps_s(distinct)[positions]
    power_mw = _values(file, _POWER, step_s, capacity_mw)
    marks_start = (file.rule.stamp == "start") & (step_s < _HOUR_S)
    hours = np.where(marks_start, seconds // _HOUR_S + 1, -(-seconds // _HOUR_S))
    return file.rows[["issue_time", "time"]].assign(
        valid_time=times_of(hours), step_s=np.minimum(step_s, _HOUR_S), power_mw=power_mw
    )


def _seconds(times: "pd.Series[pd.Timestamp]") -> Ints:
    return np.asarray((pd.DatetimeIndex(times).as_unit("us").astype("int64").to_numpy() + 500_000) // 1_000_000)


def _steps_s(seconds: Ints) -> Floats:
    """Each row's interval: the gap to the next row, cut down to what a dozen gaps around it all reach.

    So a missing row does not lengthen it, a stray row does not shorten its neighbours', and it can change midway.
    """
    gaps_s = np.diff(seconds).astype(float)
    if not len(gaps_s):
        return np.full(len(seconds), float(_HOUR_S))
    gaps_s = np.where(gaps_s > 45, 60 * np.round(gaps_s / 60), gaps_s)  # loggers' clocks jitter
    step_s = np.maximum(grey_opening(gaps_s, _STEADY_ROWS, mode="constant"), gaps_s.min())
    return np.append(step_s, step_s[-1])


def _values(file: Samples, names: Sequence[str], step_s: Floats, capacity_mw: float | None) -> Values:
    if "power_mw" not in names:
        return file.rows[names[0]].to_numpy()
    if "power_mw" in file.rows:
        power_mw = file.rows["power_mw"].to_numpy()
    elif len(step_s) and np.median(step_s) > _HOUR_S:
        raise InputError(f"{file.path}: gives energy over intervals longer than an hour, which is too coarse.")
    else:
        power_mw = file.rows["energy_mwh"].to_numpy() * _HOUR_S / np.minimum(step_s, _HOUR_S)
    check_power(file, power_mw, capacity_mw)
    return power_mw


def _sum(groups: Ints, values: Values, n_groups: int) -> Values:
    real = np.bincount(groups, values.real, n_groups)
    return real + 1j * np.bincount(groups, values.imag, n_groups) if np.iscomplexobj(values) else real


def _merge(values: Values, groups: Ints, n_groups: int, files: Sequence[Samples], name: str) -> tuple[Values, Flags]:
    """One value for each group of rows, and whether they conflict. A missing value yields to a known one."""
    known = ~np.isnan(values)
    values = values[known]
    groups = groups[known]
    merged = np.full(n_groups, np.nan, values.dtype if values.dtype.kind == "c" else float)
    merged[groups[::-1]] = values[::-1]
    size = np.abs(values)
    rounding = np.clip(0.02 * size, 0.006, 0.051) + 0.001 * size if values.dtype.kind != "c" else 0.08 + 0.01 * size
    conflicting = np.bincount(groups[np.abs(values - merged[groups]) > rounding], minlength=n_groups) > 0
    paths = " and ".join(str(file.path) for file in files[:3])
    quantity = name.rstrip("01").partition("_")[0]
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
    if (step_s == _HOUR_S).all() and (np.diff(hours) > 0).all():
        return pd.Series(values, hours)
    distinct, groups = np.unique(hours, return_inverse=True)
    weights = step_s * ~np.isnan(values)
    values = np.nan_to_num(values)
    covered_s = _sum(groups, weights, len(distinct))
    total = _sum(groups, values * weights, len(distinct))
    if np.iscomplexobj(values):
        total = np.exp(1j * np.angle(total)) * _sum(groups, np.abs(values) * weights, len(distinct))
    means = pd.Series(np.where(covered_s >= _HOUR_S / 2, total / np.maximum(covered_s, 1), np.nan), distinct)
    still_running = distinct[-1] * _HOUR_S - end_s.max() >= step_s[-1]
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
    return table[[name for name in ("issue_time", "valid_time", *READINGS) if name in table]]
