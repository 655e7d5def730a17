import shutil
from http.server import BaseHTTPRequestHandler

import fsspec
import pandas as pd
import pytest
from fsspec.implementations.local import LocalFileSystem

from wind_assets.cli import main
from wind_assets.errors import FetchError
from wind_assets.operation.publishing import publish
from wind_assets.operation.remote import copy_folder_of, fetch_folder, opened
from wind_assets.settings import Settings
from wind_assets_tests.support import AT, alerts, latest, serving


@pytest.fixture
def uploads(monkeypatch):
    names, put_file = [], LocalFileSystem.put_file
    monkeypatch.setattr(LocalFileSystem, "put_file", lambda *given: (names.append(given[2]), put_file(*given)))
    return names


def test_only_what_has_changed_is_sent_and_never_under_its_own_name(own_lake, tmp_path, uploads):
    copy, settings = tmp_path / "copy", Settings(publish_to=f"file://{tmp_path}/copy")
    assert publish(own_lake, settings) == {}
    assert (copy / "report/index.html").read_bytes() == (own_lake.root / "report/index.html").read_bytes()
    assert [path.name for path in copy.iterdir() if path.name.startswith("_")] == []
    assert all(name.endswith(".draft") for name in uploads)

    uploads.clear()
    own_lake.write("metrics", own_lake.read("metrics"))
    own_lake.write("farms", own_lake.read("farms").head(2))
    own_lake.remove("target_models", own_lake.read("target_models").head(1))
    publish(own_lake, settings)
    assert uploads == [f"{copy}/farms/.part-all.parquet.draft"]
    assert [len(pd.read_parquet(copy / table)) for table in ("farms", "target_models")] == [2, 3]

    shutil.rmtree(copy / "metrics")
    publish(own_lake, settings, verifies=True)
    assert len(pd.read_parquet(copy / "metrics")) == len(own_lake.read("metrics"))


def test_a_place_that_is_down_raises_an_alert_stops_nothing_and_catches_up(own_lake, command, tmp_path, monkeypatch):
    (share := tmp_path / "share").touch()
    monkeypatch.setenv("WIND_PUBLISH_TO", f"file://{share}/wind")
    monkeypatch.setenv("WIND_MARKET__FOLDER", "bids")
    assert command("forecast", "--at", AT) == 0
    assert "Publishing is behind" in alerts(own_lake, "lake_is_published")

    share.unlink()
    assert command("forecast", "--at", "2024-02-24T07:00") == 0
    assert alerts(own_lake, "lake_is_published") == ""
    assert pd.read_parquet(share / "wind/forecasts")["issue_time"].nunique() == 3
    bids = [path.relative_to(own_lake.root / "bids") for path in (own_lake.root / "bids").rglob("*.csv")]
    assert bids
    assert all((share / "wind/market" / path).is_file() for path in bids)


def test_an_upload_that_the_bucket_fails_once_is_sent_again(monkeypatch):
    statuses = [500, 200]

    class Bucket(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_PUT(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(statuses.pop(0))
            self.send_header("Content-Length", "0")
            self.send_header("Connection", "close")
            self.end_headers()

    with serving(Bucket, monkeypatch) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            monkeypatch.setenv(name, "test")
        fsspec.get_filesystem_class("s3").clear_instance_cache()
        with opened("s3://wind/north") as (files, root):
            files.put_file(__file__, f"{root}/file")
        files.clear_instance_cache()
    assert statuses == []


def test_an_error_shows_no_password(own_lake):
    [finding] = publish(own_lake, Settings(publish_to="nowhere://wind:hunter2@host/wind")).values()
    assert "nowhere://" in finding
    assert "hunter2" not in finding


def test_a_fleet_folder_at_a_url_is_read_and_its_last_copy_stands_in(own_folder, own_lake):
    place = ["--data", f"file://{own_folder}", "--lake", str(own_lake.root)]
    assert main(["forecast", "--at", AT, *place]) == 0
    shutil.rmtree(own_folder)
    assert main(["forecast", "--at", "2024-02-24T07:00", *place]) == 2
    assert "as they were last fetched" in alerts(own_lake, "files_are_read")
    assert len(latest(own_lake, at="2024-02-24T07:00")) == len(latest(own_lake)) == 4 * 48


def test_a_copy_follows_its_folder_and_no_name_leads_out_of_it(own_lake, tmp_path):
    files, url = fsspec.filesystem("memory"), f"memory://{tmp_path.name}"
    with pytest.raises(FetchError, match="holds no files"):
        fetch_folder(url, own_lake)
    files.pipe({f"{url}/{name}": b"1" for name in ("farms.csv", "nwp/a/gfs.csv", "../../outside.csv")})
    fetch_folder(url, own_lake)
    files.rm_file(f"{url}/nwp/a/gfs.csv")
    files.pipe(f"{url}/farms.csv", b"22")
    fetch_folder(url, own_lake)
    copy = copy_folder_of(url, own_lake)
    assert {path.name: path.read_bytes() for path in copy.rglob("*.csv")} == {"farms.csv": b"22"}
    assert list(tmp_path.rglob("outside.csv")) == []
