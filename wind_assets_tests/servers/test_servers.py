"""The manual's commands, with real servers."""

import io
import json
import re
import shutil
import socket
import subprocess
import sys
import tomllib
from urllib.request import Request, urlopen

import duckdb
import pandas as pd
import pytest
import sqlalchemy
from mlflow import MlflowClient

from wind_assets.cli import main
from wind_assets.lake.store import Lake
from wind_assets_tests.servers.processes import commands_in, free_ports, running, wait_until
from wind_assets_tests.support import AT, REPOSITORY, SMALL_SETTINGS, alerts, latest

pytestmark = pytest.mark.slow


def test_beyond_one_machine(postgres, own_folder, tmp_path, monkeypatch):
    mlflow_port, dagster_port = free_ports(2)
    # MLflow lets 127.0.0.1 in by itself, so another address stands for another machine.
    ours = {"mlflow-host": "127.0.0.2", "db-host": postgres, "5000": mlflow_port, "3000": dagster_port}
    commands = commands_in("operations.md", "Beyond one machine")
    ours["/shared"] = tmp_path
    commands = [re.sub("|".join(ours), lambda found: str(ours[found[0]]), command) for command in commands]
    monkeypatch.setenv("WIND_LOCAL_DAYS", "[14]")
    mlflow_log, dagster_log = tmp_path / "mlflow.log", tmp_path / "dagster.log"

    def ask(query):
        request = Request(f"http://127.0.0.1:{dagster_port}/graphql", json.dumps({"query": query}).encode())
        request.add_header("Content-Type", "application/json")
        return json.load(urlopen(request, timeout=60))["data"]

    def statuses(job):
        found = ask(f'{{runsOrError(filter: {{pipelineName: "{job}"}}) {{... on Runs {{results {{status}}}}}}}}')
        return [run["status"] for run in found["runsOrError"]["results"]]

    with running(["bash", "-ec", commands[0]], mlflow_log, cwd=tmp_path):
        wait_until(lambda: urlopen(f"http://127.0.0.2:{mlflow_port}/health", timeout=5), mlflow_log)
        with running(["bash", "-ec", commands[1]], dagster_log, cwd=REPOSITORY):
            wait_until(lambda: statuses("pipeline") == ["SUCCESS"], dagster_log, 900)
            job = 'repositoryLocationName: "wind_assets.definitions", repositoryName: "__repository__", '
            job += 'jobName: "forecast"'
            ask(f"mutation {{launchRun(executionParams: {{selector: {{{job}}}}}) {{__typename}}}}")
            wait_until(lambda: statuses("forecast") == ["SUCCESS"], dagster_log, 300)
        client = MlflowClient(f"http://127.0.0.2:{mlflow_port}")
        runs = client.search_runs([one.experiment_id for one in client.search_experiments()])
        assert "source_models" in {run.info.run_name for run in runs}
        assert len(client.search_registered_models()) == 4

    with sqlalchemy.create_engine(f"postgresql+psycopg2://wind@{postgres}/dagster").connect() as database:
        assert set(pd.read_sql("SELECT pipeline_name FROM runs", database)["pipeline_name"]) == {"pipeline", "forecast"}
    assert not {"_dagster", "_mlflow"} & {path.name for path in (tmp_path / "lake").iterdir()}


def test_the_sql_example(tmp_path, monkeypatch):
    folder = shutil.copytree(REPOSITORY / "examples/sql_fleet", tmp_path / "example")
    for section, settings in tomllib.loads(SMALL_SETTINGS).items():
        monkeypatch.setenv(f"WIND_{section.upper()}", json.dumps(settings))
    [commands] = commands_in("dagster.md", "Feed it from your assets")
    done = subprocess.run(["bash", "-ec", commands], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-5000:]

    forecasts = Lake(folder / "lakes/south").read("forecasts")
    energy = pd.read_pickle(folder / "dagster_home/storage/expected_energy")
    assert (len(forecasts), len(energy)) == (4 * 48, 4)
    assert energy["energy_mwh"].sum() == pytest.approx(forecasts["power_mw"].sum())


def test_duckdb_reads_the_bucket_while_hourly_jobs_write(bucket, own_folder, own_lake, monkeypatch):
    # One by one, since SeaweedFS can fail uploads that arrive together just after it has started.
    bucket.put(f"{own_folder}/", "wind/fleet", recursive=True, batch_size=1)
    monkeypatch.setenv("WIND_PUBLISH_TO", "s3://wind/north")
    place = ["--data", "s3://wind/fleet", "--lake", str(own_lake.root)]
    assert main(["forecast", "--at", AT, *place]) == 0
    assert alerts(own_lake, "lake_is_published") == ""
    assert len(latest(own_lake)) == 4 * 48

    fetched = {}

    class Whole(type(bucket)):
        """Keeps one copy of each file for a query, which opens it many times. So does DuckDB's `force_download`."""

        def _open(self, path, *_, **__):
            path = self._strip_protocol(path)
            return io.BytesIO(fetched.get(path) or fetched.setdefault(path, self.cat_file(path)))

        def size(self, path):
            return len(self._open(path).getvalue())

    database = duckdb.connect()
    database.register_filesystem(Whole(use_listings_cache=False))
    database.sql("SET enable_external_file_cache = false")
    code = "import sys; from wind_assets.cli import main\n"
    code += (
        "sys.exit(sum(main(['forecast', '--at', f'2024-02-24T{hour}:00', *sys.argv[1:]]) for hour in range(10, 14)))"
    )
    counts = []
    with subprocess.Popen([sys.executable, "-c", code, *place], stdout=subprocess.DEVNULL) as writer:
        for _ in iter(writer.poll, 0):
            assert writer.returncode is None
            fetched.clear()
            counts += database.sql("SELECT count(power_mw) FROM 's3://wind/north/forecasts/*.parquet'").fetchall()[0]
    assert counts == sorted(counts)
    assert len(set(counts)) > 2
    assert {count % (4 * 48) for count in counts} == {0}
    assert bucket.cat_file("wind/north/report/index.html") == (own_lake.root / "report/index.html").read_bytes()


def test_a_bucket_that_is_down_is_caught_up_with(bucket, own_lake, command, monkeypatch):
    monkeypatch.setenv("WIND_PUBLISH_TO", "s3://wind/north")
    with monkeypatch.context() as down, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        down.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        assert command("forecast", "--at", AT) == 0
    assert "cannot be reached" in alerts(own_lake, "lake_is_published")
    bucket.clear_instance_cache()
    assert command("forecast", "--at", "2024-02-24T07:00") == 0
    assert alerts(own_lake, "lake_is_published") == ""
    assert pd.read_parquet("wind/north/forecasts", filesystem=bucket)["issue_time"].nunique() == 3
