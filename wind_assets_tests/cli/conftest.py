import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from wind_assets.cli import main


@pytest.fixture
def command(own_folder, own_lake):
    return lambda *arguments: main([*arguments, "--data", str(own_folder), "--lake", str(own_lake.root)])


@pytest.fixture
def webhook_calls(monkeypatch):
    calls = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            calls.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setenv("WIND_OPERATION__WEBHOOK_URL", f"http://127.0.0.1:{server.server_port}/hook")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield calls
        server.shutdown()
