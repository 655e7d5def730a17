"""The short table of scores that a run ends with."""

import pandas as pd

_HORIZONS_H = [1, 6, 24, 48]


def summarise(metrics: pd.DataFrame) -> str:
    """A title and a Markdown table of mean absolute error over the target farms."""
    if metrics.empty:
        return "No backtest: no target farm has power to test on after enough of the sources' history."
    shown = metrics[metrics["horizon_h"].isin(_HORIZONS_H)]
    table = shown.pivot_table(index=["local_days", "model"], columns="horizon_h", values="mae_pct")
    table = table.rename(columns=lambda horizon_h: f"{horizon_h} h").reset_index()
    kinds = power_kinds(metrics)
    title = f"Cold-start MAE in % of capacity, mean of {metrics['farm_id'].nunique()} target farms. Power is {kinds}."
    return f"{title}\n\n{table.to_markdown(index=False, floatfmt='.2f')}"


def power_kinds(table: pd.DataFrame) -> str:
    """Words to follow "Power is"."""
    return " and ".join(sorted(table["power_kind"].unique())).replace("unstated", "of unstated origin")
