"""What the top of the report shows of a chosen farm beyond its chart: the grounds of each hour, and its own errors."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints
from wind_assets.lake.store import WEEK, Lake
from wind_assets.models.ensemble.blend import ENSEMBLE
from wind_assets.operation.record import issued_at
from wind_assets.report.words import model_in_words

_SCORED = pd.Timedelta(days=14)
_LEAST_SCORES = 24


def grounds_by_farm(lake: Lake, forecasts: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """For the page's script: series by horizon, from one issue time's `forecasts` in the order of their horizons."""
    if forecasts.empty:
        return {}
    issue_time = forecasts["issue_time"].iloc[0]
    stored = issued_at(lake, "explanations", issue_time)
    earlier = _issue_before(lake, issue_time)
    rows = forecasts.merge(stored, how="left").merge(earlier, how="left")
    numbers = {
        "wind": rows["wind_speed_ms"],
        "curve": rows["curve_mw"],
        "regime": rows["regime"].where(rows["regime"] >= 0),
        "change": rows["power_mw"] - rows["earlier_mw"],
        "windChange": rows["wind_speed_ms"] - rows["earlier_ms"],
    }
    columns = {name: values.to_numpy(float) for name, values in numbers.items()}
    members, runs, read_mw = (rows[name].to_numpy(object) for name in ("members", "weather_runs", "reading_mw"))
    read_at = rows["reading_time"].dt.strftime("%Y-%m-%d %H:%M").to_numpy(object)

    def grounds(places: Ints) -> dict[str, Any]:
        first = places[0]
        told = [f"The latest reading was {read_mw[first]:,.1f} MW at {read_at[first]} UTC."] * pd.notna(read_mw[first])
        used = dict.fromkeys(one for one in runs[places] if isinstance(one, str))
        told += [f"The weather runs, in UTC, were {'; then '.join(used)}."] * bool(used)
        series = {name: listed(values[places]) for name, values in columns.items()}
        return series | {"members": _members(members[places]), "inputs": " ".join(told)}

    by_farm: dict[Any, Any] = rows.groupby("farm_id").indices
    return {farm_id: grounds(places) for farm_id, places in by_farm.items()}


def _issue_before(lake: Lake, issue_time: pd.Timestamp) -> pd.DataFrame:
    weeks = [week for week in lake.weeks("forecasts") if issue_time - WEEK - pd.Timedelta(days=2) < week < issue_time]
    columns = ["farm_id", "issue_time", "valid_time", "power_mw", "wind_speed_ms"]
    rows = lake.read_weeks(
        "forecasts", weeks, columns, [("issue_time", "<", issue_time), ("valid_time", ">", issue_time)]
    )
    latest: pd.DataFrame = rows[rows["issue_time"] == rows["issue_time"].max()].drop(columns="issue_time")
    return latest.rename(columns={"power_mw": "earlier_mw", "wind_speed_ms": "earlier_ms"})


def _members(hours: Iterable[Any]) -> dict[str, dict[int, list[float]]]:
    """By member and then by the hour's place: its median, and its weight in per cent."""
    members: dict[str, dict[int, list[float]]] = {}
    for place, voices in enumerate(hours):
        for voice in voices if isinstance(voices, np.ndarray) else ():
            said = [round(voice["median_mw"], 1), round(100 * voice["weight"])]
            members.setdefault(model_in_words(voice["name"]), {})[place] = said
    return members


def records_by_farm(lake: Lake, farms: pd.DataFrame) -> dict[str, str]:
    """A sentence on each farm's own error and coverage: in service if it has been scored there, or in the backtest."""
    sentences = {}
    metrics = lake.read_or_empty(
        "metrics", filters=[("model", "in", [ENSEMBLE, "persistence"]), ("horizon_h", "<=", 24)]
    )
    metrics = metrics[metrics["local_days"] == metrics["local_days"].min()]
    means = metrics.groupby(["farm_id", "model"])[["mae_pct", "coverage_90"]].mean().to_dict("index")
    for (farm_id, model), ours in means.items():
        if model == ENSEMBLE:
            theirs = means[farm_id, "persistence"]["mae_pct"]
            sentences[farm_id] = _record("As a new farm in the backtest", ours["mae_pct"], theirs, ours["coverage_90"])

    columns = ["farm_id", "issue_time", "error_pct", "covered", "actual_mw", "persistence_mw"]
    scores = lake.read_weeks("live_scores", list(lake.weeks("live_scores"))[-3:], columns, [("horizon_h", "<=", 24)])
    scores = scores[scores["issue_time"] > scores["issue_time"].max() - _SCORED].merge(
        farms[["farm_id", "capacity_mw"]]
    )
    errors = scores.assign(
        ours=scores["error_pct"].abs(),
        theirs=100 * (scores["persistence_mw"] - scores["actual_mw"]).abs() / scores["capacity_mw"],
    ).groupby("farm_id")
    recent = errors[["ours", "theirs", "covered"]].mean()[errors.size() >= _LEAST_SCORES]
    for farm_id, *figures in recent.itertuples():
        sentences[farm_id] = _record("In its latest 14 scored days", *figures)
    return sentences


def _record(span: str, mae_pct: float, persistence_pct: float, coverage: float) -> str:
    beside = f", against {persistence_pct:.1f}% for persistence" if pd.notna(persistence_pct) else ""
    return (
        f"{span}, its mean error up to 24 hours ahead was {mae_pct:.1f}% of capacity{beside}, "
        f"and the 90% band held {coverage:.0%} of outcomes."
    )


def listed(values: Floats) -> list[float | None]:
    """Empty where there is nothing to show."""
    is_known = np.isfinite(values)
    decimals = 1 if np.abs(values[is_known]).max(initial=0) > 20 else 3
    return np.where(is_known, values.round(decimals), None).tolist() if is_known.any() else []  # type: ignore[call-overload]
