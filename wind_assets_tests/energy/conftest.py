"""Three invented farms in one region, with four years of its wind. `new` is the one that each test changes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import wind_assets as wa
from wind_assets.fleet.wind import textbook_power
from wind_assets.simulation.weather import red_noise, red_vectors

TIMES = pd.date_range("2020-01-01 01:00", "2024-01-01", freq="h", tz="UTC")
GAINS = {"old_1": 1.0, "old_2": 0.96, "new": 1.08}


@dataclass(frozen=True)
class World:
    wind: pd.DataFrame
    hub_ms: pd.DataFrame
    power_mw: pd.DataFrame

    @property
    def true_mwh(self):
        return 8766 * self.power_mw["new"].mean()

    def own_mw(self, start, end):
        return self.power_mw.loc[start:end, "new"].copy()

    def assess(self, own, *, alone=False, plan=None, wind=None, **facts):
        """`own` is the new farm's power, or its table of readings."""
        own = own.to_frame("power_mw") if isinstance(own, pd.Series) else own
        others = (
            {}
            if alone
            else {
                name: self.power_mw.loc["2023":, [name]].set_axis(["power_mw"], axis=1) for name in ("old_1", "old_2")
            }
        )
        readings = pd.concat(others | {"new": own}, names=["farm_id", "time"]).reset_index()
        farms = pd.DataFrame([*({"farm_id": name} for name in others), {"farm_id": "new"} | facts]).assign(
            capacity_mw=100
        )
        plan = plan and pd.DataFrame(plan, columns=["start", "end", "available_mw"]).assign(farm_id="new")
        return wa.energy_yield(
            wa.Fleet.from_frames(farms, readings, availability=plan), self.wind if wind is None else wind
        )


@pytest.fixture(scope="session")
def world():
    rng = np.random.default_rng(3)
    season = np.cos(2 * np.pi * np.arange(len(TIMES)) / 8766)
    vectors_ms = (3 + 6.5 * red_vectors(rng, len(TIMES), 20, 5)) * (1 + 0.18 * season)
    speed_ms = np.abs(vectors_ms)
    # The hub has more of the station's wind in winter, which a short record cannot know.
    regional_ms = speed_ms * np.exp(0.06 * season + 0.06 * red_noise(rng, len(TIMES), 4))
    hub_ms = pd.DataFrame(
        {name: gain * regional_ms * np.exp(0.03 * red_noise(rng, len(TIMES), 2)) for name, gain in GAINS.items()}, TIMES
    )
    wind = pd.DataFrame({"time": TIMES, "u100": vectors_ms.real, "v100": vectors_ms.imag})
    return World(
        wind,
        hub_ms.rename_axis("time"),
        (100 * hub_ms.apply(lambda one: textbook_power(one.to_numpy()))).rename_axis("time"),
    )
