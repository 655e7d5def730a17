import shutil

import duckdb
import pandas as pd
import pytest
from distributed import LocalCluster

from wind_assets.cli import main
from wind_assets.lake.store import Lake
from wind_assets.lake.tables import SCHEMAS
from wind_assets_tests.support import FLEET_TABLES, fingerprint, materialise


def edit(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)


def shorten_all(folder):
    for path in (folder / "observations").iterdir():
        edit(path, lambda rows: rows.head(100))


@pytest.mark.parametrize("name", FLEET_TABLES)
def test_every_table_opens_in_pandas_and_duckdb(lake, name):
    table = pd.read_parquet(lake.root / name)
    assert list(table.columns) == [column.name for column in SCHEMAS[name].columns]
    assert duckdb.read_parquet(f"{lake.root / name}/*.parquet").shape[0] == len(table)
    unused = (
        "live_scores",
        "recalibrations",
        "leaderboard",
        "reference_forecasts",
        "vendor_forecasts",
        "availability_plans",
    )
    assert table.empty == (name in unused)


def test_simulated_results_say_so(lake):
    for name in ("forecasts", "backtest", "replay", "metrics", "study"):
        assert set(lake.read(name)["power_kind"]) == {"simulated"}


@pytest.mark.slow
def test_the_same_seed_and_data_give_the_same_tables_even_on_a_cluster(lake, own_lake, fleet_folder):
    names = ["vae", "regime_search", "regimes", "source_models", "backtest", "study_sources", "study"]
    for name in names:
        shutil.rmtree(own_lake.root / name)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        materialise(" ".join(names), fleet_folder, own_lake, {"dask_scheduler": cluster.scheduler_address})
        assert cluster.scheduler.n_tasks > 50
    for name in names:
        pd.testing.assert_frame_equal(own_lake.read(name), lake.read(name), check_exact=True, obj=name)


def test_a_run_ends_with_its_scores_and_what_they_mean(lake):
    printed = lake.root.with_suffix(".txt").read_text(encoding="utf-8")
    assert all(word in printed for word in ("persistence", "simulated", "Hindcast", "in service", str(lake.root)))


OBSERVATIONS = "observations/simulated_01.csv"


@pytest.mark.parametrize(
    ("spoil", "options", "words"),
    [
        (lambda folder: folder.rename(folder.with_name("gone")), [], ["fleet", "no such folder"]),
        (lambda folder: (folder / OBSERVATIONS).unlink(), [], ["simulated_01"]),
        (
            lambda folder: edit(folder / OBSERVATIONS, lambda rows: rows.drop(columns="v100")),
            [],
            [OBSERVATIONS, "v100"],
        ),
        (
            lambda folder: edit(folder / OBSERVATIONS, lambda rows: rows.drop(columns="power_mw")),
            [],
            [OBSERVATIONS, "power"],
        ),
        (
            lambda folder: edit(folder / "farms.csv", lambda rows: rows.assign(capacity_mw=None)),
            [],
            ["farms.csv", "capacity_mw"],
        ),
        (
            lambda folder: edit(folder / "farms.csv", lambda rows: rows.assign(role="target")),
            [],
            ["farms.csv", "learn from"],
        ),
        (lambda folder: (folder / "wind.toml").write_text("sead = 1"), [], ["wind.toml", "sead"]),
        (shorten_all, [], [OBSERVATIONS, "too little history"]),
        (lambda folder: None, ["--cutoff", "2030-01-01"], ["2030-01-01", "after it"]),
        (lambda folder: None, ["--cutoff", "2020-01-01"], ["2020-01-01", "before it"]),
    ],
)
def test_bad_input_is_explained_before_the_lake_is_touched(
    own_folder, tmp_path, capsys, monkeypatch, spoil, options, words
):
    if {"learn from", "too little history"} & set(words):
        monkeypatch.setenv("WIND_MODELS__SIMULATED_FARMS", "0")
    spoil(own_folder)
    assert main(["run", "--data", str(own_folder), "--lake", str(tmp_path / "lake"), *options]) == 2
    message = capsys.readouterr().err
    assert all(word in message for word in words), message
    assert not (tmp_path / "lake").exists()


def test_forecasting_from_an_untrained_lake_is_refused(fleet_folder, tmp_path, capsys):
    assert main(["forecast", "--data", str(fleet_folder), "--lake", str(tmp_path / "lake")]) == 2
    assert "wind-assets run" in capsys.readouterr().err
    assert not (tmp_path / "lake").exists()


def test_forecasts_keep_their_history_and_a_repeat_replaces_its_own(fleet_folder, own_lake):
    for at in ("2024-02-28T06:00", "2024-02-28T07:20", "2024-02-28T06:00"):
        assert main(["forecast", "--data", str(fleet_folder), "--lake", str(own_lake.root), "--at", at]) == 0
    counts = own_lake.read("forecasts")["issue_time"].dt.strftime("%d %H:%M").value_counts().to_dict()
    assert counts == {"28 06:00": 4 * 48, "28 07:00": 4 * 48, "23 23:00": 4 * 48}


def test_forecast_agrees_with_the_backtest_for_the_same_model(fleet_folder, own_lake):
    fitted = own_lake.read("backtest_models").query("local_days == 14")
    assert main(["rollback", "simulated_04", "--to", fitted["model_version"].item(), "--lake", str(own_lake.root)]) == 0
    at = pd.Timestamp("2024-02-20", tz="UTC")
    assert main(["forecast", "--data", str(fleet_folder), "--lake", str(own_lake.root), "--at", at.isoformat()]) == 0
    served = own_lake.read("forecasts").query("farm_id == 'simulated_04' and issue_time == @at")
    tested = own_lake.read("backtest").query("model == 'ensemble' and local_days == 14 and issue_time == @at")
    assert len(served) == 48
    assert list(served["basis"]) == list(tested["basis"])
    assert served.filter(regex="^q").to_numpy() == pytest.approx(tested.filter(regex="^q").to_numpy(), abs=1e-3)


@pytest.mark.slow
def test_a_farm_with_no_history_gets_forecasts_on_its_first_day(own_folder, tmp_path, capsys):
    edit(own_folder / "observations/simulated_04.csv", lambda rows: rows.head(0))
    edit(own_folder / "farms.csv", lambda rows: rows.iloc[[0, -1]])
    assert main(["run", "--data", str(own_folder), "--lake", str(tmp_path / "lake")]) == 0
    forecasts = Lake(tmp_path / "lake").read("forecasts").query("farm_id == 'simulated_04'")
    assert list(forecasts["basis"]) == ["no_recent_power"] * 48
    assert "No backtest" in capsys.readouterr().out


def test_simulate_overwrites_nothing(own_folder):
    before = fingerprint(own_folder)
    assert main(["simulate", "--data", str(own_folder)]) == 2
    assert fingerprint(own_folder) == before
