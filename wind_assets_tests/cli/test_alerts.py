"""Somebody is told, once, and no secret goes with it."""

import os
import socket

import pandas as pd
import pytest

from wind_assets.cli import main

pytestmark = pytest.mark.slow

SECRET = "hush-4f1c9"


def told(calls, words):
    """For each call that has these words, whether it says that the trouble has ended."""
    return [
        line.removeprefix("wind-assets: ").startswith("Ended")
        for call in calls
        for line in call["text"].split("\n")
        if words in line
    ]


def cut(path, column, until):
    whole = path.read_text()
    rows = pd.read_csv(path)
    rows[rows[column] < until].to_csv(path, index=False)
    return lambda: path.write_text(whole)


def test_old_data_is_warned_of_and_the_issue_time_is_given(command, capsys):
    assert command("forecast") == 0
    printed = capsys.readouterr()
    assert "issued for 2024-02-29 23:00 UTC" in printed.out
    assert "days old" in printed.err
    assert command("status") == 1


def test_a_dead_feed_is_told_when_it_starts_and_when_it_ends(own_folder, command, webhook_calls, capsys):
    restore = cut(own_folder / "observations/simulated_04.csv", "time", "2024-02-24")
    for hour in (10, 11):
        assert command("forecast", "--at", f"2024-02-24T{hour}:00") == 0
    assert told(webhook_calls, "simulated_04: no power reading") == [False]
    assert command("forecast", "--at", "2024-02-24T01:00") == 0, "an earlier hour says nothing of the present"
    capsys.readouterr()
    assert command("status") == 1
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("simulated_04"))
    assert row.split()[1:10] == ["2024-02-24", "11:00", "no_recent_power", "12", "h", "12", "h", "11", "h"]
    restore()
    assert command("forecast", "--at", "2024-02-24T12:00") == 0
    assert told(webhook_calls, "simulated_04: no power reading") == [False, True]


def test_status_is_content_with_a_sound_lake_until_its_forecasts_are_late(lake, capsys, monkeypatch):
    monkeypatch.setenv("WIND_OPERATION__LATE_AFTER_H", "24")
    assert main(["status", "--lake", str(lake.root)]) == 0
    assert lake.read("champions")["model_version"].iloc[0] in capsys.readouterr().out
    monkeypatch.setenv("WIND_OPERATION__LATE_AFTER_H", "0.00001")
    assert main(["status", "--lake", str(lake.root)]) == 1


def test_a_stopped_provider_is_told_of_and_loses_its_say(own_folder, own_lake, command, webhook_calls):
    path = own_folder / "nwp/simulated_04/simulated_2.csv"
    rows = pd.read_csv(path).query("issue_time < '2024-02-24T01'")
    forecasts = []
    for factor in (1, 3):
        wind_ms = rows["u100"].mask(rows["valid_time"] > "2024-02-25T07", factor * rows["u100"])
        rows.assign(u100=wind_ms).to_csv(path, index=False)
        assert command("forecast", "--at", "2024-02-25T06:00") == 0
        forecasts.append(list(own_lake.read("forecasts").query("farm_id == 'simulated_04'")["power_mw"]))
    assert forecasts[0] == forecasts[1]
    assert told(webhook_calls, "no weather run from simulated_2 for 30 hours") == [False]


@pytest.mark.parametrize("typo", ["{whole}\nseed = = 1", "nonsense"])
def test_a_typo_in_the_settings_reaches_the_webhook_that_they_name(
    own_folder, own_lake, command, webhook_calls, monkeypatch, typo
):
    path = own_folder / "wind.toml"
    whole = f'{path.read_text()}webhook_url = "{os.environ["WIND_OPERATION__WEBHOOK_URL"]}/{SECRET}"\n'
    monkeypatch.delenv("WIND_OPERATION__WEBHOOK_URL")
    for hour, text, status in ((1, whole, 0), (2, typo, 2), (3, typo, 2), (4, whole, 0)):
        path.write_text(text.replace("{whole}", whole))
        assert command("forecast", "--at", f"2024-02-24T0{hour}:00") == status
    assert told(webhook_calls, "cannot be read as TOML") == [False, True]
    assert len(webhook_calls) == 2
    assert not [path for path in own_lake.root.rglob("*") if path.is_file() and SECRET.encode() in path.read_bytes()]


def test_a_failing_job_is_told_once_and_again_when_it_mends(own_lake, command, webhook_calls):
    table = own_lake.root / "source_models/part-all.parquet"
    whole = table.read_bytes()
    for content, status in ((b"", 2), (b"", 2), (whole, 0)):
        table.write_bytes(content)
        assert command("forecast", "--at", "2024-02-24T01:00") == status
    assert told(webhook_calls, "forecast failed") == [False, True]


def test_what_the_webhook_missed_is_told_later(own_folder, command, webhook_calls, monkeypatch):
    cut(own_folder / "observations/simulated_04.csv", "time", "2024-02-24")
    with monkeypatch.context() as patch:
        patch.setenv("WIND_OPERATION__WEBHOOK_URL", "not a url")
        assert command("forecast", "--at", "2024-02-24T10:00") == 0
    assert command("forecast", "--at", "2024-02-24T11:00") == 0
    assert told(webhook_calls, "simulated_04: no power reading") == [False]


def test_a_farm_that_drops_out_of_the_list_is_told_of(own_folder, command, webhook_calls):
    pd.read_csv(own_folder / "farms.csv").head(3).to_csv(own_folder / "farms.csv", index=False)
    assert command("forecast", "--at", "2024-02-24T01:00") == 0
    assert told(webhook_calls, "simulated_04: has files but is not in farms.csv") == [False]


def test_a_constant_forecast_does_not_pass_for_skill(own_lake, command, webhook_calls):
    one = own_lake.read("forecasts").query("farm_id == 'simulated_04'")
    median_mw = own_lake.read("observations").query("farm_id == 'simulated_04'")["power_mw"].median()
    constant = one.assign(**dict.fromkeys(one.filter(regex=r"^(power|q\d\d)_mw"), median_mw))
    times = list(one.select_dtypes("datetimetz"))
    shifts = pd.to_timedelta(range(3, 14 * 24, 3), "h")
    own_lake.write("forecasts", pd.concat(constant.assign(**(constant[times] - shift)) for shift in shifts))
    assert command("nightly", "--now", "2024-02-24T00:00") == 0
    assert told(webhook_calls, "at 1 to 3 h") == [False]


def test_a_password_in_the_tracking_uri_is_written_nowhere(own_lake, command, monkeypatch, capsys, webhook_calls):
    with socket.socket() as deaf:  # a call that is refused puts its whole URL in the error
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("WIND_TRACKING_URI", f"http://ann:{SECRET}@127.0.0.1:{deaf.getsockname()[1]}")
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        assert command("nightly", "--now", "2024-02-24T12:00") == 0
    printed = capsys.readouterr().err
    assert ("MLflow did not record" in printed, SECRET in printed) == (True, False)
    assert not [path for path in own_lake.root.rglob("*") if path.is_file() and SECRET.encode() in path.read_bytes()]
