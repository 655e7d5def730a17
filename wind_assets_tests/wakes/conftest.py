import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def export(made_once):
    """Twelve days of two 2 MW turbines on an east-west line. The one behind loses a fifth of the wind."""

    def write(folder):
        folder.mkdir()
        rng, times = np.random.default_rng(0), pd.date_range("2024-03-25", periods=14 * 144, freq="10min", tz="UTC")
        steps = np.arange(len(times))
        speed_ms, direction_deg = 8 + 2.5 * np.sin(steps / 31), 2.3 * steps % 360
        rows = []
        for name, behind_deg in (("West", 90), ("Øst", 270)):
            felt_ms = speed_ms * np.where(np.abs(direction_deg - behind_deg) < 15, 0.8, 1)
            readings = {
                "power_kw": 2000 * (felt_ms / 11) ** 3 + rng.normal(0, 20, len(steps)),
                "wind_speed": felt_ms,
                "wind_direction": direction_deg,
                "temperature": 10 + np.sin(steps / 50),
            }
            rows.append(pd.DataFrame({"time": times, "turbine": name} | readings)[: 12 * 144])
        pd.concat(rows).round(dict.fromkeys(readings, 2)).to_csv(folder / "scada.csv", index=False)
        (folder / "turbines.csv").write_text("turbine,x,y,rated_power_kw\nWest,0,0,2000\nØst,500,0,2000\n", "utf-8")
        hours = pd.DataFrame({"valid_time": times, "wind_speed": 1.25 * speed_ms, "wind_direction": direction_deg})[
            6::6
        ]
        issued = (hours["valid_time"] - pd.Timedelta(hours=1)).dt.floor("2D").clip(upper=times[12 * 144])
        hours.assign(issue_time=issued.mask(hours["valid_time"] > times[12 * 144], times[12 * 144])).to_csv(
            folder / "gfs.csv", index=False
        )

    return made_once("export", write)
