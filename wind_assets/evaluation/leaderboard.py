"""Every model of the backtest, ranked over all target farms and tested against the default."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import stdtr

from wind_assets.core.hours import hours_of
from wind_assets.evaluation.scores import is_rival
from wind_assets.evaluation.summary import power_kinds
from wind_assets.models.ensemble.blend import ENSEMBLE
from wind_assets.models.model import PERSISTENCE, Model

_CELL = ["local_days", "horizon_h"]
_WEEK_H = 7 * 24
_SHOWN_HORIZONS_H = [1, 6, 24]


def rank_models(backtest: pd.DataFrame, farms: pd.DataFrame, fits: pd.DataFrame) -> pd.DataFrame:
    """One row per model, budget of local days and horizon. `fits` are the rows of `backtest_models`."""
    # Somebody else's forecast answers only some of the cases, so it cannot be ranked among the rest.
    scored = backtest[backtest["actual_mw"].notna() & ~is_rival(backtest["model"])]
    if scored.empty:
        return pd.DataFrame()
    capacity_mw = scored["farm_id"].map(farms.set_index("farm_id")["capacity_mw"])
    hours = hours_of(scored["issue_time"])
    errors = scored[[*_CELL, "model"]].assign(
        week=(hours - hours.min()) // _WEEK_H,
        error_pct=100 * (scored["power_mw"] - scored["actual_mw"]).abs() / capacity_mw,
    )
    # Neighbouring hours and farms share their errors, so a week of the whole fleet is one observation.
    weekly = errors.groupby([*_CELL, "week", "model"])["error_pct"].sum().unstack()
    table = errors.groupby([*_CELL, "model"])["error_pct"].agg(n="size", mae_pct="mean")
    mae_pct = table["mae_pct"].unstack()
    table = table.assign(
        rank=mae_pct.rank(axis=1, method="min").stack(),
        skill=1 - mae_pct.div(mae_pct[PERSISTENCE].where(lambda mae: mae > 0), axis=0).stack(),
        gain=1 - mae_pct.div(mae_pct[ENSEMBLE].where(lambda mae: mae > 0), axis=0).stack(),
        p_value=_paired_test(weekly.sub(weekly[ENSEMBLE], axis=0)).stack(),
        power_kind=power_kinds(scored),
    )
    costs = pd.DataFrame(
        [cost | {"local_days": fit["local_days"]} for fit in fits.to_dict("records") for cost in fit["training_s"]]
    )
    training_s = costs.groupby(["local_days", "model"], as_index=False).agg(training_s=("seconds", "mean"))
    board: pd.DataFrame = table.reset_index().merge(training_s, how="left").fillna({"training_s": 0.0})
    return board.sort_values([*_CELL, "rank"], ignore_index=True)


def _paired_test(differences: pd.DataFrame) -> pd.DataFrame:
    """Two-sided p-values of Student's t on each cell's weekly differences."""
    cells = differences.groupby(_CELL)
    t_statistic = cells.mean() / cells.sem().where(lambda error: error > 0)
    return pd.DataFrame(2 * stdtr(cells.count() - 1, -np.abs(t_statistic)))


def search_trials(fits: pd.DataFrame, weights: Path) -> pd.DataFrame:
    """The trials of the Transformer's search before the cutoff, numbered in `trial`."""
    from wind_assets.models.challengers.transformer import Transformer  # torch, which the report can do without

    contenders = Model.load(weights, fits["source_version"].iloc[-1]).contenders.values()
    members = (member for one in contenders for member in one.members.values())
    trials = next((member.trials for member in members if isinstance(member, Transformer)), ())
    return pd.DataFrame(trials).assign(trial=range(1, len(trials) + 1))


def standings(leaderboard: pd.DataFrame) -> dict[int, pd.DataFrame]:
    """For a few horizons, text cells of models by local days. A star marks a difference from the default at 5%."""
    tables = {}
    for horizon_h in _SHOWN_HORIZONS_H:
        rows = leaderboard[leaderboard["horizon_h"] == horizon_h]
        if len(rows):
            cells = rows["mae_pct"].map("{:.2f}".format) + (rows["p_value"] < 0.05).map({True: "*", False: ""})
            table = rows.assign(cell=cells).pivot(index="model", columns="local_days", values="cell")
            means = rows.groupby("model")[["rank", "training_s"]].mean().sort_values("rank", kind="stable")
            table = table.rename(columns="{} days".format).loc[means.index]
            tables[horizon_h] = table.assign(training=means["training_s"].map("{:.0f} s".format))
    return tables
