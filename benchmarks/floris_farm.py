"""SCADA from FLORIS, an independent wake model, and the losses that are true of it. It imports nothing of ours."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from floris import FlorisModel, TimeSeries
from scipy.signal import lfilter

_DIAMETER_M = 126
_RATED_KW = 5_000
_DAYS = 120


def write_floris_farm(folder: Path) -> None:
    """Five by five turbines, 5 and 7 diameters apart, turned by 20 degrees. `truth.csv` has each step's loss."""
    rng = np.random.default_rng(0)
    n_steps = 144 * _DAYS
    column, row = np.divmod(np.arange(25), 5)
    places_m = _DIAMETER_M * (5 * column + 7j * row) * np.exp(-1j * np.radians(20))
    wind_ms = 2.5 + 1j + 6.3 * lfilter([np.sqrt(1 - 0.99**2)], [1, -0.99], rng.normal(size=(n_steps, 2)) @ [1, 1j])
    speed_ms = np.abs(wind_ms).clip(0.5, 24)
    direction_deg = np.degrees(np.arctan2(-wind_ms.real, -wind_ms.imag)) % 360
    turbulence = 0.07 * np.exp(0.2 * rng.normal(size=n_steps))

    floris = FlorisModel("defaults")
    parts = []
    floris.set(layout_x=places_m.real, layout_y=places_m.imag)
    for steps in np.array_split(np.arange(n_steps), _DAYS // 4):
        floris.set(wind_data=TimeSeries(direction_deg[steps], speed_ms[steps], turbulence[steps]))
        floris.run()
        waked = [floris.get_turbine_powers() / 1000, floris.turbine_average_velocities]
        floris.run_no_wake()
        parts.append([*waked, floris.get_turbine_powers() / 1000])
    power_kw, felt_ms, free_kw = np.concatenate(parts, axis=1)

    folder.mkdir(exist_ok=True)
    names = [f"T{number:02d}" for number in range(25)]
    shape = power_kw.shape
    turbines = {"turbine": names, "x": places_m.real, "y": places_m.imag, "rated_power_kw": _RATED_KW}
    pd.DataFrame(turbines).to_csv(folder / "turbines.csv", index=False)
    readings = {
        "power_kw": power_kw * rng.normal(1, 0.02, shape),
        "wind_speed": felt_ms * rng.normal(1, 0.03, shape),
        "wind_direction": (direction_deg[:, None] + rng.normal(0, 3, shape)) % 360,
        "turbulence": turbulence[:, None] * rng.normal(1, 0.1, shape),
    }
    times = pd.date_range("2024-01-01", periods=n_steps, freq="10min", tz="UTC")
    index = pd.MultiIndex.from_product([times, names], names=["time", "turbine"])
    pd.DataFrame({name: values.ravel() for name, values in readings.items()}, index).round(2).to_csv(
        folder / "scada.csv"
    )
    free_pct = 100 * free_kw.mean(axis=1) / _RATED_KW
    loss_pct = 100 * (free_kw - power_kw).mean(axis=1) / _RATED_KW
    sector_deg = (direction_deg / 10).round() * 10 % 360
    truth = {"wind_speed_ms": speed_ms.round(), "wind_direction_deg": sector_deg, "free_pct": free_pct}
    pd.DataFrame(truth).assign(loss_pct=loss_pct).to_csv(folder / "truth.csv", index=False)


if __name__ == "__main__":
    write_floris_farm(Path(sys.argv[1]))
