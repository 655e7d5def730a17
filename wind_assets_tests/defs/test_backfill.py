"""Hours that were missed are issued as they would have been."""

import dagster as dg
import pandas as pd
import pytest

from wind_assets.cli import main
from wind_assets.definitions import build_definitions
from wind_assets.defs.internals import partition_range_tags
from wind_assets_tests.support import copy_of, fingerprint, latest

HOURS = ["2024-02-24T00:00", "2024-02-24T01:00", "2024-02-24T02:00", "2024-02-24T03:00"]
OF_THE_RUN = ["created_at", "outcomes_until", "backfilled"]


def test_a_backfill_gives_each_hour_what_a_forecast_then_would_have(own_folder, own_lake, command, tmp_path):
    live = copy_of(own_lake, tmp_path / "live")
    assert command("forecast", "--since", HOURS[0], "--until", HOURS[-1]) == 0

    at = HOURS[1]
    for path in own_folder.glob("observations/*"):
        pd.read_csv(path).loc[lambda rows: pd.to_datetime(rows["time"]) <= f"{at}Z"].to_csv(path, index=False)
    for path in own_folder.glob("nwp/*/*"):
        pd.read_csv(path).loc[lambda rows: pd.to_datetime(rows["issue_time"]) <= f"{at}Z"].to_csv(path, index=False)
    assert main(["forecast", "--at", at, "--data", str(own_folder), "--lake", str(live.root)]) == 0
    for table in ("forecasts", "portfolio_forecasts", "outlooks"):
        ours, theirs = (latest(lake, table, at).drop(columns=OF_THE_RUN, errors="ignore") for lake in (own_lake, live))
        assert len(ours)
        pd.testing.assert_frame_equal(ours, theirs, atol=0.01)


def test_a_range_of_partitions_is_one_run_that_replaces_nothing_and_is_not_scored(instance, own_lake, command):
    def filled():
        return {key[-5:] for key in instance.get_materialized_partitions(dg.AssetKey("issue_times"))}

    assert command("forecast", "--at", HOURS[2]) == 0
    issued = latest(own_lake, at=HOURS[2])
    assert filled() == {"23:00", "02:00"}

    job = build_definitions().resolve_job_def("backfill")
    assert job.partitions_def.get_first_partition_key() == "2024-02-23-23:00"
    job.execute_in_process(instance=instance, tags=partition_range_tags("2024-02-24-00:00", "2024-02-24-03:00"))
    assert filled() == {"23:00", "00:00", "01:00", "02:00", "03:00"}
    pd.testing.assert_frame_equal(latest(own_lake, at=HOURS[2]), issued)
    assert [list(latest(own_lake, at=at)["backfilled"].unique()) for at in HOURS] == [[True], [True], [False], [True]]

    before = fingerprint(own_lake.root / "forecasts")
    assert command("forecast", "--since", HOURS[0], "--until", HOURS[-1]) == 0
    assert fingerprint(own_lake.root / "forecasts") == before

    assert command("nightly", "--now", "2024-02-24T12:00") == 0
    assert set(own_lake.read("live_scores")["issue_time"].dt.hour) == {23, 2}


def test_an_hour_before_any_model_was_trained_gets_none_of_them(own_lake, command):
    assert command("forecast", "--since", "2024-02-01T00:00", "--until", "2024-02-01T00:00") == 0
    versions = set(latest(own_lake, at="2024-02-01T00:00")["model_version"])
    assert versions
    assert not versions & {
        *own_lake.read("champions")["model_version"],
        *own_lake.read("source_models")["model_version"],
    }


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--since", HOURS[1], "--until", HOURS[0]], "is after --until"),
        (["--since", HOURS[0], "--until", "2999-01-01"], "has not come yet"),
        (["--since", "2020-01-01", "--until", HOURS[0]], "a year at a time"),
        (["--since", "Tuesday"], "--since"),
        (["--since", "2023-06-01", "--until", "2023-06-01T01:00"], "2 hours from 2023-06-01 00:00"),
    ],
)
def test_a_range_that_cannot_be_issued_says_why(own_lake, command, capsys, arguments, cause):
    before = fingerprint(own_lake.root / "forecasts")
    assert command("forecast", *arguments) == 2
    assert cause in capsys.readouterr().err
    assert fingerprint(own_lake.root / "forecasts") == before
