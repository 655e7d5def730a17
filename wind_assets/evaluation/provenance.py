"""Words on what some figures rest on."""

import pandas as pd


def summarise_simulated(forecasts: pd.DataFrame) -> str:
    """A sentence on how far some forecasts rest on the simulated fleet, or nothing if they do not."""
    share = forecasts["simulated_share"].fillna(0).mean()
    if not share > 0:
        return ""
    part = "wholly" if share == 1 else f"{min(max(share, 0.01), 0.99):.0%}"
    return f"These forecasts were {part} learned from a simulated fleet. Its share falls as real data arrives."


def power_kinds(table: pd.DataFrame) -> str:
    """Words to follow "Power is"."""
    return " and ".join(sorted(table["power_kind"].unique())).replace("unstated", "of unstated origin")
