"""The summaries that commands end with: scores, what the figures rest on, and the inputs that farms lack."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from wind_assets.core.hours import time_of
from wind_assets.evaluation.scores import is_rival
from wind_assets.fleet.feeds import Inventory, ended_farms
from wind_assets.fleet.history import FAR_AHEAD, History
from wind_assets.models.features.tasks import TASKS
from wind_assets.models.quantiles import SHORT_RANGE_H
from wind_assets.settings import LONGEST_HORIZON_H

SIMULATED_SKILL = "Our skill beyond 48 hours has been measured only in simulation."
_HORIZONS_H = [1, 6, 24, 48, 72, 120, 168, 240]


def summarise_simulated(forecasts: pd.DataFrame) -> str:
    """A sentence on how far some forecasts rest on the simulated fleet, or nothing if they do not."""
    share = forecasts["simulated_share"].fillna(0).mean()
    if not share > 0:
        return ""
    part = "wholly" if share == 1 else f"{min(max(share, 0.01), 0.99):.0%}"
    return f"These forecasts were {part} learned from a simulated fleet. Its share falls as real data arrives."


def summarise_reach(farms: Iterable[History], horizon_h: int) -> str:
    """What there is to say of how far the forecasts and the newest weather runs reach, which may be nothing."""
    newest = [
        runs.between(int(runs.known_hour[-1]), FAR_AHEAD)
        for farm in farms
        for runs in farm.providers
        if len(runs.values)
    ]
    reach_h = min(
        max((int((runs.valid_hour - runs.known_hour).max()) for runs in newest), default=0), LONGEST_HORIZON_H
    )
    lines = []
    if reach_h > horizon_h + 24 or (reach_h == LONGEST_HORIZON_H > horizon_h):
        lines.append(
            f"The weather runs reach {reach_h} hours ahead or more, and the forecasts only {horizon_h}. "
            f"To use them all, set horizon_h = {reach_h} in wind.toml."
        )
    if lines or horizon_h > SHORT_RANGE_H:
        lines.append(SIMULATED_SKILL)
    return " ".join(lines)


def power_kinds(table: pd.DataFrame) -> str:
    """Words to follow "Power is"."""
    return " and ".join(sorted(table["power_kind"].unique())).replace("unstated", "of unstated origin")


@dataclass(frozen=True)
class MissingInput:
    """An input that some farms lack, and what it would allow."""

    name: str
    would_allow: str
    farm_ids: list[str]


def missing_inputs(farms: Iterable[History], real_tasks: Iterable[str]) -> list[MissingInput]:
    """The most valuable first. Nothing is asked of a farm that has ended.

    `real_tasks` are those that the user's own farms have taught.
    """
    farms = list(farms)
    ended = ended_farms(farms)
    inventories = {farm.farm_id: Inventory.of(farm) for farm in farms if farm.farm_id not in ended}
    weather_is_learned = bool(set(real_tasks) & {task.name for task in TASKS if task.uses_weather})
    wants: list[tuple[str, str, Callable[[Inventory], bool]]] = [
        (
            "Weather forecasts",
            "forecasts that follow the weather beyond a few hours, the largest gain there is. They go in nwp/",
            lambda has: not has.forecast_speed,
        ),
        (
            "Three weeks of power with past weather forecasts",
            "learning from real errors, here or at a source. The command wind-assets download runs fetches past runs",
            lambda has: has.forecast_speed and not weather_is_learned,
        ),
        (
            "Power readings",
            "a curve of its own, sharper next hours, and scores",
            lambda has: not has.power,
        ),
        (
            "Forecast wind direction",
            "a curve that allows for wakes and terrain",
            lambda has: has.forecast_speed and not has.forecast_direction,
        ),
        (
            "Measured wind",
            "a sharper next hour, surer flags on outages, and a forecast of the wind at the site",
            lambda has: not has.speed,
        ),
        (
            "Measured wind direction",
            "a sharper next hour when the wind turns",
            lambda has: has.speed and not has.direction,
        ),
    ]
    found = [
        MissingInput(name, would_allow, [farm_id for farm_id, has in inventories.items() if lacks(has)])
        for name, would_allow, lacks in wants
    ]
    return [missing for missing in found if missing.farm_ids]


def summarise(metrics: pd.DataFrame) -> str:
    """A title and a Markdown table of mean absolute error over the target farms."""
    if metrics.empty:
        return "No backtest: no target farm has power to test on after enough of the sources' history."
    # The reference and the vendors have other hours and farms, so they get tables of their own.
    shown = metrics[metrics["horizon_h"].isin(_HORIZONS_H) & ~is_rival(metrics["model"])]
    table = shown.pivot_table(index=["local_days", "model"], columns="horizon_h", values="mae_pct")
    table = table.rename(columns=lambda horizon_h: f"{horizon_h} h").reset_index()
    kinds = power_kinds(metrics)
    title = f"Cold-start MAE in % of capacity, mean of {metrics['farm_id'].nunique()} target farms. Power is {kinds}."
    return f"{title}\n\n{table.to_markdown(index=False, floatfmt='.2f')}"


def summarise_replay(errors: pd.DataFrame) -> str:
    """From the rows of `errors_by_age`."""
    if errors.empty:
        return "No replay, as there is no backtest."
    means = errors.groupby(["ahead", "model"], as_index=False).agg(
        mae=("error_pct", "mean"), covered=("covered", "mean")
    )
    table = means.assign(covered=100 * means["covered"]).to_markdown(index=False, floatfmt=".2f")
    title = "Learning in service: MAE in % of capacity, and the outcomes that the 90% interval covered, in %."
    return f"{title} Power is {power_kinds(errors)}.\n\n{table}"


def summarise_references(comparison: pd.DataFrame) -> str:
    title = "Beside the reference forecast, on the hours that both have. A difference below 0 is in our favour."
    return f"{title}\n\n{comparison.to_markdown(index=False, disable_numparse=True)}"


def summarise_inputs(missing: Sequence[MissingInput], ended: Mapping[str, int]) -> str:
    lines = ["What the farms lack:" if missing else "No running farm lacks an input."]
    for one in missing:
        lines.append(f"- {one.name}, at {', '.join(one.farm_ids)}.\n  That would allow {one.would_allow}.")
    if ended:
        dates = ", ".join(f"{farm_id} ({time_of(hour):%Y-%m-%d})" for farm_id, hour in ended.items())
        lines.append(f"Ended, with no power since: {dates}.")
    return "\n".join(lines)


def summarise_wakes(scores: pd.DataFrame, energy: pd.DataFrame, estimates: pd.DataFrame) -> str:
    year = energy.iloc[0]
    table = scores.set_index("model")[["mae_pct", "rmse_pct", "coverage_68", "coverage_95"]]
    last = estimates.iloc[-1]
    lines = [
        f"Errors on the test days, in % of capacity. Power is {power_kinds(scores)}.\n",
        table.astype(object).where(table.notna(), None).to_markdown(floatfmt=".2f"),
        f"\nWakes cost {year['lost_mwh']:,.0f} MWh a year, {year['energy_loss_pct']:.1f}% of the energy without them.",
        f"At {last['time']:%Y-%m-%d %H:%M} UTC, the last step, the farm should have given {last['expected_mw']:.2f} MW "
        f"(95%: {last['low_95_mw']:.2f} to {last['high_95_mw']:.2f}).",
        f"Inputs absent from the data: {', '.join(year['absent_inputs']) or 'none'}.",
    ]
    return "\n".join(lines)
