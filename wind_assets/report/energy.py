"""What the report shows of the `energy` group."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wind_assets.evaluation.summary import power_kinds
from wind_assets.lake.energy_tables import CAUSES
from wind_assets.lake.store import Lake
from wind_assets.report.charts import BLUE, GREY, ORANGE, chart, with_dates

NOT_BANKABLE = (
    "This is no bankable assessment. It knows nothing of ageing, of future neighbours' wakes, of the grid or of a "
    "changing climate, and no independent engineer has checked it."
)
_MOST_DETAILED = 20
_COLOURS = dict(zip(CAUSES, ("#9a62b3", BLUE, "#c8393c", ORANGE, "#3c9a5f", "#bbbbbb"), strict=True))
_DOUBTS = {"record": "Record", "long_term": "Long-term wind", "years": "Between years", "losses": "Losses"}


def _gwh(values_mwh: "pd.Series[float]") -> "pd.Series[str]":
    return (values_mwh / 1000).map("{:,.1f}".format)


def headline(yields: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """A row for each farm, and a sentence that says what it holds."""
    one, ten = (yields[yields["years"] == years].reset_index(drop=True) for years in (1, 10))
    days = ten["record_days"].map("{:,.0f} days of ".format) + ten["basis"].replace({"campaign": "measured wind"})
    rests_on = days.mask(ten["basis"] == "design", "its design") + ten["has_neighbours"].map(
        {True: ", neighbours", False: ""}
    )
    table = pd.DataFrame(
        {
            "Farm": ten["farm_id"],
            "P50": _gwh(ten["p50_mwh"]),
            "P90, 1 year": _gwh(one["p90_mwh"]),
            "P90, 10 years": _gwh(ten["p90_mwh"]),
            "Capacity factor": ten["capacity_factor"].map("{:.1%}".format),
            "Rests on": rests_on.mask(ten["n_teachers"] == 0, rests_on + ", simulated farms"),
        }
    )
    return table, f"Mean annual energy in GWh. P90 is exceeded with probability 90%. Power is {power_kinds(yields)}."


def energy_section(lake: Lake) -> dict[str, Any]:
    """The farms with the shortest records come first, and a large fleet's others have no charts."""
    yields, monthly, losses, regimes, outlook = (
        dict(iter(lake.read(name).groupby("farm_id")))
        for name in ("energy_yield", "monthly_yield", "energy_losses", "yield_regimes", "yield_outlook")
    )
    farm_ids = sorted(yields, key=lambda name: yields[name]["record_days"].iloc[0])
    farms = []
    for place, farm_id in enumerate(farm_ids):
        charts = {}
        if place < _MOST_DETAILED:
            charts = {"outlook": _outlook(outlook[farm_id]), "regimes": _regimes(regimes[farm_id])}
            charts["months"] = _months(monthly[farm_id])
            charts |= {"losses": _losses(losses[farm_id])} if farm_id in losses else {}
        facts = yields[farm_id].iloc[0]
        lost = _lost(losses[farm_id], monthly[farm_id]) if farm_id in losses else None
        farms.append({"facts": facts, "levels": _levels(yields[farm_id]), "lost": lost, "charts": charts})
    table, sentence = headline(lake.read("energy_yield"))
    warnings = list(dict.fromkeys(lake.state.read("yield").get("warnings", ())))
    return {"table": table, "sentence": sentence, "farms": farms, "warnings": warnings, "not_bankable": NOT_BANKABLE}


def _levels(yields: pd.DataFrame) -> pd.DataFrame:
    levels = {f"P{pct}": _gwh(yields[f"p{pct}_mwh"]) for pct in (50, 75, 90, 99)}
    parts = {"uncertainty": "Uncertainty"} | _DOUBTS
    doubts = {words: yields[f"{name}_pct"].map("{:.1f}%".format) for name, words in parts.items()}
    return pd.DataFrame({"Years": yields["years"]} | levels | doubts)


def _lost(losses: pd.DataFrame, monthly: pd.DataFrame) -> pd.DataFrame:
    lost_mwh = losses.groupby("cause")["lost_mwh"].sum().reindex(CAUSES)
    shares = lost_mwh / monthly["potential_mwh"].sum()
    rows = [
        ["MWh", *lost_mwh.round().astype(int).map("{:,}".format)],
        ["Of the potential", *(shares.round(3) + 0).map("{:.1%}".format)],
    ]
    return pd.DataFrame(rows, columns=["Lost", *(cause.replace("_", " ").capitalize() for cause in CAUSES)])


@chart
def _outlook(axes: Axes, outlook: pd.DataFrame) -> None:
    for (years, rows), colour in zip(outlook.groupby("years"), (GREY, BLUE, ORANGE), strict=True):
        label = f"{years} year" + "s" * (years != 1)
        axes.plot(rows["further_months"], rows["p90_mwh"] / 1000, "-o", markersize=3, color=colour, label=label)
    axes.set(xlabel="Further months of record", ylabel="P90, GWh a year")
    axes.grid(axis="y", alpha=0.25)
    axes.figure.legend(loc="outside upper center", ncols=3)


@chart
def _regimes(axes: Axes, regimes: pd.DataFrame) -> None:
    names = regimes["weather"].str.replace(" wind from the", ",")
    for is_met, label, colour in ((True, "met", BLUE), (False, "still to come", ORANGE)):
        axes.barh(names, 100 * regimes["energy_share"] * (regimes["is_met"] == is_met), color=colour, label=label)
    axes.set(xlabel="Long-term energy, %", ylabel="Wind")
    axes.figure.legend(loc="outside upper center", ncols=2)


@chart
def _months(axes: Axes, monthly: pd.DataFrame) -> None:
    expected_mw = monthly.set_index("month")["expected_mw"].asfreq("MS")
    axes.plot(expected_mw, color=BLUE, linewidth=0.8, label="expected")
    axes.plot(expected_mw.rolling(12, center=True, min_periods=10).mean(), color=ORANGE, label="its mean over a year")
    with_dates(axes)
    axes.set(ylabel="Mean power by month, MW", ylim=(0, None))
    axes.figure.legend(loc="outside upper center", ncols=2)


@chart
def _losses(axes: Axes, losses: pd.DataFrame) -> None:
    lost_gwh = losses.pivot(index="month", columns="cause", values="lost_mwh").tail(60) / 1000
    above, below = np.zeros((2, len(lost_gwh)))
    for cause, colour in _COLOURS.items():
        values = lost_gwh[cause].to_numpy()
        shown = values != 0
        bottom = np.where(values > 0, above, below)[shown]
        if shown.any():
            axes.bar(
                lost_gwh.index[shown],
                values[shown],
                26,
                bottom,
                align="edge",
                color=colour,
                label=cause.replace("_", " "),
            )
        above, below = above + values.clip(0), below + values.clip(max=0)
    with_dates(axes)
    axes.set(ylabel="Lost by month, GWh")
    axes.figure.legend(loc="outside upper center", ncols=3)
