"""Against a loopback server that answers as figshare's and Open-Meteo's documentation say."""

import hashlib
import io
import json
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest

from wind_assets.cli import main
from wind_assets.data.folder import read_fleet
from wind_assets.settings import load_settings

FARM_FILE = b"time,u100,v100,Windspeed,Turn_off,Power\n2018-01-01 00:00:00,3,4,5,1,90\n"


class Services(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        query, kind = dict(parse_qsl(url.query)), url.path.split("/")[1]
        self.server.requests.append((kind, query, self.headers["Range"]))
        fault = self.server.faults[kind].pop(0) if self.server.faults.get(kind) else None
        if isinstance(fault, int):
            self.answer(fault, b"" if fault == 202 else {"error": True, "reason": "Out of range"})
        elif fault == "silence":
            self.server.closing.wait(5)
        elif kind == "articles":
            self.answer(200, self.listing()[10 * (int(query["page"]) - 1) :][:10])
        elif kind == "files":
            self.send_file(list(self.server.files.values())[int(url.path.split("/")[2])], fault)
        else:
            self.answer(200, self.weather(query | ({"wind_speed_unit": "kmh"} if fault == "km/h" else {})))

    def listing(self):
        base = f"http://127.0.0.1:{self.server.server_port}/files"
        return [
            {
                "id": n,
                "name": name,
                "size": len(body),
                "computed_md5": hashlib.md5(body).hexdigest(),
                "download_url": f"{base}/{n}",
            }
            for n, (name, body) in enumerate(self.server.files.items())
        ]

    def send_file(self, body, fault):
        start = int((self.headers["Range"] or "bytes=0-")[6:-1])
        body = (body[::-1] if fault == "corrupt" else body)[start:]
        self.answer(206 if start else 200, body, cut=20 if fault == "cut" else None)

    def weather(self, query):
        today = pd.Timestamp.now("UTC").strftime("%F")
        times = pd.date_range(query.get("start_date", today), periods=96, freq="h")
        if "end_date" in query:
            times = pd.date_range(query["start_date"], f"{query['end_date']} 23:00", freq="h")
        speed, unit = (10, "m/s") if query.get("wind_speed_unit") == "ms" else (36, "km/h")
        names = query["hourly"].split(",")
        values = {name: [speed if "speed" in name else 270] * (len(times) - 1) + [None] for name in names}
        units = {name: unit if "speed" in name else "°" for name in names}
        hourly = {"time": list(times.strftime("%Y-%m-%dT%H:%M"))} | values
        return {"utc_offset_seconds": 0, "timezone": "GMT", "hourly_units": units, "hourly": hourly}

    def answer(self, status, body, cut=None):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:cut])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Services) as server:
        server.requests, server.faults, server.files, server.closing = [], {}, {"A.csv": FARM_FILE}, threading.Event()
        base = f"http://127.0.0.1:{server.server_port}"
        urls = f'figshare_url = "{base}"\nforecast_url = "{base}/forecast"\narchive_url = "{base}/archive"\n'
        (tmp_path / "wind.toml").write_text(f"[download]\n{urls}attempts = 3\nfirst_wait_s = 0\ntimeout_s = 1\n")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.closing.set()
        server.shutdown()


@pytest.fixture
def farm(tmp_path):
    (tmp_path / "farms.csv").write_text("farm_id,capacity_mw,role,latitude,longitude\nÎle/1,100,target,54,2\n")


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
    assert (set(runs["provider"]), set(runs["u100"])) == ({"open_meteo_ecmwf_ifs025"}, {10})


@pytest.mark.usefixtures("farm")
@pytest.mark.parametrize(("fault", "words"), [(400, "Out of range"), ("km/h", "km/h")])
def test_a_refusal_or_a_wrong_unit_is_reported_at_once_and_nothing_is_stored(server, tmp_path, capsys, fault, words):
    server.faults = {"forecast": [fault]}
    assert download(tmp_path, "forecast") == 1
    assert words in capsys.readouterr().err
    assert (len(server.requests), (tmp_path / "nwp").exists()) == (1, False)
