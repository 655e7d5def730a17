"""A loopback server that answers as figshare's and Open-Meteo's documentation say."""

import hashlib
import json
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qsl, urlsplit

import pandas as pd


class Services(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        query, kind = dict(parse_qsl(url.query)), url.path.split("/")[1]
        self.server.requests.append((kind, query, self.headers["Range"]))
        fault = self.server.faults[kind].pop(0) if self.server.faults.get(kind) else None
        if fault in ("Minutely", "Hourly", "Daily"):
            self.answer(429, {"error": True, "reason": f"{fault} API request limit exceeded. Please try again later."})
        elif isinstance(fault, int):
            self.answer(fault, b"" if fault == 202 else {"error": True, "reason": "Out of range"})
        elif query.get("apikey") == "wrong":
            self.answer(400, {"error": True, "reason": "The supplied API key is invalid."})
        elif fault == "no run":
            self.answer(400, {"error": True, "reason": "The requested model run is not available."})
        elif fault == "no run, as text":
            self.answer(200, b"Unexpected error while streaming data: modelRunUnavailable(model: ecmwf_ifs)")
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
        times = pd.date_range(query.get("start_date", today), periods=24 * int(query.get("forecast_days", 4)), freq="h")
        if "end_date" in query:
            times = pd.date_range(query["start_date"], f"{query['end_date']} 23:00", freq="h")
        if "run" in query:
            times = pd.date_range(query["run"], periods=int(query["forecast_hours"]), freq="h")
        speed, unit = (self.server.speed_ms, "m/s") if query.get("wind_speed_unit") == "ms" else (36, "km/h")
        names = query["hourly"].split(",")
        values = {name: [speed if "speed" in name else 270] * (len(times) - 1) + [None] for name in names}
        values |= {name: [1.5] * len(times) for name in names if name.endswith("_spread")}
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
