"""Against the loopback server."""

import io
import time
import zipfile
from types import SimpleNamespace

import pandas as pd
import pytest

from wind_assets.cli import main
from wind_assets.lake.store import Lake
from wind_assets.reading.folder import read_fleet
from wind_assets.settings import load_settings
from wind_assets_tests.support import FARM_FILE, SMALL_SETTINGS

DEFAULT_PROVIDERS = {"open_meteo_ecmwf_ifs", "open_meteo_gfs_global", "open_meteo_icon_global"}


@pytest.fixture
def farm(tmp_path):
    (tmp_path / "farms.csv").write_text("farm_id,capacity_mw,role,latitude,longitude\nÎle/1,100,target,54,2\n")


@pytest.fixture
def one_model(monkeypatch):
    monkeypatch.setenv("WIND_DOWNLOAD__MODELS", "ecmwf_ifs")


def download(folder, *arguments):
    return main(["download", *arguments, "--data", str(folder)])


def fleet(folder):
    return read_fleet(folder, load_settings(folder))


def test_the_paper_is_fetched_through_every_page_and_only_once(server, tmp_path):
    server.files = {f"Farm_({n}).csv": FARM_FILE for n in range(12)} | {"notes.pdf": b"%PDF"}
    assert download(tmp_path, "paper") == 0
    assert len(fleet(tmp_path).farms) == 12
    server.requests.clear()
    assert download(tmp_path, "paper") == 0
    assert {kind for kind, *_ in server.requests} == {"articles"}


def test_an_archive_gives_its_farms_and_nothing_else(server, tmp_path):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("../Data_Per_Wind_Farm/Gemini.csv", FARM_FILE)
        archive.writestr("summary.csv", "name,capacity\n")
    server.files = {"all.zip": buffer.getvalue()}
    assert download(tmp_path, "paper") == 0
    assert [path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.csv")] == [
        "Data_Per_Wind_Farm/Gemini.csv"
    ]


@pytest.mark.parametrize("fault", ["cut", "corrupt", "silence", 202, 429, 503])
def test_a_passing_fault_is_overcome(server, tmp_path, fault):
    server.faults = {"files": [fault]}
    assert download(tmp_path, "paper") == 0
    assert (tmp_path / "Data_Per_Wind_Farm" / "A.csv").read_bytes() == FARM_FILE
    assert server.requests[-1][2] == ("bytes=20-" if fault == "cut" else None)


def test_a_lasting_fault_ends_after_the_set_attempts_and_leaves_no_file(server, tmp_path, capsys):
    server.faults = {"files": ["corrupt"] * 9}
    assert download(tmp_path, "paper") == 1
    assert (len(server.faults["files"]), list(tmp_path.rglob("*.csv*"))) == (6, [])
    assert "MD5" in capsys.readouterr().err


def test_a_file_of_several_farms_tells_which_lack_wind_and_since_when(server, tmp_path, monkeypatch):
    monkeypatch.setenv("WIND_NOW", "2024-03-05T12:00")
    (tmp_path / "farms.csv").write_text("farm_id,capacity_mw,latitude,longitude\nmast,100,54,2\nbare,100,55,3\n")
    rows = [f"2024-03-01T0{hour}:00Z,{farm}" for farm in ("mast,40,8", "bare,30,") for hour in range(4)]
    (tmp_path / "observations.csv").write_text("\n".join(["time,farm_id,power_mw,wind_speed_ms", *rows, ""]))
    assert download(tmp_path, "history") == 0
    assert [(query["latitude"], query["start_date"]) for _, query, _ in server.requests] == [("55.0", "2024-03-01")]


@pytest.mark.usefixtures("farm")
def test_the_flag_since_shortens_the_long_term_wind(server, tmp_path, monkeypatch):
    monkeypatch.setenv("WIND_NOW", "2024-03-05T12:00")
    assert download(tmp_path, "long-term", "--since", "2023-06-01") == 0
    assert [query["start_date"] for _, query, _ in server.requests] == ["2023-06-01", "2024-01-01"]


