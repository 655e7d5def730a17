"""The replay beside the frozen backtest: what learning in service gains as a farm ages."""

import numpy as np
import pandas as pd

from wind_assets.evaluation.scores import REFERENCE
from wind_assets.lake.store import Lake
from wind_assets.models.ensemble.blend import ENSEMBLE
from wind_assets.models.model import PERSISTENCE

IN_SERVICE = "in service"
FROZEN = "frozen"
_CASE = ["farm_id", "issue_time", "horizon_h"]


def compare_with_frozen(lake: Lake) -> pd.DataFrame:
    """`errors_by_age` of the lake. Empty where it has no replay, or only one of an earlier backtest."""
    fits = lake.read_or_empty("backtest_models")
    replay = lake.read_or_empty("replay")
    first = replay[replay["issue_time"] == replay["issue_time"].min()]
    if replay.empty or not first["model_version"].isin(fits["model_version"]).all():
        return pd.DataFrame()
    frozen = lake.read("backtest", [("model", "=", ENSEMBLE), ("local_days", "=", replay["local_days"].iloc[0])])
    return errors_by_age(replay, frozen, lake.read("farms"))


def errors_by_age(replay: pd.DataFrame, frozen: pd.DataFrame, farms: pd.DataFrame) -> pd.DataFrame:
    """A row for each forecast that both have, at 1 h and of the day ahead, with its farm's age and its error."""
    replay = replay[replay["model"] != REFERENCE]
    shared = frozen[_CASE].merge(replay[_CASE].drop_duplicates())
    named = replay.assign(model=np.where(replay["model"] == PERSISTENCE, PERSISTENCE, IN_SERVICE))
    rows = pd.concat([named, frozen.assign(model=FROZEN)]).merge(shared).dropna(subset="actual_mw")
    rows = rows.merge(farms[["farm_id", "capacity_mw"]])
    actual_mw = rows["actual_mw"].clip(0, rows["capacity_mw"])
    rows = rows.assign(
        age_days=rows["local_days"] + (rows["issue_time"] - rows["issue_time"].min()).dt.days,
        error_pct=100 * (rows["power_mw"] - rows["actual_mw"]).abs() / rows["capacity_mw"],
        covered=actual_mw.between(rows["q05_mw"], rows["q95_mw"]),
    )
    is_daily = rows["issue_time"].isin(rows.loc[rows["horizon_h"] == 2, "issue_time"])
    spans = {"1 h": rows["horizon_h"] == 1, "1 to 24 h": is_daily & (rows["horizon_h"] <= 24)}
    columns = ["farm_id", "model", "power_kind", "age_days", "error_pct", "covered"]
    return pd.concat([rows.loc[in_span, columns].assign(ahead=span) for span, in_span in spans.items()])
