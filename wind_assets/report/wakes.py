"""What the report shows of the `wakes` group."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.dates import DateFormatter, DayLocator

from wind_assets.lake.store import Lake
from wind_assets.report.charts import BLUE, chart

_LEAST_STEPS = 10
_SPEEDS_MS = np.arange(3.0, 17)
_DIRECTIONS_DEG = np.arange(0.0, 360, 10)


def wake_section(lake: Lake) -> dict[str, Any] | None:
    energy = lake.read_or_empty("wake_energy")
    losses = lake.read_or_empty("wake_losses")
    if energy.empty or losses.empty:
        return None
    year = energy.to_dict("records")[0]
    latest = lake.read("farm_power", [("time", ">", year["last_time"] - pd.Timedelta(days=2))])
    scores = lake.read("farm_models").to_dict("records")
    return {"year": year, "rose": _rose(losses), "latest": _estimates(latest), "scores": scores}


@chart
def _rose(frame: Axes, losses: pd.DataFrame) -> None:
    figure = frame.figure
    frame.remove()
    axes = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    cells = losses[losses["n"] >= _LEAST_STEPS].pivot(
        index="wind_speed_ms", columns="wind_direction_deg", values="loss_pct"
    )
    loss_pct = cells.reindex(index=_SPEEDS_MS, columns=_DIRECTIONS_DEG)
    mesh = axes.pcolormesh(np.radians(_DIRECTIONS_DEG), _SPEEDS_MS, loss_pct, cmap="RdBu_r", norm=CenteredNorm())
    axes.set_xticks(np.radians([0, 90, 180, 270]), list("NESW"))
    axes.set(ylim=(0, _SPEEDS_MS[-1] + 0.5), yticks=[5, 10, 15])
    axes.grid(alpha=0.4)
    figure.colorbar(mesh, ax=axes, label="Wake loss, % of capacity", shrink=0.85)


@chart
def _estimates(axes: Axes, steps: pd.DataFrame) -> None:
    for percent in (68, 95):
        ends_mw = steps[f"low_{percent}_mw"], steps[f"high_{percent}_mw"]
        axes.fill_between(steps["time"], *ends_mw, color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(steps["time"], steps["expected_mw"], color=BLUE, linewidth=1)
    axes.plot(steps["time"], steps["actual_mw"], color="black", linewidth=0.6)
    axes.xaxis.set(major_locator=DayLocator(), major_formatter=DateFormatter("%d %b"))
    axes.set(ylabel="MW")
