"""Real servers on loopback, each with its own ports and folder. A test whose server is not installed skips."""

import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from wind_assets_tests.servers.processes import free_ports, running, wait_until


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.setenv(name, "127.0.0.1,127.0.0.2")


@pytest.fixture
def postgres(tmp_path):
    """Its address. It has the user `wind`, and the databases `dagster` and `mlflow`."""
    programs = max((path.parent for path in Path("/usr/lib/postgresql").glob("*/bin/initdb")), default=None)
    if programs is None:
        pytest.skip("PostgreSQL is not installed: apt-get install postgresql")
    user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    [port] = free_ports(1)
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        options = {"user": user, "cwd": folder}
        subprocess.run([programs / "initdb", "-U", "wind", "-A", "trust", "-E", "UTF8", "data"], check=True, **options)
        address = ["-h", "127.0.0.1", "-p", str(port)]
        with running(
            [programs / "postgres", "-D", "data", "-k", folder, "-F", *address], tmp_path / "pg.log", **options
        ):
            wait_until(lambda: subprocess.call([programs / "pg_isready", "-q", *address]) == 0, tmp_path / "pg.log")
            for database in ("dagster", "mlflow"):
                subprocess.run([programs / "createdb", *address, "-U", "wind", database], check=True)
            yield f"127.0.0.1:{port}"


@pytest.fixture
def bucket(tmp_path, monkeypatch):
    """The file system of an S3 server that has the bucket `wind`. The environment points to it."""
    if not shutil.which("weed"):
        pytest.skip("SeaweedFS is not installed: micromamba install --channel conda-forge seaweedfs")
    import s3fs

    names = [f"-{part}.port{kind}" for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")]
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    (folder := tmp_path / "weed").mkdir()
    keys = {"accessKey": "test", "secretKey": "test"}
    identity = {"name": "test", "credentials": [keys], "actions": ["Admin", "Read", "Write", "List"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    command = ["weed", "server", "-dir=.", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"]
    command += ["-s3", "-s3.config=s3.json", "-s3.port.iceberg=0", "-volume.max=50", "-volume.minFreeSpace=0"]
    command += ["-master.volumeSizeLimitMB=64", *(f"{name}={port}" for name, port in ports.items())]
    environment = {"ENDPOINT_URL": f"http://127.0.0.1:{ports['-s3.port']}", "EC2_METADATA_DISABLED": "true"}
    for name, value in (environment | {"ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    s3fs.S3FileSystem.clear_instance_cache()
    files = s3fs.S3FileSystem(use_listings_cache=False)

    def takes_a_file():
        files.makedirs("wind", exist_ok=True)
        files.pipe("wind/ready", b"1")
        return True

    with running(command, tmp_path / "weed.log", cwd=folder):
        wait_until(takes_a_file, tmp_path / "weed.log")
        yield files
    s3fs.S3FileSystem.clear_instance_cache()
