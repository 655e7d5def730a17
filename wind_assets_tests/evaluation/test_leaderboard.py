import pandas as pd
import pytest
from scipy.stats import ttest_rel

from wind_assets.defs.project import Project
from wind_assets.defs.tracking import connect
from wind_assets.evaluation.leaderboard import rank_models
from wind_assets.evaluation.protocol import plan_cold_start
from wind_assets.settings import Settings


def test_ranks_and_tests_worked_by_hand():
    errors_mw = {"ensemble": [2, 4, 3, 7], "hub": [1, 2, 3, 2], "persistence": [8, 8, 8, 8]}
    weeks = {"issue_time": pd.date_range("2024-01-01", periods=4, freq="7D", tz="UTC"), "local_days": 7, "horizon_h": 1}
    facts = {"farm_id": "a", "actual_mw": 0.0, "power_kind": "simulated"}
    backtest = pd.concat(
        pd.DataFrame(weeks | facts | {"model": name, "power_mw": mw}) for name, mw in errors_mw.items()
    )
    fits = pd.DataFrame({"local_days": 7, "training_s": [[{"model": "hub", "seconds": cost}] for cost in (1.0, 3.0)]})
    table = rank_models(backtest, pd.DataFrame({"farm_id": ["a"], "capacity_mw": 50}), fits).set_index("model")
    assert list(table.index) == ["hub", "ensemble", "persistence"]
    assert list(table.loc["hub", ["rank", "mae_pct", "skill", "gain", "training_s"]]) == [1, 4, 0.75, 0.5, 2]
    assert table.loc["hub", "p_value"] == pytest.approx(ttest_rel(errors_mw["hub"], errors_mw["ensemble"]).pvalue)


def test_challengers_answer_the_same_cases_and_leave_the_default_as_it_was(challenged_lake, lake):
    backtest, board = challenged_lake.read("backtest"), challenged_lake.read("leaderboard").set_index("model")
    assert backtest["model"].value_counts().nunique() == 1
    assert (board.loc[["hub", "transformer", "local_boosted", "ensemble"], "training_s"] > 0).all()
    with_them, without = (
        one.read("backtest").query("model == 'ensemble' and local_days == 14") for one in (challenged_lake, lake)
    )
    assert list(with_them["power_mw"]) == list(without["power_mw"])
    assert 'id="leaderboard"' in (challenged_lake.root / "report/index.html").read_text(encoding="utf-8")


def test_the_search_is_in_mlflow(challenged_lake):
    client, experiment = connect(Project(challenged_lake))
    [run] = client.search_runs([experiment], "run_name = 'leaderboard'")
    assert len(client.get_metric_history(run.info.run_id, "transformer_search/validation_mae_pct")) == 2


def test_challengers_bring_the_leaderboards_local_days_as_far_as_there_are_any(fleet):
    assert plan_cold_start(fleet, Settings(models={"challengers": "hub"})).local_days == (7, 14, 30, 40)
