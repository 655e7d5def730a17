"""One farm's forecast as a Matplotlib chart, for notebooks."""

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes

from wind_assets.fleet.fleet import Fleet

_PAST = pd.Timedelta(hours=48)
_COLOUR = "#1f6fb2"


def plot_forecast(forecast: pd.DataFrame, fleet: Fleet, ax: Axes | None = None) -> Axes:
    """The median and two intervals, beside the power that was measured in the two days before and since."""
    ax = ax or plt.subplots(figsize=(9, 3.8), layout="constrained")[1]
    first = forecast.iloc[0]
    farm = fleet.farms.set_index("farm_id").loc[first["farm_id"]]
    times = forecast["valid_time"]
    for low, high, share, alpha in (("q05_mw", "q95_mw", "90%", 0.15), ("q25_mw", "q75_mw", "50%", 0.3)):
        ax.fill_between(
            times, forecast[low], forecast[high], color=_COLOUR, alpha=alpha, lw=0, label=f"{share} interval"
        )
    ax.plot(times, forecast["power_mw"], color=_COLOUR, label="Median")
    rows = fleet.observations[fleet.observations["farm_id"] == first["farm_id"]]
    hours = pd.date_range(first["issue_time"] - _PAST, times.max(), freq="h")
    power_mw = rows.set_index("time")["power_mw"].reindex(hours)
    label = "Power" if farm["power_kind"] == "unstated" else f"{str(farm['power_kind']).capitalize()} power"
    ax.plot(hours, power_mw, color="black", linewidth=1, label=label)
    ax.axvline(first["issue_time"], color="grey", linestyle=":", linewidth=1)
    ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    title = f"{first['farm_id']}, issued {first['issue_time']:%Y-%m-%d %H:%M} UTC"
    ax.set_title(title, parse_math=False)
    ax.set(xlabel="Time (UTC)", ylabel="MW", xlim=(hours[0], hours[-1]), ylim=(0, 1.03 * farm["capacity_mw"]))
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=4, frameon=False)
    return ax
