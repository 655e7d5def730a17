"""The tables of imbalance costs as people read them."""

import pandas as pd

from wind_assets.evaluation.summary import power_kinds
from wind_assets.fleet.design import TESTED_FARMS, WHOLE_FLEET
from wind_assets.lake.store import Lake

SINGLE_PRICE = (
    "Under a single imbalance price an error earns money whenever it helps the system, so a cost is mostly luck, "
    "and any bid but the median is a bet on the system's direction."
)


def costs_by_test(lake: Lake) -> dict[str, pd.DataFrame]:
    """In service, in the replay, and in the backtest with the fewest local days, as far as the lake has them."""
    tested = lake.read_or_empty("imbalance_backtest")
    days = tested["local_days"].min()
    tests = {
        "In service": lake.read_or_empty("imbalance_costs"),
        "Replay": tested[tested["test"] == "replay"],
        f"Backtest with {days} local days": tested[(tested["test"] == "backtest") & (tested["local_days"] == days)],
    }
    return {test: _without_twins(rows) for test, rows in tests.items() if len(rows)}


def _without_twins(costs: pd.DataFrame) -> pd.DataFrame:
    """The total of one farm would only repeat it."""
    is_farm = costs["kind"] == "farm"
    if costs.loc[is_farm, "name"].nunique() == 1:
        return costs[is_farm]
    is_twin = (costs["name"] == TESTED_FARMS) & (WHOLE_FLEET in set(costs["name"]))
    return costs[is_farm | ~is_twin]


def statement(costs: pd.DataFrame) -> pd.DataFrame:
    """All months together, without curtailed hours: a row for each subject and forecast."""
    rows = costs[~costs["curtailed"]].reindex(
        columns=["kind", "name", "forecast", "hours", "priced_hours", "cost", "mae_pct"]
    )
    sums = rows.assign(mae_pct=rows["mae_pct"] * rows["hours"]).groupby(["kind", "name", "forecast"]).sum(min_count=1)
    table = pd.DataFrame(
        {
            "Hours": _numbers(sums["hours"]),
            "Error, %": _numbers(sums["mae_pct"] / sums["hours"], ".2f"),
            "Priced hours": _numbers(sums["priced_hours"]),
            "Cost": _numbers(sums["cost"]),
        }
    )
    return table.reset_index().drop(columns="kind").rename(columns={"name": "Of", "forecast": "Forecast"})


def by_month(costs: pd.DataFrame) -> pd.DataFrame:
    """One subject's rows, with the newest month first."""
    rows = costs.sort_values(["month", "curtailed"], ascending=[False, True], kind="stable")
    is_bid = rows["forecast"] == "bid"

    def gap(name: str, form: str) -> "pd.Series[str]":
        middle, low, high = (_numbers(rows[name.format(end)], form) for end in ("", "_low", "_high"))
        return (middle + (" (" + low + " to " + high + ")").where(low != "", "")).mask(is_bid, "")

    months = rows["month"].map("{:%b %Y}".format) + rows["curtailed"].map({True: ", curtailed", False: ""})
    return pd.DataFrame(
        {
            "Month": months.mask(months.duplicated(), ""),
            "Forecast": rows["forecast"],
            "Hours": _numbers(rows["hours"]),
            "Error, %": _numbers(rows["mae_pct"], ".2f"),
            "Bid less this, %": gap("mae_gap{}_pct", "+.2f"),
            "Priced hours": _numbers(rows["priced_hours"]),
            "Cost": _numbers(rows["cost"]),
            "Bid less this": gap("cost_gap{}", "+,.0f"),
        }
    )


def small_print(costs: pd.DataFrame) -> str:
    currencies = " and ".join(sorted(costs["currency"].dropna().unique())) or "the prices' currency"
    sentences = [f"Errors are in % of capacity, and costs in {currencies}. Power is {power_kinds(costs)}."]
    sentences += [SINGLE_PRICE] * bool(costs["single_price"].eq(True).any())
    sentences += ["Some bids came from a model that had learned later hours."] * bool(costs["hindsight"].any())
    return " ".join(sentences)


def summarise_costs(lake: Lake) -> str:
    """Of the totals, or of the farms if there are none. Empty where the lake has no costs."""
    parts = []
    for test, costs in costs_by_test(lake).items():
        totals = costs[costs["kind"] == "portfolio"]
        table = statement(totals if len(totals) else costs).to_markdown(index=False, disable_numparse=True)
        parts.append(f"{test}: tomorrow's bid at gate closure. {small_print(costs)}\n\n{table}")
    return "\n\n".join(parts)


def _numbers(values: "pd.Series[float]", form: str = ",.0f") -> "pd.Series[str]":
    return pd.Series([f"{value:{form}}" if pd.notna(value) else "" for value in values], values.index, "str")