@pytest.mark.usefixtures("farm")
def test_history_is_fetched_by_year_and_later_only_what_is_absent(server, tmp_path, monkeypatch):
    monkeypatch.setenv("WIND_NOW", "2024-01-02T12:00")
    for _ in range(2):
        assert download(tmp_path, "history", "--since", "2023-12-30") == 0
    queries = [query for _, query, _ in server.requests]
    assert [query["start_date"] for query in queries] == ["2023-12-30", "2024-01-01", "2023-12-31", "2024-01-02"]
    assert (
        queries[0].items() >= {"cell_selection": "sea", "timezone": "GMT", "models": "era5", "latitude": "54.0"}.items()
    )
    assert list(fleet(tmp_path).observations["u100"]) == [10] * (47 + 37)


@pytest.mark.usefixtures("farm")
def test_a_forecast_is_stored_with_the_time_it_was_got(server, tmp_path):
    before = pd.Timestamp.now("UTC")
    assert download(tmp_path, "forecast") == 0
    runs = fleet(tmp_path).weather_forecasts
    assert before <= runs["known_time"].min() <= pd.Timestamp.now("UTC").ceil("s")
    assert (set(runs["provider"]), set(runs["u100"])) == (DEFAULT_PROVIDERS, {10})


@pytest.mark.usefixtures("farm")
def test_a_model_that_fails_at_first_is_asked_for_again(server, tmp_path):
    server.faults = {"forecast": [None, 403, 403]}
    assert [download(tmp_path, "forecast") for _ in range(2)] == [1, 0]
    assert set(fleet(tmp_path).weather_forecasts["provider"]) == DEFAULT_PROVIDERS


def test_the_horizon_the_hub_and_an_ensemble_decide_what_is_fetched(server, tmp_path, monkeypatch):
    (tmp_path / "farms.csv").write_text(
        "farm_id,capacity_mw,role,latitude,longitude,hub_height_m\na,9,target,54,2,140\n"
    )
    monkeypatch.setenv("WIND_HORIZON_H", "240")
    monkeypatch.setenv("WIND_DOWNLOAD__ENSEMBLES", "ecmwf_ifs025_ensemble_mean")
    assert download(tmp_path, "forecast") == 0
    assert {query["models"]: (kind, query["hourly"].split(",")[4:]) for kind, query, _ in server.requests} == {
        "ecmwf_ifs": ("forecast", ["wind_speed_200m"]),
        "gfs_global": ("forecast", []),
        "icon_global": ("forecast", ["wind_speed_120m", "wind_speed_180m"]),
        "ecmwf_ifs025_ensemble_mean": ("ensemble", ["wind_speed_100m_spread"]),
    }
    runs = fleet(tmp_path).weather_forecasts
    assert (runs["valid_time"] - runs["issue_time"]).max() > pd.Timedelta(hours=260)
    assert set(runs["shear_exponent"]) == {0}, "the server's wind is the same at every height"
    assert runs.groupby("provider")["spread_ms"].max().dropna().to_dict() == {
        "open_meteo_ecmwf_ifs025_ensemble_mean": 1.5
    }
    monkeypatch.setenv("WIND_NOW", "2025-03-02T07:00")
    assert download(tmp_path, "runs", "--since", "2025-03-02") == 0
    assert server.requests[-1][1]["forecast_hours"] == "264"


@pytest.mark.usefixtures("farm")
@pytest.mark.parametrize("model", ["ecmwf_ifs025", "ecmwf_ifs"])
def test_a_farm_goes_on_with_the_model_that_was_the_default(server, tmp_path, monkeypatch, model):
    with monkeypatch.context() as patch:
        patch.setenv("WIND_DOWNLOAD__MODELS", model)
        assert download(tmp_path, "forecast") == 0
    assert download(tmp_path, "forecast") == 0
    assert set(fleet(tmp_path).weather_forecasts["provider"]) == {f"open_meteo_{model}"}


@pytest.mark.usefixtures("farm", "one_model")
@pytest.mark.parametrize(("fault", "words"), [(400, "Out of range"), ("km/h", "km/h")])
def test_a_refusal_or_a_wrong_unit_is_reported_at_once_and_nothing_is_stored(server, tmp_path, capsys, fault, words):
    server.faults = {"forecast": [fault]}
    assert download(tmp_path, "forecast") == 1
    assert words in capsys.readouterr().err
    assert (len(server.requests), (tmp_path / "nwp").exists()) == (1, False)


