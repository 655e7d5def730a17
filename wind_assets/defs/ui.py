"""Serving the Dagster UI, its daemon and the MLflow UI on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

from wind_assets.defs.automation import AUTOMATE, OBSERVE
from wind_assets.defs.deployment import Names
from wind_assets.defs.launch import dagster_home, open_instance
from wind_assets.defs.project import Project
from wind_assets.defs.runs import register_farms
from wind_assets.defs.tracking import connect, tracking_uri, warning_on_failure
from wind_assets.errors import InputError, without_credentials

_HOST = "127.0.0.1"
# It has no module to run, and its script lies wherever pip has put it.
_DAEMON = "from importlib.metadata import entry_points as e; e(group='console_scripts')['dagster-daemon'].load()()"


def serve(project: Project, dagster_port: int, mlflow_port: int, *, automate: bool) -> int:
    """Block until interrupted, or until Dagster stops. Returns the exit status."""
    _ = project.fetched
    fleet_farms = project.intake().fleet.farms
    for port in (dagster_port, mlflow_port):
        if _is_listening(port):
            raise InputError(f"Port {port} is in use. Choose another with --port or --mlflow-port.")
    with open_instance(project) as instance:
        register_farms(instance, Names(), fleet_farms)
    uri = tracking_uri(project)
    remote = uri.startswith("http")
    with warning_on_failure("its experiment"):  # the schedules must start without it
        connect(project)
    urls = {
        "DAGSTER_UI_URL": f"http://{_HOST}:{dagster_port}",
        "MLFLOW_UI_URL": without_credentials(uri) if remote else f"http://{_HOST}:{mlflow_port}",
    }
    environment = os.environ | urls | {"DAGSTER_HOME": str(dagster_home(project)), "WIND_LAKE": str(project.lake.root)}
    environment |= {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}  # its workers cost a gigabyte and serve nothing here
    environment[OBSERVE] = "1"
    if automate:
        environment[AUTOMATE] = "1"
        if not project.settings.download.automatic:
            print("No weather is fetched. To allow it, set `automatic = true` under [download] in wind.toml.")
    if project.data:
        environment["WIND_DATA"] = project.remote or str(project.data.resolve())
    location = ["-m", "wind_assets.definitions", "--log-level", "warning"]
    daemon = ["-c", _DAEMON, "run", *location]
    commands = [daemon, ["-m", "dagster_webserver", *location, *_address(dagster_port)]]
    if not remote:
        environment["MLFLOW_BACKEND_STORE_URI"] = uri  # an argument, and any password in it, would show in `ps`
        commands.append(["-m", "mlflow", "server", "--workers", "1", "--no-serve-artifacts", *_address(mlflow_port)])

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        servers = []
        for command in commands:
            arguments = [sys.executable, *command]
            servers.append(subprocess.Popen(arguments, env=environment, stdout=sys.stderr, start_new_session=True))
            stack.callback(_stop, servers[-1])
        announced = False
        while all(server.poll() is None for server in servers[:2]):  # forecasts go on without MLflow's UI
            ports = [dagster_port, *(mlflow_port for server in servers[2:] if server.poll() is None)]
            if not announced and all(map(_is_listening, ports)):
                announced = True
                print(f"Dagster: {urls['DAGSTER_UI_URL']}\nMLflow:  {urls['MLFLOW_UI_URL']}", flush=True)
            time.sleep(0.5)
        return 1
    return 0


def _address(port: int) -> list[str]:
    return ["--host", _HOST, "--port", str(port)]


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0


def _stop(server: "subprocess.Popen[bytes]") -> None:
    """Ask the server to stop, then end whatever it left running."""
    server.terminate()
    with suppress(subprocess.TimeoutExpired):
        server.wait(10)
    with suppress(ProcessLookupError):
        os.killpg(server.pid, signal.SIGKILL)