def test_an_archive_or_a_summary_is_fetched_once_unless_a_farm_of_it_is_lost(server, tmp_path):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("Gemini.csv", FARM_FILE)
    server.files = {"all.zip": buffer.getvalue(), "summary.csv": b"name,capacity\n"}

    def n_fetched():
        server.requests.clear()
        assert download(tmp_path, "paper") == 0
        return sum(kind == "files" for kind, *_ in server.requests)

    assert [n_fetched(), n_fetched()] == [2, 0]
    (tmp_path / "Data_Per_Wind_Farm/Gemini.csv").unlink()
    assert n_fetched() == 1


@pytest.mark.usefixtures("farm")
def test_one_failure_skips_none_of_a_farms_other_downloads(server, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("WIND_DOWNLOAD__MODELS", "no_wind,gfs_global")
    server.faults = {"archive": [403], "forecast": [400]}
    assert download(tmp_path, "history", "forecast") == 1
    assert "2 of the downloads failed" in capsys.readouterr().err
    assert set(fleet(tmp_path).weather_forecasts["provider"]) == {"open_meteo_gfs_global"}


@pytest.mark.usefixtures("one_model")
def test_a_farm_on_land_gets_a_cell_on_land(server, tmp_path):
    (tmp_path / "farms.csv").write_text("farm_id,capacity_mw,latitude,longitude,surface\na,9,54,2,land\nb,9,54,2,sea\n")
    assert download(tmp_path, "forecast") == 0
    assert [query["cell_selection"] for _, query, _ in server.requests] == ["land", "sea"]


@pytest.mark.usefixtures("farm", "one_model")
def test_a_forecast_is_stored_only_when_it_is_new(server, tmp_path):
    for speed_ms in (10, 10, 12):
        server.speed_ms = speed_ms
        assert download(tmp_path, "forecast") == 0
        time.sleep(1)  # issue times are whole seconds
    assert list(fleet(tmp_path).weather_forecasts.groupby("issue_time")["u100"].mean()) == [10, 12]


@pytest.fixture
def clock(monkeypatch):
    """The waits that were asked for. They pass at once."""
    waits_s = []
    fake = SimpleNamespace(sleep=waits_s.append, monotonic=lambda: sum(waits_s), time=lambda: 20 + sum(waits_s))
    monkeypatch.setattr("wind_assets.download.http.time", fake)
    monkeypatch.setenv("WIND_NOW", "2025-03-02T07:00")
    return waits_s


def runs_asked(server):
    return [query["run"] for kind, query, _ in server.requests if kind == "runs"]


@pytest.mark.usefixtures("farm", "clock")
@pytest.mark.parametrize("absence", [400, "no run", "no run, as text"])
def test_past_runs_are_counted_stored_as_they_became_available_and_fetched_once(server, tmp_path, capsys, absence):
    server.faults = {"runs": [None, absence]}
    assert download(tmp_path, "runs", "--since", "2025-02-28T13:00") == 0
    logged = capsys.readouterr().err
    assert all(words in logged for words in ("need 7 calls", "7 of 7 runs", "1 runs are not in the archive")), logged
    assert runs_asked(server)[::6] == ["2025-03-02T00:00", "2025-02-28T12:00"]
    newest = fleet(tmp_path).weather_forecasts.query("issue_time == issue_time.max()")
    assert newest["known_time"].iloc[0] == pd.Timestamp("2025-03-02 06:10Z")
    assert newest["valid_time"].min() == pd.Timestamp("2025-03-02 06:00Z")
    server.requests.clear()
    assert download(tmp_path, "runs", "--since", "2025-02-28T13:00") == 0
    assert runs_asked(server) == ["2025-03-01T18:00"]


@pytest.mark.usefixtures("farm", "clock")
def test_scattered_holes_do_not_stop_a_resumed_download_but_a_week_of_them_does(server, tmp_path, capsys):
    server.faults = {"runs": ["no run", None] * 30}
    assert download(tmp_path, "runs", "--since", "2025-02-15T06:00") == 0
    server.faults = {"runs": ["no run"] * 30}
    assert download(tmp_path, "runs", "--since", "2025-02-15") == 0
    assert runs_asked(server)[-1] == "2025-02-15T00:00"
    server.faults = {"runs": [None] * 30 + ["no run"] * 28}
    assert download(tmp_path, "runs", "--since", "2025-02-01") == 1
    assert "28 runs in a row are missing" in capsys.readouterr().err


@pytest.mark.usefixtures("farm", "clock")
@pytest.mark.parametrize("kind", ["runs", "forecast", "history"])
def test_a_wrong_key_fails_at_the_first_call(server, tmp_path, monkeypatch, capsys, kind):
    monkeypatch.setenv("WIND_DOWNLOAD__API_KEY", "wrong")
    assert download(tmp_path, kind, "--since", "2025-03-01") == 1
    assert (len(server.requests), "download.api_key" in capsys.readouterr().err) == (1, True)


@pytest.mark.usefixtures("farm")
def test_no_run_is_asked_for_from_before_the_archive(server, tmp_path, monkeypatch):
    monkeypatch.setenv("WIND_NOW", "2024-03-14T13:00")
    assert download(tmp_path, "runs", "--since", "2019-01-01") == 0
    assert runs_asked(server) == ["2024-03-14T06:00", "2024-03-14T00:00"]


@pytest.mark.usefixtures("farm")
def test_calls_are_paced_and_stop_at_the_days_limit_to_go_on_later(server, tmp_path, clock, monkeypatch, capsys):
    monkeypatch.setenv("WIND_DOWNLOAD__CALL_LIMITS", "[2, 4, 5]")
    assert download(tmp_path, "runs", "--since", "2025-02-28T13:00") == 1
    assert (clock, len(server.requests)) == ([60, 60, 3480], 5)
    assert "no more calls this day" in capsys.readouterr().err
    assert download(tmp_path, "runs", "--since", "2025-02-28T13:00") == 0
    assert len(set(runs_asked(server))) == len(server.requests) == 7


@pytest.mark.usefixtures("farm")
@pytest.mark.parametrize(
    ("window", "waits_s", "status"), [("Minutely", [42], 0), ("Hourly", [3582], 0), ("Daily", [], 1)]
)
def test_a_spent_limit_is_waited_out_until_it_resets(server, tmp_path, clock, window, waits_s, status):
    server.faults = {"runs": [window]}
    assert download(tmp_path, "runs", "--since", "2025-03-02") == status
    assert clock == waits_s


def test_from_nothing_to_a_forecast_in_three_commands(server, tmp_path, capsys):
    with (tmp_path / "wind.toml").open("a") as settings:
        settings.write(SMALL_SETTINGS)
    data, lake = ["--data", str(tmp_path)], Lake(tmp_path / "lake")
    assert main(["new", "New Bank", *data, "--capacity-mw", "300", "--latitude", "54.1", "--longitude", "1.9"]) == 0
    assert main(["run", *data, "--lake", str(lake.root)]) == 2
    assert ("download forecast" in capsys.readouterr().err, lake.root.exists()) == (True, False)
    assert main(["download", "forecast", *data]) == 0
    assert main(["run", *data, "--lake", str(lake.root)]) == 0

    forecasts = lake.read("forecasts")
    assert forecasts["issue_time"].iloc[0] == lake.read("weather_forecasts")["known_time"].max().ceil("h")
    assert (len(forecasts), set(forecasts["basis"]), set(forecasts["simulated_share"])) == (
        48,
        {"no_recent_power"},
        {1},
    )
    assert forecasts["power_mw"].between(120, 290).all(), "in a steady 10 m/s"
    assert "learned from a simulated fleet" in capsys.readouterr().out
    assert "learned from a simulated fleet" in (lake.root / "report/index.html").read_text(encoding="utf-8")

    # The owner learns of the turbine. With no power to judge by, that serves from the next night.
    (tmp_path / "power_curves").mkdir()
    (tmp_path / "power_curves/New Bank.csv").write_text("ws,power\n4,0\n12,1\n16,2\n")
    assert main(["nightly", *data, "--lake", str(lake.root)]) == 0
    assert list(lake.read("champions")["promoted"]) == [True, True]
    pd.testing.assert_frame_equal(lake.read("forecasts"), forecasts)  # what was issued stays
    assert main(["forecast", *data, "--lake", str(lake.root)]) == 0
    assert lake.read("forecasts")["power_mw"].mean() < 0.8 * forecasts["power_mw"].mean()
